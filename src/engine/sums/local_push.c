/*
 * PageRank that is personalized on one source, by local pushes (Andersen, Chung and Lang, "Local
 * graph partitioning using PageRank vectors").
 *
 * All of the rank starts as the source's residual. A push keeps 1 - damping of a vertex's residual
 * as its rank, and passes the rest along its edges, or back to the source from a sink. No rank is
 * ever too high, and together they lack just the sum of the residuals. So pushes go on until that
 * is within the tolerance.
 *
 * A vertex is pushed many times. So those that are reached are numbered, and a vertex's arcs are
 * copied under those numbers at its first push.
 */
#include "engine/sums/local_push.h"

typedef struct Reached
{
	Vertex vertex;
	uint32_t degree;  /* until its first push, a bound on that */
	size_t first_arc; /* SIZE_MAX until then */
	double rank;
} Reached;

typedef struct LocalPush
{
	Patch *graph;
	Memory *memory;
	double damping;
	bool weighted;
	IntMap numbers; /* by vertex: its number, plus one. The source's is 0. */

	/* By number. */
	VECTOR(Reached) reached;
	VECTOR(double) residuals;

	/* By arc: the number of its head, and its share of what the tail passes on. */
	VECTOR(uint32_t) heads;
	VECTOR(double) shares;
} LocalPush;

static uint32_t
number_of(LocalPush *push, Vertex vertex)
{
	uint32_t *number = intmap_add(&push->numbers, vertex);

	if (*number == 0)
	{
		uint32_t degree = patch_degree_bound(push->graph, FLOW_OUT, vertex);

		VECTOR_PUSH(push->memory, push->reached, (Reached){vertex, degree, SIZE_MAX, 0});
		VECTOR_PUSH(push->memory, push->residuals, 0);
		*number = push->reached.count;
	}
	return *number - 1;
}

static void
add_arc(LocalPush *push, uint32_t head, double share)
{
	VECTOR_PUSH(push->memory, push->heads, head);
	VECTOR_PUSH(push->memory, push->shares, share);
}

/* Weights count relative to the heaviest, so that their sum cannot overflow. */
static void
copy_arcs(LocalPush *push, size_t number)
{
	Arcs arcs = patch_arcs(push->graph, FLOW_OUT, push->reached.items[number].vertex);
	size_t first = push->heads.count;
	double heaviest = 0;
	double total = push->weighted ? 0 : arcs.degree;

	for (uint32_t i = 0; i < arcs.degree && push->weighted; i++)
		heaviest = arcs.weights[i] > heaviest ? arcs.weights[i] : heaviest;
	for (uint32_t i = 0; i < arcs.degree && heaviest > 0; i++)
		total += arcs.weights[i] / heaviest;

	if (total == 0)
		add_arc(push, 0, 1);
	for (uint32_t i = 0; i < arcs.degree && total > 0; i++)
		add_arc(push, number_of(push, arcs.ends[i]),
				(push->weighted ? arcs.weights[i] / heaviest : 1) / total);
	push->reached.items[number].first_arc = first;
	push->reached.items[number].degree = push->heads.count - first;
}

/* Returns the rank that the vertex has gained. */
static double
push_from(LocalPush *push, size_t number)
{
	if (push->reached.items[number].first_arc == SIZE_MAX)
		copy_arcs(push, number);

	Reached *tail = &push->reached.items[number];
	double *residuals = push->residuals.items;
	double passed = push->damping * residuals[number];
	double kept = residuals[number] - passed;

	tail->rank += kept;
	residuals[number] = 0;
	for (size_t arc = tail->first_arc; arc < tail->first_arc + tail->degree; arc++)
		residuals[push->heads.items[arc]] += passed * push->shares.items[arc];
	patch_spend(push->graph, tail->degree);
	return kept;
}

/*
 * Pushes the vertices whose residual for each arc is at least half the mean. Those have at least
 * half of all residual, so each sweep makes headway. False once there is no need for one.
 */
static bool
sweep(LocalPush *push, double tolerance)
{
	double left = 0;
	double arcs = 0;

	for (size_t number = 0; number < push->reached.count; number++)
	{
		left += push->residuals.items[number];
		arcs += push->reached.items[number].degree + 1.0;
		patch_spend(push->graph, 1);
	}
	if (left <= tolerance)
		return false;

	double threshold = left / arcs / 2;

	for (size_t number = 0; number < push->reached.count && left > tolerance; number++)
	{
		if (push->residuals.items[number] >= threshold * (push->reached.items[number].degree + 1.0))
			left -= push_from(push, number);
		patch_spend(push->graph, 1);
	}
	return true;
}

VisitVector
sums_push_locally(Patch *graph, Memory *memory, Vertex source, double damping, double tolerance,
				  bool weighted)
{
	LocalPush push = {.graph = graph, .memory = memory, .damping = damping, .weighted = weighted};
	VisitVector rows = {0};

	intmap_reset(&push.numbers, memory, sizeof(uint32_t), 0);
	number_of(&push, source);
	push.residuals.items[0] = 1;
	while (sweep(&push, tolerance))
		continue;

	for (size_t i = 0; i < push.reached.count; i++)
	{
		Reached row = push.reached.items[i];

		if (row.rank > 0)
			VECTOR_PUSH(memory, rows, (Visit){.vertex = row.vertex, .distance = row.rank});
		patch_spend(graph, 1);
	}
	return rows;
}
