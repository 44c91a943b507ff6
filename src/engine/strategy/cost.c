/*
 * The cost model. After iGAS, it predicts a strategy's time, here called its price, from the times
 * of earlier runs, and the cheapest strategy runs. Since one change may cost anything from nothing
 * to the whole graph, it adds three things:
 *
 *   - History is kept apart by situation: the size of the batch, and the algorithm's guess.
 *   - A repair has a budget, and gives way to the next attempt when it has used that up.
 *   - A strategy that keeps losing is retried now and then, in case its price is out of date.
 */
#include "engine/strategy/cost.h"

#include <math.h>
#include <string.h>

#include "engine/strategy/evidence.h"

/* A class spans a factor of 4. These reach to 4 million changes, and to more work than any run. */
#define CHANGE_CLASSES 12
#define WORK_CLASSES 18

/*
 * Where nothing better is known, a change is taken to read the edges of a typical vertex or two,
 * and a run to have as much overhead.
 */
#define TYPICAL_WORK 16.0

/* From this much work on, about 0.2 ms, a run's time is in proportion to its work. */
#define LONG_RUN_WORK 16384.0

/* A batch of so few changes is never a reason to start over, however small the graph. */
#define SMALL_CHANGES 64

/*
 * Starting a partition over makes the user move data. It is charged as a second for the trouble,
 * and about the time of an UPDATE for each row.
 */
#define PLACEMENT_MS 1000.0
#define MOVED_ROW_MS 0.05

/* A mean follows about so many runs: enough to smooth them, and few enough to follow a change. */
#define MEAN_RUNS 6

/* A first run has cold caches, and up to this share of its time may be owed to them. */
#define COLD_SHARE 0.45

/* A repair without history is priced a little below its rival, so that it is tried once. */
#define UNTRIED_SHARE 0.8

/* The share of the time that may go on probes, and again on retries. It is below timing noise. */
#define EXPLORING_SHARE 0.03

/* The last three times for a unit of work, newest first. */
typedef struct Pace
{
	float ms[3];
	int count;
} Pace;

/* Running means over the attempts of one strategy. */
typedef struct CostRecord
{
	float ms; /* for an attempt that gave way, this includes the price of the next one */
	float work;
	float guess;
	int count;
} CostRecord;

/* The history of batches of one class of size and one class of guess. */
typedef struct Situation
{
	CostRecord flat;
	CostRecord layered;
	float credit_ms[STRATEGY_COUNT]; /* grows while a strategy is passed over; see choose() */
} Situation;

struct CostModel
{
	CostRecord recompute;            /* its guess is the size of the graph */
	Pace long_paces[STRATEGY_COUNT]; /* of runs of at least LONG_RUN_WORK */
	Pace paces[STRATEGY_COUNT][WORK_CLASSES];
	Situation situations[CHANGE_CLASSES][WORK_CLASSES];
};

/* fmin() and fmax() are calls into libm, which a batch of one microsecond would notice. */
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

/* Noise only adds time, so this takes the lesser of two timings, and the median of three. */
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

/* A retry means that the history is suspect, and so is a first run, which had cold caches. */
static inline void
record_add(CostRecord *record, double ms, double work, double guess, bool retried)
{
	if (retried)
		record->count = 0;
	else if (record->count == 1)
		record->ms = lesser(record->ms, ms);
	record->count += record->count < MEAN_RUNS;

	float share = 1.0F / record->count;

	record->ms = (1 - share) * record->ms + share * (float) ms;
	record->work = (1 - share) * record->work + share * (float) work;
	record->guess = (1 - share) * record->guess + share * (float) guess;
}

/* What a recompute takes time in proportion to. The constant stands for its fixed cost. */
static inline double
graph_size(const Graph *graph)
{
	return (double) graph->edges + graph->vertices + LONG_RUN_WORK / 4;
}

CostModel *
cost_create(Memory *memory)
{
	return memory_zeroed(memory, sizeof(CostModel));
}

/*
 * Records the pace of a run. Returns its time, but at most twice what is usual for that much work:
 * more means that the process lost the processor, which says nothing about the strategy.
 */
static inline double
learn_pace(CostModel *model, Strategy strategy, double ms, double work)
{
	Pace *pace = &model->paces[strategy][class_of(work, WORK_CLASSES)];

	pace_add(pace, ms / work);
	if (work >= LONG_RUN_WORK)
		pace_add(&model->long_paces[strategy], ms / work);
	return lesser(ms, 2 * work * pace_usual(pace));
}

