/*
 * Keeps a view's LayerEvidence, which decides how much work its layers and shortcuts get under
 * auto.
 */
#ifndef INCGRAPH_STRATEGY_EVIDENCE_H
#define INCGRAPH_STRATEGY_EVIDENCE_H

#include "engine/strategy/cost.h"

/* Takes in a batch, which `attempt` finished in `ms`. */
extern void evidence_weigh(View *view, const Decision *decision, const Attempt *attempt, double ms);

/* After a run: the recomputes' worth of time to bet on shortcuts, as more floods may follow. */
extern double evidence_stake(const View *view);

#endif
