/*
 * The distinct pairs that a graph's edges join, each in a slot that it keeps while it has an edge.
 * In an undirected graph a pair is found either way round, and is stored in the order of the keys.
 */
#ifndef INCGRAPH_PAIR_TABLE_H
#define INCGRAPH_PAIR_TABLE_H

#include "engine/base/hash.h"
#include "engine/graph/graph.h"
#include "engine/partition/placement.h"

typedef struct PairRecord
{
	Vertex source;
	Vertex target;
	uint32_t edges; /* 0 in a free slot */
	uint32_t next;  /* in its bucket, or among the free slots */
} PairRecord;

typedef struct PairTable
{
	Memory *memory;
	const Graph *graph;
	VECTOR(PairRecord) records; /* by slot */
	uint32_t *buckets;
	uint64_t mask;
	uint32_t free_slot;
} PairTable;

/* Fills the slots from 0 on, without gaps. */
extern void pair_table_load(PairTable *table, Memory *memory, const Graph *graph);

/* Add or remove one edge. Both return the slot if the pair came or went, and otherwise NO_SLOT. */
extern uint32_t pair_table_insert(PairTable *table, Vertex from, Vertex to);
extern uint32_t pair_table_delete(PairTable *table, Vertex from, Vertex to);

/* A pair shares its bucket with its reverse, which is often wanted too. */
static inline uint32_t *
pair_table_bucket(const PairTable *table, Vertex from, Vertex to)
{
	uint64_t key = from < to ? (uint64_t) from << 32 | to : (uint64_t) to << 32 | from;

	return &table->buckets[hash_mix(key) & table->mask];
}

/* The link that holds the pair's slot, or the one with NO_SLOT that ends its bucket. */
static inline uint32_t *
pair_table_link(const PairTable *table, Vertex from, Vertex to)
{
	uint32_t *link = pair_table_bucket(table, from, to);

	for (; *link != NO_SLOT; link = &table->records.items[*link].next)
	{
		const PairRecord *record = &table->records.items[*link];

		if ((record->source == from && record->target == to) ||
			(record->source == to && record->target == from && !table->graph->directed))
			break;
	}
	return link;
}

static inline uint32_t
pair_table_find(const PairTable *table, Vertex from, Vertex to)
{
	return *pair_table_link(table, from, to);
}

#endif
