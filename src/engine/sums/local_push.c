/*
 * PageRank that is personalized on one source, by local pushes (Andersen, Chung and Lang, "Local
 * graph partitioning using PageRank vectors").
 *
 * All of the rank starts as the source's residual. A push keeps 1 - damping of a vertex's residual
 * as its rank, and passes the rest along its edges, or back to the source from a sink. No rank is
 * ever too high, and together they lack just the sum of the residuals. So pushes go on until that
 * is within the tolerance, in rounds that each take the vertices with the most residual for an
 * edge.
 */
#include "engine/sums/local_push.h"

/* Each round's threshold is this much lower than the last. */
#define THRESHOLD_STEP 4

typedef struct LocalRank
{
	Vertex vertex;
	bool is_queued;
	double cost; /* of a push: the degree, plus one */
	double rank;
	double residual;
} LocalRank;

typedef struct LocalPush
{
	Patch *graph;
	Memory *memory;
	double damping;
	bool weighted;
	double threshold;
	VECTOR(LocalRank) ranks; /* the source's comes first */
	IntMap places;           /* by vertex: its place in `ranks`, plus one */
	VECTOR(uint32_t) queue;  /* of places */
} LocalPush;

static void
queue_if_due(LocalPush *push, uint32_t place)
{
	LocalRank *rank = &push->ranks.items[place];

	if (rank->is_queued || rank->residual < push->threshold * rank->cost)
		return;
	rank->is_queued = true;
	VECTOR_PUSH(push->memory, push->queue, place);
}

static void
add_residual(LocalPush *push, Vertex vertex, double residual)
{
	uint32_t *place = intmap_add(&push->places, vertex);

	if (*place == 0)
	{
		double cost = 1 + (double) patch_degree_bound(push->graph, FLOW_OUT, vertex);

		VECTOR_PUSH(push->memory, push->ranks, (LocalRank){.vertex = vertex, .cost = cost});
		*place = push->ranks.count;
	}
	push->ranks.items[*place - 1].residual += residual;
	queue_if_due(push, *place - 1);
}

/* Weights count relative to the heaviest, so that their sum cannot overflow. */
static void
push_from(LocalPush *push, uint32_t place)
{
	LocalRank *rank = &push->ranks.items[place];
	Arcs arcs = patch_arcs(push->graph, FLOW_OUT, rank->vertex);
	double passed = push->damping * rank->residual;
	double heaviest = 0;
	double total = push->weighted ? 0 : arcs.degree;

	rank->rank += rank->residual - passed;
	rank->residual = 0;
	rank->is_queued = false;
	for (uint32_t i = 0; i < arcs.degree && push->weighted; i++)
		heaviest = arcs.weights[i] > heaviest ? arcs.weights[i] : heaviest;
	for (uint32_t i = 0; i < arcs.degree && heaviest > 0; i++)
		total += arcs.weights[i] / heaviest;

	if (total == 0)
		add_residual(push, push->ranks.items[0].vertex, passed);
	for (uint32_t i = 0; i < arcs.degree && total > 0; i++)
		add_residual(push, arcs.ends[i],
					 passed / total * (push->weighted ? arcs.weights[i] / heaviest : 1));
	patch_spend(push->graph, 1 + arcs.degree);
}

/* Returns the sum of the residuals after it, given that before it. */
static double
run_round(LocalPush *push, double residuals, double tolerance)
{
	for (uint32_t place = 0; place < push->ranks.count; place++)
	{
		queue_if_due(push, place);
		patch_spend(push->graph, 1);
	}
	for (size_t next = 0; next < push->queue.count && residuals > tolerance;)
	{
		uint32_t place = push->queue.items[next++];

		residuals -= (1 - push->damping) * push->ranks.items[place].residual;
		push_from(push, place);
		if (next <= push->ranks.count)
			continue;
		push->queue.count -= next;
		memmove(push->queue.items, push->queue.items + next, push->queue.count * sizeof(uint32_t));
		next = 0;
	}
	push->queue.count = 0;

	/* The running sum has gathered rounding errors. */
	residuals = 0;
	for (uint32_t place = 0; place < push->ranks.count; place++)
	{
		residuals += push->ranks.items[place].residual;
		push->ranks.items[place].is_queued = false;
		patch_spend(push->graph, 1);
	}
	return residuals;
}

VisitVector
sums_push_locally(Patch *graph, Memory *memory, Vertex source, double damping, double tolerance,
				  bool weighted)
{
	LocalPush push = {graph, memory, damping, weighted, .threshold = 1};
	VisitVector rows = {0};

	intmap_reset(&push.places, memory, sizeof(uint32_t), 0);
	add_residual(&push, source, 1);
	for (double residuals = 1; residuals > tolerance; push.threshold /= THRESHOLD_STEP)
		residuals = run_round(&push, residuals, tolerance);

	for (size_t i = 0; i < push.ranks.count; i++)
	{
		LocalRank rank = push.ranks.items[i];

		if (rank.rank > 0)
			VECTOR_PUSH(memory, rows, (Visit){.vertex = rank.vertex, .distance = rank.rank});
		patch_spend(graph, 1);
	}
	return rows;
}
