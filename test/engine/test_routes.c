/*
 * Edge ids in the adjacency and through a patch, and the routes that show them. The model is a
 * plain array of rows, in the graph's own vertex ids.
 */
#include <math.h>
#include <string.h>

#include "engine/patch/edge_ids.h"
#include "engine/search/route.h"
#include "harness/grow.h"
#include "harness/harness.h"

typedef struct Row
{
	EdgeRow edges;
	EdgeId id;
} Row;

/* A table, whose changes go to a graph or a patch, or are hidden in the patch as well. */
typedef struct Model
{
	VECTOR(Row) rows;
	uint32_t vertices;
	bool has_hub;
	Random random;
	Graph *graph;
	Patch *patch;
} Model;

static EdgeId
random_id(Random *random)
{
	static const int64_t edge_cases[] = {INT64_MIN, INT64_MAX, 0, -1, 1};
	uint32_t kind = random_below(random, 4);

	if (kind == 0)
		return NO_EDGE_ID;
	return (EdgeId){kind == 1 ? edge_cases[random_below(random, COUNT_OF(edge_cases))]
							  : (int64_t) random_next(random),
					true};
}

/* Few weights, so that many edges differ in nothing but their ids. Some are NO_EDGE. */
static Row
random_row(Model *model)
{
	Random *random = &model->random;
	Row row;

	row.edges.source =
		model->has_hub && random_chance(random, 0.7) ? 0 : random_below(random, model->vertices);
	row.edges.target = random_below(random, model->vertices);
	row.edges.weight = (double) random_below(random, 4) - 1;
	row.edges.reverse_weight = random_chance(random, 0.3) ? random_below(random, 3) : NO_EDGE;
	row.id = random_id(random);
	return row;
}

static void
tell(Model *model, Row row, int sign)
{
	if (model->graph != NULL)
		graph_stage_row_with_id(model->graph, &row.edges, row.id, sign);
	if (model->patch == NULL)
		return;
	(model->graph != NULL ? patch_hide : patch_change)(model->patch, &row.edges, sign);
	patch_count_id(model->patch, &row.edges, row.id, model->graph != NULL ? -sign : sign);
}

/* Inserts, deletes, replaces or renumbers a row. With `only_ids`, it renumbers one. */
static void
change(Model *model, bool only_ids)
{
	Row fresh = random_row(model);
	uint32_t kind = only_ids ? 3 : random_below(&model->random, 4);

	if (kind != 0 && model->rows.count > 0)
	{
		Row *old = &model->rows.items[random_below(&model->random, model->rows.count)];

		if (kind == 3)
			fresh.edges = old->edges;
		tell(model, *old, -1);
		*old = model->rows.items[--model->rows.count];
	}
	else if (only_ids)
		return;
	if (kind != 1)
	{
		APPEND(model->rows, fresh);
		tell(model, fresh, 1);
	}
}

static void
load(Model *model, uint32_t rows, bool directed, Memory *memory)
{
	model->graph = graph_create(memory, directed);
	graph_keep_edge_ids(model->graph);
	graph_reserve(model->graph, model->vertices);
	while (model->rows.count < rows)
	{
		Row row = random_row(model);

		APPEND(model->rows, row);
		graph_load_row_with_id(model->graph, &row.edges, row.id);
	}
	graph_load_finish(model->graph);
}

static uint64_t
hash_of_arc(Vertex from, Vertex to, double weight, EdgeId id)
{
	uint64_t ends = (uint64_t) from << 32 | to;

	return hash_mix(hash_mix(hash_mix(ends + 1) + (uint64_t) weight * 2 + id.is_set) +
					(uint64_t) id.value);
}

static uint64_t
hash_of_edge(const Graph *graph, Vertex from, Vertex to, double weight, EdgeId id)
{
	if (weight == NO_EDGE)
		return 0;
	return hash_of_arc(from, to, weight, id) +
		   (graph->directed || from == to ? 0 : hash_of_arc(to, from, weight, id));
}

