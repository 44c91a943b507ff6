/*
 * Overlays, searches and copies of a patched graph whose base keeps changing.
 */
#include <math.h>

#include "engine/patch/overlay.h"
#include "engine/search/search.h"
#include "engine/view/builtin.h"
#include "harness/lookups.h"
#include "harness/patch_rig.h"
#include "harness/paths.h"
#include "harness/roster.h"

#define NO_LIMIT (UINT64_MAX / 2)

static Overlay *
overlay_of(Rig *rig, const Subject *subject)
{
	Answer *answer = memory_zeroed(rig->memory, sizeof(Answer));
	uint32_t counts[MAX_SHEETS];

	answer->summary = subject->view->output.summary;
	for (int i = 0; i < MAX_SHEETS; i++)
	{
		const Sheet *sheet = &subject->published.sheets[i];

		answer->windows[i] = (SheetWindow){sheet->records, 0, sheet->count, sheet->width};
		counts[i] = sheet->count;
	}

	Options options = subject->view->options;
	Vertex *sources = memory_alloc(rig->memory, options.source_count * sizeof(Vertex));

	for (uint32_t i = 0; i < options.source_count; i++)
	{
		uint32_t place = 0;

		for (uint32_t j = 0; j < options.source_count; j++)
			place += options.sources[j] < options.sources[i];
		sources[place] = options.sources[i];
	}
	options.sources = sources;
	return overlay_create(&rig->patch, memory_create_child(rig->memory), subject->view->algorithm,
						  &options, answer, counts);
}

static void
expect_right_rows(Overlay *overlay, const Graph *fresh)
{
	const Algorithm *algorithm = overlay->algorithm;
	const Summary *summary = &overlay->answer.summary;
	size_t width = (size_t) algorithm->column_count;
	Cell *cells = memory_alloc(fresh->memory, (summary->slots + 1) * width * sizeof(Cell));
	Check check = {.algorithm = algorithm,
				   .graph = fresh,
				   .options = &overlay->options,
				   .rows = {.width = (int) width, .cells = cells},
				   .slack = 1,
				   .memory = fresh->memory};

	for (uint32_t slot = 0; slot < summary->slots; slot++)
		check.rows.count +=
			algorithm->read(&overlay->answer, slot, cells + check.rows.count * width);
	EXPECT_THAT(check.rows.count == summary->rows && algorithm->check(&check) == 0,
				"%s is wrong on the patched graph", algorithm->name);
	if (summary->slots < 100)
		expect_right_row_searches(algorithm, &overlay->options, &overlay->answer, overlay->patch);
}

static uint64_t
hash_of_arcs(Arcs arcs)
{
	uint64_t hash = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		uint64_t bits;

		memcpy(&bits, &arcs.weights[i], sizeof bits);
		hash += hash_mix(hash_mix(bits) + arcs.ends[i] + 1);
	}
	return hash;
}

static void
expect_same_graph(const Graph *graph, const Graph *fresh)
{
	EXPECT(graph->vertices == fresh->vertices && graph->edges == fresh->edges);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		EXPECT(graph->mentions[vertex] == fresh->mentions[vertex] &&
			   hash_of_arcs(adjacency_arcs(&graph->out, vertex)) ==
				   hash_of_arcs(adjacency_arcs(&fresh->out, vertex)) &&
			   hash_of_arcs(adjacency_arcs(&graph->in, vertex)) ==
				   hash_of_arcs(adjacency_arcs(&fresh->in, vertex)));
}

static void
expect_same_searches(Rig *rig, const Graph *fresh)
{
	Random *random = &rig->reader_history.random;
	Vertex source = random_below(random, fresh->id_limit);
	Vertex target = random_below(random, fresh->id_limit);
	Patch plain;

	patch_init(&plain, fresh->memory, fresh->directed, fresh->id_limit);
	plain.base = patch_base_of(fresh);

	VisitVector path = search_shortest_path(&rig->patch, fresh->memory, source, target);
	VisitVector right = search_shortest_path(&plain, fresh->memory, source, target);

	EXPECT((path.count == 0) == (right.count == 0));
	if (path.count > 0)
	{
		double distance = path.items[path.count - 1].distance;
		double least = right.items[right.count - 1].distance;

		EXPECT(distance == least || fabs(distance - least) <= least * 1e-12);
	}
	rig_let_base_move(rig);
	EXPECT(search_neighbors(&rig->patch, fresh->memory, source, 3, SEARCH_BOTH).count ==
		   search_neighbors(&plain, fresh->memory, source, 3, SEARCH_BOTH).count);
}

