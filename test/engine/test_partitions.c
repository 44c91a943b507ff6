/*
 * vertex_partition and edge_partition. After every batch the checkers run, which includes the
 * balance, and the rig recounts the figures of quality from the rows.
 */
#include <string.h>

#include "harness/partition_rig.h"

/* The edge of this number, out of 3 * side * side, in a torus of triangles. */
static void
insert_mesh_edge(Table *table, int64_t side, int64_t number)
{
	int64_t vertex = number / 3;
	int64_t row = (vertex / side + (number % 3 != 0)) % side;
	int64_t column = (vertex + (number % 3 != 1)) % side;

	table_insert(table, vertex, row * side + column, 1);
}

static World *
mesh_world(int64_t side, int threads)
{
	World *world = world_create(false, threads);

	for (int64_t number = 0; number < 3 * side * side; number++)
		insert_mesh_edge(world->table, side, number);
	return world;
}

static void
test_tiny_graphs(void)
{
	for (int directed = 0; directed < 2; directed++)
	{
		Rig rig = rig_start(world_create(directed, 1), "parts=4096 imbalance=0");
		Table *table = rig.world->table;

		expect_context("tiny graphs, directed %d", directed);
		rig_commit(&rig);
		table_insert(table, 7, NULL_KEY, 1);
		rig_commit(&rig);
		EXPECT(rows_of(rig.views[0].subject) == 1 && rows_of(rig.views[2].subject) == 0);
		table_insert(table, 7, 7, 1);
		table_insert(table, 7, 3, 1);
		table_insert(table, 7, 3, 2);
		table_insert(table, 3, 7, 1);
		rig_commit(&rig);
		EXPECT(rows_of(rig.views[2].subject) == 2 + directed);
		while (table->count > 0)
		{
			table_delete(table, 0);
			rig_commit(&rig);
		}
		rig_finish(&rig);
	}
}

/* Every few batches the views start over, and then go on from there. */
static void
test_histories(void)
{
	static const struct
	{
		const char *options;
		uint32_t vertices;
		uint32_t changes;
	} cases[] = {
		{"parts=1", 30, 5},
		{"parts=8 imbalance=0.03", 5, 5},
		{"parts=3 imbalance=0", 60, 20},
		{"parts=16 imbalance=0.03", 300, 60},
		{"parts=5 migration=0.5", 300, 200},
		{"parts=130 imbalance=2 migration=0", 200, 40},
	};

	for (uint64_t salt = 0; salt < COUNT_OF(cases) * SHAPE_COUNT; salt++)
	{
		size_t which = salt / SHAPE_COUNT;
		World *world = world_create((salt + which) % 2, 1);
		Plan plan = {.shape = (Shape) (salt % SHAPE_COUNT),
					 .vertices = cases[which].vertices,
					 .rows = cases[which].vertices * (uint32_t) (salt % 3) * 2,
					 .salt = salt};

		world->table->opaque_keys = salt % 5 == 0;

		History history = history_begin(world->table, plan);
		Rig rig = rig_start(world, cases[which].options);

		for (int batch = 1; batch <= 50; batch++)
		{
			expect_context("history %d, batch %d", (int) salt, batch);
			for (int method = 0; method < METHODS; method++)
				rig.views[method].subject->view->options.strategy =
					batch % 20 == 0 ? STRATEGY_RECOMPUTE : STRATEGY_AUTO;
			history_change(&history, 1 + random_below(&history.random, cases[which].changes));
			rig_commit(&rig);
		}
		rig_finish(&rig);
	}
}

/* 1.1 * 50 / 11 is 5, and a little more in floating point. */
static void
test_limit_is_not_rounded_up(void)
{
	World *world = world_create(false, 1);

	table_insert(world->table, 0, 1, 1);

	Rig rig = rig_start(world, "parts=11 migration=0");

	for (int64_t leaf = 2; leaf < 120; leaf++)
	{
		table_insert(world->table, 0, leaf, 1);
		rig_commit(&rig);
		for (int method = 0; method < METHODS; method++)
		{
			const Subject *subject = rig.views[method].subject;
			int64_t rows = (int64_t) rows_of(subject);

			EXPECT(llround((1 + quality_of(subject).imbalance) * (double) rows / 11) <=
				   (rows + 9) / 10);
		}
	}
	rig_finish(&rig);
}

