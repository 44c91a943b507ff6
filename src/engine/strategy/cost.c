/*
 * Prices from history, after the iGAS cost model, with what that lacks: batches are told apart by
 * their size and by the algorithm's guess, a repair has a budget, and a strategy that lost gets
 * another trial now and then.
 */
#include "engine/strategy/cost.h"

#include <math.h>
#include <string.h>

#include "engine/strategy/evidence.h"

/* Sizes are filed by their logarithm to base 4. */
#define CHANGE_CLASSES 12
#define WORK_CLASSES 18

#define WORK_PER_CHANGE 16.0 /* the guess for an algorithm that makes none */
#define RUN_WORK 16.0        /* what any run costs, in activations */
#define COMPUTE_WORK 4096.0  /* what a recompute costs besides vertices and edges */
#define SIZE_PER_WORK 16.0   /* a recompute passes over so many for the cost of an activation */
#define WAVE_WORK 16384.0    /* from here on, a run's time is all in its activations */

#define SMALL_CHANGES 64
#define PLACEMENT_MS 1000.0
#define MOVED_ROW_MS 0.05

#define MEMORY_RUNS 6 /* a mean follows about so many */
#define DEAREST_DECAY 0.95
#define DOUBT 0.45         /* the share by which a price from a single run may be too high */
#define OUTLIER 2.0        /* more than so many times the usual time for its work is noise */
#define UNKNOWN_SHARE 0.45 /* of a recompute: the most that an untried repair is priced at */
#define UNTRIED_SHARE 0.8  /* of the other repair, for the same guess */
#define PROBE_SHARE 0.03   /* of the price of what runs if the probe fails */
#define MOVE_UP_SHARE 0.25 /* of a recompute: a shorter flat run is not worth undoing */
#define TRIAL_SHARE 0.03   /* of all time may go on trials */
#define TRIAL_ODDS 2.5     /* of the best price: dearer strategies get no trial */

/* The last few times for a unit of work, newest first. */
typedef struct Pace
{
	float ms[3];
	int count;
} Pace;

/* Running means over the attempts of one strategy. */
typedef struct Record
{
	float ms; /* with what had to follow when it gave way */
	float work;
	float guess;
	int count;
} Record;

/* The history of batches of one size and one guess. */
typedef struct Situation
{
	Record flat;
	Record layered;
	float credit_ms; /* to be spent on trials */
	Strategy last_trial;
} Situation;

struct CostModel
{
	Record recompute;   /* its guess is the size of the graph */
	double dearest;     /* of recent recomputes, in milliseconds */
	double repair_pace; /* of the last flat run, for a unit of its guess */
	Pace wave_paces[STRATEGY_COUNT];
	Pace paces[STRATEGY_COUNT][WORK_CLASSES];
	Situation situations[CHANGE_CLASSES][WORK_CLASSES];
};

static inline double
lesser(double a, double b)
{
	return a < b ? a : b;
}

static inline double
greater(double a, double b)
{
	return a > b ? a : b;
}

static inline int
class_of(double size, int classes)
{
	int rank = (63 - __builtin_clzll((int64_t) lesser(size, 0x1p60) | 1)) / 2;

	return rank < classes ? rank : classes - 1;
}

/* Noise only ever adds time, so of two it is the lesser, and of three the middle one. */
static inline double
pace_usual(const Pace *pace)
{
	double low = lesser(pace->ms[0], pace->ms[1]);

	if (pace->count < 3)
		return pace->count < 2 ? pace->ms[0] : low;
	return greater(low, lesser(greater(pace->ms[0], pace->ms[1]), pace->ms[2]));
}

static inline void
pace_add(Pace *pace, double ms)
{
	*pace = (Pace){{greater(ms, 1e-12), pace->ms[0], pace->ms[1]}, pace->count + (pace->count < 3)};
}

static inline void
record_add(Record *record, double ms, double work, double guess)
{
	record->count += record->count < MEMORY_RUNS;

	float share = 1.0F / record->count;

	record->ms = (1 - share) * record->ms + share * (float) ms;
	record->work = (1 - share) * record->work + share * (float) work;
	record->guess = (1 - share) * record->guess + share * (float) guess;
}

