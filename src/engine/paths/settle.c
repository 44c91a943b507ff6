/*
 * Settling offers in value order, in rounds. A round takes a number of the best offers and settles
 * them in any order, so a vertex may be settled too early and then again. The size of a round
 * follows how often that happens, as in rho-stepping (Dong, Gu, Sun and Zhang, SPAA 2021). With a
 * small frontier this is nearly Dijkstra's algorithm, and a large one has rounds that are worth
 * running in parallel.
 */
#include "engine/base/parallel.h"
#include "engine/paths/state.h"

#define SETTLE_SLICE 1024 /* offers that one thread settles between looks at the budget */
#define SETTLE_GRAIN 64

void
paths_reserve_threads(PathSolver *solver, int threads)
{
	Memory *memory = solver->view->memory;

	if (threads <= solver->queue.lane_count)
		return;
	MEMORY_EXTEND(memory, solver->threads, solver->queue.lane_count, threads, 0);
	radix_reserve(&solver->queue, memory, threads);
}

bool
paths_spend(PathSolver *solver)
{
	uint64_t activations = 0;
	size_t touched = 0;

	for (int i = 0; i < solver->queue.lane_count; i++)
	{
		activations += solver->threads[i].activations;
		touched += solver->threads[i].touched.count;
		solver->threads[i].activations = 0;
	}
	if (touched > solver->view->graph->id_limit / 4)
		solver->scan_all = true;
	return view_spend(solver->view, activations);
}

bool
paths_next_round(PathSolver *solver)
{
	RadixQueue *queue = &solver->queue;
	size_t waiting = radix_count(queue);
	uint64_t settled = 0;
	uint64_t resettled = 0;

	for (int i = 0; i < queue->lane_count; i++)
	{
		settled += solver->threads[i].settled;
		resettled += solver->threads[i].resettled;
		solver->threads[i].settled = solver->threads[i].resettled = 0;
	}
	queue->taken.count = 0;
	if (waiting == 0)
		return false;

	/*
	 * Rounds grow until an eighth of their work is repeated, or they take a quarter of the queue.
	 */
	if (resettled > settled / 8)
		solver->round_size = solver->round_size * 3 / 4 + 2;
	else if (solver->round_size < waiting / 4)
		solver->round_size += solver->round_size / 4 + 1;
	radix_take(queue, solver->round_size <= waiting / 4 ? solver->round_size : waiting / 4 + 1);
	solver->round_max = queue->taken.items[queue->taken.count - 1].value;
	return true;
}

/* If the budget runs out, paths_undo() finds the rest of the round in queue.taken. */
static bool
settle_round_alone(PathSolver *solver)
{
	size_t count = solver->queue.taken.count;

	for (size_t first = 0; first < count; first += SETTLE_SLICE)
	{
		solver->kernels->settle(solver, 0, solver->queue.taken.items + first,
								count - first < SETTLE_SLICE ? count - first : SETTLE_SLICE);
		if (!paths_spend(solver))
			return false;
	}
	return true;
}

static void
settle_range(void *context, size_t first, size_t end, int thread)
{
	PathSolver *solver = context;

	solver->kernels->settle_shared(solver, thread, solver->queue.taken.items + first, end - first);
}

static bool
settle_round_in_parallel(PathSolver *solver)
{
	Host *host = solver->view->host;

	paths_reserve_threads(solver, host->threads);
	parallel_for(host, solver->queue.taken.count, SETTLE_GRAIN, settle_range, solver);
	return paths_spend(solver);
}

bool
paths_settle(PathSolver *solver)
{
	const Graph *graph = solver->view->graph;
	bool in_budget = true;

	/* An offer visits its own vertex, and the one at the end of each arc. */
	uint64_t arcs = graph->directed ? graph->edges : 2 * graph->edges;
	uint64_t offer_work = (1 + arcs / (graph->vertices + 1)) * WORK_PER_VERTEX;

	while (in_budget && paths_next_round(solver))
		in_budget = parallel_pays(graph->host, solver->queue.taken.count * offer_work)
						? settle_round_in_parallel(solver)
						: settle_round_alone(solver);
	return in_budget;
}
