/*
 * sssp, bfs and sswp on the real graph, and their checker.
 */
#include <math.h>

#include "engine/view/builtin.h"
#include "harness/paths.h"

static const Algorithm *const algorithms[] = {&sssp_algorithm, &bfs_algorithm, &sswp_algorithm};

static void
add_views(World *world, const char *options)
{
	for (size_t i = 0; i < COUNT_OF(algorithms); i++)
		world_add_view(world, algorithms[i], options);
}

static void
test_smallest_graphs(const char *options)
{
	World *world = world_create(true, 1);

	world_load(world);
	add_views(world, options);
	paths_commit(world);
	EXPECT(subject_row(world->subjects[0], 1) == NULL);

	table_insert(world->table, 1, NULL_KEY, 1);
	paths_commit(world);
	EXPECT(subject_row(world->subjects[0], 1)[1].real == 0);
	EXPECT(subject_row(world->subjects[1], 1)[2].vertex == NO_VERTEX);
	EXPECT(subject_row(world->subjects[2], 1)[1].real == INFINITY);

	table_insert(world->table, 1, 1, 0);
	table_insert(world->table, 1, 2, 3);
	table_insert(world->table, 2, 3, 0);
	paths_commit(world);
	EXPECT(subject_row(world->subjects[0], 3)[1].real == 3);
	EXPECT(subject_row(world->subjects[1], 3)[1].integer == 2);
	EXPECT(subject_row(world->subjects[2], 2)[1].real == 3);
	EXPECT(subject_row(world->subjects[2], 3)[1].real == 0);

	/* The source goes, and comes back. */
	table_delete_edge(world->table, 1, NULL_KEY);
	table_delete_edge(world->table, 1, 1);
	table_delete_edge(world->table, 1, 2);
	paths_commit(world);
	EXPECT(world->subjects[0]->view->output.summary.rows == 0);
	table_insert(world->table, 1, 3, 5);
	paths_commit(world);
	EXPECT(subject_row(world->subjects[0], 3)[1].real == 5);
	world_destroy(world);
}

static void
test_zero_cycle_and_overflow(void)
{
	World *world = world_create(true, 1);

	table_insert(world->table, 1, 2, 1e308);
	table_insert(world->table, 2, 3, 0);
	table_insert(world->table, 3, 2, 0);
	table_insert(world->table, 3, 4, 1e308);
	world_load(world);
	add_views(world, "source=1 strategy=flat");
	EXPECT(subject_row(world->subjects[0], 3) != NULL &&
		   subject_row(world->subjects[0], 4) == NULL);

	table_delete_edge(world->table, 1, 2);
	table_insert(world->table, 1, NULL_KEY, 1);
	paths_commit(world);
	for (int i = 0; i < world->subject_count; i++)
		EXPECT(world->subjects[i]->view->output.summary.rows == 1);
	world_destroy(world);
}

/*
 * A vertex that finds an equal parent keeps its subtree unread, and a lesser twin is no tree edge.
 */
static void
test_work_follows_the_change(void)
{
	World *world = world_create(true, 1);

	for (int64_t middle = 2; middle <= 3; middle++)
	{
		table_insert(world->table, 1, middle, 5);
		table_insert(world->table, middle, 4, 5);
	}
	for (int64_t key = 4; key < 3000; key++)
	{
		table_insert(world->table, key, key + 1, 5);
		table_insert(world->table, 3000, 3001, (double) key);
	}
	world_load(world);
	add_views(world, "source=1 strategy=flat");

	Vertex parent = subject_row(world->subjects[0], 4)[2].vertex;

	table_delete_edge(world->table, world->table->keys[parent], 4);
	paths_commit(world);
	for (int i = 0; i < world->subject_count; i++)
		EXPECT(world->subjects[i]->view->run.activations < 10 &&
			   world->subjects[i]->view->run.changed_rows <= 1);

	size_t row = 0;

	while (world->table->rows[row].weight != 2000)
		row++;
	table_delete(world->table, row);
	paths_commit(world);
	EXPECT(world->subjects[0]->view->run.activations < 10);
	world_destroy(world);
}

