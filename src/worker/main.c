/*
 * The background worker's start, its loop and its exit.
 */
#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "access/xact.h"
#include "access/xlog.h"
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
#include "worker/compute.h"
#include "worker/eviction.h"
#include "worker/feed.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/indexing.h"
#include "worker/job.h"
#include "worker/process.h"
#include "worker/publish.h"
#include "worker/retention.h"
#include "worker/round.h"
#include "worker/warm.h"
#include "worker/writer.h"

extern PGDLLEXPORT void incgraph_worker_main(Datum argument);

/* For this long after a change, it looks at its queue every millisecond without being woken. */
#define NAP_SPAN_MS 50
/* Idle work starts after this much quiet, and under steady load gets one step in a tick. */
#define QUIET_MS 0.8
/* It leaves after this long without a graph. */
#define LINGER_MS 1000
/* How often it tries to start a worker for a database that has none. */
#define LAUNCH_RETRY_MS 20

static WorkerEntry *entry;
static int entry_index;
static uint32 assignments_seen;

static double next_tick;
static double last_round;
static double last_idle_step;
static double last_had_graphs;
static double last_launch_retry;
static double last_rest;
static bool may_trim;
static bool has_new_settings;
static bool is_giving_way;
static bool is_on_standby;

static bool
has_work(const Resident *resident)
{
	return resident->is_held || resident->backlog_bytes > 0 || compute_is_due(resident) ||
		   followers_are_behind(resident) ||
		   (resident->keyed != NULL && slot_needs_load(resident->slot)) ||
		   resident->outcome == OUTCOME_BLOCKED;
}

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
			(resident->oid == activity.graph || jobs_are_running() ||
			 slot_needs_load(resident->slot) || has_work(resident)))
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

	/* Not after a fault of our own, which would come back. */
	List *unfinished = process_was_terminated() || is_giving_way ? unfinished_graphs() : NIL;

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

/* Writes alone do not bring back a graph that nothing follows, or they would drive others out. */
static void
give_way_if_idle(void)
{
	ListCell *cell;

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	is_giving_way = pg_atomic_read_u64(&entry->idle_since) != 0 &&
					pg_atomic_read_u32(&entry->assignments) == assignments_seen;
	entry->asked_to_leave = false;
	foreach (cell, is_giving_way ? residents : NIL)
	{
		Resident *resident = lfirst(cell);

		LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
		resident->slot->evicted = !resident->followed;
		slot_unlock(resident->slot);
	}
	if (is_giving_way)
	{
		launch_note_vacancy();
		launch_forget_worker(entry_index);
		entry->pid = 0;
	}
	LWLockRelease(&registry->lock);
	if (is_giving_way)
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
	has_new_settings = true;
	foreach (cell, residents)
	{
		Resident *resident = lfirst(cell);

		resident->idle_work_failed = false;
		if (resident->keyed != NULL)
			routing_retry(resident->keyed->graph);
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
	retention_trim_all();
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

		if (resident->version != version)
			last_round = clock_ms();
		activity.graph = InvalidOid;
		may_trim |= !exists || resident->version != version;
		if (!exists)
			resident_release(resident, false);
	}
}

static void
compute_and_publish(void)
{
	Resident *resident = compute_next();

	if (resident == NULL)
		return;
	activity.graph = resident->oid;
	round_publish(resident);
	activity.graph = InvalidOid;
	last_round = clock_ms();
	SetLatch(MyLatch); /* its followers are next */
	may_trim = true;
}

