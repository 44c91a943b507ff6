/*
 * Fan et al. take random rows out of a part that is too large, and each then lies isolated inside
 * the part that it left. We take the rows that are cheapest to move. A row gets cheaper once its
 * neighbor has gone, so they come off in connected pieces. The search starts from the part's newest
 * members, which lie at its boundary, and from a few random ones.
 */
#include "engine/base/hash.h"
#include "engine/partition/partition.h"

#define FIRST_CANDIDATES 8

static void
offer(Partition *partition, Part part, uint32_t slot, int32_t handicap)
{
	if (partition->placement->part_of[slot] == part)
		bucket_queue_push(&partition->candidates, slot,
						  partition->method->kind->move_cost(partition, slot) + handicap);
}

/* Offers a random member, at a handicap, and the newest one, which leaves the list. */
static void
offer_members(Partition *partition, Part part)
{
	SlotVector *members = &partition->placement->members[part];

	if (members->count == 0)
		return;

	uint64_t chance = hash_mix(members->count + (partition->drift.changes << 32));

	offer(partition, part, members->items[chance % members->count], ISOLATION_COST);
	offer(partition, part, members->items[--members->count], 0);
}

static uint32_t
cheapest_row(Partition *partition, Part part)
{
	for (;;)
	{
		view_spend(partition->view, 1);
		if (bucket_queue_is_empty(&partition->candidates))
		{
			offer_members(partition, part);
			continue;
		}

		uint32_t slot = bucket_queue_pop(&partition->candidates);

		if (partition->placement->part_of[slot] == part)
			return slot;
	}
}

/* Lists the unused candidates as the newest members, best last, for the next search to start at. */
static void
return_candidates(Partition *partition, Part part)
{
	Placement *placement = partition->placement;
	SlotVector *spare = &partition->spare_candidates;

	while (!bucket_queue_is_empty(&partition->candidates))
	{
		uint32_t slot = bucket_queue_pop(&partition->candidates);

		if (placement->part_of[slot] == part)
			VECTOR_PUSH(partition->view->memory, *spare, slot);
	}
	for (size_t i = spare->count; i > 0; i--)
		VECTOR_PUSH(placement->memory, placement->members[part], spare->items[i - 1]);
	VECTOR_CLEAR(partition->view->memory, *spare);
	VECTOR_CLEAR(partition->view->memory, partition->candidates.entries);
}

static void
shed_surplus(Partition *partition, Part part)
{
	Placement *placement = partition->placement;

	for (int i = 0; i < FIRST_CANDIDATES; i++)
		offer_members(partition, part);
	while (placement->sizes[part] > placement->limit)
	{
		uint32_t slot = cheapest_row(partition, part);
		uint32_t nearby[MAX_NEARBY];

		partition_take_out(partition, slot);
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
