/*
 * The paper gives up random rows, and each becomes an island in the part that it left. Here a part
 * gives up its loosest rows, and since a row is looser once its neighbour has gone, they come off
 * in connected pieces. The search starts among the newest members, which lie at the part's rim, and
 * among a few random ones.
 */
#include "engine/partition/rebalance.h"

#include "engine/base/hash.h"

#define FIRST_CANDIDATES 8

static void
offer(Partition *partition, Part part, uint32_t slot, int32_t handicap)
{
	if (partition->placement->part_of[slot] == part)
		frontier_push(&partition->frontier, slot,
					  partition->method->kind->hold(partition, slot) + handicap);
}

static void
offer_members(Partition *partition, Part part)
{
	SlotVector *members = &partition->placement->members[part];

	if (members->count == 0)
		return;

	uint64_t chance = hash_mix(members->count + (partition->drift.changes << 32));

	offer(partition, part, members->items[chance % members->count], ISLAND_HOLD);
	offer(partition, part, members->items[--members->count], 0);
}

static uint32_t
loosest_row(Partition *partition, Part part)
{
	for (;;)
	{
		view_spend(partition->view, 1);
		if (frontier_is_empty(&partition->frontier))
		{
			offer_members(partition, part);
			continue;
		}

		uint32_t slot = frontier_pop(&partition->frontier);

		if (partition->placement->part_of[slot] == part)
			return slot;
	}
}

/* The candidates become the newest members, best last, so that the next search goes on from here.
 */
static void
return_candidates(Partition *partition, Part part)
{
	Placement *placement = partition->placement;
	SlotVector *rim = &partition->rim;

	while (!frontier_is_empty(&partition->frontier))
	{
		uint32_t slot = frontier_pop(&partition->frontier);

		if (placement->part_of[slot] == part)
			VECTOR_PUSH(partition->view->memory, *rim, slot);
	}
	for (size_t i = rim->count; i > 0; i--)
		VECTOR_PUSH(placement->memory, placement->members[part], rim->items[i - 1]);
	VECTOR_CLEAR(partition->view->memory, *rim);
	VECTOR_CLEAR(partition->view->memory, partition->frontier.entries);
}

static void
shed_surplus(Partition *partition, Part part)
{
	Placement *placement = partition->placement;

	for (int i = 0; i < FIRST_CANDIDATES; i++)
		offer_members(partition, part);
	while (placement->sizes[part] > placement->limit)
	{
		uint32_t slot = loosest_row(partition, part);
		uint32_t nearby[MAX_NEARBY];

		partition_lift(partition, slot);
		VECTOR_PUSH(placement->memory, placement->unplaced, slot);

		uint32_t count = partition->method->kind->nearby(partition, slot, nearby);

		for (uint32_t i = 0; i < count; i++)
			offer(partition, part, nearby[i], 0);
		offer_members(partition, part);
	}
	return_candidates(partition, part);
}

void
rebalance_parts(Partition *partition)
{
	const Placement *placement = partition->placement;

	for (uint32_t part = 0; part < placement->parts; part++)
		if (placement->sizes[part] > placement->limit)
			shed_surplus(partition, (Part) part);
}
