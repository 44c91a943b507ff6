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
	bool is_sound; /* false while work runs, and so after any that failed */

	/* It shows the buffer up to `place`, and can take back the latest changes. */
	BufferPlace place;
	RowChanges latest;

	/* Ways to tell that it has missed no other transaction's commit. */
	uint64 quiet_version;
	bool is_sealed;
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

/*
 * Finds in the table what transactions have inserted whose changes are not at hand. Rows that have
 * been replaced since count too: one of them may commit during the scan, and another update its
 * row.
 */
static List *
scan_for_changes_of(List *xids, Oid graph)
{
	int count = list_length(xids);
	List *found = NIL;

	if (count == 0)
		return NIL;

	const GraphDefinition *locked = graph_lock_tables(graph, true);
	DirtyScan scan = {{.snapshot_type = SNAPSHOT_NON_VACUUMABLE,
					   .vistest = GlobalVisTestFor(NULL),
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
	committer_set_awaiting(true);

	Obstacle obstacle = fresh_await(pin, graph, NULL, CURRENCY_NEW_ROUND, NULL);

	committer_set_awaiting(false);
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

/* Notes the buffer's changes up to its end as the latest. */
static void
note_changes(TableGraph *table, const BufferContents *buffer, KeyReader *keys)
{
	Changes left = {buffer->changes + table->place.bytes,
					buffer->end.changes - table->place.changes};

	while (left.count > 0)
	{
		RowChange change = changes_take(&left, &table->patch, keys, intern_in_table);

		VECTOR_PUSH(table->patch.memory, table->latest, change);
	}
	table->place = buffer->end;
}

static BufferPlace
common_place(const TableGraph *table, Oid graph, const BufferContents *buffer)
{
	const char *next;

	return buffer_common_place(graph, table->place, buffer->end, &next);
}

static void
answer_on_table(CycleQuestion *question, TableGraph *table, Oid graph, const BufferContents *buffer)
{
	BufferPlace common = common_place(table, graph, buffer);
	size_t kept = table->latest.count - (table->place.changes - common.changes);
	RowChanges *latest = &table->latest;
	KeyReader keys;

	table->is_sound = false;
	key_reader_init_private(&keys, table->keyed->keys);
	for (; latest->count > kept; latest->count--)
		patch_change(&table->patch, &latest->items[latest->count - 1].row,
					 -latest->items[latest->count - 1].sign);
	table->place = common;
	note_changes(table, buffer, &keys);
	for (size_t i = kept; i < latest->count; i++)
		patch_change(&table->patch, &latest->items[i].row, latest->items[i].sign);
	question_answer(question, &table->patch, &keys, intern_in_table);
	table->is_sound = question->undecided == NIL && !table->patch.mismatched;
}

static bool
still_serves(const TableGraph *table, const GraphDefinition *graph, const BufferContents *buffer)
{
	if (table == NULL || !table->is_sound || buffer->handover != NULL ||
		table->fingerprint != graph->fingerprint || table->gap != buffer->gap)
		return false;

	uint64 common = common_place(table, graph->graph, buffer).changes;
	uint64 undone = table->place.changes - common;

	return undone <= table->latest.count &&
		   is_worth_patching(table->patch.log.count + undone + buffer->end.changes - common,
							 table->keyed->graph->edges);
}

/* The current version, if it holds all that has been handed over; otherwise 0. */
static uint64
quiet_version_of(Oid graph)
{
	GraphSlot *slot = slot_lock_if_known(graph);
	uint64 version = slot != NULL ? slot_quiet_version(slot) : 0;

	if (slot != NULL)
		slot_unlock(slot);
	return version;
}

static bool
keeps_writers_out(const GraphDefinition *graph)
{
	for (int i = 0; i < graph->table_count; i++)
		if (!relation_locked_by_me(graph->tables[i].oid, ShareLock))
			return false;
	return true;
}

static bool
is_up_to_date(const TableGraph *table, const GraphDefinition *graph)
{
	return (table->is_sealed && keeps_writers_out(graph)) ||
		   (table->quiet_version != 0 && table->quiet_version == quiet_version_of(graph->graph));
}

/*
 * The scan has seen the statement's own changes, which are rolled back if it is refused. Noting
 * them spares the next statement another scan.
 */
static void
note_statement(TableGraph *table, const CycleQuestion *question, const BufferContents *buffer)
{
	const Changes *last = question->own != NIL ? llast(question->own) : NULL;
	size_t stretch = buffer->stretch_count;
	KeyReader keys;

	if (last == NULL || last->count > ALWAYS_PATCHED_CHANGES || buffer->handover != NULL)
		return;
	while (stretch > 0 && buffer->changes + buffer->stretches[stretch - 1].end.bytes > last->first)
		stretch--;
	table->place = stretch > 0 ? buffer->stretches[stretch - 1].end : (BufferPlace){0};
	key_reader_init_private(&keys, table->keyed->keys);
	note_changes(table, buffer, &keys);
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
	uint64 quiet_version = quiet_version_of(graph->graph);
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

	/* Rows that the scan has seen before their trigger will be counted twice. */
	if (!own_changes_may_be_pending(locked))
	{
		note_statement(*kept, question, buffer);
		(*kept)->quiet_version = quiet_version;
		(*kept)->is_sealed = keeps_writers_out(locked);
	}
	question->undecided = scan_for_changes_of(xids, graph->graph);
	UnregisterSnapshot(snapshot);
}

uint64
ask_table(CycleQuestion *question, const GraphDefinition *graph, const BufferContents *buffer,
		  TableGraph **kept)
{
	if (!question->is_of_all && still_serves(*kept, graph, buffer))
	{
		answer_on_table(question, *kept, graph->graph, buffer);
		if ((*kept)->is_sound && (question->length == 0 || is_up_to_date(*kept, graph)))
			return (*kept)->quiet_version;
	}
	replace_table_graph(question, graph, buffer, kept);
	answer_on_table(question, *kept, graph->graph, buffer);
	return (*kept)->quiet_version;
}
