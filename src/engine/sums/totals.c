/*
 * What the solver derives from the edges whose tail a vertex is: their total weight, the value of a
 * unit of weight, and how much of the vertex's value comes straight back by self-loops.
 */
#include <string.h>

#include "engine/base/parallel.h"
#include "engine/sums/state.h"

/* Between these, no product of a value, a factor and a weight overflows or loses what matters. */
#define LEAST_TOTAL 1e-100
#define GREATEST_TOTAL 1e100

/* Self-loops of a greater value may well diverge, and solving for them would hide that. */
#define GREATEST_LOOP 0.9995

/* Only a vertex of at most so many edges is over-relaxed when it is pushed. */
#define MUTUAL_DEGREE 16

#define TOTALS_GRAIN 4096

static double
total_weight(const Sum *sum, Arcs arcs, uint8_t flags)
{
	Compensated total = {0};

	if (!sum->rule.weighted)
		return arcs.degree;
	for (uint32_t i = 0; i < arcs.degree; i++)
		compensated_add(&total, sum_weight(sum, arcs.weights[i], flags));
	return compensated_value(total);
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
			loop += sum_arc_value(sum, vertex, vertex, arcs.weights[i]);
	return loop != 0 && fabs(loop) < GREATEST_LOOP ? (float) (1 / (1 - loop)) : 1;
}

/*
 * Whether its senders are its receivers. Equal sums of ids are no proof, but a wrong guess only
 * costs time.
 */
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
sum_compute_total(Sum *sum, Vertex vertex)
{
	Arcs arcs = sum_own_arcs(sum, vertex);
	uint8_t flags = sum->flags[vertex] & ~(FLAG_SCALED | FLAG_MUTUAL);
	double total = sum->program->uses_out_total ? total_weight(sum, arcs, flags) : 0;

	/* A proportional sum depends only on ratios of weights, so they can be scaled into range. */
	if (sum_is_proportional(sum) && total != 0 && (total < LEAST_TOTAL || total > GREATEST_TOTAL))
	{
		flags |= total < LEAST_TOTAL ? FLAG_GROWN : FLAG_SHRUNK;
		total = total_weight(sum, arcs, flags);
	}
	sum->flags[vertex] = flags | (seems_mutual(sum, vertex) ? FLAG_MUTUAL : 0);
	sum->totals[vertex] = total;
	sum->turnover[vertex] = 0;
	sum->factors[vertex] =
		total == 0 && sum->program->uses_out_total ? 0 : sum_edge_value(sum, 1, total, 0);
	sum->gains[vertex] = gain_of(sum, vertex, arcs);
}

typedef struct TotalsTask
{
	Sum *sum;
	atomic_uint scaled;
} TotalsTask;

static void
totals_range(void *context, size_t first, size_t end, int thread)
{
	TotalsTask *task = context;
	unsigned scaled = 0;

	(void) thread;
	for (size_t vertex = first; vertex < end; vertex++)
	{
		sum_compute_total(task->sum, vertex);
		scaled += (task->sum->flags[vertex] & FLAG_SCALED) != 0;
	}
	atomic_fetch_add_explicit(&task->scaled, scaled, memory_order_relaxed);
}

void
sum_compute_totals(Sum *sum)
{
	TotalsTask task = {.sum = sum};

	parallel_for_work(sum->view->host, sum_sweep_cost(sum), sum->graph->id_limit, TOTALS_GRAIN,
					  totals_range, &task);
	sum->scaled = atomic_load(&task.scaled);
	memset(sum->heaviest, 0, sizeof sum->heaviest);
	view_spend(sum->view, sum_sweep_cost(sum));
}
