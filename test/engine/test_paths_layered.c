/*
 * Path programs over the layers, and the hand-overs between strategies.
 */
#include <math.h>
#include <string.h>

#include "engine/layers/layers.h"
#include "engine/view/builtin.h"
#include "harness/paths.h"

#define TOWNS_SIDE 24

static const Algorithm *algorithms[6] = {&sssp_algorithm, &bfs_algorithm, &sswp_algorithm};
static Random budgets;
static int moves_up;

/* Gives way at a random point, and has the layered repair, which may give way too, go on. */
static bool
repair_fitfully(View *view)
{
	view->run.budget = random_below(&budgets, 1 << random_below(&budgets, 14));
	if (sssp_algorithm.repair(view))
		return true;
	view->run.budget = random_chance(&budgets, 0.7) ? UINT64_MAX : 2 * view->run.work;

	bool finished = view->algorithm->repair_layered(view);

	moves_up += finished;
	return finished;
}

static bool
has_phase(const Run *run, const char *name)
{
	for (int i = 0; i < run->phase_count; i++)
		if (strcmp(run->phases[i].name, name) == 0)
			return true;
	return false;
}

static void
expect_layered(const Run *run)
{
	EXPECT(run->strategy == STRATEGY_LAYERED);
	EXPECT(has_phase(run, "update") && has_phase(run, "upload"));
	EXPECT(has_phase(run, "upper") && has_phase(run, "assign"));
}

/* The first view stays layered, so that the others have layers to use under auto. */
static void
run_history(Plan plan, bool switching)
{
	World *world = world_create(plan.directed, plan.threads);
	History history = history_begin(world->table, plan);
	Random *random = &history.random;
	Algorithm fitful[COUNT_OF(algorithms)];

	if (plan.shape == SHAPE_GRID)
		paths_add_towns(&history, TOWNS_SIDE, 4 + plan.salt % 3, plan.salt % 4 * 0.1);
	world_load(world);
	for (size_t i = 0; i < COUNT_OF(algorithms); i++)
	{
		EXPECT(algorithms[i] != NULL);
		/* The sum of extreme weights depends on their order, which no two agree on. */
		if (plan.weights == WEIGHTS_EXTREME && algorithms[i]->program->uses_out_total)
			continue;
		fitful[i] = *algorithms[i];
		fitful[i].repair = repair_fitfully;
		world_add_view(world, &fitful[i],
					   (plan.salt + i) % 3 == 0 ? "source=5,90 direction=in strategy=layered"
												: "source=0 strategy=layered");
	}
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		expect_context("shape=%d weights=%d directed=%d switching=%d salt=%d batch=%u", plan.shape,
					   plan.weights, plan.directed, switching, (int) plan.salt, batch);
		for (int i = 1; switching && i < world->subject_count; i++)
			if (random_chance(random, 0.5))
				world->subjects[i]->view->options.strategy =
					random_chance(random, 0.6) ? STRATEGY_AUTO : random_below(random, 4);
		if (random_chance(random, 0.6))
			world_idle(world, random_chance(random, 0.3) ? 1 : 1000);
		if (random_chance(random, 0.7))
			history_change(&history, 1 + random_below(random, plan.changes));
		if (random_chance(random, 0.4))
			paths_move_source(world, 1 + random_below(random, plan.vertices),
							  random_below(random, 9));
		else if (random_chance(random, 0.4))
			table_insert(world->table, 0, 1 + random_below(random, plan.vertices), 2);
		paths_allow_ordered_repair(world, random_chance(random, 0.3));
		paths_commit(world);
		EXPECT(plan.shape != SHAPE_GRID || world->graph->layers->members > plan.vertices / 2);
		for (int i = 0; i < world->subject_count; i++)
			if (world->subjects[i]->view->options.strategy == STRATEGY_LAYERED)
				expect_layered(&world->subjects[i]->view->run);
	}
	world_destroy(world);
}

static void
test_histories(void)
{
	static const Shape shapes[] = {SHAPE_GRID, SHAPE_CLUSTERED, SHAPE_GRID,   SHAPE_POWER_LAW,
								   SHAPE_GRID, SHAPE_GRID,      SHAPE_UNIFORM};

	for (int i = 0; i < 4 * WEIGHTS_COUNT; i++)
	{
		Shape shape = shapes[i % COUNT_OF(shapes)];

		run_history((Plan){.shape = shape,
						   .weights = i % WEIGHTS_COUNT,
						   .directed = i / WEIGHTS_COUNT % 2,
						   .threads = 1 + i % 3,
						   .vertices = TOWNS_SIDE * TOWNS_SIDE,
						   .rows = shape == SHAPE_GRID ? 0 : 1300,
						   .salt = i,
						   .batches = 24,
						   .changes = 4},
					i % 3 != 0);
	}
	EXPECT(moves_up > 0);
}