static void
expect_same_arcs(const Model *model)
{
	const Graph *graph = model->graph;
	uint64_t balance = 0;

	for (const Row *row = model->rows.items; row < model->rows.items + model->rows.count; row++)
	{
		EdgeRow edges = row->edges;

		balance += hash_of_edge(graph, edges.source, edges.target, edges.weight, row->id) +
				   hash_of_edge(graph, edges.target, edges.source, edges.reverse_weight, row->id);
	}
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			balance -= hash_of_arc(vertex, arcs.ends[i], arcs.weights[i],
								   adjacency_ids(&graph->out, vertex)[i]);
	}
	EXPECT(balance == 0);
}

static void
test_adjacency(Model model, uint32_t rows, uint32_t changes, bool directed, int threads)
{
	World *world = world_create(directed, threads);

	expect_context("vertices=%u rows=%u directed=%d", model.vertices, rows, directed);
	load(&model, rows, directed, world->memory);
	expect_same_arcs(&model);
	for (int batch = 0; batch < 12; batch++)
	{
		bool only_ids = batch % 3 == 2;

		for (uint32_t i = random_below(&model.random, changes) + 1; i > 0; i--)
			change(&model, only_ids);
		EXPECT(graph_apply(model.graph));
		EXPECT(!only_ids || batch_size(&model.graph->batch) == 0);
		expect_same_arcs(&model);
	}

	/* The edge is there, but under another id. */
	Row row = {{0, 1, 7, NO_EDGE}, {0, true}};

	tell(&model, row, 1);
	EXPECT(graph_apply(model.graph));
	row.id = NO_EDGE_ID;
	tell(&model, row, -1);
	EXPECT(!graph_apply(model.graph));
	free(model.rows.items);
	world_destroy(world);
}

static void
consider(RouteStep *best, double weight, EdgeId id)
{
	bool has_lesser_id = id.is_set && (!best->edge.is_set || id.value < best->edge.value);

	if (weight != NO_EDGE && (weight < best->weight || (weight == best->weight && has_lesser_id)))
		*best = (RouteStep){.edge = id, .weight = weight};
}

/* Its weight is INFINITY if there is none. */
static RouteStep
best_edge(const Model *model, bool directed, Vertex from, Vertex to)
{
	RouteStep best = {.weight = INFINITY};

	for (const Row *row = model->rows.items; row < model->rows.items + model->rows.count; row++)
	{
		bool along = row->edges.source == from && row->edges.target == to;
		bool against = row->edges.source == to && row->edges.target == from;

		if (along || (against && !directed))
			consider(&best, row->edges.weight, row->id);
		if (against || (along && !directed))
			consider(&best, row->edges.reverse_weight, row->id);
	}
	return best;
}

static void
expect_route(const Model *model, Memory *memory, VisitVector path)
{
	Route route = route_along(model->patch, memory, path);
	double distance = 0;

	for (size_t i = 0; i < path.count; i++)
	{
		RouteStep right = {.weight = NO_EDGE};

		if (i + 1 < path.count)
			right = best_edge(model, model->patch->directed, path.items[i].vertex,
							  path.items[i + 1].vertex);
		if (right.weight == INFINITY)
		{
			EXPECT(route.count == 0);
			return;
		}
		EXPECT(route.count == 0 ||
			   (route.items[i].vertex == path.items[i].vertex &&
				route.items[i].weight == right.weight && route.items[i].distance == distance &&
				edge_ids_equal(route.items[i].edge, right.edge)));
		distance += right.weight;
	}
	EXPECT(route.count == path.count);
}

typedef struct Rig
{
	Patch patch; /* first, for move_base() */
	Model worker;
} Rig;

static void
move_base(Patch *patch)
{
	Model *worker = &((Rig *) patch)->worker;

	change(worker, false);
	EXPECT(graph_apply(worker->graph));
	patch->base = patch_base_of(worker->graph);

	/* The next pause comes within a few steps. */
	patch->steps |= PAUSE_INTERVAL - 1 - random_below(&worker->random, 32);
}

