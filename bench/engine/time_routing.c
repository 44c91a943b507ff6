/*
 * --routing: the routing index on the whole graph. It is built, queried between random vertices,
 * reweighted edge by edge, and queried again after some of its edges have been replaced.
 */
#include <math.h>
#include <stdlib.h>

#include "contenders.h"
#include "engine/routing/query.h"
#include "engine/routing/routing.h"
#include "engine/search/search.h"
#include "host.h"

#define MOST_SAMPLES 10000
#define MATRIX_SIDE 100
#define REPLACED_SHARE 0.01
#define REPLACED_PER_BATCH 10

/* A new edge leads to where a random walk of so many edges ends. */
#define DETOUR_EDGES 6

typedef struct Rig
{
	Memory *memory;
	const Settings *settings;
	EdgeVector edges;
	Graph *graph;
	Patch patch;
	uint64_t random;
	bool wrong;
} Rig;

/* Does one sample, and returns its time in ms. */
typedef double (*Sampler)(Rig *rig);

static Vertex
draw_vertex(Rig *rig)
{
	return rig->edges.items[draw_below(&rig->random, rig->edges.count)].to;
}

/* Each batch ends the reader's statement. */
static Patch *
show_graph(Rig *rig)
{
	if (rig->patch.memory == NULL)
		patch_init(&rig->patch, memory_create_child(rig->memory), rig->graph->directed,
				   rig->graph->id_limit);
	rig->patch.base = patch_base_of(rig->graph);
	rig->patch.base.index = routing_hierarchy(rig->graph);
	return &rig->patch;
}

static double
sample_build(Rig *rig)
{
	double start = clock_ms();

	routing_build(rig->graph);
	routing_install(rig->graph);
	return clock_ms() - start;
}

static double
sample_distance(Rig *rig)
{
	Patch *graph = show_graph(rig);
	Vertex ends[2] = {draw_vertex(rig), draw_vertex(rig)};
	double distance;
	double start = clock_ms();

	rig->wrong |= !index_distance(graph, ends[0], ends[1], &distance);
	return clock_ms() - start;
}

static double
sample_path(Rig *rig)
{
	Patch *graph = show_graph(rig);
	Vertex ends[2] = {draw_vertex(rig), draw_vertex(rig)};
	double start = clock_ms();

	memory_free(rig->memory, search_shortest_path(graph, rig->memory, ends[0], ends[1]).items);
	return clock_ms() - start;
}

/* It also checks the index. */
static double
sample_plain_path(Rig *rig)
{
	Vertex ends[2] = {draw_vertex(rig), draw_vertex(rig)};
	double distance = NAN;

	index_distance(show_graph(rig), ends[0], ends[1], &distance);
	rig->patch.base.index = NULL;

	double start = clock_ms();
	VisitVector path = search_shortest_path(&rig->patch, rig->memory, ends[0], ends[1]);
	double ms = clock_ms() - start;
	double expected = path.count > 0 ? path.items[path.count - 1].distance : INFINITY;

	rig->wrong |= distance != expected && !(fabs(distance / expected - 1) < 1e-9);
	VECTOR_FREE(rig->memory, path);
	return ms;
}

static double
sample_matrix(Rig *rig)
{
	static double distances[MATRIX_SIDE * MATRIX_SIDE];
	Vertex ends[2 * MATRIX_SIDE];

	for (int i = 0; i < 2 * MATRIX_SIDE; i++)
		ends[i] = draw_vertex(rig);

	double start = clock_ms();

	rig->wrong |= !index_matrix(show_graph(rig), ends, MATRIX_SIDE, ends + MATRIX_SIDE, MATRIX_SIDE,
								distances);
	return clock_ms() - start;
}

static void
replace_edge(Rig *rig, Edge *edge, Edge with)
{
	graph_stage_row(rig->graph, &(EdgeRow){edge->from, edge->to, edge->weight, NO_EDGE}, -1);
	graph_stage_row(rig->graph, &(EdgeRow){with.from, with.to, with.weight, NO_EDGE}, 1);
	*edge = with;
}

static double
apply_batch(Rig *rig)
{
	memory_destroy(rig->patch.memory);
	rig->patch.memory = NULL;

	double start = clock_ms();

	rig->wrong |= !engine_apply(rig->graph);
	routing_update(rig->graph);
	return clock_ms() - start;
}

/* The new weight is up to twice that of some other edge. */
static double
sample_reweight(Rig *rig)
{
	Edge *edge = &rig->edges.items[draw_below(&rig->random, rig->edges.count)];
	double scale = 2 * rig->edges.items[draw_below(&rig->random, rig->edges.count)].weight;

	replace_edge(rig, edge, (Edge){edge->from, edge->to, scale * draw_fraction(&rig->random)});
	return apply_batch(rig);
}

