#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/own_changes.h"
#include "catalog/cache.h"
#include "read/fresh.h"
#include "read/private.h"
#include "read/reading.h"
#include "read/serializable.h"
#include "read/statement.h"
#include "shared/locks.h"
#include "support/settings.h"

/* So many readings of a graph are kept whose statement may have ended unseen. */
#define MOST_LINGERING 3

/* A load may come between choosing a version and patching it. */
#define MOST_CHOICES 3

/* The choice made for one graph in one statement. */
typedef struct Reading
{
	dlist_node node;
	MemoryContext context; /* holds this struct */
	int references;        /* the transaction's list has one */

	Oid graph;
	uint64 fingerprint;
	bool eventual;
	Statement statement;

	Obstacle obstacle;       /* to any use of shared memory */
	Pin *pin;                /* holds a version unless there is an obstacle */
	bool is_exact;           /* it is to show its snapshot, and no later commit */
	bool is_behind;          /* it is exact, and the version may hold such commits */
	BufferPlace own;         /* the transaction's changes that it sees */
	struct Reading *earlier; /* the statement's first, if that version lacked a view */
	bool has_answered;
	PrivateGraph *private_graph; /* once something had to be computed privately */
	bool may_outlive_executor;   /* its snapshot is an expression's too, which nobody registers */
} Reading;

typedef struct Request
{
	const GraphDefinition *graph;
	const ViewDefinition *view; /* NULL if the worker cannot have it, or none is needed */
	Snapshot snapshot;
	Statement statement;
	bool eventual;
	bool exhaustive;
} Request;

/* The newest comes first. */
static dlist_head readings = DLIST_STATIC_INIT(readings);

static void
drop_private_graph(Reading *reading)
{
	if (reading->private_graph != NULL)
		private_release(reading->private_graph);
	reading->private_graph = NULL;
}

static void
release(Reading *reading)
{
	if (reading == NULL || --reading->references > 0)
		return;
	drop_private_graph(reading);
	release(reading->earlier);
	MemoryContextDelete(reading->context);
}

/* Those of one graph, or of all. */
static void
unlist(Oid graph)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &readings)
	{
		Reading *reading = dlist_container(Reading, node, each.cur);

		if (OidIsValid(graph) && reading->graph != graph)
			continue;
		dlist_delete(each.cur);
		release(reading);
	}
}

void
reading_forget(Oid graph)
{
	unlist(graph);
	patched_forget(graph);
	private_forget(graph);
}

static void
on_transaction(XactEvent event, void *argument)
{
	if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE)
		return;
	unlist(InvalidOid);
	patched_forget(InvalidOid);
	private_end_transaction();
	mappings_drop_dead();
}

void
reading_register_callbacks(void)
{
	RegisterXactCallback(on_transaction, NULL);
}

/* Whether its version serves the transaction's one snapshot, and so its later statements too. */
static bool
lasts(const Reading *reading)
{
	return IsolationUsesXactSnapshot() && !reading->eventual && reading->obstacle == OBSTACLE_NONE;
}

/* A reading that no reader holds may still be a running statement's, through a function. */
static void
unlist_finished(const Reading *newest, Snapshot snapshot)
{
	int lingering = 0;
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &readings)
	{
		Reading *reading = dlist_container(Reading, node, each.cur);

		if (reading->graph != newest->graph || (lasts(reading) && !lasts(newest)) ||
			statement_is_running(reading->statement, snapshot))
			continue;
		if (reading->references == 1)
			drop_private_graph(reading);
		if (reading->may_outlive_executor && lingering++ < MOST_LINGERING)
			continue;
		dlist_delete(each.cur);
		release(reading);
	}
}

static bool
has_what_is_asked(const Reading *reading, const Request *request)
{
	const ViewDefinition *view = request->view;

	return reading->graph == request->graph->graph && reading->eventual == request->eventual &&
		   (view == NULL || reading->obstacle != OBSTACLE_NONE ||
			version_view(reading->pin->version, view->declared.view, view->fingerprint) != NULL);
}

