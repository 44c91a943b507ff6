#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "engine/search/pairs.h"
#include "read/reach.h"
#include "read/shared_patch.h"

/* A sample takes about a millisecond at most, and one key's search some tens of microseconds. */
#define SAMPLES 24
#define SHORT_STEPS 1024

/* If searches cease to be short within so many edges, the graph is a small world. */
#define SMALL_WORLD_DEPTH 8

/* A search within a limit is sampled for each plan, so less often. */
#define LIMITED_SAMPLES 6

/* A sample is taken again once the number of edges differs by this factor. */
#define STALE_FACTOR 1.25

/* For a graph that is not loaded: a shallow hierarchy's. */
#define UNKNOWN_REACH 10
#define UNKNOWN_DEGREE 4

#define KEPT_SAMPLES 16

typedef struct Probe
{
	SharedPatch shared;
	const Algorithm *algorithm;
	const Options *options;
	double limit;
	PairSearch *search;
	double last_value; /* of the last search */
	Reach reach;
	Flow flow;
	Datum key;
	double count;
} Probe;

typedef struct KeptSample
{
	Oid graph;
	double edges;
	Reach reach;
} KeptSample;

/* INFINITY unless the search is short. Sets *some to one of the vertices, chosen by the seed. */
static double
count_reached(Probe *probe, Flow flow, Vertex root, uint64 seed, Vertex *some)
{
	Patch *graph = &probe->shared.patch;
	uint64 end = graph->steps + SHORT_STEPS;
	uint64 count = 0;
	Pair pair;

	*some = root;
	probe->last_value = 0;
	if (patch_degree_bound(graph, flow, root) > SHORT_STEPS)
		return INFINITY;
	pairs_prepare(&probe->search, graph, graph->memory, probe->algorithm, probe->options);
	pairs_begin(probe->search, flow, &root, 1, probe->limit);
	while (graph->steps < end && pairs_next(probe->search, &pair))
	{
		probe->last_value = pair.value;
		if (++count, hash_mix(seed + count) % count == 0)
			*some = pair.ends[!flow];
	}
	return graph->steps < end ? (double) count : INFINITY;
}

/* Gives up to so many, and the same ones each time. */
static int
sample_vertices(const Patch *graph, Vertex *vertices, int wanted)
{
	int count = 0;

	for (int turn = 1; turn <= 8 * wanted && count < wanted && graph->id_limit > 0; turn++)
	{
		vertices[count] = hash_mix(turn) % graph->id_limit;
		count += patch_has_vertex(graph, vertices[count]);
	}
	return count;
}

/* One vertex near the top of a hierarchy would outweigh all others, so the greatest is left out. */
static double
trimmed_mean(const double *counts, int count, double far)
{
	double sum = 0;
	double greatest = 0;

	for (int i = 0; i < count; i++)
	{
		sum += Min(counts[i], far);
		greatest = Max(greatest, Min(counts[i], far));
	}
	return count > 1 ? (sum - greatest) / (count - 1) : 1;
}

static double
geometric_mean(const double *counts, int count, double far)
{
	double sum = 0;

	for (int i = 0; i < count; i++)
		sum += log(Min(counts[i], far));
	return count > 0 ? exp(sum / count) : 1;
}

/*
 * A search that goes far is taken to have entered a giant strong component. It then reaches the
 * vertices whose own searches, the other way, go far too. In a small world, searches from two ends
 * meet once each has reached about the square root of those.
 */
static void
take_sample(void *context)
{
	Probe *probe = context;
	Reach *reach = &probe->reach;
	double plain[2][SAMPLES];
	double of_pairs[2][SAMPLES];
	int far_count[2] = {0};
	double far_depths = 0;
	Vertex vertices[SAMPLES];
	int count = sample_vertices(&probe->shared.patch, vertices, SAMPLES);

	for (int i = 0; i < count; i++)
		for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
		{
			Vertex other;

			plain[flow][i] = count_reached(probe, flow, vertices[i], (uint64) i << 32, &other);
			far_count[flow] += isinf(plain[flow][i]) != 0;
			far_depths += isinf(plain[flow][i]) ? probe->last_value : 0;
			of_pairs[!flow][i] = count_reached(probe, !flow, other, 0, &other);
		}
	reach->meeting = far_depths < SMALL_WORLD_DEPTH * (far_count[FLOW_OUT] + far_count[FLOW_IN])
						 ? 2 * sqrt(reach->vertices)
						 : reach->vertices;
	reach->mean = 1;
	for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
	{
		double unknown = sqrt(SHORT_STEPS * reach->vertices);

		reach->far[flow] =
			Min(reach->vertices, Max(unknown, reach->vertices * far_count[!flow] / Max(count, 1)));
		reach->mean = Max(reach->mean, trimmed_mean(plain[flow], count, reach->far[flow]));
		reach->typical[flow] = geometric_mean(of_pairs[flow], count, reach->far[flow]);
	}
}

