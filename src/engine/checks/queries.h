/*
 * The checkers of the neighbourhood queries, each an Algorithm.check.
 */
#ifndef INCGRAPH_CHECKS_QUERIES_H
#define INCGRAPH_CHECKS_QUERIES_H

#include "engine/algorithm.h"

extern uint64_t check_knn(const Check *check);
extern uint64_t check_coloring(const Check *check);
extern uint64_t check_cliques(const Check *check);
extern uint64_t check_triangles(const Check *check);

#endif
