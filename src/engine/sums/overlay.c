/*
 * Repairs the published values of pagerank or php for a patched graph, by pushing the difference.
 *
 * The published x has residuals r = b + Ax - x that are not published, but are known to leave a
 * share of the allowance unused. A change of A or b adds a known amount to some residuals. That
 * amount alone is tracked here, and pushed until what is left of it fits in the unused share.
 */
#include "engine/patch/overlay.h"
#include "engine/sums/state.h"

#define VALUES_SHEET 0
#define RESIDUALS_SHEET 1

typedef struct AddedResidual
{
	double amount;
	bool listed; /* in SumOverlay.touched */
} AddedResidual;

typedef struct SumOverlay
{
	Overlay *overlay;
	SumRule rule;
	bool backward; /* values flow from an edge's head to its tail */

	double threshold; /* a vertex pushes when its added residual is over this */
	VertexVector queue;
	IntMap totals; /* by vertex: the weight of its outgoing edges, if `backward` and known */

	/* For normalizing, and for BOUND_TOTAL. */
	double published_mass;
	double mass;
	double added_total; /* of the added residuals' sizes */
	VertexVector touched;
} SumOverlay;

static double
value_of(SumOverlay *sum, Vertex vertex)
{
	double value = *(const double *) overlay_record(sum->overlay, VALUES_SHEET, vertex);

	return isnan(value) ? 0 : value;
}

static double
weight_of(const SumOverlay *sum, Arcs arcs, uint32_t arc)
{
	return sum->rule.weighted ? arcs.weights[arc] : 1;
}

/* A total that overflows needs the solver's scaling, so it makes the repair give way. */
static double
total_of(SumOverlay *sum, Arcs arcs)
{
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += weight_of(sum, arcs, i);
	if (total == INFINITY)
		sum->overlay->budget = 0;
	return total;
}

static void
add_residual(SumOverlay *sum, Vertex vertex, double amount)
{
	Overlay *overlay = sum->overlay;
	AddedResidual *residual = overlay_write(overlay, RESIDUALS_SHEET, vertex);
	double before = fabs(residual->amount);

	residual->amount += amount;
	sum->added_total += fabs(residual->amount) - before;
	if (before <= sum->threshold && fabs(residual->amount) > sum->threshold)
		VECTOR_PUSH(overlay->memory, sum->queue, vertex);
	if (sum->rule.bound == BOUND_TOTAL && !residual->listed)
		VECTOR_PUSH(overlay->memory, sum->touched, vertex);
	residual->listed = true;
}

static double
take_residual(SumOverlay *sum, Vertex vertex)
{
	AddedResidual *residual = overlay_write(sum->overlay, RESIDUALS_SHEET, vertex);
	double amount = residual->amount;

	residual->amount = 0;
	sum->added_total -= fabs(amount);
	return amount;
}

static bool
is_fixed(const SumOverlay *sum, Vertex vertex)
{
	return sum->overlay->algorithm->program->fixed_sources &&
		   overlay_is_source(sum->overlay, vertex);
}

/* Shares out an amount at a tail among the heads of its arcs. */
static void
send_forward(SumOverlay *sum, Arcs arcs, double amount)
{
	double total = total_of(sum, arcs);

	for (uint32_t i = 0; total > 0 && i < arcs.degree; i++)
		add_residual(sum, arcs.ends[i],
					 sum->rule.contraction * amount * (weight_of(sum, arcs, i) / total));
}

/* Gives the tail of each arc into a head its share of an amount there. */
static void
send_backward(SumOverlay *sum, Arcs arcs, double amount)
{
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex tail = arcs.ends[i];
		double *total = intmap_add(&sum->totals, tail);

		if (*total == 0)
			*total = total_of(sum, patch_arcs(sum->overlay->patch, FLOW_OUT, tail));
		if (*total > 0 && !is_fixed(sum, tail))
			add_residual(sum, tail,
						 sum->rule.contraction * amount * (weight_of(sum, arcs, i) / *total));
	}
}

/* What a tail gets from the heads of its arcs. */
static double
gather_backward(SumOverlay *sum, Arcs arcs)
{
	double total = total_of(sum, arcs);
	double mean = 0;

	for (uint32_t i = 0; total > 0 && i < arcs.degree; i++)
		mean += value_of(sum, arcs.ends[i]) * (weight_of(sum, arcs, i) / total);
	return sum->rule.contraction * mean;
}

/*
 * For each tail whose edges changed, takes back what the old ones carried and adds what the new do.
 */
static bool
seed_changed_tails(SumOverlay *sum, const PatchBatch *batch)
{
	Overlay *overlay = sum->overlay;
	ArcList scratch = {0};

	for (size_t first = 0, end; first < batch->arcs.count; first = end)
	{
		const ArcChange *run = &batch->arcs.items[first];
		Vertex tail = run->from;

		end = patch_batch_run(batch, first);

		Arcs former =
			patch_former_arcs(overlay->patch, run, end - first, &scratch, overlay->scratch);
		Arcs current = patch_arcs(overlay->patch, FLOW_OUT, tail);

		if (!sum->backward)
		{
			send_forward(sum, former, -value_of(sum, tail));
			send_forward(sum, current, value_of(sum, tail));
		}
		else if (!is_fixed(sum, tail))
		{
			*(double *) intmap_add(&sum->totals, tail) = 0;
			add_residual(sum, tail, gather_backward(sum, current) - gather_backward(sum, former));
		}
		if (!overlay_spend(overlay, 1 + former.degree + current.degree))
			return false;
	}
	return true;
}

