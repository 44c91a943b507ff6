/*
 * Settles a wave that covers much of the graph. In a sweep each vertex, in id order, reads its
 * senders' latest values and writes only its own (Gauss-Seidel), so threads need no locks. Sweeps
 * do not keep the residuals true. sum_compute_residuals() derives them afterwards, so the error
 * bound does not depend on how the values were found.
 */
#include <string.h>

#include "engine/base/parallel.h"
#include "engine/sums/state.h"

/* Longer lists are summed in blocks of this many terms, so rounding does not grow with degree. */
#define TERMS_PER_BLOCK 64

/* A pass is cut into pieces for the threads to share, each short enough to poll between. */
#define GRAINS_PER_THREAD 16
#define GREATEST_GRAIN_COST 1000000

/* Sweeps end when only one in so many vertices is still active; the rest is pushed. */
#define ACTIVE_SHARE 40

/*
 * Sweeps can cycle forever at some multiple of the rounding error, so they ignore a residual below
 * this share of its vertex's value. Pushes, which add up steps, finish the job.
 */
#define SWEEP_FLOOR 1e-12

/*
 * Sweeps have stalled if in so many in a row no norm of the residuals has fallen to PROGRESS of its
 * best. The hasty limit is for fast sweeps; only the patient one declares that a sum diverges.
 */
#define HASTY_SWEEPS 24
#define PATIENT_SWEEPS 128
#define PROGRESS 0.95

/* They also give up if the greatest residual has grown by this factor. */
#define RUNAWAY 1e12

typedef enum Norm
{
	NORM_TOTAL,
	NORM_SQUARES,
	NORM_GREATEST,
	NORM_COUNT,
} Norm;

/* What one thread has seen in one pass. */
typedef struct SweepFindings
{
	_Alignas(64) double norms[NORM_COUNT];
	Compensated mass;
	double peak;
	uint32_t active;
} SweepFindings;

/*
 * During sweeps, Sum.scratch holds each value times its sum_sender_part(), called its share, and
 * Sum.residuals holds what each vertex's residual was before its latest step.
 */
typedef struct Sweep
{
	Sum *sum;
	int form;
	double threshold;
	double overshoot;    /* over-relaxation: the share by which a step overshoots */
	const Vertex *order; /* NULL for id order */
	SweepFindings found[MAX_THREADS];
} Sweep;

typedef struct SweepProgress
{
	double best[NORM_COUNT];
	uint32_t idle_sweeps;
} SweepProgress;

SUM_KERNEL double
term(int form, const Sum *sum, _Atomic double *shares, Vertex receiver, Arcs arcs, uint32_t i)
{
	Vertex sender = arcs.ends[i];

	/* A backward receiver's factor is applied once, to the whole. */
	return atomic_load_explicit(&shares[sender], memory_order_relaxed) *
		   sum_arc_part(form & ~FORM_BACKWARD, sum, sender, receiver, &arcs.weights[i]);
}

/*
 * For one to four arcs. On a road graph the end of so short a loop is mispredicted at most
 * vertices, so this always reads four terms, and multiplies the repeated ones by 0.
 */