static void
test_draining_parts(void)
{
	Rig rig = rig_start(mesh_world(50, 1), "parts=8 imbalance=0.03 migration=0");
	Table *table = rig.world->table;

	for (int part = 0; part < 3; part++)
	{
		expect_context("draining part %d", part);
		for (size_t row = table->count; row-- > 0;)
			if (subject_row(rig.views[0].subject, table->rows[row].source)[1].integer == part)
				table_delete(table, row);
		rig_commit(&rig);
		for (int method = 0; method < METHODS; method++)
			EXPECT(quality_of(rig.views[method].subject).moved_rows <
				   0.25 * rows_of(rig.views[method].subject));
	}

	/* Had the other parts given up scattered vertices, each would have cut all its edges. */
	EXPECT(cost_of(rig.views[0].subject) < 0.25 * (double) table->count);
	rig_finish(&rig);
}

/* A twentieth of the edges comes late, and another goes. */
static void
test_quality_after_a_tenth_changes(void)
{
	static const double may_move[METHODS] = {0.21, 0.25, 0.046, 0.039};
	const int64_t side = 60;
	World *world = world_create(false, 1);
	Random random = random_create(1);
	double before[METHODS];

	for (int64_t number = 0; number < 3 * side * side; number++)
		if (hash_mix(number + random_seed()) % 20 != 0)
			insert_mesh_edge(world->table, side, number);

	Rig rig = rig_start(world, "parts=8");

	for (int method = 0; method < METHODS; method++)
		before[method] = cost_of(rig.views[method].subject);
	for (int64_t i = 0; i < 3 * side * side / 20; i++)
		table_delete(world->table, random_below(&random, world->table->count));
	for (int64_t number = 0; number < 3 * side * side; number++)
		if (hash_mix(number + random_seed()) % 20 == 0)
			insert_mesh_edge(world->table, side, number);
	rig_commit(&rig);
	for (int method = 0; method < METHODS; method++)
	{
		const Subject *kept = rig.views[method].subject;

		expect_context("a tenth changes under %s", rig_methods[method]);
		EXPECT(quality_of(kept).moved_rows <= may_move[method] * rows_of(kept));
		EXPECT(cost_of(kept) <=
			   1.1 * fmax(before[method], rig_fresh_cost(world, method, "parts=8")));
	}

	/* Hashing would cut seven eighths of the edges, and make over four copies of a vertex. */
	EXPECT(before[0] < 0.1 * (double) world->table->count);
	EXPECT(before[1] < 0.4 * (double) world->table->count);
	EXPECT(before[2] < 1.2 && before[3] < 2);
	rig_finish(&rig);
}

/* FENNEL on a mesh has many vertices to move. No part can be full, so no move is forced. */
static double
moves_after_deletes(const char *options)
{
	Rig rig = rig_start(mesh_world(60, 1), options);
	Table *table = rig.world->table;
	Random random = random_create(1);

	for (int i = 0; i < 720; i++)
		table_delete(table, random_below(&random, table->count));
	for (int i = 0; i < 720; i++)
		table_insert(table, i, 1800 + i, 1);
	rig_commit(&rig);

	double moved = quality_of(rig.views[1].subject).moved_rows;

	rig_finish(&rig);
	return moved;
}

/* The 1,440 changes are a tenth of the 3,600 vertices and 10,800 pairs. */
static void
test_migration_option_bounds_moves(void)
{
	EXPECT(moves_after_deletes("parts=8 imbalance=8 migration=0") == 0);
	EXPECT(moves_after_deletes("parts=8 imbalance=8 migration=0.01") <= 4);
	EXPECT(moves_after_deletes("parts=8 imbalance=8") > 4);
}

/*
 * Edges come in scattered order, so the early placements cannot see the mesh. Still, no batch may
 * move rows out of proportion to its size.
 */
