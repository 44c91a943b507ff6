/*
 * The standard tests for an algorithm that takes no source, and two graphs to test on.
 */
#ifndef INCGRAPH_TEST_SUITE_H
#define INCGRAPH_TEST_SUITE_H

#include "harness/harness.h"

/* The smallest graphs, random histories, large batches on several threads, and spoiled rows. */
extern void suite_run(const Algorithm *algorithm, const char *options);

/* A loaded, undirected world in which key 0 is a neighbor of the keys from 1 to `leaves`. */
extern World *star_world(uint32_t leaves, int threads);

/* One in which each pair of the keys from 1 to `vertices` is an edge with this probability. */
extern World *dense_world(uint32_t vertices, double probability, int threads);

/* Resumes a second view from the subject's rows, and expects the same second column. */
extern Subject *expect_resumed(Subject *subject);

#endif
