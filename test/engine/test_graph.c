/*
 * The graph and the simple graph against sorted lists of what the table holds.
 */
#include <math.h>
#include <string.h>

#include "engine/graph/simple.h"
#include "harness/grow.h"
#include "harness/harness.h"

#define WINDOW 40000

/* A graph and its simple graph, with what they held before the last batch. */
typedef struct Rig
{
	TestHost host;
	Memory *memory;
	Table *table;
	SimpleGraph *simple;

	EdgeVector edges;
	EdgeVector pairs;
	EdgeVector vertices; /* as loops, to be compared like the others */
} Rig;

static int
compare_edges(const void *a, const void *b)
{
	const Edge *x = a;
	const Edge *y = b;

	if (x->from != y->from)
		return x->from < y->from ? -1 : 1;
	if (x->to != y->to)
		return x->to < y->to ? -1 : 1;
	return (x->weight > y->weight) - (x->weight < y->weight);
}

static EdgeVector
sorted(EdgeVector edges)
{
	if (edges.count > 0)
		qsort(edges.items, edges.count, sizeof(Edge), compare_edges);
	return edges;
}

static Edge
edge_of(bool directed, Vertex from, Vertex to, double weight)
{
	return directed || from <= to ? (Edge){from, to, weight} : (Edge){to, from, weight};
}

/* Sorts and frees `found`. */
static void
expect_same(EdgeVector found, const EdgeVector *expected, const char *what)
{
	EXPECT_THAT(found.count == expected->count, "%zu %s, not %zu", found.count, what,
				expected->count);
	found = sorted(found);
	for (size_t i = 0; i < found.count; i++)
		EXPECT_THAT(compare_edges(&found.items[i], &expected->items[i]) == 0, "wrong %s", what);
	free(found.items);
}

/* Expects `found` to be what is in `a` and not in `b`. */
static void
expect_difference(EdgeVector found, const EdgeVector *a, const EdgeVector *b, const char *what)
{
	EdgeVector difference = {0};

	for (size_t i = 0, j = 0; i < a->count;)
	{
		int order = j < b->count ? compare_edges(&a->items[i], &b->items[j]) : -1;

		if (order < 0)
			APPEND(difference, a->items[i]);
		i += order <= 0;
		j += order >= 0;
	}
	expect_same(found, &difference, what);
	free(difference.items);
}

static EdgeVector
table_edges(const Table *table)
{
	EdgeVector edges = {0};

	for (size_t i = 0; i < table->count; i++)
	{
		EdgeRow row = table_edge_row(table, i);

		if (row.source == NO_VERTEX || row.target == NO_VERTEX)
			continue;
		if (row.weight != NO_EDGE)
			APPEND(edges, edge_of(table->directed, row.source, row.target, row.weight));
		if (row.reverse_weight != NO_EDGE)
			APPEND(edges, edge_of(table->directed, row.target, row.source, row.reverse_weight));
	}
	return sorted(edges);
}

/* The distinct pairs, each with the number of its edges as its weight. */
static EdgeVector
counted_pairs(const EdgeVector *edges)
{
	EdgeVector all = {0};
	EdgeVector pairs = {0};

	for (size_t i = 0; i < edges->count; i++)
		if (edges->items[i].from != edges->items[i].to)
			APPEND(all, edge_of(false, edges->items[i].from, edges->items[i].to, 1));
	all = sorted(all);
	for (size_t i = 0; i < all.count; i++)
		if (i > 0 && compare_edges(&all.items[i - 1], &all.items[i]) == 0)
			pairs.items[pairs.count - 1].weight++;
		else
			APPEND(pairs, all.items[i]);
	free(all.items);
	return pairs;
}

/* Of an undirected adjacency, the arcs that run up, or with `backward` down. */
static EdgeVector
listed_edges(const Graph *graph, const Adjacency *adjacency, bool directed, bool backward)
{
	EdgeVector edges = {0};

	for (Vertex vertex = 0; vertex < graph->capacity; vertex++)
	{
		Arcs arcs = adjacency_arcs(adjacency, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Edge edge = {backward ? arcs.ends[i] : vertex, backward ? vertex : arcs.ends[i],
						 arcs.weights[i]};

			EXPECT(!signbit(edge.weight));
			if (directed || edge.from <= edge.to)
				APPEND(edges, edge);
		}
	}
	return edges;
}

