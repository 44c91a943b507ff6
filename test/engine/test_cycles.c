#include "engine/cycles/solver.h"
#include "engine/view/builtin.h"
#include "harness/harness.h"

/* Both algorithms on one graph, repaired whatever that costs. */
typedef struct Pair
{
	World *world;
	Subject *labels;
	Subject *levels;
} Pair;

static Pair
load(World *world)
{
	world_load(world);
	return (Pair){
		world, world_add_view(world, &strong_components_algorithm, "with_size=true strategy=flat"),
		world_add_view(world, &topological_algorithm, "strategy=flat")};
}

static bool
has_row(Pair pair, int64_t key, int64_t label, int64_t size, int64_t level)
{
	const Cell *row = subject_row(pair.labels, key);

	return pair.world->table->keys[row[1].vertex] == label && row[2].integer == size &&
		   subject_row(pair.levels, key)[1].integer == level;
}

/* Commits, and returns the greater of the two views' activations. */
static uint64_t
commit(Pair pair)
{
	world_commit(pair.world);

	uint64_t labels = pair.labels->view->run.activations;
	uint64_t levels = pair.levels->view->run.activations;

	return labels > levels ? labels : levels;
}

static void
insert_path(Table *table, int64_t first, int64_t last)
{
	for (int64_t key = first; key < last; key++)
		table_insert(table, key, key + 1, 1);
}

static void
test_smallest_graphs(void)
{
	Pair pair = load(world_create(true, 1));
	Table *table = pair.world->table;

	commit(pair);
	table_insert(table, 7, NULL_KEY, NO_EDGE);
	table_insert(table, 8, 8, 1);
	commit(pair);
	EXPECT(has_row(pair, 7, 7, 1, 0) && has_row(pair, 8, 8, 1, 0));
	insert_path(table, 5, 9);
	table_insert(table, 5, 9, 1);
	commit(pair);
	EXPECT(has_row(pair, 7, 7, 1, 2) && has_row(pair, 9, 9, 1, 4));
	table_insert(table, 8, 6, 1);
	table_insert(table, 8, 6, 1);
	commit(pair);
	EXPECT(has_row(pair, 8, 6, 3, 1) && has_row(pair, 9, 9, 1, 2));
	table_delete_edge(table, 8, 6);
	commit(pair);
	EXPECT(has_row(pair, 8, 6, 3, 1) && pair.levels->view->run.changed_rows == 0);
	table_delete_edge(table, 6, 7);
	commit(pair);
	EXPECT(has_row(pair, 7, 7, 1, 0) && has_row(pair, 6, 6, 1, 2));
	while (table->count > 0)
		table_delete(table, 0);
	commit(pair);
	EXPECT(pair.labels->view->output.summary.rows == 0);
	world_destroy(pair.world);
}

/* Turns all but one in so many of the rows toward the greater key, which leaves few cycles. */
static void
straighten(History *history, uint32_t one_in)
{
	Table *table = history->table;

	for (size_t i = table->count; i-- > 0;)
	{
		TableRow row = table->rows[i];

		if ((row.source > row.target || row.reverse_weight != NO_EDGE) && row.target != NULL_KEY &&
			(uint64_t) (row.source + row.target) % one_in != 0)
		{
			table_delete(table, i);
			table_insert(table, row.source < row.target ? row.source : row.target,
						 row.source < row.target ? row.target : row.source, 1);
		}
	}
}

/* With and without marks for every row, the count of changed rows is exact. */
static void
run_history(Plan plan, const Algorithm *algorithm, const char *options)
{
	World *world = world_create(plan.directed, 1);
	History history = history_begin(world->table, plan);
	View *views[3];

	world->table->opaque_keys = plan.opaque_keys;
	world_load(world);
	for (int i = 0; i < 3; i++)
	{
		world->followed = i < 2;
		views[i] = world_add_view(world, algorithm, options)->view;
		views[i]->options.strategy = i == 0 ? STRATEGY_RECOMPUTE : STRATEGY_FLAT;
	}
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		expect_context("%s, salt %d, batch %u", algorithm->name, (int) plan.salt, batch);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		if (plan.salt % 4 == 1)
			straighten(&history, 13);
		world_commit(world);
		for (int i = 1; i < 3; i++)
			EXPECT(views[i]->run.strategy == STRATEGY_FLAT &&
				   views[i]->run.changed_rows == views[0]->run.changed_rows);
	}
	world_destroy(world);
}

