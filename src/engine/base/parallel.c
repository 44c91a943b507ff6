/*
 * Parallel regions, and the polling and failing that have to know whether they are inside one.
 */
#include "engine/base/parallel.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define SLICE_MS 40.0 /* how long a region may keep the host from being polled */
#define BARRIER_SPIN_MS 0.03
#define MESSAGE_BYTES 256

typedef struct ParallelRegion
{
	TeamBody body;
	void *context;
	double deadline;
	atomic_bool overdrawn; /* a task has passed the host's memory limit */

	/* The first failure. */
	atomic_bool failed;
	Failure failure;
	const char *hint;
	char message[MESSAGE_BYTES];

	/* The barrier. */
	_Alignas(64) atomic_int arrived;
	atomic_uint round;
	atomic_int sleepers;
	pthread_mutex_t mutex;
	pthread_cond_t wake;
} ParallelRegion;

typedef struct TeamMember
{
	ParallelRegion *region;
	int threads;
	jmp_buf escape;
} TeamMember;

typedef struct Loop
{
	RangeTask task;
	void *context;
	size_t count;
	size_t grain;
	_Alignas(64) atomic_size_t next;
} Loop;

static _Thread_local TeamMember *member;

double
clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double) now.tv_sec * 1e3 + (double) now.tv_nsec * 1e-6;
}

bool
parallel_active(void)
{
	return member != NULL;
}

bool
parallel_should_pause(void)
{
	return member != NULL &&
		   (clock_ms() > member->region->deadline ||
			atomic_load_explicit(&member->region->overdrawn, memory_order_relaxed));
}

void
parallel_note_overdraft(void)
{
	atomic_store(&member->region->overdrawn, true);
}

static void
leave_if_failed(void)
{
	if (atomic_load_explicit(&member->region->failed, memory_order_relaxed))
		longjmp(member->escape, 1);
}

static void
wake_sleepers(ParallelRegion *region)
{
	pthread_mutex_lock(&region->mutex);
	pthread_cond_broadcast(&region->wake);
	pthread_mutex_unlock(&region->mutex);
}

void
host_poll(Host *host)
{
	if (member != NULL)
		leave_if_failed();
	else
		host->poll(host);
}

void
host_fail(Host *host, Failure failure, const char *hint, const char *format, ...)
{
	char own_message[MESSAGE_BYTES];
	bool first = member != NULL && !atomic_exchange(&member->region->failed, true);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(first ? member->region->message : own_message, MESSAGE_BYTES, format, arguments);
	va_end(arguments);

	if (member == NULL)
	{
		host->fail(host, failure, own_message, hint);
		abort();
	}
	if (first)
	{
		member->region->failure = failure;
		member->region->hint = hint;
		wake_sleepers(member->region);
	}
	longjmp(member->escape, 1);
}

void
parallel_barrier(void)
{
	if (member == NULL)
		return;

	ParallelRegion *region = member->region;
	unsigned round = atomic_load(&region->round);

	if (atomic_fetch_add(&region->arrived, 1) == member->threads - 1)
	{
		atomic_store(&region->arrived, 0);
		atomic_fetch_add(&region->round, 1);
		if (atomic_load(&region->sleepers) > 0)
			wake_sleepers(region);
		return;
	}

	/* Spin first. Reading the clock spaces out the loads of `round`. */
	for (double end = clock_ms() + BARRIER_SPIN_MS; clock_ms() < end;)
		if (atomic_load(&region->round) != round)
			return;

	pthread_mutex_lock(&region->mutex);
	atomic_fetch_add(&region->sleepers, 1);
	while (atomic_load(&region->round) == round && !atomic_load(&region->failed))
		pthread_cond_wait(&region->wake, &region->mutex);
	atomic_fetch_sub(&region->sleepers, 1);
	pthread_mutex_unlock(&region->mutex);
	leave_if_failed();
}

static void
run_member(void *context, int thread, int threads)
{
	TeamMember self = {.region = context, .threads = threads};

	member = &self;
	if (setjmp(self.escape) == 0)
		self.region->body(self.region->context, thread, threads);
	member = NULL;
}

void
parallel_team(Host *host, TeamBody body, void *context)
{
	if (host->threads <= 1)
	{
		body(context, 0, 1);
		return;
	}

	ParallelRegion region = {.body = body,
							 .context = context,
							 .deadline = clock_ms() + SLICE_MS,
							 .mutex = PTHREAD_MUTEX_INITIALIZER,
							 .wake = PTHREAD_COND_INITIALIZER};
	sigset_t all;
	sigset_t before;

	/* Any region may make new threads, which inherit this mask and so never run a handler. */
	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &before);
	host->run_team(host->threads, run_member, &region);
	pthread_sigmask(SIG_SETMASK, &before, NULL);

	if (atomic_load(&region.failed))
		host->fail(host, region.failure, region.message, region.hint);
	if (atomic_load(&region.overdrawn))
		host->make_room(host);
	host->poll(host);
}

static size_t
grain_end(const Loop *loop, size_t first)
{
	return loop->count - first < loop->grain ? loop->count : first + loop->grain;
}

static void
run_slice(void *context, int thread, int threads)
{
	Loop *loop = context;

	(void) threads;
	do
	{
		size_t first = atomic_fetch_add_explicit(&loop->next, loop->grain, memory_order_relaxed);

		if (first >= loop->count)
			return;
		leave_if_failed();
		loop->task(loop->context, first, grain_end(loop, first), thread);
	} while (!parallel_should_pause());
}

void
parallel_for(Host *host, size_t count, size_t grain, RangeTask task, void *context)
{
	parallel_for_work(host, PARALLEL_WORK, count, grain, task, context);
}

void
parallel_for_work(Host *host, uint64_t work, size_t count, size_t grain, RangeTask task,
				  void *context)
{
	Loop loop = {.task = task, .context = context, .count = count, .grain = grain ? grain : 1};

	if (parallel_pays(host, work) && count > loop.grain)
	{
		while (atomic_load(&loop.next) < count)
			parallel_team(host, run_slice, &loop);
		return;
	}
	for (size_t first = 0; first < count; first += loop.grain)
	{
		task(context, first, grain_end(&loop, first), 0);
		host->poll(host);
	}
}