static void
test_growing_from_nothing(void)
{
	const int64_t side = 40;
	const int64_t edges = 3 * side * side;
	const int64_t batch = 48;
	Rig rig = rig_start(world_create(false, 1), "parts=4");

	for (int64_t i = 1; i <= edges; i++)
	{
		insert_mesh_edge(rig.world->table, side, i * 1831 % edges);
		if (i % batch != 0)
			continue;
		rig_commit(&rig);
		for (int method = 0; method < METHODS; method++)
			EXPECT(quality_of(rig.views[method].subject).moved_rows <= 12.0 * batch);
	}
	for (int method = 0; method < METHODS; method++)
	{
		double kept = cost_of(rig.views[method].subject);
		double fresh = rig_fresh_cost(rig.world, method, "parts=4");

		EXPECT_THAT(kept <= 1.5 * fresh, "%s: %g against %g", rig_methods[method], kept, fresh);
	}
	rig_finish(&rig);
}

static void
test_small_batches_at_a_hub(void)
{
	const int64_t leaves = 20000;
	World *world = world_create(true, 1);

	for (int64_t leaf = 1; leaf <= leaves; leaf++)
	{
		table_insert(world->table, 0, leaf, 1);
		table_insert(world->table, 1, 2, 1);
	}

	Rig rig = rig_start(world, "parts=8 imbalance=0");

	world->checking = false;
	for (int64_t batch = 0; batch < 200; batch++)
	{
		if (batch < 100)
			table_delete(world->table, (size_t) batch * 7);
		else
			table_insert(world->table, leaves + batch, 0, 1);
		world_commit(world);
		for (int method = 0; method < METHODS; method++)
			EXPECT(rig.views[method].subject->view->run.activations < 2000);
	}
	rig_finish(&rig);
}

static void
test_memory_under_a_sliding_window(void)
{
	World *world = world_create(true, 1);
	Rig rig = rig_start(world, "parts=4");
	size_t early[METHODS] = {0};

	world->checking = false;
	for (int64_t key = 0; key < 20000; key++)
	{
		table_insert(world->table, key, key + 1 + key % 7, 1);
		if (key >= 300)
			table_delete_edge(world->table, key - 300, key - 299 + (key - 300) % 7);
		if (key % 10 == 0)
			world_commit(world);
		for (int method = 0; method < METHODS && key == 3000; method++)
			early[method] = memory_bytes(rig.views[method].subject->memory);
	}
	for (int method = 0; method < METHODS; method++)
		EXPECT(memory_bytes(rig.views[method].subject->memory) < early[method] * 3 / 2);
	rig_finish(&rig);
}

/* A copy of the view's rows that the caller may corrupt, with room for one more. */
static Cell *
copy_rows(const Subject *subject, Memory *memory, Rows *rows)
{
	*rows = published_rows(&subject->published, memory);

	size_t bytes = rows->count * (size_t) rows->width * sizeof(Cell);
	Cell *cells = memory_alloc(memory, bytes + (size_t) rows->width * sizeof(Cell));

	rows->cells = memcpy(cells, rows->cells, bytes);
	return cells;
}

static Quality
resumed_quality(World *world, int method, const char *options, Rows rows)
{
	Subject *resumed = rig_add_view(world, method, options, &rows);
	Quality quality = quality_of(resumed);

	rig_expect_quality(resumed);
	world_drop_view(world, resumed);
	return quality;
}

static void
test_resuming(void)
{
	World *world = world_create(false, 1);
	History history = history_begin(
		world->table, (Plan){.shape = SHAPE_CLUSTERED, .vertices = 400, .rows = 2000});
	Rig rig = rig_start(world, "parts=6");
	Memory *memory = memory_create_child(world->memory);

	for (int method = 0; method < METHODS; method++)
	{
		Rows rows;

		expect_context("resuming %s", rig_methods[method]);
		history_change(&history, 100);
		rig_commit(&rig);

		Cell *cells = copy_rows(rig.views[method].subject, memory, &rows);
		Subject *same = rig_add_view(world, method, "parts=6", &rows);
		double count = (double) rows.count;
		int width = rows.width;

		EXPECT(quality_of(same).moved_rows == 0);
		EXPECT(cost_of(same) == cost_of(rig.views[method].subject));
		EXPECT(resumed_quality(world, method, "parts=7", rows).moved_rows < 0.15 * count);
		EXPECT(resumed_quality(world, method, "parts=5", rows).moved_rows < 0.3 * count);

		/* Rows that are stale, out of range, of no vertex and repeated. */
		history_change(&history, 40);
		rig_commit(&rig);
		cells[width - 1].integer = -1;
		cells[2 * width - 1].integer = INT64_MAX;
		cells[2 * width].vertex = NO_VERTEX;
		memcpy(cells + rows.count++ * width, cells + 3 * width, width * sizeof(Cell));
		EXPECT(resumed_quality(world, method, "parts=6", rows).moved_rows < 0.15 * count);

		for (size_t row = 1; row <= rows.count; row++)
			cells[row * width - 1].integer = 2;
		EXPECT(resumed_quality(world, method, "parts=6", rows).moved_rows > 0.6 * count);
		rows.count = 0;
		EXPECT(resumed_quality(world, method, "parts=6", rows).moved_rows == 0);
	}
	rig_finish(&rig);
}

