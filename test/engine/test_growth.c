/*
 * Small batches that change few rows, beside a large subtree or a hub. Their activations are held
 * far below the size of either.
 */
#include <stdio.h>

#include "engine/communities/grouping.h"
#include "engine/sums/solver.h"
#include "engine/view/builtin.h"
#include "harness/paths.h"
#include "harness/sums.h"

#define SPINE 200
#define ROOT 1000
#define TREE 5000
#define LEAVES 4000

static const char *const strategies[] = {"flat", "layered", "auto"};

static Subject *
add_view(World *world, const Algorithm *algorithm, const char *options, const char *strategy)
{
	char text[128];

	snprintf(text, sizeof text, "%s strategy=%s", options, strategy);
	return world_add_view(world, algorithm, text);
}

/* Under auto, the clock may have a view start over. That says nothing about its repairs. */
static void
expect_cheap(const World *world, uint64_t activations)
{
	for (int i = 0; i < world->subject_count; i++)
	{
		const View *view = world->subjects[i]->view;

		EXPECT_THAT(view->run.activations <= activations ||
						(view->options.strategy == STRATEGY_AUTO &&
						 view->run.strategy == STRATEGY_RECOMPUTE),
					"view %d took %llu activations", i, (unsigned long long) view->run.activations);
	}
}

static void
add_tree(World *world, double weight)
{
	for (int64_t i = 1; i < TREE; i++)
		table_insert(world->table, ROOT + (i - 1) / 4, ROOT + i, weight);
}

static void
move_edge(World *world, int64_t from, int64_t to, int64_t new_from, int64_t new_to, double weight)
{
	table_delete_edge(world->table, from, to);
	table_insert(world->table, new_from, new_to, weight);
}

/* The tree hangs from key 10 of a chain from key 0. Every vertex has the same value. */
static World *
plateau(bool directed, const char *strategy)
{
	static const Algorithm *capped;
	World *world = world_create(directed, 1);

	capped = capped != NULL ? capped : paths_algorithm(&capped_program);
	for (int64_t key = 1; key <= SPINE; key++)
		table_insert(world->table, key - 1, key, 0);
	table_insert(world->table, 10, ROOT, 0);
	add_tree(world, 0);
	world_load(world);
	add_view(world, &sssp_algorithm, "source=0", strategy);
	add_view(world, &sswp_algorithm, "source=0", strategy);
	add_view(world, capped, "source=0", strategy);
	world_idle(world, 1000);
	return world;
}

static void
test_subtree_moves_among_equal_values(bool directed, const char *strategy)
{
	World *world = plateau(directed, strategy);
	Random random = random_create(1);
	int64_t at = 10;

	for (int move = 0; move < 24; move++)
	{
		int64_t next = move < 12 ? at + 2 : 1 + (at + random_below(&random, SPINE - 1)) % SPINE;

		expect_context("move %d, directed=%d %s", move, directed, strategy);
		move_edge(world, at, ROOT, next, ROOT, 0);
		paths_commit(world);
		expect_cheap(world, move < 12 ? 12 : SPINE + 12);
		at = next;
	}

	/* New vertices come between the tree and its parent. */
	for (int64_t key = -1; key > -4; at = key--)
	{
		move_edge(world, at, ROOT, at, key, 0);
		table_insert(world->table, key, ROOT, 0);
		paths_commit(world);
		expect_cheap(world, 30);
	}
	world_destroy(world);
}

/* The path from the new edge to the old root is turned round, and nothing else changes. */
static void
test_subtree_hangs_by_another_vertex(const char *strategy)
{
	World *world = plateau(false, strategy);

	expect_context("another vertex, %s", strategy);
	move_edge(world, 10, ROOT, 20, ROOT + TREE - 1, 0);
	paths_commit(world);
	expect_cheap(world, 100);
	world_destroy(world);
}

