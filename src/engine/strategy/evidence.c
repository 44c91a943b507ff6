/*
 * Tells the runs that layers did shorten, or might have, from those that had no use for them.
 */
#include "engine/strategy/evidence.h"

#include <math.h>

#include "engine/layers/layers.h"

#define FLOOD_SHARE 0.5 /* of a recompute */
#define FLOOD_CHANGES 8 /* there are so many communities for each change that starts a flood */
#define LEAST_FLOODS 3
#define FLOOD_STAKE 16.0 /* recomputes that may go on shortcuts for each recent flood */

/* Changes that open many communities would leave little of the shortcuts to gain by. */
static bool
is_flood(const View *view, const Decision *decision)
{
	const Layers *layers = view->graph->layers;

	return decision->spent_ms >=
			   fmax(FLOOD_SHARE * decision->prices[STRATEGY_RECOMPUTE], RESTART_MS) &&
		   layers != NULL &&
		   batch_size(&view->graph->batch) <= 4 + layers->community_count / FLOOD_CHANGES;
}

void
evidence_weigh(View *view, const Decision *decision, const Attempt *attempt, double ms)
{
	const double *prices = decision->prices;
	const Graph *graph = view->graph;
	bool overran = attempt > decision->attempts && !decision->attempts[0].probe;
	bool flood = is_flood(view, decision);
	LayerEvidence *evidence = &view->evidence;

	evidence->floods = flood && attempt->strategy != STRATEGY_LAYERED ? evidence->floods + 1
																	  : evidence->floods / 2;
	evidence->calm_runs = flood ? 0 : evidence->calm_runs + 1;
	if (attempt->strategy == STRATEGY_LAYERED)
	{
		double flat = overran ? INFINITY : prices[STRATEGY_FLAT];
		double saved = fmin(flat, prices[STRATEGY_RECOMPUTE]) - ms;

		evidence->saved_ms += saved;
		evidence->layered_runs++;
		if (saved > 0)
			evidence->calm_runs = 0;
	}
	else if (decision->spent_ms >=
				 fmax(LONG_REPAIR_SHARE * prices[STRATEGY_RECOMPUTE], RESTART_MS) &&
			 batch_size(&graph->batch) <= graph->edges / 100)
		evidence->wave_ms += decision->spent_ms;
}

double
evidence_stake(const View *view)
{
	const LayerEvidence *evidence = &view->evidence;
	bool flooded = evidence->calm_runs == 0 && evidence->floods >= LEAST_FLOODS;

	return flooded && view->options.strategy == STRATEGY_AUTO ? FLOOD_STAKE * evidence->floods : 0;
}
