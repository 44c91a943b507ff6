/*
 * Checkers of the sums, by plain power iteration.
 */
#ifndef INCGRAPH_SUMS_CHECK_H
#define INCGRAPH_SUMS_CHECK_H

#include "engine/view/algorithm.h"

/*
 * Personalized ranks are bounded only in sum. If that is over the tolerance, the rows that are off
 * by more than an equal share of it count as wrong.
 */
extern uint64_t sums_check_pagerank(const Check *check);
extern uint64_t sums_check_php(const Check *check);

/* For a user's program. If the sum does not converge, every row is wrong. */
extern uint64_t sums_check_program(const Check *check);

#endif
