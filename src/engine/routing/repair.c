/*
 * A repair visits rows from the bottom up. A row that has changed offers its triangles to the rows
 * of its heads. A lighter one is taken at once. If the one that an arc relied on has become
 * heavier, that arc's row is computed anew when its turn comes.
 */
#include "engine/routing/metric.h"

#include "engine/base/parallel.h"

#define TARGETS_AHEAD 4

typedef struct RowVisit
{
	size_t saved;    /* in Metric.saved, plus one */
	int stale_sides; /* a bit for each on which some arc may be too light */
} RowVisit;

/* The row, for writing. A reader's copy that lacks some of the heads is replaced. */
static NodeRow
claim_row(Metric *metric, NodeId id)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	TreeNode node = hierarchy->nodes[id];

	if (!metric->is_private)
	{
		hierarchy->details[id].changed_in = hierarchy->version;
		return hierarchy_row(hierarchy, id);
	}

	NodeRow *own = intmap_add(&metric->own_rows, id);
	size_t bytes = row_words(node.capacity, hierarchy->directed) * sizeof(uint64_t);

	if (own->heads != NULL && own->degree == node.degree)
		return *own;
	*own = row_at(
		memcpy(memory_alloc(metric->memory, bytes), hierarchy_words(hierarchy, node.row), bytes),
		node.degree, node.capacity, hierarchy->directed);
	metric->own_bytes += bytes + 4 * sizeof(NodeRow);
	return *own;
}

uint64_t
metric_compute_own_row(Metric *metric, NodeId id)
{
	return metric_compute_row(metric, id, claim_row(metric, id), BOTH_SIDES, &metric->scratch);
}

/* Queues the row and saves its weights, unless this repair has done so. */
static RowVisit *
plan_visit(Metric *metric, NodeId id)
{
	if (metric->visits.count == 0)
		intmap_reset(&metric->visits, metric->memory, sizeof(RowVisit), 16);

	RowVisit *visit = intmap_add(&metric->visits, id);

	if (visit->saved != 0)
		return visit;

	NodeRow row = claim_row(metric, id);
	Words *saved = &metric->saved;

	visit->saved = saved->count + 1;
	VECTOR_RESERVE(metric->memory, *saved, saved->count + 2 * (size_t) row.degree + 1);
	for (int side = 0; side < 2; side++, saved->count += row.degree)
		memcpy(saved->items + saved->count, row.weights[side], row.degree * sizeof(double));
	heap_push(metric->memory, &metric->queue,
			  (HeapEntry){-(double) hierarchy_depth_key(metric->hierarchy, id), id, 0});
	return visit;
}

void
metric_invalidate(Metric *metric, NodeId id)
{
	plan_visit(metric, id)->stale_sides = BOTH_SIDES;
}

/* A row that has changed. */
typedef struct Change
{
	NodeId id;
	NodeRow row;
	const double *before[2];
	uint32_t *positions[2]; /* by side: of the arcs that have changed, in order */
	uint32_t counts[2];
	uint32_t *columns; /* by position: where that head stands in the target's row */
} Change;

/* The row of one of its heads. */
typedef struct Target
{
	uint32_t position; /* of that head */
	NodeRow row;
	RowVisit *visit; /* once it is written */
} Target;

static inline bool
stays_lower(const Hierarchy *hierarchy, NodeId via, NodeId than)
{
	return than != NO_NODE &&
		   hierarchy_depth_key(hierarchy, via) > hierarchy_depth_key(hierarchy, than);
}

/* For a triangle that is, or was, as light as the arc. */
static void
offer_triangle(Metric *metric, const Change *change, Target *target, int side, uint32_t column,
			   double through)
{
	NodeId head = change->row.heads[target->position];
	double weight = target->row.weights[side][column];
	NodeId via = target->row.via[side][column];

	if (through > weight ? via != change->id
						 : through == weight && !stays_lower(metric->hierarchy, change->id, via))
		return;
	if (target->visit == NULL)
	{
		target->visit = plan_visit(metric, head);
		target->row = metric_row(metric, head);
	}
	if (through > weight)
		target->visit->stale_sides |= 1 << side;
	else
	{
		target->row.weights[side][column] = through;
		target->row.via[side][column] = change->id;
	}
}

