#include "harness/suite.h"

#include <stdio.h>
#include <string.h>

World *
star_world(uint32_t leaves, int threads)
{
	World *world = world_create(false, threads);

	for (uint32_t leaf = 1; leaf <= leaves; leaf++)
		table_insert(world->table, 0, leaf, 1);
	world_load(world);
	return world;
}

World *
dense_world(uint32_t vertices, double probability, int threads)
{
	World *world = world_create(false, threads);
	Random random = random_create(vertices);

	for (uint32_t a = 1; a <= vertices; a++)
		for (uint32_t b = 1; b < a; b++)
			if (random_chance(&random, probability))
				table_insert(world->table, a, b, 1);
	world_load(world);
	return world;
}

Subject *
expect_resumed(Subject *subject)
{
	World *world = subject->world;
	Memory *memory = memory_create_child(world->memory);
	Rows stored = published_rows(&subject->published, memory);
	Subject *resumed = world_resume_view(world, subject->view->algorithm, "", &stored);
	Rows rows = published_rows(&resumed->published, memory);

	EXPECT(rows.count == stored.count);
	for (size_t i = 0; i < rows.count; i++)
		EXPECT(rows.cells[i * rows.width + 1].integer == stored.cells[i * rows.width + 1].integer);
	memory_destroy(memory);
	return resumed;
}

static void
test_smallest_graphs(const Algorithm *algorithm, const char *options, bool directed)
{
	World *world = world_create(directed, 1);

	world_load(world);

	Subject *subject = world_add_view(world, algorithm, options);

	world_commit(world);
	table_insert(world->table, 1, NULL_KEY, 1);
	world_commit(world);
	world_add_view(world, algorithm, options);
	table_insert(world->table, 1, 1, 0);
	world_commit(world);
	table_insert(world->table, 1, 2, 0);
	table_insert(world->table, 2, 1, 0);
	world_commit(world);
	EXPECT(subject->view->output.summary.rows == 2);
	while (world->table->count > 0)
		table_delete(world->table, 0);
	world_commit(world);
	EXPECT(subject->view->output.summary.rows == 0);
	world_destroy(world);
}

static void
test_histories(const Algorithm *algorithm, const char *options, bool directed)
{
	static const Plan sizes[] = {{.vertices = 8, .rows = 14, .changes = 4},
								 {.vertices = 25, .rows = 200, .changes = 25},
								 {.vertices = 100, .rows = 300, .changes = 10}};
	uint32_t turn = directed;

	for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
		for (size_t size = 0; size < COUNT_OF(sizes); size++)
		{
			Plan plan = sizes[size];

			plan.shape = shape;
			plan.weights = turn++ % WEIGHTS_COUNT;
			plan.directed = directed;
			plan.batches = 50;
			history_run(algorithm, options, plan);
		}
}

static void
test_large_batches(const Algorithm *algorithm, const char *options)
{
	Plan plan = {SHAPE_POWER_LAW, WEIGHTS_TIED, .vertices = 5000, .rows = 20000,
				 .threads = 3,    .batches = 3, .changes = 8000};

	history_run(algorithm, options, plan);
	plan.shape = SHAPE_CLUSTERED;
	plan.weights = WEIGHTS_REAL;
	plan.directed = true;
	plan.threads = 4;
	history_run(algorithm, options, plan);
}

/* Takes the place of view_update(), to stop a repair at any point and have compute take over. */
static void
test_giving_way(const Algorithm *algorithm, const char *options, Plan plan)
{
	World *world = world_create(plan.directed, plan.threads);
	History history = history_begin(world->table, plan);
	uint32_t given_way = 0;

	world_load(world);

	Subject *subject = world_add_view(world, algorithm, options);
	View *view = subject->view;

	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		history_change(&history, plan.changes);
		EXPECT(engine_apply(world->graph));
		marks_reserve(&view->output.changed, view->memory, world->graph->capacity);
		for (int i = 0; i < MAX_SHEETS; i++)
			if (view->output.sheets[i].changed != NULL)
				marks_clear(view->output.sheets[i].changed);
		view->run = (Run){.budget = random_below(&history.random, plan.changes << batch % 12)};
		if (!algorithm->repair(view))
		{
			given_way++;
			view->run.budget = UINT64_MAX;
			algorithm->compute(view);
		}
		view->run.changed_rows = view->output.changed.list.count;
		published_update(&subject->published, view);
		table_settle(world->table);
		world_check(world);
	}
	EXPECT(given_way > 0);
	world_destroy(world);
}

/* Ever new vertices, each with edges to some of the latest. */
static void
test_sliding_window(const Algorithm *algorithm, const char *options)
{
	World *world = world_create(false, 1);
	Random random = random_create(0);
	size_t early_bytes = 0;

	world->checking = false;
	world_load(world);

	Subject *subject = world_add_view(world, algorithm, options);

	for (int64_t key = 1; key <= 4000; key++)
	{
		for (int i = 0; i < 10; i++)
			table_insert(world->table, key, key - 1 - random_below(&random, 12), 1 + i);
		for (size_t row = world->table->count; row-- > 0;)
			if (world->table->rows[row].source < key - 60)
				table_delete(world->table, row);
		world_commit(world);
		if (key == 1000)
			early_bytes = memory_bytes(subject->memory);
	}
	EXPECT(memory_bytes(subject->memory) <= early_bytes * 5 / 4);
	world_destroy(world);
}

static void
test_checker(const Algorithm *algorithm, const char *options)
{
	World *world = dense_world(20, 0.4, 1);
	Subject *subject = world_add_view(world, algorithm, options);
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *cells = (Cell *) rows.cells;
	Rows shorter = rows;
	Cell first[MAX_COLUMNS];

	shorter.count--;
	EXPECT(subject_faults(subject, rows) == 0);
	EXPECT(subject_faults(subject, shorter) == 1);
	memcpy(first, cells, rows.width * sizeof(Cell));
	memcpy(cells, cells + rows.width, rows.width * sizeof(Cell));
	EXPECT(subject_faults(subject, rows) == 2);

	/* All bits set are NO_VERTEX, -1 and NaN. */
	for (int column = 0; column < rows.width; column++)
	{
		memcpy(cells, first, rows.width * sizeof(Cell));
		memset(&cells[column], algorithm->columns[column].type == COLUMN_KEYS ? 0 : 0xff,
			   sizeof(Cell));
		EXPECT_THAT(subject_faults(subject, rows) > 0, "column %d is not checked", column);
	}
	world_destroy(world);
}

void
suite_run(const Algorithm *algorithm, const char *options)
{
	char flat[100];
	char recompute[100];

	snprintf(flat, sizeof flat, "%s strategy=flat", options);
	snprintf(recompute, sizeof recompute, "%s strategy=recompute", options);
	for (int directed = 0; directed <= 1; directed++)
	{
		test_smallest_graphs(algorithm, flat, directed);
		test_smallest_graphs(algorithm, recompute, directed);
		test_histories(algorithm, flat, directed);
	}

	Plan plan = {SHAPE_CLUSTERED, .vertices = 64, .rows = 400,
				 .threads = 1,    .batches = 60,  .changes = 12};

	history_run(algorithm, options, plan);
	history_run(algorithm, recompute, plan);
	test_giving_way(algorithm, flat, plan);
	test_giving_way(algorithm, flat,
					(Plan){SHAPE_CLUSTERED, .vertices = 1000, .rows = 6000, .directed = true,
						   .threads = 2, .batches = 10, .changes = 1200});
	test_large_batches(algorithm, flat);
	test_sliding_window(algorithm, flat);
	test_checker(algorithm, flat);
}
