/*
 * Settling in value order, in rounds. A round takes a share of the best offers and settles them in
 * any order, so a vertex may be settled too early and then again. The share follows how often that
 * happens, as in rho-stepping (Dong, Gu, Sun and Zhang, SPAA 2021): a small wave is nearly
 * Dijkstra's search, and a large one has rounds that are worth a team.
 */
#include <stdatomic.h>

#include "engine/base/parallel.h"
#include "engine/paths/state.h"

#define LEAST_STRIDE 4
#define SLICE 1024 /* offers that one thread settles between looks at the budget */
#define TEAM_GRAIN 64

/* In activations, with a vertex counted as several. */
#define VERTEX_WORK 6
#define LEAST_SHARED_ROUND 2048
#define LEAST_TEAM_ROUND 6144

#define MOST_LONE_ROUNDS 32

/* A team that stalls is not called again for so many times what it lost. */
#define TOLERATED_WAIT_MS 0.5
#define LONE_FACTOR 30
#define LONGEST_LONE_MS 1000.0

/* With fewer edges a vertex, settling is mostly writing, and cores take lines from each other. */
#define LEAST_TEAM_DEGREE 5
#define WAVES_PER_TRIAL 16

typedef struct Wave
{
	Selective *solver;
	size_t offer_work; /* what an average offer leads to */
	bool in_budget;
	bool stalled;  /* the team spends more time waiting than working, so it has no cores */
	bool stopping; /* set by thread 0 between rounds */
	double since;
	double busy_ms;
	double waited_ms;
	atomic_size_t next;
} Wave;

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

static size_t
round_work(const Wave *wave)
{
	return wave->solver->ladder.taken.count * wave->offer_work;
}

/* What is left of a round that runs out of budget stays in ladder.taken, for the undoing. */
static void
settle_alone(Wave *wave)
{
	Selective *solver = wave->solver;
	size_t count = solver->ladder.taken.count;

	for (size_t first = 0; first < count && wave->in_budget; first += SLICE)
	{
		solver->kernels->settle(solver, 0, solver->ladder.taken.items + first,
								count - first < SLICE ? count - first : SLICE);
		wave->in_budget = selective_spend(solver);
	}
}

static void
settle_range(void *context, size_t first, size_t end, int thread)
{
	Selective *solver = context;

	solver->kernels->settle_shared(solver, thread, solver->ladder.taken.items + first, end - first);
}

/* A round so large that the host has to be polled within it. */
static bool
round_is_long(const Wave *wave)
{
	return round_work(wave) > (size_t) 1 << 22;
}

/* Thread 0, between the team's rounds: finds the next one, and does small ones by itself. */
static bool
lead_team(Wave *wave)
{
	Selective *solver = wave->solver;

	wave->in_budget = selective_spend(solver);
	wave->stalled = wave->waited_ms > wave->busy_ms + TOLERATED_WAIT_MS;
	if (wave->stalled)
		solver->lone_until = wave->since + fmin(LONE_FACTOR * wave->waited_ms, LONGEST_LONE_MS);
	for (int lone = 0; wave->in_budget && selective_next_round(solver); lone++)
	{
		if (wave->stalled || lone == MOST_LONE_ROUNDS || round_is_long(wave) ||
			parallel_should_pause())
			return false;
		if (round_work(wave) >= LEAST_SHARED_ROUND)
			return true;
		settle_alone(wave);
	}
	return false;
}

/* A barrier, at which thread 0 keeps the account of its time. */
static void
meet(Wave *wave, int thread)
{
	double arrived = thread == 0 ? clock_ms() : 0;

	parallel_barrier();
	if (thread != 0)
		return;
	wave->busy_ms += arrived - wave->since;
	wave->since = clock_ms();
	wave->waited_ms += wave->since - arrived;
}

/* Starts with a round that is taken and not settled, and ends with one or with an empty one. */
static void
settle_as_team(void *context, int thread, int threads)
{
	Wave *wave = context;
	Selective *solver = wave->solver;

	(void) threads;
	do
	{
		size_t count = solver->ladder.taken.count;
		size_t first;

		while ((first = atomic_fetch_add_explicit(&wave->next, TEAM_GRAIN, memory_order_relaxed)) <
			   count)
			settle_range(solver, first, count - first < TEAM_GRAIN ? count : first + TEAM_GRAIN,
						 thread);

		meet(wave, thread);
		if (thread == 0)
		{
			wave->stopping = !lead_team(wave);
			atomic_store_explicit(&wave->next, 0, memory_order_relaxed);
		}
		meet(wave, thread);
	} while (!wave->stopping);
}

/*
 * What a team gains depends on the graph and on how far apart the cores are, and it may well lose.
 * So large waves are timed both ways, and the slower way is tried again now and then.
 */
static bool
team_is_wanted(const Teamwork *teamwork, uint64_t degree)
{
	if (teamwork->waves < 3)
		return (degree >= LEAST_TEAM_DEGREE) != (teamwork->waves == 1);
	return (teamwork->paces[true] < teamwork->paces[false]) !=
		   (teamwork->waves % WAVES_PER_TRIAL == 0);
}

static void
learn_teamwork(Teamwork *teamwork, bool with_team, double pace)
{
	double *known = &teamwork->paces[with_team];

	/* Noise only adds time, so a worse pace is believed by halves. */
	*known = *known == 0 || pace < *known ? pace : (*known + fmin(pace, 2 * *known)) / 2;
	teamwork->waves++;
}

bool
selective_settle(Selective *solver)
{
	const Graph *graph = solver->view->graph;
	Host *host = graph->host;

	if (!selective_next_round(solver))
		return true;

	uint64_t arcs = graph->directed ? graph->edges : 2 * graph->edges;
	uint64_t degree = arcs / (graph->vertices + 1);
	uint64_t before = 0;
	bool with_team = team_is_wanted(&solver->teamwork, degree);
	double start = 0; /* of the first round that a team could take */
	Wave wave = {
		.solver = solver,
		.offer_work = VERTEX_WORK + degree,
		.in_budget = true,
	};

	while (wave.in_budget && solver->ladder.taken.count > 0)
	{
		bool shared = host->threads > 1 && round_work(&wave) >= LEAST_TEAM_ROUND;

		if (shared && start == 0)
		{
			start = clock_ms();
			before = solver->view->run.work;
		}
		if (shared)
			selective_reserve_threads(solver, host->threads);
		if (shared && round_is_long(&wave))
		{
			parallel_for(host, solver->ladder.taken.count, SLICE, settle_range, solver);
			wave.in_budget = selective_spend(solver);
		}
		else if (shared && with_team && clock_ms() >= solver->lone_until)
		{
			wave.since = clock_ms();
			if (wave.stalled)
				wave.busy_ms = wave.waited_ms = 0;
			parallel_team(host, settle_as_team, &wave);
			continue;
		}
		else
			settle_alone(&wave);
		if (wave.in_budget)
			selective_next_round(solver);
	}

	uint64_t activations = solver->view->run.work - before;

	if (start > 0 && activations > arcs / 8)
		learn_teamwork(&solver->teamwork, with_team, (clock_ms() - start) / (double) activations);
	return wave.in_budget;
}
