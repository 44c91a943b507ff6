#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "utils/pgstat_internal.h"

#include "capture/own_changes.h"
#include "catalog/cache.h"
#include "shared/registry.h"

#define UNCOUNTED UINT64_MAX

/* The rows that the transaction has written and not rolled back or truncated, by the statistics'
 * count. */
static uint64
count_rows_written(const GraphDefinition *graph)
{
	uint64 rows = 0;

	for (const GraphTable *table = graph->tables; table < graph->tables + graph->table_count;
		 table++)
	{
		if (!pgstat_track_counts || (table->kind == RELKIND_RELATION && !table->is_heap))
			return UNCOUNTED;

		const PgStat_EntryRef *entry =
			pgstat_fetch_pending_entry(PGSTAT_KIND_RELATION, MyDatabaseId, table->oid);
		const PgStat_TableStatus *status = entry != NULL ? entry->pending : NULL;

		for (const PgStat_TableXactStatus *level = status != NULL ? status->trans : NULL;
			 level != NULL; level = level->truncdropped ? NULL : level->upper)
			rows += level->tuples_inserted + level->tuples_updated + level->tuples_deleted;
	}
	return rows;
}

/*
 * A user's trigger, or a volatile function, can read rows for which our trigger has not fired yet.
 * The server's list of pending triggers would say so for good beside a deferred foreign key, so the
 * counts are asked first.
 */
bool
own_changes_may_be_pending(const GraphDefinition *graph)
{
	if (count_rows_written(graph) == buffer_rows_captured(graph->graph))
		return false;
	for (int i = 0; i < graph->table_count; i++)
		if (AfterTriggerPendingOnRel(graph->tables[i].oid))
			return true;
	return false;
}

void
own_changes_recount(const GraphDefinition *graph)
{
	uint64 rows = count_rows_written(graph);

	if (rows != UNCOUNTED)
		buffer_set_rows_captured(graph, rows);
}

/* A GRANT or a new column leaves the fingerprint as the worker has it. */
static bool
has_redefined(const GraphDefinition *graph)
{
	if (!is_own_xid(graph->own_xid))
		return false;

	GraphSlot *slot = slot_lock_if_known(graph->graph);
	bool is_same =
		slot != NULL && slot->state == GRAPH_READY && slot->fingerprint == graph->fingerprint;

	if (slot != NULL)
		slot_unlock(slot);
	return !is_same;
}

/* The triggers no longer capture a partition that is being detached. */
static bool
sees_leaving_partition(const GraphDefinition *graph, Snapshot snapshot)
{
	for (int i = 0; i < graph->table_count; i++)
		if (TransactionIdIsValid(graph->tables[i].detached_by) &&
			graph_table_has_rows_in(&graph->tables[i], snapshot))
			return true;
	return false;
}

/*
 * A command id that nothing has written under is shared by all snapshots that functions take while
 * an outer statement goes on adding rows. One that has been written under is never given out again.
 */
static uint64
count_rows_still_coming(const GraphDefinition *graph, Snapshot snapshot)
{
	static uint64 last_guess;

	if (!IsInParallelMode())
		CommandCounterIncrement();
	if (snapshot->curcid < GetCurrentCommandId(false))
		return 0;

	uint64 rows = count_rows_written(graph);

	return rows != UNCOUNTED ? rows + 1 : UNCOUNTED - ++last_guess;
}

OwnChanges
own_changes_in(const GraphDefinition *graph, Snapshot snapshot,
			   bool (*is_outermost)(Snapshot snapshot))
{
	OwnChanges own = {.listed = true};

	if (snapshot->curcid == FirstCommandId || !TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return own;

	/* A parallel worker has the transaction's snapshot, but not its buffers. */
	if (graph->captured && !has_redefined(graph) && !IsParallelWorker() &&
		!sees_leaving_partition(graph, snapshot) &&
		(!own_changes_may_be_pending(graph) || is_outermost(snapshot)) &&
		buffer_place_before(graph, snapshot->curcid, &own.end, own.fingerprints))
	{
		own.any = own.end.changes > 0;
		return own;
	}
	return (OwnChanges){.any = true,
						.rollbacks = buffer_rollbacks(),
						.rows_written = count_rows_still_coming(graph, snapshot),
						.command = snapshot->curcid};
}
