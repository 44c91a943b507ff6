#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/lock.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "engine/base/host.h"
#include "worker/process.h"

Activity activity;

static void (*do_chores)(bool is_tick);
static bool database_is_wanted;

static void
on_terminate(SIGNAL_ARGS)
{
	ShutdownRequestPending = true;
	die(postgres_signal_arg);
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
process_start(Oid database, void (*chores)(bool is_tick))
{
	do_chores = chores;
	pqsignal(SIGTERM, on_terminate);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, BGWORKER_BYPASS_ALLOWCONN);
	override_settings();
}

void
process_leave_if_database_is_wanted(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
	database_is_wanted = LockAcquire(&tag, RowExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL;
	if (database_is_wanted)
		proc_exit(0);
	LockRelease(&tag, RowExclusiveLock, true);
}

bool
process_was_terminated(void)
{
	return ShutdownRequestPending && !database_is_wanted;
}

static bool
is_dropped(Oid relation)
{
	return OidIsValid(relation) && !SearchSysCacheExists1(RELOID, ObjectIdGetDatum(relation));
}

void
process_poll(void)
{
	static double next_tick;
	bool is_tick = clock_ms() >= next_tick;

	CHECK_FOR_INTERRUPTS();
	do_chores(is_tick);
	if (!is_tick)
		return;
	next_tick = clock_ms() + TICK_MS;
	process_leave_if_database_is_wanted();
	AcceptInvalidationMessages();
	if (is_dropped(activity.view) || is_dropped(activity.graph))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE), errmsg("it was dropped"));
	InvalidateCatalogSnapshot(); /* it would hold up vacuum and replay */
}

void
process_sleep(long milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
}

void
process_pause(int milliseconds)
{
	process_sleep(milliseconds);
	process_poll();
}