SUM_KERNEL double
inflow_of_few(int form, const Sum *sum, _Atomic double *shares, Vertex vertex, Arcs arcs)
{
	static const double counted[4][3] = {{0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {1, 1, 1}};
	uint32_t last = arcs.degree - 1;

	return (term(form, sum, shares, vertex, arcs, 0) +
			counted[last][0] * term(form, sum, shares, vertex, arcs, last > 0)) +
		   (counted[last][1] * term(form, sum, shares, vertex, arcs, last & 2) +
			counted[last][2] * term(form, sum, shares, vertex, arcs, last));
}

SUM_KERNEL double
inflow_of_any(int form, const Sum *sum, _Atomic double *shares, Vertex vertex, Arcs arcs)
{
	double inflow = 0;
	uint32_t i = 0;

	if (arcs.degree >= TERMS_PER_BLOCK / 4)
	{
		Compensated blocks = {0};
		uint32_t whole = arcs.degree & ~3U;

		while (i < whole)
		{
			uint32_t end = whole - i < TERMS_PER_BLOCK ? whole : i + TERMS_PER_BLOCK;
			double lanes[4] = {0};

			for (; i < end; i += 4)
			{
				lanes[0] += term(form, sum, shares, vertex, arcs, i);
				lanes[1] += term(form, sum, shares, vertex, arcs, i + 1);
				lanes[2] += term(form, sum, shares, vertex, arcs, i + 2);
				lanes[3] += term(form, sum, shares, vertex, arcs, i + 3);
			}
			compensated_add(&blocks, (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]));
		}
		inflow = blocks.sum + blocks.carry;
	}
	for (; i < arcs.degree; i++)
		inflow += term(form, sum, shares, vertex, arcs, i);
	return inflow;
}

SUM_KERNEL double
residual_of(int form, const Sum *sum, _Atomic double *shares, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(sum->upstream, vertex);
	double inflow = arcs.degree - 1 < 4 && !(form & FORM_GENERAL)
						? inflow_of_few(form, sum, shares, vertex, arcs)
						: inflow_of_any(form, sum, shares, vertex, arcs);

	if (form & FORM_BACKWARD)
		inflow *= sum->factors[vertex];
	return inflow + (sum_initial(sum, vertex) - sum->values[vertex]);
}

SUM_KERNEL void
set_value(int form, const Sum *sum, Vertex vertex, double value)
{
	sum->values[vertex] = value;
	atomic_store_explicit(&sum->scratch[vertex], value * sum_sender_part(form, sum, vertex),
						  memory_order_relaxed);
}

/*
 * The part of a residual that a step may overshoot by. Plain over-relaxation diverges on directed
 * graphs, so this is 0 if the residual has changed sign since the last sweep, and otherwise the
 * smaller of the two.
 */
static inline double
steady_part(double residual, double previous)
{
	double high = (previous + fabs(previous)) / 2;
	double low = previous - high;
	double capped = residual < high ? residual : high;

	return sum_max(capped, low);
}

SUM_KERNEL void
relax(int form, Sweep *sweep, size_t first, size_t end, SweepFindings *findings)
{
	/* Copies, which the compiler can keep in registers across the atomic accesses. */
	const Sum *sum = sweep->sum;
	const Vertex *order = sweep->order;
	_Atomic double *shares = sum->scratch;
	double overshoot = sweep->overshoot;
	double threshold = sweep->threshold;
	SweepFindings found = *findings;

	for (size_t i = first; i < end; i++)
	{
		Vertex vertex = order != NULL ? order[i] : i;
		double gain = sum->gains[vertex];

		if (gain == 0)
			continue;

		double residual = residual_of(form, sum, shares, vertex);
		double value = (sum->values[vertex] + gain * residual) +
					   (gain * overshoot) * steady_part(residual, sum->residuals[vertex]);
		double size = fabs(residual);

		set_value(form, sum, vertex, value);
		sum->residuals[vertex] = residual;
		found.active += size > sum_max(threshold, SWEEP_FLOOR * fabs(value));
		found.mass.sum += value;
		found.norms[NORM_TOTAL] += size;
		found.norms[NORM_SQUARES] += size * size;
		found.norms[NORM_GREATEST] = sum_max(found.norms[NORM_GREATEST], size);
	}
	*findings = found;
}

static void
relax_range(void *context, size_t first, size_t end, int thread)
{
	Sweep *sweep = context;

	SUM_DISPATCH(sweep->form, relax, sweep, first, end, &sweep->found[thread]);
}