static Reading *
find_reading(const Request *request, bool with_view)
{
	Request wanted = *request;

	wanted.view = with_view ? request->view : NULL;
	dlist_iter each;

	dlist_foreach (each, &readings)
	{
		Reading *reading = dlist_container(Reading, node, each.cur);

		if (statement_equals(reading->statement, request->statement) &&
			has_what_is_asked(reading, &wanted))
			return reading;
	}
	return NULL;
}

/* DDL of others, such as DETACH, changes nothing for our snapshot. Our own DDL does. */
static Reading *
find_lasting_reading(const Request *request)
{
	bool any_will_do = !TransactionIdIsValid(GetTopTransactionIdIfAny()) && !request->exhaustive;
	dlist_iter each;

	dlist_foreach (each, &readings)
	{
		Reading *reading = dlist_container(Reading, node, each.cur);

		if (lasts(reading) && has_what_is_asked(reading, request) &&
			(any_will_do || reading->fingerprint == request->graph->fingerprint))
			return reading;
	}
	return NULL;
}

static Obstacle
pin_for_request(Pin *pin, const Request *request)
{
	const Reading *lasting = find_lasting_reading(request);
	Currency currency = request->eventual ? CURRENCY_ANY : CURRENCY_SNAPSHOT;

	if (lasting != NULL)
	{
		pin_copy(pin, lasting->pin);
		return OBSTACLE_NONE;
	}
	if (!request->graph->captured)
		return OBSTACLE_UNCAPTURED;
	if (!request->graph->is_replayed && RecoveryInProgress())
		return OBSTACLE_STANDBY;
	if (!request->eventual && IsolationIsSerializable())
	{
		serializable_begin_read(request->graph->graph, request->snapshot);
		currency = CURRENCY_NOW;
	}
	return fresh_await(pin, request->graph->graph, request->view, currency, request->snapshot);
}

static Reading *
make_reading(const Request *request)
{
	/* It moves under a lasting context only when it is whole. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph reading", ALLOCSET_SMALL_SIZES);
	Reading *reading = MemoryContextAlloc(context, sizeof(Reading));
	OwnChanges own = {.listed = true};

	if (!request->eventual && request->graph->captured)
		own = own_changes_in(request->graph, request->snapshot, statement_is_outermost);
	*reading = (Reading){
		.context = context,
		.references = 1,
		.graph = request->graph->graph,
		.fingerprint = request->graph->fingerprint,
		.eventual = request->eventual,
		.statement = request->statement,
		/* The processes of a parallel query can agree on nothing but their snapshot. */
		.is_exact = !request->eventual && (IsolationUsesXactSnapshot() || IsInParallelMode()),
		.own = own.end,
		.may_outlive_executor =
			request->snapshot->regd_count == 0 || request->snapshot->active_count > 1,
		.pin = pin_create(context)};
	reading->obstacle =
		own.listed ? pin_for_request(reading->pin, request) : OBSTACLE_UNLISTED_CHANGES;
	if (reading->obstacle == OBSTACLE_NONE && !own_changes_fit(own, reading->pin->version))
		reading->obstacle = OBSTACLE_UNLISTED_CHANGES;
	obstacle_warn(reading->obstacle, reading->graph);
	reading->is_behind = reading->is_exact && reading->obstacle == OBSTACLE_NONE &&
						 !version_within_snapshot(reading->pin->version, request->snapshot);

	Reading *earlier = reading->eventual || reading->is_exact ? NULL : find_reading(request, false);

	if (earlier != NULL && earlier->obstacle == OBSTACLE_NONE)
	{
		reading->earlier = earlier->earlier != NULL ? earlier->earlier : earlier;
		reading->earlier->references++;
	}
	unlist_finished(reading, request->snapshot);
	MemoryContextSetParent(context, TopMemoryContext);
	dlist_push_head(&readings, &reading->node);
	return reading;
}

static void
hold(Reader *reader, Reading *reading)
{
	if (reading != NULL)
		reading->references++;
	release(reader->reading);
	reader->reading = reading;
}

static void
hold_patched(Reader *reader, Patched *patched)
{
	if (reader->patched != NULL)
		patched_release(reader->patched, !reader->is_brief);
	reader->patched = patched;
}

