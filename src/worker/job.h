/*
 * Jobs: a worker's long work, which is loads, first computations, background views and routing
 * indexes.
 *
 * A job runs on the worker's one main thread, and every time it polls it lets the worker serve its
 * graphs. So the worker's loop is entered again beneath the job, and may start a later job there,
 * which then ends first. Whatever frees or changes what a job is using cancels it: the job does not
 * come back from that poll, just as if it had failed there.
 */
#ifndef INCGRAPH_WORKER_JOB_H
#define INCGRAPH_WORKER_JOB_H

#include "support/attempt.h"

typedef struct Job
{
	const void *subject; /* its Resident or ResidentView; for a routing index, the KeyedGraph */
	bool is_background;

	/* For job.c. */
	struct Job *outer;
	MemoryContext context;
	double began_at;
	bool may_yield;
	bool forbids_nesting;
	bool is_cancelled;
} Job;

/* `serve` does one turn of the worker's loop without sleeping. */
extern void jobs_start(void (*serve)(void));

extern bool jobs_are_running(void);

/*
 * Whether one may begin now. A background job begins only when no other is running, and any other
 * waits for a short while, in case the running one is about to end.
 */
extern bool job_may_begin(bool is_background);

/* For the innermost job, while a pause would be costly. */
extern void job_forbid_nesting(bool forbids);

/* Outside a transaction. The caller has set the first two fields, and the rest is 0. */
extern void job_begin(Job *job);
extern void job_end(Job *job);

/*
 * attempt() for a step of the innermost job. It runs in the job's memory, and its transaction is
 * replaced at each poll, so it may hold no lock or snapshot across one. If the job is cancelled,
 * this is false, and nothing that the job used may be touched again.
 */
extern bool job_attempt(void (*step)(void *), void *argument, Problem *problem);

/* Serves the graphs if it is time to. It does nothing outside job_attempt(). */
extern void job_poll(void);

/* The same for a job that has nothing to do until the latch is set. */
extern void job_wait(void);

extern void job_cancel(const void *subject);

#endif
