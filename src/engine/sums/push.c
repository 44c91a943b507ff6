/*
 * Settles a small wave by pushing, on one thread. An active vertex takes its residual into its
 * value and sends that step on, which may make its receivers active. The queue is worked off in
 * rounds.
 */
#include "engine/sums/state.h"

/* A round with more than one in so many ids is put in id order, to read memory in sequence. */
#define SORTED_SHARE 64

/* A round of less work than this is never given to sweeps. */
#define NARROW_ROUND 4096

/* How many places ahead in a round memory is prefetched. */
#define PUSH_LOOK_AHEAD 6

/* Only sweeps detect that a user's sum diverges, so they take over after so many sweeps' work. */
#define UNPROVEN_SWEEPS 8

/* Hubs wait for the rest of the wave, but for no more rounds than this. */
#define HUB_ROUNDS 32

/* In so many rounds, even the slowest sum that is accepted shrinks a residual to rounding error. */
#define PATIENT_ROUNDS ((uint64_t) 100000 * HUB_ROUNDS)

SUM_KERNEL uint32_t
send(int form, Sum *sum, Vertex sender, double step)
{
	Arcs arcs = adjacency_arcs(sum->downstream, sender);

	VECTOR_RESERVE(sum->view->memory, sum->queue, sum->queue.count + arcs.degree);

	Arrivals arrivals = sum_begin_arrivals(sum);
	double amount = step * sum_sender_part(form, sum, sender);

	for (uint32_t i = 0; i < arcs.degree; i++)
		sum_arrive(&arrivals, arcs.ends[i],
				   amount * sum_arc_part(form, sum, sender, arcs.ends[i], &arcs.weights[i]),
				   form & (FORM_BACKWARD | FORM_GENERAL));
	sum_end_arrivals(sum, &arrivals);
	return arcs.degree;
}

void
sum_send(Sum *sum, Vertex sender, double step)
{
	int form = sum_form(sum);

	view_spend(sum->view, SUM_DISPATCH(form, send, sum, sender, step));
}

/*
 * A round reads many arrays at random. Fetches what `far` needs, including where its arcs are, and
 * the arcs themselves for `near`, whose turn comes sooner.
 */
SUM_KERNEL void
prefetch(int form, const Sum *sum, Vertex far, Vertex near)
{
	Arcs arcs = adjacency_arcs(sum->downstream, near);

	__builtin_prefetch(&sum->downstream->spans[far]);
	__builtin_prefetch(&sum->values[far], 1);
	__builtin_prefetch(&sum->residuals[far], 1);
	__builtin_prefetch(&sum->gains[far]);
	__builtin_prefetch(&sum->factors[far]);
	__builtin_prefetch(arcs.ends);
	if (form & (FORM_WEIGHTED | FORM_GENERAL))
		__builtin_prefetch(arcs.weights);
}

/* False if the budget ran out, upon which the rest of the round is back in the queue. */
SUM_KERNEL bool
push_round(int form, Sum *sum, double floor, double overshoot)
{
	View *view = sum->view;
	const Vertex *round = sum->round.items;
	size_t count = sum->round.count;
	size_t next = 0;
	bool in_budget = true;

	while (next < count && in_budget)
	{
		if (next + 2 * PUSH_LOOK_AHEAD < count)
			prefetch(form, sum, round[next + 2 * PUSH_LOOK_AHEAD], round[next + PUSH_LOOK_AHEAD]);

		Vertex vertex = round[next++];
		double residual = sum->residuals[vertex];
		double gain = sum_gain(sum, vertex, overshoot);

		if (sum_is_hub(sum, vertex))
		{
			VECTOR_PUSH(view->memory, sum->hubs, vertex);
			continue;
		}
		sum->flags[vertex] &= ~FLAG_QUEUED;
		if (gain == 0)
			sum->residuals[vertex] = 0;
		else if (sum_is_active(sum, vertex, floor))
			in_budget =
				view_spend(view, send(form, sum, vertex, sum_move(sum, vertex, gain * residual)));
	}
	while (next < count)
		VECTOR_PUSH(view->memory, sum->queue, round[next++]);
	return in_budget;
}

void
sum_begin_round(Sum *sum)
{
	VertexVector round = sum->queue;
	uint32_t id_limit = sum->graph->id_limit;

	sum->queue = sum->round;
	sum->queue.count = 0;
	sum->round = round;
	if (round.count <= id_limit / SORTED_SHARE)
		return;

	/* Refill it from the flags. Waiting hubs are flagged too, and will go back to waiting. */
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

bool
sum_prefers_sweeps(const Sum *sum)
{
	/* A push is slower than a sweep for each edge, and has one thread, but its rounds shrink. */
	uint64_t limit = NARROW_ROUND + 2 * sum_sweep_cost(sum) / (2 + sum->view->host->threads);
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
	uint64_t patience = run->work + NARROW_ROUND + UNPROVEN_SWEEPS * sum_sweep_cost(sum);
	int form = sum_form(sum);
	double floor = ROUNDING_FLOOR;
	Overrelaxation relaxation = sum_overrelaxation(sum, sum->rounding);

	for (uint64_t rounds = 1; sum->queue.count > 0 || sum_hubs_release(sum); rounds++)
	{
		bool suspect =
			!sum_is_proportional(sum) && (run->work > patience || !isfinite(sum->rounding));

		if (!to_the_end && (suspect || sum_prefers_sweeps(sum)))
			return PUSH_NEEDS_SWEEPS;

		/* Only rounding can keep a wave alive for so long, so raise what counts as rounding. */
		if (rounds % PATIENT_ROUNDS == 0 && (to_the_end || sum_is_proportional(sum)))
			floor *= 2;
		if (rounds % HUB_ROUNDS == 0)
			sum_hubs_release(sum);
		if (sum->tightened)
			sum->threshold = sum_max(sum->threshold, sum_tight_threshold(sum));
		sum_begin_round(sum);
		if (!SUM_DISPATCH(form, push_round, sum, floor, relaxation.overshoot))
			return PUSH_OVER_BUDGET;
		sum_review_overrelaxation(&relaxation, sum->rounding);
	}
	return PUSH_SETTLED;
}
