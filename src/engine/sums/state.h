/*
 * The inside of the accumulative solver: one linear system over the graph, and the steps that keep
 * it solved. Only the files solve/sum_*.c and solve/accumulative*.c include this.
 *
 * A value flows along an arc from its sender to its receiver. The arc's tail, whose total the edge
 * value depends on, is the sender, or the receiver if the program is backward.
 *
 * Unless `unmeasured` is set, residuals[v] is b(v) + (Ax)(v) - x(v) up to `noise`, and every vertex
 * whose residual is over the threshold is in `queue` or among the waiting hubs. A run counts at
 * least one activation for each vertex whose residual it leaves larger, which sum_hubs.c relies on.
 */
#ifndef INCGRAPH_SUMS_STATE_H
#define INCGRAPH_SUMS_STATE_H

#include <float.h>
#include <math.h>
#include <stdatomic.h>

#include "engine/sums/solver.h"

/* How the allowance is shared out. What is left covers the rounding of totals and of values. */
#define THRESHOLD_SHARE 0.75
#define HUB_SHARE 0.15
#define NOISE_SHARE 0.04

/* A residual this small, relative to its vertex's value, cannot be told from rounding. */
#define ROUNDING_FLOOR (2 * DBL_EPSILON)

#define HUB_DEGREE 1024
#define MOST_WAITING_HUBS 64
#define HEAVIEST_SLOTS (2 * MOST_WAITING_HUBS)

/* Bits of Sum.flags. */
#define FLAG_QUEUED 1 /* the kernels count on this being the lowest bit */
#define FLAG_SOURCE 2
#define FLAG_TOUCHED 4    /* while seeding: the batch changes its total */
#define FLAG_STALE 8      /* while seeding: its residual is to be measured afresh */
#define FLAG_SHRUNK 16    /* its weights are scaled down, as their total might overflow */
#define FLAG_GROWN 32     /* or scaled up, as the total's reciprocal might */
#define FLAG_MUTUAL 64    /* it seems to send to just those that send to it */
#define FLAG_HEAVIEST 128 /* it may have a slot in Sum.heaviest */
#define FLAG_SCALED (FLAG_SHRUNK | FLAG_GROWN)

/* A sum that keeps what rounding drops. */
typedef struct Tally
{
	double sum;
	double carry;
} Tally;

/* A vertex whose total the batch changes, as it was before. */
typedef struct Touched
{
	Vertex vertex;
	uint8_t flags;
	double total;
} Touched;

/* A hub that shows its residual as part of its value, without having sent it on. */
typedef struct Withheld
{
	Vertex vertex;
	double value; /* without the residual */
	double shown;
} Withheld;

/* At least the weight of all edges from a hub to any one neighbour. */
typedef struct Heaviest
{
	Vertex vertex;
	double weight; /* 0 in an empty slot */
	bool grown;    /* inserts have been added to it since it was measured */
} Heaviest;

typedef struct Sum
{
	View *view;
	const Graph *graph;
	const IncgraphProgram *program;
	SumRule rule;
	const Adjacency *downstream; /* each vertex's arcs to its receivers */
	const Adjacency *upstream;
	double initial[2]; /* by whether the vertex is a source */

	/*
	 * Under BOUND_ERROR, a second system, z = 1 + |A|z, solved roughly. That it has a solution
	 * proves that the sum converges, and its greatest value is how far a residual can be magnified.
	 */
	struct Sum *gauge;
	bool is_gauge;

	/* By vertex. */
	uint32_t capacity;
	double *values; /* NAN where there is no row */
	double *residuals;
	double *totals;
	double *factors; /* what an edge of weight 1 is worth at this tail */
	float *wear;     /* how far the total has moved since it was summed afresh */
	float *gains;    /* a step is gain * residual, which absorbs self-loops; 0 if it cannot move */
	uint8_t *flags;
	_Atomic double *scratch;

	uint32_t scaled; /* vertices with FLAG_SCALED */
	uint32_t live_sources;
	Tally mass;  /* the sum of the values */
	double peak; /* no value is greater */

	double boost; /* over-relaxation: the share by which a step may overshoot */
	double threshold;
	double noise;    /* in all, rounding has moved the residuals by at most noise * DBL_EPSILON */
	bool unmeasured; /* the residuals and the queue are void, and the values only a guess */
	bool slack;      /* this run has visited every vertex, and settles further than it has to */

	VertexVector queue;
	VertexVector round; /* the part of the queue that is being pushed */
	VECTOR(Touched) touched;
	VertexVector stale;

	VertexVector hubs; /* they wait, with FLAG_QUEUED, until the queue is empty */
	Withheld withheld[MOST_WAITING_HUBS];
	uint32_t withheld_count;
	Heaviest heaviest[HEAVIEST_SLOTS];
	uint32_t next_heaviest; /* the slots are reused in turn */

	/* Under BOUND_TOTAL: the sum of |r| over all but the waiting hubs, when it was last added up.
	 */
	double spread;
	uint64_t spread_at;   /* `activations` then, with those of that run so far */
	uint64_t activations; /* of all finished runs */

	struct SumShortcuts *shortcuts; /* NULL until layers are used */
	double upkeep_ms;               /* of idle time, spent on them */

	bool dormant;    /* no source is a vertex: there are no rows, and nothing is kept up */
	bool unfinished; /* a repair gave way after taking in the batch */
} Sum;