static void
learn_recompute(View *view, double ms, uint64_t counted_work, bool retried)
{
	CostModel *model = view->cost;
	CostRecord *record = &model->recompute;
	double size = graph_size(view->graph);

	/* A recompute also passes over arrays in order, which is fast and not counted as work. */
	double work = (double) counted_work + size / 16;

	/* Timings from a graph of a very different size are forgotten. */
	if (size > 4 * record->guess || size < record->guess / 4)
	{
		*record = (CostRecord){0};
		memset(model->paces[STRATEGY_RECOMPUTE], 0, sizeof *model->paces);
	}
	ms = learn_pace(model, STRATEGY_RECOMPUTE, greater(ms, 1e-6), work);
	record_add(record, ms, work, size, retried);
}

void
cost_learn_first(View *view, double ms, uint64_t work)
{
	learn_recompute(view, ms, work, false);
}

/*
 * The time of a unit of work in a long run, which turns a time into a budget. Until the strategy
 * has two such runs, the recompute's pace stands in for it or caps it.
 */
static inline double
long_run_pace(const CostModel *model, Strategy strategy)
{
	const Pace *own = &model->long_paces[strategy];

	if (own->count > 1)
		return pace_usual(own);

	double pace = model->recompute.ms / model->recompute.work;

	return own->count > 0 ? lesser(pace_usual(own), 4 * pace) : pace;
}

/*
 * Guesses are rough, and the regions that many changes affect overlap. So a price is scaled only by
 * the square root of the ratio between the guesses.
 */
static inline double
record_price(const CostRecord *record, double guess)
{
	return record->ms * sqrt(guess / record->guess);
}

static inline double
guess_work(View *view, Strategy strategy, double changes)
{
	if (view->algorithm->estimate == NULL)
		return TYPICAL_WORK + changes * TYPICAL_WORK;

	double estimate = view->algorithm->estimate(view, strategy);

	return estimate == INFINITY ? INFINITY
								: TYPICAL_WORK + changes + lesser(greater(estimate, 0), 0x1p60);
}

/* Whether the batch changes so much of the graph that no repair is likely to pay. */
static inline bool
rewrites_graph(const Graph *graph)
{
	uint64_t changes = graph->batch.inserted.count + graph->batch.deleted.count;

	return changes > SMALL_CHANGES && changes * 4 >= graph->edges * 3;
}

/*
 * The flat repairs of a situation, or else those of the next smaller one that has any. A repair
 * that has lost on smaller batches is thereby not tried again at each new size.
 */
static inline const CostRecord *
flat_history(const CostModel *model, int change_class, int guess_class)
{
	for (int changes = change_class; changes >= 0 && changes >= change_class - 1; changes--)
		for (int guess = guess_class; guess >= 0 && guess >= guess_class - 1; guess--)
			if (model->situations[changes][guess].flat.count > 0)
				return &model->situations[changes][guess].flat;
	return NULL;
}

static inline void
price_flat(View *view, Decision *decision, double changes)
{
	CostModel *model = view->cost;
	double guess = guess_work(view, STRATEGY_FLAT, changes);
	double recompute = decision->prices[STRATEGY_RECOMPUTE];
	double *price = &decision->prices[STRATEGY_FLAT];
	int change_class = class_of(changes, CHANGE_CLASSES);
	int guess_class = class_of(guess, WORK_CLASSES);
	const CostRecord *record = flat_history(model, change_class, guess_class);

	decision->guesses[STRATEGY_FLAT] = guess;
	decision->situation = &model->situations[change_class][guess_class];
	if (guess == INFINITY)
		*price = INFINITY;
	else if (decision->situation->flat.count == 0 && rewrites_graph(view->graph))
		*price = 2 * (recompute + RESTART_MS);
	else if (record != NULL)
	{
		*price = record_price(record, guess);
		decision->flat_runs = record->count;
	}
	else
	{
		/* Below even a discounted recompute, so that it is tried once, within a budget. */
		*price = lesser(guess * long_run_pace(model, STRATEGY_FLAT), COLD_SHARE * recompute);
	}
}

