#include "engine/strategy/evidence.h"

#include <math.h>

#include "engine/layers/layers.h"

/* One or two cascades may be chance. After so many close together, more are expected. */
#define LEAST_CASCADES 3

/*
 * The recomputes that may be spent on shortcuts for each recent cascade. Building them all takes a
 * search from each entry, and so some tens of recomputes.
 */
#define RECOMPUTES_PER_CASCADE 16.0

/*
 * The changes count as few if they can touch only a small share of the communities. More would
 * leave too few current shortcuts to gain by.
 */
static bool
has_few_changes(const Graph *graph)
{
	uint32_t communities = graph->layers != NULL ? graph->layers->community_count : 0;

	return batch_size(&graph->batch) <= 4 + communities / 8;
}

static bool
took_share_of_recompute(const Decision *decision, double share)
{
	return decision->spent_ms >= fmax(share * decision->prices[STRATEGY_RECOMPUTE], RESTART_MS);
}

void
evidence_weigh(View *view, const Decision *decision, const Attempt *attempt, double ms)
{
	const double *prices = decision->prices;
	bool overran = attempt > decision->attempts && !decision->attempts[0].probe;
	bool few = has_few_changes(view->graph);
	bool cascade = few && view->graph->layers != NULL && took_share_of_recompute(decision, 0.5);
	LayerEvidence *evidence = &view->evidence;

	evidence->cascades = cascade && attempt->strategy != STRATEGY_LAYERED ? evidence->cascades + 1
																		  : evidence->cascades / 2;
	evidence->calm_runs = cascade ? 0 : evidence->calm_runs + 1;
	if (attempt->strategy == STRATEGY_LAYERED)
	{
		double flat = overran ? INFINITY : prices[STRATEGY_FLAT];
		double saved = fmin(flat, prices[STRATEGY_RECOMPUTE]) - ms;

		evidence->saved_ms += saved;
		evidence->shortcut_ms += few ? saved : 0;
		evidence->layered_runs++;
		if (saved > 0)
			evidence->calm_runs = 0;
	}
	else if (few && took_share_of_recompute(decision, LONG_REPAIR_SHARE))
		evidence->shortcut_ms += decision->spent_ms;
}

double
evidence_catch_up_limit(const View *view)
{
	const LayerEvidence *evidence = &view->evidence;
	bool cascading = evidence->calm_runs == 0 && evidence->cascades >= LEAST_CASCADES;

	return cascading && view->options.strategy == STRATEGY_AUTO
			   ? RECOMPUTES_PER_CASCADE * evidence->cascades
			   : 0;
}
