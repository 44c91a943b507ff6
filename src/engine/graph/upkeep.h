/*
 * What the files that maintain a Graph share. Private to graph/.
 */
#ifndef INCGRAPH_UPKEEP_H
#define INCGRAPH_UPKEEP_H

#include "engine/graph/graph.h"
#include "engine/graph/lists.h"

/* The threads that share a batch. Each reads all its edges, so more would gain little. */
#define MAX_LANES 8

/* The rows of one sign that wait for the next batch. */
typedef struct Staged
{
	EdgeVector edges;
	VertexVector ends;
} Staged;

typedef struct GraphUpkeep
{
	Lists out;
	Lists in;       /* unused if the graph is undirected */
	uint64_t loops; /* of an undirected graph, where they are one arc and not two */

	/*
	 * While rows are being loaded the lists do not exist and `mentions` is private, as a shared
	 * array cannot grow in place.
	 */
	bool loading;

	Staged came;
	Staged went;
	VECTOR(uint32_t) scratch;
	EdgeVector overflows[2 * MAX_LANES]; /* by lane and side: arcs that found their lists full */
} GraphUpkeep;

/* Takes out of both vectors the edges that are in both, as often as they are. */
extern void edges_net(Graph *graph, EdgeVector *inserted, EdgeVector *deleted);

/* These keep the adjacency and graph->edges. The order in a list does not depend on the threads. */
extern void edges_insert(Graph *graph, const EdgeVector *edges);

/* False if one of them is not there. */
extern bool edges_delete(Graph *graph, const EdgeVector *edges);

/* Gives memory back once the graph has shrunk. */
extern void edges_trim(Graph *graph);

#endif