static inline Record *
record_of(Situation *situation, Strategy strategy)
{
	return strategy == STRATEGY_FLAT ? &situation->flat : &situation->layered;
}

static inline double
graph_size(const Graph *graph)
{
	return (double) graph->edges + graph->vertices + COMPUTE_WORK;
}

CostModel *
cost_create(Memory *memory)
{
	return memory_zeroed(memory, sizeof(CostModel));
}

/* Returns the time, less what looks like noise. */
static inline double
learn_pace(CostModel *model, Strategy strategy, double ms, double work)
{
	Pace *pace = &model->paces[strategy][class_of(work, WORK_CLASSES)];

	pace_add(pace, ms / work);
	if (work >= WAVE_WORK)
		pace_add(&model->wave_paces[strategy], ms / work);
	return lesser(ms, OUTLIER * work * pace_usual(pace));
}

static void
learn_recompute(View *view, double ms, uint64_t activations, bool trial)
{
	CostModel *model = view->cost;
	Record *record = &model->recompute;
	double size = graph_size(view->graph);
	double work = (double) activations + size / SIZE_PER_WORK;

	/* What a graph of quite another size took says little. */
	if (size > 4 * record->guess || size < record->guess / 4)
	{
		*record = (Record){0};
		memset(model->paces[STRATEGY_RECOMPUTE], 0, sizeof *model->paces);
		model->dearest = 0;
	}
	ms = learn_pace(model, STRATEGY_RECOMPUTE, greater(ms, 1e-6), work);

	/* A first time is a cold one, and a trial doubts the times before it, but not their work. */
	if (record->count == 1 || (trial && record->count > 1))
	{
		record->count = 1;
		model->dearest = record->ms = lesser(record->ms, record->work * ms / work);
	}
	record_add(record, ms, work, size);
	model->dearest = greater(ms, model->dearest * DEAREST_DECAY);
}

void
cost_learn_first(View *view, double ms, uint64_t activations)
{
	learn_recompute(view, ms, activations, false);
}

/* The time of one activation in a long run. A single timing is believed only so far. */
static inline double
wave_pace(const CostModel *model, Strategy strategy)
{
	const Pace *own = &model->wave_paces[strategy];

	if (own->count > 1)
		return pace_usual(own);

	double pace = model->recompute.ms / model->recompute.work;

	return own->count > 0 ? lesser(pace_usual(own), 4 * pace) : pace;
}

/* The situation's own record, or else that of one beside it; NULL if there is none. */
static inline const Record *
nearest_record(CostModel *model, Situation *situation, Strategy strategy)
{
	static const int steps[][2] = {{0, -1}, {0, 1}, {-1, 0}, {1, 0}, {-1, -1}, {1, 1}};

	if (record_of(situation, strategy)->count > 0)
		return record_of(situation, strategy);

	ptrdiff_t index = ((char *) situation - (char *) model->situations) / sizeof(Situation);

	for (size_t i = 0; i < sizeof steps / sizeof *steps; i++)
	{
		size_t row = index / WORK_CLASSES + steps[i][0];
		size_t column = index % WORK_CLASSES + steps[i][1];

		if (row < CHANGE_CLASSES && column < WORK_CLASSES &&
			record_of(&model->situations[row][column], strategy)->count > 0)
			return record_of(&model->situations[row][column], strategy);
	}
	return NULL;
}

/* Guesses are rough and large waves overlap, so a price follows the root of the guess. */
static inline double
record_price(const Record *record, double guess)
{
	return record->ms * sqrt(guess / record->guess);
}

static inline double
guess_work(View *view, Strategy strategy, double changes)
{
	if (view->algorithm->estimate == NULL)
		return RUN_WORK + changes * WORK_PER_CHANGE;

	double estimate = view->algorithm->estimate(view, strategy);

	return estimate == INFINITY ? INFINITY
								: RUN_WORK + changes + lesser(greater(estimate, 0), 0x1p60);
}

static inline bool
rewrites_graph(const Graph *graph)
{
	uint64_t changes = graph->batch.inserted.count + graph->batch.deleted.count;

	return changes > SMALL_CHANGES && changes * 4 >= graph->edges * 3;
}

