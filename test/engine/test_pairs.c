/*
 * All-pairs searches and the search for cycles, on a patched graph whose base keeps changing. Each
 * source's rows go before the algorithm's checker, and every other way to ask is compared with
 * them.
 */
#include <math.h>

#include "engine/search/cycle.h"
#include "engine/search/pairs.h"
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"
#include "harness/patch_rig.h"
#include "harness/paths.h"

static const Algorithm *likeliest;

typedef struct Trial
{
	Rig *rig;
	Memory *memory;
	const Algorithm *algorithm;
	Options options;
	PairSearch *search;
	uint32_t ids;
	double *values; /* by source and target; NAN without a row */
} Trial;

static double *
value_of(const Trial *trial, Vertex source, Vertex target)
{
	return &trial->values[(size_t) source * trial->ids + target];
}

static Vertex
any_id(Trial *trial)
{
	return random_below(&trial->rig->reader_history.random, trial->ids);
}

static bool
is_same(double found, double expected)
{
	return isnan(expected) ? isnan(found) : rows_close(found, expected, 1e-9, 1e-300);
}

static bool
is_better(const Trial *trial, double a, double b)
{
	return pairs_prefer_greater(trial->algorithm) ? a > b : a < b;
}

static void
check_source(Trial *trial, const Graph *plain, Vertex source)
{
	Memory *memory = memory_create_child(trial->memory);
	Options options = trial->options;
	VECTOR(Cell) cells = {0};
	Pair pair;

	for (pairs_begin(trial->search, FLOW_OUT, &source, 1, NAN); pairs_next(trial->search, &pair);)
	{
		EXPECT(pair.ends[0] == source);
		*value_of(trial, source, pair.ends[1]) = pair.value;
		VECTOR_PUSH(memory, cells, (Cell){.vertex = pair.ends[1]});
		VECTOR_PUSH(memory, cells,
					trial->algorithm->columns[2].type == COLUMN_REAL
						? (Cell){.real = pair.value}
						: (Cell){.integer = (int64_t) pair.value});
	}
	options.sources = &source;
	options.source_count = 1;

	Check check = {
		trial->algorithm, plain, &options, {cells.count / 2, 2, cells.items, NULL}, 1, memory};

	EXPECT(trial->algorithm->check(&check) == 0);

	/* The checker can fail. */
	if (check.rows.count > 0)
	{
		check.rows.cells += 2;
		check.rows.count--;
		EXPECT(trial->algorithm->check(&check) > 0);
	}
	memory_destroy(memory);
}

/* Only where sums are exact can a limit be told apart from its neighbors. */
static double
any_limit(Trial *trial, bool is_exact)
{
	return is_exact ? *value_of(trial, any_id(trial), any_id(trial)) : NAN;
}

static double
within(const Trial *trial, double value, double limit)
{
	return is_better(trial, limit, value) ? NAN : value;
}

static void
check_merged_walks(Trial *trial, Flow flow, double limit)
{
	Vertex roots[] = {any_id(trial), NO_VERTEX, 0};
	double last = NAN;
	int64_t missing = 0;
	Pair pair;

	roots[2] = (roots[0] + 1) % trial->ids;
	for (Vertex other = 0; other < trial->ids; other++)
		for (int i = 0; i < 3; i += 2)
			missing += !isnan(within(trial,
									 flow == FLOW_OUT ? *value_of(trial, roots[i], other)
													  : *value_of(trial, other, roots[i]),
									 limit));
	for (pairs_begin(trial->search, flow, roots, 3, limit); pairs_next(trial->search, &pair);
		 last = pair.value, missing--)
	{
		EXPECT(is_same(pair.value, *value_of(trial, pair.ends[0], pair.ends[1])));
		EXPECT(!is_better(trial, pair.value, last));
	}
	EXPECT(missing == 0);
}

/* One end, both or neither stays from pair to pair. */
static void
check_single_pairs(Trial *trial, bool is_exact)
{
	Vertex ends[] = {0, 0};

	for (int i = 0; i < 200; i++)
	{
		double limit = any_limit(trial, is_exact && i % 3 == 0);

		for (int end = 0; end < 2; end++)
			if (any_id(trial) % 3 == 0)
				ends[end] = any_id(trial);
		EXPECT(is_same(pairs_value(trial->search, ends[0], ends[1], limit),
					   within(trial, *value_of(trial, ends[0], ends[1]), limit)));
	}
}

