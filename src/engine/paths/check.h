/*
 * The checker of every selective vertex program: sssp, bfs, sswp and users' own.
 */
#ifndef INCGRAPH_PATHS_CHECK_H
#define INCGRAPH_PATHS_CHECK_H

#include "engine/view/algorithm.h"

/*
 * A row is right if its value is the best one, and its parent leads along best edges to a vertex
 * that has its initial value and no parent.
 */
extern uint64_t check_paths(const Check *check);

#endif
