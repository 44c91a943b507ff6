/*
 * One source's personalized PageRank on a patched graph, at the cost of the vertices that get
 * enough of it to matter.
 */
#ifndef INCGRAPH_SUMS_LOCAL_PUSH_H
#define INCGRAPH_SUMS_LOCAL_PUSH_H

#include "engine/search/search.h"

/* Each visit's distance is a rank. The errors, those of vertices left out too, sum to `tolerance`.
 */
extern VisitVector sums_push_locally(Patch *graph, Memory *memory, Vertex source, double damping,
									 double tolerance, bool weighted);

#endif
