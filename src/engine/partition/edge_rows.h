/*
 * Distinct pairs as rows. The cost is the number of copies of vertices: each vertex counts once
 * for every part that holds one of its pairs.
 */
#ifndef INCGRAPH_EDGE_ROWS_H
#define INCGRAPH_EDGE_ROWS_H

#include "engine/partition/copies.h"
#include "engine/partition/pair_table.h"
#include "engine/partition/partition.h"

/* The sheet of PairRecord records, by slot. Readers may rely only on `source` and `target`. */
#define PAIRS_SHEET 1

typedef struct EdgePartition
{
	Partition base;
	PairTable table;
	Marks arrivals; /* the slots that have a new pair */
} EdgePartition;

extern const RowKind edge_rows;

static inline const PairRecord *
edge_rows_pairs(const Partition *partition)
{
	return ((const EdgePartition *) partition)->table.records.items;
}

/* Prefetches and polls for a loop over placement->unplaced. Call it with each index in turn. */
extern void edge_rows_look_ahead(Partition *partition, size_t first);

/* The filter of both methods: releases a pair that is the only reason for a copy of the vertex. */
extern void edge_rows_filter(Partition *partition, Vertex vertex);

#endif
