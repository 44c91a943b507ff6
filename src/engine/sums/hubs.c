/*
 * Spares hubs a pass over their edges.
 *
 * A hub waits until the rest of the wave has settled, so that it sends once for many arrivals. If
 * its residual is then small, and the sum is forward and proportional (as PageRank is), it does not
 * send at all, but withholds: its row shows value + residual, and its receivers go without their
 * part. That part is the hub's debt. It is an error in the receivers' residuals, so all debts
 * together must fit in the allowance that the other residuals leave unused. A debt is carried from
 * batch to batch, where later changes of the opposite sign may cancel it.
 *
 * Debts are measured as the allowance is. Under BOUND_EACH a debt is the most that one receiver is
 * owed. Under BOUND_TOTAL it is all that they are owed, divided by the number of vertices.
 */
#include <string.h>

#include "engine/sums/state.h"

/* An insert reads its head's edges, to keep the tail's HeaviestEdge tight, if there are so few. */
#define MAX_SCANNED_DEGREE 128

/* Adding up so many residuals takes about as long as sending along one edge. */
#define RESIDUALS_PER_EDGE 8

/*
 * An only source may withhold this share of its initial value; sum_allowance() ignores so little.
 */
#define MOST_RESCALING 0.01

/* NULL if it has none. */
static HeaviestEdge *
heaviest_slot(Sum *sum, Vertex hub)
{
	for (int i = 0; i < HEAVIEST_SLOTS && (sum->flags[hub] & FLAG_HEAVIEST); i++)
		if (sum->heaviest[i].vertex == hub && sum->heaviest[i].weight != 0)
			return &sum->heaviest[i];
	return NULL;
}

/* The most weight that leads to one neighbor, parallel edges added up. */
static double
measure_heaviest(Sum *sum, Arcs arcs)
{
	double heaviest = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		atomic_store_explicit(&sum->scratch[arcs.ends[i]], 0, memory_order_relaxed);
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		_Atomic double *cell = &sum->scratch[arcs.ends[i]];
		double weight =
			atomic_load_explicit(cell, memory_order_relaxed) + sum_weight(sum, arcs.weights[i], 0);

		atomic_store_explicit(cell, weight, memory_order_relaxed);
		heaviest = sum_max(heaviest, weight);
	}
	view_spend(sum->view, arcs.degree);
	return heaviest;
}

static double
heaviest_of(Sum *sum, Vertex hub)
{
	HeaviestEdge *slot = heaviest_slot(sum, hub);

	if (slot == NULL)
	{
		slot = &sum->heaviest[sum->next_heaviest++ % HEAVIEST_SLOTS];
		*slot =
			(HeaviestEdge){hub, measure_heaviest(sum, adjacency_arcs(sum->downstream, hub)), false};
		sum->flags[hub] |= FLAG_HEAVIEST;
	}
	return slot->weight;
}

void
sum_hubs_note_insert(Sum *sum, Vertex tail, Vertex head, double weight)
{
	HeaviestEdge *slot = heaviest_slot(sum, tail);

	if (slot == NULL)
		return;

	Arcs arcs = adjacency_arcs(sum->upstream, head);
	double to_head = 0;

	if (arcs.degree > MAX_SCANNED_DEGREE)
	{
		*slot = (HeaviestEdge){tail, slot->weight + weight, .grown = true};
		return;
	}
	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == tail)
			to_head += sum_weight(sum, arcs.weights[i], 0);
	slot->weight = sum_max(slot->weight, to_head);
}

/*
 * Whether the hub can withhold without any debt. Ignoring a source's residual gives the exact
 * values for a slightly different initial value. If it is the only source, that scales all values
 * alike, and normalizing takes it out again.
 */
static bool
only_rescales(const Sum *sum, Vertex hub)
{
	return sum->rule.normalized && sum->live_sources == 1 && (sum->flags[hub] & FLAG_SOURCE) &&
		   fabs(sum->residuals[hub]) <= MOST_RESCALING * sum->initial[true];
}

/*
 * A lower bound on the debt, which takes all receivers to be owed alike. It is exact under
 * BOUND_TOTAL, and infinite if the hub may not withhold.
 */
static double
least_debt(const Sum *sum, Vertex hub)
{
	const SumRule *rule = &sum->rule;
	double residual = fabs(sum->residuals[hub]);

	if (!sum_is_proportional(sum) || sum->program->backward)
		return INFINITY;
	if (only_rescales(sum, hub))
		return 0;
	if (rule->bound == BOUND_EACH)
		return residual * rule->contraction / sum->downstream->spans[hub].degree;

	/* Showing the residual also changes the sum of the values, and with it the allowance. */
	return residual * (rule->contraction + rule->allowance) / sum->graph->vertices;
}

/* The debt. If that is over `limit`, the result is only sure to be over `limit` too. */
static double
debt_of(Sum *sum, Vertex hub, double limit)
{
	if (sum->downstream->spans[hub].degree < SUM_HUB_DEGREE || (sum->flags[hub] & FLAG_SCALED))
		return INFINITY;

	double least = least_debt(sum, hub);

	if (sum->rule.bound == BOUND_TOTAL || least > limit)
		return least;
	return fabs(sum->residuals[hub]) * sum->factors[hub] * heaviest_of(sum, hub);
}

static uint64_t
work_ever(const Sum *sum)
{
	return sum->past_work + sum->view->run.work;
}

