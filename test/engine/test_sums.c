/*
 * pagerank and php: known answers, random histories under every strategy, and the cases in which
 * rounding or a hub could go wrong.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "engine/view/builtin.h"
#include "harness/sums.h"

typedef struct Case
{
	const Algorithm *algorithm;
	const char *options;
} Case;

static const Case cases[] = {
	{&pagerank_algorithm, ""},
	{&pagerank_algorithm, "weighted=false"},
	{&pagerank_algorithm, "source=1,5"},
	{&php_algorithm, "source=2"},
	{&php_algorithm, "source=1,3,9 weighted=false"},
};

static const Case limits[] = {
	{&pagerank_algorithm, "damping=0"},
	{&pagerank_algorithm, "tolerance=0.5"},
	{&pagerank_algorithm, "damping=0.99 tolerance=1e-10"},
	{&pagerank_algorithm, "damping=0.999 tolerance=1e-10"},
	{&pagerank_algorithm, "source=1 damping=0"},
	{&pagerank_algorithm, "source=1 damping=0.999 tolerance=1e-10"},
	{&php_algorithm, "source=1 decay=0"},
	{&php_algorithm, "source=1 decay=0.999 tolerance=1e-10"},
};

static const char *const strategies[] = {"flat", "layered", "recompute", "auto"};

static void
run_case(Case test, const char *strategy, Plan plan)
{
	char options[128];

	snprintf(options, sizeof options, "%s strategy=%s", test.options, strategy);
	sums_run_history(test.algorithm, options, plan);
}

static void
add_cases(World *world, const char *more)
{
	for (size_t i = 0; i < COUNT_OF(cases); i++)
	{
		char options[128];

		snprintf(options, sizeof options, "%s %s", cases[i].options, more);
		world_add_view(world, cases[i].algorithm, options);
	}
}

static void
expect_value(const Subject *subject, int64_t key, double expected)
{
	const Cell *row = subject_row(subject, key);

	EXPECT(row != NULL);
	EXPECT_THAT(fabs(row[1].real - expected) <= 1e-4, "key %lld has %.9g, not %.9g",
				(long long) key, row[1].real, expected);
}

static void
test_empty_and_one_vertex(const char *strategy)
{
	World *world = world_create(true, 1);

	world_load(world);
	add_cases(world, strategy);
	table_insert(world->table, 1, NULL_KEY, 1);
	world_commit(world);
	expect_value(world->subjects[0], 1, 1);
	expect_value(world->subjects[2], 1, 1);
	EXPECT(world->subjects[3]->view->output.summary.rows == 0);
	table_delete(world->table, 0);
	world_commit(world);
	for (int i = 0; i < world->subject_count; i++)
		EXPECT(world->subjects[i]->view->output.summary.rows == 0);
	world_destroy(world);
}

static void
test_known_answers(void)
{
	World *world = world_create(true, 1);

	table_insert(world->table, 1, 2, 1);
	table_insert(world->table, 2, 3, 1);
	table_insert(world->table, 3, 1, 1);
	world_load(world);

	Subject *ranks = world_add_view(world, &pagerank_algorithm, "");
	Subject *near = world_add_view(world, &php_algorithm, "source=1");

	expect_value(ranks, 3, 1.0 / 3);
	expect_value(near, 2, 0.64);
	table_insert(world->table, 3, 4, 1);
	world_commit(world);
	expect_value(ranks, 3, 0.307853);
	expect_value(near, 3, 0.4);
	expect_value(near, 4, 0);
	world_destroy(world);
}

/* An undirected loop counts once, and edges of weight 0 make a sink. */
static void
test_loops_and_zero_weights(void)
{
	World *world = world_create(false, 1);

	table_insert(world->table, 1, 2, 1);
	table_insert(world->table, 2, 2, 1);
	table_insert(world->table, 1, 3, 0);
	world_load(world);

	Subject *near = world_add_view(world, &php_algorithm, "source=1");
	Subject *ranks = world_add_view(world, &pagerank_algorithm, "source=3");

	expect_value(near, 2, 0.4 / 0.6);
	expect_value(near, 3, 0);
	expect_value(ranks, 3, 1);
	world_destroy(world);
}

