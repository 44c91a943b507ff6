/*
 * The column `origin` of sssp, bfs and sswp. test_patch.c covers it in overlays.
 */
#include <stdio.h>

#include "engine/view/builtin.h"
#include "harness/paths.h"

#define TOWNS_SIDE 16

static const Algorithm *const algorithms[] = {&sssp_algorithm, &bfs_algorithm, &sswp_algorithm};

/* The checker walks down from the roots. This climbs from each row. */
static void
expect_origins_are_roots(const Subject *subject)
{
	const Snapshot *rows = &subject->published.rows;

	for (Vertex vertex = 0; vertex < rows->slots; vertex++)
	{
		Vertex root = vertex;

		if (!rows->held[vertex])
			continue;
		while (rows->cells[(size_t) root * rows->width + 2].vertex != NO_VERTEX)
			root = rows->cells[(size_t) root * rows->width + 2].vertex;
		EXPECT(rows->cells[(size_t) vertex * rows->width + 3].vertex == root);
	}
}

/* The first three views stay layered, and the others change their strategy at random. */
static void
test_history(Plan plan)
{
	World *world = world_create(plan.directed, 1);
	History history = history_begin(world->table, plan);
	Random *random = &history.random;
	char options[128];

	if (plan.shape == SHAPE_GRID)
		paths_add_towns(&history, TOWNS_SIDE, 4, 0.2);
	world_load(world);
	for (size_t i = 0; i < 2 * COUNT_OF(algorithms); i++)
	{
		snprintf(options, sizeof options,
				 "source=0,3,90,%u with_origin=true strategy=layered direction=%s",
				 100 + random_below(random, 150), random_chance(random, 0.3) ? "in" : "out");
		world_add_view(world, algorithms[i % COUNT_OF(algorithms)], options);
	}
	for (uint32_t batch = 0; batch < 20; batch++)
	{
		expect_context("shape=%d weights=%d directed=%d batch=%u", plan.shape, plan.weights,
					   plan.directed, batch);
		for (int i = COUNT_OF(algorithms); i < world->subject_count; i++)
			world->subjects[i]->view->options.strategy = random_below(random, 4);
		world_idle(world, random_chance(random, 0.5) ? 1000 : 0);
		history_change(&history, 1 + random_below(random, 8));
		paths_move_source(world, 1 + random_below(random, plan.vertices), random_below(random, 3));
		paths_allow_ordered_repair(world, random_chance(random, 0.5));
		paths_commit(world);
		for (int i = 0; i < world->subject_count; i++)
			expect_origins_are_roots(world->subjects[i]);
	}
	world_destroy(world);
}

/* A chain passes from one source to another that is as near, so no value changes. */
static void
test_work_follows_the_change(void)
{
	World *world = world_create(true, 1);

	for (int64_t key = 10; key < 5000; key++)
		table_insert(world->table, key, key + 1, 1);
	table_insert(world->table, 1, 10, 1);
	table_insert(world->table, 1, NULL_KEY, 1);
	world_load(world);

	Subject *subject =
		world_add_view(world, &sssp_algorithm, "source=1,2 with_origin=true strategy=flat");
	const Run *run = &subject->view->run;

	table_delete_edge(world->table, 1, 10);
	table_insert(world->table, 2, 10, 1);
	paths_commit(world);
	EXPECT(subject_row(subject, 5000)[3].vertex == table_vertex(world->table, 2));

	table_insert(world->table, 1, 4995, 1);
	paths_commit(world);
	EXPECT(subject_row(subject, 5000)[3].vertex == table_vertex(world->table, 1));
	EXPECT(run->changed_rows == 6 && run->activations < 30);

	/* The checker minds a wrong origin, be it another source or none. */
	Rows rows = published_rows(&subject->published, subject->memory);
	Cell *origin = (Cell *) &rows.cells[100 * rows.width + 3];

	origin->vertex = table_vertex(world->table, 1);
	EXPECT(subject_faults(subject, rows) == 1);
	origin->vertex = NO_VERTEX;
	EXPECT(subject_faults(subject, rows) == 1);
	world_destroy(world);
}

/* More vertices disagree with their parents than are sorted, with the rows listed and without. */
static void
test_many_at_once(bool followed)
{
	const int64_t leaves = 70000;
	World *world = world_create(true, 1);

	for (int64_t key = 10; key < 10 + leaves; key++)
	{
		table_insert(world->table, 1, key, 5);
		table_insert(world->table, 3, key, 1);
	}
	world->followed = followed;
	world_load(world);

	Subject *subject =
		world_add_view(world, &sssp_algorithm, "source=1,2 with_origin=true strategy=flat");

	table_insert(world->table, 2, 3, 1);
	world_commit(world);
	EXPECT(subject_row(subject, leaves)[3].vertex == table_vertex(world->table, 2));
	world_destroy(world);
}

int
main(void)
{
	for (int i = 0; i < SHAPE_COUNT * WEIGHTS_COUNT; i++)
		test_history((Plan){.shape = i % SHAPE_COUNT,
							.weights = i / SHAPE_COUNT,
							.directed = i % 3 != 0,
							.vertices = TOWNS_SIDE * TOWNS_SIDE,
							.rows = i % SHAPE_COUNT == SHAPE_GRID ? 0 : 600,
							.salt = i});
	test_work_follows_the_change();
	test_many_at_once(true);
	test_many_at_once(false);
	return 0;
}
