/*
 * A build reads the graph while that changes, so it gets some mixture of its states. But the pairs
 * of vertices whose edges have changed are listed meanwhile, and a repair looks only at what the
 * graph has for a pair now. Repairing them all therefore makes the result exact.
 */
#include "engine/routing/routing.h"

#include <math.h>

#include "engine/routing/metric.h"
#include "engine/routing/order.h"
#include "engine/routing/shape.h"

/*
 * Each part of a planar graph has a separator of about the root of its vertices, and a road graph
 * has far smaller ones. Social and web graphs have a core without. A dense spot does no harm while
 * it is small beside the root of the whole graph.
 */
#define WIDEST_PER_ROOT 2.0
#define HARMLESS_PER_ROOT 0.125

/* A full grid has some ten arcs for each of its vertices and edges. */
#define ARCS_PER_ELEMENT 12
#define FORCED_LENIENCE 4

/* Added to every limit, so that a small graph is neither refused nor built again and again. */
#define SMALL_WIDTH 32
#define SMALL_ARCS 1024

/* By how much arcs or searches may grow before a new order is due, and before this one is dropped.
 */
#define WORN 1.5
#define RUINED 6.0

/*
 * Fitting in a new region or a long new chain takes quadratic time, and a new build is then
 * quicker. So the work is limited to this share of the build's. A batch gets less, since reads wait
 * for it.
 */
#define WORK_OF_BATCH 0.5
#define WORK_OF_CATCH_UP 4.0
#define SMALL_WORK 2000000

/* A batch that changes edges for more than one in so many nodes has all rows computed anew. */
#define LARGE_BATCH 64

/* The first new try comes when one in so many edges has changed, and each later one after twice
 * that. */
#define FIRST_PATIENCE 256

/* A build catches up so often at most while batches go on, and no more once it is this near. */
#define MOST_CATCH_UPS 8
#define FEW_MISSED 32

typedef struct Index
{
	HierarchyShape shape; /* its memory holds this struct */
	ShapeSize built;
	Metric metric;
} Index;

typedef struct Router
{
	Memory *memory;
	Patch patch; /* shows the graph as it is */
	IndexDemand demand;
	Index *index;
	uint64_t builds;

	Memory *build; /* while one is under way */
	IndexDemand built_for;
	IndexState outcome;
	Index *fresh;
	EdgeVector missed;

	IndexState refusal; /* INDEX_NONE, or why the last build came to nothing */
	uint64_t patience;
	uint64_t changes_to_wait;
} Router;

static void
drop_index(Router *router)
{
	if (router->index != NULL)
		memory_destroy(router->index->shape.memory);
	router->index = NULL;
}

static void
end_build(Router *router)
{
	memory_destroy(router->build);
	router->build = NULL;
	router->fresh = NULL;
	router->missed = (EdgeVector){0};
}

static void
refuse(Graph *graph, IndexState why)
{
	Router *router = graph->router;

	router->refusal = why;
	router->patience =
		router->patience > 0 ? 2 * router->patience : graph->edges / FIRST_PATIENCE + SMALL_WIDTH;
	router->changes_to_wait = router->patience;
}

static void
count_changes(Router *router, uint64_t changes)
{
	router->changes_to_wait -=
		changes < router->changes_to_wait ? changes : router->changes_to_wait;
}

static void
forget_refusal(Router *router)
{
	router->refusal = INDEX_NONE;
	router->patience = router->changes_to_wait = 0;
}

void
routing_demand(Graph *graph, IndexDemand demand)
{
	if (graph->router == NULL && demand == INDEX_UNWANTED)
		return;
	if (graph->router == NULL)
	{
		Router *router = memory_zeroed(graph->memory, sizeof(Router));

		router->memory = graph->memory;
		router->patch.directed = graph->directed;
		graph->router = router;
	}
	if (demand > graph->router->demand)
		forget_refusal(graph->router);
	graph->router->demand = demand;
	if (demand != INDEX_UNWANTED)
		return;
	end_build(graph->router);
	drop_index(graph->router);
}

