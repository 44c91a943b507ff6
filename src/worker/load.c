/*
 * A load must end up with each transaction either in its snapshot or in its backlog. So it first
 * starts capturing, then finds the transactions that were already past their hand-over, and only
 * then takes the snapshot. Those of them that the snapshot does not see ask for another load if
 * they commit, and since they are nearly done it is worth a short wait to have none.
 */
#include "postgres.h"

#include "utils/inval.h"
#include "utils/snapmgr.h"

#include "capture/row_reader.h"
#include "shared/arena.h"
#include "shared/locks.h"
#include "support/owner.h"
#include "worker/backlog.h"
#include "worker/host.h"
#include "worker/load.h"
#include "worker/process.h"

#define EXPRESSION_LOCK_TIMEOUT "2s"

void
remember_snapshot(Resident *resident, Snapshot snapshot)
{
	int bytes = (int) EstimateSnapshotSpace(snapshot);

	resetStringInfo(&resident->snapshot);
	enlargeStringInfo(&resident->snapshot, bytes);
	SerializeSnapshot(snapshot, resident->snapshot.data);
	resident->snapshot.len = bytes;
}

static void
start_capturing(Resident *resident)
{
	GraphSlot *slot = resident->slot;

	arena_open();
	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot->home = arena_home_entry();
	slot->state = GRAPH_LOADING;
	slot->reload = false;
	slot->losses = registry_losses(slot->graph);
	if (!resident->capturing)
	{
		resident->epoch = ++slot->epoch;
		resident->chunks_taken = slot->chunks_queued = slot->chunks_seen = 0;
		resident->capturing = slot->capturing = true;
	}
	slot_unlock(slot);
}

static void
note_committers(Resident *resident, Oid table)
{
	double deadline = clock_ms() + COMMIT_PATIENCE_MS;
	ListCell *cell;

	foreach (cell, committers_of(table))
	{
		const Committer *committer = lfirst(cell);

		backlog_add_unknown(resident, committer->xid);
		while (!committer->prepared && !committer_has_finished(table, committer) &&
			   clock_ms() < deadline)
			process_pause(1);
	}
}

static void
show_progress(const KeyedGraph *keyed, void *context)
{
	pg_atomic_write_u64(&((Resident *) context)->slot->loaded_rows, keyed->loaded_rows);
	process_poll();
}

static void
create_graph(Resident *resident, const GraphDefinition *definition, Snapshot snapshot)
{
	resident->key = definition->key;
	resident->fingerprint = definition->fingerprint;
	resident->memory = memory_create(worker_host());
	resident->edition = edition_create();
	resident->edition->applied.horizon = xid_widen(snapshot->xmax);
	resident->keyed = keyed_graph_create(&definition->key, definition->directed, resident->memory,
										 resident->edition->memory);

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->loads++;
	resident->slot->neglect = NEGLECT_NONE;
	pg_atomic_write_u64(&resident->slot->loaded_rows, 0);
	slot_unlock(resident->slot);
}

/* A function in an expression may read a table that the waiting reader has locked. */
static void
scan(Resident *resident, const GraphDefinition *definition, Snapshot snapshot)
{
	int level = fixed_settings_enter();

	fix_setting("lock_timeout", EXPRESSION_LOCK_TIMEOUT);
	PushActiveSnapshot(snapshot);
	rows_load(definition, snapshot, &(KeyedLoad){resident->keyed, show_progress, resident});
	PopActiveSnapshot();
	fixed_settings_leave(level);
}

bool
load_scan(Resident *resident)
{
	const GraphDefinition *definition = graph_definition_find(resident->oid);

	resident_drop_engine(resident);
	start_capturing(resident);

	/* TRUNCATE and rewrites are not safe under MVCC, so the locks come before the snapshot. */
	if (definition == NULL || graph_lock_tables(resident->oid, false) == NULL)
		return false;
	note_committers(resident, definition->table);
	AcceptInvalidationMessages();
	definition = graph_lock_tables(resident->oid, false);
	if (definition == NULL || !definition->captured)
		return false;

	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	Committed included = {DLIST_STATIC_INIT(included.chunks)};

	remember_snapshot(resident, snapshot);
	backlog_drain_queue();
	backlog_resolve(resident, snapshot, &included);
	committed_free(&included);

	create_graph(resident, definition, snapshot);
	scan(resident, definition, snapshot);
	UnregisterSnapshot(snapshot);
	return true;
}
