/*
 * The routing index's answers against Dijkstra's search in its plainest form.
 */
#ifndef INCGRAPH_TEST_ROUTES_H
#define INCGRAPH_TEST_ROUTES_H

#include "engine/patch/patch.h"
#include "harness/random.h"

/* A patch without changes, which has the graph's index if there is one. */
extern Patch routes_patch(const Graph *graph, Memory *memory);

/*
 * Asks for some distances, paths and a matrix between random ids, and expects those of `truth`,
 * which has the same ids and edges as the patched graph. Returns how many the index has declined.
 */
extern int expect_routes(Patch *patch, const Graph *truth, Random *random);

#endif