static void
test_checkers(void)
{
	Rig rig = rig_start(mesh_world(6, 1), "parts=4 imbalance=0");
	Memory *memory = memory_create_child(rig.world->memory);

	for (int method = 0; method < METHODS; method += 2)
	{
		const Subject *subject = rig.views[method].subject;
		Rows rows;
		Cell *cells = copy_rows(subject, memory, &rows);
		int last = rows.width - 1;
		Cell first[3];

		memcpy(first, cells, rows.width * sizeof(Cell));
		memcpy(cells + rows.count * rows.width, first, rows.width * sizeof(Cell));
		EXPECT(subject_faults(subject, rows) == 0);
		EXPECT(subject_faults(subject, (Rows){rows.count - 1, rows.width, cells, NULL}) == 1);
		EXPECT(subject_faults(subject, (Rows){rows.count + 1, rows.width, cells, NULL}) == 1);
		cells[last].integer = (first[last].integer + 1) % 4;
		EXPECT(subject_faults(subject, rows) == 1);
		cells[last].integer = 4;
		EXPECT(subject_faults(subject, rows) == 1);
		cells[last] = first[last];
		cells[last - 1].vertex = NO_VERTEX;
		EXPECT(subject_faults(subject, rows) == 2);

		/* For a pair, its ends the wrong way round. */
		cells[0] = first[last - 1];
		cells[last - 1] = first[0];
		EXPECT(subject_faults(subject, rows) == (places_vertices(method) ? 0 : 2));
	}
	rig_finish(&rig);
}

/* Large enough for two parts to grow at once. */
static void
test_threads(void)
{
	World *world = mesh_world(260, 1);

	world_load(world);
	for (int method = 0; method < METHODS; method += 2)
	{
		world->host.host.threads = 1;

		double alone = rig_fresh_cost(world, method, "parts=16 imbalance=0");

		world->host.host.threads = 3;
		for (int team = 1; team <= 2; team++)
		{
			expect_context("%s in a team of %d", rig_methods[method], team);
			test_host_limit_teams(team);

			Subject *subject = rig_add_view(world, method, "parts=16 imbalance=0", NULL);

			rig_expect_quality(subject);
			EXPECT(cost_of(subject) < 1.5 * alone);
			world_drop_view(world, subject);
		}
	}
	world_destroy(world);
}

static void
test_same_history_same_result(void)
{
	Plan plan = {.shape = SHAPE_POWER_LAW, .vertices = 300, .rows = 900};
	double costs[2][METHODS] = {{0}};

	for (int run = 0; run < 2; run++)
	{
		World *world = world_create(true, 1);
		History history = history_begin(world->table, plan);
		Rig rig = rig_start(world, "parts=7 imbalance=0.01");

		for (int batch = 0; batch < 30; batch++)
		{
			history_change(&history, 50);
			rig_commit(&rig);
			for (int method = 0; method < METHODS; method++)
				costs[run][method] += cost_of(rig.views[method].subject) +
									  quality_of(rig.views[method].subject).moved_rows;
		}
		rig_finish(&rig);
	}
	for (int method = 0; method < METHODS; method++)
		EXPECT(costs[0][method] == costs[1][method]);
}

int
main(void)
{
	test_tiny_graphs();
	test_histories();
	test_limit_is_not_rounded_up();
	test_draining_parts();
	test_quality_after_a_tenth_changes();
	test_migration_option_bounds_moves();
	test_growing_from_nothing();
	test_small_batches_at_a_hub();
	test_memory_under_a_sliding_window();
	test_resuming();
	test_checkers();
	test_threads();
	test_same_history_same_result();
	return 0;
}