static const Algorithm *reliable;
static const Algorithm *capped;
static const Algorithm *likeliest;
static int sums_repaired;
static int sums_given_up;

static void
add_views(World *world)
{
	for (size_t i = 0; i < roster_size; i++)
		if (roster[i].algorithm->repair_overlay != NULL)
			world_add_view(world, roster[i].algorithm, roster[i].options);
	world_add_view(world, reliable, "source=1");
	world_add_view(world, capped, "source=2 direction=in");
	if (world->graph->least_weight > 0 && world->graph->greatest_weight <= 100)
		world_add_view(world, likeliest, "source=3");
}

static void
test_random_history(Plan plan)
{
	Rig rig;
	Overlay *overlays[MAX_SUBJECTS] = {0};

	rig_begin(&rig, plan);
	add_views(rig.worker);
	rig_part_ways(&rig, 4);
	for (int i = 0; i < rig.worker->subject_count; i++)
		overlays[i] = overlay_of(&rig, rig.worker->subjects[i]);
	rig_let_base_move(&rig);

	Graph *copy = patch_copy(&rig.patch, rig.memory);

	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		size_t first = rig.patch.log.count;

		expect_context("shape=%d weights=%d directed=%d vertices=%u salt=%llu batch=%u", plan.shape,
					   plan.weights, plan.directed, plan.vertices, (unsigned long long) plan.salt,
					   batch);
		history_change(&rig.reader_history,
					   1 + random_below(&rig.reader_history.random, plan.changes));

		Graph *fresh = table_fresh_graph(rig.reader, rig.memory);

		for (int i = 0; i < rig.worker->subject_count; i++)
		{
			if (overlays[i] == NULL || random_chance(&rig.reader_history.random, 0.2))
				continue;
			rig_let_base_move(&rig);

			bool is_sum = overlays[i]->algorithm->accuracy != ACCURACY_EXACT;
			bool repaired = overlay_update(overlays[i], NO_LIMIT);

			EXPECT(repaired || is_sum);
			sums_repaired += is_sum && repaired;
			sums_given_up += !repaired;
			if (repaired)
				expect_right_rows(overlays[i], fresh);
			else
				overlays[i] = NULL;
		}
		rig_let_base_move(&rig);
		expect_same_searches(&rig, fresh);
		for (; first < rig.patch.log.count; first++)
			graph_stage_row(copy, &rig.patch.log.items[first].row, rig.patch.log.items[first].sign);
		EXPECT(graph_apply(copy) && !rig.patch.mismatched);
		expect_same_graph(copy, fresh);
		memory_destroy(fresh->memory);
	}
	rig_end(&rig);
}

/* A leaf comes and goes at the far end of a grid, many times over. */
static void
test_cost_follows_the_change(const Algorithm *algorithm, const char *options)
{
	Rig rig;

	expect_context("%s %s", algorithm->name, options);
	rig_begin(&rig, (Plan){.shape = SHAPE_GRID,
						   .weights = WEIGHTS_POSITIVE,
						   .vertices = 40000,
						   .rows = 120000});

	Subject *subject = world_add_view(rig.worker, algorithm, options);

	rig_part_ways(&rig, 0);

	Overlay *overlay = overlay_of(&rig, subject);

	for (int round = 0; round < 40; round++)
	{
		if (round % 2 == 0)
			table_insert(rig.reader, rig.reader->rows[0].source, 50000, 1);
		else
			table_delete(rig.reader, rig.reader->count - 1);
		rig.patch.id_limit = rig.reader->id_limit;
		EXPECT(overlay_update(overlay, algorithm->accuracy == ACCURACY_EXACT ? 100 : 200000));
	}
	EXPECT(memory_bytes(overlay->memory) < (algorithm->accuracy == ACCURACY_EXACT ? 8192 : 200000));
	rig_end(&rig);
}

