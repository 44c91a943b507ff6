/*
 * Spares hubs a pass over their edges, in forward proportional programs.
 *
 * A hub waits until the rest of the wave has settled, so that it sends once for many arrivals. If
 * its residual is then so small that no receiver would get more than a sliver, it does not send at
 * all: it shows value + residual, and what its receivers are owed comes out of HUB_SHARE of their
 * allowance. The debt is carried from batch to batch, where changes of either sign offset it.
 */
#include "engine/solve/sum.h"

#define SHORT_LIST 128

static Heaviest *
heaviest_slot(Sum *sum, Vertex hub)
{
	return &sum->heaviest[hub % HUB_SLOTS];
}

/* Parallel edges add up, so the greatest weight would not do. */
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

/* The most that one receiver is owed, or anything over `limit` if that is over it. */
static double
debt_of(Sum *sum, Vertex hub, double limit)
{
	Arcs arcs = adjacency_arcs(sum->downstream, hub);
	double owed = fabs(sum->residuals[hub]) * sum->factors[hub];
	Heaviest *slot = heaviest_slot(sum, hub);

	if (arcs.degree < HUB_DEGREE || (sum->flags[hub] & FLAG_SCALED) ||
		owed * sum->totals[hub] > limit * arcs.degree)
		return INFINITY;
	if (slot->vertex != hub || slot->weight == 0)
		*slot = (Heaviest){hub, measure_heaviest(sum, arcs), .grown = false};
	return owed * slot->weight;
}

void
sum_hubs_note_insert(Sum *sum, Vertex tail, Vertex head, double weight)
{
	Heaviest *slot = heaviest_slot(sum, tail);

	if (slot->vertex != tail || slot->weight == 0)
		return;

	Arcs arcs = adjacency_arcs(sum->upstream, head);
	double to_head = 0;

	if (arcs.degree > SHORT_LIST)
	{
		*slot = (Heaviest){tail, slot->weight + weight, .grown = true};
		return;
	}
	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == tail)
			to_head += sum_weight(sum, arcs.weights[i], 0);
	slot->weight = sum_max(slot->weight, to_head);
}

bool
sum_hubs_release(Sum *sum)
{
	if (sum->hubs.count == 0)
		return false;

	double budget = HUB_SHARE * sum_allowance(sum);
	size_t kept = 0;
	bool released = false;

	for (size_t i = 0; i < sum->hubs.count; i++)
	{
		Vertex hub = sum->hubs.items[i];
		double residual = sum->residuals[hub];

		if (!sum_is_restless(sum, hub, ROUNDING_FLOOR) || sum->gains[hub] == 0)
		{
			sum->flags[hub] &= ~FLAG_QUEUED;
			continue;
		}

		/* Each takes at most half of what is left, so that there is room for others. */
		double debt = kept < HUB_SLOTS ? debt_of(sum, hub, budget / 2) : INFINITY;

		if (debt <= budget / 2)
		{
			budget -= debt;
			sum->hubs.items[kept++] = hub;
			continue;
		}

		Heaviest *slot = heaviest_slot(sum, hub);

		if (slot->vertex == hub && slot->grown)
			slot->weight = 0;
		sum->flags[hub] &= ~FLAG_QUEUED;
		sum_send(sum, hub, sum_move(sum, hub, sum->gains[hub] * residual));
		released = true;
	}
	sum->hubs.count = kept;
	return released;
}

double
sum_hubs_show(Sum *sum)
{
	Withheld before[HUB_SLOTS];
	uint32_t before_count = sum->withheld_count;
	double shown_in_all = 0;

	for (uint32_t i = 0; i < before_count; i++)
		before[i] = sum->withheld[i];
	sum->withheld_count = sum->hubs.count;
	for (uint32_t i = 0; i < sum->withheld_count; i++)
	{
		Vertex hub = sum->hubs.items[i];
		double value = sum->values[hub];
		bool is_new = true;

		sum->values[hub] += sum->residuals[hub];
		sum->withheld[i] = (Withheld){hub, value, sum->values[hub]};
		shown_in_all += sum->residuals[hub];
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
