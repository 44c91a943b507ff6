#include "engine/partition/migration.h"

#include <string.h>

/* The least and the greatest change between two reviews, as a share of the graph. */
#define LEAST_TURNOVER 0.125
#define GREATEST_TURNOVER 2.0

/* In between, a review comes once the relative cost or the graph's size changes by this factor. */
#define COST_DRIFT 1.1
#define SIZE_DRIFT 1.25

/* The cost must exceed a draft's by the first share, plus the second times the share that moves. */
#define MIGRATION_MARGIN 0.08
#define MARGIN_FOR_MOVES 0.12

bool
migration_can_afford_draft(const Partition *partition, uint64_t changes)
{
	const Placement *placement = partition->placement;
	uint64_t ids = partition->view->graph->id_limit;

	return changes > (ids + placement->slots) / 64 + placement->parts;
}

void
migration_reset_drift(Partition *partition)
{
	const RowKind *kind = partition->method->kind;

	partition->drift = (Drift){0, kind->graph_size(partition), kind->relative_cost(partition)};
}

static bool
review_is_due(const Partition *partition, double relative_cost)
{
	const Drift *drift = &partition->drift;
	double changes = (double) drift->changes;
	double now = (double) partition->method->kind->graph_size(partition);
	double then = (double) drift->graph_size;

	if (changes < LEAST_TURNOVER * now || !migration_can_afford_draft(partition, drift->changes))
		return false;
	return changes > GREATEST_TURNOVER * now || relative_cost > COST_DRIFT * drift->relative_cost ||
		   now > SIZE_DRIFT * then || then > SIZE_DRIFT * now;
}

static bool
draft_is_worth_moving(const Placement *present, const Placement *draft)
{
	uint64_t moving = 0;

	for (uint32_t slot = 0; slot < present->slots; slot++)
		moving += present->part_of[slot] != draft->part_of[slot];
	if (moving == 0)
		return false;

	double margin = MIGRATION_MARGIN + MARGIN_FOR_MOVES * (double) moving / present->rows;

	return (double) present->cost > (1 + margin) * (double) draft->cost;
}

/* Rows move in the order in which the draft's parts took them, so the parts grow as regions. */
static Migration *
migration_create(View *view, const Placement *present, const Placement *draft)
{
	Memory *memory = memory_create_child(view->memory);
	Migration *migration = memory_alloc(memory, sizeof(Migration));
	size_t bytes = draft->slots * sizeof(Part);

	*migration = (Migration){
		.memory = memory,
		.slots = draft->slots,
		.targets = memcpy(memory_alloc(memory, bytes), draft->part_of, bytes),
		.leavers = memory_zeroed(memory, draft->parts * sizeof(SlotVector)),
	};
	for (uint32_t rank = placement_largest_size(draft); rank-- > 0;)
	{
		for (uint32_t part = 0; part < draft->parts; part++)
		{
			if (rank >= draft->sizes[part])
				continue;

			uint32_t slot = draft->members[part].items[rank];

			if (present->part_of[slot] != part)
			{
				VECTOR_PUSH(memory, migration->leavers[present->part_of[slot]], slot);
				migration->waiting++;
			}
		}
		view_spend(view, draft->parts);
	}
	return migration;
}

bool
migration_review(Partition *partition, uint64_t changes)
{
	View *view = partition->view;
	Drift *drift = &partition->drift;
	double relative_cost = partition->method->kind->relative_cost(partition);

	drift->changes += changes;
	if (relative_cost < drift->relative_cost)
		drift->relative_cost = relative_cost;
	if (partition->migration != NULL || view->options.values[PARTITION_MIGRATION] == 0 ||
		!review_is_due(partition, relative_cost))
		return false;

	Placement *draft = partition_draft(partition);

	migration_reset_drift(partition);
	if (draft_is_worth_moving(partition->placement, draft))
	{
		partition->migration = migration_create(view, partition->placement, draft);
		drift->relative_cost *= (double) draft->cost / (double) partition->placement->cost;
	}
	memory_destroy(draft->memory);
	return true;
}

/* A part that the last move overfilled goes next, so moves form chains that keep the balance. */
static Part
next_sender(Migration *migration, const Placement *placement, Part receiver)
{
	if (receiver != NO_PART && placement->sizes[receiver] > placement->limit &&
		migration->leavers[receiver].count > 0)
		return receiver;
	do
		migration->turn = migration->turn + 1 < placement->parts ? migration->turn + 1 : 0;
	while (migration->leavers[migration->turn].count == 0);
	return (Part) migration->turn;
}

void
migration_advance(Partition *partition)
{
	const Placement *placement = partition->placement;
	Migration *migration = partition->migration;
	Part receiver = NO_PART;

	while (migration->waiting > 0 && partition->allowance > 0)
	{
		SlotVector *leavers = &migration->leavers[next_sender(migration, placement, receiver)];
		uint32_t slot = leavers->items[--leavers->count];

		migration->waiting--;
		view_spend(partition->view, 1);
		if (!migration_covers(migration, slot) ||
			placement->part_of[slot] == migration->targets[slot])
			continue;
		receiver = migration->targets[slot];
		partition_take_out(partition, slot);
		partition->method->kind->put(partition, slot, receiver);
		partition->allowance--;
	}
	if (migration->waiting == 0)
		migration_drop(partition);
}

void
migration_drop(Partition *partition)
{
	if (partition->migration != NULL)
		memory_destroy(partition->migration->memory);
	partition->migration = NULL;
}