static EdgeVector
batch_edges(const Graph *graph, const EdgeVector *edges)
{
	EdgeVector copy = {0};

	for (size_t i = 0; i < edges->count; i++)
		APPEND(copy, edge_of(graph->directed, edges->items[i].from, edges->items[i].to,
							 edges->items[i].weight));
	return copy;
}

static EdgeVector
batch_vertices(const VertexVector *vertices)
{
	EdgeVector loops = {0};

	for (size_t i = 0; i < vertices->count; i++)
		APPEND(loops, (Edge){vertices->items[i], vertices->items[i], 0});
	return loops;
}

static EdgeVector
batch_pairs(const PairVector *pairs)
{
	EdgeVector edges = {0};

	for (size_t i = 0; i < pairs->count; i++)
		APPEND(edges, (Edge){pairs->items[i].low, pairs->items[i].high, 0});
	return edges;
}

static void
expect_simple_graph(Rig *rig)
{
	const Graph *graph = rig->table->graph;
	const SimpleGraph *simple = rig->simple;

	rig->pairs = counted_pairs(&rig->edges);
	EXPECT(simple->pairs == rig->pairs.count);
	expect_same(listed_edges(graph, &simple->links, false, false), &rig->pairs, "links up");
	expect_same(listed_edges(graph, &simple->links, false, true), &rig->pairs, "links down");
	for (size_t i = 0; i < rig->pairs.count; i++)
		rig->pairs.items[i].weight = 0;
	for (size_t i = 0; i < rig->pairs.count; i++)
	{
		Edge pair = rig->pairs.items[i];
		Edge other = edge_of(false, pair.from, rig->pairs.items[i / 2].to, 0);
		bool linked =
			bsearch(&other, rig->pairs.items, rig->pairs.count, sizeof(Edge), compare_edges);

		EXPECT(simple_adjacent(simple, pair.to, pair.from));
		EXPECT(simple_adjacent(simple, other.from, other.to) == linked);
	}
}

/* Also notes the state in the rig. */
static void
expect_graph(Rig *rig)
{
	const Table *table = rig->table;
	const Graph *graph = table->graph;

	rig->edges = table_edges(table);
	EXPECT(graph->edges == rig->edges.count);
	expect_same(listed_edges(graph, &graph->out, graph->directed, false), &rig->edges, "out arcs");
	expect_same(listed_edges(graph, &graph->in, graph->directed, true), &rig->edges, "in arcs");
	EXPECT(graph->directed ||
		   (graph->in.ends == graph->out.ends && graph->in.spans == graph->out.spans));
	for (size_t i = 0; i < rig->edges.count; i++)
		EXPECT(rig->edges.items[i].weight >= graph->least_weight &&
			   rig->edges.items[i].weight <= graph->greatest_weight);

	rig->vertices = (EdgeVector){0};
	EXPECT(graph->id_limit == table->id_limit && graph->id_limit <= graph->capacity);
	for (Vertex vertex = 0; vertex < graph->capacity; vertex++)
	{
		EXPECT(graph->mentions[vertex] == (vertex < table->id_limit ? table->mentions[vertex] : 0));
		if (graph_has_vertex(graph, vertex))
			APPEND(rig->vertices, (Edge){vertex, vertex, 0});
	}
	EXPECT(graph->vertices == rig->vertices.count);
	expect_simple_graph(rig);
}

static void
rig_init(Rig *rig, bool directed, int threads)
{
	*rig = (Rig){.table = table_create(directed)};
	test_host_init(&rig->host, threads);
	rig->memory = memory_create(&rig->host.host);
}

static void
rig_load(Rig *rig)
{
	table_load(rig->table, rig->memory);
	rig->simple = simple_create(rig->table->graph, memory_create_child(rig->memory));
	EXPECT(batch_size(&rig->table->graph->batch) == 0);
	expect_graph(rig);
}

static void
forget_state(Rig *rig)
{
	free(rig->edges.items);
	free(rig->pairs.items);
	free(rig->vertices.items);
}