static inline void
price_flat(View *view, Decision *decision, double changes)
{
	CostModel *model = view->cost;
	double guess = guess_work(view, STRATEGY_FLAT, changes);
	double recompute = decision->prices[STRATEGY_RECOMPUTE];
	double *price = &decision->prices[STRATEGY_FLAT];

	decision->guesses[STRATEGY_FLAT] = guess;
	decision->situation =
		&model->situations[class_of(changes, CHANGE_CLASSES)][class_of(guess, WORK_CLASSES)];

	const Record *record = nearest_record(model, decision->situation, STRATEGY_FLAT);

	if (guess == INFINITY)
		*price = INFINITY;
	else if (decision->situation->flat.count == 0 && rewrites_graph(view->graph))
		*price = 2 * (recompute + RESTART_MS);
	else if (record != NULL)
		*price = record_price(record, guess);
	else
	{
		double pace = model->repair_pace > 0 ? model->repair_pace : wave_pace(model, STRATEGY_FLAT);

		/* The unknown is priced to be tried once; its budget limits the harm. */
		*price = lesser(guess * pace, UNKNOWN_SHARE * recompute);
	}
}

static void
price_layered(View *view, Decision *decision, double changes)
{
	double guess = guess_work(view, STRATEGY_LAYERED, changes);
	double flat_guess = decision->guesses[STRATEGY_FLAT];
	double flat = decision->prices[STRATEGY_FLAT];
	double recompute = decision->prices[STRATEGY_RECOMPUTE];
	const Record *record = nearest_record(view->cost, decision->situation, STRATEGY_LAYERED);
	double *price = &decision->prices[STRATEGY_LAYERED];

	if (guess == INFINITY)
		return;
	decision->guesses[STRATEGY_LAYERED] = guess;
	if (record != NULL)
	{
		*price = record_price(record, guess);
		if (flat < INFINITY && !rewrites_graph(view->graph) &&
			nearest_record(view->cost, decision->situation, STRATEGY_FLAT) == NULL)
			decision->prices[STRATEGY_FLAT] =
				lesser(flat, UNTRIED_SHARE * *price * flat_guess / guess);
	}
	else if (flat_guess == INFINITY)
		*price = guess * wave_pace(view->cost, STRATEGY_LAYERED);
	else if (rewrites_graph(view->graph))
		*price = flat;
	else
	{
		/* Against a cheap flat run a try may lose many times over, so it takes a good guess. */
		double share = flat < WAVE_SHARE * recompute ? 1 / UNTRIED_SHARE : UNTRIED_SHARE;

		*price = share * lesser(flat, UNKNOWN_SHARE * recompute) * guess / flat_guess;
	}
}

/* What starting over costs the user, in time and in trouble. */
static inline double
restart_price(const View *view, const Decision *decision)
{
	double price = decision->prices[STRATEGY_RECOMPUTE] + RESTART_MS;

	if (view->algorithm->keeps_placement)
		price += PLACEMENT_MS + MOVED_ROW_MS * (double) view->output.summary.rows;
	return price;
}

static inline uint64_t
budget_for(const CostModel *model, Strategy strategy, double ms, double least)
{
	return (int64_t) lesser(greater(ms / wave_pace(model, strategy), least), 0x1p62);
}

/* A repair gives way at the price of what would follow, unless it was expected to come close. */
static inline Attempt
attempt_repair(const View *view, const Decision *decision, Strategy strategy, double fallback)
{
	double price = decision->prices[strategy];
	double ms = price < fallback ? greater(fallback, 2 * price) : fallback;

	return (Attempt){strategy, budget_for(view->cost, strategy, ms, WAVE_WORK), false};
}

/* The activations that history expects of a strategy. Unlike its time, they are free of noise. */
static double
usual_work(CostModel *model, const Decision *decision, Strategy strategy)
{
	const Record *record = strategy == STRATEGY_RECOMPUTE
							   ? &model->recompute
							   : nearest_record(model, decision->situation, strategy);

	return record != NULL ? record->work : decision->guesses[strategy];
}

