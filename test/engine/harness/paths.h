/*
 * What the tests of the paths solver share: some users' programs, and a commit that holds views
 * to more than their checker does.
 */
#ifndef INCGRAPH_TEST_PATHS_H
#define INCGRAPH_TEST_PATHS_H

#include "harness/harness.h"

/* The greatest product of weight / (weight + scale), with the option `scale`. */
extern const IncgraphProgram reliable_program;

/* The likeliest walk: the greatest product of each edge's share of its tail's total. */
extern const IncgraphProgram likeliest_program;

/* Distance from the optional sources, but at most the option `cap`. */
extern const IncgraphProgram capped_program;

/* An algorithm that lasts until the test ends. */
extern const Algorithm *paths_algorithm(const IncgraphProgram *program);

/*
 * world_commit(), and then expects of every view the values that Bellman and Ford's method gets
 * from the table, that no label is greater than a child's, and that no row is marked unless it
 * changed.
 */
extern void paths_commit(World *world);

/* Without the ordered repair, small batches exercise the general ones. */
extern void paths_allow_ordered_repair(World *world, bool allowed);

/*
 * Adds a square grid with keys from 1, and an edge to key 1 from key 0. It is cut into square towns
 * with one bridge to each neighbor, as a whole grid has no community worth keeping.
 */
extern void paths_add_towns(History *history, uint32_t side, uint32_t town, double one_way);

/* A loaded world of such towns, whose edges all go both ways. */
extern World *paths_grid(uint32_t side, Weights weights, int threads);

/* Points the one edge of key 0 at another vertex. */
extern void paths_move_source(World *world, int64_t target, double weight);

#endif