static void
test_histories(void)
{
	uint64_t salt = 0;

	for (size_t i = 0; i < COUNT_OF(cases); i++)
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (size_t strategy = 0; strategy < COUNT_OF(strategies); strategy++, salt++)
			{
				Plan plan = {.shape = shape,
							 .weights = salt % WEIGHTS_COUNT,
							 .directed = salt % 3 != 0,
							 .salt = salt,
							 .vertices = 6,
							 .rows = 8,
							 .batches = 60,
							 .changes = 3};

				run_case(cases[i], strategies[strategy], plan);
				plan.vertices = 256;
				plan.rows = 1000;
				plan.batches = 12;
				plan.changes = 10;
				run_case(cases[i], strategies[strategy], plan);
			}
}

static void
test_limits_of_the_options(void)
{
	for (size_t i = 0; i < COUNT_OF(limits); i++)
		for (int turn = 0; turn < 2; turn++)
			run_case(limits[i], strategies[turn],
					 (Plan){.shape = turn ? SHAPE_CLUSTERED : SHAPE_GRID,
							.weights = turn ? WEIGHTS_REAL : WEIGHTS_EXTREME,
							.directed = (i + turn) % 2,
							.vertices = 36,
							.rows = 90,
							.batches = 3,
							.changes = 4});
}

/* Large enough for parallel sweeps, and for batches that are swept without being seeded. */
static void
test_large(void)
{
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		run_case(cases[i], strategies[i % 2],
				 (Plan){.shape = (i + 1) % SHAPE_COUNT,
						.weights = WEIGHTS_POSITIVE,
						.directed = i != 2,
						.threads = 3,
						.vertices = 10000,
						.rows = 45000,
						.batches = 3,
						.changes = i < 2 ? 200 : 6000});
}

static void
test_hand_overs(bool directed)
{
	World *world = world_create(directed, 2);
	History history = history_begin(
		world->table, (Plan){.shape = SHAPE_CLUSTERED, .vertices = 512, .rows = 3000});

	world_load(world);
	add_cases(world, "");
	for (int batch = 0; batch < 40; batch++)
	{
		expect_context("hand-over, directed=%d batch=%d", directed, batch);
		for (int i = 0; i < world->subject_count; i++)
			world->subjects[i]->view->options.strategy = random_below(&history.random, 4);
		world_idle(world, (int) random_below(&history.random, 3) * 20);
		history_change(&history, 4);
		sums_commit(world);
	}
	world_destroy(world);
}

/* A long history, at a tolerance that leaves rounding almost no room. */
static void
test_no_drift(Weights weights, const char *options)
{
	World *world = world_create(true, 1);
	History history = history_begin(
		world->table,
		(Plan){.shape = SHAPE_POWER_LAW, .weights = weights, .vertices = 12, .rows = 150});

	world_load(world);
	add_cases(world, options);
	world->checking = false;
	for (int batch = 0; batch < 1000; batch++)
	{
		history_change(&history, 1);
		sums_commit(world);
	}
	for (int i = 0; i < world->subject_count; i++)
	{
		Subject *subject = world->subjects[i];

		subject->view->output.changed.all = true;
		published_update(&subject->published, subject->view);
	}
	expect_context("drift, weights=%d %s", weights, options);
	world_check(world);
	world_destroy(world);
}

/* Weights that swamp a running total, or overflow it, come and go at a vertex with many edges. */
static void
test_swamped_totals(double usual, double visitor)
{
	World *world = world_create(true, 1);

	expect_context("%g beside %g", visitor, usual);
	for (int key = 2; key < 100; key++)
	{
		table_insert(world->table, 4, key, usual);
		table_insert(world->table, key, key % 7 + 1, 1);
	}
	world_load(world);
	add_cases(world, "tolerance=1e-8 strategy=flat");
	for (int step = 0; step < 6; step++)
	{
		if (step < 3)
			table_insert(world->table, 4, 1 + 20 * step, visitor);
		else
			table_delete(world->table, world->table->count - 1);
		sums_commit(world);
	}
	world_destroy(world);
}

/* Edges come and go at a hub. Each moves the hub's value by too much to ignore, but no other. */
static void
test_hub(void)
{
	const int leaves = 8000;
	const int batches = 30;
	World *world = world_create(true, 1);
	uint64_t activations = 0;

	expect_context("hub");
	for (int key = 2; key < leaves; key++)
		table_insert(world->table, 1, key, 1);
	for (int key = 1; key < 20; key++)
		table_insert(world->table, -key, 1, 1);
	world_load(world);

	Subject *ranks = world_add_view(world, &pagerank_algorithm, "strategy=flat");

	for (int batch = 0; batch < batches; batch++)
	{
		if (batch % 3 < 2)
			table_insert(world->table, 1, leaves + batch, 1);
		else
			table_delete(world->table, batch);
		sums_commit(world);
		activations += ranks->view->run.activations;
		EXPECT(ranks->view->run.changed_rows < 5);
	}
	EXPECT(activations < 3 * (uint64_t) leaves);

	/* One receiver that gets a large part of what the hub sends is not kept waiting. */
	for (int batch = 0; batch < 12; batch++)
	{
		for (int i = 0; i < 100; i++)
			table_insert(world->table, 1, 100, 1);
		table_insert(world->table, -1, -2, 0.001);
		sums_commit(world);
	}
	world_destroy(world);
}

