/*
 * What the accumulative solver derives from a vertex's own edges: their total weight, what a unit
 * of weight is worth, and how much of the vertex's value comes straight back by self-loops.
 */
#include <string.h>

#include "engine/base/parallel.h"
#include "engine/sums/state.h"

/* Between these, no product of a value, a factor and a weight overflows or loses what matters. */
#define LEAST_TOTAL 1e-100
#define GREATEST_TOTAL 1e100

/* A heavier loop may well diverge, and solving for it would hide that. */
#define GREATEST_LOOP 0.9995

#define MUTUAL_DEGREE 16

#define WEIGH_GRAIN 4096

static double
total_weight(const Sum *sum, Arcs arcs, uint8_t flags)
{
	Tally total = {0};

	if (!sum->rule.weighted)
		return arcs.degree;
	for (uint32_t i = 0; i < arcs.degree; i++)
		tally_add(&total, sum_weight(sum, arcs.weights[i], flags));
	return tally_value(total);
}

static float
gain_of(const Sum *sum, Vertex vertex, Arcs arcs)
{
	double loop = 0;

	if (!graph_has_vertex(sum->graph, vertex) ||
		(sum->program->fixed_sources && (sum->flags[vertex] & FLAG_SOURCE)))
		return 0;
	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == vertex)
			loop += sum_arc_worth(sum, vertex, vertex, arcs.weights[i]);
	return loop != 0 && fabs(loop) < GREATEST_LOOP ? (float) (1 / (1 - loop)) : 1;
}

/* Equal sums of ids are no proof, but a wrong guess only costs time. */
static bool
seems_mutual(const Sum *sum, Vertex vertex)
{
	Arcs down = adjacency_arcs(sum->downstream, vertex);
	Arcs up = adjacency_arcs(sum->upstream, vertex);
	Vertex balance = 0;

	if (down.degree != up.degree || down.degree > MUTUAL_DEGREE)
		return false;
	for (uint32_t i = 0; i < down.degree; i++)
		balance += down.ends[i] - up.ends[i];
	return balance == 0;
}

void
sum_weigh(Sum *sum, Vertex vertex)
{
	Arcs arcs = sum_own_arcs(sum, vertex);
	uint8_t flags = sum->flags[vertex] & ~(FLAG_SCALED | FLAG_MUTUAL);
	double total = sum->program->uses_out_total ? total_weight(sum, arcs, flags) : 0;

	/* Only ratios of weights matter to a proportional program, so a power of two changes nothing.
	 */
	if (sum_is_proportional(sum) && total != 0 && (total < LEAST_TOTAL || total > GREATEST_TOTAL))
	{
		flags |= total < LEAST_TOTAL ? FLAG_GROWN : FLAG_SHRUNK;
		total = total_weight(sum, arcs, flags);
	}
	sum->flags[vertex] = flags | (seems_mutual(sum, vertex) ? FLAG_MUTUAL : 0);
	sum->totals[vertex] = total;
	sum->wear[vertex] = 0;
	sum->factors[vertex] =
		total == 0 && sum->program->uses_out_total ? 0 : sum_worth(sum, 1, total, 0);
	sum->gains[vertex] = gain_of(sum, vertex, arcs);
}

typedef struct Weighing
{
	Sum *sum;
	atomic_uint scaled;
} Weighing;

static void
weigh_range(void *context, size_t first, size_t end, int thread)
{
	Weighing *weighing = context;
	unsigned scaled = 0;

	(void) thread;
	for (size_t vertex = first; vertex < end; vertex++)
	{
		sum_weigh(weighing->sum, vertex);
		scaled += (weighing->sum->flags[vertex] & FLAG_SCALED) != 0;
	}
	atomic_fetch_add_explicit(&weighing->scaled, scaled, memory_order_relaxed);
}

void
sum_weigh_all(Sum *sum)
{
	Weighing weighing = {.sum = sum};

	parallel_for_work(sum->view->host, sum_sweep_cost(sum), sum->graph->id_limit, WEIGH_GRAIN,
					  weigh_range, &weighing);
	sum->scaled = atomic_load(&weighing.scaled);
	memset(sum->heaviest, 0, sizeof sum->heaviest);
	view_spend(sum->view, sum_sweep_cost(sum));
}
