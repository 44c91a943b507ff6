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

#define SLICE_MS 40.0        /* how long a region may keep the host from being polled */
#define HURRIED_SLICE_MS 0.5 /* the same while the host wants to be */
#define MESSAGE_BYTES 256

/* A long loop takes several regions, and the host is polled between them. */
typedef struct ParallelLoop
{
	RangeTask task;
	void *context;
	size_t count;
	size_t grain;

	double began; /* the running region */
	const volatile sig_atomic_t *wants_poll;
	atomic_bool overdrawn; /* a task has passed the host's memory limit */

	/* The first failure. */
	atomic_bool failed;
	Failure failure;
	const char *hint;
	char message[MESSAGE_BYTES];

	_Alignas(64) atomic_size_t next; /* the first item that no thread has taken */
} ParallelLoop;

/* A thread's part in a region. */
typedef struct TeamMember
{
	ParallelLoop *loop;
	jmp_buf escape;
} TeamMember;

static _Thread_local TeamMember *member; /* NULL outside a region */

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
	if (member == NULL)
		return false;

	const ParallelLoop *loop = member->loop;
	bool hurried = loop->wants_poll != NULL && *loop->wants_poll;

	return clock_ms() > loop->began + (hurried ? HURRIED_SLICE_MS : SLICE_MS) ||
		   atomic_load_explicit(&loop->overdrawn, memory_order_relaxed);
}

void
parallel_note_overdraft(void)
{
	atomic_store(&member->loop->overdrawn, true);
}

static void
leave_if_failed(void)
{
	if (atomic_load_explicit(&member->loop->failed, memory_order_relaxed))
		longjmp(member->escape, 1);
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
	bool first = member != NULL && !atomic_exchange(&member->loop->failed, true);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(first ? member->loop->message : own_message, MESSAGE_BYTES, format, arguments);
	va_end(arguments);

	if (member == NULL)
	{
		host->fail(host, failure, own_message, hint);
		abort();
	}
	if (first)
	{
		member->loop->failure = failure;
		member->loop->hint = hint;
	}
	longjmp(member->escape, 1);
}

static void
run_grains(ParallelLoop *loop, int thread)
{
	do
	{
		size_t first = atomic_fetch_add_explicit(&loop->next, loop->grain, memory_order_relaxed);

		if (first >= loop->count)
			return;

		size_t end = loop->count - first < loop->grain ? loop->count : first + loop->grain;

		leave_if_failed();
		loop->task(loop->context, first, end, thread);
	} while (!parallel_should_pause());
}

static void
run_member(void *context, int thread, int threads)
{
	TeamMember self = {.loop = context};

	(void) threads;
	member = &self;
	if (setjmp(self.escape) == 0)
		run_grains(self.loop, thread);
	member = NULL;
}

static void
run_region(Host *host, ParallelLoop *loop)
{
	sigset_t all;
	sigset_t before;

	loop->began = clock_ms();
	loop->wants_poll = host->wants_poll;

	/* Any region may make new threads, which inherit this mask and so never run a handler. */
	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &before);
	host->run_team(host->threads, run_member, loop);
	pthread_sigmask(SIG_SETMASK, &before, NULL);

	if (atomic_load(&loop->failed))
		host->fail(host, loop->failure, loop->message, loop->hint);
	if (atomic_exchange(&loop->overdrawn, false))
		host->make_room(host);
	host->poll(host);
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
	grain = grain > 0 ? grain : 1;
	if (parallel_pays(host, work) && count > grain)
	{
		ParallelLoop loop = {.task = task, .context = context, .count = count, .grain = grain};

		while (atomic_load(&loop.next) < count)
			run_region(host, &loop);
		return;
	}
	for (size_t first = 0; first < count; first += grain)
	{
		task(context, first, count - first < grain ? count : first + grain, 0);
		host->poll(host);
	}
}