/* The part of the allowance that the hubs' debts and the other residuals share. */
static double
whole_budget(const Sum *sum)
{
	return (THRESHOLD_SHARE + HUB_SHARE) * sum_allowance(sum);
}

/*
 * What is left of that for debts. No other residual is over the threshold. Under BOUND_TOTAL only
 * their mean matters, which is usually far lower: it is at most what it was when they were last
 * added up, plus one threshold for each unit of work since.
 */
static double
hub_budget(const Sum *sum)
{
	double used = sum->threshold;
	double since = (double) (work_ever(sum) - sum->others_added_at);

	if (sum->rule.bound == BOUND_TOTAL)
		used = fmin(used, (sum->others_total + since * sum->threshold) / sum->graph->vertices);
	return whole_budget(sum) - used;
}

bool
sum_hubs_may_withhold(const Sum *sum, Vertex hub)
{
	return least_debt(sum, hub) <= whole_budget(sum);
}

/*
 * Adds up the other residuals to enlarge hub_budget(). That reads every id, so it is done only if
 * it may spare the hubs as much work, and as much has been done since the last time.
 */
static void
add_up_other_residuals(Sum *sum)
{
	uint32_t work = sum->graph->id_limit / RESIDUALS_PER_EDGE;
	uint64_t edges = 0;
	double debts = 0;

	for (size_t i = 0; i < sum->hubs.count; i++)
		if (sum_hubs_may_withhold(sum, sum->hubs.items[i]))
		{
			debts += least_debt(sum, sum->hubs.items[i]);
			edges += sum->downstream->spans[sum->hubs.items[i]].degree;
		}
	if (debts <= hub_budget(sum) || edges < work || work_ever(sum) - sum->others_added_at < work)
		return;

	double others_total = 0;

	/* The queue is empty, so those that are over the threshold are the waiting hubs. */
	for (Vertex vertex = 0; vertex < sum->graph->id_limit; vertex++)
		others_total +=
			fabs(sum->residuals[vertex]) > sum->threshold ? 0 : fabs(sum->residuals[vertex]);
	view_spend(sum->view, work);
	sum->others_total = others_total;
	sum->others_added_at = work_ever(sum);
}

/* The hubs that came last have the first claim, so that old debts cannot crowd out a busy hub. */
bool
sum_hubs_release(Sum *sum)
{
	if (sum->hubs.count == 0)
		return false;
	if (sum->rule.bound == BOUND_TOTAL && sum->queue.count == 0)
		add_up_other_residuals(sum);

	Vertex *hubs = sum->hubs.items;
	double budget = hub_budget(sum);
	size_t kept = 0;
	bool released = false;

	for (size_t i = sum->hubs.count; i-- > 0;)
	{
		Vertex hub = hubs[i];

		if (!sum_is_active(sum, hub, ROUNDING_FLOOR) || sum->gains[hub] == 0)
		{
			sum->flags[hub] &= ~FLAG_QUEUED;
			continue;
		}

		/* Each leaves half of the budget to those after it. */
		double limit = i > 0 ? budget / 2 : budget;
		double debt = kept < MOST_WAITING_HUBS ? debt_of(sum, hub, limit) : INFINITY;

		if (debt <= limit)
		{
			budget -= debt;
			hubs[sum->hubs.count - ++kept] = hub;
			continue;
		}

		HeaviestEdge *slot = heaviest_slot(sum, hub);

		/* The hub has to send. If a loose bound may be to blame, measure it again next time. */
		if (slot != NULL && slot->grown)
			slot->weight = 0;
		sum->flags[hub] &= ~FLAG_QUEUED;
		sum_send(sum, hub, sum_move(sum, hub, sum->gains[hub] * sum->residuals[hub]));
		released = true;
	}
	memmove(hubs, hubs + sum->hubs.count - kept, kept * sizeof(Vertex));
	sum->hubs.count = kept;
	return released;
}

/*
 * A hub's row is marked as changed if it has begun to withhold, or shows another value than before.
 */
double
sum_hubs_show(Sum *sum)
{
	Withheld before[MOST_WAITING_HUBS];
	uint32_t before_count = sum->withheld_count;
	double shown_in_all = 0;

	for (uint32_t i = 0; i < before_count; i++)
		before[i] = sum->withheld[i];
	sum->withheld_count = sum->hubs.count;
	for (uint32_t i = 0; i < sum->withheld_count; i++)
	{
		Vertex hub = sum->hubs.items[i];
		double value = sum->values[hub];
		double residual = only_rescales(sum, hub) ? 0 : sum->residuals[hub];
		bool is_new = true;

		sum->values[hub] += residual;
		sum->withheld[i] = (Withheld){hub, value, sum->values[hub]};
		shown_in_all += residual;
		for (uint32_t j = 0; j < before_count && is_new; j++)
			is_new = before[j].vertex != hub;
		if (is_new)
			sum_mark(sum, hub);
	}
	for (uint32_t i = 0; i < before_count; i++)
		if (sum->values[before[i].vertex] != before[i].shown)
			sum_mark(sum, before[i].vertex);
	return shown_in_all;
}

void
sum_hubs_hide(Sum *sum)
{
	for (uint32_t i = 0; i < sum->withheld_count; i++)
		sum->values[sum->withheld[i].vertex] = sum->withheld[i].value;
}