static void
let_go(void *reader)
{
	ListCell *cell;

	foreach (cell, ((Reader *) reader)->spent)
		patched_release(lfirst(cell), true);
	hold_patched(reader, NULL);
	hold(reader, NULL);
}

Reader *
reader_create(MemoryContext context)
{
	Reader *reader = MemoryContextAllocZero(context, sizeof(Reader));

	reader->on_reset = (MemoryContextCallback){.func = let_go, .arg = reader};
	MemoryContextRegisterResetCallback(context, &reader->on_reset);
	return reader;
}

/* For a statement's first read of the graph. */
static Reading *
begin_reading(Request *request)
{
	Oid graph = request->graph->graph;

	/* Only locks keep TRUNCATE, rewrites and new definitions from changing what a snapshot sees. */
	if (IsolationUsesXactSnapshot() && !request->eventual)
	{
		LockRelationOid(graph, AccessShareLock);
		graph_lock_tables(graph, true);
	}
	/* A transaction that holds its locks already has not heard of the latest DDL. */
	AcceptInvalidationMessages();
	request->graph = graph_definition_get(graph);
	graph_definition_check(request->graph);
	return make_reading(request);
}

/* Leaves the reader holding a pinned version, or says why not. */
static Obstacle
choose(Reader *reader, Oid graph, const ViewDefinition *view, Snapshot snapshot)
{
	bool own_view = view != NULL && is_own_xid(view->declared.own_xid);
	bool background = view != NULL && view->options.background;
	bool needs_no_worker =
		view != NULL &&
		(view_is_primary_only(view) ||
		 (view->algorithm->pairs != NULL && view->options.engine.strategy != STRATEGY_LAYERED));
	Request request = {
		.graph = graph_definition_get(graph),
		.view = own_view || needs_no_worker || (background && reader->exhaustive) ? NULL : view,
		.snapshot = snapshot,
		.statement = statement_of(snapshot),
		.exhaustive = reader->exhaustive,
		.eventual = (settings.consistency == CONSISTENCY_EVENTUAL || background) &&
					!reader->exhaustive && !own_view};
	Reading *reading = find_reading(&request, true);

	hold(reader, reading != NULL ? reading : begin_reading(&request));
	return reader->reading->obstacle;
}

/* The version whose commits the statement sees. */
static const Pin *
first_pin(const Reading *reading)
{
	return reading->earlier != NULL ? reading->earlier->pin : reading->pin;
}

const Pin *
reader_pin(const Reader *reader)
{
	return reader->reading->pin;
}

Snapshot
reader_table_snapshot(const Reader *reader, Snapshot snapshot)
{
	const Reading *reading = reader->reading;

	if (reading == NULL || reading->obstacle != OBSTACLE_NONE || reading->eventual ||
		reading->is_exact)
		return snapshot;
	return version_snapshot(first_pin(reading)->version, snapshot);
}

static PrivateGraph *
private_graph_of(const Reader *reader, Snapshot snapshot, Obstacle obstacle)
{
	Reading *reading = reader->reading;

	if (reading->private_graph != NULL)
		return reading->private_graph;

	Snapshot table_snapshot = RegisterSnapshot(reader_table_snapshot(reader, snapshot));

	reading->private_graph =
		private_acquire(reading->graph, table_snapshot, obstacle, !reader->exhaustive);
	UnregisterSnapshot(table_snapshot);
	return reading->private_graph;
}

/* Why the reading's version does not show what its statement sees; or none. */
static Obstacle
reason_for_patch(const Reading *reading)
{
	if (reading->own.changes > 0)
		return OBSTACLE_OWN_CHANGES;
	if (reading->is_behind)
		return OBSTACLE_OLD_SNAPSHOT;
	return first_pin(reading)->version->history_end != reading->pin->version->history_end ||
				   !pins_share_load(first_pin(reading), reading->pin)
			   ? OBSTACLE_LATE_VIEW
			   : OBSTACLE_NONE;
}