/* Another strategy that might win if its history is out of date or was timed badly, or `best`. */
static Strategy
pick_trial(View *view, Decision *decision, const double *stakes, Strategy best)
{
	Situation *situation = decision->situation;
	double pace = stakes[best] / usual_work(view->cost, decision, best);

	for (int i = 0; i < STRATEGY_RECOMPUTE; i++)
	{
		Strategy other = (situation->last_trial + i) % STRATEGY_RECOMPUTE + 1;
		double hope = lesser(stakes[other], pace * usual_work(view->cost, decision, other));

		if (other == best || stakes[other] == INFINITY || hope > TRIAL_ODDS * stakes[best] ||
			(other == STRATEGY_RECOMPUTE && view->algorithm->keeps_placement))
			continue;
		decision->trial = situation->last_trial = other;
		return other;
	}
	situation->credit_ms = 0;
	return best;
}

/* The runs that a repair's price rests on. Those of another situation count as one. */
static int
runs_known(CostModel *model, Situation *situation, Strategy strategy)
{
	int own = record_of(situation, strategy)->count;

	return own > 0 ? own : nearest_record(model, situation, strategy) != NULL;
}

/* First runs are cold ones, so a price that rests on few gets the benefit of the doubt. */
static double
doubt(int runs)
{
	return DOUBT / (runs > 0 ? runs : 1);
}

/* A repair that beat a recompute in its only run, but lost to the other, is due a warm run. */
static bool
due_second_run(Situation *situation, const double *prices, Strategy other, Strategy best)
{
	return record_of(situation, other)->count == 1 && record_of(situation, best)->count > 1 &&
		   prices[other] < lesser(TRIAL_ODDS * prices[best], prices[STRATEGY_RECOMPUTE]);
}

static Strategy
choose(View *view, Decision *decision, double restart)
{
	const double *prices = decision->prices;
	int flat = runs_known(view->cost, decision->situation, STRATEGY_FLAT);
	int layered = runs_known(view->cost, decision->situation, STRATEGY_LAYERED);
	double stakes[STRATEGY_COUNT] = {
		INFINITY,
		prices[STRATEGY_FLAT] * (1 - doubt(flat > 0 ? flat : layered)),
		prices[STRATEGY_LAYERED] * (1 - doubt(layered > 0 ? layered : flat)),
		restart - prices[STRATEGY_RECOMPUTE] * doubt(view->cost->recompute.count),
	};
	Strategy best = STRATEGY_FLAT;

	for (Strategy strategy = STRATEGY_FLAT; strategy <= STRATEGY_RECOMPUTE; strategy++)
	{
		if (stakes[strategy] < INFINITY)
			stakes[strategy] = lesser(stakes[strategy], 2 * restart);
		if (stakes[strategy] < stakes[best])
			best = strategy;
	}

	Strategy other = best == STRATEGY_FLAT ? STRATEGY_LAYERED : STRATEGY_FLAT;

	if (best != STRATEGY_RECOMPUTE && due_second_run(decision->situation, prices, other, best))
		return other;
	if (decision->situation->credit_ms >= prices[best] &&
		(best == STRATEGY_RECOMPUTE || record_of(decision->situation, best)->count > 0))
		best = pick_trial(view, decision, stakes, best);
	return best;
}

static void
plan_auto(View *view, Decision *decision, double changes)
{
	const Algorithm *algorithm = view->algorithm;
	const double *prices = decision->prices;
	double restart = restart_price(view, decision);
	bool small =
		prices[STRATEGY_FLAT] < greater(PROBE_SHARE * prices[STRATEGY_RECOMPUTE], RESTART_MS) ||
		(changes <= SMALL_CHANGES && decision->guesses[STRATEGY_FLAT] < WAVE_WORK &&
		 prices[STRATEGY_RECOMPUTE] < 10 * RESTART_MS);
	Attempt *next = decision->attempts;

	/* Recomputes may differ widely, and a batch with a long repair tends to have a long one. */
	double limit = restart + greater(view->cost->dearest - view->cost->recompute.ms, 0);

	if (algorithm->repair_layered != NULL && view->graph->layers != NULL &&
		(!small || algorithm->moves_up))
		price_layered(view, decision, changes);

	Strategy first = small ? STRATEGY_FLAT : choose(view, decision, restart);
	bool moves_up = algorithm->moves_up && prices[STRATEGY_LAYERED] < limit &&
					decision->guesses[STRATEGY_LAYERED] <= decision->guesses[STRATEGY_FLAT];

	decision->predicted_ms = prices[first];
	if (first == STRATEGY_FLAT)
		*next++ = attempt_repair(
			view, decision, STRATEGY_FLAT,
			moves_up ? greater(prices[STRATEGY_LAYERED], MOVE_UP_SHARE * restart) : limit);
	else if (first == STRATEGY_RECOMPUTE || algorithm->moves_up)
	{
		/* Costs are heavy-tailed: among batches that look alike, most may be over at once. */
		uint64_t budget = budget_for(view->cost, STRATEGY_FLAT, PROBE_SHARE * prices[first], 0);

		if (decision->guesses[STRATEGY_FLAT] < (double) budget && !rewrites_graph(view->graph))
			*next++ = (Attempt){STRATEGY_FLAT, budget, true};
	}
	if (first == STRATEGY_LAYERED || (first == STRATEGY_FLAT && moves_up))
		*next++ = attempt_repair(view, decision, STRATEGY_LAYERED, limit);
	*next = (Attempt){STRATEGY_RECOMPUTE, UINT64_MAX, false};
}