/* Large enough to assign in parallel, and for the layers to show in the work. */
static void
test_source_moves(Weights weights)
{
	const uint32_t side = 135;
	World *world = paths_grid(side, weights, 3);
	Subject *flat = world_add_view(world, &sssp_algorithm, "source=0 strategy=flat");
	Subject *layered = world_add_view(world, &sssp_algorithm, "source=0 strategy=layered");
	Random random = random_create(weights);

	expect_context("the source moves: weights=%d", weights);
	world_add_view(world, &sswp_algorithm, "source=0 strategy=layered");
	for (int move = 0; move < 3; move++)
	{
		paths_move_source(world, 1 + random_below(&random, side * side), 1 + move);
		world_commit(world);
		expect_layered(&layered->view->run);
		EXPECT_THAT(layered->view->run.work < flat->view->run.work, "%llu against %llu",
					(unsigned long long) layered->view->run.work,
					(unsigned long long) flat->view->run.work);
		EXPECT(!world_idle(world, 100000));
	}
	EXPECT(memory_bytes(layered->memory) <=
		   memory_bytes(flat->memory) + world->graph->layers->shortcut_bytes * 5 / 4);
	world_destroy(world);
}

/* Communities that the budget has no room for are settled edge by edge. */
static void
test_short_budget(void)
{
	World *world = paths_grid(40, WEIGHTS_REAL, 1);
	Subject *full = world_add_view(world, &sssp_algorithm, "source=0 strategy=layered");
	Subject *flat = world_add_view(world, &sssp_algorithm, "source=0 strategy=flat");
	Subject *short_of = world_add_view(world, &sssp_algorithm, "source=0");
	size_t spent = memory_bytes(full->memory) - memory_bytes(flat->memory);

	world->graph->layers->shortcut_bytes /= 16;
	while (sssp_algorithm.idle(short_of->view))
		continue;
	EXPECT(memory_bytes(short_of->memory) - memory_bytes(flat->memory) < spent);

	short_of->view->options.strategy = STRATEGY_LAYERED;
	paths_move_source(world, 800, 1);
	paths_commit(world);
	expect_layered(&short_of->view->run);
	world_destroy(world);
}

/* The evidence is set by hand, as it comes from the clock. */
static void
test_catching_up(void)
{
	World *world = paths_grid(60, WEIGHTS_POSITIVE, 2);
	Subject *layered = world_add_view(world, &sssp_algorithm, "source=0 strategy=layered");
	Subject *late = world_add_view(world, &sssp_algorithm, "source=0");
	View *view = late->view;

	paths_move_source(world, 1000, 1);
	world_commit(world);
	EXPECT(!sssp_algorithm.catch_up(view, 0.01));
	EXPECT(sssp_algorithm.estimate(view, STRATEGY_LAYERED) == INFINITY);
	EXPECT(sssp_algorithm.catch_up(view, 1000) && !sssp_algorithm.catch_up(view, 1000));
	EXPECT(sssp_algorithm.estimate(view, STRATEGY_LAYERED) < INFINITY);

	view->options.strategy = STRATEGY_LAYERED;
	paths_move_source(world, 3000, 2);
	world_commit(world);
	expect_layered(&view->run);
	EXPECT(view->run.work <= layered->view->run.work * 5 / 4);
	world_destroy(world);
}

static void
test_pausing(void)
{
	World *world = paths_grid(60, WEIGHTS_POSITIVE, 1);
	View *view = world_add_view(world, &sssp_algorithm, "source=0")->view;

	/* The first making goes ahead however calm it is. */
	view->evidence.calm_runs = CALM_RUNS_TO_PAUSE;
	EXPECT(!world_idle(world, 100000) && world->graph->layers != NULL);
	EXPECT(sssp_algorithm.estimate(view, STRATEGY_LAYERED) < INFINITY);

	for (int64_t vertex = 1; vertex < 3500; vertex += 7)
		table_insert(world->table, vertex, vertex + 1, 3);
	world_commit(world);
	view->evidence.calm_runs = CALM_RUNS_TO_PAUSE;
	EXPECT(!world_idle(world, 1) && world->graph->layers != NULL);
	EXPECT(sssp_algorithm.estimate(view, STRATEGY_LAYERED) == INFINITY);

	view->evidence.calm_runs = 0;
	EXPECT(!world_idle(world, 100000));
	EXPECT(sssp_algorithm.estimate(view, STRATEGY_LAYERED) < INFINITY);
	world_destroy(world);
}

int
main(void)
{
	algorithms[3] = paths_algorithm(&reliable_program);
	algorithms[4] = paths_algorithm(&likeliest_program);
	algorithms[5] = paths_algorithm(&capped_program);
	budgets = random_create(0);

	test_histories();
	test_source_moves(WEIGHTS_POSITIVE);
	test_source_moves(WEIGHTS_REAL);
	test_short_budget();
	test_catching_up();
	test_pausing();
	return 0;
}