static Aim
aim_of(const Reading *reading, const Pin *pin, Snapshot snapshot)
{
	return (Aim){pin, first_pin(reading)->version->history_end,
				 reading->is_behind ? snapshot : NULL, reading->own};
}

static Patched *
hold_patched_for(Reader *reader, const Aim *aim, const ViewDefinition *view)
{
	hold_patched(reader, NULL);
	reader->patched =
		patched_acquire(graph_definition_get(reader->reading->graph), aim, view, !reader->is_brief);
	return reader->patched;
}

static void
do_nothing(Patch *graph, KeyReader *keys, void *context)
{
}

static PatchOutcome
search_patched(Reader *reader, const Aim *aim, bool yields, Search search, void *context,
			   KeyReader *keys)
{
	PatchOutcome outcome;

	do
		outcome =
			patched_search(hold_patched_for(reader, aim, NULL), aim, yields, search, context, keys);
	while (outcome == PATCH_EXPIRED);
	return outcome;
}

static PatchOutcome
begin_pairs(Reader *reader, const ViewDefinition *view, Snapshot snapshot, ViewResult *result)
{
	const Reading *reading = reader->reading;
	Aim aim = aim_of(reading, first_pin(reading), snapshot);

	reader->version = aim.pin->version->number;
	reader->why = reading->own.changes > 0 ? OBSTACLE_OWN_CHANGES
				  : reading->is_behind     ? OBSTACLE_OLD_SNAPSHOT
										   : OBSTACLE_NONE;
	reader->source = reader->why == OBSTACLE_NONE ? ROWS_PUBLISHED : ROWS_REPAIRED;
	reader->is_private = false;
	result->algorithm = view->algorithm;
	return search_patched(reader, &aim, true, do_nothing, NULL, &result->keys);
}

static PatchOutcome
read_shared(Reader *reader, const ViewDefinition *view, Snapshot snapshot, ViewResult *result)
{
	const Reading *reading = reader->reading;
	const Pin *pin = reading->pin;
	bool is_published = (reading->eventual || !view->options.background) &&
						result_init_shared(result, view->algorithm, &view->key, view->declared.view,
										   view->fingerprint, pin->version, pin->mapping);

	reader->version = pin->version->number;
	reader->why = reason_for_patch(reading);
	reader->source = ROWS_PUBLISHED;
	reader->is_private = false;
	if (is_published && reader->why == OBSTACLE_NONE)
		return PATCH_DONE;
	if (!is_published)
		reader->why = view_is_primary_only(view) ? OBSTACLE_STANDBY : OBSTACLE_DEFINITION;

	/*
	 * A stored placement resumes from its rows, and only a graph that comes from the table can do
	 * that.
	 */
	if ((view->declared.stored && view->algorithm->resume != NULL) ||
		!pins_share_load(first_pin(reading), pin))
		return PATCH_MISMATCHED;

	Aim aim = aim_of(reading, pin, snapshot);
	bool on_copy = false;

	reader->is_private = !is_published || view->algorithm->repair_overlay == NULL;

	bool is_limited =
		reader->is_private && !reader->exhaustive && reader->why != OBSTACLE_LATE_VIEW;
	PatchOutcome outcome;

	do
		outcome = patched_read_view(hold_patched_for(reader, &aim, view), &aim, view,
									is_limited ? reader->why : OBSTACLE_NONE, result, &on_copy);
	while (outcome == PATCH_EXPIRED);
	reader->source = on_copy ? ROWS_FROM_COPY : ROWS_REPAIRED;
	return outcome;
}

/* Until a statement has shown something of the graph, it can still choose a later version. */
static bool
can_choose_again(const Reading *reading)
{
	return !reading->has_answered && !reading->is_exact && reading->earlier == NULL;
}

static void
note_scan_of_table(Reader *reader)
{
	reader->source = ROWS_FROM_TABLE;
	reader->is_private = true;
	reader->version = 0;
}

