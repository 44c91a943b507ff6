/*
 * The graph without directions, loops or repeats, for the algorithms that see it so. It exists
 * while a view needs it, in private memory, and all such views share it.
 */
#ifndef INCGRAPH_SIMPLE_H
#define INCGRAPH_SIMPLE_H

#include "engine/graph/graph.h"

/* Two vertices that are neighbors: an edge of the simple graph. */
typedef struct Pair
{
	Vertex low; /* the smaller id */
	Vertex high;
} Pair;

typedef VECTOR(Pair) PairVector;

typedef struct SimpleGraph
{
	Memory *memory;
	Adjacency links; /* each neighbor once; the weight is the number of edges between the two */
	uint64_t pairs;

	/* The pairs that became neighbors in the last batch, and that ceased to be. None is in both. */
	PairVector joined;
	PairVector parted;

	struct Lists *lists; /* private to graph/ */
} SimpleGraph;

/* Builds it in `memory`, a region of its own, at a cost of O(edges). */
extern SimpleGraph *simple_create(const Graph *graph, Memory *memory);

/* Follows graph->batch, and any growth of graph->capacity. */
extern void simple_apply(SimpleGraph *simple, const Graph *graph);
extern void simple_reserve(SimpleGraph *simple, const Graph *graph);

/* Never scans a hub's list. Any thread may ask. */
extern bool simple_adjacent(const SimpleGraph *simple, Vertex a, Vertex b);

#endif
