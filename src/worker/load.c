/*
 * The half of a load that builds the graph from the rows that scan.c reads.
 */
#include "postgres.h"

#include "utils/snapmgr.h"

#include "shared/arena.h"
#include "worker/backlog.h"
#include "worker/feed.h"
#include "worker/host.h"
#include "worker/job.h"
#include "worker/load.h"
#include "worker/process.h"
#include "worker/scan.h"

typedef struct Loading
{
	Resident *resident;
	KeyedLoad rows;
} Loading;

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
show_progress(const KeyedGraph *keyed, void *context)
{
	pg_atomic_write_u64(&((Resident *) context)->slot->loaded_rows, keyed->loaded_rows);
	process_poll();
}

/* The chunks that the scan's snapshot sees are in its rows already. */
static void
begin_graph(const ScanHeader *header, void *context)
{
	Loading *load = context;
	Resident *resident = load->resident;
	Snapshot snapshot = RestoreSnapshot(scan_header_snapshot(header));
	Committed included = {DLIST_STATIC_INIT(included.chunks)};
	bool can_keep_up = feed_fits(resident, header->fingerprint);

	backlog_drain_queue();
	for (int i = 0; i < header->committer_count; i++)
		if (resident->feed != NULL)
			can_keep_up &=
				feed_note_writer(resident, XidFromFullTransactionId(header->committers[i].xid));
		else if (!header->committers[i].has_queued ||
				 !backlog_has(resident, header->committers[i].xid))
			backlog_add_unknown(resident, header->committers[i].xid);
	remember_snapshot(resident, snapshot);
	backlog_resolve(resident, snapshot, &included);
	committed_free(&included);

	if (!key_type_init(&resident->key, header->key_type, header->collation))
		elog(ERROR, "the key type of a graph has lost its operators");
	resident->fingerprint = header->fingerprint;
	memset(resident->former_fingerprints, 0, sizeof resident->former_fingerprints);
	resident->memory = memory_create(worker_host());
	resident->edition = edition_create();
	edition_note_load(resident->edition, snapshot);
	resident->keyed = keyed_graph_create(&resident->key, header->directed, header->has_ids,
										 resident->memory, resident->edition->memory);
	resident->history.keeps_ids = header->has_ids;
	load->rows = (KeyedLoad){resident->keyed, show_progress, resident};

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->reload |= !can_keep_up;
	resident->slot->loads++;
	resident->slot->neglect = NEGLECT_NONE;
	pg_atomic_write_u64(&resident->slot->loaded_rows, 0);
	slot_unlock(resident->slot);
}

static bool
add_row(const GraphRow *row, void *context)
{
	keyed_load_row(&((Loading *) context)->rows, row);
	return true;
}

static void
prepare(void *resident)
{
	const GraphDefinition *graph = graph_definition_find(((Resident *) resident)->oid);

	resident_drop_engine(resident);
	start_capturing(resident);
	if (graph != NULL)
		feed_begin(resident, graph);
}

static void
build(void *argument)
{
	Loading *load = argument;

	keyed_load_end(&load->rows);
	graph_load_finish(load->rows.keyed->graph);
}

Outcome
load_graph(Resident *resident, Problem *problem)
{
	Loading load = {resident};

	if (!attempt(prepare, resident, problem))
		return OUTCOME_FAILED;

	Outcome outcome = scan_graph(resident, &(ScanOutput){begin_graph, add_row, &load}, problem);

	if (outcome == OUTCOME_BLOCKED)
		resident_drop_engine(resident);
	return outcome != OUTCOME_CURRENT || job_attempt(build, &load, problem) ? outcome
																			: OUTCOME_FAILED;
}
