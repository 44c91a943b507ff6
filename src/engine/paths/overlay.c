/*
 * Repairs a path view's published rows for a patched graph, from values and parents alone.
 *
 * 1. A vertex whose edge from its parent has changed is detached: it keeps its value for now, but
 *    has no parent.
 * 2. The detached are taken in order of value. One that gets the same value from a neighbor who is
 *    not below it in the tree takes that neighbor as its parent, and its subtree stays as it is.
 *    Any other is invalidated, and its children are detached in turn.
 * 3. The invalidated take the best that their neighbors offer, and the new edges are relaxed.
 *    Dijkstra's search spreads all that from there.
 * 4. If the view has origins, the vertices that now disagree with their parents take the parents',
 *    in order of value, and hand them down.
 *
 * As in the solver, the values of an INCGRAPH_MAX program are negated, and INFINITY is unreached.
 */
#include "engine/patch/overlay.h"
#include "engine/paths/state.h"

typedef struct PathRepair
{
	Overlay *overlay;
	const IncgraphProgram *program;
	Flow forward; /* the way in which values go */
	Flow backward;
	Heap queue; /* by value: the detached in step 2, the frontier in step 3 */
	VertexVector invalidated;
	bool has_origins;
	VertexVector written; /* if so: the vertices whose records were, some more than once */
	IntMap totals;        /* by vertex: the weight of its forward arcs, once it is known */
	bool broke_rule;      /* the program did; starting over will say how */
} PathRepair;

static const TreeRecord unreached = {INFINITY, {NO_VERTEX, 0}};
static const Vertex no_origin = NO_VERTEX;

static TreeRecord
record_of(PathRepair *repair, Vertex vertex)
{
	return *(const TreeRecord *) overlay_record(repair->overlay, 0, vertex);
}

static void
set_record(PathRepair *repair, Vertex vertex, double value, Vertex parent)
{
	TreeRecord *record = overlay_write(repair->overlay, 0, vertex);

	repair->overlay->answer.summary.rows += (value < INFINITY) - (record->value < INFINITY);
	*record = (TreeRecord){value, {parent, 0}};
	if (repair->has_origins)
		VECTOR_PUSH(repair->overlay->scratch, repair->written, vertex);
}

static void
enqueue(PathRepair *repair, Vertex vertex, double value)
{
	heap_push(repair->overlay->scratch, &repair->queue, (HeapEntry){value, vertex, 0});
}

static double
initial_value(PathRepair *repair, Vertex vertex)
{
	const Overlay *overlay = repair->overlay;

	return paths_orient(
		repair->program,
		repair->program->initial(overlay_is_source(overlay, vertex), overlay->options.values));
}

static double
out_total(PathRepair *repair, Vertex tail)
{
	const double *known = intmap_find(&repair->totals, tail);

	if (known != NULL)
		return *known;

	Arcs arcs = patch_arcs(repair->overlay->patch, repair->forward, tail);
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += arcs.weights[i];
	return *(double *) intmap_add(&repair->totals, tail) = total;
}

/* What the tail's value becomes across an edge. */
static double
cross(PathRepair *repair, Vertex tail, double value, double weight)
{
	const IncgraphProgram *program = repair->program;

	if (value == INFINITY)
		return INFINITY;

	double edge = program->edge_value(weight, program->uses_out_total ? out_total(repair, tail) : 0,
									  repair->overlay->options.values);
	double crossed = paths_extend(program, value, paths_orient(program, edge));

	repair->broke_rule |= !(crossed >= value);
	return crossed;
}

static bool
spend(PathRepair *repair, uint64_t arcs)
{
	return overlay_spend(repair->overlay, 1 + arcs) && !repair->broke_rule;
}

static void
detach_if_child(PathRepair *repair, Vertex parent, Vertex vertex)
{
	TreeRecord record = record_of(repair, vertex);

	if (record.link.parent != parent || record.value == INFINITY)
		return;
	set_record(repair, vertex, record.value, NO_VERTEX);
	enqueue(repair, vertex, record.value);
}

static bool
detach_children(PathRepair *repair, Vertex parent)
{
	Arcs arcs = patch_arcs(repair->overlay->patch, repair->forward, parent);

	for (uint32_t i = 0; i < arcs.degree; i++)
		detach_if_child(repair, parent, arcs.ends[i]);
	return spend(repair, arcs.degree);
}