void
cost_decide(View *view, Decision *decision)
{
	Strategy forced = view->options.strategy;
	double changes = (double) batch_size(&view->graph->batch);
	double size = graph_size(view->graph);
	const Record *recompute = &view->cost->recompute;
	double *prices = decision->prices;

	*decision = (Decision){
		.guesses = {INFINITY, INFINITY, INFINITY, size},
		.prices = {INFINITY, INFINITY, INFINITY, recompute->ms * size / recompute->guess},
	};
	if (forced != STRATEGY_RECOMPUTE)
		price_flat(view, decision, changes);
	if (forced == STRATEGY_AUTO)
	{
		plan_auto(view, decision, changes);
		return;
	}

	if (forced == STRATEGY_LAYERED && view->algorithm->repair_layered == NULL)
		forced = STRATEGY_FLAT;
	if (forced == STRATEGY_LAYERED && view->graph->layers != NULL)
		price_layered(view, decision, changes);
	decision->predicted_ms = prices[prices[forced] < INFINITY ? forced : STRATEGY_RECOMPUTE];
	decision->attempts[0] = (Attempt){forced, UINT64_MAX, false};
	decision->attempts[1] = (Attempt){STRATEGY_RECOMPUTE, UINT64_MAX, false};
}

static inline void
learn_repair(View *view, const Decision *decision, const Attempt *attempt, bool finished, double ms,
			 uint64_t activations)
{
	Strategy strategy = attempt->strategy;
	Record *record = record_of(decision->situation, strategy);
	double guess = decision->guesses[strategy];
	double work = RUN_WORK + (double) batch_size(&view->graph->batch) + (double) activations;

	if (guess == INFINITY || (attempt->probe && !finished))
		return;
	ms = learn_pace(view->cost, strategy, ms, work);
	if (!finished)
	{
		ms += decision->prices[attempt[1].strategy];
		work *= 2;
	}
	else if (strategy == STRATEGY_FLAT)
		view->cost->repair_pace = ms / guess;

	/* A trial is there because the history is in doubt, and so is a first run that was slower. */
	if (decision->trial == strategy)
		record->count = 0;
	else if (record->count == 1 && !attempt->probe)
		record->ms = lesser(record->ms, ms);
	record_add(record, ms, work, guess);
}

void
cost_learn(View *view, Decision *decision, const Attempt *attempt, bool finished, double ms,
		   uint64_t activations)
{
	if (attempt->strategy != STRATEGY_RECOMPUTE)
		learn_repair(view, decision, attempt, finished, ms, activations);
	else
		learn_recompute(view, ms, activations, decision->trial == STRATEGY_RECOMPUTE);
	decision->spent_ms += ms;
	if (!finished || view->options.strategy != STRATEGY_AUTO)
		return;

	Situation *situation = decision->situation;
	const double *prices = decision->prices;
	double best =
		lesser(lesser(prices[STRATEGY_FLAT], prices[STRATEGY_LAYERED]), prices[STRATEGY_RECOMPUTE]);

	if (decision->trial != STRATEGY_AUTO)
		situation->credit_ms -= greater(decision->spent_ms - best, best);
	else
		situation->credit_ms += TRIAL_SHARE * lesser(decision->spent_ms, best);
	if (view->algorithm->repair_layered != NULL)
		evidence_weigh(view, decision, attempt, ms);
}
