/*
 * The cost model: predicts what each strategy would take on a view's batch, and lists the attempts
 * to make.
 *
 * It reads no clock and runs nothing. It is told what happened, keeps a few kilobytes of history in
 * the view's region, and takes constant time. "Work" is Run.work, and a "guess" is the work that
 * the algorithm expects, from Algorithm.estimate. docs/engine/cost-model.md has the method.
 */
#ifndef INCGRAPH_STRATEGY_COST_H
#define INCGRAPH_STRATEGY_COST_H

#include "engine/view/view.h"

#define STRATEGY_COUNT (STRATEGY_RECOMPUTE + 1)

/* What a recompute costs beyond its own time, even on a tiny graph: its rows are all published. */
#define RESTART_MS 0.03

/* A repair that takes less than this share of a recompute leaves shortcuts nothing to gain. */
#define LONG_REPAIR_SHARE 0.1

typedef struct CostModel CostModel;

typedef struct Attempt
{
	Strategy strategy;
	uint64_t budget; /* the work that this attempt may do; UINT64_MAX for no limit */
	bool probe;      /* a short try at flat repair, which is not expected to finish */
} Attempt;

/* One batch, from the choice to the last report. */
typedef struct Decision
{
	/* To be made in turn until one finishes. The last is a recompute. */
	Attempt attempts[3];
	double predicted_ms;

	/* The rest is the model's own. */
	struct Situation *situation;
	int flat_runs;                  /* that the price of a flat repair rests on */
	Strategy retried;               /* chosen only because of its credit, or else STRATEGY_AUTO */
	double guesses[STRATEGY_COUNT]; /* INFINITY if the strategy is ruled out */
	double prices[STRATEGY_COUNT];  /* in milliseconds */
	double spent_ms;
} Decision;

extern CostModel *cost_create(Memory *memory);

/* The first computation gives the first price of a recompute. */
extern void cost_learn_first(View *view, double ms, uint64_t work);

/* Follows view->options.strategy. A forced strategy has no budget. */
extern void cost_decide(View *view, Decision *decision);

/* Reports one of the decision's attempts. It also keeps view->evidence. */
extern void cost_learn(View *view, Decision *decision, const Attempt *attempt, bool finished,
					   double ms, uint64_t work);

#endif
