/*
 * A parallel loop that counts its work against a view's budget.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_SPREAD_H
#define INCGRAPH_NEIGHBORHOOD_SPREAD_H

#include "engine/base/cpu.h"
#include "engine/base/parallel.h"
#include "engine/view/view.h"

/* A task gets about this much work in one call, or one item if that is more. */
#define SPREAD_GRAIN_WORK 2048

/* A RangeTask that returns its activations. */
typedef uint64_t (*CountingTask)(void *context, size_t first, size_t end, int thread);

/*
 * Runs the task over `count` independent items, on all threads if parallel_pays(). `item_work` is a
 * guess of what one item costs, in the unit of PARALLEL_WORK. False if the budget ran out, and then
 * any of the items may have been left out.
 */
extern bool spread_work(View *view, size_t count, size_t item_work, CountingTask task,
						void *context);

#endif
