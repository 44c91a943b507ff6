/*
 * The background worker's start, its loop and its exit.
 */
#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "shared/arena.h"
#include "shared/launch.h"
#include "worker/backlog.h"
#include "worker/eviction.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/process.h"
#include "worker/round.h"
#include "worker/warm.h"

extern PGDLLEXPORT void incgraph_worker_main(Datum argument);

/* For this long after a change, it looks at its queue every millisecond without being woken. */
#define NAP_SPAN_MS 50
/* Idle work starts after this much quiet, and under steady load gets one step in a tick. */
#define QUIET_MS 0.8
/* It leaves after this long without a graph. */
#define LINGER_MS 1000

static WorkerEntry *entry;
static int entry_index;
static uint32 assignments_seen;

static double next_tick;
static double last_round;
static double last_idle_step;
static double last_had_graphs;
static bool may_trim;

/* A stored view or a watch that was behind must not have to wait for the next write. */
static List *
unfinished_graphs(void)
{
	List *graphs = NIL;
	ListCell *cell;

	backlog_drain_queue();
	foreach (cell, residents)
	{
		const Resident *resident = lfirst(cell);

		if (resident->followed && resident->outcome != OUTCOME_FAILED &&
			(resident->oid == activity.graph || slot_needs_load(resident->slot) ||
			 resident->backlog_bytes > 0 || followers_are_behind(resident)))
			graphs = lappend_oid(graphs, resident->oid);
	}
	return graphs;
}

/* This runs before the server releases our locks, so no search can see a half-applied batch. */
static void
on_exit_leave(int code, Datum argument)
{
	ListCell *cell;

	LWLockReleaseAll();
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	if (entry->pid == MyProcPid)
		launch_forget_worker(entry_index);
	LWLockRelease(&registry->lock);

	/* Only after a signal, since a fault of our own would come back. */
	List *unfinished = process_was_terminated() ? unfinished_graphs() : NIL;

	foreach (cell, unfinished)
		launch_assign(lfirst_oid(cell));
	for (uint32 i = 0; i < pg_atomic_read_u32(&registry->slot_limit); i++)
		ConditionVariableBroadcast(&registry->slots[i].changed);
	worker_host_stop();
	arena_close();
}

static bool
claim_entry(const WorkerArguments *arguments)
{
	WorkerEntry *own = &registry->workers[arguments->index];

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	if (own->incarnation == arguments->incarnation)
	{
		own->pid = MyProcPid;
		own->latch = MyLatch;
		entry = own;
		entry_index = arguments->index;
		assignments_seen = pg_atomic_read_u32(&own->assignments) - 1;
	}
	LWLockRelease(&registry->lock);
	return entry != NULL;
}

static void
leave_if_unneeded(void)
{
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);

	bool unneeded = entry->graphs == 0;

	if (unneeded)
	{
		launch_forget_worker(entry_index);
		entry->pid = 0;
	}
	LWLockRelease(&registry->lock);
	if (unneeded)
		proc_exit(0);
}

static bool
has_new_graphs(void)
{
	return pg_atomic_read_u32(&entry->assignments) != assignments_seen;
}

static void
adopt_new_graphs(void)
{
	if (!has_new_graphs())
		return;
	LWLockAcquire(&registry->lock, LW_SHARED);
	assignments_seen = pg_atomic_read_u32(&entry->assignments);
	for (uint32 i = 0; i < pg_atomic_read_u32(&registry->slot_limit); i++)
		if (registry->slots[i].worker == entry_index &&
			resident_find(registry->slots[i].graph) == NULL)
			resident_adopt(&registry->slots[i]);
	LWLockRelease(&registry->lock);
}

/* A higher memory limit may let a failed graph load. */
static void
reload_settings(void)
{
	ListCell *cell;

	ConfigReloadPending = false;
	ProcessConfigFile(PGC_SIGHUP);
	worker_host_configure();
	foreach (cell, residents)
	{
		Resident *resident = lfirst(cell);

		resident->idle_work_failed = false;
		if (resident->outcome == OUTCOME_FAILED && resident->followed)
			resident->retry = (Retry){.at = GetCurrentTimestamp()};
	}
}

/* Starting a transaction is what takes in the news of the catalogs. */
static void
do_nothing(void *argument)
{
}