/*
 * Whether a vertex's value is sure to stand, when all the detached below `value` are settled. One
 * of that very value needs a way up the tree that meets no detached vertex. `patience` limits those
 * walks, and a walk that runs out of it only costs us a subtree.
 */
static bool
stands(PathRepair *repair, Vertex vertex, double value, int *patience)
{
	for (TreeRecord record; (record = record_of(repair, vertex)).value >= value;
		 vertex = record.link.parent)
	{
		if (record.value > value || --*patience < 0)
			return false;
		if (record.link.parent == NO_VERTEX)
			return record.value == initial_value(repair, vertex);
	}
	return true;
}

/* For a vertex whose own edge changed, and for one that only lost its parent. */
#define PATIENCE_AT_CHANGE 4096
#define PATIENCE_BELOW 4

static bool
reattach_or_invalidate(PathRepair *repair, HeapEntry detached)
{
	Vertex vertex = detached.item;
	double value = detached.priority;
	int patience = detached.tag ? PATIENCE_AT_CHANGE : PATIENCE_BELOW;

	if (value == initial_value(repair, vertex))
		return true;

	Arcs arcs = patch_arcs(repair->overlay->patch, repair->backward, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex tail = arcs.ends[i];

		if (cross(repair, tail, record_of(repair, tail).value, arcs.weights[i]) <= value &&
			stands(repair, tail, value, &patience))
		{
			set_record(repair, vertex, value, tail);
			return spend(repair, i);
		}
	}
	set_record(repair, vertex, INFINITY, NO_VERTEX);
	VECTOR_PUSH(repair->overlay->scratch, repair->invalidated, vertex);
	return spend(repair, arcs.degree) && detach_children(repair, vertex);
}

static void
offer(PathRepair *repair, Vertex vertex, double value, Vertex parent)
{
	if (!(value < record_of(repair, vertex).value))
		return;
	set_record(repair, vertex, value, parent);
	enqueue(repair, vertex, value);
}

static bool
take_best_offer(PathRepair *repair, Vertex vertex)
{
	Arcs arcs = patch_arcs(repair->overlay->patch, repair->backward, vertex);
	double best = initial_value(repair, vertex);
	Vertex parent = NO_VERTEX;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		double value =
			cross(repair, arcs.ends[i], record_of(repair, arcs.ends[i]).value, arcs.weights[i]);

		parent = value < best ? arcs.ends[i] : parent;
		best = value < best ? value : best;
	}
	offer(repair, vertex, best, parent);
	return spend(repair, arcs.degree);
}

static bool
relax_arcs(PathRepair *repair, Vertex tail)
{
	Arcs arcs = patch_arcs(repair->overlay->patch, repair->forward, tail);
	double value = record_of(repair, tail).value;

	for (uint32_t i = 0; i < arcs.degree; i++)
		offer(repair, arcs.ends[i], cross(repair, tail, value, arcs.weights[i]), tail);
	return spend(repair, arcs.degree);
}

/* The change as the values cross it. */
static ArcChange
oriented(const PathRepair *repair, ArcChange change)
{
	return repair->forward == FLOW_OUT
			   ? change
			   : (ArcChange){change.to, change.from, change.weight, change.count};
}

/* Steps 1 and 2. A changed total changes what all of the tail's edges are worth. */
static bool
invalidate(PathRepair *repair, const PatchBatch *batch, VertexVector *tails)
{
	bool going = true;

	for (size_t i = 0; going && i < batch->arcs.count; i++)
	{
		ArcChange change = oriented(repair, batch->arcs.items[i]);

		if (change.count < 0)
			detach_if_child(repair, change.from, change.to);
		if (repair->program->uses_out_total && intmap_find(&repair->totals, change.from) == NULL)
		{
			(void) out_total(repair, change.from);
			VECTOR_PUSH(repair->overlay->scratch, *tails, change.from);
			going = detach_children(repair, change.from);
		}
		going &= spend(repair, 0);
	}
	for (size_t i = 0; i < batch->removed.count; i++)
		set_record(repair, batch->removed.items[i], INFINITY, NO_VERTEX);
	for (size_t i = 0; i < repair->queue.count; i++)
		repair->queue.items[i].tag = true;

	while (going && repair->queue.count > 0)
	{
		HeapEntry detached = heap_pop(&repair->queue);

		going = record_of(repair, detached.item).value == INFINITY ||
				reattach_or_invalidate(repair, detached);
	}
	return going;
}

