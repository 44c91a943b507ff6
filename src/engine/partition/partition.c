/*
 * Keeps a balanced partition of a changing graph, by the scheme of Fan, Liu, Tian, Xu and Zhou,
 * "Incrementalization of Graph Partitioning Algorithms" (PVLDB 13(8), 2020).
 *
 * The things that are placed in parts are called rows: vertices for vertex_partition, and distinct
 * pairs of vertices for edge_partition. The cost of a placement is what the methods minimize: the
 * cut pairs of neighbors, or the copies of vertices.
 *
 * Each method assigns unplaced rows to parts until none is left. Started with every row unplaced,
 * that is its ordinary run from scratch, whose result we call a draft. To follow a batch, we make
 * only a few rows unplaced and run the same loop:
 *
 * 1. Deleted rows leave their parts, and new rows are unplaced. A vertex at which a change may have
 *    made the placement worse is marked as affected.
 * 2. A part that is over the size limit gives up its surplus (rebalance.c).
 * 3. The method's filter releases the badly placed rows at the affected vertices.
 * 4. The method places all unplaced rows.
 *
 * Such local moves cannot mend a placement whose overall shape has become wrong. migration.c does
 * that. docs/engine/partitions.md has the costs, and where we depart from the paper.
 */
#include "engine/partition/partition.h"

#include <math.h>
#include <string.h>

#include "engine/partition/migration.h"

/*
 * A row that moves affects its neighbors, so steps 3 and 4 repeat. With one round instead of three,
 * KGGGP cuts a fifth more on roads.
 */
#define FILTER_ROUNDS 3

/* A guess at the edges that one change makes a repair examine. */
#define ACTIVATIONS_PER_CHANGE 8.0

void
partition_add_row(Partition *partition, uint32_t slot)
{
	Placement *placement = partition->placement;
	View *view = partition->view;

	if (slot >= placement->slots)
	{
		placement_reserve(placement, slot + 1);
		marks_reserve(&view->output.changed, view->memory, placement->slots);
	}
	placement->part_of[slot] = NO_PART;
	placement->rows++;
	VECTOR_PUSH(placement->memory, placement->unplaced, slot);
	if (!view->output.changed.all)
		marks_add(&view->output.changed, slot);
}

void
partition_remove_row(Partition *partition, uint32_t slot)
{
	partition->method->kind->take(partition, slot);
	partition->placement->part_of[slot] = VACANT;
	partition->placement->rows--;
	if (migration_covers(partition->migration, slot))
		partition->migration->targets[slot] = VACANT;
	marks_add(&partition->view->output.changed, slot);
}

static void
note_origin(Partition *partition, uint32_t slot, Part origin)
{
	Memory *memory = partition->view->memory;

	marks_reserve(&partition->taken_out, memory, partition->placement->slots);
	if (marks_add(&partition->taken_out, slot))
		VECTOR_PUSH(memory, partition->origins, origin);
}

void
partition_take_out(Partition *partition, uint32_t slot)
{
	/* Moved rows are marked only when the batch ends. A row that is marked already is new. */
	if (!marks_has(&partition->view->output.changed, slot))
		note_origin(partition, slot, partition->placement->part_of[slot]);
	partition->method->kind->take(partition, slot);
}

void
partition_release(Partition *partition, uint32_t slot)
{
	Placement *placement = partition->placement;

	if (migration_covers(partition->migration, slot))
		return;
	partition_take_out(partition, slot);
	VECTOR_PUSH(placement->memory, placement->unplaced, slot);
	partition->allowance -= partition->allowance > 0;
}

static void
place_unplaced(Partition *partition, Placement *placement)
{
	if (placement->unplaced.count == 0)
		return;
	partition->method->place(partition, placement);
	VECTOR_CLEAR(placement->memory, placement->unplaced);
}

Placement *
partition_draft(Partition *partition)
{
	const Placement *present = partition->placement;
	Placement *draft = placement_create_draft(partition->view->memory, present);

	place_unplaced(partition, draft);
	if (present->unplaced.count < present->rows)
		placement_relabel(draft, present);
	return draft;
}