static void
probe_key(void *context)
{
	Probe *probe = context;
	Vertex root = key_reader_find(&probe->shared.keys, probe->key);

	probe->count = count_reached(probe, probe->flow, root, 0, &root);
}

static void
probe_limit(void *context)
{
	Probe *probe = context;
	Vertex vertices[LIMITED_SAMPLES];
	double counts[LIMITED_SAMPLES];
	int count = sample_vertices(&probe->shared.patch, vertices, LIMITED_SAMPLES);

	for (int i = 0; i < count; i++)
		counts[i] = fmax(1, count_reached(probe, probe->flow, vertices[i], 0, &vertices[i]));
	probe->count = geometric_mean(counts, count, probe->reach.far[probe->flow]);
}

static Probe
probe_by_depth(Reach reach)
{
	return (Probe){.algorithm = &depth_algorithm, .limit = NAN, .reach = reach};
}

static bool
run_probe(Oid graph, Probe *probe, void (*work)(void *context))
{
	const GraphDefinition *definition = graph_definition_get(graph);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph probe", ALLOCSET_SMALL_SIZES);
	Pin *pin = pin_create(context);
	GraphSlot *slot = slot_lock_if_known(graph);

	if (slot != NULL && slot->current != NULL && !slot->publishing && mapping_is_possible(slot))
		pin_take(pin, slot, slot->current);
	if (slot != NULL)
		slot_unlock(slot);

	bool is_done = pin->version != NULL && pin->version->fingerprint == definition->fingerprint;

	if (is_done)
	{
		Aim aim = {pin, pin->version->history_end};

		shared_patch_init(&probe->shared, definition, &aim, context);
		is_done = shared_patch_run(&probe->shared, &aim, true, work, probe) == PATCH_DONE;
	}
	MemoryContextDelete(context);
	return is_done;
}

Reach
reach_of_graph(Oid graph, double guess)
{
	static KeptSample samples[KEPT_SAMPLES];
	KeptSample *kept = &samples[hash_mix(graph) % KEPT_SAMPLES];
	GraphFigures figures = slot_figures(graph);
	double edges = (double) figures.edges;

	if (kept->graph == graph && edges <= kept->edges * STALE_FACTOR &&
		kept->edges <= edges * STALE_FACTOR)
		return kept->reach;

	double vertices = figures.vertices > 0 ? (double) figures.vertices : Max(guess, 1);
	Probe probe = probe_by_depth((Reach){.vertices = vertices, .degree = edges / vertices});

	if (figures.vertices > 0 && run_probe(graph, &probe, take_sample))
		return (*kept = (KeptSample){graph, edges, probe.reach}).reach;

	double some = Min(vertices, UNKNOWN_REACH);
	Reach reach = {vertices, UNKNOWN_DEGREE, some, {some, some}, {vertices, vertices}, some};

	if (kept->graph == graph && figures.vertices == 0)
		reach = kept->reach;
	reach.is_guess = true;
	return reach;
}

double
reach_of_key(Oid graph, const Reach *reach, Flow flow, Datum key)
{
	Probe probe = probe_by_depth(*reach);

	probe.flow = flow;
	probe.key = key;
	return run_probe(graph, &probe, probe_key) ? Min(Max(probe.count, 1), reach->far[flow])
											   : reach->typical[flow];
}

double
reach_within(const ViewDefinition *view, const Reach *reach, double limit)
{
	Probe probe = {.algorithm = view->algorithm,
				   .options = &view->options.engine,
				   .limit = limit,
				   .reach = *reach,
				   .flow = FLOW_OUT};

	return run_probe(view->declared.graph, &probe, probe_limit) ? probe.count : NAN;
}
