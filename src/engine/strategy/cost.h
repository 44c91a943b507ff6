/*
 * The cost model: what each strategy would take on a view's batch, and which to try.
 *
 * It reads no clock and runs nothing. It is told what happened, keeps a few kilobytes of history in
 * the view's region, and takes constant time. docs/engine/cost-model.md has the method.
 */
#ifndef INCGRAPH_STRATEGY_COST_H
#define INCGRAPH_STRATEGY_COST_H

#include "engine/view/view.h"

#define STRATEGY_COUNT (STRATEGY_RECOMPUTE + 1)

#define RESTART_MS 0.03 /* a recompute also has every row published again */
#define WAVE_SHARE 0.1  /* of a recompute: less than that is no work for layers */

typedef struct CostModel CostModel;

typedef struct Attempt
{
	Strategy strategy;
	uint64_t budget; /* in activations of its own; UINT64_MAX for none */
	bool probe;      /* it is not expected to finish, but would be a bargain */
} Attempt;

/* One batch, from the choice to the last report. */
typedef struct Decision
{
	/* To be made in turn until one finishes. The last is a recompute. */
	Attempt attempts[3];
	double predicted_ms;

	/* The rest is the model's own. */
	struct Situation *situation;
	Strategy trial; /* chosen for another look though it is not the cheapest, or STRATEGY_AUTO */
	double guesses[STRATEGY_COUNT]; /* of activations; INFINITY if the strategy is ruled out */
	double prices[STRATEGY_COUNT];  /* in milliseconds */
	double spent_ms;
} Decision;

extern CostModel *cost_create(Memory *memory);

/* The first computation gives the first price of a recompute. */
extern void cost_learn_first(View *view, double ms, uint64_t activations);

/* Follows view->options.strategy. A forced strategy has no budget. */
extern void cost_decide(View *view, Decision *decision);

/* Reports one of the decision's attempts. It also keeps view->evidence. */
extern void cost_learn(View *view, Decision *decision, const Attempt *attempt, bool finished,
					   double ms, uint64_t activations);

#endif