void
reader_read_view(Reader *reader, const ViewDefinition *view, Snapshot snapshot, ViewResult *result)
{
	Oid graph = view->declared.graph;
	double start = clock_ms();
	PatchOutcome outcome = PATCH_OUTDATED;

	for (int choices = 1; (reader->why = choose(reader, graph, view, snapshot)) == OBSTACLE_NONE;
		 choices++)
	{
		reader->waited_ms = clock_ms() - start;
		outcome = (view->algorithm->pairs != NULL ? begin_pairs : read_shared)(reader, view,
																			   snapshot, result);
		if (outcome == PATCH_OUTDATED)
			reader->why = OBSTACLE_NO_HISTORY;
		if (outcome != PATCH_OUTDATED || !can_choose_again(reader->reading) ||
			choices == MOST_CHOICES)
			break;
		dlist_delete(&reader->reading->node);
		release(reader->reading);
	}
	reader->reading->has_answered = true;
	if (outcome == PATCH_DONE)
		return;
	note_scan_of_table(reader);
	private_read_view(private_graph_of(reader, snapshot, reader->why), view, snapshot, result);
}

/*
 * Once the history no longer reaches back to the statement's version, a search under READ COMMITTED
 * takes the newest instead. It then keeps the worker waiting, so that it is sure to end.
 */
static Obstacle
search_shared(Reader *reader, Snapshot snapshot, Search search, void *context, KeyReader *keys)
{
	Reading *reading = reader->reading;
	Aim aim = aim_of(reading, first_pin(reading), snapshot);
	Pin *newer = NULL;

	reading->has_answered = true;
	for (;;)
	{
		PatchOutcome outcome = search_patched(reader, &aim, newer == NULL, search, context, keys);

		if (newer != NULL)
			pin_release(newer);
		if (outcome != PATCH_OUTDATED || reading->is_exact)
			return outcome == PATCH_DONE ? OBSTACLE_NONE : OBSTACLE_NO_HISTORY;
		newer = newer != NULL ? newer : pin_create(CurrentMemoryContext);

		Obstacle obstacle = fresh_await(newer, reading->graph, NULL, CURRENCY_NEW_ROUND, NULL);

		if (obstacle != OBSTACLE_NONE)
			return obstacle;
		aim = (Aim){newer, newer->version->history_end, NULL, reading->own};
	}
}

void
reader_search(Reader *reader, Oid graph, Snapshot snapshot, Search search, void *context,
			  KeyReader *keys)
{
	Obstacle obstacle = choose(reader, graph, NULL, snapshot);

	if (obstacle == OBSTACLE_NONE)
		obstacle = search_shared(reader, snapshot, search, context, keys);
	if (obstacle != OBSTACLE_NONE)
		private_search(private_graph_of(reader, snapshot, obstacle), search, context, keys);
}

/* After TRUNCATE and the like, no snapshot shows the rows that a scan has started on. */
static void
require_same_tables(const Reader *reader, Snapshot snapshot)
{
	const Reading *reading = reader->reading;
	const GraphDefinition *locked = graph_lock_tables(reading->graph, true);

	if (locked->fingerprint != reading->fingerprint ||
		private_scan_comes_late(locked, reader_table_snapshot(reader, snapshot)))
		private_raise_altered(reading->graph);
}

void
reader_search_on(Reader *reader, Snapshot snapshot, Search search, void *context)
{
	Reading *reading = reader->reading;
	KeyReader keys;

	while (reader->source != ROWS_FROM_TABLE)
	{
		Aim aim = aim_of(reading, first_pin(reading), snapshot);
		PatchOutcome outcome = patched_search(reader->patched, &aim, true, search, context, &keys);

		reader->is_bound |= outcome == PATCH_DONE;
		if (outcome == PATCH_DONE)
			return;

		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(reader));

		reader->spent = lappend(reader->spent, reader->patched);
		reader->patched = NULL;
		MemoryContextSwitchTo(caller);
		if (outcome == PATCH_EXPIRED)
			hold_patched_for(reader, &aim, NULL);
		else
		{
			if (reader->is_bound && !reading->eventual)
				require_same_tables(reader, snapshot);
			reader->why = OBSTACLE_NO_HISTORY;
			note_scan_of_table(reader);
		}
	}
	private_search(private_graph_of(reader, snapshot, reader->why), search, context, &keys);
}