/*
 * Each edge of the chain brings a smaller key, and so a new label for all that are joined so far.
 */
static void
test_descending_keys(void)
{
	Rig rig;

	rig_begin(&rig, (Plan){.vertices = 10, .rows = 20});

	Subject *subject = world_add_view(rig.worker, &components_algorithm, "");

	rig_part_ways(&rig, 0);
	for (int64_t key = 5000; key > 1000; key--)
		table_insert(rig.reader, key, key - 1, 1);
	rig.patch.id_limit = rig.reader->id_limit;

	Overlay *overlay = overlay_of(&rig, subject);

	EXPECT(overlay_update(overlay, 40000));
	expect_right_rows(overlay, table_fresh_graph(rig.reader, rig.memory));
	rig_end(&rig);
}

static void
repair_overlay(Rig *rig, Overlay *overlay)
{
	rig_let_base_move(rig);
	EXPECT(overlay_update(overlay, NO_LIMIT));
}

static void
test_stable_labels(Plan plan)
{
	Rig rig;
	LabelTrail trail = {0};

	expect_context("stable labels, salt=%llu", (unsigned long long) plan.salt);
	rig_begin(&rig, plan);

	Subject *subject = world_add_view(rig.worker, &components_algorithm, "label=stable");

	rig_part_ways(&rig, 4);

	Overlay *overlay = overlay_of(&rig, subject);

	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		repair_overlay(&rig, overlay);
		expect_labels_to_last(&trail, overlay->algorithm, &overlay->answer, true);
		history_change(&rig.reader_history,
					   1 + random_below(&rig.reader_history.random, plan.changes));
	}
	free(trail.labels);
	rig_end(&rig);
}

static int64_t
stable_label(const Rig *rig, Overlay *overlay, int64_t key)
{
	Cell cells[MAX_COLUMNS];

	EXPECT(overlay->algorithm->read(&overlay->answer, table_vertex(rig->reader, key), cells));
	return cells[1].integer;
}

/* A merge that is taken back gives the label back, and only a label that is made up is negative. */
static void
test_label_returns(void)
{
	Rig rig;

	rig_begin(&rig, (Plan){.vertices = 10});
	for (int64_t key = 100; key < 110; key++)
		for (int side = 0; key != 103 && side < 2; side++)
			table_insert(side == 0 ? rig.reader : rig.worker->table, key, key + 1, 1);
	world_commit(rig.worker);

	Subject *subject = world_add_view(rig.worker, &components_algorithm, "label=stable");
	int64_t small = subject_row(subject, 100)[1].integer;
	int64_t large = subject_row(subject, 110)[1].integer;

	rig_part_ways(&rig, 0);

	Overlay *overlay = overlay_of(&rig, subject);

	table_insert(rig.reader, 103, 104, 1);
	repair_overlay(&rig, overlay);
	EXPECT(stable_label(&rig, overlay, 100) == large);
	table_delete_edge(rig.reader, 103, 104);
	table_delete_edge(rig.reader, 108, 109);
	repair_overlay(&rig, overlay);
	EXPECT(stable_label(&rig, overlay, 100) == small && stable_label(&rig, overlay, 104) == large);
	EXPECT(stable_label(&rig, overlay, 110) < 0);
	rig_end(&rig);
}

/* Deletes of rows that were never there, as an expression that is not immutable can cause. */
static void
test_mismatch(uint64_t salt)
{
	Rig rig;
	Random random = random_create(salt);

	rig_begin(&rig, (Plan){.vertices = 20, .rows = 25, .directed = salt % 2, .salt = salt});
	add_views(rig.worker);
	rig_part_ways(&rig, 0);
	rig.patch.order = (KeyOrder){.integers = rig.reader->keys};
	for (int i = 0; i < 4; i++)
		patch_change(&rig.patch,
					 &(EdgeRow){random_below(&random, rig.patch.id_limit),
								random_below(&random, rig.patch.id_limit), 77, NO_EDGE},
					 -1);
	for (int i = 0; i < rig.worker->subject_count; i++)
	{
		rig.patch.mismatched = false;
		(void) overlay_update(overlay_of(&rig, rig.worker->subjects[i]), 100000);
	}
	for (Vertex vertex = 0; vertex < rig.patch.id_limit; vertex++)
		(void) patch_arcs(&rig.patch, FLOW_OUT, vertex);
	patch_change(&rig.patch, &(EdgeRow){0, 1, 78, NO_EDGE}, -1);
	(void) patch_copy(&rig.patch, rig.memory);
	EXPECT(rig.patch.mismatched);
	rig_end(&rig);
}

