#include "engine/view/builtin.h"
#include "harness/harness.h"
#include "harness/lookups.h"

static int64_t
label_of(const Subject *subject, int64_t key)
{
	return subject->world->table->keys[subject_row(subject, key)[1].vertex];
}

/* The keys from 1 to `length` in a row. */
static World *
chain(int64_t length, bool opaque_keys)
{
	World *world = world_create(true, 2);

	world->table->opaque_keys = opaque_keys;
	for (int64_t key = 1; key < length; key++)
		table_insert(world->table, key, key + 1, 1);
	world_load(world);
	return world;
}

static void
test_smallest_graphs(void)
{
	World *world = chain(0, false);
	Subject *flat = world_add_view(world, &components_algorithm, "strategy=flat");

	world_add_view(world, &components_algorithm, "strategy=recompute");
	world_commit(world);
	table_insert(world->table, 7, NULL_KEY, NO_EDGE);
	world_commit(world);
	EXPECT(label_of(flat, 7) == 7);
	table_insert(world->table, 7, 7, 0);
	table_insert(world->table, 7, -3, NO_EDGE);
	world_commit(world);
	EXPECT(label_of(flat, 7) == 7 && label_of(flat, -3) == -3);
	table_insert(world->table, 7, -3, 1);
	world_commit(world);
	EXPECT(label_of(flat, 7) == -3 && flat->view->run.changed_rows == 1);
	while (world->table->count > 0)
		table_delete(world->table, 0);
	world_commit(world);
	EXPECT(flat->view->output.summary.rows == 0);
	world_destroy(world);
}

/* With and without marks for every row, the count of changed rows is exact. */
static void
run_history(Plan plan)
{
	bool with_size = plan.salt % 3 == 1;
	const char *flat_options = with_size ? "with_size=true strategy=flat" : "strategy=flat";
	World *world = world_create(plan.directed, plan.threads);
	History history = history_begin(world->table, plan);

	world->table->opaque_keys = plan.opaque_keys;
	world_load(world);

	View *flat = world_add_view(world, &components_algorithm, flat_options)->view;
	View *afresh =
		world_add_view(world, &components_algorithm,
					   with_size ? "with_size=true strategy=recompute" : "strategy=recompute")
			->view;

	world->followed = false;

	View *unfollowed = world_add_view(world, &components_algorithm, flat_options)->view;

	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		expect_context("shape %d, %u rows, batch %u", plan.shape, plan.rows, batch);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		world_commit(world);
		EXPECT(flat->run.strategy == STRATEGY_FLAT);
		EXPECT(flat->run.changed_rows == afresh->run.changed_rows);
		EXPECT(flat->run.changed_rows == unfollowed->run.changed_rows);
		if (plan.salt % 2 == 0)
			world_idle(world, (int) random_below(&history.random, 3));
	}
	world_destroy(world);
}

static void
test_histories(void)
{
	static const Plan sizes[] = {
		{.vertices = 12, .rows = 12, .batches = 200, .changes = 4, .threads = 1},
		{.vertices = 200, .rows = 130, .batches = 80, .changes = 12, .threads = 1},
		{.vertices = 300, .rows = 500, .batches = 60, .changes = 60, .threads = 1},
		{.vertices = 1500, .rows = 3000, .batches = 12, .changes = 200, .threads = 2},
	};
	uint64_t salt = 0;

	for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
	{
		for (size_t size = 0; size < COUNT_OF(sizes); size++)
			for (int variant = 0; variant < 4; variant++)
			{
				Plan plan = sizes[size];

				plan.shape = shape;
				plan.salt = salt++;
				plan.directed = variant / 2;
				plan.opaque_keys = salt % 3 == 0;
				run_history(plan);
			}
		for (uint32_t rows = 24000; rows < 100000; rows *= 3)
			run_history((Plan){.shape = shape,
							   .directed = shape % 2 == 0,
							   .threads = 4,
							   .vertices = 30000,
							   .rows = rows,
							   .batches = 2,
							   .changes = 500});
	}
}

static void
expect_lasting(const Subject *subject, LabelTrail *trail)
{
	const View *view = subject->view;
	Answer answer = answer_of_output(&view->output);
	Patch whole;

	expect_labels_to_last(trail, view->algorithm, &answer, false);
	patch_init(&whole, memory_create_child(subject->memory), view->graph->directed,
			   view->graph->id_limit);
	whole.base = patch_base_of(view->graph);
	expect_right_row_searches(view->algorithm, &view->options, &answer, &whole);
	memory_destroy(whole.memory);
}

