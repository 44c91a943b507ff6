/*
 * The trials that knn, coloring, cliques and triangles all go through.
 */
#ifndef INCGRAPH_TEST_QUERIES_H
#define INCGRAPH_TEST_QUERIES_H

#include "harness/harness.h"

/* The smallest graphs, random histories, large batches on several threads, and spoilt rows. */
extern void queries_test_all(const Algorithm *algorithm, const char *options);

/* A loaded, undirected world in which key 0 is a neighbour of the keys from 1 to `leaves`. */
extern World *queries_star(uint32_t leaves, int threads);

/* One in which each pair of the keys from 1 to `vertices` is an edge with this probability. */
extern World *queries_dense(uint32_t vertices, double probability, int threads);

/* Resumes a second view from the subject's rows, and expects the same values in its first column.
 */
extern Subject *queries_expect_resumed(Subject *subject);

#endif
