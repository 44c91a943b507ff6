/*
 * Only a connection can tell whether a database has graphs. So one process lists the databases, and
 * another visits each in turn and leaves at once. The first then sleeps, since the postmaster
 * starts a worker again after a crash only if it had not finished.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "tcop/tcopprot.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "catalog/view_definition.h"
#include "shared/launch.h"
#include "worker/warm.h"

#define RESTART_SECONDS 60

static BackgroundWorker
describe_worker(const char *function)
{
	BackgroundWorker worker = launch_describe("incgraph warm-up", function);

	/* On a standby this waits for promotion, when stored views and watches have to resume. */
	worker.bgw_start_time = BgWorkerStart_RecoveryFinished;
	worker.bgw_notify_pid = IsUnderPostmaster ? MyProcPid : 0;
	return worker;
}

void
warm_register(void)
{
	BackgroundWorker worker = describe_worker("incgraph_warm_cluster");

	worker.bgw_restart_time = RESTART_SECONDS;
	if (!IsBinaryUpgrade)
		RegisterBackgroundWorker(&worker);
}

static void
warm_graphs(bool all)
{
	ListCell *cell;

	foreach (cell, graph_list())
	{
		const GraphDefinition *graph = graph_definition_find(lfirst_oid(cell));

		if (graph != NULL && graph->captured && (all || graph_is_followed(graph->graph)) &&
			registry_attach(true))
			launch_assign(graph->graph);
	}
}

void
warm_followed_graphs(void *unused)
{
	warm_graphs(false);
}

static void
warm_all_graphs(void *unused)
{
	warm_graphs(true);
}

static void
connect_to(Oid database)
{
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);
}

void
incgraph_warm_database(Datum database)
{
	Problem problem;

	connect_to(DatumGetObjectId(database));
	if (!attempt(warm_all_graphs, NULL, &problem))
		ereport(LOG, errcode(problem.sqlstate),
				errmsg("incgraph could not warm its graphs: %s", problem.message));
}

static void
list_databases(void *argument)
{
	List **databases = argument;
	Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
	TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = heap_getnext(scan, ForwardScanDirection)))
	{
		Form_pg_database row = (Form_pg_database) GETSTRUCT(tuple);
		MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

		/* A limit of -2 marks a database whose drop was interrupted. */
		if (row->datallowconn && !row->datistemplate && row->datconnlimit != -2)
			*databases = lappend_oid(*databases, row->oid);
		MemoryContextSwitchTo(caller);
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
}

void
incgraph_warm_cluster(Datum argument)
{
	List *databases = NIL;
	ListCell *cell;

	connect_to(InvalidOid);
	attempt(list_databases, &databases, NULL);
	foreach (cell, databases)
	{
		BackgroundWorker worker = describe_worker("incgraph_warm_database");
		BackgroundWorkerHandle *handle;

		worker.bgw_main_arg = ObjectIdGetDatum(lfirst_oid(cell));
		if (!RegisterDynamicBackgroundWorker(&worker, &handle))
		{
			ereport(LOG, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
					errmsg("incgraph has no free worker slot to warm the remaining databases"),
					errhint("Raise max_worker_processes."));
			break;
		}
		WaitForBackgroundWorkerShutdown(handle);
	}
	for (;;)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_EXIT_ON_PM_DEATH, -1, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}