SUM_KERNEL void
compute_residuals(int form, const Sum *sum, size_t first, size_t end, SweepFindings *findings)
{
	SweepFindings found = *findings;

	for (size_t vertex = first; vertex < end; vertex++)
	{
		sum->residuals[vertex] =
			sum->gains[vertex] != 0 ? residual_of(form, sum, sum->scratch, vertex) : 0;
		found.norms[NORM_TOTAL] += fabs(sum->residuals[vertex]);
		if (graph_has_vertex(sum->graph, vertex))
		{
			compensated_add(&found.mass, sum->values[vertex]);
			found.peak = sum_max(found.peak, sum->values[vertex]);
		}
	}
	*findings = found;
}

static void
residuals_range(void *context, size_t first, size_t end, int thread)
{
	Sweep *sweep = context;

	SUM_DISPATCH(sweep->form, compute_residuals, sweep->sum, first, end, &sweep->found[thread]);
}

static void
share_range(void *context, size_t first, size_t end, int thread)
{
	Sweep *sweep = context;

	(void) thread;
	for (size_t vertex = first; vertex < end; vertex++)
	{
		set_value(sweep->form, sweep->sum, vertex, sweep->sum->values[vertex]);
		sweep->sum->residuals[vertex] = 0;
	}
}

/* Runs a task over all ids, and merges what the threads found. */
static SweepFindings
pass(Sweep *sweep, RangeTask task)
{
	Host *host = sweep->sum->view->host;
	size_t count = sweep->sum->graph->id_limit;
	uint64_t cost = sum_sweep_cost(sweep->sum);
	size_t grains = cost / (host->threads > 1 ? GREATEST_GRAIN_COST : POLL_INTERVAL) + 1;
	SweepFindings all = {0};

	memset(sweep->found, 0, host->threads * sizeof(SweepFindings));
	if (parallel_pays(host, cost))
		grains += (size_t) host->threads * GRAINS_PER_THREAD;

	/* A given order has to be kept, so it stays on one thread. */
	parallel_for_work(host, sweep->order != NULL ? 0 : cost, count, count / grains + 1, task,
					  sweep);
	for (int thread = 0; thread < host->threads; thread++)
	{
		const SweepFindings *found = &sweep->found[thread];

		all.norms[NORM_TOTAL] += found->norms[NORM_TOTAL];
		all.norms[NORM_SQUARES] += found->norms[NORM_SQUARES];
		all.norms[NORM_GREATEST] = sum_max(all.norms[NORM_GREATEST], found->norms[NORM_GREATEST]);
		compensated_add(&all.mass, found->mass.sum);
		compensated_add(&all.mass, found->mass.carry);
		all.peak = sum_max(all.peak, found->peak);
		all.active += found->active;
	}
	return all;
}

static void
begin_sweeps(Sweep *sweep, Sum *sum)
{
	sweep->sum = sum;
	sweep->form = sum_form(sum);
	sweep->overshoot = 0;
	sweep->order = NULL;
	pass(sweep, share_range);
}

/*
 * Which norm falls steadily depends on the program: the total if the values of the edges that leave
 * each vertex add up to less than 1, the greatest if those that reach it do, and the squares if
 * they are symmetric.
 */
static void
note_progress(SweepProgress *progress, const SweepFindings *found)
{
	progress->idle_sweeps++;
	for (int norm = 0; norm < NORM_COUNT; norm++)
		if (found->norms[norm] < progress->best[norm] * PROGRESS)
		{
			progress->best[norm] = found->norms[norm];
			progress->idle_sweeps = 0;
		}
}

/*
 * Sweeps until at most `active` vertices are. False if the values run away, or `patience` sweeps in
 * a row bring no progress.
 */