static void
tick(double now)
{
	next_tick = now + TICK_MS;
	process_leave_if_database_is_wanted();
	attempt(do_nothing, NULL, NULL);
	editions_reap();
	eviction_consider();

	/* Autovacuum learns of a stored view's dead rows from these. */
	pgstat_report_stat(now - last_round > TICK_MS);
#ifdef __GLIBC__
	if (may_trim && now - last_round > LINGER_MS && now - last_idle_step > LINGER_MS)
	{
		malloc_trim(0);
		may_trim = false;
	}
#endif
	if (residents != NIL)
		last_had_graphs = now;
	else if (now - last_had_graphs > LINGER_MS)
		leave_if_unneeded();
}

/* Work on one graph may evict others, so the list is walked by position. */
static void
serve_graphs(void)
{
	for (int i = 0; i < list_length(residents); i++)
	{
		Resident *resident = list_nth(residents, i);
		uint64 version = resident->version;

		activity.graph = resident->oid;

		bool exists = !round_is_due(resident) || round_run(resident);

		if (exists)
			followers_report(resident);
		if (resident->version != version)
			last_round = clock_ms();
		activity.graph = InvalidOid;
		may_trim |= !exists || resident->version != version;
		if (!exists)
			resident_release(resident, false);
	}
}

static bool
has_urgent_work(void)
{
	ListCell *cell;

	if (has_new_graphs() || (arena_home() != NULL && queue_fill(&arena_home()->queue) > 0))
		return true;
	foreach (cell, residents)
		if (round_is_awaited(lfirst(cell)))
			return true;
	return false;
}

/* True if it made a step. */
static bool
work_while_idle(double now)
{
	ListCell *cell;

	if (now - last_round < QUIET_MS && now - last_idle_step < TICK_MS)
		return false;
	foreach (cell, residents)
	{
		if (!((Resident *) lfirst(cell))->has_idle_work ||
			((Resident *) lfirst(cell))->idle_work_failed)
			continue;
		activity = (Activity){.graph = ((Resident *) lfirst(cell))->oid, .optional = true};
		round_idle(lfirst(cell));
		activity = (Activity){0};
		last_idle_step = clock_ms();
		return true;
	}
	return false;
}

/* COMMIT PREPARED wakes nobody, and neither does the end of a lock, so those are polled. */
static long
time_to_sleep(double now)
{
	ListCell *cell;

	if (now - last_round < NAP_SPAN_MS)
		return 1;
	foreach (cell, residents)
	{
		const Resident *resident = lfirst(cell);

		if (resident->backlog_bytes > 0 || resident->outcome == OUTCOME_BLOCKED ||
			followers_are_behind(resident))
			return 20;
	}
	return (long) Max(next_tick - now, 0) + 1;
}

static void
rest(void)
{
	double now = clock_ms();
	long sleep = time_to_sleep(now);

	/* A writer who saw us napping has put its chunk where the next line finds it. */
	pg_atomic_exchange_u32(&entry->napping, now - last_round < NAP_SPAN_MS);
	if (!has_urgent_work() && !work_while_idle(now))
		process_sleep(sleep);
}

static void
attach_and_claim(void *argument)
{
	if (!registry_attach(false))
		registry_note_stillbirth(((WorkerArguments *) argument)->incarnation);
	else if (claim_entry(argument))
		before_shmem_exit(on_exit_leave, (Datum) 0);
}

/* Long work must not let the queue fill up, or keep another worker waiting for memory. */
static void
do_chores(bool is_tick)
{
	backlog_drain_queue();
	if (is_tick)
		eviction_serve();
}

void
incgraph_worker_main(Datum argument)
{
	WorkerArguments arguments;

	memcpy(&arguments, MyBgworkerEntry->bgw_extra, sizeof arguments);
	process_start(arguments.database, do_chores);
	worker_host_start();
	round_register_callbacks();
	attempt(attach_and_claim, &arguments, NULL);
	if (entry == NULL)
		proc_exit(0);
	pgstat_report_activity(STATE_IDLE, NULL);
	attempt(warm_followed_graphs, NULL, NULL);

	MemoryContext turn =
		AllocSetContextCreate(TopMemoryContext, "incgraph turn", ALLOCSET_SMALL_SIZES);

	for (last_had_graphs = clock_ms();; MemoryContextReset(turn))
	{
		MemoryContextSwitchTo(turn);
		/* There is no statement here to cancel. */
		QueryCancelPending = false;
		CHECK_FOR_INTERRUPTS();
		if (ConfigReloadPending)
			reload_settings();
		if (clock_ms() >= next_tick)
			tick(clock_ms());
		adopt_new_graphs();
		backlog_drain_queue();
		serve_graphs();
		eviction_serve();
		rest();
	}
}
