/*
 * Settles a small wave on one thread. A vertex whose residual is over the threshold takes it into
 * its value and sends it on. The queue is worked off in rounds, in id order once they are large.
 */
#include "engine/solve/sum.h"

/* A round with more than this share of the vertices is put in id order. */
#define SORTED_SHARE 64

/* A push takes several times as long as a sweep does for each edge, and sweeps run in parallel. */
#define WIDE_SHARE 4
#define NARROW_ROUND 4096

/* A sum that nobody vouches for is pushed for no longer than this many sweeps would take. */
#define UNPROVEN_SWEEPS 8

/* In this many rounds any admitted contraction shrinks a residual by far more than a double can. */
#define PATIENT_ROUNDS 100000

SUM_KERNEL uint32_t
send(int form, Sum *sum, Vertex sender, double step)
{
	Arcs arcs = adjacency_arcs(sum->downstream, sender);

	VECTOR_RESERVE(sum->view->memory, sum->queue, sum->queue.count + arcs.degree);

	double *residuals = sum->residuals;
	uint8_t *flags = sum->flags;
	Vertex *queue = sum->queue.items;
	size_t count = sum->queue.count;
	double threshold = sum->threshold;
	double amount = step * sum_sender_part(form, sum, sender);
	double noise = 0;

	/* Whether a receiver joins the queue is too hard to predict for a branch. */
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex receiver = arcs.ends[i];
		double share = amount * sum_arc_part(form, sum, sender, receiver, &arcs.weights[i]);
		double residual = residuals[receiver] + share;
		uint8_t flag = flags[receiver];
		unsigned joins = (fabs(residual) > threshold) & ~flag;

		residuals[receiver] = residual;
		noise += fabs(residual);
		if (form & (FORM_BACKWARD | FORM_GENERAL))
			noise += 4 * fabs(share);
		flags[receiver] = flag | joins;
		queue[count] = receiver;
		count += joins;
	}
	sum->queue.count = count;
	sum->noise += noise;
	return arcs.degree;
}

void
sum_send(Sum *sum, Vertex sender, double step)
{
	int form = sum_form(sum);

	view_spend(sum->view, SUM_DISPATCH(form, send, sum, sender, step));
}

/* False if the budget ran out, upon which the rest of the round is back in the queue. */
SUM_KERNEL bool
push_round(int form, Sum *sum, double floor, bool hubs_wait)
{
	View *view = sum->view;
	const Vertex *round = sum->round.items;
	size_t count = sum->round.count;
	size_t next = 0;
	bool in_budget = true;

	while (next < count && in_budget)
	{
		Vertex vertex = round[next++];
		double residual = sum->residuals[vertex];
		double gain = sum->gains[vertex];

		if (hubs_wait && sum->downstream->spans[vertex].degree >= HUB_DEGREE && gain != 0)
		{
			VECTOR_PUSH(view->memory, sum->hubs, vertex);
			continue;
		}
		sum->flags[vertex] &= ~FLAG_QUEUED;
		if (gain == 0)
			sum->residuals[vertex] = 0;
		else if (fabs(residual) > sum_max(sum->threshold, floor * fabs(sum->values[vertex])))
			in_budget = view_spend(
				view, 1 + send(form, sum, vertex, sum_move(sum, vertex, gain * residual)));
	}
	while (next < count)
		VECTOR_PUSH(view->memory, sum->queue, round[next++]);
	return in_budget;
}

static void
begin_round(Sum *sum)
{
	VertexVector round = sum->queue;
	uint32_t id_limit = sum->graph->id_limit;

	sum->queue = sum->round;
	sum->queue.count = 0;
	sum->round = round;
	if (round.count <= id_limit / SORTED_SHARE)
		return;

	/* The flags name the waiting hubs as well, which go back to waiting when their turn comes. */
	VECTOR_RESERVE(sum->view->memory, sum->round, round.count + sum->hubs.count + 1);
	sum->hubs.count = 0;

	Vertex *items = sum->round.items;
	const uint8_t *flags = sum->flags;
	size_t count = 0;

	for (Vertex vertex = 0; vertex < id_limit; vertex++)
	{
		items[count] = vertex;
		count += flags[vertex] & FLAG_QUEUED;
	}
	sum->round.count = count;
}

/* Whether the next round would take longer than a sweep. */
static bool
is_wide(const Sum *sum)
{
	uint64_t limit = NARROW_ROUND + sum_sweep_cost(sum) / WIDE_SHARE;
	uint64_t work = sum->queue.count;

	if (sum->queue.count <= sum->graph->id_limit / SORTED_SHARE)
		return false;
	for (size_t i = 0; i < sum->queue.count && work <= limit; i++)
		work += sum->downstream->spans[sum->queue.items[i]].degree;
	return work > limit;
}

PushOutcome
sum_push(Sum *sum, bool to_the_end)
{
	const Run *run = &sum->view->run;
	uint64_t patience = run->activations + NARROW_ROUND + UNPROVEN_SWEEPS * sum_sweep_cost(sum);
	int form = sum_form(sum);
	double floor = ROUNDING_FLOOR;

	for (uint64_t rounds = 1; sum->queue.count > 0 || sum_hubs_release(sum); rounds++)
	{
		bool suspect =
			!sum_is_proportional(sum) && (run->activations > patience || !isfinite(sum->noise));

		if (!to_the_end && (suspect || is_wide(sum)))
			return PUSH_OUTGROWN;

		/* Only rounding can keep a wave alive for so long. */
		if (rounds % PATIENT_ROUNDS == 0 && sum_is_proportional(sum))
			floor *= 2;
		if (sum->slack)
			sum->threshold = sum_max(sum->threshold, sum_slack_threshold(sum));
		begin_round(sum);

		bool hubs_wait = !sum->slack && sum_is_proportional(sum) && !sum->program->backward;

		if (!SUM_DISPATCH(form, push_round, sum, floor, hubs_wait))
			return PUSH_OVER_BUDGET;
	}
	return PUSH_SETTLED;
}