static void
rig_commit(Rig *rig)
{
	Graph *graph = rig->table->graph;
	const Batch *batch = &graph->batch;
	Rig old = *rig;

	EXPECT(graph_apply(graph));
	simple_apply(rig->simple, graph);
	table_settle(rig->table);
	expect_graph(rig);
	expect_difference(batch_edges(graph, &batch->inserted), &rig->edges, &old.edges, "inserts");
	expect_difference(batch_edges(graph, &batch->deleted), &old.edges, &rig->edges, "deletes");
	expect_difference(batch_vertices(&batch->added), &rig->vertices, &old.vertices, "added");
	expect_difference(batch_vertices(&batch->removed), &old.vertices, &rig->vertices, "removed");
	expect_difference(batch_pairs(&rig->simple->joined), &rig->pairs, &old.pairs, "joined");
	expect_difference(batch_pairs(&rig->simple->parted), &old.pairs, &rig->pairs, "parted");
	forget_state(&old);
}

static void
rig_finish(Rig *rig)
{
	forget_state(rig);
	memory_destroy(rig->memory);
	test_host_finish(&rig->host);
	table_destroy(rig->table);
}

static void
test_smallest_graphs(bool directed)
{
	Rig rig;

	rig_init(&rig, directed, 1);
	rig_load(&rig);
	rig_commit(&rig);
	table_insert(rig.table, 7, NULL_KEY, 1);
	rig_commit(&rig);
	table_insert(rig.table, 7, 7, -0.0);
	rig_commit(&rig);
	rig.table->rows[1].weight = 0.0;
	table_delete(rig.table, 1);
	table_delete(rig.table, 0);
	table_insert(rig.table, 8, 9, 1);
	table_delete(rig.table, 0);
	rig_commit(&rig);
	EXPECT(batch_size(&rig.table->graph->batch) == 2);
	rig_finish(&rig);
}

static void
run_history(Plan plan)
{
	Rig rig;

	expect_context("shape=%d directed=%d vertices=%u", plan.shape, plan.directed, plan.vertices);
	rig_init(&rig, plan.directed, plan.threads);

	History history = history_begin(rig.table, plan);

	rig_load(&rig);
	for (uint32_t batch = 0; batch < plan.batches; batch++)
	{
		history_change(&history, 1 + random_below(&history.random, plan.changes));
		rig_commit(&rig);
	}
	rig_finish(&rig);
}

static void
test_histories(bool directed)
{
	for (Shape shape = 0; shape < SHAPE_COUNT; shape++)
		run_history((Plan){shape, (Weights) shape, .vertices = 60, .rows = 150,
						   .directed = directed, .threads = 1, .batches = 200, .changes = 20});
	run_history((Plan){SHAPE_POWER_LAW, WEIGHTS_POSITIVE, .vertices = 2000, .rows = 40000,
					   .directed = directed, .threads = 3, .batches = 3, .changes = 30000});
}

static void
delete_random_rows(Table *table, Random *random, size_t count)
{
	for (size_t i = 0; i < count; i++)
		table_delete(table, random_below(random, table->count));
}

/* A star whose arcs have so many different ends and weights grows an index, churns and drains. */
static void
test_hub(bool directed, uint32_t ends, uint32_t weights)
{
	Random random = random_create(ends + weights);
	Rig rig;

	expect_context("a hub of %u ends and %u weights", ends, weights);
	rig_init(&rig, directed, 1);
	rig_load(&rig);
	for (int batch = 0; batch < 60 || rig.table->count > 0; batch++)
	{
		size_t deletes = batch < 30 ? 20 : batch < 60 ? 150 : 300;

		delete_random_rows(rig.table, &random,
						   deletes < rig.table->count ? deletes : rig.table->count);
		for (int i = 0; batch < 60 && i < 150; i++)
			table_insert(rig.table, 0, random_below(&random, ends), random_below(&random, weights));
		rig_commit(&rig);
	}
	rig_finish(&rig);
}

static Graph *
graph_of_one_edge(Memory *memory, bool directed)
{
	Graph *graph = graph_create(memory, directed);

	graph_load_row(graph, &(EdgeRow){0, 1, 5, NO_EDGE});
	graph_load_row(graph, &(EdgeRow){0, 1, NO_EDGE, NO_EDGE});
	graph_load_row(graph, &(EdgeRow){2, NO_VERTEX, NO_EDGE, NO_EDGE});
	graph_load_finish(graph);
	return graph;
}

static void
reserve_too_many(void *graph)
{
	graph_reserve(graph, MAX_VERTICES + 1);
}

