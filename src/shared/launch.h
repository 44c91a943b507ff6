/*
 * Giving a graph to a worker, and starting one if need be. The caller has attached the registry
 * and holds none of its locks. Nothing here raises an error or waits, so a commit may call it.
 */
#ifndef INCGRAPH_LAUNCH_H
#define INCGRAPH_LAUNCH_H

#include "postmaster/bgworker.h"

#include "shared/registry.h"

/*
 * As the SQL functions name it, so that workers load the same file as sessions under any settings.
 */
#define SESSIONS_LIBRARY "$libdir/incgraph"

typedef enum LaunchResult
{
	LAUNCH_ASSIGNED,
	LAUNCH_NO_WORKER_SLOT,
	LAUNCH_NO_GRAPH_SLOT,
} LaunchResult;

/* What a worker is started with. */
typedef struct WorkerArguments
{
	Oid database;
	int index;
	uint64 incarnation;
} WorkerArguments;

/* A background worker of this library that connects to a database and is never restarted. */
extern BackgroundWorker launch_describe(const char *type, const char *function);

/* Whether workers can run now: not in single-user mode, and not during pg_upgrade. */
extern bool launch_is_possible(void);

/* Whether this process is a worker or its helper, where waiting for one might never end. */
extern bool launch_is_in_worker(void);

/*
 * Whether a session of 0.1.0 has started this worker. That release asks for the library by its bare
 * name, which under Debian's extension_destdir can be another release's file.
 */
extern bool launch_is_by_first_release(void);

/*
 * If the database has no worker and can get none, the longest idle one of another is asked to
 * leave.
 */
extern LaunchResult launch_assign(Oid graph);

/* For any worker, while registry->wants_worker: tries again for the graphs that were refused. */
extern void launch_retry(void);

/* A worker or a helper is leaving, and the postmaster will free its slot in a moment. */
extern void launch_note_vacancy(void);

/* Whether a worker is about to leave, or will be asked to because it has been idle since then. */
extern bool launch_expects_free_slot(TimestampTz since);

/* Instead of that: a restore has written the graph's table, and wants no worker yet. */
extern void launch_note_restore(Oid graph);

/* Whether a graph that has no slot could get none. */
extern bool launch_is_out_of_slots(void);

/*
 * The caller holds the slot's lock. The latch may be NULL, and is to be set once the lock is free.
 */
extern Latch *launch_latch(const GraphSlot *slot);

/* Frees the entry of a worker that has exited or never started. It needs the registry's lock. */
extern void launch_forget_worker(int index);

/* Does so for workers that the postmaster could not start. True if there was one. */
extern bool launch_forget_stillborn(void);

#endif