/* A view is computed on a copy of the graph, and then moves to the graph. */
static void
test_moving(const RosterEntry *entry, uint64_t salt)
{
	World *world = world_create(salt % 2, 1);
	History history = history_begin(
		world->table,
		(Plan){.shape = salt % SHAPE_COUNT, .vertices = 60, .rows = 150, .salt = salt});

	expect_context("%s \"%s\" salt=%llu", entry->algorithm->name, entry->options,
				   (unsigned long long) salt);
	world_load(world);
	if (salt % 3 == 0)
		world_add_view(world, &triangles_algorithm, "");
	for (int64_t key = 1; key <= ROSTER_LAST_SOURCE; key++)
		table_pin(world->table, key);

	Graph *graph = world->graph;
	Graph *twin = table_fresh_graph(world->table, world->memory);
	Memory *memory = memory_create_child(graph->memory);

	/* Either may have room for more ids than the other. */
	graph_reserve(salt % 4 < 2 ? graph : twin, 5000);
	graph->id_limit = twin->id_limit = world->table->id_limit;
	twin->order.integers = NULL;
	world->graph = twin;

	Subject *subject =
		world_add_view(world, entry->algorithm, roster_options(entry, STRATEGY_FLAT).text);

	world->graph = graph;
	memory_move(subject->memory, memory);
	view_move(subject->view, graph);
	memory_destroy(twin->memory);
	for (int batch = 0; batch < 6; batch++)
	{
		subject->view->options.strategy = batch < 3 ? STRATEGY_FLAT : STRATEGY_AUTO;
		world_idle(world, 1000);
		history_change(&history, 6);
		world_commit(world);
	}
	world_destroy(world);
}

int
main(void)
{
	static const uint32_t sizes[] = {6, 30, 200};
	uint64_t salt = 0;

	reliable = paths_algorithm(&reliable_program);
	capped = paths_algorithm(&capped_program);
	likeliest = paths_algorithm(&likeliest_program);
	for (size_t size = 0; size < COUNT_OF(sizes); size++)
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (Weights weights = 0; weights < WEIGHTS_COUNT; weights++, salt++)
				test_random_history((Plan){.shape = shape,
										   .weights = weights,
										   .directed = salt % 2,
										   .salt = salt,
										   .vertices = sizes[size],
										   .rows = sizes[size] * (1 + salt % 3),
										   .batches = 12,
										   .changes = salt % 4 == 0 ? 30 : 3});
	EXPECT(sums_repaired > 4 * sums_given_up);

	test_cost_follows_the_change(&sssp_algorithm, "source=1");
	test_cost_follows_the_change(&sswp_algorithm, "source=1");
	test_cost_follows_the_change(&components_algorithm, "");
	test_cost_follows_the_change(&pagerank_algorithm, "");
	test_cost_follows_the_change(&php_algorithm, "source=1");
	test_cost_follows_the_change(&components_algorithm, "with_size=true label=stable");
	test_descending_keys();
	for (salt = 0; salt < 24; salt++)
		test_stable_labels((Plan){.shape = salt % SHAPE_COUNT,
								  .directed = salt % 3 == 0,
								  .salt = salt,
								  .vertices = 50,
								  .rows = 36,
								  .batches = 30,
								  .changes = salt % 2 == 0 ? 2 : 12});
	test_label_returns();
	for (salt = 0; salt < 40; salt++)
		test_mismatch(salt);
	for (size_t i = 0; i < roster_size; i++)
		for (salt = 0; salt < 6; salt++)
			test_moving(&roster[i], salt);
	return 0;
}
