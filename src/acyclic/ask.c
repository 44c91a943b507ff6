#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "acyclic/ask.h"
#include "capture/own_changes.h"
#include "keys/row.h"
#include "read/fresh.h"
#include "read/private.h"
#include "shared/locks.h"

/*
 * A change takes several times the time and memory in a patch that an edge takes in a load. So past
 * this share of the edges, the table is read instead, which keeps a bulk load linear.
 */
#define EDGES_PER_PATCHED_CHANGE 4
#define ALWAYS_PATCHED_CHANGES 50000

struct TableGraph
{
	Patch patch;
	MemoryContext context; /* holds this struct */
	KeyedGraph *keyed;
	uint64 fingerprint;
	uint64 gap;
	BufferPlace place;
	bool is_sound; /* false while work runs, and so after any that failed */
};

typedef struct DirtyScan
{
	SnapshotData snapshot;
	const KeyType *key;
	Changes *changes; /* these two by the place in the snapshot's list */
	StringInfoData *bytes;
} DirtyScan;

static bool
is_worth_patching(uint64 changes, uint64 edges)
{
	return changes <= ALWAYS_PATCHED_CHANGES + edges / EDGES_PER_PATCHED_CHANGE;
}

static bool
add_dirty_row(const GraphRow *row, void *context)
{
	DirtyScan *scan = context;
	int writer = 0;

	while (scan->snapshot.xip[writer] != scan->snapshot.xmin)
		writer++;

	StringInfo bytes = &scan->bytes[writer];

	enlargeStringInfo(bytes, (int) change_size(scan->key, row));
	bytes->len = (int) (change_encode(bytes->data + bytes->len, scan->key, row, 1) - bytes->data);
	scan->changes[writer].first = bytes->data;
	scan->changes[writer].count++;
	return true;
}

/* Finds in the table what transactions have inserted whose changes are not at hand. */
static List *
scan_for_changes_of(List *xids, Oid graph)
{
	int count = list_length(xids);
	List *found = NIL;

	if (count == 0)
		return NIL;

	const GraphDefinition *locked = graph_lock_tables(graph, true);
	DirtyScan scan = {{.snapshot_type = SNAPSHOT_DIRTY,
					   .xip = palloc(count * sizeof(TransactionId)),
					   .xcnt = count},
					  &locked->key,
					  palloc0(count * sizeof(Changes)),
					  palloc(count * sizeof(StringInfoData))};

	for (int i = 0; i < count; i++)
	{
		scan.changes[i].xid = scan.snapshot.xip[i] = (TransactionId) list_nth_int(xids, i);
		initStringInfo(&scan.bytes[i]);
		found = lappend(found, &scan.changes[i]);
	}
	rows_scan(locked, &scan.snapshot, add_dirty_row, &scan);
	return found;
}

/*
 * A transaction that handed its chunk over after ours is left out, since it will see ours. So two
 * whose changes are at hand never wait for each other.
 */
static List *
undecided_in(const Version *version, Oid graph)
{
	const char *next = version_undecided_space(version);
	const char *end = next + version->undecided_bytes;
	bool is_later = false;
	List *known = NIL;
	List *unknown = NIL;

	while (next < end)
	{
		const UndecidedChunk *chunk = (const UndecidedChunk *) next;
		TransactionId xid = XidFromFullTransactionId(chunk->xid);

		next += undecided_chunk_size(chunk->bytes);
		if (xid == GetTopTransactionId())
			is_later |= !chunk->is_unknown;
		else if (chunk->is_unknown)
			unknown = list_append_unique_int(unknown, (int) xid);
		else if (!is_later)
			known = lappend(known, changes_of((const char *) (chunk + 1), chunk->changes, xid));
	}
	return list_concat(known, scan_for_changes_of(unknown, graph));
}

static Vertex
intern_in_shared(Patch *graph, Datum key)
{
	return shared_patch_intern((SharedPatch *) graph, key);
}

static void
answer_on_shared(Patch *graph, KeyReader *keys, void *question)
{
	question_answer(question, graph, keys, intern_in_shared);
}

static bool
patch_and_answer(CycleQuestion *question, const GraphDefinition *graph, const Aim *aim)
{
	PatchOutcome outcome;
	KeyReader keys;

	do
	{
		Patched *patched = patched_acquire(graph, aim, NULL, false);

		/* Nobody else is to see the undecided edges. */
		if (question->undecided != NIL)
			patched_forget(graph->graph);
		PG_TRY();
		{
			outcome = patched_search(patched, aim, true, answer_on_shared, question, &keys);
		}
		PG_FINALLY();
		{
			patched_release(patched, false);
		}
		PG_END_TRY();
	} while (outcome == PATCH_EXPIRED);
	return outcome == PATCH_DONE;
}

/* The buffer is taken as it is. If it lacks rows, their statement has a check yet to come. */
static bool
always(Snapshot snapshot)
{
	return true;
}

static uint64
count_shared_edges(Oid graph)
{
	GraphSlot *slot = slot_lock_if_known(graph);
	uint64 edges = slot != NULL ? slot->figures.edges : 0;

	if (slot != NULL)
		slot_unlock(slot);
	return edges;
}

