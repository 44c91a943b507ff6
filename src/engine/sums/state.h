/*
 * The state of the sums solver, and the small operations on it. Private to this folder; solver.c
 * has the overview.
 *
 * A value flows along an arc from its sender to its receiver. An edge's value may depend on the
 * total weight of the edges that leave its tail. The tail is the sender, or the receiver if the
 * program is backward, as php is.
 *
 * A step moves some of a vertex's residual into its value. Sending the step adds it, times each
 * edge's value, to the receivers' residuals. A vertex is active while its residual is over the
 * threshold, and a wave is all the steps that a change sets off.
 *
 * Invariants, unless `residuals_void` is set:
 *   - residuals[v] is b(v) + (Ax)(v) - x(v), up to the error that `rounding` bounds;
 *   - every active vertex is in `queue` or in `hubs`;
 *   - a run counts at least one unit of work for each vertex whose residual it leaves larger,
 *     which hubs.c relies on.
 */
#ifndef INCGRAPH_SUMS_STATE_H
#define INCGRAPH_SUMS_STATE_H

#include <float.h>
#include <math.h>
#include <stdatomic.h>

#include "engine/sums/solver.h"

/* How the allowance is shared out. The remainder covers the rounding of totals and of values. */
#define THRESHOLD_SHARE 0.75 /* residuals that are too small to push */
#define HUB_SHARE 0.15       /* what hubs have not sent */
#define ROUNDING_SHARE 0.04  /* rounding errors in the residuals */
#define OVERLAY_SHARE 0.05   /* left to readers, who repair the published values in overlay.c */

/* A residual this small, relative to its vertex's value, cannot be told from rounding. */
#define ROUNDING_FLOOR (2 * DBL_EPSILON)

/* A vertex with so many receivers is a hub: see hubs.c. */
#define SUM_HUB_DEGREE 1024
#define MOST_WAITING_HUBS 64
#define HEAVIEST_SLOTS (2 * MOST_WAITING_HUBS)

/* Bits of Sum.flags. */
#define FLAG_QUEUED 1 /* the kernels count on this being the lowest bit */
#define FLAG_SOURCE 2
#define FLAG_NEW_TOTAL 4  /* it is in Sum.changed_totals */
#define FLAG_STALE 8      /* it is in Sum.stale */
#define FLAG_SHRUNK 16    /* its weights are scaled down, as their total might overflow */
#define FLAG_GROWN 32     /* or scaled up, as the total's reciprocal might */
#define FLAG_MUTUAL 64    /* its senders seem to be its receivers, so its steps may overshoot */
#define FLAG_HEAVIEST 128 /* it may have a slot in Sum.heaviest */
#define FLAG_SCALED (FLAG_SHRUNK | FLAG_GROWN)

/* A compensated sum: `carry` keeps what rounding drops from `sum`. */
typedef struct Compensated
{
	double sum;
	double carry;
} Compensated;

/* A vertex whose total the batch changes, with its flags and total from before the batch. */
typedef struct ChangedTotal
{
	Vertex vertex;
	uint8_t flags;
	double total;
} ChangedTotal;

/* A hub whose published value includes its residual, which it has not sent on. */
typedef struct Withheld
{
	Vertex vertex;
	double value; /* without the residual */
	double shown; /* with it */
} Withheld;

/* An upper bound on the weight from a hub to any one neighbor, parallel edges added up. */
typedef struct HeaviestEdge
{
	Vertex vertex;
	double weight; /* 0 in an empty slot */
	bool grown;    /* inserts have loosened the bound since it was measured */
} HeaviestEdge;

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
	 * Nothing is known about a user's edge values, so under BOUND_ERROR a second system, the gauge
	 * z = 1 + |A|z, is solved roughly. That it has a solution proves that the sum converges, and
	 * its greatest value bounds how much larger an error can be than the residuals.
	 */
	struct Sum *gauge;
	bool is_gauge;

	/* By vertex. */
	uint32_t capacity;
	double *values; /* NAN where there is no row */
	double *residuals;
	double *totals;  /* of the weights of the edges whose tail it is */
	double *factors; /* the value of such an edge if its weight is 1 */
	float *turnover; /* the share of the total that has changed since it was last added up */
	float *gains;    /* step / residual: 1 / (1 - its self-loops' value); 0 if its value is fixed */
	uint8_t *flags;
	_Atomic double *scratch;

	uint32_t scaled;       /* vertices with FLAG_SCALED */
	uint32_t live_sources; /* sources that are vertices */
	Compensated mass;      /* the sum of the values */
	double peak;           /* no value is greater; only the gauge keeps this true, and reads it */

	double overshoot; /* the share by which an over-relaxed step may exceed the residual */
	double threshold;
	double rounding; /* the residuals' rounding errors add up to at most this times DBL_EPSILON */
	bool residuals_void; /* so is the queue, and the values are only a starting point */
	bool tightened;      /* this run visits every vertex anyway, and works to a lower threshold */

	VertexVector queue;
	VertexVector round; /* the former queue, while it is being pushed */

	/* Only while a batch is applied. */
	VECTOR(ChangedTotal) changed_totals;
	VertexVector stale; /* their residuals are to be computed again from their edges */

	/* For hubs.c. */
	VertexVector hubs; /* active hubs wait here, with FLAG_QUEUED, until the queue is empty */
	Withheld withheld[MOST_WAITING_HUBS];
	uint32_t withheld_count;
	HeaviestEdge heaviest[HEAVIEST_SLOTS];
	uint32_t next_heaviest;   /* the slots are reused in turn */
	double others_total;      /* under BOUND_TOTAL: the sum of |r| over all but the waiting hubs */
	uint64_t others_added_at; /* the work done, in all runs, when that was last added up */
	uint64_t past_work;       /* of all finished runs */

	uint64_t restart_work; /* of the last start from scratch */

	struct SumShortcuts *shortcuts; /* NULL until layers are used */
	double upkeep_ms;               /* idle time spent on building their tables */

	bool dormant;    /* no source is a vertex: there are no rows, and nothing is kept up */
	bool unfinished; /* a repair ran out of budget after it had applied the batch */
} Sum;