static uint64_t
mean_search_arcs(ShapeSize size)
{
	return size.search_arcs / (size.vertices + 1);
}

static void
note_search_arcs(HierarchyShape *shape)
{
	shape->hierarchy.mean_search_arcs = mean_search_arcs(shape->size);
}

static bool
has_grown(const Index *index, double factor)
{
	ShapeSize now = index->shape.size;
	ShapeSize built = index->built;
	const Hierarchy *hierarchy = &index->shape.hierarchy;
	double share = factor / RUINED; /* of the hard limits */

	return (double) now.arcs > factor * (double) (built.arcs + SMALL_ARCS) ||
		   (double) mean_search_arcs(now) >
			   factor * (double) (mean_search_arcs(built) + SMALL_ARCS) ||
		   hierarchy->node_count - hierarchy->built_count > share * (MOST_LATE_NODES - 4) ||
		   hierarchy->version > share * (UINT32_MAX - 4) || hierarchy->most_heads + 4 > MOST_HEADS;
}

static bool
has_edge_between(const Graph *graph, Vertex a, Vertex b)
{
	bool from_a = total_degree(graph, a) <= total_degree(graph, b);

	for (int side = 0; side <= graph->directed; side++)
	{
		Arcs arcs = adjacency_arcs(side == FLOW_OUT ? &graph->out : &graph->in, from_a ? a : b);

		if (position_of(arcs.ends, arcs.degree, from_a ? b : a) < arcs.degree)
			return true;
	}
	return false;
}

/* Gives each edge an arc, unless it has gone again. False if the index cannot take them. */
static bool
extend(Index *index, const Graph *graph, const EdgeVector *edges, bool may_have_gone,
	   VertexVector *originals)
{
	NodeId first_new = index->shape.hierarchy.node_count;
	double share = may_have_gone ? WORK_OF_CATCH_UP : WORK_OF_BATCH;
	uint64_t most_work =
		index->shape.size.work + (uint64_t) (share * (double) index->built.work) + SMALL_WORK;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];
		uint64_t arcs = index->shape.size.arcs;

		host_poll_at(graph->host, i);
		if (edge.weight > MOST_WEIGHT)
			return false;
		if (edge.from == edge.to || (may_have_gone && !has_edge_between(graph, edge.from, edge.to)))
			continue;

		NodeId original = shape_join(&index->shape, graph, edge.from, edge.to, first_new);

		if (original != NO_NODE)
			VECTOR_PUSH(index->shape.memory, *originals, original);
		if (index->shape.size.arcs == arcs)
			continue;
		if (has_grown(index, RUINED) || index->shape.size.work > most_work)
			return false;
		host_poll(graph->host);
	}
	return true;
}

static void
invalidate(Index *index, const EdgeVector *edges, Host *host)
{
	const Hierarchy *hierarchy = &index->shape.hierarchy;

	for (size_t i = 0; i < edges->count; i++)
	{
		NodeId ends[2] = {hierarchy_node_of(hierarchy, edges->items[i].from),
						  hierarchy_node_of(hierarchy, edges->items[i].to)};

		for (int j = 0; j < 2 && ends[0] != NO_NODE && ends[1] != NO_NODE; j++)
			if (hierarchy_row_holds(hierarchy, ends[j], ends[!j]))
				metric_invalidate(&index->metric, ends[j]);
		host_poll_at(host, i);
	}
}

/* Makes the index show what the graph has between the ends of those edges. False if it is ruined.
 */
static bool
follow(Index *index, const Graph *graph, const EdgeVector *came, const EdgeVector *went)
{
	VertexVector originals = {0};

	if (has_grown(index, RUINED) || !extend(index, graph, came, went == NULL, &originals))
		return false;

	note_search_arcs(&index->shape);

	size_t changes = went != NULL && went->count > came->count ? went->count : came->count;

	if (changes > index->shape.hierarchy.node_count / LARGE_BATCH + SMALL_WIDTH)
		metric_customize(&index->metric);
	else
	{
		for (size_t i = 0; i < originals.count; i++)
			metric_invalidate(&index->metric, originals.items[i]);
		invalidate(index, came, graph->host);
		if (went != NULL)
			invalidate(index, went, graph->host);
		for (uint64_t total = 0, work; (work = metric_repair_step(&index->metric)) > 0;)
			if ((total += work) >= POLL_INTERVAL)
			{
				host_poll(graph->host);
				total = 0;
			}
	}
	VECTOR_FREE(index->shape.memory, originals);
	return true;
}