/* Replaces the placement with a draft, and returns the number of rows that this moves. */
static uint64_t
start_over(Partition *partition, double *since)
{
	View *view = partition->view;
	Placement *old = partition->placement;
	Placement *draft = partition_draft(partition);
	uint64_t moved = 0;

	view_phase(view, "place", since);
	for (uint32_t slot = 0; slot < old->slots; slot++)
		if (old->part_of[slot] != draft->part_of[slot] && placement_has(old, slot))
		{
			marks_add(&view->output.changed, slot);
			moved++;
		}
	migration_drop(partition);
	memory_destroy(old->memory);
	partition->placement = draft;
	partition->method->kind->adopt(partition);
	draft->draft = false;
	migration_reset_drift(partition);
	view_phase(view, "index", since);
	return moved;
}

static void
filter_affected(Partition *partition)
{
	Memory *memory = partition->view->memory;
	VertexVector *to_filter = &partition->to_filter;

	/* Work on a copy, since releasing a row marks the affected vertices of the next round. */
	for (size_t i = 0; i < partition->affected.list.count; i++)
		VECTOR_PUSH(memory, *to_filter, partition->affected.list.items[i]);
	marks_clear(&partition->affected);
	for (size_t i = 0; i < to_filter->count && partition->allowance > 0; i++)
	{
		partition->method->filter(partition, to_filter->items[i]);
		view_spend(partition->view, 1);
	}
	VECTOR_CLEAR(memory, *to_filter);
}

/* Steps 2 to 4. */
static void
settle(Partition *partition)
{
	Placement *placement = partition->placement;

	rebalance_parts(partition);
	for (int round = 0; round < FILTER_ROUNDS; round++)
	{
		filter_affected(partition);
		if (placement->unplaced.count == 0)
			break;
		place_unplaced(partition, placement);
	}
}

/* The rows that a batch may move for the sake of quality, as the option `migration` allows. */
static uint64_t
allowance_for(const Partition *partition, uint64_t changes)
{
	double pace = partition->view->options.values[PARTITION_MIGRATION];
	double graph_size = (double) partition->method->kind->graph_size(partition);
	double share = (double) changes / fmax(graph_size, 1);

	/* A row can move once in each round of the filter, and once more in a migration. */
	return (uint64_t) ceil(fmin(pace * share, FILTER_ROUNDS + 1) * partition->placement->rows);
}

/* Counts and marks the rows that were taken out and did not come back to where they were. */
static uint64_t
count_moves(Partition *partition)
{
	uint64_t moved = 0;

	for (size_t i = 0; i < partition->taken_out.list.count; i++)
	{
		uint32_t slot = partition->taken_out.list.items[i];

		if (partition->placement->part_of[slot] != partition->origins.items[i])
			moved += marks_add(&partition->view->output.changed, slot);
	}
	marks_clear(&partition->taken_out);
	VECTOR_CLEAR(partition->view->memory, partition->origins);
	return moved;
}

static void
finish_run(Partition *partition, uint64_t moved)
{
	Placement *placement = partition->placement;
	Output *output = &partition->view->output;
	double even = (double) placement->rows / placement->parts;

	moved += count_moves(partition);
	marks_clear(&partition->affected);
	placement_compact(placement);

	output->summary.rows = placement->rows;
	output->summary.slots = placement->slots;
	output->summary.quality = (Quality){
		.parts = placement->parts,
		.imbalance = placement->rows > 0 ? placement_largest_size(placement) / even - 1 : 0,
		.cut_edges = NAN,
		.replication_factor = NAN,
		.moved_rows = (double) moved,
	};
	output->sheets[PARTS_SHEET] =
		(Sheet){placement->part_of, sizeof(Part), placement->slots, &output->changed};
	partition->method->kind->show(partition);
}

/* Creates the view's state, with every row unplaced. */
static Partition *
load_rows(View *view)
{
	static const PartitionMethod *const methods[] = {&kgggp_method, &fennel_method, &dne_method,
													 &hdrf_method};
	const double *options = view->options.values;
	const char *name =
		view->algorithm->options[PARTITION_METHOD].words[(int) options[PARTITION_METHOD]];
	const PartitionMethod *method = methods[0];

	for (size_t i = 1; i < sizeof methods / sizeof methods[0]; i++)
		if (strcmp(methods[i]->name, name) == 0)
			method = methods[i];

	Partition *partition = memory_zeroed(view->memory, method->kind->state_bytes);

	partition->view = view;
	partition->method = method;
	partition->candidates.memory = view->memory;
	partition->placement = placement_create(view->memory, (uint32_t) options[PARTITION_PARTS],
											options[PARTITION_IMBALANCE]);
	view->state = partition;
	view->output.changed.all = true;
	marks_reserve(&partition->affected, view->memory, view->graph->capacity);
	placement_reserve(partition->placement, 0);
	method->kind->load(partition);
	placement_set_limits(partition->placement);
	return partition;
}