/* One view repairs, one recomputes, and one is resumed from its rows of the batch before. */
static void
test_stable_history(Plan plan)
{
	World *world = world_create(plan.directed, 1);
	History history = history_begin(world->table, plan);
	LabelTrail trails[3] = {0};

	world_load(world);

	Subject *subjects[] = {
		world_add_view(world, &components_algorithm, "label=stable with_size=true strategy=flat"),
		world_add_view(world, &components_algorithm, "label=stable strategy=recompute"),
		world_add_view(world, &components_algorithm, "label=stable")};

	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		Memory *memory = memory_create_child(world->memory);
		Rows stored = published_rows(&subjects[2]->published, memory);

		expect_context("shape %d, %u rows, batch %u", plan.shape, plan.rows, batch);
		for (size_t i = 0; i < COUNT_OF(subjects); i++)
			expect_lasting(subjects[i], &trails[i]);

		/* Stored rows tell only of the labels that still exist. */
		trails[2].greatest = 0;
		for (uint32_t id = 0; id < trails[2].count; id++)
			if (trails[2].labels[id] > trails[2].greatest)
				trails[2].greatest = trails[2].labels[id];
		world_drop_view(world, subjects[2]);
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		world_commit(world);
		subjects[2] = world_resume_view(world, &components_algorithm, "label=stable", &stored);
		memory_destroy(memory);
	}
	for (size_t i = 0; i < COUNT_OF(trails); i++)
		free(trails[i].labels);
	world_destroy(world);
}

/* A smaller key joins a large component and leaves again. Labels that are gone take no room. */
static void
test_stable_label_costs_nothing(void)
{
	World *world = chain(5000, false);

	table_insert(world->table, -1, -2, 1);
	world_commit(world);

	View *view = world_add_view(world, &components_algorithm, "label=stable strategy=flat")->view;

	world->checking = false;
	world_idle(world, 100);
	for (int round = 0; round < 1000; round++)
	{
		if (round % 2 == 0)
			table_insert(world->table, -1, 2500, 1);
		else
			table_delete(world->table, world->table->count - 1);
		world_commit(world);
		EXPECT(view->run.changed_rows == 2 && view->run.activations < 200);
		EXPECT(view->output.sheets[2].count < 100);
	}
	world_destroy(world);
}

/* Of rows that were tampered with, the labels that can be are kept. */
static void
test_resume_from_bad_rows(void)
{
	static const int64_t labels[] = {INT64_MAX, INT64_MIN, 0, 7, -1, 7, 7, 900};
	World *world = chain(8, false);
	Cell cells[2 * COUNT_OF(labels) + 2] = {{.vertex = NO_VERTEX}, {.integer = 1000}};

	table_delete_edge(world->table, 2, 3);
	table_delete_edge(world->table, 4, 5);
	world_commit(world);
	for (size_t i = 0; i < COUNT_OF(labels); i++)
	{
		cells[2 * i + 2].vertex = table_vertex(world->table, (int64_t) i + 1);
		cells[2 * i + 3].integer = labels[i];
	}

	Subject *subject = world_resume_view(world, &components_algorithm, "label=stable",
										 &(Rows){COUNT_OF(labels) + 1, 2, cells, NULL});

	EXPECT(subject_row(subject, 8)[1].integer == 7);
	EXPECT(subject_row(subject, 1)[1].integer > 1000 && subject_row(subject, 3)[1].integer > 1000);
	world_destroy(world);
}

static void
test_smaller_side_pays(void)
{
	World *world = chain(20000, false);

	world->followed = false;

	Subject *subject = world_add_view(world, &components_algorithm, "strategy=flat");
	const Run *run = &subject->view->run;

	EXPECT(!world_idle(world, 100));
	for (int64_t cut = 10; cut < 20000; cut += 19980)
	{
		table_delete_edge(world->table, cut, cut + 1);
		world_commit(world);
		EXPECT(label_of(subject, cut + 1) == cut + 1 && run->changed_rows == 20000 - (size_t) cut);
		EXPECT(run->activations < 500 && subject->view->output.changed.list.count <= 10);
		EXPECT(subject->view->output.unlisted == (cut == 10));
		table_insert(world->table, cut + 1, cut, 1);
		world_commit(world);
		EXPECT(label_of(subject, 20000) == 1 && run->activations < 500);
	}
	world_destroy(world);
}

static uint64_t comparisons;
static KeyOrder plain_order;

static int
count_comparison(void *context, Vertex a, Vertex b)
{
	comparisons++;
	return plain_order.compare(context, a, b);
}

