/*
 * Parallel loops. All of the engine's threads start here, so that the server's rules are kept in
 * one place: signals stay on the main thread, and nothing jumps out of a parallel region.
 *
 * A task may allocate private memory, poll and fail. A failure ends the other tasks at their next
 * poll, and is raised on the main thread once the region is over. A task must not allocate or free
 * shared memory, compare keys through the host, or start another loop. With one thread, tasks run
 * in place.
 */
#ifndef INCGRAPH_PARALLEL_H
#define INCGRAPH_PARALLEL_H

#include "engine/base/host.h"

/*
 * Waking the threads costs some tens of microseconds, so less work than this stays on one. Work is
 * counted in arcs read from a list, which take a nanosecond or two each. Visiting a vertex, or any
 * other step that is likely to miss the cache, counts as WORK_PER_VERTEX arcs.
 */
#define PARALLEL_WORK 32768
#define WORK_PER_VERTEX 8

static inline bool
parallel_pays(const Host *host, uint64_t work)
{
	return host->threads > 1 && work >= PARALLEL_WORK;
}

/* Does the items [first, end). `thread` is below host->threads and picks per-thread scratch. */
typedef void (*RangeTask)(void *context, size_t first, size_t end, int thread);

/*
 * Hands out `count` items, `grain` at a time, to whichever thread is free. The host is polled
 * between slices of some milliseconds, so the loop may be long as long as one grain is short.
 */
extern void parallel_for(Host *host, size_t count, size_t grain, RangeTask task, void *context);

/* The same, but on the caller's thread alone unless parallel_pays() for the loop's total work. */
extern void parallel_for_work(Host *host, uint64_t work, size_t count, size_t grain, RangeTask task,
							  void *context);

/* For a task that may run long: whether to save its place and return, so the host is polled. */
extern bool parallel_should_pause(void);

/* Whether the caller is inside a region that has several threads. */
extern bool parallel_active(void);

/* For memory.c: the host's limit was passed, and room is to be made when the region is over. */
extern void parallel_note_overdraft(void);

#endif