static void
price_layered(View *view, Decision *decision, double changes)
{
	double guess = guess_work(view, STRATEGY_LAYERED, changes);
	double flat_guess = decision->guesses[STRATEGY_FLAT];
	double flat = decision->prices[STRATEGY_FLAT];
	double recompute = decision->prices[STRATEGY_RECOMPUTE];
	const CostRecord *record = &decision->situation->layered;
	double *price = &decision->prices[STRATEGY_LAYERED];

	if (guess == INFINITY)
		return;
	decision->guesses[STRATEGY_LAYERED] = guess;
	if (record->count > 0)
	{
		*price = record_price(record, guess);

		/* Flat repair gets its first try too. */
		if (flat < INFINITY && !rewrites_graph(view->graph) && decision->flat_runs == 0)
			decision->prices[STRATEGY_FLAT] =
				lesser(flat, UNTRIED_SHARE * *price * flat_guess / guess);
	}
	else if (flat_guess == INFINITY)
		*price = guess * long_run_pace(view->cost, STRATEGY_LAYERED);
	else if (rewrites_graph(view->graph))
		*price = flat;
	else
	{
		/*
		 * Where flat repair is short, layers could lose many times over, so they need a clearly
		 * better guess to be tried, unless the try can give way to flat repair.
		 */
		bool risky = !view->algorithm->moves_down && flat < LONG_REPAIR_SHARE * recompute;
		double share = risky ? 1 / UNTRIED_SHARE : UNTRIED_SHARE;

		*price = share * lesser(flat, COLD_SHARE * recompute) * guess / flat_guess;
	}
}

/* The price of a recompute, with what it costs the user besides its own time. */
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
	return (int64_t) lesser(greater(ms / long_run_pace(model, strategy), least), 0x1p62);
}

/*
 * A repair gives way once it has taken as long as the next attempt would. One that is expected to
 * win gets twice its own price if that is more, so that it does not give way just short of its end.
 */
static inline Attempt
attempt_repair(const View *view, const Decision *decision, Strategy strategy, double fallback)
{
	double price = decision->prices[strategy];
	double ms = price < fallback ? greater(fallback, 2 * price) : fallback;

	return (Attempt){strategy, budget_for(view->cost, strategy, ms, LONG_RUN_WORK), false};
}

/* How much of a price may be owed to a cold first run, if it rests on so many runs. */
static double
cold_discount(double price, int runs)
{
	return price < INFINITY ? price * COLD_SHARE / (runs > 0 ? runs : 1) : 0;
}

/*
 * Picks the cheapest strategy. A price is only corrected when its strategy runs, so one that was
 * timed badly, or has since become faster, would lose forever. Each batch therefore gives the
 * losers a small share of its time as credit, and a loser is retried once its credit pays for a
 * run. One that loses by over four times is not, since a reader might have to wait for it.
 */
static Strategy
choose(View *view, Decision *decision, double restart)
{
	const double *prices = decision->prices;
	const float *credit = decision->situation->credit_ms;
	int flat = decision->flat_runs;
	int layered = decision->situation->layered.count;
	int runs[STRATEGY_COUNT] = {0, flat > 0 ? flat : layered, layered > 0 ? layered : flat,
								view->cost->recompute.count};
	double bids[STRATEGY_COUNT] = {INFINITY, prices[STRATEGY_FLAT], prices[STRATEGY_LAYERED],
								   restart};
	Strategy best = STRATEGY_FLAT;

	for (Strategy strategy = STRATEGY_FLAT; strategy <= STRATEGY_RECOMPUTE; strategy++)
	{
		bids[strategy] -= cold_discount(prices[strategy], runs[strategy]);

		/* With its budget and the recompute after it, a repair costs at most two restarts. */
		if (bids[strategy] < INFINITY)
			bids[strategy] = lesser(bids[strategy], 2 * restart);
		if (bids[strategy] < bids[best])
			best = strategy;
	}
	for (Strategy other = STRATEGY_FLAT; other <= STRATEGY_RECOMPUTE; other++)
		if (other != best && credit[other] > bids[other] && bids[other] < 4 * bids[best] &&
			!(other == STRATEGY_RECOMPUTE && view->algorithm->keeps_placement))
			return decision->retried = other;
	return best;
}

/* Whether a layered run is only a try, and flat repair is the better thing to give way to. */
static inline bool
layered_is_on_trial(const View *view, const Decision *decision, double restart)
{
	return view->algorithm->moves_down && decision->flat_runs > 0 &&
		   2 * decision->prices[STRATEGY_FLAT] < restart &&
		   (decision->situation->layered.count == 0 || decision->retried == STRATEGY_LAYERED);
}

