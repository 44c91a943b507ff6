#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/own_changes.h"
#include "follow/outside_rows.h"
#include "read/fresh.h"
#include "read/private.h"
#include "read/statement.h"
#include "shared/locks.h"
#include "shared/snapshot_mark.h"
#include "support/calls.h"
#include "support/private_memory.h"
#include "support/settings.h"

#define MOST_CACHED 8

typedef struct PrivateView
{
	Oid oid;
	uint64 fingerprint;
	View *view;
	PagedSheet pages[MAX_SHEETS];
} PrivateView;

struct PrivateGraph
{
	dlist_node node;
	MemoryContext context; /* holds this struct */
	int references;        /* the cache has one */
	bool sound;            /* false while a call that could spoil it runs */
	bool lasts;
	bool from_this_transaction;

	/* What it was built from. */
	Oid graph;
	uint64 fingerprint;
	OwnChanges own;
	SnapshotMark snapshot;
	uint64 shared_version; /* that it equals, but for the own changes; 0 if unknown */

	KeyedGraph *keyed;
	List *views;
	Patch whole; /* for searches; it has no changes */
};

typedef struct Limit
{
	Oid graph;
	Obstacle obstacle;
} Limit;

/* The most recently used comes first. */
static dlist_head cache = DLIST_STATIC_INIT(cache);

/* In TopTransactionContext. */
static List *allowed;

void
private_allow(Oid graph)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);

	allowed = list_append_unique_oid(allowed, graph);
	MemoryContextSwitchTo(caller);
}

void
private_check_size(Oid graph, uint64 edges, Obstacle obstacle)
{
	if (obstacle != OBSTACLE_NONE && !list_member_oid(allowed, graph) &&
		(settings.max_private_edges == 0 || edges > (uint64) settings.max_private_edges))
		obstacle_raise_too_large(obstacle, graph);
}

static void
check_size(const KeyedGraph *keyed, void *context)
{
	const Limit *limit = context;

	private_check_size(limit->graph, keyed->loaded_edges, limit->obstacle);
}

KeyedGraph *
private_graph_build(Oid graph, Snapshot snapshot, Obstacle obstacle)
{
	Limit limit = {graph, obstacle};
	const GraphDefinition *definition = graph_lock_tables(graph, true);
	Memory *memory = private_memory_create(CurrentMemoryContext);
	KeyedGraph *keyed = keyed_graph_create(&definition->key, definition->directed,
										   definition->has_ids, memory, memory);

	rows_load(definition, snapshot, &(KeyedLoad){keyed, check_size, &limit});
	graph_load_finish(keyed->graph);
	return keyed;
}

View *
private_view_compute(KeyedGraph *keyed, const ViewDefinition *definition, Snapshot stored_rows,
					 bool to_store)
{
	Memory *memory = memory_create_child(keyed->graph->memory);
	Options options = definition->options.engine;
	bool resumes = definition->declared.stored && stored_rows != NULL;

	/* It never gets a batch, so layers would be wasted. */
	options.strategy = STRATEGY_FLAT;
	keyed_graph_hold_sources(keyed, definition->options.sources, memory, &options);

	View *view = view_create(keyed->graph, memory, definition->algorithm, &options);

	view->is_provisional = !to_store;
	view_compute_or_resume(view, keyed, resumes ? definition->declared.view : InvalidOid,
						   stored_rows);
	return view;
}

void
private_release(PrivateGraph *private_graph)
{
	if (--private_graph->references == 0)
		MemoryContextDelete(private_graph->context);
}

static void
evict(PrivateGraph *private_graph)
{
	dlist_delete(&private_graph->node);
	private_release(private_graph);
}

void
private_forget(Oid graph)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &cache)
		if (dlist_container(PrivateGraph, node, each.cur)->graph == graph)
			evict(dlist_container(PrivateGraph, node, each.cur));
}

/* A snapshot does not list its own transaction, so after one that wrote, none can be compared. */
void
private_end_transaction(void)
{
	bool wrote = TransactionIdIsValid(GetTopTransactionIdIfAny());
	dlist_mutable_iter each;

	allowed = NIL;
	dlist_foreach_modify (each, &cache)
	{
		PrivateGraph *cached = dlist_container(PrivateGraph, node, each.cur);

		cached->from_this_transaction = false;
		if (wrote || !cached->lasts)
			evict(cached);
	}
}

/* Under SERIALIZABLE, the scan itself is what finds the conflicts. */
static bool
still_holds(const PrivateGraph *cached, const GraphDefinition *definition, OwnChanges own,
			Snapshot snapshot)
{
	if (!cached->sound || cached->fingerprint != definition->fingerprint ||
		!own_changes_equal(cached->own, own) ||
		(IsolationIsSerializable() && !cached->from_this_transaction))
		return false;
	return snapshot_mark_matches(&cached->snapshot, snapshot) ||
		   (cached->shared_version != 0 &&
			cached->shared_version == version_equal_to(definition, snapshot));
}

/* Makes room for one more, and keeps all of them together within the limit of one. */
static void
trim_cache(void)
{
	dlist_mutable_iter each;
	size_t bytes = 0;
	int count = 1;

	dlist_foreach_modify (each, &cache)
	{
		PrivateGraph *cached = dlist_container(PrivateGraph, node, each.cur);

		bytes += memory_bytes(cached->keyed->graph->memory);
		if (++count > MOST_CACHED || bytes > (size_t) settings_max_memory() / 2)
			evict(cached);
	}
}

