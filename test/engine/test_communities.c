#include <math.h>

#include "engine/view/builtin.h"
#include "harness/suite.h"

static int64_t
label_of(const Subject *subject, int64_t key)
{
	return subject_row(subject, key)[1].integer;
}

static double
modularity(const Subject *subject, bool weighted)
{
	const Table *table = subject->world->table;
	Answer answer = answer_of_output(&subject->view->output);
	Memory *memory = memory_create_child(subject->world->memory);
	VECTOR(double) strengths = {0};
	double total = 0;
	double inside = 0;
	double expected = 0;

	for (size_t i = 0; i < table->count; i++)
	{
		EdgeRow row = table_edge_row(table, i);
		double weight = weighted ? row.weight : 1;
		Cell ends[2][2];

		for (int end = 0; end < 2; end++)
		{
			EXPECT(communities_algorithm.read(&answer, end ? row.target : row.source, ends[end]));
			while (strengths.count <= (size_t) ends[end][1].integer)
				VECTOR_PUSH(memory, strengths, 0);
			strengths.items[ends[end][1].integer] += weight;
		}
		total += weight;
		inside += ends[0][1].integer == ends[1][1].integer ? weight : 0;
	}
	for (size_t i = 0; i < strengths.count; i++)
		expected += pow(strengths.items[i] / (2 * total), 2);
	memory_destroy(memory);
	return inside / total - expected;
}

static void
insert_clique(World *world, int64_t first, int64_t size)
{
	for (int64_t a = first; a < first + size; a++)
		for (int64_t b = first; b < a; b++)
			table_insert(world->table, a, b, 1);
}

/* Cliques of the keys from 0, from 100 and so on, in a ring. */
static World *
ring_of_cliques(int cliques, int size)
{
	World *world = world_create(false, 1);

	for (int i = 0; i < cliques; i++)
	{
		insert_clique(world, 100 * i, size);
		table_insert(world->table, 100 * i, 100 * ((i + 1) % cliques) + 1, 1);
	}
	world_load(world);
	return world;
}

static void
test_labels_last(const char *options)
{
	World *world = ring_of_cliques(8, 10);
	Subject *subject = world_add_view(world, &communities_algorithm, options);
	int64_t labels[8];

	for (int i = 0; i < 8; i++)
	{
		labels[i] = label_of(subject, 100 * i);
		EXPECT(label_of(subject, 100 * i + 9) == labels[i] &&
			   (i == 0 || labels[i] != labels[i - 1]));
	}

	/* One by one, all the members of a group are replaced by new ones. */
	for (int64_t key = 310; key < 330; key++)
	{
		for (int64_t other = key - 9; other < key; other++)
			table_insert(world->table, key, other, 1);
		for (size_t row = world->table->count; row-- > 0;)
			if (world->table->rows[row].source == key - 10 ||
				world->table->rows[row].target == key - 10)
				table_delete(world->table, row);
		world_commit(world);
		EXPECT(subject->view->run.changed_rows == 2 && label_of(subject, key) == labels[3]);
	}

	insert_clique(world, 1000, 10);
	world_commit(world);
	for (int i = 0; i < 8; i++)
		EXPECT(label_of(subject, 1000) != labels[i] &&
			   label_of(subject, i == 3 ? 329 : 100 * i) == labels[i]);
	world_destroy(world);
}

/* The heavy edge elsewhere makes the whole path one group. */
static void
test_larger_piece_keeps_the_label(int64_t cut)
{
	World *world = world_create(true, 1);

	for (int64_t key = 1; key < 20; key++)
		table_insert(world->table, key, key + 1, 1);
	table_insert(world->table, 100, 101, 1e6);
	world_load(world);

	Subject *subject = world_add_view(world, &communities_algorithm, "strategy=flat");
	int64_t label = label_of(subject, 1);

	EXPECT(label_of(subject, 20) == label);
	table_delete_edge(world->table, cut, cut + 1);
	world_commit(world);
	EXPECT(label_of(subject, 10) == label && subject->view->run.changed_rows == 3);
	world_destroy(world);
}

static void
test_weights_count(void)
{
	World *world = world_create(false, 1);

	insert_clique(world, 0, 4);
	insert_clique(world, 100, 4);
	table_insert(world->table, 0, 100, 50);
	world_load(world);

	Subject *weighted = world_add_view(world, &communities_algorithm, "");
	Subject *plain = world_add_view(world, &communities_algorithm, "weighted=false");

	EXPECT(label_of(weighted, 0) == label_of(weighted, 100));
	EXPECT(label_of(plain, 0) == label_of(plain, 1) && label_of(plain, 0) != label_of(plain, 100));
	world_destroy(world);
}