static void
check_algorithm(Rig *rig, const Algorithm *named, const char *options, bool is_exact)
{
	Memory *memory = memory_create_child(rig->memory);
	Trial trial = {.rig = rig,
				   .memory = memory,
				   .options = options_parse(named, options, rig->reader, memory),
				   .ids = rig->reader->id_limit};
	const Graph *plain = table_fresh_graph(rig->reader, memory);

	trial.algorithm = algorithm_variant(named, &trial.options);
	trial.values = memory_alloc(memory, sizeof(double) * trial.ids * trial.ids);
	for (size_t i = 0; i < (size_t) trial.ids * trial.ids; i++)
		trial.values[i] = NAN;
	rig_let_base_move(rig);
	EXPECT(pairs_prepare(&trial.search, &rig->patch, memory, trial.algorithm, &trial.options));
	for (Vertex source = 0; source < trial.ids; source += trial.algorithm->pairs->solve ? 7 : 1)
		check_source(&trial, plain, source);
	for (int i = 0; i < 4 && trial.algorithm->pairs->solve == NULL; i++)
	{
		rig_let_base_move(rig);
		EXPECT(!pairs_prepare(&trial.search, &rig->patch, memory, trial.algorithm, &trial.options));
		check_merged_walks(&trial, i % 2, any_limit(&trial, is_exact && i < 2));
		check_single_pairs(&trial, is_exact);
	}
	memory_destroy(memory);
}

static void
test_random_history(Plan plan)
{
	bool is_exact = plan.weights != WEIGHTS_REAL;
	Rig rig;

	expect_context("salt %d", (int) plan.salt);
	rig_begin(&rig, plan);
	rig_part_ways(&rig, 2);
	history_change(&rig.reader_history, plan.salt % 3 * 4);
	check_algorithm(&rig, &bfs_algorithm, "all_pairs=true", true);
	check_algorithm(&rig, &sssp_algorithm, "all_pairs=true", is_exact);
	check_algorithm(&rig, &sswp_algorithm, "all_pairs=true", true);
	check_algorithm(&rig, likeliest, "all_pairs=true", false);
	check_algorithm(&rig, &pagerank_algorithm,
					plan.salt % 2 ? "all_pairs=true" : "all_pairs=true weighted=false damping=0.5",
					false);
	rig_end(&rig);
}

/* By Warshall's method, over paths of at least one edge. */
static bool *
plain_closure(const Graph *graph, Memory *memory)
{
	size_t ids = graph->id_limit;
	bool *reaches = memory_zeroed(memory, ids * ids);

	for (Vertex a = 0; a < ids; a++)
		for (uint32_t i = 0; i < graph->out.spans[a].degree; i++)
			reaches[a * ids + adjacency_arcs(&graph->out, a).ends[i]] = true;
	for (size_t via = 0; via < ids; via++)
		for (size_t a = 0; a < ids; a++)
			for (size_t b = 0; b < ids && reaches[a * ids + via]; b++)
				reaches[a * ids + b] |= reaches[via * ids + b];
	return reaches;
}

static bool
has_arc(const Graph *graph, Vertex from, Vertex to)
{
	Arcs arcs = adjacency_arcs(&graph->out, from);

	return position_of(arcs.ends, arcs.degree, to) < arcs.degree;
}

static void
expect_cycle(const Graph *graph, VisitVector cycle, bool exists)
{
	EXPECT((cycle.count > 0) == exists);
	for (size_t i = 0; i < cycle.count; i++)
		EXPECT(has_arc(graph, cycle.items[i].vertex, cycle.items[(i + 1) % cycle.count].vertex));
}

