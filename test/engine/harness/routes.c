#include "harness/routes.h"

#include <math.h>

#include "engine/base/heap.h"
#include "engine/routing/query.h"
#include "engine/routing/routing.h"
#include "harness/expect.h"

#define SOURCES 3
#define TARGETS 6

Patch
routes_patch(const Graph *graph, Memory *memory)
{
	Patch patch;

	patch_init(&patch, memory, graph->directed, graph->id_limit);
	patch.base = patch_base_of(graph);
	patch.base.index = routing_hierarchy(graph);
	return patch;
}

static double *
distances_from(const Graph *graph, Vertex source, Memory *memory)
{
	double *distances = memory_alloc(memory, graph->id_limit * sizeof(double));
	Heap heap = {0};

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		distances[vertex] = INFINITY;
	if (graph_has_vertex(graph, source))
		heap_push(memory, &heap, (HeapEntry){0, source, 0});
	while (heap.count > 0)
	{
		HeapEntry entry = heap_pop(&heap);
		Arcs arcs = adjacency_arcs(&graph->out, entry.item);

		if (distances[entry.item] < INFINITY)
			continue;
		distances[entry.item] = entry.priority;
		for (uint32_t i = 0; i < arcs.degree; i++)
			heap_push(memory, &heap,
					  (HeapEntry){entry.priority + arcs.weights[i], arcs.ends[i], 0});
	}
	return distances;
}

static void
expect_distance(double found, double expected, const char *what)
{
	EXPECT_THAT(found == expected || fabs(found / expected - 1) < 1e-12, "%s is %.17g, not %.17g",
				what, found, expected);
}

static void
expect_simple_path(const Graph *truth, EdgeVector path, Edge wanted, Memory *memory)
{
	bool *seen = memory_zeroed(memory, truth->id_limit);
	Vertex at = wanted.from;
	double sum = 0;

	EXPECT((path.count == 0) == (wanted.weight == INFINITY || wanted.from == wanted.to));
	for (const Edge *edge = path.items; path.count > 0 && edge < path.items + path.count; edge++)
	{
		Arcs arcs = adjacency_arcs(&truth->out, at);
		double lightest = INFINITY;

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.ends[i] == edge->to)
				lightest = fmin(lightest, arcs.weights[i]);
		seen[at] = true;
		EXPECT(edge->from == at && edge->weight == lightest && !seen[edge->to]);
		sum += lightest;
		at = edge->to;
	}
	if (path.count == 0)
		return;
	EXPECT(at == wanted.to);
	expect_distance(sum, wanted.weight, "a path's weight");
}

/* The index may then leave a path to a plain search, since its arcs can run in circles. */
static bool
loses_an_edge(const Graph *graph, double distance)
{
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.weights[i] > 0 && distance + arcs.weights[i] == distance)
				return true;
	}
	return false;
}

int
expect_routes(Patch *patch, const Graph *truth, Random *random)
{
	Vertex ends[SOURCES + TARGETS];
	const Vertex *targets = ends + SOURCES;
	double matrix[SOURCES][TARGETS];

	if (truth->id_limit == 0)
		return 0;
	for (int i = 0; i < SOURCES + TARGETS; i++)
		ends[i] = random_below(random, truth->id_limit);

	Memory *memory = memory_create_child(patch->memory);
	bool has_matrix = index_matrix(patch, ends, SOURCES, targets, TARGETS, &matrix[0][0]);
	int declined = !has_matrix;

	for (int i = 0; i < SOURCES; i++)
	{
		const double *expected = distances_from(truth, ends[i], memory);

		for (int j = 0; j < TARGETS; j++)
		{
			Edge wanted = {ends[i], targets[j], expected[targets[j]]};
			double distance;
			EdgeVector path;

			if (has_matrix)
				expect_distance(matrix[i][j], wanted.weight, "a cell of the matrix");
			if (index_distance(patch, wanted.from, wanted.to, &distance))
				expect_distance(distance, wanted.weight, "a distance");
			else
				declined++;
			if (index_path(patch, wanted.from, wanted.to, memory, &path))
				expect_simple_path(truth, path, wanted, memory);
			else
				declined += !loses_an_edge(truth, wanted.weight);
		}
	}
	memory_destroy(memory);
	return declined;
}