/* Three hubs feed each other, and their leaves feed them. The tolerance lets them run up debts. */
static void
test_hub_history(uint64_t salt)
{
	static const char *const tolerances[] = {"tolerance=0.5 damping=0.1", "tolerance=0.05",
											 "tolerance=0.003 damping=0.5"};
	const uint32_t leaves = 2000;
	World *world = world_create(salt % 2, 1);
	Random random = random_create(salt);

	for (int i = 0; i < 3300; i++)
		table_insert(world->table, 1 + i % 3, 1 + random_below(&random, leaves), 1);
	for (int hub = 1; hub <= 3; hub++)
		table_insert(world->table, hub, 1 + hub % 3, 300);
	world_load(world);
	add_cases(world, "tolerance=0.01");
	for (int sources = 1; sources <= 2; sources++)
	{
		char options[128];

		snprintf(options, sizeof options, "source=%s %s", sources == 1 ? "1" : "1,2,-1",
				 tolerances[salt % COUNT_OF(tolerances)]);
		world_add_view(world, &pagerank_algorithm, options);
	}
	for (int batch = 0; batch < 50; batch++)
	{
		int64_t hub = 1 + random_below(&random, 3);

		expect_context("hubs, salt=%d batch=%d", (int) salt, batch);
		for (int i = 0; i < world->subject_count; i++)
			world->subjects[i]->view->options.strategy = random_below(&random, STRATEGY_RECOMPUTE);
		world_idle(world, (int) random_below(&random, 2) * 20);
		for (uint32_t i = random_below(&random, 1 << random_below(&random, 6)); i > 0; i--)
			table_insert(world->table, hub, 1 + random_below(&random, 2 * leaves),
						 random_below(&random, 3));
		table_insert(world->table, 1 + random_below(&random, leaves), hub, 1);
		table_delete(world->table, random_below(&random, world->table->count));

		/* Source 5 of the usual cases goes, which leaves the hub as their only one, and returns. */
		if (batch % 20 == 5)
			table_delete_vertex(world->table, 5);
		else if (batch % 20 == 15)
			table_insert(world->table, 5, hub, 1);
		sums_commit(world);
	}
	world_destroy(world);
}

static void
test_small_batches_stay_local(void)
{
	const int side = 120;
	World *world = world_create(false, 1);

	expect_context("locality");
	for (int key = 0; key < side * side; key++)
	{
		table_insert(world->table, key, (key + 1) % (side * side), 1);
		table_insert(world->table, key, (key + side) % (side * side), 1);
	}
	world_load(world);

	View *view = world_add_view(world, &pagerank_algorithm, "strategy=flat")->view;
	uint64_t first = view->run.activations;

	table_delete(world->table, 5000);
	world_commit(world);
	EXPECT(view->run.activations < first / 50);
	EXPECT(view->run.changed_rows < view->output.summary.rows / 20);
	world_destroy(world);
}

/* Giving way would only lead to more sweeps, from worse values. */
static void
test_sweeps_ignore_the_budget(void)
{
	const int keys = 2000;
	World *world = world_create(true, 1);

	expect_context("budget");
	for (int key = 0; key < keys; key++)
		table_insert(world->table, key, key / 2, 1);
	world_load(world);

	View *view = world_add_view(world, &pagerank_algorithm, "strategy=flat")->view;

	for (int key = 0; key < keys; key++)
		table_insert(world->table, key, key / 3, 1);
	EXPECT(engine_apply(world->graph));
	view->run = (Run){.budget = 1};
	EXPECT(pagerank_algorithm.repair(view));
	world_destroy(world);
}

/* A phase is listed even if it had nothing to do, so only its activations show that it ran. */
static void
expect_work_in_each_phase(const Run *run)
{
	static const char *const names[] = {"update", "upload", "upper", "assign"};

	EXPECT(run->phase_count == COUNT_OF(names));
	for (size_t i = 0; i < COUNT_OF(names); i++)
		EXPECT_THAT(strcmp(run->phases[i].name, names[i]) == 0 && run->phases[i].activations > 0,
					"the phase %s did no work", names[i]);

	/* Table cells are the only activations that count for less as work. */
	EXPECT_THAT(run->activations > run->work, "no table was read");
}

