/*
 * incgraph.verify(): a view's rows before the algorithm's plain checker, on a graph that is built
 * afresh from the table. Writers go on meanwhile, so the table is read in the very snapshot that
 * the rows stand for.
 */
#include "postgres.h"

#include <math.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "catalog/cache.h"
#include "engine/search/pairs.h"
#include "engine/view/check_rows.h"
#include "follow/outside_rows.h"
#include "follow/stored_table.h"
#include "read/fresh.h"
#include "read/functions.h"
#include "read/pairs.h"
#include "read/private.h"
#include "read/sync.h"
#include "shared/locks.h"
#include "shared/view_status.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_verify);

/* A stored row may be off by twice the tolerance. */
#define STORED_SLACK 2

/* Of an all-pairs view, and for each of those sources. */
#define SAMPLED_SOURCES 8
#define SAMPLED_TARGETS 8

/* A pair's weights may be added up in another order. */
#define ROUNDING 1e-9

static OutsideRows
start_rows(const ViewDefinition *view, Snapshot table_snapshot)
{
	Snapshot snapshot = RegisterSnapshot(table_snapshot);
	KeyedGraph *keyed = private_graph_build(view->declared.graph, snapshot, OBSTACLE_NONE);

	UnregisterSnapshot(snapshot);
	return (OutsideRows){view->algorithm, keyed, keyed->graph->memory, true};
}

static uint64
count_wrong_rows(const ViewDefinition *view, OutsideRows *outside)
{
	Options options = view->options.engine;

	keyed_graph_hold_sources(outside->keyed, view->options.sources, outside->memory, &options);

	Check check = {.algorithm = view->algorithm,
				   .graph = outside->keyed->graph,
				   .options = &options,
				   .rows = outside_rows_finish(outside),
				   .slack = view->declared.stored ? STORED_SLACK : 1,
				   .memory = memory_create_child(outside->memory)};

	return view->algorithm->check(&check);
}

static uint64
count_wrong_in_result(const ViewDefinition *view, ViewResult *result, Snapshot table)
{
	OutsideRows outside = start_rows(view, table);
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph row", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);

	for (uint32 slot = 0; slot < result_summary(result)->slots; slot++)
	{
		RowValues row;

		CHECK_FOR_INTERRUPTS();
		if (result_form(result, slot, &row))
			outside_rows_add(&row, &outside);
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
	return count_wrong_rows(view, &outside);
}

static Datum
any_vertex(const KeyedGraph *keyed)
{
	Vertex vertex;

	do
		vertex = pg_prng_uint64_range(&pg_global_prng_state, 0, keyed->graph->id_limit - 1);
	while (!graph_has_vertex(keyed->graph, vertex));
	return keyed->keys->keys[vertex];
}

/* A pair alone is found in another way than among its source's rows. Those have been checked. */
static uint64
count_pairs_that_differ(PairCursor *cursor, PairQuery query, const PairRow *rows, size_t count)
{
	uint64 wrong = 0;

	for (size_t i = 0; i < count; i += 1 + count / SAMPLED_TARGETS)
	{
		Datum target = rows[i].ends[FLOW_IN];

		query.is_given[FLOW_IN] = true;
		query.ends[FLOW_IN] = (KeyList){&target, 1};
		pair_cursor_start(cursor, &query);

		const PairRow *alone = pair_cursor_next(cursor);

		wrong += alone == NULL || !rows_close(alone->value, rows[i].value, ROUNDING, 0);
	}
	return wrong;
}

static uint64
count_wrong_of_source(const ViewDefinition *view, PairCursor *cursor, KeyedGraph *keyed, Datum key)
{
	const Algorithm *algorithm = view->algorithm;
	Memory *memory = memory_create_child(keyed->graph->memory);
	PairQuery query = {.is_given = {true}, .ends = {{&key, 1}}, .limit = NAN};
	Vertex source = dictionary_find(keyed->keys, key);
	Options options = view->options.engine;
	VECTOR(PairRow) rows = {0};
	VECTOR(Cell) cells = {0};

	pair_cursor_start(cursor, &query);
	for (const PairRow *row; (row = pair_cursor_next(cursor)) != NULL;)
	{
		VECTOR_PUSH(memory, rows, *row);
		VECTOR_PUSH(memory, cells,
					(Cell){.vertex = dictionary_find(keyed->keys, row->ends[FLOW_IN])});
		VECTOR_PUSH(memory, cells,
					algorithm->columns[2].type == COLUMN_REAL
						? (Cell){.real = row->value}
						: (Cell){.integer = (int64) row->value});
	}
	options.sources = &source;
	options.source_count = 1;

	uint64 wrong = algorithm->check(
		&(Check){algorithm, keyed->graph, &options, {rows.count, 2, cells.items}, 1, memory});

	if (algorithm->pairs->solve == NULL)
		wrong += count_pairs_that_differ(cursor, query, rows.items, rows.count);
	memory_destroy(memory);
	return wrong;
}

static uint64
count_wrong_pairs(const ViewDefinition *view, Reader *reader, ViewResult *result, Snapshot table)
{
	KeyedGraph *keyed = start_rows(view, table).keyed;
	PairCursor *cursor = pair_cursor_create(reader, view, GetActiveSnapshot(), result);
	uint64 wrong = 0;

	for (int i = 0; i < SAMPLED_SOURCES && keyed->graph->vertices > 0; i++)
		wrong += count_wrong_of_source(view, cursor, keyed, any_vertex(keyed));
	return wrong;
}

static uint64
verify_live(const ViewDefinition *view)
{
	Reader *reader = reader_create(CurrentMemoryContext);
	ViewResult result;

	/* TRUNCATE would empty the table for an earlier snapshot too. */
	graph_lock_tables(view->declared.graph, true);
	PushActiveSnapshot(GetTransactionSnapshot());
	reader->exhaustive = true;
	reader_read_view(reader, view, GetActiveSnapshot(), &result);

	Snapshot table = reader_table_snapshot(reader, GetActiveSnapshot());
	uint64 wrong = view->algorithm->pairs != NULL ? count_wrong_pairs(view, reader, &result, table)
												  : count_wrong_in_result(view, &result, table);

	PopActiveSnapshot();
	return wrong;
}

/* The table as the view's rows in that version show it. They are no older than `committed`. */
static Snapshot
snapshot_of_rows(const ViewDefinition *view, const Pin *pin, Snapshot committed)
{
	const PublishedView *published =
		version_view(pin->version, view->declared.view, view->fingerprint);

	return version_snapshot(published != NULL && published->as_of != NULL
								? mapping_reach(pin->mapping, published->as_of)
								: pin->version,
							committed);
}

/* Pins what the table shows, if asked. The count of commits is odd if that is not known. */
static uint64
look_at_writes(const ViewDefinition *view, Pin *pin, bool *follows, uint64 *fingerprint)
{
	GraphSlot *slot = slot_lock(view->declared.graph, LW_SHARED);
	const ViewStatus *status = slot != NULL ? view_status_find(slot, view->declared.view) : NULL;
	uint64 commits = 1;

	/* A graph that is not ready has lost its worker or is loading since the sync. */
	*follows = slot == NULL || slot->state != GRAPH_READY ||
			   (status != NULL && view_status_problem(status) == NULL);
	if (status != NULL && status->written != NULL)
	{
		commits = status->commits;
		*fingerprint = slot->fingerprint;
		if (pin != NULL)
			pin_take(pin, slot, status->written);
	}
	if (slot != NULL)
		slot_unlock(slot);
	return commits;
}

static bool
catch_up(Oid graph)
{
	Synced synced;
	Obstacle obstacle = sync_graph(graph, &synced);

	if (obstacle == OBSTACLE_LOCK)
		obstacle_raise_cannot_sync(obstacle, graph);
	return obstacle == OBSTACLE_NONE;
}

static bool
holds_edge_tables(Oid graph)
{
	ListCell *cell;

	foreach (cell, graph_definition_get(graph)->edge_tables)
		if (!relation_locked_by_me(lfirst_oid(cell), AccessShareLock))
			return false;
	return true;
}

/*
 * Finds a snapshot that no write of the worker's fell into, and pins the version that the stored
 * rows show in it. NULL if the worker does not keep them.
 */
static Snapshot
catch_between_writes(const ViewDefinition *view, Pin *pin)
{
	Oid graph = view->declared.graph;
	uint64 fingerprint = 0;
	bool follows = !is_own_xid(view->declared.own_xid) && !RecoveryInProgress();

	while (follows && catch_up(graph))
	{
		uint64 before = look_at_writes(view, pin, &follows, &fingerprint);
		Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());

		if (follows && before % 2 == 0 &&
			look_at_writes(view, NULL, &follows, &fingerprint) == before)
		{
			/* If the table was truncated just now, one more round under our locks will agree. */
			follows = !holds_edge_tables(graph);
			if (graph_lock_tables(graph, true)->fingerprint == fingerprint)
				return snapshot;
		}
		UnregisterSnapshot(snapshot);
		pin_release(pin);
	}
	return NULL;
}

