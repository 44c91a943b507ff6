/*
 * What the files that maintain a Graph share. Private to graph/.
 */
#ifndef INCGRAPH_UPKEEP_H
#define INCGRAPH_UPKEEP_H

#include "engine/graph/graph.h"
#include "engine/graph/lists.h"

/* The most threads that apply one batch. Each reads all of its edges, so more would gain little. */
#define MAX_SHARDS 8

typedef struct EdgesWithIds
{
	EdgeVector edges;
	EdgeIdVector ids; /* one for each edge, or none */
} EdgesWithIds;

/* The inserted rows, or the deleted ones, that wait for the next batch. */
typedef struct Staged
{
	EdgesWithIds given; /* what the rows give */
	VertexVector ends;
} Staged;

typedef struct GraphUpkeep
{
	Lists out;
	Lists in;       /* unused if the graph is undirected */
	uint64_t loops; /* counted only if undirected, where a loop is one arc and not two */

	/*
	 * While rows are being loaded the lists do not exist and `mentions` is private, as a shared
	 * array cannot grow in place.
	 */
	bool loading;

	Staged inserts;
	Staged deletes;
	VECTOR(uint32_t) scratch;
	EdgesWithIds overflows[MAX_SHARDS][2]; /* by shard and side: arcs that found their lists full */
} GraphUpkeep;

/*
 * Cancels each inserted edge against an equal deleted one, and takes both out. If they come with
 * ids, those have to be equal too.
 */
extern void edges_net(Graph *graph, EdgesWithIds *inserts, EdgesWithIds *deletes);

/* These keep the adjacency and graph->edges. The order in a list does not depend on the threads. */
extern void edges_insert(Graph *graph, const EdgesWithIds *inserts);

/* False if one of them is not there. */
extern bool edges_delete(Graph *graph, const EdgesWithIds *deletes);

#endif