/* False if a named source is among them: that moves all values, or brings or takes all rows. */
static bool
seed_vertices(SumOverlay *sum, const VertexVector *vertices, bool added)
{
	Overlay *overlay = sum->overlay;

	for (size_t i = 0; i < vertices->count; i++)
	{
		Vertex vertex = vertices->items[i];
		bool is_source = overlay_is_source(overlay, vertex);

		if (is_source && overlay->options.source_count > 0)
			return false;
		sum->mass -= value_of(sum, vertex);
		*(double *) overlay_write(overlay, VALUES_SHEET, vertex) = added ? 0 : NAN;
		if (added && is_source)
			add_residual(sum, vertex, 1);
		if (!added)
			(void) take_residual(sum, vertex);
	}
	return true;
}

static bool
push_until_quiet(SumOverlay *sum)
{
	Overlay *overlay = sum->overlay;

	for (size_t next = 0; next < sum->queue.count; next++)
	{
		if (next > sum->queue.count / 2)
		{
			sum->queue.count -= next;
			memmove(sum->queue.items, sum->queue.items + next, sum->queue.count * sizeof(Vertex));
			next = 0;
		}

		Vertex vertex = sum->queue.items[next];
		const AddedResidual *residual = overlay_record(overlay, RESIDUALS_SHEET, vertex);

		if (fabs(residual->amount) <= sum->threshold)
			continue;

		double step = take_residual(sum, vertex);
		Arcs arcs = patch_arcs(overlay->patch, sum->backward ? FLOW_IN : FLOW_OUT, vertex);

		*(double *) overlay_write(overlay, VALUES_SHEET, vertex) += step;
		sum->mass += step;
		(sum->backward ? send_backward : send_forward)(sum, arcs, step);
		if (!overlay_spend(overlay, 1 + arcs.degree))
			return false;
	}
	VECTOR_CLEAR(overlay->memory, sum->queue);
	return true;
}

/*
 * Under BOUND_TOTAL the allowance is a share of the mass, and the published residuals may take
 * their part of it as it was. The threshold falls until the added ones fit in the rest.
 */
static bool
fit_total(SumOverlay *sum)
{
	for (;;)
	{
		double room = sum->rule.allowance * (sum->mass - (1 - OVERLAY_SHARE) * sum->published_mass);

		if (sum->added_total <= room)
			return true;
		if (room <= 0 || !overlay_spend(sum->overlay, 1 + sum->touched.count))
			return false;
		sum->threshold /= 2;
		sum->added_total = 0;
		for (size_t i = 0; i < sum->touched.count; i++)
		{
			const AddedResidual *residual =
				overlay_record(sum->overlay, RESIDUALS_SHEET, sum->touched.items[i]);

			sum->added_total += fabs(residual->amount);
			if (fabs(residual->amount) > sum->threshold)
				VECTOR_PUSH(sum->overlay->memory, sum->queue, sum->touched.items[i]);
		}
		if (!push_until_quiet(sum))
			return false;
	}
}

static SumOverlay *
prepare(Overlay *overlay, const SumRule *rule)
{
	static const double no_row = NAN;
	static const AddedResidual untouched;
	SumOverlay *sum = memory_alloc(overlay->memory, sizeof(SumOverlay));
	double mass = 1 / overlay->answer.summary.scale;

	*sum = (SumOverlay){.overlay = overlay,
						.rule = *rule,
						.backward = overlay->algorithm->program->backward,
						.threshold = OVERLAY_SHARE * rule->allowance,
						.published_mass = mass,
						.mass = mass};
	intmap_reset(&sum->totals, overlay->memory, sizeof(double), 0);
	overlay_declare(overlay, VALUES_SHEET, sizeof no_row, &no_row);
	overlay_declare(overlay, RESIDUALS_SHEET, sizeof untouched, &untouched);
	return sum;
}

bool
sums_repair_overlay(Overlay *overlay, const PatchBatch *batch, const SumRule *rule)
{
	Summary *summary = &overlay->answer.summary;

	if (overlay->state == NULL)
		overlay->state = prepare(overlay, rule);

	SumOverlay *sum = overlay->state;

	/* A view without rows has no values to start from. It stays so unless a source arrives. */
	if (summary->rows == 0)
	{
		for (size_t i = 0; i < batch->added.count; i++)
			if (overlay_is_source(overlay, batch->added.items[i]))
				return false;
		return true;
	}
	if (!seed_changed_tails(sum, batch) || !seed_vertices(sum, &batch->removed, false) ||
		!seed_vertices(sum, &batch->added, true) || !push_until_quiet(sum) ||
		(rule->bound == BOUND_TOTAL && !fit_total(sum)))
		return false;
	summary->rows += batch->added.count - batch->removed.count;
	summary->scale = rule->normalized && summary->rows > 0 ? 1 / sum->mass : 1;

	/* The mass is a running sum, and its rounding is in proportion to the largest that it was. */
	return !rule->normalized || sum->mass > sum->published_mass / 16;
}
