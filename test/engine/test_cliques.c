#include <string.h>

#include "engine/view/builtin.h"
#include "harness/suite.h"

#define SMALL 13

static void
churn(World *world, Random *random, uint32_t vertices, uint32_t changes)
{
	for (uint32_t i = 0; i < changes; i++)
	{
		table_delete(world->table, random_below(random, world->table->count));
		for (int64_t a = 0, b = 0; a == b;)
			if ((a = 1 + random_below(random, vertices)) !=
				(b = 1 + random_below(random, vertices)))
				table_insert(world->table, a, b, 1);
	}
	world_commit(world);
}

static void
test_against_all_subsets(void)
{
	World *world = dense_world(SMALL, 1, 1);
	Subject *subject = world_add_view(world, &cliques_algorithm, "strategy=flat");
	Random random = random_create(1);

	for (int batch = 0; batch < 100; batch++)
	{
		uint32_t closed[SMALL] = {0};
		int largest[SMALL] = {0};

		churn(world, &random, SMALL, 1 + batch % 4);
		for (size_t i = 0; i < world->table->count; i++)
		{
			TableRow row = world->table->rows[i];
			uint32_t both = 1U << (row.source - 1) | 1U << (row.target - 1);

			closed[row.source - 1] |= both;
			closed[row.target - 1] |= both;
		}
		for (uint32_t set = 1; set < 1U << SMALL; set++)
		{
			uint32_t shared = set;

			for (int i = 0; i < SMALL; i++)
				shared &= set >> i & 1 ? closed[i] : set;
			for (int i = 0; i < SMALL && shared == set; i++)
				if (set >> i & 1 && __builtin_popcount(set) > largest[i])
					largest[i] = __builtin_popcount(set);
		}
		for (int i = 0; i < SMALL; i++)
			EXPECT(largest[i] == 0 || subject_row(subject, i + 1)[1].integer == largest[i]);
	}
	world_destroy(world);
}

/* Searches that branch deeply, in matrices of one word and of many. */
static void
test_dense_graphs(void)
{
	static const struct
	{
		uint32_t vertices;
		double probability;
		int batches;
	} graphs[] = {{45, 0.9, 25}, {70, 0.6, 15}, {140, 0.5, 3}};

	for (size_t i = 0; i < COUNT_OF(graphs); i++)
	{
		World *world = dense_world(graphs[i].vertices, graphs[i].probability, 1 + (int) i);
		Random random = random_create(i);

		world_add_view(world, &cliques_algorithm, "strategy=flat");
		for (int batch = 0; batch < graphs[i].batches; batch++)
			churn(world, &random, graphs[i].vertices, 1 + batch % 5);
		world_destroy(world);
	}
}

/* Workers that paused in a search have to be finished by whatever threads there are. */
static void
test_small_team(void)
{
	World *world = dense_world(110, 0.7, 4);

	test_host_limit_teams(2);
	world_add_view(world, &cliques_algorithm, "");
	world_destroy(world);
}

/* One batch cuts every row many times, and the next puts the pairs back. */
static void
test_torn_clique(void)
{
	World *world = dense_world(300, 1, 2);
	Subject *subject = world_add_view(world, &cliques_algorithm, "strategy=flat");

	for (int64_t key = 1; key < 60; key += 2)
		table_delete_edge(world->table, key + 1, key);
	world_commit(world);
	EXPECT(subject_row(subject, 1)[1].integer == 270);
	for (int64_t key = 1; key < 60; key += 2)
		table_insert(world->table, key + 1, key, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 1)[1].integer == 300);
	world_destroy(world);
}

static bool
same_members(const Rows *a, const Rows *b, size_t row)
{
	const Cell *left = a->cells + row * 3;
	const Cell *right = b->cells + row * 3;

	return left[1].integer == right[1].integer &&
		   memcmp(a->keys + left[2].keys.first, b->keys + right[2].keys.first,
				  left[2].keys.count * sizeof(Vertex)) == 0;
}

static void
test_rows_stay(const char *options)
{
	World *world = dense_world(40, 0.3, 1);
	Subject *subject = world_add_view(world, &cliques_algorithm, options);
	Random random = random_create(2);

	for (int batch = 0; batch < 50; batch++)
	{
		Rows before = published_rows(&subject->published, world->memory);

		table_insert(world->table, 1 + random_below(&random, 40), 1 + random_below(&random, 40), 1);
		world_commit(world);

		Rows after = published_rows(&subject->published, world->memory);
		uint64_t grown = 0;

		for (size_t row = 0; row < after.count; row++)
		{
			bool grew = after.cells[row * 3 + 1].integer > before.cells[row * 3 + 1].integer;

			EXPECT(grew || same_members(&before, &after, row));
			grown += grew;
		}
		EXPECT(subject->view->run.changed_rows == grown);
		EXPECT(subject_faults(subject, before) == grown);
	}

	Rows stored = published_rows(&subject->published, world->memory);
	Rows resumed = published_rows(&expect_resumed(subject)->published, world->memory);

	for (size_t row = 0; row < stored.count; row++)
		EXPECT(same_members(&stored, &resumed, row));
	for (size_t row = 0; row < stored.count; row++)
		((Vertex *) stored.keys)[stored.cells[row * 3 + 2].keys.first] = row % 2 ? NO_VERTEX : 0;
	EXPECT(subject_faults(subject, stored) >= stored.count / 2);
	world_resume_view(world, &cliques_algorithm, options, &stored);
	world_destroy(world);
}

/* Two hubs over a ring of leaves, some of which form a clique. */
static void
test_hubs(void)
{
	const uint32_t leaves = 6000;
	World *world = star_world(leaves, 2);
	Subject *subject = world_add_view(world, &cliques_algorithm, "strategy=flat");
	const Run *run = &subject->view->run;

	for (uint32_t leaf = 1; leaf <= leaves; leaf++)
	{
		table_insert(world->table, -1, leaf, 1);
		table_insert(world->table, leaf, leaf % leaves + 1, 1);
	}
	world_commit(world);
	table_insert(world->table, 0, -1, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 4);
	table_insert(world->table, 4000, 4002, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 5 && run->activations < 1000);
	table_delete_edge(world->table, 4000, 4002);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 4 && run->activations < 100 * leaves);
	world_add_view(world, &cliques_algorithm, "");
	EXPECT(world->host.peak_bytes < 2000 * leaves);
	world_destroy(world);
}

static void
add_limited_view(void *world)
{
	world_add_view(world, &cliques_algorithm, "max_steps=20000");
}

static void
add_unlimited_view(void *world)
{
	world_add_view(world, &cliques_algorithm, "max_steps=1e15");
}

static void
test_hopeless_search(int threads)
{
	World *world = dense_world(400, 0.9, threads);

	world_add_view(world, &triangles_algorithm, "");
	EXPECT(test_host_try(&world->host, add_limited_view, world) == OUTCOME_FAILED);
	EXPECT(world->host.failure == FAILURE_TOO_MANY_STEPS);
	world->host.cancelled_poll = world->host.polls + 30;
	EXPECT(test_host_try(&world->host, add_unlimited_view, world) == OUTCOME_CANCELLED);
	world_destroy(world);
}

int
main(void)
{
	suite_run(&cliques_algorithm, "");
	test_against_all_subsets();
	test_dense_graphs();
	test_small_team();
	test_torn_clique();
	test_rows_stay("strategy=flat");
	test_rows_stay("strategy=recompute");
	test_hubs();
	test_hopeless_search(1);
	test_hopeless_search(3);
	return 0;
}
