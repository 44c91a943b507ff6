#include "engine/view/builtin.h"
#include "harness/suite.h"

/* Triangles that lose or gain one, two and three sides in the same batch. */
static void
test_complete_graph(void)
{
	World *world = dense_world(30, 1, 2);
	Subject *subject = world_add_view(world, &triangles_algorithm, "strategy=flat");
	Random random = random_create(1);

	EXPECT(subject_row(subject, 1)[1].integer == 29 * 28 / 2);
	EXPECT(subject_row(subject, 1)[2].real == 1);
	for (int batch = 0; batch < 30; batch++)
	{
		for (size_t row = world->table->count; row-- > 0;)
			if (random_chance(&random, 0.5))
				table_delete(world->table, row);
		for (int i = 0; i < 250; i++)
			table_insert(world->table, random_below(&random, 30), random_below(&random, 30), 1);
		world_commit(world);
	}
	world_destroy(world);
}

static void
test_hub(void)
{
	const uint32_t leaves = 10000;
	World *world = star_world(leaves, 1);
	Subject *subject = world_add_view(world, &triangles_algorithm, "strategy=flat");
	const Run *run = &subject->view->run;

	EXPECT(run->activations < 10 * leaves);
	table_insert(world->table, 1, 2, 1);
	table_insert(world->table, 2, 3, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 2 && run->changed_rows == 4);
	table_delete_edge(world->table, 0, 1);
	table_insert(world->table, 0, leaves + 1, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 1 && run->activations < 20);

	while (world->table->count > 0)
		table_delete(world->table, 0);
	world_commit(world);
	EXPECT(run->activations < 10 * leaves);
	world_destroy(world);
}

int
main(void)
{
	suite_run(&triangles_algorithm, "");
	test_complete_graph();
	test_hub();
	return 0;
}