/* Every batch takes away the smallest key. */
static void
test_sliding_window(void)
{
	const int64_t width = 3000;
	const int64_t batches = 4 * width;
	World *world = chain(width, true);
	uint64_t activations = 0;
	int64_t bytes = 0;

	world->checking = world->followed = false;
	plain_order = world->graph->order;
	world->graph->order.compare = count_comparison;

	View *view = world_add_view(world, &components_algorithm, "strategy=flat")->view;

	for (int64_t key = 1; key <= batches; key++)
	{
		table_delete_edge(world->table, key, key + 1);
		table_insert(world->table, key + width - 1, key + width, 1);
		world_commit(world);
		activations += view->run.activations;
		if (key == width)
			bytes = (int64_t) memory_bytes(view->memory);

		Answer answer = answer_of_output(&view->output);
		Cell cells[MAX_COLUMNS];

		EXPECT(components_algorithm.read(&answer, table_vertex(world->table, key + width), cells));
		EXPECT(world->table->keys[cells[1].vertex] == key + 1);
	}
	EXPECT(activations < 20 * (uint64_t) batches && comparisons < 30 * (uint64_t) batches);
	EXPECT((int64_t) memory_bytes(view->memory) <= bytes);
	world_destroy(world);
}

/* Whichever hub is the child, it does not read its list for an edge that is still there. */
static void
test_hubs(void)
{
	World *world = world_create(true, 1);

	for (int64_t leaf = 10; leaf < 10000; leaf++)
		table_insert(world->table, 1 + leaf % 2, leaf, 1);
	table_insert(world->table, 1, 3, 1);
	table_insert(world->table, 3, 4, 1);
	table_insert(world->table, 4, 2, 1);
	world_load(world);

	const Run *run = &world_add_view(world, &components_algorithm, "strategy=flat")->view->run;

	for (int turn = 2; turn < 12; turn++)
	{
		TableRow row = world->table->rows[world->table->count - 3];

		table_delete(world->table, world->table->count - 3);
		table_insert(world->table, row.source, row.target, turn);
		world_commit(world);
		EXPECT(run->activations < 100 && run->changed_rows == 0);
	}
	world_destroy(world);
}

/* Each detour halves the room between two levels, until older ancestors have to make more. */
static void
test_crowded_levels(void)
{
	World *world = chain(40, false);
	int64_t near = 21;

	world_add_view(world, &components_algorithm, "strategy=flat");
	for (int64_t key = 100; key < 400; key++)
	{
		table_delete_edge(world->table, 20, near);
		table_insert(world->table, 20, key, 1);
		table_insert(world->table, key, near, 1);
		world_commit(world);
		near = key;
	}
	table_delete_edge(world->table, 20, near);
	world_commit(world);
	world_destroy(world);
}

static void
test_checker(void)
{
	World *world = chain(6, false);

	table_delete_edge(world->table, 3, 4);
	world_commit(world);

	Subject *subject = world_add_view(world, &components_algorithm, "");
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *cells = (Cell *) rows.cells;

	EXPECT(subject_faults(subject, rows) == 0);
	cells[1].vertex = table_vertex(world->table, 2);
	EXPECT(subject_faults(subject, rows) == 1);
	cells[3].vertex = NO_VERTEX;
	EXPECT(subject_faults(subject, rows) == 2);
	cells[4].vertex = cells[6].vertex;
	EXPECT(subject_faults(subject, rows) >= 4);
	rows.count = 0;
	EXPECT(subject_faults(subject, rows) == 6);

	/* The rows come backwards, three cells each, and three to a component. */
	subject = world_add_view(world, &components_algorithm, "label=stable with_size=true");
	rows = published_rows(&subject->published, world->memory);
	cells = (Cell *) rows.cells;
	cells[2].integer++;
	EXPECT(subject_faults(subject, rows) == 1);
	cells[4].integer = 77;
	EXPECT(subject_faults(subject, rows) == 2);
	cells[1].integer = cells[4].integer = cells[7].integer = cells[10].integer;
	EXPECT(subject_faults(subject, rows) == 3);
	world_destroy(world);
}

int
main(void)
{
	test_smallest_graphs();
	test_histories();
	for (uint64_t salt = 0; salt < 16; salt++)
		test_stable_history((Plan){.shape = salt % SHAPE_COUNT,
								   .directed = salt % 3 == 0,
								   .salt = salt,
								   .vertices = salt < 8 ? 14 : 70,
								   .rows = salt < 8 ? 10 : 50,
								   .batches = 80,
								   .changes = salt % 2 == 0 ? 2 : 12});
	test_stable_label_costs_nothing();
	test_resume_from_bad_rows();
	test_smaller_side_pays();
	test_sliding_window();
	test_hubs();
	test_crowded_levels();
	test_checker();
	return 0;
}