/* Every pair that is on no cycle, and then with one that is. */
static void
test_cycles(Plan plan)
{
	EdgeVector innocent = {0};
	Edge guilty = {NO_VERTEX, NO_VERTEX, 0};
	Rig rig;

	expect_context("cycles, salt %d", (int) plan.salt);
	rig_begin(&rig, plan);
	rig_part_ways(&rig, 1);
	history_change(&rig.reader_history, 5);
	rig_let_base_move(&rig);

	const Graph *plain = table_fresh_graph(rig.reader, rig.memory);
	const bool *reaches = plain_closure(plain, rig.memory);

	for (Vertex a = 0; a < plain->id_limit; a++)
		for (Vertex b = 0; b < plain->id_limit; b++)
		{
			if (has_arc(plain, a, b) && reaches[(size_t) b * plain->id_limit + a])
				guilty = (Edge){a, b, 0};
			else if (has_arc(plain, a, b) || (a + b) % 16 == 0)
				VECTOR_PUSH(rig.memory, innocent, (Edge){a, b, 0});
		}
	expect_cycle(plain, cycle_anywhere(&rig.patch, rig.memory), guilty.from != NO_VERTEX);
	expect_cycle(plain, cycle_through(&rig.patch, rig.memory, innocent.items, innocent.count),
				 false);
	if (guilty.from != NO_VERTEX)
	{
		VECTOR_PUSH(rig.memory, innocent, guilty);

		VisitVector cycle = cycle_through(&rig.patch, rig.memory, innocent.items, innocent.count);

		expect_cycle(plain, cycle, true);
		EXPECT(cycle.items[0].vertex == guilty.to);
	}
	rig_end(&rig);
}

/* A search for each edge of a chain would take quadratic time, and recursion too much stack. */
static void
test_long_chain(bool is_closed)
{
	const uint32_t length = 200000;
	World *world = world_create(true, 1);
	EdgeVector edges = {0};
	Patch patch;

	patch_init(&patch, memory_create_child(world->memory), true, length + 2);
	for (Vertex vertex = 0; vertex < length; vertex++)
		VECTOR_PUSH(patch.memory, edges, (Edge){vertex, vertex + 1, 1});
	VECTOR_PUSH(patch.memory, edges, (Edge){length, is_closed ? length / 2 : length + 1, 1});
	for (size_t i = 0; i < edges.count; i++)
		patch_change(&patch, &(EdgeRow){edges.items[i].from, edges.items[i].to, 1, NO_EDGE}, 1);
	EXPECT(cycle_through(&patch, patch.memory, edges.items, edges.count).count ==
		   (is_closed ? length / 2 + 1 : 0));
	EXPECT(patch.steps < 200 * (uint64_t) length);
	memory_destroy(patch.memory);
	world_destroy(world);
}

/* In a tree of a thousand leaves, a pair costs the leaf's ancestors, and a limit what is within it.
 */
static void
test_cost_follows_the_visit(void)
{
	World *world = world_create(true, 1);
	PairSearch *search = NULL;
	Options options = {0};
	Patch patch;
	Pair pair;

	for (int64_t key = 1; key <= 1110; key++)
		table_insert(world->table, (key - 1) / 10, key, 1);
	world_load(world);
	patch_init(&patch, memory_create_child(world->memory), true, world->graph->id_limit);
	patch.base = patch_base_of(world->graph);
	options = options_parse(&bfs_algorithm, "all_pairs=true", world->table, patch.memory);
	pairs_prepare(&search, &patch, patch.memory, algorithm_variant(&bfs_algorithm, &options),
				  &options);

	Vertex root = table_vertex(world->table, 0);
	int rows = 0;

	EXPECT(pairs_value(search, root, table_vertex(world->table, 1110), NAN) == 3);
	EXPECT(patch.steps < 30);
	for (pairs_begin(search, FLOW_OUT, &root, 1, 1); pairs_next(search, &pair);)
		rows++;
	EXPECT(rows == 11 && patch.steps < 60);
	memory_destroy(patch.memory);
	world_destroy(world);
}

int
main(void)
{
	static const uint32_t sizes[] = {6, 30, 180};
	uint64_t salt = 0;

	likeliest = paths_algorithm(&likeliest_program);
	for (size_t size = 0; size < COUNT_OF(sizes); size++)
		for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
			for (Weights weights = 0; weights < WEIGHTS_EXTREME; weights++, salt++)
			{
				Plan plan = {.shape = shape,
							 .weights = weights,
							 .directed = salt % 5 != 0,
							 .salt = salt,
							 .vertices = sizes[size],
							 .rows = sizes[size] * (1 + salt % 3)};

				if (size < 2 || shape == (Shape) weights)
					test_random_history(plan);
				plan.directed = true;
				plan.rows = plan.rows / 2 + 1;
				test_cycles(plan);
			}
	test_long_chain(false);
	test_long_chain(true);
	test_cost_follows_the_visit();
	return 0;
}
