/*
 * The checkers of path views. A row is right if its value is the best one, and its parents lead
 * along best edges to a vertex that has its initial value and no parent. That vertex is its
 * origin, if it has that column.
 */
#ifndef INCGRAPH_PATHS_CHECK_H
#define INCGRAPH_PATHS_CHECK_H

#include "engine/view/algorithm.h"

/* These state for themselves what a path is worth, and never call the program that they check. */
extern uint64_t check_sssp(const Check *check);
extern uint64_t check_bfs(const Check *check);
extern uint64_t check_sswp(const Check *check);

/* A user's program is its own definition, so this checks only the solver. */
extern uint64_t check_path_program(const Check *check);

#endif
