/*
 * Settling in value order, in rounds. A round takes a share of the best offers and settles them in
 * any order, so a vertex may be settled too early and then again. The share follows how often that
 * happens, as in rho-stepping (Dong, Gu, Sun and Zhang, SPAA 2021): a small wave is nearly
 * Dijkstra's search, and a large one has rounds that are worth a team.
 */
#include "engine/base/parallel.h"
#include "engine/paths/state.h"

#define LEAST_STRIDE 4
#define SLICE 1024 /* offers that one thread settles between looks at the budget */
#define GRAIN 64

void
selective_reserve_threads(Selective *solver, int threads)
{
	Memory *memory = solver->view->memory;

	if (threads <= solver->ladder.lane_count)
		return;
	MEMORY_EXTEND(memory, solver->tallies, solver->ladder.lane_count, threads, 0);
	ladder_reserve(&solver->ladder, memory, threads);
}

bool
selective_spend(Selective *solver)
{
	uint64_t activations = 0;
	size_t touched = 0;

	for (int i = 0; i < solver->ladder.lane_count; i++)
	{
		activations += solver->tallies[i].activations;
		touched += solver->tallies[i].touched.count;
		solver->tallies[i].activations = 0;
	}
	if (touched > solver->view->graph->id_limit / 4)
		solver->sweeping = true;
	return view_spend(solver->view, activations);
}

bool
selective_next_round(Selective *solver)
{
	Ladder *ladder = &solver->ladder;
	size_t waiting = ladder_count(ladder);
	uint64_t settled = 0;
	uint64_t redone = 0;

	for (int i = 0; i < ladder->lane_count; i++)
	{
		settled += solver->tallies[i].settled;
		redone += solver->tallies[i].redone;
		solver->tallies[i].settled = solver->tallies[i].redone = 0;
	}
	ladder->taken.count = 0;
	if (waiting == 0)
		return false;

	if (redone > settled / 8)
		solver->stride = solver->stride * 3 / 4 + LEAST_STRIDE / 2;
	else if (solver->stride < waiting / 4)
		solver->stride += solver->stride / 4 + 1;
	ladder_take(ladder, solver->stride <= waiting / 4 ? solver->stride : waiting / 4 + 1);
	solver->horizon = ladder->taken.items[ladder->taken.count - 1].value;
	return true;
}

/* What is left of a round that runs out of budget stays in ladder.taken, for the undoing. */
static bool
settle_round_alone(Selective *solver)
{
	size_t count = solver->ladder.taken.count;

	for (size_t first = 0; first < count; first += SLICE)
	{
		solver->kernels->settle(solver, 0, solver->ladder.taken.items + first,
								count - first < SLICE ? count - first : SLICE);
		if (!selective_spend(solver))
			return false;
	}
	return true;
}

static void
settle_range(void *context, size_t first, size_t end, int thread)
{
	Selective *solver = context;

	solver->kernels->settle_shared(solver, thread, solver->ladder.taken.items + first, end - first);
}

static bool
settle_round_in_parallel(Selective *solver)
{
	Host *host = solver->view->host;

	selective_reserve_threads(solver, host->threads);
	parallel_for(host, solver->ladder.taken.count, GRAIN, settle_range, solver);
	return selective_spend(solver);
}

bool
selective_settle(Selective *solver)
{
	const Graph *graph = solver->view->graph;
	bool in_budget = true;

	/* An offer visits its own vertex, and the one at the end of each arc. */
	uint64_t arcs = graph->directed ? graph->edges : 2 * graph->edges;
	uint64_t offer_work = (1 + arcs / (graph->vertices + 1)) * WORK_PER_VERTEX;

	while (in_budget && selective_next_round(solver))
		in_budget = parallel_pays(graph->host, solver->ladder.taken.count * offer_work)
						? settle_round_in_parallel(solver)
						: settle_round_alone(solver);
	return in_budget;
}