static void
test_recompute_keeps_parents(void)
{
	World *world = paths_grid(30, WEIGHTS_UNIT, 1);
	Random random = random_create(1);

	world_add_view(world, &sssp_algorithm, "source=0 strategy=flat");
	world_add_view(world, &bfs_algorithm, "source=0 strategy=flat");
	for (int i = 0; i < 200; i++)
		table_delete(world->table, 1 + random_below(&random, world->table->count - 1));
	paths_commit(world);

	for (int i = 0; i < world->subject_count; i++)
		world->subjects[i]->view->options.strategy = STRATEGY_RECOMPUTE;
	paths_commit(world);
	for (int i = 0; i < world->subject_count; i++)
		EXPECT(world->subjects[i]->view->run.changed_rows == 0);
	world_destroy(world);
}

static void
run_history(Plan plan, bool followed)
{
	World *world = world_create(plan.directed, plan.threads);
	History history = history_begin(world->table, plan);

	world->followed = followed;
	world_load(world);
	add_views(world, "source=1,77 strategy=flat");
	add_views(world, plan.salt % 2 ? "source=2 strategy=recompute"
								   : "source=2 direction=in strategy=flat");
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		expect_context("shape=%d weights=%d directed=%d vertices=%u batch=%u", plan.shape,
					   plan.weights, plan.directed, plan.vertices, batch);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		paths_allow_ordered_repair(world, random_chance(&history.random, 0.5));
		paths_commit(world);
	}
	world_destroy(world);
}

/* Subtrees move about in a deep tree with few other edges, in which most values are equal. */
static void
test_moves_among_ties(uint64_t salt)
{
	static const char *const options[] = {"source=0 strategy=flat", "source=0 strategy=layered"};
	const int64_t keys = 20 + 10 * (int64_t) salt;
	World *world = world_create(salt % 2, 1);
	Random random = random_create(salt);

	for (int64_t key = 1; key < keys; key++)
		table_insert(world->table, key - 1 - random_below(&random, key < 4 ? key : 4), key, 0);
	for (int64_t i = 0; i < keys / 4; i++)
		table_insert_row(world->table, (TableRow){random_below(&random, keys),
												  random_below(&random, keys), 0, 0});
	world_load(world);
	add_views(world, options[salt / 2 % 2]);
	for (int batch = 0; batch < 150; batch++)
	{
		expect_context("moves among ties: salt=%d batch=%d", (int) salt, batch);
		for (uint32_t moves = 1 + random_below(&random, 4); moves > 0; moves--)
		{
			size_t place = random_below(&random, world->table->count);
			TableRow row = world->table->rows[place];

			table_delete(world->table, place);
			row.source = random_below(&random, keys);
			row.target = random_chance(&random, 0.7) ? row.target : random_below(&random, keys);
			row.weight = random_chance(&random, 0.1);
			row.reverse_weight = random_chance(&random, 0.5) ? row.weight : NO_EDGE;
			table_insert_row(world->table, row);
		}
		paths_commit(world);
	}
	world_destroy(world);
}

static void
test_histories(void)
{
	for (int i = 0; i < SHAPE_COUNT * WEIGHTS_COUNT * 2; i++)
		run_history((Plan){.shape = i % SHAPE_COUNT,
						   .weights = i / SHAPE_COUNT % WEIGHTS_COUNT,
						   .directed = i >= SHAPE_COUNT * WEIGHTS_COUNT,
						   .threads = 1,
						   .vertices = 150,
						   .rows = i % 3 ? 450 : 200,
						   .salt = i / 3,
						   .batches = 40,
						   .changes = 12},
					i % 5 != 0);
}

/* Rounds that run in parallel, also with fewer threads than were asked for. */
static void
test_large_rounds(Shape shape, Weights weights, int team)
{
	World *world = world_create(true, 4);
	History history = history_begin(
		world->table,
		(Plan){.shape = shape, .weights = weights, .vertices = 20000, .rows = 120000});

	expect_context("large rounds: shape=%d weights=%d", shape, weights);
	test_host_limit_teams(team);
	table_insert(world->table, 0, 1, 1);
	world_load(world);
	add_views(world, "source=0 strategy=flat");
	paths_move_source(world, 2, 2);
	history_change(&history, 50);
	world_commit(world);
	world_destroy(world);
}