static void
test_histories(void)
{
	static const Plan sizes[] = {
		{.vertices = 8, .rows = 12, .batches = 120, .changes = 4},
		{.vertices = 40, .rows = 60, .batches = 80, .changes = 3},
		{.vertices = 150, .rows = 220, .batches = 25, .changes = 12},
		{.vertices = 300, .rows = 800, .batches = 6, .changes = 100},
	};
	uint64_t salt = 0;

	for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
		for (size_t size = 0; size < COUNT_OF(sizes); size++)
			for (int variant = 0; variant < 4; variant++)
			{
				Plan plan = sizes[size];

				plan.shape = shape;
				plan.salt = salt++;
				plan.directed = variant < 3;
				plan.opaque_keys = salt % 3 == 0;
				run_history(plan, &topological_algorithm, "");
				run_history(plan, &strong_components_algorithm,
							salt % 5 < 2 ? "with_size=true" : "");
			}
}

/* A search that recursed would overflow the stack. */
static void
test_long_chain(void)
{
	const int64_t length = 200000;
	World *world = world_create(true, 1);

	world->checking = false;
	insert_path(world->table, 1, length);
	world_load(world);

	const Run *run = &world_add_view(world, &topological_algorithm, "strategy=flat")->view->run;

	table_insert(world->table, length, 1, 1);
	world_commit(world);
	EXPECT(run->changed_rows == (uint64_t) length - 1);
	table_delete_edge(world->table, 10, 11);
	world->checking = true;
	world_commit(world);
	EXPECT(run->changed_rows == (uint64_t) length - 1 && run->activations < 50 * (uint64_t) length);
	world_destroy(world);
}

/* Vertices come and go on both sides of a giant component, whose level changes with them. */
static void
test_giant_is_not_read(void)
{
	const int64_t size = 2000;
	World *world = world_create(true, 1);
	Table *table = world->table;

	world->followed = false;
	for (int64_t key = 0; key < size; key++)
	{
		table_insert(table, 10 + key, 10 + (key + 1) % size, 1);
		table_insert(table, 10 + key, 10 + (key * 7 + 3) % size, 1);
		table_insert(table, 10 + key, 10 + (key * 31 + 5) % size, 1);
	}
	table_insert(table, 500, 2, 1);

	Pair pair = load(world);

	table_insert(table, 1, 100, 1);
	EXPECT(commit(pair) < 100 && has_row(pair, 77, 10, size, 1) && has_row(pair, 2, 2, 1, 2));
	EXPECT(pair.levels->view->output.unlisted);
	table_insert(table, 2, 1, 1);
	EXPECT(commit(pair) < 100 && has_row(pair, 77, 1, size + 2, 0));
	table_delete_edge(table, 500, 2);
	EXPECT(commit(pair) < 100 && has_row(pair, 77, 10, size, 2));

	uint64_t activations = 0;

	for (int64_t key = 10; key < 30; key++)
	{
		table_delete_edge(table, key, key + 1);
		activations += commit(pair);
	}
	EXPECT(activations < 1000);
	world_destroy(world);
}

/* A leaf joins a hub's component and leaves it, and the hub loses the edges that give its level. */
static void
test_hub_is_not_read(void)
{
	World *world = world_create(true, 1);

	for (int64_t leaf = 10; leaf < 2000; leaf++)
		table_insert(world->table, leaf, 1, 1);

	Pair pair = load(world);

	for (int64_t leaf = 10; leaf < 20; leaf++)
	{
		table_insert(world->table, 1, leaf, 1);
		EXPECT(commit(pair) < 100 && has_row(pair, leaf, 1, 2, 1));
		table_delete_edge(world->table, leaf, 1);
		EXPECT(commit(pair) < 100 && has_row(pair, leaf, leaf, 1, 2));
	}
	world_destroy(world);
}

/* A chain grows at both ends, and gets shortcuts. None of that reads the chain. */
static void
test_deep_graph(void)
{
	const int64_t batches = 6000;
	World *world = world_create(true, 1);
	uint64_t activations = 0;

	world->checking = false;
	insert_path(world->table, 0, 1);
	world_load(world);

	View *view = world_add_view(world, &strong_components_algorithm, "strategy=flat")->view;

	for (int64_t key = 1; key <= batches; key++)
	{
		table_insert(world->table, key, key + 1, 1);
		table_insert(world->table, -key, 1 - key, 1);
		table_insert(world->table, -key / 2, key, 1);
		world->checking = key == batches;
		world_commit(world);
		activations += view->run.activations;
	}
	EXPECT(activations < 100 * (uint64_t) batches);
	world_destroy(world);
}