static inline void
tally_add(Tally *tally, double term)
{
	double sum = tally->sum + term;
	double taken = sum - tally->sum;

	tally->carry += (tally->sum - (sum - taken)) + (term - taken);
	tally->sum = sum;
}

static inline double
tally_value(Tally tally)
{
	return isfinite(tally.sum) ? tally.sum + tally.carry : tally.sum;
}

/* Unlike fmax(), it is one instruction. */
static inline double
sum_max(double a, double b)
{
	return a > b ? a : b;
}

/* Whether the rule vouches for the form of the edge values, and so for convergence. */
static inline bool
sum_is_proportional(const Sum *sum)
{
	return sum->rule.bound != BOUND_ERROR;
}

/* Whether a vertex waits for the rest of a wave before it sends. */
static inline bool
sum_is_hub(const Sum *sum, Vertex vertex)
{
	return sum->downstream->spans[vertex].degree >= HUB_DEGREE && sum->gains[vertex] != 0 &&
		   !sum->slack;
}

static inline double
sum_initial(const Sum *sum, Vertex vertex)
{
	return sum->initial[(sum->flags[vertex] & FLAG_SOURCE) != 0];
}

/* The edges that make up a vertex's total. */
static inline Arcs
sum_own_arcs(const Sum *sum, Vertex tail)
{
	return adjacency_arcs(sum->program->backward ? sum->upstream : sum->downstream, tail);
}

/* A weight as the program sees it, at a tail with these flags. */
static inline double
sum_weight(const Sum *sum, double weight, uint8_t flags)
{
	if (!sum->rule.weighted)
		return 1;
	if (flags & FLAG_SCALED)
		return weight * (flags & FLAG_SHRUNK ? 0x1p-600 : 0x1p600);
	return weight;
}

/* What an edge is worth at a tail with this total and these flags. */
static inline double
sum_worth(const Sum *sum, double weight, double total, uint8_t flags)
{
	const IncgraphProgram *program = sum->program;
	double worth =
		program->edge_value(sum_weight(sum, weight, flags), total, sum->view->options.values);

	/* There is no such thing as a share of nothing. */
	if (total == 0 && program->uses_out_total && !isfinite(worth))
		return 0;
	return sum->is_gauge ? fabs(worth) : worth;
}

static inline double
sum_arc_worth(const Sum *sum, Vertex sender, Vertex receiver, double weight)
{
	Vertex tail = sum->program->backward ? receiver : sender;

	return sum_worth(sum, weight, sum->totals[tail], sum->flags[tail]);
}

static inline void
sum_enqueue(Sum *sum, Vertex vertex)
{
	if (sum->flags[vertex] & FLAG_QUEUED)
		return;
	VECTOR_PUSH(sum->view->memory, sum->queue, vertex);
	sum->flags[vertex] |= FLAG_QUEUED;
}

static inline void
sum_add_residual(Sum *sum, Vertex vertex, double amount)
{
	double residual = sum->residuals[vertex] += amount;

	sum->noise += fabs(residual) + 4 * fabs(amount);
	if (fabs(residual) > sum->threshold)
		sum_enqueue(sum, vertex);
}

