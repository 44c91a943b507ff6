/*
 * Keeps a view's LayerEvidence, which decides how much work its layers and shortcuts get under
 * auto.
 */
#ifndef INCGRAPH_STRATEGY_EVIDENCE_H
#define INCGRAPH_STRATEGY_EVIDENCE_H

#include "engine/strategy/cost.h"

/* Takes account of a batch, which `attempt` finished in `ms`. */
extern void evidence_weigh(View *view, const Decision *decision, const Attempt *attempt, double ms);

/*
 * After a run: the time, in recomputes, that may be spent on building shortcuts at once, because
 * more cascades are likely to follow. Usually 0.
 */
extern double evidence_catch_up_limit(const View *view);

#endif