static Obstacle
await_round(Pin *pin, Oid graph)
{
	committer_set_awaiting(graph, true);

	Obstacle obstacle = fresh_await(pin, graph, NULL, CURRENCY_NEW_ROUND, NULL);

	committer_set_awaiting(graph, false);
	return obstacle;
}

uint64
ask_shared_graph(CycleQuestion *question, const GraphDefinition *graph,
				 const BufferContents *buffer)
{
	const Handover *handover = buffer->handover;
	OwnChanges own = own_changes_in(graph, GetActiveSnapshot(), always);

	if (!own.listed || (handover != NULL && !handover->is_queued) ||
		!is_worth_patching(own.end.changes, count_shared_edges(graph->graph)))
		return 0;

	Pin *pin = pin_create(CurrentMemoryContext);

	Obstacle obstacle = handover != NULL ? await_round(pin, graph->graph)
										 : fresh_await(pin, graph->graph, NULL, CURRENCY_SNAPSHOT,
													   GetActiveSnapshot());

	if (obstacle != OBSTACLE_NONE || !own_changes_fit(own, pin->version))
		return 0;

	Aim aim = {pin, pin->version->history_end, NULL, own.end};

	question->undecided = handover != NULL ? undecided_in(pin->version, graph->graph) : NIL;
	return patch_and_answer(question, graph, &aim) ? pin->version->number : 0;
}

static Vertex
intern_in_table(Patch *graph, Datum key)
{
	Dictionary *keys = ((TableGraph *) graph)->keyed->keys;
	Vertex id = dictionary_intern(keys, key);

	graph->id_limit = keys->id_limit;
	return id;
}

static void
answer_on_table(CycleQuestion *question, TableGraph *table, const BufferContents *buffer)
{
	uint64 later = buffer->end.changes - table->place.changes;
	KeyReader keys;

	table->is_sound = false;
	key_reader_init_private(&keys, table->keyed->keys);
	if (later > 0)
		changes_apply((Changes){buffer->changes + table->place.bytes, later}, &table->patch, &keys,
					  intern_in_table);
	table->place = buffer->end;
	question_answer(question, &table->patch, &keys, intern_in_table);
	table->is_sound = question->undecided == NIL && !table->patch.mismatched;
}

static bool
still_serves(const TableGraph *table, const GraphDefinition *graph, const BufferContents *buffer)
{
	const char *next;

	return table != NULL && table->is_sound && buffer->handover == NULL &&
		   table->fingerprint == graph->fingerprint && table->gap == buffer->gap &&
		   buffer_common_place(graph->graph, table->place, buffer->end, &next).serial ==
			   table->place.serial &&
		   is_worth_patching(table->patch.log.count + buffer->end.changes - table->place.changes,
							 table->keyed->graph->edges);
}

static TableGraph *
build_table_graph(const GraphDefinition *graph, const BufferContents *buffer, Snapshot snapshot)
{
	/* It moves under a lasting context only when it is whole. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph acyclic table", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	TableGraph *table = palloc(sizeof(TableGraph));
	KeyedGraph *keyed = private_graph_build(graph->graph, snapshot, OBSTACLE_NONE);

	*table = (TableGraph){.context = context,
						  .keyed = keyed,
						  .fingerprint = graph->fingerprint,
						  .gap = buffer->gap,
						  .place = buffer->end};
	patch_init(&table->patch, keyed->graph->memory, true, keyed->graph->id_limit);
	table->patch.base = patch_base_of(keyed->graph);
	MemoryContextSwitchTo(caller);
	MemoryContextSetParent(context, TopTransactionContext);
	return table;
}

/* A transaction that announced itself before we did is in the list, or else in the snapshot. */
static void
replace_table_graph(CycleQuestion *question, const GraphDefinition *graph,
					const BufferContents *buffer, TableGraph **kept)
{
	const GraphDefinition *locked = graph_lock_tables(graph->graph, true);
	List *committers = buffer->handover != NULL ? committers_of(locked->edge_tables) : NIL;
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	List *xids = NIL;
	ListCell *cell;

	foreach (cell, committers)
	{
		FullTransactionId xid = ((Committer *) lfirst(cell))->xid;

		if (XidFromFullTransactionId(xid) != GetTopTransactionId() && !xid_ended_in(xid, snapshot))
			xids = lappend_int(xids, (int) XidFromFullTransactionId(xid));
	}
	if (*kept != NULL)
		MemoryContextDelete((*kept)->context);
	*kept = NULL;
	*kept = build_table_graph(locked, buffer, snapshot);
	question->undecided = scan_for_changes_of(xids, graph->graph);
	UnregisterSnapshot(snapshot);
}

void
ask_table(CycleQuestion *question, const GraphDefinition *graph, const BufferContents *buffer,
		  TableGraph **kept)
{
	if (still_serves(*kept, graph, buffer))
	{
		answer_on_table(question, *kept, buffer);
		if (question->length == 0 && (*kept)->is_sound)
			return;
	}
	replace_table_graph(question, graph, buffer, kept);
	answer_on_table(question, *kept, buffer);
}