/* For many additions in a row: copies of a Sum's fields, which can stay in registers. */
typedef struct Arrivals
{
	double *residuals;
	uint8_t *flags;
	Vertex *queue;
	size_t queued;
	double threshold;
	double noise;
} Arrivals;

/* The queue must have room for every arrival. */
static inline Arrivals
sum_begin_arrivals(const Sum *sum)
{
	return (Arrivals){sum->residuals,   sum->flags,     sum->queue.items,
					  sum->queue.count, sum->threshold, 0};
}

/* Unless `count_share`, the noise of computing the share has been counted with the step. */
static inline void
sum_arrive(Arrivals *arrivals, Vertex receiver, double share, bool count_share)
{
	double residual = arrivals->residuals[receiver] += share;

	/* Whether a receiver joins the queue is too hard to predict for a branch. */
	unsigned joins = (fabs(residual) > arrivals->threshold) & ~arrivals->flags[receiver];

	arrivals->flags[receiver] |= joins;
	arrivals->queue[arrivals->queued] = receiver;
	arrivals->queued += joins;
	arrivals->noise += count_share ? fabs(residual) + 4 * fabs(share) : fabs(residual);
}

static inline void
sum_end_arrivals(Sum *sum, const Arrivals *arrivals)
{
	sum->queue.count = arrivals->queued;
	sum->noise += arrivals->noise;
}

static inline bool
sum_is_restless(const Sum *sum, Vertex vertex, double floor)
{
	return fabs(sum->residuals[vertex]) >
		   sum_max(sum->threshold, floor * fabs(sum->values[vertex]));
}

static inline void
sum_mark(Sum *sum, Vertex vertex)
{
	if (!sum->is_gauge)
		marks_add(&sum->view->output.changed, vertex);
}

/*
 * Moves about `step` from a vertex's residual into its value. Returns what the value really gained,
 * which the caller owes to the vertex's receivers.
 */
static inline double
sum_move(Sum *sum, Vertex vertex, double step)
{
	double before = sum->values[vertex];
	double after = before + step;

	step = after - before;
	sum->values[vertex] = after;
	sum->residuals[vertex] -= step;
	sum->noise += 6 * fabs(step);
	sum->peak = sum_max(sum->peak, after);
	tally_add(&sum->mass, step);
	sum_mark(sum, vertex);
	if (fabs(sum->residuals[vertex]) > sum->threshold)
		sum_enqueue(sum, vertex);
	return step;
}

/*
 * Over-relaxation for one series of pushes. It halves the work where edges run both ways, but it
 * can diverge, so it is called off if the wave grows or lasts.
 */
typedef struct Boost
{
	double share;
	double noise;  /* after the last round; what a round adds to it measures the wave */
	double lowest; /* that a round has added */
	double rounds_left;
} Boost;

static inline Boost
sum_boost(const Sum *sum, double noise)
{
	return (Boost){sum->boost, noise, INFINITY, 48 / (1 - sum->boost)};
}

static inline void
sum_review_boost(Boost *boost, double noise)
{
	double wave = noise - boost->noise;

	if (wave > 8 * boost->lowest || --boost->rounds_left < 0)
		boost->share = 0;
	if (wave > 0 && wave < boost->lowest)
		boost->lowest = wave;
	boost->noise = noise;
}

static inline double
sum_gain(const Sum *sum, Vertex vertex, double boost)
{
	return sum->gains[vertex] * (1 + boost * ((sum->flags[vertex] & FLAG_MUTUAL) != 0));
}

/* Activations in one pass over the graph; a vertex takes about as long as a few edges. */
static inline uint64_t
sum_sweep_cost(const Sum *sum)
{
	const Graph *graph = sum->graph;

	return graph->edges * (graph->directed ? 1 : 2) + graph->id_limit;
}

/*
 * Kernels are written once, as inline functions of a constant form, and compiled for each. Without
 * FORM_GENERAL, an arc is worth its tail's factor, times its weight under FORM_WEIGHTED.
 */
#define FORM_WEIGHTED 1
#define FORM_BACKWARD 2
#define FORM_GENERAL 4

#define SUM_KERNEL static inline __attribute__((always_inline))