/* Step 3. */
static bool
settle(PathRepair *repair, const PatchBatch *batch, const VertexVector *tails)
{
	bool going = true;

	for (size_t i = 0; i < batch->added.count; i++)
		offer(repair, batch->added.items[i], initial_value(repair, batch->added.items[i]),
			  NO_VERTEX);
	for (size_t i = 0; going && i < repair->invalidated.count; i++)
		going = take_best_offer(repair, repair->invalidated.items[i]);
	for (size_t i = 0; going && i < tails->count; i++)
		going = relax_arcs(repair, tails->items[i]);
	for (size_t i = 0; going && i < batch->arcs.count; i++)
	{
		ArcChange change = oriented(repair, batch->arcs.items[i]);

		if (change.count > 0)
			offer(repair, change.to,
				  cross(repair, change.from, record_of(repair, change.from).value, change.weight),
				  change.from);
		going = spend(repair, 0);
	}
	while (going && repair->queue.count > 0)
	{
		HeapEntry nearest = heap_pop(&repair->queue);

		if (nearest.priority == record_of(repair, nearest.item).value)
			going = relax_arcs(repair, nearest.item);
	}
	return going;
}

static Vertex
origin_of(PathRepair *repair, Vertex vertex)
{
	return *(const Vertex *) overlay_record(repair->overlay, ORIGINS_SHEET, vertex);
}

/* What the vertex's origin should be, if its parent's is right. */
static Vertex
origin_from_above(PathRepair *repair, Vertex vertex)
{
	TreeRecord record = record_of(repair, vertex);

	if (record.value == INFINITY)
		return NO_VERTEX;
	return record.link.parent == NO_VERTEX ? vertex : origin_of(repair, record.link.parent);
}

static void
enqueue_if_disagreeing(PathRepair *repair, Vertex vertex)
{
	if (origin_of(repair, vertex) != origin_from_above(repair, vertex))
		enqueue(repair, vertex, record_of(repair, vertex).value);
}

static bool
hand_origin_down(PathRepair *repair, Vertex vertex)
{
	Vertex origin = origin_from_above(repair, vertex);

	if (origin == origin_of(repair, vertex))
		return true;
	*(Vertex *) overlay_write(repair->overlay, ORIGINS_SHEET, vertex) = origin;

	Arcs arcs = patch_arcs(repair->overlay->patch, repair->forward, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (record_of(repair, arcs.ends[i]).link.parent == vertex)
			enqueue_if_disagreeing(repair, arcs.ends[i]);
	return spend(repair, arcs.degree);
}

/* Step 4. Among equal values a child may come before its parent, and is then taken again. */
static bool
follow_origins(PathRepair *repair)
{
	bool going = true;

	overlay_declare(repair->overlay, ORIGINS_SHEET, sizeof(Vertex), &no_origin);
	for (size_t i = 0; going && i < repair->written.count; i++)
	{
		enqueue_if_disagreeing(repair, repair->written.items[i]);
		going = spend(repair, 0);
	}
	while (going && repair->queue.count > 0)
		going = hand_origin_down(repair, heap_pop(&repair->queue).item);
	return going;
}

bool
paths_repair_overlay(Overlay *overlay, const PatchBatch *batch)
{
	const IncgraphProgram *program = overlay->algorithm->program;
	bool inward = paths_flow(overlay->algorithm, &overlay->options) == FLOW_IN;
	PathRepair repair = {.overlay = overlay,
						 .program = program,
						 .forward = inward ? FLOW_IN : FLOW_OUT,
						 .backward = inward ? FLOW_OUT : FLOW_IN,
						 .has_origins = paths_has_origins(overlay->algorithm)};
	VertexVector tails = {0};

	overlay_declare(overlay, 0, sizeof(TreeRecord), &unreached);
	intmap_reset(&repair.totals, overlay->scratch, sizeof(double), 0);
	return invalidate(&repair, batch, &tails) && settle(&repair, batch, &tails) &&
		   (!repair.has_origins || follow_origins(&repair));
}