static uint64_t
follow_batch(Partition *partition)
{
	View *view = partition->view;

	marks_reserve(&partition->affected, view->memory, view->graph->capacity);

	uint64_t changes = partition->method->kind->follow(partition);

	placement_set_limits(partition->placement);
	return changes;
}

void
partition_compute(View *view)
{
	Partition *partition = view->state;
	double since = clock_ms();

	/*
	 * A repair never stops halfway, so any earlier state is whole. Following the batch, instead of
	 * loading again, lets the rows keep their slots.
	 */
	if (partition != NULL)
		follow_batch(partition);
	else
		partition = load_rows(view);
	view_phase(view, "rows", &since);
	finish_run(partition, start_over(partition, &since));
}

bool
partition_repair(View *view)
{
	Partition *partition = view->state;
	Placement *placement = partition->placement;
	double since = clock_ms();
	uint64_t changes = follow_batch(partition);

	view_phase(view, "rows", &since);

	/* If every row is new, as when an empty table is filled, starting over moves none. */
	if (placement->unplaced.count == placement->rows &&
		migration_can_afford_draft(partition, changes))
	{
		finish_run(partition, start_over(partition, &since));
		return true;
	}

	partition->allowance = allowance_for(partition, changes);
	settle(partition);
	view_phase(view, "place", &since);

	if (migration_review(partition, changes))
		view_phase(view, "review", &since);
	if (partition->migration != NULL)
	{
		migration_advance(partition);
		settle(partition);
		view_phase(view, "migrate", &since);
	}
	finish_run(partition, 0);
	return true;
}

/* Puts rows in their stored parts. If a row is stored twice, the first valid part counts. */
static void
restore_rows(Partition *partition, const Rows *stored)
{
	Placement *placement = partition->placement;

	for (size_t i = 0; i < stored->count; i++)
	{
		const Cell *cells = stored->cells + i * (size_t) stored->width;
		uint32_t slot = partition->method->kind->find(partition, cells);
		int64_t part = cells[stored->width - 1].integer;

		view_spend(partition->view, 1);
		if (slot == NO_SLOT || placement_has(placement, slot))
			continue;
		if (part >= 0 && part < placement->parts)
			placement_put(placement, slot, (Part) part);
		else
			note_origin(partition, slot, NO_PART);
	}
}

/* Leaves only the rows without a stored part listed as unplaced, and marks those that are new. */
static void
list_missing_rows(Partition *partition)
{
	Placement *placement = partition->placement;
	size_t missing = 0;

	marks_reserve(&partition->taken_out, partition->view->memory, placement->slots);
	for (size_t i = 0; i < placement->unplaced.count; i++)
	{
		uint32_t slot = placement->unplaced.items[i];

		if (placement_has(placement, slot))
			continue;
		placement->unplaced.items[missing++] = slot;
		if (!marks_has(&partition->taken_out, slot))
			marks_add(&partition->view->output.changed, slot);
	}
	placement->unplaced.count = missing;
}

void
partition_resume(View *view, const Rows *stored)
{
	double since = clock_ms();
	Partition *partition = load_rows(view);
	Placement *placement = partition->placement;

	restore_rows(partition, stored);
	list_missing_rows(partition);
	view_phase(view, "rows", &since);
	if (placement->unplaced.count == placement->rows)
	{
		finish_run(partition, start_over(partition, &since));
		return;
	}
	partition->method->kind->adopt(partition);
	view_phase(view, "index", &since);

	/* Only missing rows and forced moves affect vertices, so an unchanged graph moves nothing. */
	partition->allowance = allowance_for(partition, placement->unplaced.count);
	settle(partition);
	VECTOR_CLEAR(placement->memory, placement->unplaced);
	migration_reset_drift(partition);
	view_phase(view, "place", &since);
	finish_run(partition, 0);
}

double
partition_estimate(View *view, Strategy strategy)
{
	if (strategy != STRATEGY_FLAT)
		return INFINITY;
	return ACTIVATIONS_PER_CHANGE * (double) batch_size(&view->graph->batch);
}