/* A shortest path, a long walk, and two vertices that need not be neighbors. */
static void
expect_routes(Model *reader, Memory *memory)
{
	Vertex from = random_below(&reader->random, reader->vertices);
	Vertex to = random_below(&reader->random, reader->vertices);
	VisitVector walk = {0};

	expect_route(reader, memory, search_shortest_path(reader->patch, memory, from, to));
	expect_route(reader, memory, (VisitVector){(Visit[]){{from, 0}, {to, 0}}, 2, 2});
	while (walk.count < 40 && patch_has_vertex(reader->patch, from))
	{
		Arcs arcs = patch_arcs(reader->patch, FLOW_OUT, from);

		VECTOR_PUSH(memory, walk, (Visit){from, 0});
		if (arcs.degree == 0)
			break;
		from = arcs.ends[random_below(&reader->random, arcs.degree)];
	}
	expect_route(reader, memory, walk);
}

/* The reader's table and the worker's start alike, and the worker's changes at every pause. */
static void
test_patched_routes(uint32_t vertices, uint32_t rows, bool directed, uint64_t salt)
{
	World *world = world_create(directed, 1);
	Rig rig = {.worker = {.vertices = vertices, .random = random_create(salt)}};
	Model reader = {.vertices = vertices, .random = random_create(~salt), .patch = &rig.patch};

	expect_context("vertices=%u directed=%d salt=%llu", vertices, directed,
				   (unsigned long long) salt);
	load(&rig.worker, rows, directed, world->memory);
	for (uint32_t i = 0; i < rows; i++)
		APPEND(reader.rows, rig.worker.rows.items[i]);
	patch_init(&rig.patch, world->memory, directed, vertices + 3);
	rig.patch.base = patch_base_of(rig.worker.graph);
	expect_routes(&reader, world->memory);

	/* Both give out the same new vertex ids. */
	rig.worker.vertices = reader.vertices = vertices + 3;
	rig.worker.patch = &rig.patch;
	rig.patch.pause = move_base;
	move_base(&rig.patch);
	for (int round = 0; round < 30; round++)
	{
		change(&reader, false);
		change(&reader, true);
		expect_routes(&reader, world->memory);
		EXPECT(!rig.patch.mismatched);
	}
	free(rig.worker.rows.items);
	free(reader.rows.items);
	world_destroy(world);
}

static void
test_graph_without_ids(void)
{
	World *world = world_create(true, 1);
	Graph *graph = graph_create(world->memory, true);
	Patch patch;

	graph_load_row_with_id(graph, &(EdgeRow){0, 1, 5, NO_EDGE}, (EdgeId){8, true});
	graph_load_row(graph, &(EdgeRow){0, 1, 6, 1});
	graph_load_finish(graph);
	patch_init(&patch, world->memory, true, 2);
	patch.base = patch_base_of(graph);

	Route route =
		route_along(&patch, world->memory, search_shortest_path(&patch, world->memory, 0, 1));

	EXPECT(!graph_keeps_edge_ids(graph) && route.count == 2);
	EXPECT(!route.items[0].edge.is_set && route.items[0].weight == 5);
	EXPECT(route_along(&patch, world->memory, (VisitVector){&(Visit){NO_VERTEX, 0}, 1, 1}).count ==
		   0);
	world_destroy(world);
}

int
main(void)
{
	uint64_t salt = 0;

	for (int directed = 0; directed < 2; directed++)
	{
		for (uint32_t size = 0; size < 200; size += 9)
		{
			test_adjacency((Model){.vertices = 2 + size / 8, .random = random_create(salt++)}, size,
						   40, directed, 1);
			test_patched_routes(2 + size / 4, size, directed, salt++);
		}

		/* A hub's index, with equal arcs and without; then batches that threads share. */
		for (uint32_t vertices = 3; vertices < 10000; vertices *= 30)
			test_adjacency(
				(Model){.vertices = vertices, .has_hub = true, .random = random_create(salt++)},
				3000 + vertices, 900, directed, 1);
		test_adjacency((Model){.vertices = 20000, .has_hub = true, .random = random_create(salt++)},
					   80000, 20000, directed, 3);
	}
	test_graph_without_ids();
	return 0;
}