static void
note_missed(Router *router, const EdgeVector *edges)
{
	for (size_t i = 0; i < edges->count; i++)
		VECTOR_PUSH(router->build, router->missed, edges->items[i]);
}

void
routing_update(Graph *graph)
{
	Router *router = graph->router;
	const Batch *batch = &graph->batch;

	if (router == NULL)
		return;
	router->patch.base = patch_base_of(graph);
	count_changes(router, batch->inserted.count + batch->deleted.count);
	if (router->build != NULL)
	{
		note_missed(router, &batch->inserted);
		note_missed(router, &batch->deleted);
	}
	if (router->index != NULL)
	{
		router->index->shape.hierarchy.version++;
		for (size_t i = 0; i < batch->added.count; i++)
			shape_forget(&router->index->shape, batch->added.items[i]);
		if (!follow(router->index, graph, &batch->inserted, &batch->deleted))
			drop_index(router);
	}
}

static bool
is_worn(const Graph *graph)
{
	const Index *index = graph->router->index;

	return has_grown(index, WORN) ||
		   index->shape.size.vertices > 2 * (uint64_t) graph->vertices + SMALL_ARCS;
}

bool
routing_is_due(const Graph *graph)
{
	const Router *router = graph->router;

	return router != NULL && router->demand != INDEX_UNWANTED && router->build == NULL &&
		   router->changes_to_wait == 0 && (router->index == NULL || is_worn(graph));
}

/* The graph's greatest weight may be that of an edge that has gone. */
static bool
has_too_heavy_edge(const Graph *graph)
{
	for (Vertex vertex = 0; graph->greatest_weight > MOST_WEIGHT && vertex < graph->id_limit;
		 vertex++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.weights[i] > MOST_WEIGHT)
				return true;
		host_poll_at(graph->host, vertex);
	}
	return false;
}

/* Returns INDEX_READY and sets router->fresh, or says why not. */
static IndexState
build_fresh(Graph *graph)
{
	Router *router = graph->router;
	uint32_t lenience = router->built_for == INDEX_FORCED ? FORCED_LENIENCE : 1;

	if (has_too_heavy_edge(graph))
		return INDEX_TOO_HEAVY;
	if (graph->edges >= INT32_MAX / 2)
		return INDEX_TOO_MANY_ARCS;

	Memory *scratch = memory_create_child(router->build);
	Mesh mesh = mesh_copy(graph, scratch);
	WidthLimit widest = {lenience * (SMALL_WIDTH + HARMLESS_PER_ROOT * sqrt(mesh.count)),
						 lenience * WIDEST_PER_ROOT};
	uint64_t most_arcs =
		SMALL_ARCS + ARCS_PER_ELEMENT * ((uint64_t) mesh.count + mesh.starts[mesh.count] / 2);
	const uint32_t *order = order_mesh(&mesh, widest, scratch);

	if (order == NULL)
		return INDEX_NO_SEPARATORS;

	Memory *memory = memory_create_child(router->build);
	Index *index = memory_zeroed(memory, sizeof(Index));

	index->shape.memory = memory;
	index->shape.hierarchy.directed = graph->directed;
	if (!shape_contract(&index->shape, &mesh, order, lenience * most_arcs, scratch))
		return INDEX_TOO_MANY_ARCS;
	memory_destroy(scratch);
	note_search_arcs(&index->shape);
	index->built = index->shape.size;
	index->shape.hierarchy.epoch = (router->builds + 1) << 40;
	metric_init(&index->metric, memory, &index->shape.hierarchy, &router->patch, false);
	metric_customize(&index->metric);
	router->fresh = index;
	return INDEX_READY;
}

