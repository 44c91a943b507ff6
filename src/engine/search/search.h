/*
 * One-off searches. They only read the adjacency, so they run in any process, and their time and
 * memory follow what they visit, not the size of the graph.
 */
#ifndef INCGRAPH_SEARCH_SEARCH_H
#define INCGRAPH_SEARCH_SEARCH_H

#include "engine/graph/adjacency.h"

typedef struct SearchGraph
{
	Adjacency out;
	Adjacency in; /* the same arrays as `out` if the graph is undirected */
	uint32_t id_limit;
} SearchGraph;

typedef enum SearchDirection
{
	SEARCH_OUT,
	SEARCH_IN,
	SEARCH_BOTH,
} SearchDirection;

typedef struct Visit
{
	Vertex vertex;
	double distance; /* by weight on a path, by hops among neighbours */
} Visit;

typedef VECTOR(Visit) VisitVector;

/* A lightest path, source first, or nothing if there is none. The result lies in `memory`. */
extern VisitVector search_shortest_path(const SearchGraph *graph, Memory *memory, Vertex source,
										Vertex target);

/* The vertices within `hops` edges of `start`, without it, nearest first. */
extern VisitVector search_neighbors(const SearchGraph *graph, Memory *memory, Vertex start,
									uint32_t hops, SearchDirection direction);

#endif
