/*
 * Turns a batch into residuals: the revision messages of Layph.
 *
 * Every inserted and deleted edge is first valued at its tail's old total. Then each tail whose
 * total changed is moved to the new one, which takes a pass over its edges if it has few, and
 * constant time if it has many and the program is proportional.
 */
#include "engine/sums/state.h"

/* A batch of more than this share of the graph is cheaper to sweep than to take edge by edge. */
#define LARGE_BATCH_SHARE 24
#define SMALL_BATCH 256

/* Up to this degree a total is always summed afresh. */
#define FEW_EDGES 32

/*
 * A running total is summed afresh once the weights that came and went are this share of it, so it
 * never cancels. Each change adds some wear for its rounding too, which keeps the total's relative
 * error below TOTAL_ERROR_SHARE of the allowance.
 */
#define WORN 0.25F
#define TOTAL_ERROR_SHARE 1e-6

/* An edge that is worth more, if only at a total that no longer holds, would swamp a residual. */
#define GREATEST_WORTH 1e4

typedef void (*ArcVisitor)(Sum *sum, Vertex tail, Vertex head, double weight, int sign);

static void
mark_stale(Sum *sum, Vertex vertex)
{
	if (sum->flags[vertex] & FLAG_STALE)
		return;
	VECTOR_PUSH(sum->view->memory, sum->stale, vertex);
	sum->flags[vertex] |= FLAG_STALE;
}

/* An arc's worth has gone from `before` to `after`. */
static void
revise(Sum *sum, Vertex sender, Vertex receiver, double before, double after)
{
	double value = sum->values[sender];

	if (!(fabs(before) + fabs(after) <= GREATEST_WORTH))
	{
		mark_stale(sum, receiver);
		return;
	}
	sum->noise += 4 * fabs(value * before);
	sum_add_residual(sum, receiver, value * (after - before));
}

static void
revise_arc(Sum *sum, Vertex tail, Vertex head, double weight, int sign)
{
	Vertex sender = sum->program->backward ? head : tail;
	Vertex receiver = sum->program->backward ? tail : head;

	revise(sum, sender, receiver, 0, sign * sum_arc_worth(sum, sender, receiver, weight));
}

static void
retotal_arc(Sum *sum, Vertex tail, Vertex head, double weight, int sign)
{
	if (head == tail && sum->gains[tail] != 0)
		sum->gains[tail] = 1;
	weight = sum_weight(sum, weight, 0);
	if (!sum->program->uses_out_total || weight == 0)
		return;
	if (!(sum->flags[tail] & FLAG_TOUCHED))
	{
		VECTOR_PUSH(sum->view->memory, sum->touched,
					(Touched){tail, sum->flags[tail], sum->totals[tail]});
		sum->flags[tail] |= FLAG_TOUCHED;
	}
	if (sign > 0)
		sum_hubs_note_insert(sum, tail, head, weight);

	double wear = sum->wear[tail] + weight / fabs(sum->totals[tail]);

	if (sum->rule.weighted)
		wear += WORN * DBL_EPSILON / (TOTAL_ERROR_SHARE * sum->rule.allowance) + FLT_EPSILON;
	sum->wear[tail] = wear < WORN ? (float) wear : WORN;
	sum->totals[tail] += sign * weight;
}

SUM_KERNEL void
visit_edges(Sum *sum, const EdgeVector *edges, int sign, ArcVisitor visit)
{
	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];
		bool both_ways = !sum->graph->directed && edge.from != edge.to;

		if (!sum->rule.reversed || both_ways)
			visit(sum, edge.from, edge.to, edge.weight, sign);
		if (sum->rule.reversed || both_ways)
			visit(sum, edge.to, edge.from, edge.weight, sign);
		view_spend(sum->view, 1);
	}
}

/* Every edge of a proportional tail has grown by the same ratio, which one vertex can make up for.
 */
static void
rebase_at_once(Sum *sum, const Touched *tail)
{
	Vertex vertex = tail->vertex;
	double total = sum->totals[vertex];
	double value = sum->values[vertex];
	double growth = (total - tail->total) / tail->total;

	sum->factors[vertex] = sum_worth(sum, 1, total, 0);
	sum->gains[vertex] = 1;
	sum->noise += 4 * fabs(value);
	if (sum->program->backward)
	{
		double inflow = sum->residuals[vertex] + value - sum_initial(sum, vertex);

		sum_add_residual(sum, vertex, -inflow * growth / (1 + growth));
		return;
	}

	/* With its value grown like its total, it owes its receivers nothing. */
	sum_move(sum, vertex, value * growth);
}