/* One turn of the loop. A job calls this too, whenever it polls. */
static void
serve(void)
{
	MemoryContext turn =
		AllocSetContextCreate(TopMemoryContext, "incgraph turn", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(turn);
	ListCell *cell;

	if (jobs_are_running())
	{
		pg_atomic_write_u64(&entry->idle_since, 0);
		entry->asked_to_leave = false;
	}
	if (ConfigReloadPending)
		reload_settings();
	if (has_new_settings && !jobs_are_running())
	{
		worker_host_configure();
		has_new_settings = false;
	}
	if (clock_ms() >= next_tick)
		tick(clock_ms());
	if (is_on_standby && !RecoveryInProgress())
	{
		is_on_standby = false;
		round_note_promotion();
		attempt(warm_followed_graphs, NULL, NULL);
	}
	adopt_new_graphs();
	backlog_drain_queue();
	serve_graphs();
	writer_serve();
	foreach (cell, residents)
		publish_settled(lfirst(cell));
	eviction_serve();
	if (registry->wants_worker && clock_ms() > last_launch_retry + LAUNCH_RETRY_MS)
	{
		launch_retry();
		last_launch_retry = clock_ms();
	}
	compute_and_publish();
	indexing_next();
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(turn);
}

static bool
has_urgent_work(void)
{
	ListCell *cell;

	if (has_new_graphs() || (arena_home() != NULL && queue_fill(&arena_home()->queue) > 0))
		return true;
	foreach (cell, residents)
		if (round_is_awaited(lfirst(cell)) || compute_is_due(lfirst(cell)))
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
time_to_sleep(double now, bool is_busy)
{
	if (now - last_round < NAP_SPAN_MS)
		return 1;
	if (is_on_standby)
		return FEED_POLL_MS;
	return is_busy || registry->wants_worker ? LAUNCH_RETRY_MS : (long) Max(next_tick - now, 0) + 1;
}

static void
rest(void)
{
	double now = clock_ms();
	bool is_busy = writer_is_busy() || has_urgent_work();
	bool must_stay = false;
	ListCell *cell;

	foreach (cell, residents)
	{
		is_busy |= has_work(lfirst(cell));
		must_stay |= followers_have_failed(lfirst(cell));
	}
	must_stay |= is_busy;
	if (must_stay || last_round > last_rest || pg_atomic_read_u64(&entry->idle_since) == 0)
		pg_atomic_write_u64(&entry->idle_since, must_stay ? 0 : GetCurrentTimestamp());
	last_rest = now;
	if (entry->asked_to_leave)
		give_way_if_idle();

	/* A writer who saw us napping has put its chunk where the next line finds it. */
	pg_atomic_exchange_u32(&entry->napping, now - last_round < NAP_SPAN_MS);
	if (has_urgent_work())
	{
		if (now - last_idle_step > TICK_MS)
			work_while_idle(now);
	}
	else if (!work_while_idle(now))
		process_sleep(time_to_sleep(now, is_busy));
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

/*
 * Only that release's own library can serve its sessions, and it may have been replaced by this
 * one.
 */
static void
pass_to_first_release(Datum argument)
{
	bgworker_main_type theirs = (bgworker_main_type) (void *) load_external_function(
		SESSIONS_LIBRARY, "incgraph_worker_main", true, NULL);

	if (theirs != incgraph_worker_main)
		theirs(argument);
	proc_exit(0);
}

void
incgraph_worker_main(Datum argument)
{
	WorkerArguments arguments;

	if (launch_is_by_first_release())
		pass_to_first_release(argument);
	memcpy(&arguments, MyBgworkerEntry->bgw_extra, sizeof arguments);
	process_start(arguments.database, do_chores);
	worker_host_start();
	round_register_callbacks();
	jobs_start(serve);
	attempt(attach_and_claim, &arguments, NULL);
	if (entry == NULL)
		proc_exit(0);
	pgstat_report_activity(STATE_IDLE, NULL);
	is_on_standby = RecoveryInProgress();
	if (!is_on_standby)
		attempt(warm_followed_graphs, NULL, NULL);

	MemoryContext resting =
		AllocSetContextCreate(TopMemoryContext, "incgraph rest", ALLOCSET_SMALL_SIZES);

	for (last_had_graphs = clock_ms();; MemoryContextReset(resting))
	{
		MemoryContextSwitchTo(resting);
		/* There is no statement here to cancel. */
		QueryCancelPending = false;
		CHECK_FOR_INTERRUPTS();
		serve();
		rest();
	}
}
