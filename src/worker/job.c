#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/memutils.h"

#include "worker/host.h"
#include "worker/job.h"
#include "worker/process.h"

#define MOST_NESTED 4
#define SHORT_JOB_MS 50

/* A writer does not always set the latch, so the graphs are served this often without it. */
#define SERVE_EVERY_MS 1

/* After serving, a job has half as long to itself, so that a stream of batches cannot starve it. */
#define LONGEST_UNDISTURBED_MS 10

typedef struct Step
{
	void (*function)(void *);
	void *argument;
} Step;

static void (*serve_graphs)(void);
static Job *innermost;
static int depth;
static double served_at;
static double undisturbed_until;

void
jobs_start(void (*serve)(void))
{
	serve_graphs = serve;
}

bool
jobs_are_running(void)
{
	return innermost != NULL;
}

bool
job_may_begin(bool is_background)
{
	return innermost == NULL ||
		   (!is_background && depth < MOST_NESTED && !innermost->forbids_nesting &&
			(innermost->is_background || clock_ms() > innermost->began_at + SHORT_JOB_MS));
}

void
job_forbid_nesting(bool forbids)
{
	innermost->forbids_nesting = forbids;
}

void
job_begin(Job *job)
{
	job->outer = innermost;
	job->context = AllocSetContextCreate(TopMemoryContext, "incgraph job", ALLOCSET_SMALL_SIZES);
	job->began_at = clock_ms();
	innermost = job;
	depth++;
}

void
job_end(Job *job)
{
	innermost = job->outer;
	depth--;
	MemoryContextDelete(job->context);
}

/* Only a job has any use for being polled when the latch is set. */
static void
allow_yield(Job *job, bool allowed)
{
	job->may_yield = allowed;
	worker_host()->wants_poll = allowed ? &MyLatch->is_set : NULL;
}

static void
run_step(void *argument)
{
	const Step *step = argument;

	MemoryContextSwitchTo(innermost->context);
	allow_yield(innermost, true);
	step->function(step->argument);
	allow_yield(innermost, false);
}

bool
job_attempt(void (*step)(void *), void *argument, Problem *problem)
{
	bool done = attempt(run_step, &(Step){step, argument}, problem);

	allow_yield(innermost, false);
	return done;
}

static void
yield(void)
{
	Job *job = innermost;
	MemoryContext caller = CurrentMemoryContext;
	Activity own = activity;
	double start = clock_ms();
	sigjmp_buf *handler = PG_exception_stack;

	/*
	 * An error between transactions is not the job's, and ends the worker as it does in its loop.
	 */
	allow_yield(job, false);
	PG_exception_stack = NULL;
	CommitTransactionCommand();
	MemoryContextSwitchTo(job->context);
	activity = (Activity){0};
	ResetLatch(MyLatch);
	serve_graphs();
	activity = own;
	StartTransactionCommand();
	MemoryContextSwitchTo(caller);
	PG_exception_stack = handler;

	served_at = clock_ms();
	undisturbed_until = served_at + Min((served_at - start) / 2, LONGEST_UNDISTURBED_MS);
	if (job->is_cancelled)
		ereport(ERROR, errcode(ERRCODE_OPERATOR_INTERVENTION), errmsg("it was interrupted"));
	allow_yield(job, true);
}

void
job_poll(void)
{
	if (innermost == NULL || !innermost->may_yield || IsSubTransaction())
		return;

	double now = clock_ms();

	if (now >= undisturbed_until && (MyLatch->is_set || now > served_at + SERVE_EVERY_MS))
		yield();
}

void
job_wait(void)
{
	process_pause(SERVE_EVERY_MS);
	yield();
}

void
job_cancel(const void *subject)
{
	for (Job *job = innermost; job != NULL; job = job->outer)
		job->is_cancelled |= job->subject == subject;
}
