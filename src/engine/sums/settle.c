/*
 * Brings a sum within its allowance: by pushes while the wave is small, by sweeps once it is large,
 * and by measuring afresh when rounding has used up its share.
 */
#include "engine/sums/state.h"

/* A run that visits every vertex goes this far below the threshold, to keep the next ones local. */
#define SLACK 0.4

/* Where the allowance moves with the graph, the threshold leaves it this much room to fall. */
#define HEADROOM 0.7

#define MAX_SWEEPINGS 3

/* The fewest sweeps that are worth a start. */
#define LEAST_SWEEPS 4

double
sum_allowance(const Sum *sum)
{
	double allowance = sum->rule.allowance;

	if (sum->gauge != NULL)
		return allowance * (1 - sum->gauge->rule.allowance) / sum_max(sum->gauge->peak, 1);
	if (sum->rule.bound == BOUND_TOTAL)
		return allowance * sum_max(sum->mass.sum, sum->live_sources * sum->initial[true]) /
			   sum_max(sum->graph->vertices, 1);
	return allowance;
}

static double
greatest_threshold(const Sum *sum)
{
	return THRESHOLD_SHARE * sum_allowance(sum);
}

double
sum_slack_threshold(const Sum *sum)
{
	return SLACK * greatest_threshold(sum);
}

static bool
is_too_noisy(const Sum *sum)
{
	double allowance = sum_allowance(sum);

	if (sum->rule.bound == BOUND_TOTAL)
		allowance *= sum->graph->vertices;
	return !(sum->noise * DBL_EPSILON <= NOISE_SHARE * allowance);
}

/* Sets the threshold anew, and finds the vertices that are over it. */
static void
requeue(Sum *sum)
{
	sum->slack = true;
	sum->threshold = sum_slack_threshold(sum);
	sum->queue.count = sum->hubs.count = 0;
	for (Vertex vertex = 0; vertex < sum->graph->id_limit; vertex++)
	{
		sum->flags[vertex] &= ~FLAG_QUEUED;
		if (fabs(sum->residuals[vertex]) > sum->threshold)
			sum_enqueue(sum, vertex);
	}
	view_spend(sum->view, sum->graph->id_limit);
}

static _Noreturn void
fail_to_converge(const Sum *sum)
{
	host_fail(sum->view->host, FAILURE_DIVERGES,
			  "Choose options that make the edges worth less, so that a value shrinks on its way "
			  "round every cycle.",
			  "the sum of \"%s\" does not converge on this graph", sum->view->algorithm->name);
}

/* Sweeps by the method that is due at this attempt. True if pushes have to do all that is left. */
static bool
sweep(Sum *sum, int attempt)
{
	if (sum_is_proportional(sum))
		return !sum_sweep(sum) || attempt == MAX_SWEEPINGS;
	if (attempt == 1 && sum_sweep(sum))
		return false;

	/* The gauge is settled first, so any other sum is known to converge, if it fits in doubles. */
	if (!sum_sweep_in_order(sum) && sum->is_gauge)
		fail_to_converge(sum);
	return true;
}

static void
finish(Sum *sum)
{
	bool moves = sum->gauge != NULL || sum->rule.bound == BOUND_TOTAL;

	if (sum->slack)
		sum->threshold = sum_max(sum->threshold, greatest_threshold(sum) * (moves ? HEADROOM : 1));
	sum->slack = false;
	VECTOR_CLEAR(sum->view->memory, sum->queue);
	VECTOR_CLEAR(sum->view->memory, sum->round);
}

bool
sum_settle(Sum *sum)
{
	const Run *run = &sum->view->run;
	int attempts = 0;
	bool to_the_end = false;
	bool measured = false;

	for (;;)
	{
		if (sum->unmeasured)
		{
			/* Sweeps from the present values never cost more than starting over, so none stops. */
			if (attempts == 0 && run->work + LEAST_SWEEPS * sum_sweep_cost(sum) > run->budget)
				return false;
			sum->view->run.budget = UINT64_MAX;
			to_the_end = sweep(sum, ++attempts);
		}
		if (sum->unmeasured || (!measured && is_too_noisy(sum)))
		{
			sum_measure(sum);
			requeue(sum);
			measured = true;
		}

		PushOutcome outcome = sum_push(sum, to_the_end);

		if (outcome == PUSH_OVER_BUDGET)
			return false;
		if (outcome == PUSH_OUTGROWN || (!isfinite(sum->noise) && !to_the_end))
			sum->unmeasured = true;
		else if (!isfinite(sum->noise))
			fail_to_converge(sum);
		else if (sum->threshold > greatest_threshold(sum))
			requeue(sum);
		else if (measured || !is_too_noisy(sum))
			break;
	}
	finish(sum);
	return true;
}
