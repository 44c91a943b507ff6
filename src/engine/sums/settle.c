/*
 * Brings a sum within its allowance: by pushes while the wave is small, and by sweeps once it is
 * large. When rounding has used up its share of the allowance, the residuals are computed again
 * from the values.
 */
#include "engine/sums/state.h"

/*
 * A run that visits every vertex works to this share of the threshold. If it left residuals just
 * below the threshold everywhere, the next small batch would tip them over, far and wide.
 */
#define TIGHTENING 0.4

/*
 * Where the allowance depends on the graph, the threshold is only this share of what it could be.
 * The allowance can then fall for a while before every residual has to be looked at again.
 */
#define HEADROOM 0.7

/* After so many returns to sweeping in one run, pushes have to finish. */
#define MAX_SWEEP_ATTEMPTS 3

/* Once started, there are at least about so many sweeps. */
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
sum_tight_threshold(const Sum *sum)
{
	return TIGHTENING * greatest_threshold(sum);
}

static bool
rounding_is_too_large(const Sum *sum)
{
	double allowance = sum_allowance(sum);

	if (sum->rule.bound == BOUND_TOTAL)
		allowance *= sum->graph->vertices;
	return !(sum->rounding * DBL_EPSILON <= ROUNDING_SHARE * allowance);
}

/* Sets the threshold anew, and finds the vertices that are over it. */
static void
requeue(Sum *sum)
{
	sum->tightened = true;
	sum->threshold = sum_tight_threshold(sum);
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

/*
 * Sweeps, and returns true if pushes have to do all that is left. A user's sum that fast sweeps do
 * not settle is solved again in order, which also decides whether it converges.
 */
static bool
sweep(Sum *sum, int attempt)
{
	if (sum_is_proportional(sum))
		return !sum_sweep(sum) || attempt == MAX_SWEEP_ATTEMPTS;
	if (attempt == 1 && sum_sweep(sum))
		return false;

	/* The gauge is settled first, so any other sum is known to converge, if it fits in doubles. */
	if (!sum_sweep_in_order(sum) && sum->is_gauge)
		fail_to_converge(sum);
	return true;
}

/*
 * A repair that gives way is followed by a start from scratch. If that sweeps too, it does so from
 * worse values, so only a sum whose first wave stays small has anything to gain.
 */
static bool
gives_way_before_sweeps(const Sum *sum)
{
	const Run *run = &sum->view->run;
	uint64_t work = LEAST_SWEEPS * sum_sweep_cost(sum);

	return run->work + work > run->budget && sum->restart_work < work;
}

/* Ends a run. After a tightened one, the threshold goes back up. */
static void
finish(Sum *sum)
{
	bool moves = sum->gauge != NULL || sum->rule.bound == BOUND_TOTAL;

	if (sum->tightened)
		sum->threshold = sum_max(sum->threshold, greatest_threshold(sum) * (moves ? HEADROOM : 1));
	sum->tightened = false;
	VECTOR_CLEAR(sum->view->memory, sum->queue);
	VECTOR_CLEAR(sum->view->memory, sum->round);
}

bool
sum_settle(Sum *sum)
{
	int attempts = 0;
	bool to_the_end = false;
	bool recomputed = false;

	/* The allowance and the rounding change on the way, so go on until both tests hold at once. */
	for (;;)
	{
		if (sum->residuals_void)
		{
			if (gives_way_before_sweeps(sum))
				return false;
			sum->view->run.budget = UINT64_MAX;
			to_the_end = sweep(sum, ++attempts);
		}
		if (sum->residuals_void || (!recomputed && rounding_is_too_large(sum)))
		{
			sum_compute_residuals(sum);
			requeue(sum);
			recomputed = true;
		}

		PushOutcome outcome = sum_push(sum, to_the_end);

		if (outcome == PUSH_OVER_BUDGET)
			return false;
		if (outcome == PUSH_NEEDS_SWEEPS || (!isfinite(sum->rounding) && !to_the_end))
			sum->residuals_void = true;
		else if (!isfinite(sum->rounding))
			fail_to_converge(sum);
		else if (sum->threshold > greatest_threshold(sum))
			requeue(sum);
		else if (recomputed || !rounding_is_too_large(sum))
			break;
	}
	finish(sum);
	return true;
}
