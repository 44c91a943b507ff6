/*
 * Independent work that is counted against a view's budget: on one thread while there is little of
 * it, and on all of them otherwise.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_SPREAD_H
#define INCGRAPH_NEIGHBORHOOD_SPREAD_H

#include "engine/view/view.h"

/* Ends a thread's own data in an array of such, so that no two threads share a cache line. */
#define THREAD_PADDING char padding[64]

/* A RangeTask that returns its activations. */
typedef uint64_t (*CountingTask)(void *context, size_t first, size_t end, int thread);

/*
 * Runs the task over `count` items, `grain` at a time; a grain should take some microseconds at
 * least. False if the budget ran out, and then any of the grains may have been left out.
 */
extern bool spread_work(View *view, size_t count, size_t grain, CountingTask task, void *context);

#endif
