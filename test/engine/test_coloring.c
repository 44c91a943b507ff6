#include "engine/view/builtin.h"
#include "harness/suite.h"

static void
test_changes_stay_local(void)
{
	World *world = dense_world(60, 0.2, 1);
	Subject *subject = world_add_view(world, &coloring_algorithm, "strategy=flat");
	Random random = random_create(1);

	for (int batch = 0; batch < 200; batch++)
	{
		table_insert(world->table, 1 + random_below(&random, 60), 1 + random_below(&random, 60), 1);
		world_commit(world);
		EXPECT(subject->view->run.changed_rows <= 1);
		table_delete(world->table, random_below(&random, world->table->count));
		world_commit(world);
		EXPECT(subject->view->run.changed_rows <= 2);
	}
	expect_resumed(subject);
	world_destroy(world);
}

static void
test_hub_keeps_its_color(void)
{
	World *world = star_world(5000, 1);
	Subject *subject = world_add_view(world, &coloring_algorithm, "strategy=flat");

	table_insert(world->table, -1, NULL_KEY, 1);
	world_commit(world);
	EXPECT(subject_row(subject, -1)[1].integer == subject_row(subject, 0)[1].integer);
	table_insert(world->table, 0, -1, 1);
	world_commit(world);
	EXPECT(subject_row(subject, 0)[1].integer == 0 && subject->view->run.activations < 10);
	world_destroy(world);
}

/* In a complete graph any two vertices that are colored at once are in conflict. */
static void
test_conflicts(void)
{
	World *world = dense_world(400, 1, 4);

	for (int turn = 0; turn < 5; turn++)
		world_drop_view(world, world_add_view(world, &coloring_algorithm, ""));
	world_destroy(world);
}

static void
test_resume_from_spoiled_rows(void)
{
	World *world = dense_world(40, 0.3, 1);
	Subject *subject = world_add_view(world, &coloring_algorithm, "");
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *cells = (Cell *) rows.cells;

	for (size_t i = 0; i < rows.count; i++)
		cells[2 * i + 1].integer = 0;
	EXPECT(subject_faults(subject, rows) == rows.count);
	cells[0].vertex = NO_VERTEX;
	cells[3].integer = -1;
	cells[5].integer = INT64_MAX;
	cells[6].vertex = cells[8].vertex;
	expect_resumed(world_resume_view(world, &coloring_algorithm, "", &rows));
	world_destroy(world);
}

int
main(void)
{
	suite_run(&coloring_algorithm, "");
	history_run(
		&coloring_algorithm, "strategy=flat",
		(Plan){.vertices = 20000, .rows = 100000, .threads = 3, .batches = 2, .changes = 60000});
	test_changes_stay_local();
	test_hub_keeps_its_color();
	test_conflicts();
	test_resume_from_spoiled_rows();
	return 0;
}