static inline void
compensated_add(Compensated *total, double term)
{
	double sum = total->sum + term;
	double taken = sum - total->sum;

	total->carry += (total->sum - (sum - taken)) + (term - taken);
	total->sum = sum;
}

static inline double
compensated_value(Compensated total)
{
	return isfinite(total.sum) ? total.sum + total.carry : total.sum;
}

/* Unlike fmax(), it is one instruction. */
static inline double
sum_max(double a, double b)
{
	return a > b ? a : b;
}

/* See SumRule.contraction. */
static inline bool
sum_is_proportional(const Sum *sum)
{
	return sum->rule.bound != BOUND_ERROR;
}

/* Whether a vertex waits for the rest of a wave before it sends. */
static inline bool
sum_is_hub(const Sum *sum, Vertex vertex)
{
	return sum->downstream->spans[vertex].degree >= SUM_HUB_DEGREE && sum->gains[vertex] != 0 &&
		   !sum->tightened;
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

/* An edge's value, at a tail with this total and these flags. */
static inline double
sum_edge_value(const Sum *sum, double weight, double total, uint8_t flags)
{
	const IncgraphProgram *program = sum->program;
	double value =
		program->edge_value(sum_weight(sum, weight, flags), total, sum->view->options.values);

	/* A tail whose weights are all 0 is a sink, though the program may divide by its total. */
	if (total == 0 && program->uses_out_total && !isfinite(value))
		return 0;
	return sum->is_gauge ? fabs(value) : value;
}

static inline double
sum_arc_value(const Sum *sum, Vertex sender, Vertex receiver, double weight)
{
	Vertex tail = sum->program->backward ? receiver : sender;

	return sum_edge_value(sum, weight, sum->totals[tail], sum->flags[tail]);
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

	sum->rounding += fabs(residual) + 4 * fabs(amount);
	if (fabs(residual) > sum->threshold)
		sum_enqueue(sum, vertex);
}

/* For adding to many residuals in a row: copies of a Sum's fields, which can stay in registers. */
typedef struct Arrivals
{
	double *residuals;
	uint8_t *flags;
	Vertex *queue;
	size_t queued;
	double threshold;
	double rounding;
} Arrivals;

/* The queue must have room for every arrival. */
static inline Arrivals
sum_begin_arrivals(const Sum *sum)
{
	return (Arrivals){sum->residuals,   sum->flags,     sum->queue.items,
					  sum->queue.count, sum->threshold, 0};
}

/* Without `count_share`, the share's own rounding error was counted once, with the step. */
static inline void
sum_arrive(Arrivals *arrivals, Vertex receiver, double share, bool count_share)
{
	double residual = arrivals->residuals[receiver] += share;

	/* Whether a receiver joins the queue is too hard to predict for a branch. */
	unsigned joins = (fabs(residual) > arrivals->threshold) & ~arrivals->flags[receiver];

	arrivals->flags[receiver] |= joins;
	arrivals->queue[arrivals->queued] = receiver;
	arrivals->queued += joins;
	arrivals->rounding += count_share ? fabs(residual) + 4 * fabs(share) : fabs(residual);
}

static inline void
sum_end_arrivals(Sum *sum, const Arrivals *arrivals)
{
	sum->queue.count = arrivals->queued;
	sum->rounding += arrivals->rounding;
}

/* A residual below `floor` times the vertex's value is too small to be added to it. */
static inline bool
sum_is_active(const Sum *sum, Vertex vertex, double floor)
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
	sum->rounding += 6 * fabs(step);
	sum->peak = sum_max(sum->peak, after);
	compensated_add(&sum->mass, step);
	sum_mark(sum, vertex);
	if (fabs(sum->residuals[vertex]) > sum->threshold)
		sum_enqueue(sum, vertex);
	return step;
}