static void
rebase(Sum *sum, const Touched *tail)
{
	Vertex vertex = tail->vertex;
	Arcs arcs = sum_own_arcs(sum, vertex);
	bool was_scaled = (tail->flags & FLAG_SCALED) != 0;
	bool can_run_on = arcs.degree > FEW_EDGES && sum->wear[vertex] < WORN && !was_scaled;

	sum->flags[vertex] &= ~FLAG_TOUCHED;
	if (can_run_on && sum->totals[vertex] == tail->total)
		return;
	if (can_run_on && sum_is_proportional(sum))
	{
		if (sum->gains[vertex] != 0)
		{
			rebase_at_once(sum, tail);
			return;
		}
		if (sum->program->backward)
			return;
	}

	sum_weigh(sum, vertex);
	sum->scaled += ((sum->flags[vertex] & FLAG_SCALED) != 0) - was_scaled;
	view_spend(sum->view, arcs.degree);
	if (sum->program->backward)
	{
		mark_stale(sum, vertex);
		return;
	}
	if (sum->totals[vertex] == tail->total && !was_scaled && !(sum->flags[vertex] & FLAG_SCALED))
		return;
	for (uint32_t i = 0; i < arcs.degree; i++)
		revise(sum, vertex, arcs.ends[i], sum_worth(sum, arcs.weights[i], tail->total, tail->flags),
			   sum_arc_worth(sum, vertex, arcs.ends[i], arcs.weights[i]));
}

static void
measure_vertex(Sum *sum, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(sum->upstream, vertex);
	Tally residual = {.sum = sum_initial(sum, vertex)};

	sum->flags[vertex] &= ~FLAG_STALE;
	sum->residuals[vertex] = 0;
	if (sum->gains[vertex] == 0)
		return;
	for (uint32_t i = 0; i < arcs.degree; i++)
		tally_add(&residual, sum->values[arcs.ends[i]] *
								 sum_arc_worth(sum, arcs.ends[i], vertex, arcs.weights[i]));
	tally_add(&residual, -sum->values[vertex]);
	sum_add_residual(sum, vertex, tally_value(residual));
	view_spend(sum->view, arcs.degree);
}

/* The vertex comes with no edges, so it can take its initial value at once. */
static void
admit(Sum *sum, Vertex vertex)
{
	bool is_source = (sum->flags[vertex] & FLAG_SOURCE) != 0;

	sum->live_sources += is_source;
	sum->values[vertex] = 0;
	sum->residuals[vertex] = sum_initial(sum, vertex);
	sum->totals[vertex] = 0;
	sum->factors[vertex] = sum->program->uses_out_total ? 0 : sum_worth(sum, 1, 0, 0);
	sum->gains[vertex] = is_source && sum->program->fixed_sources ? 0 : 1;
	sum_move(sum, vertex, sum_initial(sum, vertex));
}

static void
retire(Sum *sum, Vertex vertex)
{
	sum->live_sources -= (sum->flags[vertex] & FLAG_SOURCE) != 0;
	tally_add(&sum->mass, -sum->values[vertex]);
	sum->values[vertex] = NAN;
	sum->residuals[vertex] = 0;
	sum->gains[vertex] = 0;
	sum_mark(sum, vertex);
}

static void
seed_edges(Sum *sum)
{
	const Batch *batch = &sum->graph->batch;

	visit_edges(sum, &batch->deleted, -1, revise_arc);
	visit_edges(sum, &batch->inserted, 1, revise_arc);
	visit_edges(sum, &batch->inserted, 1, retotal_arc);
	visit_edges(sum, &batch->deleted, -1, retotal_arc);
	for (size_t i = 0; i < sum->touched.count; i++)
		rebase(sum, &sum->touched.items[i]);
	for (size_t i = 0; i < sum->stale.count; i++)
		measure_vertex(sum, sum->stale.items[i]);
	VECTOR_CLEAR(sum->view->memory, sum->touched);
	VECTOR_CLEAR(sum->view->memory, sum->stale);
}

void
sum_seed(Sum *sum)
{
	const Batch *batch = &sum->graph->batch;
	size_t edges = batch->inserted.count + batch->deleted.count;

	for (size_t i = 0; i < batch->added.count; i++)
	{
		admit(sum, batch->added.items[i]);
		view_spend(sum->view, 1);
	}
	sum->unmeasured = edges > SMALL_BATCH + sum_sweep_cost(sum) / LARGE_BATCH_SHARE;
	if (sum->unmeasured)
		sum_weigh_all(sum);
	else
		seed_edges(sum);
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		retire(sum, batch->removed.items[i]);
		view_spend(sum->view, 1);
	}
}

void
sum_restart(Sum *sum)
{
	const Graph *graph = sum->graph;
	uint32_t starters = 0;

	sum->live_sources = 0;
	sum->mass = (Tally){0};
	sum->peak = sum->noise = 0;
	sum->queue.count = sum->hubs.count = 0;
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		bool present = graph_has_vertex(graph, vertex);

		sum->flags[vertex] &= FLAG_SOURCE;
		sum->values[vertex] = present ? sum_initial(sum, vertex) : NAN;
		sum->residuals[vertex] = 0;
		sum->live_sources += present && sum->flags[vertex] != 0;
		starters += present && sum->values[vertex] != 0;
	}
	sum_weigh_all(sum);

	/* From a few sources the wave may stay small, so it starts out being pushed. */
	sum->slack = true;
	sum->threshold = sum_slack_threshold(sum);
	sum->unmeasured = starters > graph->vertices / LARGE_BATCH_SHARE;
	for (Vertex vertex = 0; vertex < graph->id_limit && !sum->unmeasured; vertex++)
	{
		double value = sum->values[vertex];

		if (!graph_has_vertex(graph, vertex) || value == 0)
			continue;
		tally_add(&sum->mass, value);
		sum->peak = sum_max(sum->peak, value);
		sum_send(sum, vertex, value);
	}
}