/*
 * A search in no order reads each edge of these grids about five times, and eleven times with
 * extreme weights. Rounds only approximate value order, and do worst on extreme weights, where a
 * large value absorbs the small weights after it: a vertex that is settled too early then passes
 * its value over a whole region before the mistake shows. That varies widely from one grid to the
 * next, so the bound is on the sum over several.
 */
static void
test_settles_in_order(const Algorithm *algorithm, Weights weights)
{
	double activations = 0;
	double edges = 0;

	for (uint32_t side = 63; side <= 70; side++)
	{
		World *world = paths_grid(side, weights, 1);
		View *view = world_add_view(world, algorithm, "source=0 strategy=flat")->view;

		activations += (double) view->run.activations;
		edges += (double) world->graph->edges;
		world_destroy(world);
	}
	EXPECT_THAT(activations < edges * (weights == WEIGHTS_EXTREME ? 4 : 1.2),
				"%s reads each edge %.2f times with weights=%d", algorithm->name,
				activations / edges, weights);
}

static void
test_checker(void)
{
	World *world = world_create(false, 1);

	table_insert(world->table, 1, 2, 1);
	table_insert(world->table, 2, 3, 0);
	table_insert(world->table, 1, 3, 2);
	table_insert(world->table, 8, 9, 2);
	world_load(world);

	Subject *subject = world_add_view(world, &sssp_algorithm, "source=1");
	Vertex one = table_vertex(world->table, 1);
	Vertex two = table_vertex(world->table, 2);
	Vertex three = table_vertex(world->table, 3);
	Vertex eight = table_vertex(world->table, 8);
	const struct
	{
		Vertex vertex;
		Vertex parent;
		double value;
	} cases[][4] = {
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, two, 1}, {NO_VERTEX, 0, 0}}, /* right */
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, one, 2}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, one, 1}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, three, 1}, {three, two, 1}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, NO_VERTEX, 1}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, two, NAN}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, eight, 1}, {NO_VERTEX, 0, 0}},
		{{one, two, 0}, {two, one, 1}, {three, two, 1}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {NO_VERTEX, 0, 0}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, two, 1}, {three, two, 1}},
		{{one, NO_VERTEX, 0}, {two, one, 1}, {three, two, 1}, {eight, NO_VERTEX, INFINITY}},
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++)
	{
		Cell cells[4][3];
		Rows rows = {.width = 3, .cells = cells[0]};

		for (; rows.count < 4 && cases[i][rows.count].vertex != NO_VERTEX; rows.count++)
		{
			cells[rows.count][0].vertex = cases[i][rows.count].vertex;
			cells[rows.count][1].real = cases[i][rows.count].value;
			cells[rows.count][2].vertex = cases[i][rows.count].parent;
		}
		EXPECT_THAT((subject_faults(subject, rows) == 0) == (i == 0), "case %zu", i);
	}
	world_destroy(world);
}

int
main(void)
{
	test_smallest_graphs("source=1 strategy=flat");
	test_smallest_graphs("source=1 strategy=recompute");
	test_smallest_graphs("source=1 strategy=layered");
	test_smallest_graphs("source=1");
	test_zero_cycle_and_overflow();
	test_work_follows_the_change();
	test_recompute_keeps_parents();
	for (size_t i = 0; i < COUNT_OF(algorithms) * WEIGHTS_COUNT; i++)
		test_settles_in_order(algorithms[i / WEIGHTS_COUNT], i % WEIGHTS_COUNT);
	test_checker();
	test_histories();
	for (uint64_t salt = 0; salt < 12; salt++)
		test_moves_among_ties(salt);
	test_large_rounds(SHAPE_UNIFORM, WEIGHTS_REAL, 4);
	test_large_rounds(SHAPE_POWER_LAW, WEIGHTS_TIED, 2);
	test_large_rounds(SHAPE_UNIFORM, WEIGHTS_EXTREME, 1);
	return 0;
}
