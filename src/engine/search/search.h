/*
 * One-off searches of a patched graph. Their time and memory follow what they visit, not the size
 * of the graph, and they let the patch's base move on every few thousand steps.
 */
#ifndef INCGRAPH_SEARCH_SEARCH_H
#define INCGRAPH_SEARCH_SEARCH_H

#include "engine/patch/patch.h"

typedef enum SearchDirection
{
	SEARCH_OUT,
	SEARCH_IN,
	SEARCH_BOTH,
} SearchDirection;

typedef struct Visit
{
	Vertex vertex;
	double distance; /* by weight on a path, by hops among neighbors */
} Visit;

typedef VECTOR(Visit) VisitVector;

/*
 * A lightest path, source first, or nothing if there is none. The result lies in `memory`. It uses
 * the graph's routing index if there is one.
 */
extern VisitVector search_shortest_path(Patch *graph, Memory *memory, Vertex source, Vertex target);

/* The vertices within `hops` edges of `start`, without it, nearest first. */
extern VisitVector search_neighbors(Patch *graph, Memory *memory, Vertex start, uint32_t hops,
									SearchDirection direction);

#endif