static uint64
verify_stored(const ViewDefinition *view)
{
	/*
	 * It keeps from vacuum the rows of any later snapshot. Stored rows never show our own writes.
	 */
	Snapshot committed = RegisterSnapshot(GetLatestSnapshot());
	Pin *pin = pin_create(CurrentMemoryContext);
	Snapshot stored = catch_between_writes(view, pin);
	Snapshot table;

	committed->curcid = FirstCommandId;
	if (stored != NULL)
		table = snapshot_of_rows(view, pin, committed);
	else
	{
		graph_lock_tables(view->declared.graph, true);
		table = stored = RegisterSnapshot(GetLatestSnapshot());
	}
	pin_release(pin);

	OutsideRows outside = start_rows(view, table);

	stored_table_scan(view->declared.view, view->algorithm, stored, outside_rows_add, &outside);
	UnregisterSnapshot(stored);
	UnregisterSnapshot(committed);
	return count_wrong_rows(view, &outside);
}

/* Like stored rows, its rows never show our own writes. */
static uint64
verify_background(const ViewDefinition *view)
{
	Oid graph = view->declared.graph;
	uint64 fingerprint = graph_lock_tables(graph, true)->fingerprint;
	Snapshot committed = RegisterSnapshot(GetLatestSnapshot());
	Pin *pin = pin_create(CurrentMemoryContext);
	ViewResult result;

	committed->curcid = FirstCommandId;

	bool is_kept = !is_own_xid(view->declared.own_xid) && catch_up(graph) &&
				   fresh_await(pin, graph, view, CURRENCY_ANY, NULL) == OBSTACLE_NONE &&
				   pin->version->fingerprint == fingerprint &&
				   result_init_shared(&result, view->algorithm, &view->key, view->declared.view,
									  view->fingerprint, pin->version, pin->mapping);
	uint64 wrong =
		is_kept ? count_wrong_in_result(view, &result, snapshot_of_rows(view, pin, committed))
				: verify_live(view);

	UnregisterSnapshot(committed);
	return wrong;
}

Datum
incgraph_verify(PG_FUNCTION_ARGS)
{
	const ViewDefinition *view = view_argument(fcinfo);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph verify", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	uint64 wrong = view->declared.stored      ? verify_stored(view)
				   : view->options.background ? verify_background(view)
											  : verify_live(view);

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	PG_RETURN_INT64(wrong);
}
