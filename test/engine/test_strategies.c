/*
 * Any strategy takes over any other's state, also that of a repair that gave way at any point.
 */
#include <math.h>

#include "engine/view/builtin.h"
#include "harness/harness.h"

typedef struct Case
{
	const Algorithm *algorithm;
	const char *options;
} Case;

static const Case cases[] = {
	{&sssp_algorithm, "source=1,40"},
	{&bfs_algorithm, "source=2"},
	{&sswp_algorithm, "source=3"},
	{&components_algorithm, ""},
	{&strong_components_algorithm, ""},
	{&topological_algorithm, ""},
	{&pagerank_algorithm, ""},
	{&pagerank_algorithm, "source=1,5"},
	{&php_algorithm, "source=1"},
	{&knn_algorithm, "k=3"},
	{&coloring_algorithm, ""},
	{&cliques_algorithm, ""},
	{&triangles_algorithm, ""},
	{&communities_algorithm, ""},
	{&vertex_partition_algorithm, "parts=4"},
	{&edge_partition_algorithm, "parts=4"},
};

/* An algorithm whose repairs get budgets far below any that the cost model would set. */
typedef struct Starved
{
	Algorithm algorithm;
	const Algorithm *real;
} Starved;

static Random budgets;
static uint64_t gave_way;

static bool
starve(View *view, bool (*repair)(View *view))
{
	if (random_chance(&budgets, 0.6))
		view->run.budget = view->run.work + random_below(&budgets, 1 << random_below(&budgets, 14));

	bool finished = repair(view);

	gave_way += !finished;
	return finished;
}

static bool
starved_repair_layered(View *view)
{
	const Algorithm *real = ((const Starved *) view->algorithm)->real;

	if (starve(view, real->repair_layered))
		return true;
	if (!real->moves_down || random_chance(&budgets, 0.3))
		return false;
	view->run.budget = UINT64_MAX;
	return real->repair(view);
}

static bool
starved_repair(View *view)
{
	const Algorithm *real = ((const Starved *) view->algorithm)->real;

	if (starve(view, real->repair))
		return true;
	if (!real->moves_up || view->graph->layers == NULL || random_chance(&budgets, 0.3))
		return false;
	view->run.budget = UINT64_MAX;
	return starved_repair_layered(view);
}

static Starved
starved(const Algorithm *real)
{
	Starved result = {*real, real};

	result.algorithm.repair = starved_repair;
	result.algorithm.moves_up = false;
	if (real->repair_layered != NULL)
		result.algorithm.repair_layered = starved_repair_layered;
	return result;
}

static Strategy
random_strategy(Random *random, const Algorithm *algorithm)
{
	Strategy strategy = random_below(random, STRATEGY_RECOMPUTE + 1);

	return strategy == STRATEGY_LAYERED && algorithm->repair_layered == NULL ? STRATEGY_FLAT
																			 : strategy;
}

static void
run_history(const Case *test, Plan plan)
{
	World *world = world_create(plan.directed, plan.threads);
	History history = history_begin(world->table, plan);
	Starved hungry = starved(test->algorithm);

	world_load(world);

	View *plain = world_add_view(world, test->algorithm, test->options)->view;
	View *cut_short = world_add_view(world, &hungry.algorithm, test->options)->view;

	EXPECT(plain->run.strategy == STRATEGY_RECOMPUTE && isnan(plain->run.predicted_ms));
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		Strategy strategy = random_strategy(&history.random, test->algorithm);

		expect_context("%s, shape %d, batch %u", test->algorithm->name, plan.shape, batch);
		plain->options.strategy = strategy;
		cut_short->options.strategy = random_strategy(&history.random, test->algorithm);
		history_change(&history, 1 + random_below(&history.random, batch % 4 ? 4 : plan.changes));
		world_commit(world);

		EXPECT(plain->run.strategy != STRATEGY_AUTO);
		EXPECT(strategy == STRATEGY_AUTO || plain->run.strategy == strategy);
		EXPECT(isfinite(plain->run.predicted_ms) && plain->run.predicted_ms >= 0);
		world_idle(world, random_chance(&history.random, 0.3) ? 100 : (int) batch % 2);
	}
	world_destroy(world);
}

int
main(void)
{
	budgets = random_create(0);
	for (size_t i = 0; i < COUNT_OF(cases); i++)
	{
		gave_way = 0;
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			run_history(&cases[i], (Plan){.shape = shape,
										  .weights = (i + shape) % WEIGHTS_UNIT,
										  .directed = (i / 2 + shape) % 2,
										  .threads = 1 + shape % 2,
										  .salt = i,
										  .vertices = 256,
										  .rows = 900,
										  .batches = 50,
										  .changes = 150});
		EXPECT(gave_way > 0 || cases[i].algorithm->keeps_placement);
	}
	return 0;
}
