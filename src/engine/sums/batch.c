/*
 * What an inserted or deleted edge does to a sum such as PageRank. This file only corrects the
 * residuals (Layph's "revision messages"); settle.c then spreads the corrections.
 *
 * Take an edge u -> v that is deleted. In PageRank its value was damping * weight / total(u), where
 * total(u) is the weight of all edges that leave u. x(u) is the value of u; residuals are defined
 * in solver.c.
 *
 *   1. v no longer receives x(u) times that value, so this is subtracted from v's residual.
 *   2. total(u) falls by the weight.
 *   3. That raises the value of u's other edges, so each of their receivers gets x(u) times the
 *      rise added to its residual. If u has many edges, x(u) is scaled down instead, in constant
 *      time: see rescale_vertex().
 *
 * apply_edges() takes these steps. A large batch skips them, and is settled by sweeps instead.
 *
 * An insert is the same with the signs reversed, and a changed weight is a delete and an insert. A
 * negative residual is pushed like any other, so a delete invalidates nothing, and the solver need
 * not remember where a value came from. In a backward program such as php, v is the sender and u
 * the receiver, so only u's own residual changes.
 */
#include "engine/sums/state.h"

/*
 * Sweeping is cheaper than going edge by edge once a batch has more than one edge for every
 * LARGE_BATCH_SHARE arcs and ids of the graph, beyond the first ALWAYS_PUSHED_EDGES.
 */
#define LARGE_BATCH_SHARE 24
#define ALWAYS_PUSHED_EDGES 256

/* Up to this degree, a total that changes is always added up again from the edges. */
#define MAX_RESUMMED_DEGREE 32

/*
 * A larger vertex keeps a running total, which could cancel (1e18 + 1 - 1e18). So it is added up
 * again once the weights that came and went reach this share of it. Each change also adds some
 * turnover for its own rounding, which keeps the total's relative error below TOTAL_ERROR_SHARE of
 * the allowance.
 */
#define MAX_TURNOVER 0.25F
#define TOTAL_ERROR_SHARE 1e-6

/*
 * A new edge can have a huge value at its tail's old total. Adding that to a residual and taking
 * most of it back would leave only rounding error, so above this the residual is recomputed.
 */
#define GREATEST_EDGE_VALUE 1e4

typedef void (*ArcVisitor)(Sum *sum, Vertex tail, Vertex head, double weight, int sign);

static void
mark_stale(Sum *sum, Vertex vertex)
{
	if (sum->flags[vertex] & FLAG_STALE)
		return;
	VECTOR_PUSH(sum->view->memory, sum->stale, vertex);
	sum->flags[vertex] |= FLAG_STALE;
}

/* An arc's value has gone from `before` to `after`: corrects the receiver's residual. */
static void
revise(Sum *sum, Vertex sender, Vertex receiver, double before, double after)
{
	double value = sum->values[sender];

	if (!(fabs(before) + fabs(after) <= GREATEST_EDGE_VALUE))
	{
		mark_stale(sum, receiver);
		return;
	}
	sum->rounding += 4 * fabs(value * before);
	sum_add_residual(sum, receiver, value * (after - before));
}

/* Step 1, at the tail's old total. The sign is 1 for an inserted arc, and -1 for a deleted one. */
static void
revise_arc(Sum *sum, Vertex tail, Vertex head, double weight, int sign)
{
	Vertex sender = sum->program->backward ? head : tail;
	Vertex receiver = sum->program->backward ? tail : head;

	revise(sum, sender, receiver, 0, sign * sum_arc_value(sum, sender, receiver, weight));
}