static bool
iterate(Sweep *sweep, uint32_t active, uint32_t patience)
{
	Sum *sum = sweep->sum;
	double contraction = sum->rule.contraction;
	SweepProgress progress = {.best = {INFINITY, INFINITY, INFINITY}};
	double totals[2] = {INFINITY, INFINITY}; /* of the last two sweeps */

	if (!sum->is_gauge)
		sum->view->output.changed.all = true;
	for (uint64_t turn = 0; progress.idle_sweeps < patience; turn++)
	{
		/* A sweep sees each residual before its step, and the steps leave less than half of it. */
		sweep->threshold = 2 * sum_tight_threshold(sum);

		SweepFindings found = pass(sweep, relax_range);
		double total = found.norms[NORM_TOTAL];

		view_spend(sum->view, sum_sweep_cost(sum));
		if (!isfinite(total))
			return false;
		sum->mass = found.mass;
		if (found.active <= active)
			return true;
		note_progress(&progress, &found);
		if (found.norms[NORM_GREATEST] > RUNAWAY * progress.best[NORM_GREATEST])
			return false;

		/* Plain sweeps shrink the residuals by the contraction. If these lag, overshoot less. */
		bool lagging = turn > 3 && total > totals[turn % 2] * contraction * contraction;

		totals[turn % 2] = total;
		if (lagging && sweep->overshoot > 0)
		{
			sweep->overshoot = sweep->overshoot > 0.05 ? sweep->overshoot / 2 : 0;
			totals[0] = totals[1] = INFINITY;
		}
	}
	return false;
}

bool
sum_sweep(Sum *sum)
{
	uint32_t patience = HASTY_SWEEPS + (uint32_t) (1 / (1 - sum->rule.contraction));
	Sweep sweep;

	begin_sweeps(&sweep, sum);
	sweep.overshoot = sum->overshoot;
	return iterate(&sweep, sum->graph->vertices / ACTIVE_SHARE, patience);
}

/*
 * An order in which each vertex follows its senders, except those on a cycle with it: the
 * post-order of a depth-first search against the flow.
 */
static Vertex *
senders_first(const Sum *sum)
{
	Memory *memory = sum->view->memory;
	uint32_t id_limit = sum->graph->id_limit;
	Vertex *order = memory_alloc(memory, (id_limit + 1) * sizeof(Vertex));
	uint32_t *looked_at = memory_zeroed(memory, (id_limit + 1) * sizeof(uint32_t));
	uint32_t done = 0;
	uint32_t top = id_limit; /* the stack grows down from the far end of `order` */

	/* looked_at is 0 for a vertex not yet reached, and else 1 + the arcs followed from it. */
	for (Vertex root = 0; root < id_limit; root++)
	{
		if (looked_at[root] > 0)
			continue;
		looked_at[root] = 1;
		order[--top] = root;
		while (top < id_limit)
		{
			Vertex vertex = order[top];
			Arcs arcs = adjacency_arcs(sum->upstream, vertex);

			view_spend(sum->view, 1);
			if (looked_at[vertex] > arcs.degree)
			{
				top++;
				order[done++] = vertex;
				continue;
			}

			Vertex sender = arcs.ends[looked_at[vertex]++ - 1];

			if (looked_at[sender] == 0)
			{
				looked_at[sender] = 1;
				order[--top] = sender;
			}
		}
	}
	memory_free(memory, looked_at);
	return order;
}

bool
sum_sweep_in_order(Sum *sum)
{
	Vertex *order = senders_first(sum);
	Sweep sweep;

	for (Vertex vertex = 0; vertex < sum->graph->id_limit; vertex++)
		if (sum->gains[vertex] != 0)
			sum->values[vertex] = 0;
	begin_sweeps(&sweep, sum);
	sweep.order = order;

	bool converged = iterate(&sweep, 0, PATIENT_SWEEPS);

	memory_free(sum->view->memory, order);
	return converged;
}

void
sum_compute_residuals(Sum *sum)
{
	Sweep sweep;

	begin_sweeps(&sweep, sum);

	SweepFindings found = pass(&sweep, residuals_range);

	view_spend(sum->view, sum_sweep_cost(sum));
	sum->mass = found.mass;
	sum->peak = found.peak;
	sum->rounding = found.norms[NORM_TOTAL];
	sum->residuals_void = false;
}