/* Each detour narrows the gap between two depths of a ring, and none takes the ring apart. */
static void
test_detours(int64_t from)
{
	World *world = world_create(true, 1);
	int64_t next = from + 1;

	/* The loop makes 1 the root. */
	insert_path(world->table, 1, 12);
	table_insert(world->table, 12, 1, 1);
	table_insert(world->table, 1, 1, 1);

	Pair pair = load(world);

	for (int64_t key = 100; key < 200; next = key++)
	{
		table_delete_edge(world->table, from, next);
		table_insert(world->table, from, key, 1);
		table_insert(world->table, key, next, 1);
		commit(pair);
		EXPECT(pair.levels->view->output.sheets[0].changed->list.count == 1);
	}
	table_delete_edge(world->table, from, next);
	commit(pair);
	EXPECT(has_row(pair, from, from, 1, 111));
	world_destroy(world);
}

/* Depths that have drifted too far make the view start over, once. */
static void
test_exhausted_depths(void)
{
	World *world = world_create(true, 1);

	insert_path(world->table, 1, 3);
	table_insert(world->table, 3, 1, 1);

	Pair pair = load(world);
	CycleSolver *solver = pair.levels->view->state;

	for (Vertex vertex = 0; vertex < 3; vertex++)
		solver->trees[FLOW_IN].depths[vertex] += INT64_MAX / 4;
	for (int64_t key = 4; key <= 6; key++)
	{
		table_insert(world->table, 1, key, 1);
		table_insert(world->table, key, 1, 1);
		commit(pair);
		EXPECT(pair.levels->view->run.strategy == (key == 5 ? STRATEGY_RECOMPUTE : STRATEGY_FLAT));
	}
	world_destroy(world);
}

/* Runs of items go to the front, to the back, or beside the newest, until gaps run out. */
static void
test_order(void)
{
	enum
	{
		ITEMS = 20000
	};
	static OrderItem items[ITEMS + 3];
	Pair pair = load(world_create(true, 1));
	View *view = pair.labels->view;

	for (int way = 0; way < 3; way++)
	{
		uint64_t before = view->run.activations;
		uint32_t count = 0;

		order_clear(items);
		for (uint32_t length = 1; count < ITEMS; count += length, length = length % 3 + 1)
		{
			uint32_t run[] = {count + 1, count + 2, count + 3};
			uint32_t after[] = {ORDER_HEAD, count, items[count].previous};

			order_insert(view, items, after[way], run, length);
		}
		for (uint32_t item = items[ORDER_HEAD].next; item != ORDER_HEAD; item = items[item].next)
		{
			EXPECT(items[items[item].previous].position < items[item].position);
			count--;
		}
		EXPECT(count == 0 && view->run.activations - before < (uint64_t) 50 * ITEMS);
	}
	world_destroy(pair.world);
}

static void
test_checkers(void)
{
	World *world = world_create(true, 1);

	insert_path(world->table, 1, 4);
	table_insert(world->table, 3, 2, 1);

	Pair pair = load(world);
	Rows labels = published_rows(&pair.labels->published, world->memory);
	Rows levels = published_rows(&pair.levels->published, world->memory);

	EXPECT(subject_faults(pair.labels, labels) == 0 && subject_faults(pair.levels, levels) == 0);
	((Cell *) labels.cells)[1].vertex = table_vertex(world->table, 2);
	((Cell *) labels.cells)[5].integer = 1;
	EXPECT(subject_faults(pair.labels, labels) == 2);
	((Cell *) levels.cells)[7].integer = 3;
	EXPECT(subject_faults(pair.levels, levels) == 1);
	levels.count = 1;
	EXPECT(subject_faults(pair.levels, levels) == 3);
	world_destroy(world);
}

int
main(void)
{
	test_smallest_graphs();
	test_histories();
	test_long_chain();
	test_giant_is_not_read();
	test_hub_is_not_read();
	test_deep_graph();
	test_detours(1);
	test_detours(6);
	test_exhausted_depths();
	test_order();
	test_checkers();
	return 0;
}