bool
private_scan_comes_late(const GraphDefinition *locked, Snapshot snapshot)
{
	bool replaced = false;

	for (int i = 0; i < locked->table_count && !IsolationUsesXactSnapshot(); i++)
		replaced |= TransactionIdIsNormal(locked->tables[i].xmin) &&
					!TransactionIdIsCurrentTransactionId(locked->tables[i].xmin) &&
					XidInMVCCSnapshot(locked->tables[i].xmin, snapshot);
	return replaced;
}

void
private_raise_altered(Oid graph)
{
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("the table of graph \"%s\" was altered during the query", relation_name(graph)),
			errhint("Run the query again."));
}

/*
 * A statement locks the tables that it names before it takes its snapshot, but ours come after.
 * One that was truncated or rewritten in between would look empty, so a later snapshot is taken.
 */
static Snapshot
snapshot_for_scan(Oid graph, Snapshot snapshot)
{
	if (!private_scan_comes_late(graph_lock_tables(graph, true), snapshot))
		return RegisterSnapshot(snapshot);
	if (IsInParallelMode())
		private_raise_altered(graph);

	Snapshot later = RegisterSnapshot(GetLatestSnapshot());

	later->curcid = snapshot->curcid;
	return later;
}

static PrivateGraph *
build(const GraphDefinition *definition, OwnChanges own, Snapshot snapshot, Obstacle limit)
{
	/* It moves under a lasting context only when it is whole. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph private graph", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	PrivateGraph *made = palloc(sizeof(PrivateGraph));

	*made = (PrivateGraph){.context = context,
						   .references = 1,
						   .sound = true,
						   .from_this_transaction = true,
						   .graph = definition->graph,
						   .own = own,
						   .snapshot = snapshot_mark(snapshot, context),
						   .shared_version = version_equal_to(definition, snapshot)};
	private_check_size(made->graph, 0, limit);

	Snapshot scanned = snapshot_for_scan(made->graph, snapshot);

	made->fingerprint = graph_definition_get(made->graph)->fingerprint;
	made->keyed = private_graph_build(made->graph, scanned, limit);
	UnregisterSnapshot(scanned);
	MemoryContextSwitchTo(caller);
	MemoryContextSetParent(context, TopMemoryContext);
	dlist_push_head(&cache, &made->node);
	return made;
}

PrivateGraph *
private_acquire(Oid graph, Snapshot snapshot, Obstacle obstacle, bool limited)
{
	const GraphDefinition *definition = graph_definition_get(graph);
	OwnChanges own = own_changes_in(definition, snapshot, statement_is_outermost);
	Limit limit = {graph, limited ? obstacle : OBSTACLE_NONE};
	PrivateGraph *found = NULL;
	dlist_iter each;

	dlist_foreach (each, &cache)
		if (dlist_container(PrivateGraph, node, each.cur)->graph == graph)
			found = dlist_container(PrivateGraph, node, each.cur);

	if (found != NULL && still_holds(found, definition, own, snapshot))
		check_size(found->keyed, &limit);
	else
	{
		private_forget(graph);
		trim_cache();
		found = build(definition, own, snapshot, limit.obstacle);
		found->lasts = obstacle_lasts(obstacle);
	}
	dlist_move_head(&cache, &found->node);
	found->references++;
	return found;
}

void
private_search(PrivateGraph *private_graph, Search search, void *context, KeyReader *keys)
{
	Graph *graph = private_graph->keyed->graph;
	Patch *whole = &private_graph->whole;

	if (whole->memory == NULL)
		patch_init(whole, graph->memory, graph->directed, graph->id_limit);
	whole->id_limit = graph->id_limit;
	whole->base = patch_base_of(graph);
	key_reader_init_private(keys, private_graph->keyed->keys);
	search(whole, keys, context);
}

static const PrivateView *
add_view(PrivateGraph *private_graph, const ViewDefinition *definition, Snapshot snapshot)
{
	if (!private_graph->sound)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("another view of graph \"%s\" has failed in this statement",
					   relation_name(private_graph->graph)),
				errhint("Read the views in separate statements."));
	private_graph->sound = false;

	View *view = private_view_compute(private_graph->keyed, definition, snapshot, false);
	MemoryContext caller = MemoryContextSwitchTo(private_graph->context);
	PrivateView *added = palloc(sizeof(PrivateView));

	*added = (PrivateView){definition->declared.view, definition->fingerprint, view};
	pages_write_private(added->pages, view);
	private_graph->views = lappend(private_graph->views, added);
	private_graph->sound = true;
	MemoryContextSwitchTo(caller);
	return added;
}

void
private_read_view(PrivateGraph *private_graph, const ViewDefinition *view, Snapshot snapshot,
				  ViewResult *result)
{
	const PrivateView *found = NULL;
	KeyReader keys;
	ListCell *cell;

	foreach (cell, private_graph->views)
	{
		const PrivateView *computed = lfirst(cell);

		if (computed->oid == view->declared.view && computed->fingerprint == view->fingerprint)
			found = computed;
	}
	if (found == NULL)
		found = add_view(private_graph, view, snapshot);
	key_reader_init_private(&keys, private_graph->keyed->keys);
	result_init_private(result, found->view, found->pages, &keys);
}
