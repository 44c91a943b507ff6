/*
 * Whether some edges of a patched graph lie on a cycle. The graph may have other cycles.
 */
#ifndef INCGRAPH_SEARCH_CYCLE_H
#define INCGRAPH_SEARCH_CYCLE_H

#include "engine/search/search.h"

/*
 * A cycle through one of the edges, from its head to its tail, or nothing if there is none. Weights
 * are ignored, and so is an edge that the graph lacks. It costs a small multiple of the least of
 * these: a search for each edge, all that the heads reach, and all that reaches the tails.
 */
extern VisitVector cycle_through(Patch *graph, Memory *memory, const Edge *edges, size_t count);

/* The same for any edge of the graph, in linear time. */
extern VisitVector cycle_anywhere(Patch *graph, Memory *memory);

#endif