static IndexState
catch_up(Graph *graph)
{
	Router *router = graph->router;
	EdgeVector missed = router->missed;

	router->missed = (EdgeVector){0};

	bool followed = follow(router->fresh, graph, &missed, NULL);

	memory_free(router->build, missed.items);
	return followed ? INDEX_READY : INDEX_OUTRUN;
}

void
routing_build(Graph *graph)
{
	Router *router = graph->router;

	router->patch.base = patch_base_of(graph);
	router->build = memory_create_child(router->memory);
	router->built_for = router->demand;
	router->outcome = build_fresh(graph);
	for (int i = 0;
		 i < MOST_CATCH_UPS && router->outcome == INDEX_READY && router->missed.count > FEW_MISSED;
		 i++)
		router->outcome = catch_up(graph);
}

/* A worn index is better than none, even of a graph that would not get a new one. */
void
routing_install(Graph *graph)
{
	Router *router = graph->router;
	IndexState outcome = router->outcome;

	if (outcome == INDEX_READY)
		outcome = catch_up(graph);
	if (outcome == INDEX_READY)
	{
		drop_index(router);
		router->index = router->fresh;
		router->builds++;
		memory_move(router->index->shape.memory, router->memory);

		/* Memory may still be short, so that the next batch drops this index too. */
		if (router->refusal != INDEX_NO_MEMORY)
			router->patience = 0;
		router->refusal = INDEX_NONE;
	}
	else if (outcome == INDEX_OUTRUN)
		router->refusal = outcome; /* the writer may have finished, so there is no waiting */
	else if (router->built_for >= router->demand)
	{
		refuse(graph, outcome);
		count_changes(router, router->missed.count);
	}
	end_build(graph->router);
}

void
routing_give_up(Graph *graph, bool keeps_index)
{
	Router *router = graph->router;

	if (!keeps_index)
		drop_index(router);
	end_build(graph->router);
	refuse(graph, INDEX_NO_MEMORY);
}

void
routing_retry(Graph *graph)
{
	if (graph->router != NULL && graph->router->refusal == INDEX_NO_MEMORY)
		forget_refusal(graph->router);
}

const Hierarchy *
routing_hierarchy(const Graph *graph)
{
	const Router *router = graph->router;

	return router != NULL && router->index != NULL ? &router->index->shape.hierarchy : NULL;
}

Hierarchy
routing_hierarchy_copy(const Graph *graph)
{
	return routing_hierarchy(graph) != NULL ? *routing_hierarchy(graph) : (Hierarchy){0};
}

IndexFigures
routing_figures(const Graph *graph)
{
	const Router *router = graph->router;

	if (router == NULL || router->demand == INDEX_UNWANTED)
		return (IndexFigures){.state = INDEX_NONE};
	if (router->index == NULL)
		return (IndexFigures){.demand = router->demand,
							  .state =
								  router->refusal != INDEX_NONE ? router->refusal : INDEX_BUILDING,
							  .builds = router->builds,
							  .bytes = router->build != NULL ? memory_bytes(router->build) : 0};

	const HierarchyShape *shape = &router->index->shape;

	return (IndexFigures){.demand = router->demand,
						  .state = router->build != NULL || routing_is_due(graph) ? INDEX_REBUILDING
																				  : INDEX_READY,
						  .builds = router->builds,
						  .arcs = shape->size.arcs,
						  .bytes = memory_bytes(shape->memory),
						  .search_arcs = shape->hierarchy.mean_search_arcs};
}

const char *
routing_describe(IndexState state)
{
	static const char *const phrases[] = {
		[INDEX_BUILDING] = "building",
		[INDEX_READY] = "ready",
		[INDEX_REBUILDING] = "rebuilding",
		[INDEX_NO_SEPARATORS] = "given up: the graph has no small separators",
		[INDEX_TOO_MANY_ARCS] = "given up: it would need too many shortcuts",
		[INDEX_TOO_HEAVY] = "given up: some edge weighs more than 1e280",
		[INDEX_OUTRUN] = "given up: the graph changed too much while it was built",
		[INDEX_NO_MEMORY] = "given up: there is not enough memory",
	};

	return phrases[state];
}