/* The root's value is the same after the batch, though no neighbour gave it that before. */
static void
test_subtree_keeps_its_value(bool directed, const char *strategy)
{
	World *world = world_create(directed, 1);

	expect_context("the same value, directed=%d %s", directed, strategy);
	table_insert(world->table, 0, 1, 5);
	table_insert(world->table, 1, ROOT, 2);
	add_tree(world, 5);
	world_load(world);
	add_view(world, &sssp_algorithm, "source=0", strategy);
	add_view(world, &bfs_algorithm, "source=0", strategy);
	add_view(world, &sswp_algorithm, "source=0", strategy);

	/* By way of another vertex. */
	move_edge(world, 0, 1, 0, 2, 5);
	move_edge(world, 1, ROOT, 2, ROOT, 2);
	paths_commit(world);
	expect_cheap(world, 40);

	/* The parent gets narrower, though not as narrow as its edge to the root. */
	world_drop_view(world, world->subjects[0]);
	move_edge(world, 0, 2, 0, 2, 3);
	paths_commit(world);
	expect_cheap(world, 40);
	world_destroy(world);
}

/* Edges lead to the hub from many vertices that are not reached, or it has many parallel ones. */
static void
test_hub_finds_a_parent(bool parallel, const char *strategy)
{
	World *world = world_create(true, 1);

	expect_context("a hub's parent, parallel=%d %s", parallel, strategy);
	for (int64_t key = 1; key <= 3; key++)
		table_insert(world->table, 0, key, 1);
	for (int64_t leaf = 0; leaf < LEAVES; leaf++)
		table_insert(world->table, parallel ? 1 : 100 + leaf, 9, 1);
	table_insert(world->table, 1, 9, 1);
	world_load(world);
	add_view(world, &sssp_algorithm, "source=0", strategy);
	add_view(world, &bfs_algorithm, "source=0", strategy);
	paths_allow_ordered_repair(world, !parallel);
	for (int64_t key = 1; key < 3; key++)
	{
		move_edge(world, parallel ? 1 : key, 9, key + 1, 9, 1);
		paths_commit(world);
		expect_cheap(world, 20);
	}
	world_destroy(world);
}

static void
add_leaves(World *world, int64_t hub, int64_t first, int64_t count, double weight)
{
	for (int64_t leaf = first; leaf < first + count; leaf++)
		table_insert(world->table, hub, leaf, weight);
}

/* The mean activations of the first view while the hubs from `hub` on gain leaves by turns. */
static uint64_t
grow_hubs(World *world, int64_t hub, int hubs, int batches, double weight)
{
	uint64_t activations = 0;

	for (int batch = 0; batch < batches; batch++)
	{
		table_insert(world->table, hub + batch % hubs, -1 - (int64_t) world->table->count, weight);
		sums_commit(world);
		activations += world->subjects[0]->view->run.activations;
	}
	return activations / batches;
}

static void
test_pagerank_hub(bool directed, const char *options, uint64_t mean, const char *strategy)
{
	World *world = world_create(directed, 1);

	expect_context("hub, \"%s\" directed=%d %s", options, directed, strategy);
	table_insert(world->table, 0, 1, 1);
	add_leaves(world, 1, 100, LEAVES, 1);
	world_load(world);
	add_view(world, &pagerank_algorithm, options, strategy);
	world_idle(world, 1000);

	uint64_t found = grow_hubs(world, 1, 1, 20, 1);

	EXPECT_THAT(found <= mean, "a mean of %llu activations", (unsigned long long) found);
	world_destroy(world);
}

/* Any two hubs can carry debts at the same time, and a busy one however many others have some. */
static void
test_many_hubs(void)
{
	const int hubs = 70;
	World *world = world_create(true, 1);

	expect_context("many hubs");
	for (int hub = 0; hub < hubs; hub++)
		table_insert(world->table, hub, NULL_KEY, NO_EDGE);
	for (int hub = 0; hub < hubs; hub++)
		add_leaves(world, hub, 100, 1100, 1);
	world_load(world);
	world->checking = false;
	world_add_view(world, &pagerank_algorithm, "tolerance=1e-3 strategy=flat");
	grow_hubs(world, 0, hubs, hubs, 1);
	grow_hubs(world, 0, 1, 1, 1);
	EXPECT(grow_hubs(world, hubs - 1, 1, 5, 1) < 10);
	EXPECT(grow_hubs(world, 0, 1, 5, 1) < 10);
	world_destroy(world);
}

