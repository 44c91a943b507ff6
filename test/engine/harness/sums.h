/*
 * For the tests of sums. Real errors lie far below their bound, so a checker can miss a residual
 * that was lost. These calls also test what the bound rests on: that every true residual is within
 * the allowance.
 */
#ifndef INCGRAPH_TEST_SUMS_H
#define INCGRAPH_TEST_SUMS_H

#include "harness/harness.h"

/* world_commit(), for a world whose views are all sums. */
extern void sums_commit(World *world);

/* Like history_run(). */
extern void sums_run_history(const Algorithm *algorithm, const char *options, Plan plan);

#endif