static void
test_changes_at_a_hub_are_cheap(void)
{
	World *world = star_world(20000, 1);
	Subject *subject = world_add_view(world, &communities_algorithm, "strategy=flat");
	uint64_t activations = 0;

	world->checking = false;
	for (int64_t key = 100; key < 300; key++)
	{
		table_delete_edge(world->table, 0, key);
		table_insert(world->table, 0, -key, 1);
		world_commit(world);
		activations += subject->view->run.activations;
	}
	EXPECT(activations < 4 * 20000);
	world_destroy(world);
}

static TableRow
planted_row(Random *random, uint32_t size, uint32_t stride)
{
	uint32_t source = random_below(random, 2000);
	uint32_t target = random_chance(random, 0.85)
						  ? source / size * size + random_below(random, size)
						  : random_below(random, 2000);

	return (TableRow){source * stride % 2000, target * stride % 2000, 1 + random_below(random, 9),
					  NO_EDGE};
}

/* The graph grows from nothing, and then its edges are replaced by ones that form other groups. */
static void
test_long_stream(const char *options, bool weighted)
{
	World *world = world_create(true, 1);
	Random random = random_create(weighted);

	world->checking = false;
	world_load(world);

	Subject *kept = world_add_view(world, &communities_algorithm, options);

	for (int batch = 1; batch <= 4000; batch++)
	{
		for (int i = 0; i < 10; i++)
		{
			if (batch > 1000)
				table_delete(world->table, random_below(&random, world->table->count));
			table_insert_row(world->table, batch > 1000 ? planted_row(&random, 40, 77)
														: planted_row(&random, 100, 1));
		}
		world_commit(world);
		if (batch % 500 != 0)
			continue;

		Subject *fresh = world_add_view(world, &communities_algorithm, options);

		EXPECT_THAT(modularity(kept, weighted) >= 0.97 * modularity(fresh, weighted),
					"%s, batch %d: %f against %f", options, batch, modularity(kept, weighted),
					modularity(fresh, weighted));
		world_drop_view(world, fresh);
	}

	world_destroy(world);
}

static void
test_resume(void)
{
	World *world = ring_of_cliques(20, 10);
	Subject *subject = world_add_view(world, &communities_algorithm, "");
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *cells = (Cell *) rows.cells;

	expect_resumed(subject);
	for (size_t i = 0; i < rows.count; i++)
		cells[2 * i + 1].integer += 1000;
	cells[0].vertex = NO_VERTEX;
	cells[3].integer = -1;
	cells[5].integer = INT64_MAX;
	cells[6].vertex = cells[8].vertex;
	cells[2 * 50 + 1].integer = cells[2 * 150 + 1].integer;

	Subject *resumed = world_resume_view(world, &communities_algorithm, "", &rows);

	for (int i = 0; i < 20; i++)
		for (int j = 0; j < 10; j++)
			EXPECT(label_of(resumed, 100 * i + j) == label_of(subject, 100 * i + j) + 1000);
	world_resume_view(world, &communities_algorithm, "max_size=3", &rows);

	/* One group for all is a right answer, but no good one. */
	rows = published_rows(&subject->published, world->memory);
	for (size_t i = 0; i < rows.count; i++)
		((Cell *) rows.cells)[2 * i + 1].integer = 5;
	EXPECT(modularity(world_resume_view(world, &communities_algorithm, "", &rows), true) > 0.9);
	world_destroy(world);
}

static void
test_checker(void)
{
	World *world = ring_of_cliques(4, 6);
	Subject *subject = world_add_view(world, &communities_algorithm, "max_size=6");
	Rows rows = published_rows(&subject->published, world->memory);
	Cell *cells = (Cell *) rows.cells;
	size_t row = 0;

	while (cells[2 * row].vertex != table_vertex(world->table, 0))
		row++;
	cells[2 * row + 1].integer = label_of(subject, 200);
	EXPECT(subject_faults(subject, rows) == 1);
	cells[2 * row + 1].integer = label_of(subject, 100);
	EXPECT(subject_faults(subject, rows) == 1);
	cells[2 * row + 1].integer = 99;
	EXPECT(subject_faults(subject, rows) == 0);
	world_destroy(world);
}

int
main(void)
{
	suite_run(&communities_algorithm, "");
	suite_run(&communities_algorithm, "max_size=5 weighted=false");
	history_run(&communities_algorithm, "max_size=1",
				(Plan){.vertices = 30, .rows = 90, .batches = 20, .changes = 5});
	history_run(&communities_algorithm, "max_size=40 strategy=recompute",
				(Plan){SHAPE_GRID, .vertices = 20000, .rows = 60000, .threads = 3, .batches = 1,
					   .changes = 100});
	test_labels_last("strategy=flat");
	test_labels_last("strategy=recompute");
	test_larger_piece_keeps_the_label(3);
	test_larger_piece_keeps_the_label(17);
	test_weights_count();
	test_changes_at_a_hub_are_cheap();
	test_long_stream("strategy=flat", true);
	test_long_stream("strategy=flat weighted=false max_size=60", false);
	test_resume();
	test_checker();
	return 0;
}