/* A user's program, so the solver cannot tell how its edge values depend on the total. */
static const IncgraphOption damping = {.name = "damping", .fallback = 0.8, .greatest = 1};
static const IncgraphProgram walk = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_SUM,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = &damping,
	.option_count = 1,
	.initial = sums_one_at_sources,
	.edge_value = sums_share,
	.uses_out_total = true,
	.extend = sums_multiply,
	.unit = 1,
};

/* The hub's total stays as it is: its edges weigh nothing, or one takes the place of another. */
static void
test_same_total(bool directed, double weight)
{
	World *world = world_create(directed, 1);
	ProgramAlgorithm made;

	expect_context("the same total, directed=%d weight=%g", directed, weight);
	EXPECT(algorithm_from_program(&made, "walk", &walk) == NULL);
	add_leaves(world, 0, 1, LEAVES, weight);
	world_load(world);
	world_add_view(world, &made.algorithm, "source=0 strategy=flat");
	world_add_view(world, &pagerank_algorithm, "source=0 strategy=flat");
	world_add_view(world, &php_algorithm, "source=0 strategy=flat");
	for (int64_t leaf = 1; leaf < 6; leaf++)
	{
		move_edge(world, 0, leaf, 0, -leaf, weight);
		sums_commit(world);

		/* What leaves send back can move the hub, but it waits for all of it and sends once. */
		expect_cheap(world, directed || weight == 0 ? 50 : 2 * LEAVES + 50);
	}
	world_destroy(world);
}

/* The one edge by which a hub hangs in its group's tree gets another weight. */
static void
test_community_keeps_its_tree(void)
{
	World *world = world_create(false, 1);

	expect_context("communities");
	table_insert(world->table, 1, NULL_KEY, NO_EDGE);
	add_leaves(world, 0, 2, LEAVES, 1);
	table_insert(world->table, 0, 1, 1);
	world_load(world);

	const Grouping *grouping =
		world_add_view(world, &communities_algorithm, "strategy=flat")->view->state;
	Vertex parent = grouping->members[table_vertex(world->table, 0)].parent;
	int64_t key = world->table->keys[parent];

	EXPECT(key != 0);
	for (int turn = 0; turn < 4; turn++)
	{
		move_edge(world, 0, key, 0, key, 2 + turn);
		world_commit(world);

		/* The first change at the hub has it look at its groups. */
		expect_cheap(world, turn == 0 ? UINT64_MAX : 50);
	}
	world_destroy(world);
}

int
main(void)
{
	for (size_t i = 0; i < COUNT_OF(strategies); i++)
	{
		for (int directed = 0; directed < 2; directed++)
		{
			test_subtree_moves_among_equal_values(directed, strategies[i]);
			test_subtree_keeps_its_value(directed, strategies[i]);
		}
		test_subtree_hangs_by_another_vertex(strategies[i]);
		test_hub_finds_a_parent(false, strategies[i]);
		test_hub_finds_a_parent(true, strategies[i]);
	}
	for (int i = 0; i < 4; i++)
	{
		const char *strategy = strategies[i / 2];

		test_pagerank_hub(i % 2, "source=1", 50, strategy);
		test_pagerank_hub(i % 2, "source=0 tolerance=0.02", LEAVES / 4, strategy);
		test_pagerank_hub(i % 2, "source=0,1 tolerance=0.02", LEAVES / 4, strategy);
		test_pagerank_hub(i % 2, "tolerance=0.02", LEAVES / 4, strategy);
		test_same_total(i % 2, i < 2 ? 0 : 1);
	}
	test_many_hubs();
	test_community_keeps_its_tree();
	return 0;
}
