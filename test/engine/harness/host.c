#include "harness/host.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/base/memory.h"
#include "engine/base/openmp.h"
#include "engine/base/parallel.h"
#include "harness/expect.h"

/* A TeamRunner is not told its host. */
static int team_limit;

#ifdef PLAIN_THREADS

/* ThreadSanitizer cannot see how libgomp synchronizes, and would report races that are none. */
typedef struct Teammate
{
	pthread_t handle;
	TeamBody body;
	void *context;
	int thread;
	int threads;
} Teammate;

static void *
run_teammate(void *argument)
{
	Teammate *teammate = argument;

	teammate->body(teammate->context, teammate->thread, teammate->threads);
	return NULL;
}

static void
start_team(int threads, TeamBody body, void *context)
{
	Teammate team[MAX_THREADS];

	for (int i = 1; i < threads; i++)
	{
		team[i] = (Teammate){.body = body, .context = context, .thread = i, .threads = threads};
		EXPECT(pthread_create(&team[i].handle, NULL, run_teammate, &team[i]) == 0);
	}
	body(context, 0, threads);
	for (int i = 1; i < threads; i++)
		pthread_join(team[i].handle, NULL);
}

#else
#define start_team incgraph_openmp_team
#endif

static void
run_team(int threads, TeamBody body, void *context)
{
	EXPECT_THAT(!parallel_active(), "a parallel region started another");
	start_team(team_limit > 0 && team_limit < threads ? team_limit : threads, body, context);
}

static TestHost *
on_main_thread(Host *host)
{
	TestHost *test = (TestHost *) host;

	EXPECT_THAT(!parallel_active() && pthread_equal(pthread_self(), test->main_thread),
				"the host was called from a parallel region");
	return test;
}

static _Noreturn void
jump_out(TestHost *test, Outcome outcome)
{
	EXPECT_THAT(test->escape != NULL, "the engine gave up: %s", test->message);
	atomic_store(&test->refusing, false);
	longjmp(*test->escape, outcome);
}

static void
fail(Host *host, Failure failure, const char *message, const char *hint)
{
	TestHost *test = on_main_thread(host);

	EXPECT_THAT(hint != NULL, "no hint comes with \"%s\"", message);
	test->failure = failure;
	snprintf(test->message, sizeof test->message, "%s", message);
	jump_out(test, OUTCOME_FAILED);
}

static bool
over_limit(TestHost *test)
{
	return atomic_load(&test->refusing) || (test->limit > 0 && test->bytes > test->limit);
}

static bool
charge(Host *host, int64_t bytes)
{
	TestHost *test = (TestHost *) host;
	int64_t total = atomic_fetch_add_explicit(&test->bytes, bytes, memory_order_relaxed) + bytes;

	/* Relaxed, or ThreadSanitizer would take allocations for synchronization and miss races. */
	if (total > atomic_load_explicit(&test->peak_bytes, memory_order_relaxed))
		atomic_store_explicit(&test->peak_bytes, total, memory_order_relaxed);
	if (bytes > 0 && atomic_fetch_add_explicit(&test->requests, 1, memory_order_relaxed) + 1 ==
						 test->refused_request)
		atomic_store(&test->refusing, true);
	return !over_limit(test);
}

static void
make_room(Host *host)
{
	if (over_limit(on_main_thread(host)))
		fail(host, FAILURE_OUT_OF_MEMORY, "over the test's memory limit", "Raise the limit.");
}

static void *
map_shared(Host *host, size_t bytes)
{
	void *block = aligned_alloc(SHARED_PAGE_BYTES, bytes);

	EXPECT(block != NULL && bytes % SHARED_PAGE_BYTES == 0);
	on_main_thread(host)->shared_bytes += (int64_t) bytes;
	return block;
}

static void
unmap_shared(Host *host, void *block, size_t bytes)
{
	on_main_thread(host)->shared_bytes -= (int64_t) bytes;
	free(block);
}

static void
poll_host(Host *host)
{
	TestHost *test = on_main_thread(host);

	if (++test->polls != test->cancelled_poll)
		return;
	strcpy(test->message, "cancelled");
	jump_out(test, OUTCOME_CANCELLED);
}

void
test_host_init(TestHost *host, int threads)
{
	*host = (TestHost){.host = {.threads = threads,
								.run_team = run_team,
								.charge = charge,
								.make_room = make_room,
								.map_shared = map_shared,
								.unmap_shared = unmap_shared,
								.poll = poll_host,
								.fail = fail},
					   .main_thread = pthread_self()};
	team_limit = 0;
}

void
test_host_limit_teams(int threads)
{
	team_limit = threads;
}

void
test_host_finish(TestHost *host)
{
	EXPECT_THAT(host->bytes == 0 && host->shared_bytes == 0,
				"%lld bytes are still charged, and %lld mapped", (long long) host->bytes,
				(long long) host->shared_bytes);
}

Outcome
test_host_try(TestHost *host, void (*action)(void *context), void *context)
{
	jmp_buf *outer = host->escape;
	jmp_buf escape;
	volatile Outcome outcome = OUTCOME_RETURNED;

	host->escape = &escape;
	switch (setjmp(escape))
	{
		case OUTCOME_RETURNED:
			action(context);
			break;
		case OUTCOME_FAILED:
			outcome = OUTCOME_FAILED;
			break;
		default:
			outcome = OUTCOME_CANCELLED;
	}
	host->escape = outer;
	return outcome;
}
