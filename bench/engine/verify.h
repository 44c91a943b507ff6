/*
 * Checks of timed results, to be made outside the timing. With --check none they do nothing.
 */
#ifndef INCGRAPH_BENCH_VERIFY_H
#define INCGRAPH_BENCH_VERIFY_H

#include "report.h"

/* A view of the trial's query, not computed yet, in a child of the graph's region. */
extern View *trial_view(const Trial *trial, Graph *graph, Strategy strategy);

/* Runs the algorithm's checker on a fresh graph of the rows after so many batches. */
extern void verify_view(Trial *trial, Verdict *verdict, const View *view, size_t batches);

/*
 * Compares values by id, NAN where there is no row, with what the engine computes before the
 * first batch or after the last.
 */
extern Verdict verify_values(Trial *trial, const double *values, bool after_batches);

/* For verify_values(): all NAN, in the trial's memory. */
extern double *values_create(const Trial *trial);

#endif
