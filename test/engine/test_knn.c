#include <math.h>

#include "engine/view/builtin.h"
#include "harness/suite.h"

#define SMALL 24

static void
test_options(void)
{
	static const char *const options[] = {"k=1 direction=in strategy=flat", "k=2 strategy=flat",
										  "k=10 direction=in strategy=flat", "k=40 strategy=flat"};

	for (size_t i = 0; i < COUNT_OF(options); i++)
		for (Weights weights = 0; weights < WEIGHTS_COUNT; weights++)
			history_run(&knn_algorithm, options[i],
						(Plan){(i + weights) % SHAPE_COUNT, weights, .vertices = 50, .rows = 300,
							   .directed = weights % 2 == 0, .batches = 30, .changes = 10});
}

/* With k above the number of vertices, the rows are the table of all distances. */
static void
expect_all_distances(const Subject *subject)
{
	const Graph *graph = subject->world->graph;
	const Snapshot *rows = &subject->published.rows;
	double apart[2 * SMALL][2 * SMALL];
	uint32_t count = graph->id_limit;
	uint64_t reachable = 0;

	EXPECT(count <= 2 * SMALL);
	for (Vertex a = 0; a < count; a++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, a);

		for (Vertex b = 0; b < count; b++)
			apart[a][b] = INFINITY;
		for (uint32_t i = 0; i < arcs.degree; i++)
			apart[a][arcs.ends[i]] = fmin(apart[a][arcs.ends[i]], arcs.weights[i]);
	}
	for (Vertex middle = 0; middle < count; middle++)
		for (Vertex a = 0; a < count; a++)
			for (Vertex b = 0; b < count; b++)
				apart[a][b] = fmin(apart[a][b], apart[a][middle] + apart[middle][b]);
	for (Vertex a = 0; a < count; a++)
		for (Vertex b = 0; b < count; b++)
			reachable += a != b && isfinite(apart[a][b]);
	EXPECT(subject->view->output.summary.rows == reachable);
	for (uint32_t slot = 0; slot < rows->slots; slot++)
	{
		const Cell *cells = rows->cells + (size_t) slot * rows->width;

		EXPECT(!rows->held[slot] || cells[3].real == apart[cells[0].vertex][cells[2].vertex]);
	}
}

static void
test_against_floyd_warshall(void)
{
	World *world = world_create(true, 1);
	History history = history_begin(world->table, (Plan){.vertices = SMALL, .rows = 50});

	world_load(world);

	Subject *subject = world_add_view(world, &knn_algorithm, "k=50 strategy=flat");

	for (int batch = 0; batch < 40; batch++)
	{
		history_change(&history, 3);
		world_commit(world);
		expect_all_distances(subject);
	}
	world_destroy(world);
}

static void
test_hub(void)
{
	const uint32_t leaves = 10000;
	World *world = star_world(leaves, 2);
	Subject *subject = world_add_view(world, &knn_algorithm, "k=3 strategy=flat");
	const Run *run = &subject->view->run;

	EXPECT(run->activations < 20 * leaves);
	table_delete_edge(world->table, 0, leaves / 2);
	table_insert(world->table, 0, leaves + 1, 1);
	world_commit(world);
	EXPECT(run->activations < 100 && run->changed_rows == 6);

	while (world->table->count > 2)
		table_delete(world->table, world->table->count - 1);
	world_commit(world);
	EXPECT(run->activations < 20 * leaves);
	world_destroy(world);
}

static void
test_checker_follows_via(void)
{
	World *world = world_create(true, 1);

	table_insert(world->table, 1, 2, 1);
	table_insert(world->table, 1, 3, 1);
	table_insert(world->table, 2, 4, 1);
	table_insert(world->table, 3, 4, 1);
	table_insert(world->table, 1, 4, 3);
	world_load(world);

	Subject *subject = world_add_view(world, &knn_algorithm, "k=3");
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *third = (Cell *) rows.cells + 2 * rows.width;

	EXPECT(third[2].vertex == table_vertex(world->table, 4));
	for (int64_t via = 1; via <= 4; via++)
	{
		third[4].vertex = table_vertex(world->table, via);
		EXPECT(subject_faults(subject, rows) == (via == 1 || via == 4));
	}
	third[3].real = 3;
	EXPECT(subject_faults(subject, rows) == 1);
	world_destroy(world);
}

static void
add_widest_view(void *world)
{
	world_add_view(world, &knn_algorithm, "k=1000");
}

static void
test_too_many_slots(void)
{
	World *world = star_world(1, 1);

	graph_reserve(world->graph, UINT32_MAX / 1000);
	EXPECT(test_host_try(&world->host, add_widest_view, world) == OUTCOME_FAILED);
	EXPECT(world->host.failure == FAILURE_TOO_LARGE);
	world_destroy(world);
}

int
main(void)
{
	suite_run(&knn_algorithm, "k=4");
	test_options();
	test_against_floyd_warshall();
	test_hub();
	test_checker_follows_via();
	test_too_many_slots();
	return 0;
}
