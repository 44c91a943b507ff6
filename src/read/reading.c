#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/buffer.h"
#include "catalog/cache.h"
#include "read/pin.h"
#include "read/private.h"
#include "read/reading.h"
#include "read/statement.h"
#include "shared/locks.h"
#include "support/settings.h"

/* So many readings of a graph are kept whose statement may have ended unseen. */
#define MOST_LINGERING 3

/* The choice made for one graph in one statement, or in one snapshot under REPEATABLE READ. */
typedef struct Reading
{
	dlist_node node;
	MemoryContext context; /* holds this struct */
	int references;        /* the transaction's list has one */

	Oid graph;
	uint64 fingerprint;
	bool eventual;
	Statement statement;

	Obstacle obstacle;
	Pin *pin;                    /* holds a version unless there is an obstacle */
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
	private_forget(graph);
}

static void
on_transaction(XactEvent event, void *argument)
{
	if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE)
		return;
	unlist(InvalidOid);
	private_end_transaction();
	mappings_drop_dead();
}

void
reading_register_callbacks(void)
{
	RegisterXactCallback(on_transaction, NULL);
}

/* Whether it has a version that equals the transaction's one snapshot. */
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
find_reading(const Request *request)
{
	dlist_iter each;

	dlist_foreach (each, &readings)
	{
		Reading *reading = dlist_container(Reading, node, each.cur);

		if (statement_equals(reading->statement, request->statement) &&
			has_what_is_asked(reading, request))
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

/*
 * A later writer runs into the predicate locks. An earlier one is found only by a scan, and it
 * either still holds its lock on the table or is in the version that is pinned next.
 */
static Obstacle
lock_predicates(Oid graph, Snapshot snapshot)
{
	const GraphDefinition *definition = graph_lock_tables(graph, true);

	for (int i = 0; i < definition->table_count; i++)
	{
		if (definition->tables[i].kind != RELKIND_RELATION)
			continue;

		Relation table = table_open(definition->tables[i].oid, NoLock);

		PredicateLockRelation(table, snapshot);
		table_close(table, NoLock);
		if (relation_has_other_writer(definition->tables[i].oid))
			return OBSTACLE_OTHER_WRITERS;
	}
	return OBSTACLE_NONE;
}

/* The processes of a parallel query can agree on nothing but their snapshot. */
static bool
needs_exact_snapshot(bool eventual)
{
	return !eventual && (IsolationUsesXactSnapshot() || IsInParallelMode());
}

static Obstacle
pin_for_request(Pin *pin, const Request *request)
{
	Oid graph = request->graph->graph;
	Currency currency = request->eventual ? CURRENCY_ANY : CURRENCY_SNAPSHOT;
	Obstacle obstacle = OBSTACLE_NONE;

	if (!request->graph->captured)
		return OBSTACLE_UNCAPTURED;
	if (!request->eventual && IsolationIsSerializable())
	{
		currency = CURRENCY_NOW;
		obstacle = lock_predicates(graph, request->snapshot);
	}
	if (obstacle == OBSTACLE_NONE)
		obstacle = pin_await(pin, graph, request->view, currency, request->snapshot);
	if (obstacle == OBSTACLE_NONE && needs_exact_snapshot(request->eventual) &&
		!version_within_snapshot(pin->version, request->snapshot))
	{
		pin_release(pin);
		obstacle = OBSTACLE_OLD_SNAPSHOT;
	}
	return obstacle;
}

static Reading *
make_reading(const Request *request, bool has_own_changes)
{
	/* It moves under a lasting context only when it is whole. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph reading", ALLOCSET_SMALL_SIZES);
	Reading *reading = MemoryContextAlloc(context, sizeof(Reading));

	*reading = (Reading){.context = context,
						 .references = 1,
						 .graph = request->graph->graph,
						 .fingerprint = request->graph->fingerprint,
						 .eventual = request->eventual,
						 .statement = request->statement,
						 .may_outlive_executor = request->snapshot->regd_count == 0 ||
												 request->snapshot->active_count > 1,
						 .pin = pin_create(context)};
	reading->obstacle =
		has_own_changes ? OBSTACLE_OWN_CHANGES : pin_for_request(reading->pin, request);
	obstacle_warn(reading->obstacle, reading->graph);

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
let_go(void *reader)
{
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

	bool has_own_changes = !request->eventual && request->graph->captured &&
						   buffer_own_changes(request->graph, request->snapshot).any;
	Reading *reading = has_own_changes ? NULL : find_lasting_reading(request);

	if (reading == NULL)
		return make_reading(request, has_own_changes);
	if (reading->references == 1)
		drop_private_graph(reading);
	reading->statement = request->statement;
	return reading;
}

/* Leaves the reader holding a pinned version, or says why not. */
static Obstacle
choose(Reader *reader, Oid graph, const ViewDefinition *view, Snapshot snapshot)
{
	bool own_view = view != NULL && is_own_xid(view->declared.own_xid);
	Request request = {.graph = graph_definition_get(graph),
					   .view = own_view ? NULL : view,
					   .snapshot = snapshot,
					   .statement = statement_of(snapshot),
					   .exhaustive = reader->exhaustive,
					   .eventual = settings.consistency == CONSISTENCY_EVENTUAL &&
								   !reader->exhaustive && !own_view};
	Reading *reading = find_reading(&request);

	hold(reader, reading != NULL ? reading : begin_reading(&request));
	return reader->reading->obstacle;
}

Snapshot
reader_table_snapshot(const Reader *reader, Snapshot snapshot)
{
	const Reading *reading = reader->reading;

	if (reading == NULL || reading->obstacle != OBSTACLE_NONE || reading->eventual)
		return snapshot;
	return version_snapshot(reading->pin->version, snapshot);
}

/* A view that is not committed yet is computed on the version that its neighbours show. */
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

void
reader_read_view(Reader *reader, const ViewDefinition *view, Snapshot snapshot, ViewResult *result)
{
	Oid graph = view->declared.graph;
	double start = clock_ms();
	Obstacle obstacle = choose(reader, graph, view, snapshot);
	const Pin *pin = obstacle == OBSTACLE_NONE ? reader->reading->pin : NULL;

	reader->waited_ms = clock_ms() - start;
	reader->is_private =
		pin == NULL || !result_init_shared(result, view->algorithm, &view->key, view->declared.view,
										   view->fingerprint, pin->version, pin->mapping);
	reader->version = reader->is_private ? 0 : pin->version->number;
	if (reader->is_private)
		private_read_view(
			private_graph_of(reader, snapshot, pin != NULL ? OBSTACLE_DEFINITION : obstacle), view,
			snapshot, result);
}

/* False while the graph is being loaded or published. The caller holds the search lock. */
static bool
pin_searchable(Pin *pin, Oid graph, SearchGraph *search)
{
	GraphSlot *slot = slot_lock(graph, LW_SHARED);

	if (slot == NULL)
		return false;
	if (slot->searchable && slot->current != NULL && !slot->publishing)
	{
		pin_take(pin, slot, slot->current);
		*search = slot->search;
	}
	slot_unlock(slot);
	return pin->version != NULL;
}

static void
reach_adjacency(Adjacency *adjacency, Mapping *mapping)
{
	adjacency->spans = mapping_reach(mapping, adjacency->spans);
	adjacency->ends = mapping_reach(mapping, adjacency->ends);
	adjacency->weights = mapping_reach(mapping, adjacency->weights);
}

/* The adjacency has only the current version, which is no older than the statement's. */
static Obstacle
search_shared(const Reading *reading, Snapshot snapshot, Search search, void *context)
{
	Pin *pin = pin_create(CurrentMemoryContext);
	KeyType key = graph_definition_get(reading->graph)->key;
	Obstacle obstacle = OBSTACLE_NONE;
	SearchGraph graph;
	KeyReader keys;

	for (search_lock_shared(reading->graph); !pin_searchable(pin, reading->graph, &graph);
		 search_lock_shared(reading->graph))
	{
		search_unlock_shared(reading->graph);
		obstacle = pin_await(pin, reading->graph, NULL, CURRENCY_NEW_ROUND, NULL);
		if (obstacle != OBSTACLE_NONE)
			return obstacle;
		pin_release(pin);
	}

	if (needs_exact_snapshot(reading->eventual) && !version_within_snapshot(pin->version, snapshot))
		obstacle = OBSTACLE_OLD_SNAPSHOT;
	else
	{
		reach_adjacency(&graph.out, pin->mapping);
		reach_adjacency(&graph.in, pin->mapping);
		key_reader_init_shared(&keys, &key, pin->version, pin->mapping);
		search(&graph, &keys, context);
	}
	pin_release(pin);
	search_unlock_shared(reading->graph);
	return obstacle;
}

void
reader_search(Reader *reader, Oid graph, Snapshot snapshot, Search search, void *context)
{
	Obstacle obstacle = choose(reader, graph, NULL, snapshot);
	KeyReader keys;

	if (obstacle == OBSTACLE_NONE)
		obstacle = search_shared(reader->reading, snapshot, search, context);
	if (obstacle == OBSTACLE_NONE)
		return;

	const KeyedGraph *keyed = private_keyed_graph(private_graph_of(reader, snapshot, obstacle));

	key_reader_init_private(&keys, keyed->keys);
	search(&(SearchGraph){keyed->graph->out, keyed->graph->in, keyed->graph->id_limit}, &keys,
		   context);
}
