/*
 * Breadth-first search from scratch, direction-optimizing (Beamer, Asanovic and Patterson, SC
 * 2012). A frontier with few edges pushes along them. When they outweigh what is left of the graph,
 * each unreached vertex pulls instead: it looks for one reached neighbor, and stops at the first.
 */
#include "engine/base/parallel.h"
#include "engine/paths/state.h"

#define FOUND_BATCH 512
#define PUSH_GRAIN 256
#define PULL_GRAIN 128 /* in words of 64 vertices */

/* To choose a direction: a vertex's cost in edges, and how many times fewer edges a pull reads. */
#define EDGES_PER_VISIT 4
#define PULL_ADVANTAGE 4

typedef struct Breadth
{
	PathSolver *solver;
	uint64_t *reached; /* a bit for each id */
	Vertex *queue;     /* level after level */
	size_t level_start;
	size_t queued;
	uint64_t queued_arcs; /* that leave the next level */
	uint64_t activations;
	double depth; /* of the next level */
	bool shared;
} Breadth;

/* The vertices that a thread has found. They join the shared queue together, to spare atomics. */
typedef struct Found
{
	size_t count;
	Vertex vertices[FOUND_BATCH];
} Found;

static void
flush(Breadth *search, Found *found)
{
	size_t place = __atomic_fetch_add(&search->queued, found->count, __ATOMIC_RELAXED);
	uint64_t arcs = 0;

	for (size_t i = 0; i < found->count; i++)
	{
		search->queue[place + i] = found->vertices[i];
		arcs += search->solver->forward->spans[found->vertices[i]].degree;
	}
	__atomic_fetch_add(&search->queued_arcs, arcs, __ATOMIC_RELAXED);
	found->count = 0;
}

static inline void
reach(Breadth *search, Found *found, Vertex vertex, Vertex parent)
{
	search->solver->values[vertex] = search->depth;
	search->solver->links[vertex].parent = parent;
	found->vertices[found->count++] = vertex;
	if (found->count == FOUND_BATCH)
		flush(search, found);
}

/* True for the one caller that is first to the vertex. */
static inline bool
claim(uint64_t *reached, Vertex vertex, bool shared)
{
	uint64_t bit = UINT64_C(1) << (vertex % 64);
	uint64_t word = __atomic_load_n(&reached[vertex / 64], __ATOMIC_RELAXED);

	if (word & bit)
		return false;
	if (shared)
		return !(__atomic_fetch_or(&reached[vertex / 64], bit, __ATOMIC_RELAXED) & bit);
	reached[vertex / 64] = word | bit;
	return true;
}

static void
push_level(void *context, size_t first, size_t end, int thread)
{
	Breadth *search = context;
	const Adjacency forward = *search->solver->forward;
	const Vertex *level = search->queue + search->level_start;
	uint64_t *reached = search->reached;
	bool shared = search->shared;
	Found found;

	(void) thread;
	found.count = 0;
	for (size_t i = first; i < end; i++)
	{
		Arcs arcs = adjacency_arcs(&forward, level[i]);

		if (i + PREFETCH_DISTANCE < end)
			__builtin_prefetch(adjacency_arcs(&forward, level[i + PREFETCH_DISTANCE]).ends);
		for (uint32_t j = 0; j < arcs.degree; j++)
			if (claim(reached, arcs.ends[j], shared))
				reach(search, &found, arcs.ends[j], level[i]);
	}
	flush(search, &found);
}

/* Any reached neighbor of an unreached vertex is in the frontier. `reached` is only read here. */
static void
pull_level(void *context, size_t first, size_t end, int thread)
{
	Breadth *search = context;
	const Adjacency backward = *search->solver->backward;
	const uint64_t *reached = search->reached;
	uint64_t activations = 0;
	Found found;

	(void) thread;
	found.count = 0;
	for (size_t word = first; word < end; word++)
		for (uint64_t bits = ~reached[word]; bits != 0; bits &= bits - 1)
		{
			Vertex vertex = word * 64 + __builtin_ctzll(bits);
			Arcs arcs = adjacency_arcs(&backward, vertex);
			uint32_t i = 0;

			while (i < arcs.degree && !((reached[arcs.ends[i] / 64] >> (arcs.ends[i] % 64)) & 1))
				i++;
			if (i < arcs.degree)
				reach(search, &found, vertex, arcs.ends[i++]);
			activations += i;
		}
	flush(search, &found);
	__atomic_fetch_add(&search->activations, activations, __ATOMIC_RELAXED);
}

static void
reach_sources(Breadth *search)
{
	const View *view = search->solver->view;
	Found found;

	found.count = 0;
	for (uint32_t i = 0; i < view->options.source_count; i++)
	{
		Vertex source = view->options.sources[i];

		if (graph_has_vertex(view->graph, source) && claim(search->reached, source, false))
			reach(search, &found, source, NO_VERTEX);
	}
	flush(search, &found);
}

void
paths_search_breadth(PathSolver *solver)
{
	View *view = solver->view;
	const Graph *graph = view->graph;
	size_t words = graph->id_limit / 64 + 1;
	uint64_t arcs_left = graph->directed ? graph->edges : 2 * graph->edges;

	VECTOR_RESERVE(view->memory, solver->orphans, graph->vertices);

	Breadth search = {
		.solver = solver,
		.reached = memory_zeroed(view->memory, words * sizeof(uint64_t)),
		.queue = solver->orphans.items,
	};

	search.reached[words - 1] = UINT64_MAX << (graph->id_limit % 64);
	reach_sources(&search);
	while (search.level_start < search.queued)
	{
		size_t level_end = search.queued;
		size_t count = level_end - search.level_start;
		uint64_t work = search.queued_arcs + count * EDGES_PER_VISIT;

		arcs_left -= search.queued_arcs;
		search.activations = search.queued_arcs;
		search.queued_arcs = 0;
		search.depth++;
		if (work >
			arcs_left / PULL_ADVANTAGE + (graph->id_limit - level_end) * EDGES_PER_VISIT + words)
		{
			search.activations = 0;
			parallel_for(view->host, words, PULL_GRAIN, pull_level, &search);
			for (size_t i = level_end; i < search.queued; i++)
				claim(search.reached, search.queue[i], false);
		}
		else
		{
			search.shared = parallel_pays(view->host, work);
			parallel_for_work(view->host, work, count, PUSH_GRAIN, push_level, &search);
		}
		search.level_start = level_end;
		view_spend(view, search.activations);
	}
	memory_free(view->memory, search.reached);
}