/* Step 2. It remembers the old total for step 3. */
static void
update_total(Sum *sum, Vertex tail, Vertex head, double weight, int sign)
{
	/* The gain is only a speed-up, and 1 is right whatever the self-loops are now. */
	if (head == tail && sum->gains[tail] != 0)
		sum->gains[tail] = 1;
	weight = sum_weight(sum, weight, 0);
	if (!sum->program->uses_out_total || weight == 0)
		return;
	if (!(sum->flags[tail] & FLAG_NEW_TOTAL))
	{
		VECTOR_PUSH(sum->view->memory, sum->changed_totals,
					(ChangedTotal){tail, sum->flags[tail], sum->totals[tail]});
		sum->flags[tail] |= FLAG_NEW_TOTAL;
	}
	if (sign > 0)
		sum_hubs_note_insert(sum, tail, head, weight);

	double turnover = sum->turnover[tail] + weight / fabs(sum->totals[tail]);

	if (sum->rule.weighted)
		turnover +=
			MAX_TURNOVER * DBL_EPSILON / (TOTAL_ERROR_SHARE * sum->rule.allowance) + FLT_EPSILON;
	sum->turnover[tail] = turnover < MAX_TURNOVER ? (float) turnover : MAX_TURNOVER;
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

/*
 * Step 3 in constant time, for a proportional sum. All edges of the tail have changed their value
 * by the same ratio. A forward tail scales its own value by the inverse ratio, so each receiver
 * gets just what it did before, and the difference goes into the tail's own residual. A backward
 * tail is the receiver of all those edges, so its inflow is scaled.
 */
static void
rescale_vertex(Sum *sum, const ChangedTotal *tail)
{
	Vertex vertex = tail->vertex;
	double total = sum->totals[vertex];
	double value = sum->values[vertex];
	double growth = (total - tail->total) / tail->total;

	sum->factors[vertex] = sum_edge_value(sum, 1, total, 0);
	sum->gains[vertex] = 1;
	sum->rounding += 4 * fabs(value);
	if (sum->program->backward)
	{
		double inflow = sum->residuals[vertex] + value - sum_initial(sum, vertex);

		sum_add_residual(sum, vertex, -inflow * growth / (1 + growth));
		return;
	}
	sum_move(sum, vertex, value * growth);
}

/* Step 3: takes the tail's edges from their values at the old total to those at the new one. */
static void
revalue_edges(Sum *sum, const ChangedTotal *tail)
{
	Vertex vertex = tail->vertex;
	Arcs arcs = sum_own_arcs(sum, vertex);
	bool was_scaled = (tail->flags & FLAG_SCALED) != 0;
	bool total_is_trusted =
		arcs.degree > MAX_RESUMMED_DEGREE && sum->turnover[vertex] < MAX_TURNOVER && !was_scaled;

	sum->flags[vertex] &= ~FLAG_NEW_TOTAL;
	if (total_is_trusted && sum->totals[vertex] == tail->total)
		return;
	if (total_is_trusted && sum_is_proportional(sum))
	{
		if (sum->gains[vertex] != 0)
		{
			rescale_vertex(sum, tail);
			return;
		}

		/* A fixed source ignores what it receives. */
		if (sum->program->backward)
			return;
	}

	sum_compute_total(sum, vertex);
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
		revise(sum, vertex, arcs.ends[i],
			   sum_edge_value(sum, arcs.weights[i], tail->total, tail->flags),
			   sum_arc_value(sum, vertex, arcs.ends[i], arcs.weights[i]));
}

static void
recompute_residual(Sum *sum, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(sum->upstream, vertex);
	Compensated residual = {.sum = sum_initial(sum, vertex)};

	sum->flags[vertex] &= ~FLAG_STALE;
	sum->residuals[vertex] = 0;
	if (sum->gains[vertex] == 0)
		return;
	for (uint32_t i = 0; i < arcs.degree; i++)
		compensated_add(&residual, sum->values[arcs.ends[i]] *
									   sum_arc_value(sum, arcs.ends[i], vertex, arcs.weights[i]));
	compensated_add(&residual, -sum->values[vertex]);
	sum_add_residual(sum, vertex, compensated_value(residual));
	view_spend(sum->view, arcs.degree);
}

/* A new vertex takes its initial value at once. Step 1 sends that along its edges, all new. */
static void
add_vertex(Sum *sum, Vertex vertex)
{
	bool is_source = (sum->flags[vertex] & FLAG_SOURCE) != 0;

	sum->live_sources += is_source;
	sum->values[vertex] = 0;
	sum->residuals[vertex] = sum_initial(sum, vertex);
	sum->totals[vertex] = 0;
	sum->factors[vertex] = sum->program->uses_out_total ? 0 : sum_edge_value(sum, 1, 0, 0);
	sum->gains[vertex] = is_source && sum->program->fixed_sources ? 0 : 1;
	sum_move(sum, vertex, sum_initial(sum, vertex));
}

/* A vertex goes only with all its edges, and step 1 has taken back what they carried. */
static void
remove_vertex(Sum *sum, Vertex vertex)
{
	sum->live_sources -= (sum->flags[vertex] & FLAG_SOURCE) != 0;
	compensated_add(&sum->mass, -sum->values[vertex]);
	sum->values[vertex] = NAN;
	sum->residuals[vertex] = 0;
	sum->gains[vertex] = 0;
	sum_mark(sum, vertex);
}

/* Step 1 ends before any total moves, so it values all edges at the old totals. */
static void
apply_edges(Sum *sum)
{
	const Batch *batch = &sum->graph->batch;

	visit_edges(sum, &batch->deleted, -1, revise_arc);
	visit_edges(sum, &batch->inserted, 1, revise_arc);
	visit_edges(sum, &batch->inserted, 1, update_total);
	visit_edges(sum, &batch->deleted, -1, update_total);
	for (size_t i = 0; i < sum->changed_totals.count; i++)
		revalue_edges(sum, &sum->changed_totals.items[i]);
	for (size_t i = 0; i < sum->stale.count; i++)
		recompute_residual(sum, sum->stale.items[i]);
	VECTOR_CLEAR(sum->view->memory, sum->changed_totals);
	VECTOR_CLEAR(sum->view->memory, sum->stale);
}

void
sum_apply_batch(Sum *sum)
{
	const Batch *batch = &sum->graph->batch;
	size_t edges = batch->inserted.count + batch->deleted.count;

	for (size_t i = 0; i < batch->added.count; i++)
	{
		add_vertex(sum, batch->added.items[i]);
		view_spend(sum->view, 1);
	}
	sum->residuals_void = edges > ALWAYS_PUSHED_EDGES + sum_sweep_cost(sum) / LARGE_BATCH_SHARE;
	if (sum->residuals_void)
		sum_compute_totals(sum);
	else
		apply_edges(sum);
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		remove_vertex(sum, batch->removed.items[i]);
		view_spend(sum->view, 1);
	}
}

void
sum_restart(Sum *sum)
{
	const Graph *graph = sum->graph;
	uint32_t starters = 0;

	sum->live_sources = 0;
	sum->mass = (Compensated){0};
	sum->peak = sum->rounding = 0;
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
	sum_compute_totals(sum);

	/* From a few sources the wave may stay small, so it starts out being pushed. */
	sum->tightened = true;
	sum->threshold = sum_tight_threshold(sum);
	sum->residuals_void = starters > graph->vertices / LARGE_BATCH_SHARE;
	for (Vertex vertex = 0; vertex < graph->id_limit && !sum->residuals_void; vertex++)
	{
		double value = sum->values[vertex];

		if (!graph_has_vertex(graph, vertex) || value == 0)
			continue;
		compensated_add(&sum->mass, value);
		sum->peak = sum_max(sum->peak, value);
		sum_send(sum, vertex, value);
	}
}
