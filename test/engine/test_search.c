#include <math.h>

#include "engine/search/search.h"
#include "harness/grow.h"
#include "harness/harness.h"

static Patch
unpatched(const Graph *graph, Memory *memory)
{
	Patch patch;

	patch_init(&patch, memory, graph->directed, graph->id_limit);
	patch.base = patch_base_of(graph);
	return patch;
}

static bool
relax_all(const Adjacency *adjacency, uint32_t ids, bool by_hops, long double *distances)
{
	bool changed = false;

	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		Arcs arcs = adjacency_arcs(adjacency, vertex);

		for (uint32_t i = 0; distances[vertex] >= 0 && i < arcs.degree; i++)
		{
			long double through = distances[vertex] + (by_hops ? 1 : arcs.weights[i]);

			if (distances[arcs.ends[i]] < 0 || through < distances[arcs.ends[i]])
			{
				distances[arcs.ends[i]] = through;
				changed = true;
			}
		}
	}
	return changed;
}

/* Bellman and Ford's method. Negative where there is no path. */
static long double *
distances_from(const Graph *graph, Vertex start, SearchDirection direction, bool by_hops)
{
	long double *distances = zeroed(graph->id_limit, sizeof(long double));

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		distances[vertex] = vertex == start ? 0 : -1;
	for (bool changed = true; changed;)
	{
		changed = false;
		if (direction != SEARCH_IN)
			changed |= relax_all(&graph->out, graph->id_limit, by_hops, distances);
		if (direction != SEARCH_OUT)
			changed |= relax_all(&graph->in, graph->id_limit, by_hops, distances);
	}
	return distances;
}

static double
lightest_arc(const Graph *graph, Vertex from, Vertex to)
{
	Arcs arcs = adjacency_arcs(&graph->out, from);
	double weight = INFINITY;

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == to)
			weight = fmin(weight, arcs.weights[i]);
	EXPECT(weight < INFINITY);
	return weight;
}

static void
expect_path(World *world, Vertex source, Vertex target, long double expected)
{
	Memory *memory = memory_create_child(world->memory);
	Patch graph = unpatched(world->graph, world->memory);
	VisitVector path = search_shortest_path(&graph, memory, source, target);
	bool *seen = memory_zeroed(memory, graph.id_limit);
	double sum = 0;

	EXPECT((path.count == 0) == (expected < 0 || !graph_has_vertex(world->graph, source)));
	for (size_t i = 0; i < path.count; i++)
	{
		Vertex vertex = path.items[i].vertex;

		sum += i > 0 ? lightest_arc(world->graph, path.items[i - 1].vertex, vertex) : 0;
		EXPECT(path.items[i].distance == sum && !seen[vertex]);
		seen[vertex] = true;
	}
	if (path.count > 0)
	{
		EXPECT(path.items[0].vertex == source && path.items[path.count - 1].vertex == target);
		EXPECT(sum <= (double) expected * (1 + 1e-12));
	}
	memory_destroy(memory);
}

static void
expect_neighbors(World *world, Vertex start, uint32_t hops, SearchDirection direction)
{
	Memory *memory = memory_create_child(world->memory);
	Patch graph = unpatched(world->graph, world->memory);
	VisitVector visits = search_neighbors(&graph, memory, start, hops, direction);
	long double *depths = distances_from(world->graph, start, direction, true);

	for (size_t i = 0; i < visits.count; i++)
	{
		Visit visit = visits.items[i];

		EXPECT(visit.distance == depths[visit.vertex] && visit.distance <= hops);
		EXPECT(visit.distance >= (i > 0 ? visits.items[i - 1].distance : 1));
		depths[visit.vertex] = -1;
	}
	for (Vertex vertex = 0; vertex < graph.id_limit; vertex++)
		EXPECT(depths[vertex] <= 0 || depths[vertex] > hops);
	free(depths);
	memory_destroy(memory);
}

