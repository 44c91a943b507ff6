/*
 * The checkers of the neighborhood queries, each an Algorithm.check.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_CHECK_H
#define INCGRAPH_NEIGHBORHOOD_CHECK_H

#include "engine/view/algorithm.h"

extern uint64_t check_knn(const Check *check);
extern uint64_t check_coloring(const Check *check);
extern uint64_t check_cliques(const Check *check);
extern uint64_t check_triangles(const Check *check);

#endif