static inline int
sum_form(const Sum *sum)
{
	if (sum->rule.weighted && (!sum_is_proportional(sum) || sum->scaled > 0))
		return FORM_GENERAL;
	return (sum->rule.weighted ? FORM_WEIGHTED : 0) | (sum->program->backward ? FORM_BACKWARD : 0);
}

#define SUM_DISPATCH(form, kernel, ...)                                                            \
	((form) == 0               ? kernel(0, __VA_ARGS__)                                            \
	 : (form) == FORM_WEIGHTED ? kernel(FORM_WEIGHTED, __VA_ARGS__)                                \
	 : (form) == FORM_BACKWARD ? kernel(FORM_BACKWARD, __VA_ARGS__)                                \
	 : (form) == FORM_GENERAL  ? kernel(FORM_GENERAL, __VA_ARGS__)                                 \
							   : kernel(FORM_BACKWARD | FORM_WEIGHTED, __VA_ARGS__))

/* The part of an arc's worth that is the same for all arcs of a sender. */
SUM_KERNEL double
sum_sender_part(int form, const Sum *sum, Vertex sender)
{
	return form & (FORM_BACKWARD | FORM_GENERAL) ? 1 : sum->factors[sender];
}

/* The rest of it. */
SUM_KERNEL double
sum_arc_part(int form, const Sum *sum, Vertex sender, Vertex receiver, const double *weight)
{
	if (form & FORM_GENERAL)
		return sum_arc_worth(sum, sender, receiver, *weight);
	return (form & FORM_WEIGHTED ? *weight : 1) *
		   (form & FORM_BACKWARD ? sum->factors[receiver] : 1);
}

/* sum_totals.c */

/* Sums a vertex's total afresh and derives its factor and gain. Any thread may call. */
extern void sum_weigh(Sum *sum, Vertex vertex);
extern void sum_weigh_all(Sum *sum);

/* sum_seed.c */

/* Forgets all values, and starts from the initial ones. */
extern void sum_restart(Sum *sum);
/* Turns graph->batch into residuals, or leaves the sum unmeasured if it is large. */
extern void sum_seed(Sum *sum);

/* sum_push.c */

typedef enum PushOutcome
{
	PUSH_SETTLED,
	PUSH_OVER_BUDGET,
	PUSH_OUTGROWN, /* the wave is better served by sweeps */
} PushOutcome;

/* Empties the queue on one thread. If `to_the_end`, it never says PUSH_OUTGROWN. */
extern PushOutcome sum_push(Sum *sum, bool to_the_end);
/* Moves the queue to Sum.round. */
extern void sum_begin_round(Sum *sum);
/* Whether pushing the queue once would take longer than a sweep. */
extern bool sum_is_wide(const Sum *sum);
/* Sends what a vertex's value has gained to its receivers. */
extern void sum_send(Sum *sum, Vertex sender, double step);

/* sum_hubs.c */

/* Whether a hub's residual is so small that it might never have to be sent. */
extern bool sum_hubs_may_withhold(const Sum *sum, Vertex hub);
/* Pushes the waiting hubs that cannot go on waiting; false if all can. */
extern bool sum_hubs_release(Sum *sum);
/* Ends a run: adds the waiting hubs' residuals to their values, and returns the sum of them. */
extern double sum_hubs_show(Sum *sum);
/* Begins a run: takes that back. */
extern void sum_hubs_hide(Sum *sum);
extern void sum_hubs_note_insert(Sum *sum, Vertex tail, Vertex head, double weight);

/* sum_sweep.c */

/* Sweeps in parallel until few residuals are large; false if it stopped making progress. */
extern bool sum_sweep(Sum *sum);
/* Solves from scratch, senders before receivers where it can; false if it does not converge. */
extern bool sum_sweep_in_order(Sum *sum);
/* Derives residuals, mass and peak from the values, which clears the noise. */
extern void sum_measure(Sum *sum);

/* sum_settle.c */

/* What the rule allows each vertex's residual to be, as things stand. */
extern double sum_allowance(const Sum *sum);
/* The threshold for a run with `slack`. */
extern double sum_slack_threshold(const Sum *sum);
/* Brings every residual within the allowance, or fails. False if it ran out of budget. */
extern bool sum_settle(Sum *sum);

#endif