static void
test_smallest_graphs(void)
{
	World *world = world_create(true, 1);

	world_load(world);

	Patch graph = unpatched(world->graph, world->memory);

	EXPECT(search_shortest_path(&graph, world->memory, 0, 0).count == 0);
	EXPECT(search_neighbors(&graph, world->memory, 0, 1, SEARCH_BOTH).count == 0);
	table_insert(world->table, 1, 1, 0);
	world_commit(world);
	expect_path(world, 0, 0, 0);
	expect_neighbors(world, 0, UINT32_MAX, SEARCH_OUT);
	world_destroy(world);
}

static void
test_random_graph(Plan plan)
{
	World *world = world_create(plan.directed, 1);
	History history = history_begin(world->table, plan);
	Random *random = &history.random;

	expect_context("shape %d, weights %d, %u vertices", plan.shape, plan.weights, plan.vertices);
	world_load(world);
	history_change(&history, 10);
	world_commit(world);
	for (SearchDirection direction = SEARCH_OUT; direction <= SEARCH_BOTH; direction++)
	{
		uint32_t ids = world->graph->id_limit;
		Vertex source = random_below(random, ids);
		long double *distances = distances_from(world->graph, source, SEARCH_OUT, false);

		for (int i = 0; i < 12; i++)
		{
			Vertex target = (source + random_below(random, i % 2 ? ids : 20)) % ids;

			expect_path(world, source, target, distances[target]);
		}
		expect_neighbors(world, source, random_below(random, 12), direction);
		free(distances);
	}
	world_destroy(world);
}

static void
test_overflow(void)
{
	World *world = world_create(true, 1);

	for (int64_t key = 0; key < 10; key++)
		table_insert(world->table, key, key + 1, 1e308);
	world_load(world);
	expect_path(world, 0, 10, INFINITY);
	expect_path(world, 10, 0, -1);
	world_destroy(world);
}

static void
search_far(void *context)
{
	World *world = context;
	Patch graph = unpatched(world->graph, world->memory);

	(void) search_shortest_path(&graph, world->memory, 0, graph.id_limit - 1);
}

static void
list_all(void *context)
{
	World *world = context;
	Patch graph = unpatched(world->graph, world->memory);

	(void) search_neighbors(&graph, world->memory, 0, UINT32_MAX, SEARCH_BOTH);
}

static void
test_cost_and_cancelling(void)
{
	World *world = world_create(true, 1);

	for (int64_t key = 0; key < 200000; key++)
		table_insert(world->table, key, key + 1, 1);
	world_load(world);

	Patch graph = unpatched(world->graph, world->memory);

	world->host.peak_bytes = world->host.bytes;
	EXPECT(search_shortest_path(&graph, world->memory, 1000, 1100).count == 101);
	EXPECT(search_neighbors(&graph, world->memory, 1000, 50, SEARCH_BOTH).count == 100);
	EXPECT(world->host.peak_bytes - world->host.bytes < 32768);

	world->host.cancelled_poll = world->host.polls + 10;
	EXPECT(test_host_try(&world->host, search_far, world) == OUTCOME_CANCELLED);
	world->host.cancelled_poll = world->host.polls + 10;
	EXPECT(test_host_try(&world->host, list_all, world) == OUTCOME_CANCELLED);
	world_destroy(world);
}

int
main(void)
{
	static const uint32_t sizes[] = {8, 60, 400, 9000};
	uint64_t salt = 0;

	test_smallest_graphs();
	for (size_t size = 0; size < COUNT_OF(sizes); size++)
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (Weights weights = 0; weights < WEIGHTS_COUNT; weights++, salt++)
				test_random_graph((Plan){.shape = shape,
										 .weights = weights,
										 .directed = salt % 2,
										 .salt = salt,
										 .vertices = sizes[size],
										 .rows = sizes[size] * (2 + salt % 3)});
	test_overflow();
	test_cost_and_cancelling();
	return 0;
}