/*
 * Wrong shortcuts would only cost time, so this counts work. Clusters form a ring, and the source
 * moves from one to another, which sends a wave through many that are untouched.
 */
static void
test_shortcuts_save_work(const Algorithm *algorithm, const char *options)
{
	const int64_t size = 40;
	const int64_t keys = 20 * size;
	World *world = world_create(true, 2);
	Random random = random_create(1);
	uint64_t activations[2] = {0};

	expect_context("shortcuts of %s", algorithm->name);
	for (int64_t key = 0; key < keys; key++)
	{
		for (int i = 0; i < 6; i++)
			table_insert(world->table, key, key - key % size + random_below(&random, size),
						 1 + random_below(&random, 9));
		if (key % size == 0)
			table_insert_row(world->table, (TableRow){key, (key + size + 1) % keys, 90, 70});
	}
	table_insert_row(world->table, (TableRow){-1, 0, 50, 50});
	world_load(world);
	world_add_view(world, algorithm, options)->view->options.strategy = STRATEGY_FLAT;
	world_add_view(world, algorithm, options)->view->options.strategy = STRATEGY_LAYERED;
	for (int64_t move = 1, cluster = 0; move <= 2; move++)
	{
		world_idle(world, 1000);
		table_delete(world->table, world->table->count - 1);

		/* The move may touch only upper vertices. This edge gives `upload` members to settle. */
		table_insert(world->table, cluster + 5, cluster + 6, 9);
		cluster = move * 13 * size % keys;
		table_insert_row(world->table, (TableRow){-1, cluster, 50, 50});
		sums_commit(world);
		for (int i = 0; i < 2; i++)
			activations[i] += world->subjects[i]->view->run.activations;
		expect_work_in_each_phase(&world->subjects[1]->view->run);
	}
	EXPECT_THAT(activations[1] < activations[0] / 2, "%llu activations layered, %llu flat",
				(unsigned long long) activations[1], (unsigned long long) activations[0]);
	world_destroy(world);
}

static void
test_checkers(void)
{
	World *world = world_create(true, 1);

	expect_context("checkers");
	history_begin(world->table, (Plan){.weights = WEIGHTS_REAL, .vertices = 10, .rows = 60});
	world_load(world);
	add_cases(world, "");
	for (int i = 0; i < world->subject_count; i++)
	{
		const Subject *subject = world->subjects[i];
		Rows rows = published_rows(&subject->published, subject->memory);
		Cell *cells = (Cell *) rows.cells;
		double right = cells[1].real;

		cells[1].real = right + 3e-4;
		EXPECT(subject_faults(subject, rows) > 0);
		cells[1].real = NAN;
		EXPECT(subject_faults(subject, rows) > 0);
		cells[1].real = right;
		rows.count--;
		EXPECT(subject_faults(subject, rows) == 1);
		rows.count++;
		cells[0] = cells[2];
		EXPECT(subject_faults(subject, rows) >= 2);
	}
	world_destroy(world);
}

int
main(void)
{
	test_empty_and_one_vertex("strategy=flat");
	test_empty_and_one_vertex("strategy=layered");
	test_known_answers();
	test_shortcuts_save_work(&pagerank_algorithm, "source=-1 damping=0.98 tolerance=1e-6");
	test_shortcuts_save_work(&php_algorithm, "source=-1 decay=0.98 tolerance=1e-6");
	test_loops_and_zero_weights();
	test_histories();
	test_limits_of_the_options();
	test_large();
	test_hand_overs(true);
	test_hand_overs(false);
	test_no_drift(WEIGHTS_REAL, "tolerance=1e-10 strategy=flat");
	test_no_drift(WEIGHTS_EXTREME, "tolerance=1e-6 strategy=flat");
	test_no_drift(WEIGHTS_TIED, "strategy=layered");
	test_swamped_totals(1, 1e18);
	test_swamped_totals(1, 1e308);
	test_swamped_totals(1e308, 1);
	test_swamped_totals(5e-324, 1e-320);
	test_swamped_totals(5e-324, 1e308);
	test_swamped_totals(0, 1);
	test_hub();
	for (uint64_t salt = 0; salt < 6; salt++)
		test_hub_history(salt);
	test_small_batches_stay_local();
	test_sweeps_ignore_the_budget();
	test_checkers();
	return 0;
}
