/*
 * The built-in algorithms, one file each.
 */
#ifndef INCGRAPH_VIEW_BUILTIN_H
#define INCGRAPH_VIEW_BUILTIN_H

#include "engine/view/algorithm.h"

extern const Algorithm sssp_algorithm;
extern const Algorithm bfs_algorithm;
extern const Algorithm sswp_algorithm;
extern const Algorithm components_algorithm;
extern const Algorithm strong_components_algorithm;
extern const Algorithm topological_algorithm;
extern const Algorithm pagerank_algorithm;
extern const Algorithm php_algorithm;
extern const Algorithm knn_algorithm;
extern const Algorithm coloring_algorithm;
extern const Algorithm cliques_algorithm;
extern const Algorithm triangles_algorithm;
extern const Algorithm communities_algorithm;
extern const Algorithm vertex_partition_algorithm;
extern const Algorithm edge_partition_algorithm;

/* Their checkers. Those of paths and sums also serve users' programs, and have headers. */
extern uint64_t check_components(const Check *check);
extern uint64_t check_strong_components(const Check *check);
extern uint64_t check_topological(const Check *check);
extern uint64_t check_knn(const Check *check);
extern uint64_t check_coloring(const Check *check);
extern uint64_t check_cliques(const Check *check);
extern uint64_t check_triangles(const Check *check);
extern uint64_t check_communities(const Check *check);
extern uint64_t check_vertex_partition(const Check *check);
extern uint64_t check_edge_partition(const Check *check);

#endif