/*
 * Over-relaxation for one series of pushes. It halves the work where edges run both ways, but it
 * can diverge, so it is called off if the wave grows or lasts. The size of a round is read from
 * what it adds to Sum.rounding, which is proportional to the steps and residuals that it handles.
 */
typedef struct Overrelaxation
{
	double overshoot; /* 0 once it is called off */
	double rounding;  /* after the last round */
	double lowest;    /* the size of the smallest round so far */
	double rounds_left;
} Overrelaxation;

static inline Overrelaxation
sum_overrelaxation(const Sum *sum, double rounding)
{
	return (Overrelaxation){sum->overshoot, rounding, INFINITY, 48 / (1 - sum->overshoot)};
}

static inline void
sum_review_overrelaxation(Overrelaxation *relaxation, double rounding)
{
	double wave = rounding - relaxation->rounding;

	if (wave > 8 * relaxation->lowest || --relaxation->rounds_left < 0)
		relaxation->overshoot = 0;
	if (wave > 0 && wave < relaxation->lowest)
		relaxation->lowest = wave;
	relaxation->rounding = rounding;
}

static inline double
sum_gain(const Sum *sum, Vertex vertex, double overshoot)
{
	return sum->gains[vertex] * (1 + overshoot * ((sum->flags[vertex] & FLAG_MUTUAL) != 0));
}

/* The work of one pass over the graph: its arcs and its ids. */
static inline uint64_t
sum_sweep_cost(const Sum *sum)
{
	const Graph *graph = sum->graph;

	return graph->edges * (graph->directed ? 1 : 2) + graph->id_limit;
}

/*
 * Inner loops are written once, as inline functions of a constant `form`, and SUM_DISPATCH compiles
 * them for each form. Under FORM_GENERAL the program is asked for each arc's value. Otherwise that
 * is the factor of the arc's tail, times its weight under FORM_WEIGHTED.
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

/* The part of an arc's value that is the same for all arcs of a sender. */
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
		return sum_arc_value(sum, sender, receiver, *weight);
	return (form & FORM_WEIGHTED ? *weight : 1) *
		   (form & FORM_BACKWARD ? sum->factors[receiver] : 1);
}

/* totals.c */

/* Adds up a vertex's total from its edges, and derives its factor and gain. Any thread may call. */
extern void sum_compute_total(Sum *sum, Vertex vertex);
extern void sum_compute_totals(Sum *sum);

/* batch.c */

/* Forgets all values, and starts from the initial ones. */
extern void sum_restart(Sum *sum);
/* Corrects the residuals for graph->batch, or declares them void if the batch is large. */
extern void sum_apply_batch(Sum *sum);

/* push.c */

typedef enum PushOutcome
{
	PUSH_SETTLED,
	PUSH_OVER_BUDGET,
	PUSH_NEEDS_SWEEPS, /* the wave has grown large, or may be diverging */
} PushOutcome;

/* Empties the queue on one thread. If `to_the_end`, it never returns PUSH_NEEDS_SWEEPS. */
extern PushOutcome sum_push(Sum *sum, bool to_the_end);
/* Moves the queue to Sum.round. */
extern void sum_begin_round(Sum *sum);
/* Whether pushing the queue once would take longer than a sweep. */
extern bool sum_prefers_sweeps(const Sum *sum);
/* Sends what a vertex's value has gained to its receivers. */
extern void sum_send(Sum *sum, Vertex sender, double step);

/* hubs.c */

/* Whether a hub's residual is so small that it might never have to be sent. */
extern bool sum_hubs_may_withhold(const Sum *sum, Vertex hub);
/* Pushes the waiting hubs that cannot go on waiting; false if all can. */
extern bool sum_hubs_release(Sum *sum);
/* Ends a run: adds the waiting hubs' residuals to their values, and returns what it added. */
extern double sum_hubs_show(Sum *sum);
/* Begins a run: takes that back. */
extern void sum_hubs_hide(Sum *sum);
/* Keeps the tail's HeaviestEdge true, if it has one. */
extern void sum_hubs_note_insert(Sum *sum, Vertex tail, Vertex head, double weight);

/* sweep.c */

/* Sweeps in parallel until few vertices are active; false if it stopped making progress. */
extern bool sum_sweep(Sum *sum);
/* Solves from scratch, senders before receivers where it can; false if it does not converge. */
extern bool sum_sweep_in_order(Sum *sum);
/* Computes residuals, mass and peak from the values, which clears the accumulated rounding. */
extern void sum_compute_residuals(Sum *sum);

/* settle.c */

/* What the rule allows each vertex's residual to be, as things stand. */
extern double sum_allowance(const Sum *sum);
/* The threshold of a run that is `tightened`. */
extern double sum_tight_threshold(const Sum *sum);
/* Brings every residual within the allowance, or fails. False if it ran out of budget. */
extern bool sum_settle(Sum *sum);

#endif
