#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "access/xact.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/lock.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "shared/arena.h"
#include "shared/launch.h"
#include "worker/backlog.h"
#include "worker/eviction.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/main.h"
#include "worker/round.h"
#include "worker/warm.h"

/* How often the worker looks at the catalogs, and at whether its database is wanted. */
#define TICK_MS 200
/* For this long after a change, it looks at its queue every millisecond without being woken. */
#define NAP_SPAN_MS 50
/* Idle work starts after this much quiet, and under steady load gets one step in a tick. */
#define QUIET_MS 0.8
/* It leaves after this long without a graph. */
#define LINGER_MS 1000

static WorkerEntry *entry;
static int entry_index;
static uint32 assignments_seen;
static Resident *busy_resident;
static Oid busy_view;
static bool is_idle;
static bool database_is_wanted;

static double next_poll_tick;
static double next_tick;
static double last_round;
static double last_idle_step;
static double last_had_graphs;
static bool may_trim;

const Resident *
worker_busy_resident(void)
{
	return busy_resident;
}

bool
worker_is_idle(void)
{
	return is_idle;
}

void
worker_note_view(Oid view)
{
	busy_view = view;
}

/* DROP, RENAME and use as a template lock the database, and then wait for its sessions to leave. */
static void
leave_if_database_is_wanted(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
	database_is_wanted = LockAcquire(&tag, RowExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL;
	if (database_is_wanted)
		proc_exit(0);
	LockRelease(&tag, RowExclusiveLock, true);
}

static bool
is_dropped(Oid relation)
{
	return OidIsValid(relation) && !SearchSysCacheExists1(RELOID, ObjectIdGetDatum(relation));
}

void
worker_poll(void)
{
	CHECK_FOR_INTERRUPTS();
	backlog_drain_queue();
	if (clock_ms() < next_poll_tick)
		return;
	next_poll_tick = clock_ms() + TICK_MS;
	leave_if_database_is_wanted();
	eviction_serve();
	AcceptInvalidationMessages();
	if (is_dropped(busy_view) || (busy_resident != NULL && is_dropped(busy_resident->oid)))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("it was dropped"));
}

static void
wait_for_latch(long milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
}

void
worker_pause(int milliseconds)
{
	wait_for_latch(milliseconds);
	worker_poll();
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
			(resident == busy_resident || slot_needs_load(resident->slot) ||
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
	List *unfinished = ShutdownRequestPending && !database_is_wanted ? unfinished_graphs() : NIL;

	foreach (cell, unfinished)
		launch_assign(lfirst_oid(cell));
	for (uint32 i = 0; i < pg_atomic_read_u32(&registry->slot_limit); i++)
		ConditionVariableBroadcast(&registry->slots[i].changed);
	worker_host_stop();
	arena_close();
}

static void
on_terminate(SIGNAL_ARGS)
{
	ShutdownRequestPending = true;
	die(postgres_signal_arg);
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
	next_tick = next_poll_tick = now + TICK_MS;
	leave_if_database_is_wanted();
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
		Resident *resident = busy_resident = list_nth(residents, i);
		uint64 version = resident->version;
		bool exists = !round_is_due(resident) || round_run(resident);

		if (exists)
			followers_report(resident);
		if (resident->version != version)
			last_round = clock_ms();
		busy_resident = NULL;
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
		busy_resident = lfirst(cell);
		is_idle = true;
		round_idle(busy_resident);
		is_idle = false;
		busy_resident = NULL;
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
		wait_for_latch(sleep);
}

static void
attach_and_claim(void *argument)
{
	if (!registry_attach(false))
		registry_note_stillbirth(((WorkerArguments *) argument)->incarnation);
	else if (claim_entry(argument))
		before_shmem_exit(on_exit_leave, (Datum) 0);
}

/* The database's and the cluster's defaults are for users' sessions. */
static void
override_settings(void)
{
	static const char *const overrides[][2] = {
		{"default_transaction_isolation", "read committed"},
		{"default_transaction_read_only", "off"},
		{"search_path", "pg_catalog, pg_temp"},
		{"lock_timeout", "0"},
		{"transaction_timeout", "0"},
		{"session_replication_role", "origin"},
		/* What a crash takes from a stored view is written again from the edge table. */
		{"synchronous_commit", "off"},
		{"max_parallel_workers_per_gather", "0"},
		{"jit", "off"},
	};

	for (size_t i = 0; i < lengthof(overrides); i++)
		if (GetConfigOption(overrides[i][0], true, false) != NULL)
			SetConfigOption(overrides[i][0], overrides[i][1], PGC_SUSET, PGC_S_OVERRIDE);
#ifdef __GLIBC__
	/* Scratch that goes back to the system after each batch has to be faulted in for the next. */
	mallopt(M_MMAP_THRESHOLD, 32 << 20);
	mallopt(M_TRIM_THRESHOLD, 256 << 20);
#endif
}

void
incgraph_worker_main(Datum argument)
{
	WorkerArguments arguments;

	memcpy(&arguments, MyBgworkerEntry->bgw_extra, sizeof arguments);
	pqsignal(SIGTERM, on_terminate);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(arguments.database, InvalidOid,
											  BGWORKER_BYPASS_ALLOWCONN);
	override_settings();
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