static void
test_refusals(bool directed)
{
	static const EdgeRow strangers[] = {{0, 1, 6, NO_EDGE},
										{0, 2, 5, NO_EDGE},
										{0, 1, 5, 5},
										{0, 900, NO_EDGE, NO_EDGE},
										{0, 0, NO_EDGE, NO_EDGE}};
	TestHost host;

	test_host_init(&host, 1);

	Memory *memory = memory_create(&host.host);

	for (size_t i = 0; i < COUNT_OF(strangers); i++)
	{
		Graph *graph = graph_of_one_edge(memory, directed);

		graph_stage_row(graph, &strangers[i], -1);
		EXPECT_THAT(!graph_apply(graph), "row %zu was deleted without being there", i);
	}
	EXPECT(test_host_try(&host, reserve_too_many, graph_of_one_edge(memory, directed)) ==
		   OUTCOME_FAILED);
	EXPECT(host.failure == FAILURE_TOO_LARGE);
	memory_destroy(memory);
	test_host_finish(&host);
}

static uint64_t
hash_lists(const Graph *graph, const Adjacency *adjacency, uint64_t hash)
{
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs arcs = adjacency_arcs(adjacency, vertex);

		hash = hash_mix(hash + arcs.degree);
		for (uint32_t i = 0; i < arcs.degree; i++)
			hash = hash_mix(hash + arcs.ends[i] + ((uint64_t) arcs.weights[i] << 32));
	}
	return hash;
}

/* Of the lists in their order, after a load of several slices and after large batches. */
static uint64_t
hash_history(bool directed, int threads)
{
	Rig rig;

	rig_init(&rig, directed, threads);

	History history = history_begin(
		rig.table, (Plan){SHAPE_POWER_LAW, WEIGHTS_POSITIVE, .vertices = 20000, .rows = 140000});
	uint64_t hash = 0;

	table_load(rig.table, rig.memory);
	for (int batch = 0; batch < 3; batch++)
	{
		Graph *graph = rig.table->graph;

		history_change(&history, 12000);
		EXPECT(graph_apply(graph));
		table_settle(rig.table);
		hash = hash_lists(graph, &graph->in, hash_lists(graph, &graph->out, hash));
	}
	rig_finish(&rig);
	return hash;
}

static void
expect_lean(const Graph *graph, double bytes_per_edge, double spare)
{
	double allowed = bytes_per_edge * (double) graph->edges + 34.0 * graph->id_limit + spare;

	EXPECT_THAT((double) memory_bytes(graph->memory) <= allowed, "%zu bytes for %llu edges",
				memory_bytes(graph->memory), (unsigned long long) graph->edges);
}

/* Memory stays level under a window of ever new vertices, and falls with the graph. */
static void
test_memory(bool directed)
{
	Random random = random_create(directed);
	Rig rig;
	int64_t next = 0;

	expect_context("a sliding window");
	rig_init(&rig, directed, 1);
	for (; next < WINDOW; next++)
		table_insert(rig.table, next / 8, next / 8 - random_below(&random, 50), 1);
	table_load(rig.table, rig.memory);

	Table *table = rig.table;

	expect_lean(table->graph, 31, 100000);
	for (; next < 6 * WINDOW; next++)
	{
		/* The newest row takes the place of the oldest. */
		table_insert(table, next / 8, next / 8 - random_below(&random, 50), 1);
		table_delete(table, next % WINDOW);
		if (next % 100 > 0)
			continue;
		EXPECT(graph_apply(table->graph));
		table_settle(table);
		expect_lean(table->graph, 31, 100000);
	}
	EXPECT(table->id_limit < WINDOW / 7);
	while (table->count > 0)
	{
		delete_random_rows(table, &random, 100);
		EXPECT(graph_apply(table->graph));

		/* Small pools are cut from slabs, which a region keeps. */
		expect_lean(table->graph, 46, 500000);
	}
	rig_finish(&rig);
}

int
main(void)
{
	for (int directed = 0; directed <= 1; directed++)
	{
		test_smallest_graphs(directed);
		test_histories(directed);
		test_hub(directed, 1000000, 1);
		test_hub(directed, 1, 1000000);
		test_hub(directed, 2, 1);
		test_hub(directed, 600, 3);
		test_refusals(directed);
		EXPECT(hash_history(directed, 1) == hash_history(directed, 3));
		test_memory(directed);
	}
	return 0;
}
