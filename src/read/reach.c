#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "engine/search/pairs.h"
#include "read/reach.h"
#include "read/shared_patch.h"

/* A sample takes about a millisecond at most, and one key's search some tens of microseconds. */
#define SAMPLES 24
#define SHORT_STEPS 1024

/* A sample is taken again once the number of edges differs by this factor. */
#define STALE_FACTOR 1.25

/* For a graph that is not loaded: a shallow hierarchy's. */
#define UNKNOWN_REACH 10
#define UNKNOWN_DEGREE 4

#define KEPT_SAMPLES 16

typedef struct Probe
{
	SharedPatch shared;
	PairSearch *search;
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
	if (patch_degree_bound(graph, flow, root) > SHORT_STEPS)
		return INFINITY;
	pairs_prepare(&probe->search, graph, graph->memory, &reach_algorithm, NULL);
	pairs_begin(probe->search, flow, &root, 1, NAN);
	while (graph->steps < end && pairs_next(probe->search, &pair))
		if (++count, hash_mix(seed + count) % count == 0)
			*some = pair.ends[!flow];
	return graph->steps < end ? (double) count : INFINITY;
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
 * vertices whose own searches, the other way, go far too.
 */
static void
take_sample(void *context)
{
	Probe *probe = context;
	Patch *graph = &probe->shared.patch;
	Reach *reach = &probe->reach;
	double plain[2][SAMPLES];
	double of_pairs[2][SAMPLES];
	int far_count[2] = {0};
	int count = 0;

	for (uint64 turn = 1; turn <= 8 * (uint64) SAMPLES && count < SAMPLES && graph->id_limit > 0;
		 turn++)
	{
		Vertex vertex = hash_mix(turn) % graph->id_limit;
		Vertex other;

		if (!patch_has_vertex(graph, vertex))
			continue;
		for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
		{
			plain[flow][count] = count_reached(probe, flow, vertex, turn << 32, &other);
			of_pairs[!flow][count] = count_reached(probe, !flow, other, 0, &other);
			far_count[flow] += isinf(plain[flow][count]) != 0;
		}
		count++;
	}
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
	GraphSlot *slot = slot_lock_if_known(graph);
	GraphFigures figures =
		slot != NULL && slot->state == GRAPH_READY ? slot->figures : (GraphFigures){0};
	double edges = (double) figures.edges;

	if (slot != NULL)
		slot_unlock(slot);
	if (kept->graph == graph && edges <= kept->edges * STALE_FACTOR &&
		kept->edges <= edges * STALE_FACTOR)
		return kept->reach;

	double vertices = figures.vertices > 0 ? (double) figures.vertices : Max(guess, 1);
	Probe probe = {.reach = {.vertices = vertices, .degree = edges / vertices}};

	if (figures.vertices > 0 && run_probe(graph, &probe, take_sample))
		return (*kept = (KeptSample){graph, edges, probe.reach}).reach;

	double some = Min(vertices, UNKNOWN_REACH);

	return kept->graph == graph
			   ? kept->reach
			   : (Reach){vertices, UNKNOWN_DEGREE, some, {some, some}, {vertices, vertices}};
}

double
reach_of_key(Oid graph, const Reach *reach, Flow flow, Datum key)
{
	Probe probe = {.flow = flow, .key = key};

	return run_probe(graph, &probe, probe_key) ? Min(Max(probe.count, 1), reach->far[flow])
											   : reach->typical[flow];
}