static void
plan_auto(View *view, Decision *decision, double changes)
{
	const Algorithm *algorithm = view->algorithm;
	const double *prices = decision->prices;
	double restart = restart_price(view, decision);
	Attempt *next = decision->attempts;

	/* Flat repair runs uncontested if it is very cheap, or if both batch and graph are tiny. */
	bool small =
		prices[STRATEGY_FLAT] < greater(EXPLORING_SHARE * prices[STRATEGY_RECOMPUTE], RESTART_MS) ||
		(changes <= SMALL_CHANGES && decision->guesses[STRATEGY_FLAT] < LONG_RUN_WORK &&
		 prices[STRATEGY_RECOMPUTE] < 10 * RESTART_MS);

	if (algorithm->repair_layered != NULL && view->graph->layers != NULL &&
		(!small || algorithm->moves_up))
		price_layered(view, decision, changes);

	Strategy first = small ? STRATEGY_FLAT : choose(view, decision, restart);
	bool moves_up = algorithm->moves_up && prices[STRATEGY_LAYERED] < restart &&
					decision->guesses[STRATEGY_LAYERED] <= decision->guesses[STRATEGY_FLAT];

	decision->predicted_ms = prices[first];
	if (first == STRATEGY_LAYERED && layered_is_on_trial(view, decision, restart))
	{
		double ms = 2 * prices[STRATEGY_FLAT];

		*next++ = (Attempt){first, budget_for(view->cost, first, ms, LONG_RUN_WORK), false};
		first = STRATEGY_FLAT;
		moves_up = false;
	}
	if (first == STRATEGY_FLAT)
	{
		/* A flat repair shorter than a quarter of a recompute is not worth undoing for layers. */
		double fallback = moves_up ? greater(prices[STRATEGY_LAYERED], restart / 4) : restart;

		*next++ = attempt_repair(view, decision, STRATEGY_FLAT, fallback);
	}
	else if (first == STRATEGY_RECOMPUTE || algorithm->moves_up)
	{
		/*
		 * Costs are heavy-tailed: among batches that look alike, most may be over at once. So flat
		 * repair first gets a probe, a try with a small budget.
		 */
		uint64_t budget = budget_for(view->cost, STRATEGY_FLAT, EXPLORING_SHARE * prices[first], 0);

		if (decision->guesses[STRATEGY_FLAT] < (double) budget && !rewrites_graph(view->graph))
			*next++ = (Attempt){STRATEGY_FLAT, budget, true};
	}
	if (first == STRATEGY_LAYERED || (first == STRATEGY_FLAT && moves_up))
		*next++ = attempt_repair(view, decision, STRATEGY_LAYERED, restart);
	*next = (Attempt){STRATEGY_RECOMPUTE, UINT64_MAX, false};
}

void
cost_decide(View *view, Decision *decision)
{
	Strategy forced = view->options.strategy;
	double changes = (double) batch_size(&view->graph->batch);
	double size = graph_size(view->graph);
	const CostRecord *recompute = &view->cost->recompute;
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
			 uint64_t counted_work)
{
	Strategy strategy = attempt->strategy;
	CostRecord *record =
		strategy == STRATEGY_FLAT ? &decision->situation->flat : &decision->situation->layered;
	double guess = decision->guesses[strategy];
	double work = TYPICAL_WORK + (double) batch_size(&view->graph->batch) + (double) counted_work;

	if (guess == INFINITY || (attempt->probe && !finished))
		return;
	ms = learn_pace(view->cost, strategy, ms, work);
	if (!finished)
		ms += decision->prices[attempt[1].strategy];
	record_add(record, ms, work, guess, decision->retried == strategy);
}

/*
 * The first batch of a workload goes to flat repair, and may cost several times what the rest do.
 * An algorithm that tries layers freely would then stay with them, so its first retry is free too.
 */
static inline bool
flat_is_owed_retry(const View *view, const Decision *decision, double ms)
{
	return view->algorithm->moves_down && decision->retried != STRATEGY_FLAT &&
		   decision->situation->flat.count == 1 && ms < decision->prices[STRATEGY_RECOMPUTE];
}

void
cost_learn(View *view, Decision *decision, const Attempt *attempt, bool finished, double ms,
		   uint64_t work)
{
	if (attempt->strategy != STRATEGY_RECOMPUTE)
		learn_repair(view, decision, attempt, finished, ms, work);
	else
		learn_recompute(view, ms, work, decision->retried == STRATEGY_RECOMPUTE);
	decision->spent_ms += ms;
	if (!finished || view->options.strategy != STRATEGY_AUTO)
		return;

	float *credit = decision->situation->credit_ms;
	double earned = EXPLORING_SHARE * lesser(decision->spent_ms, decision->predicted_ms);

	for (Strategy strategy = STRATEGY_FLAT; strategy <= STRATEGY_RECOMPUTE; strategy++)
		credit[strategy] = strategy == attempt->strategy || strategy == decision->retried
							   ? 0
							   : credit[strategy] + (float) earned;
	if (attempt->strategy == STRATEGY_FLAT && flat_is_owed_retry(view, decision, ms))
		credit[STRATEGY_FLAT] = INFINITY;
	if (view->algorithm->repair_layered != NULL)
		evidence_weigh(view, decision, attempt, ms);
}