static Edge
draw_detour(Rig *rig)
{
	Edge edge = {.from = draw_vertex(rig)};

	edge.to = edge.from;
	for (int i = 0; i < DETOUR_EDGES; i++)
	{
		Arcs arcs = adjacency_arcs(&rig->graph->out, edge.to);
		size_t arc = draw_below(&rig->random, arcs.degree);

		if (arcs.degree == 0)
			break;
		edge.to = arcs.ends[arc];
		edge.weight += arcs.weights[arc] / 2;
	}
	return edge;
}

static bool
is_new_pair(const Rig *rig, Edge edge)
{
	Arcs arcs = adjacency_arcs(&rig->graph->out, edge.from);

	return edge.from != edge.to && position_of(arcs.ends, arcs.degree, edge.to) == arcs.degree;
}

static double
sample_replacement(Rig *rig)
{
	for (int i = 0; i < REPLACED_PER_BATCH; i++)
	{
		Edge detour = draw_detour(rig);

		for (int tries = 0; tries < 100 && !is_new_pair(rig, detour); tries++)
			detour = draw_detour(rig);
		replace_edge(rig, &rig->edges.items[draw_below(&rig->random, rig->edges.count)], detour);
	}
	return apply_batch(rig);
}

static int
compare_times(const void *a, const void *b)
{
	return (*(const double *) a > *(const double *) b) -
		   (*(const double *) a < *(const double *) b);
}

/* Takes so many samples, or with 0 as many as fit the time. False if there is no index after. */
static bool
measure(Rig *rig, const char *name, Sampler sampler, size_t wanted)
{
	size_t most = wanted > 0 ? wanted : MOST_SAMPLES;
	double *times = memory_alloc(rig->memory, most * sizeof(double));
	double total = 0;
	size_t count = 0;

	progress("%s", name);
	while (count < most && (wanted > 0 || count == 0 || total < 1000 * rig->settings->seconds))
		total += times[count++] = sampler(rig);
	qsort(times, count, sizeof(double), compare_times);

	IndexFigures figures = routing_figures(rig->graph);

	progress_clear();
	printf("%d\t%s\t%zu\t%.4f\t%.4f\t%llu\t%llu\t%.1f\n", rig->graph->host->threads, name, count,
		   times[count / 2], total / (double) count, (unsigned long long) figures.arcs,
		   (unsigned long long) figures.search_arcs, (double) figures.bytes / (1 << 20));
	fflush(stdout);
	memory_free(rig->memory, times);
	if (routing_hierarchy(rig->graph) == NULL)
		note("there is no index: %s", routing_describe(figures.state));
	return routing_hierarchy(rig->graph) != NULL;
}

static void
run_steps(Rig *rig)
{
	size_t batches = (size_t) (REPLACED_SHARE * (double) rig->edges.count / REPLACED_PER_BATCH) + 1;

	if (!measure(rig, "build", sample_build, 1))
		return;
	measure(rig, "distance", sample_distance, 0);
	measure(rig, "path", sample_path, 0);
	measure(rig, "matrix", sample_matrix, 0);
	measure(rig, "reweight", sample_reweight, 0);
	measure(rig, "plain path", sample_plain_path, 0);
	if (rig->settings->repeats == 0 || !measure(rig, "replace 10", sample_replacement, batches))
		return;
	measure(rig, "worn distance", sample_distance, 0);
	measure(rig, "worn plain path", sample_plain_path, 0);
	if (measure(rig, "rebuild", sample_build, 1))
		measure(rig, "new distance", sample_distance, 0);
}

bool
time_routing(Memory *memory, const EdgeList *list, const Settings *settings)
{
	bool right = true;

	printf("threads\tstep\tsamples\tmedian_ms\tmean_ms\tarcs\tsearch_arcs\tindex_mb\n");
	for (size_t i = 0; i < settings->threads.count; i++)
	{
		Rig rig = {memory_create_child(memory), settings, .random = settings->seed};

		memory_host(memory)->threads = settings->threads.items[i];
		rig.graph = graph_create(rig.memory, settings->directed);
		for (size_t j = 0; j < list->edges.count; j++)
		{
			Edge edge = list->edges.items[j];

			VECTOR_PUSH(rig.memory, rig.edges, edge);
			graph_load_row(rig.graph, &(EdgeRow){edge.from, edge.to, edge.weight, NO_EDGE});
		}
		graph_load_finish(rig.graph);
		routing_demand(rig.graph, INDEX_IF_GOOD);
		run_steps(&rig);
		if (rig.wrong)
			note("the index gave a wrong answer");
		right &= !rig.wrong;
		memory_destroy(rig.memory);
	}
	return right;
}