/* Offers the changed triangles of one head with those above it. Returns how many there are. */
static inline uint32_t
offer_side(Metric *metric, const Change *change, Target *target, int side)
{
	const double first = change->row.weights[!side][target->position];
	const double first_before = change->before[!side][target->position];
	const double *onward = change->row.weights[side];
	const double *onward_before = change->before[side];
	const double *weights = target->row.weights[side];
	const bool offers_all = first != first_before;
	const uint32_t count = offers_all ? target->position : change->counts[side];

	for (uint32_t i = 0; i < count; i++)
	{
		uint32_t position = offers_all ? i : change->positions[side][i];
		double now = first + onward[position];
		double before = first_before + onward_before[position];

		if ((now < before ? now : before) <= weights[change->columns[position]] && now != before)
			offer_triangle(metric, change, target, side, change->columns[position], now);
	}
	return count;
}

static inline __attribute__((always_inline)) void
fetch_target(const Hierarchy *hierarchy, const Change *change, uint32_t position)
{
	NodeRow row = hierarchy_row(hierarchy, change->row.heads[position]);

	__builtin_prefetch(row.heads);
	for (int side = 0; side < 2; side++)
		if (change->counts[side] > 0)
			__builtin_prefetch(row.weights[side] + change->columns[change->positions[side][0]]);
}

/* Goes up through the heads. The columns stay the same within a separator. */
static uint64_t
offer_changes(Metric *metric, Change *change)
{
	const NodeRow row = change->row;
	uint32_t *columns = change->columns;
	uint32_t *counts = change->counts;
	uint64_t work = 0;

	for (uint32_t position = 0; position < row.degree; position++)
	{
		columns[position] = position;
		__builtin_prefetch(&metric->hierarchy->nodes[row.heads[position]]);
	}
	for (uint32_t position = row.degree; counts[0] + counts[1] > 0 && position-- > 1;)
	{
		Target target = {position, metric_row(metric, row.heads[position]), NULL};

		if (position > TARGETS_AHEAD)
			fetch_target(metric->hierarchy, change, position - TARGETS_AHEAD);
		if (target.row.degree != columns[position])
			for (uint32_t i = 0, column = 0; i < position; i++, column++)
				columns[i] = column = column_from(target.row.heads, column, row.heads[i]);
		for (int side = 0; side < 2; side++)
			counts[side] -=
				counts[side] > 0 && change->positions[side][counts[side] - 1] == position;
		for (int side = 0; side <= metric->hierarchy->directed; side++)
			work += WORK_PER_VERTEX + offer_side(metric, change, &target, side);
	}
	return work;
}

/* Offers save more rows, which may move this one's former weights, so those are copied. */
static Change
find_change(Metric *metric, NodeId id, NodeRow row, size_t saved)
{
	size_t degree = row.degree;

	VECTOR_RESERVE(metric->memory, metric->scratch, 2 * degree + 1);
	VECTOR_RESERVE(metric->memory, metric->columns, 3 * degree + 1);

	const double *before =
		memcpy(metric->scratch.items, metric->saved.items + saved, 2 * degree * sizeof(double));
	Change change = {.id = id, .row = row, .columns = metric->columns.items + 2 * degree};

	for (int side = 0; side < 2; side++)
	{
		uint32_t *positions = change.positions[side] = metric->columns.items + side * degree;
		uint32_t count = 0;

		change.before[side] = before + side * degree;
		for (uint32_t i = 0; i < degree; i++)
		{
			positions[count] = i;
			count += row.weights[side][i] != change.before[side][i];
		}
		change.counts[side] = count;
	}
	return change;
}

static void
end_repair(Metric *metric)
{
	intmap_release(&metric->visits);
	metric->visits.count = 0;
	VECTOR_CLEAR(metric->memory, metric->saved);
	VECTOR_CLEAR(metric->memory, metric->queue);
}

uint64_t
metric_repair_step(Metric *metric)
{
	if (metric->queue.count == 0)
	{
		end_repair(metric);
		return 0;
	}

	NodeId id = heap_pop(&metric->queue).item;
	RowVisit visit = *(RowVisit *) intmap_find(&metric->visits, id);
	NodeRow row = metric_row(metric, id);
	uint64_t work = metric_compute_row(metric, id, row, visit.stale_sides, &metric->scratch);
	Change change = find_change(metric, id, row, visit.saved - 1);

	return work + offer_changes(metric, &change);
}
