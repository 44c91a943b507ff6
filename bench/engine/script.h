/*
 * The input that every contender gets: the edges to load, and the batches that follow. Vertices are
 * numbered in the order in which the script first names them, as the server would.
 */
#ifndef INCGRAPH_BENCH_SCRIPT_H
#define INCGRAPH_BENCH_SCRIPT_H

#include "edge_list.h"

typedef struct Change
{
	Edge edge;
	uint32_t row; /* in Script.rows */
	int sign;
} Change;

typedef struct Workload
{
	char name[32];
	size_t first_batch;
	size_t end_batch;
} Workload;

typedef struct Script
{
	bool directed;
	EdgeVector rows; /* all that are ever in the graph */
	bool *loaded;    /* by row: whether it is there before the first batch */
	size_t loaded_rows;
	uint32_t loaded_vertices; /* they have the lowest ids */

	uint32_t id_limit;
	int64_t *keys;
	Vertex source;

	VECTOR(Change) changes; /* in each batch the deletes come first */
	VECTOR(size_t) starts;  /* by batch, and one more: its first change */
	VECTOR(Workload) workloads;
} Script;

/* Takes ownership of the list's edges. */
extern Script script_create(Memory *memory, EdgeList list, const Settings *settings);

/* Loads the graph as it is after so many batches, in a child of `memory`. */
extern Graph *script_graph_after(const Script *script, Memory *memory, size_t batches);

/* Loads the rows for which `present` is true, in a child of `memory`. */
extern Graph *script_load(const Script *script, Memory *memory, const bool *present);

static inline size_t
script_batches(const Script *script)
{
	return script->starts.count - 1;
}

#endif
