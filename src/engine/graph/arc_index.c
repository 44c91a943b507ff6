/*
 * A hash table with linear probing and one slot for each distinct arc. Duplicates of an arc hang
 * from it in a doubly linked chain, so they do not lengthen the probes, and moving one takes no
 * search. Most lists have no duplicates, and never allocate the chains.
 */
#include "engine/graph/arc_index.h"

#include <string.h>

#include "engine/base/cpu.h"
#include "engine/base/hash.h"

typedef struct Duplicate
{
	uint32_t previous; /* NO_POSITION for the arc that has the slot */
	uint32_t next;
} Duplicate;

struct ArcIndex
{
	Memory *memory;
	Duplicate *duplicates; /* by position; NULL until two arcs are equal */
	const EdgeId *ids;     /* the list's, or NULL */
	uint32_t room;
	uint32_t size;
	bool by_weight;

	/*
	 * A slot is 0, or a position plus one in these bits. The other bits are from the arc's hash,
	 * and spare most probes a look at the list.
	 */
	uint32_t position_bits;
	uint32_t slots[];
};

static uint64_t
hash_arc(const ArcIndex *index, Vertex end, double weight, const EdgeId *id)
{
	uint64_t bits = 0;

	if (index->by_weight)
		memcpy(&bits, &weight, sizeof bits);
	if (id != NULL)
		bits ^= hash_mix((uint64_t) id->value);
	return hash_mix(bits ^ (end * UINT64_C(0xd6e8feb86659fd93)));
}

static const EdgeId *
id_at(const ArcIndex *index, uint32_t position)
{
	return index->ids != NULL ? &index->ids[position] : NULL;
}

static uint64_t
hash_at(const ArcIndex *index, Arcs arcs, uint32_t position)
{
	return hash_arc(index, arcs.ends[position], index->by_weight ? arcs.weights[position] : 0,
					id_at(index, position));
}

static uint32_t
home_slot(const ArcIndex *index, uint64_t hash)
{
	return (uint32_t) (((hash >> 32) * index->size) >> 32);
}

static uint32_t
next_slot(const ArcIndex *index, uint32_t slot)
{
	return slot + 1 < index->size ? slot + 1 : 0;
}

/* NO_POSITION for an empty slot. */
static uint32_t
position_in(const ArcIndex *index, uint32_t slot)
{
	return (index->slots[slot] & index->position_bits) - 1;
}

static void
point_slot(ArcIndex *index, uint32_t slot, uint32_t hash, uint32_t position)
{
	index->slots[slot] = (hash & ~index->position_bits) | (position + 1);
}

static bool
may_match(const ArcIndex *index, uint32_t slot, uint64_t hash)
{
	return ((index->slots[slot] ^ (uint32_t) hash) & ~index->position_bits) == 0;
}

/* The slot of such an arc, or the empty one that it would take. */
static uint32_t
probe(const ArcIndex *index, Arcs arcs, uint64_t hash, Vertex end, double weight, const EdgeId *id)
{
	uint32_t slot = home_slot(index, hash);

	for (; index->slots[slot] != 0; slot = next_slot(index, slot))
	{
		uint32_t position = position_in(index, slot);

		if (may_match(index, slot, hash) && arcs.ends[position] == end &&
			(!index->by_weight || arcs.weights[position] == weight) &&
			(id == NULL || edge_ids_equal(index->ids[position], *id)))
			break;
	}
	return slot;
}

static uint32_t
slot_of(const ArcIndex *index, Arcs arcs, uint32_t position)
{
	uint32_t slot = home_slot(index, hash_at(index, arcs, position));

	while (position_in(index, slot) != position)
		slot = next_slot(index, slot);
	return slot;
}

void
arc_index_add(ArcIndex *index, Arcs arcs, uint32_t position)
{
	uint64_t hash = hash_at(index, arcs, position);
	uint32_t slot = probe(index, arcs, hash, arcs.ends[position], arcs.weights[position],
						  id_at(index, position));
	uint32_t first = position_in(index, slot);

	if (first == NO_POSITION)
	{
		point_slot(index, slot, (uint32_t) hash, position);
		return;
	}
	if (index->duplicates == NULL)
		MEMORY_EXTEND(index->memory, index->duplicates, 0, index->room, 0xff);

	uint32_t second = index->duplicates[first].next;

	index->duplicates[position] = (Duplicate){first, second};
	index->duplicates[first].next = position;
	if (second != NO_POSITION)
		index->duplicates[second].previous = position;
}

void
arc_index_prefetch_at(const ArcIndex *index, Arcs arcs, uint32_t position)
{
	__builtin_prefetch(&index->slots[home_slot(index, hash_at(index, arcs, position))], 1);
}

ArcIndex *
arc_index_create(Memory *memory, Arcs arcs, const EdgeId *ids, uint32_t room, bool by_weight)
{
	uint32_t size = room + room / 2 + 1;
	ArcIndex *index = memory_zeroed(memory, sizeof(ArcIndex) + (size_t) size * sizeof(uint32_t));

	index->memory = memory;
	index->ids = ids;
	index->room = room;
	index->size = size;
	index->by_weight = by_weight;
	index->position_bits = UINT32_MAX >> __builtin_clz(room);
	for (uint32_t position = 0; position < arcs.degree; position++)
	{
		if (position + PREFETCH_DISTANCE < arcs.degree)
			arc_index_prefetch_at(index, arcs, position + PREFETCH_DISTANCE);
		arc_index_add(index, arcs, position);
		host_poll_at(memory_host(memory), position);
	}
	return index;
}

void
arc_index_free(ArcIndex *index)
{
	if (index == NULL)
		return;
	memory_free(index->memory, index->duplicates);
	memory_free(index->memory, index);
}

uint32_t
arc_index_find(const ArcIndex *index, Arcs arcs, Vertex end, double weight, const EdgeId *id)
{
	return position_in(index,
					   probe(index, arcs, hash_arc(index, end, weight, id), end, weight, id));
}

void
arc_index_prefetch(const ArcIndex *index, Vertex end, double weight, const EdgeId *id)
{
	__builtin_prefetch(&index->slots[home_slot(index, hash_arc(index, end, weight, id))], 1);
}

uint32_t
arc_index_guess(const ArcIndex *index, Vertex end, double weight, const EdgeId *id)
{
	uint64_t hash = hash_arc(index, end, weight, id);
	uint32_t slot = home_slot(index, hash);

	while (index->slots[slot] != 0 && !may_match(index, slot, hash))
		slot = next_slot(index, slot);
	return position_in(index, slot);
}

/* Backward-shift deletion: later slots move up if a probe would otherwise stop at the gap. */
static void
empty_slot(ArcIndex *index, Arcs arcs, uint32_t gap)
{
	for (uint32_t slot = next_slot(index, gap); index->slots[slot] != 0;
		 slot = next_slot(index, slot))
	{
		uint32_t home = home_slot(index, hash_at(index, arcs, position_in(index, slot)));
		bool reachable = gap < slot ? gap < home && home <= slot : gap < home || home <= slot;

		if (!reachable)
		{
			index->slots[gap] = index->slots[slot];
			gap = slot;
		}
	}
	index->slots[gap] = 0;
}

/*
 * Takes the arc at `position` out of the index. If it is about to move to the free position
 * `successor`, that takes its place in the slot or chain; pass NO_POSITION if it is deleted.
 */
static void
replace_position(ArcIndex *index, Arcs arcs, uint32_t position, uint32_t successor)
{
	Duplicate duplicate = {NO_POSITION, NO_POSITION};

	if (index->duplicates != NULL)
	{
		Duplicate none = duplicate;

		duplicate = index->duplicates[position];
		index->duplicates[position] = none;
		if (successor != NO_POSITION)
			index->duplicates[successor] = duplicate;
		if (duplicate.next != NO_POSITION)
			index->duplicates[duplicate.next].previous =
				successor != NO_POSITION ? successor : duplicate.previous;
	}

	uint32_t follower = successor != NO_POSITION ? successor : duplicate.next;

	if (duplicate.previous != NO_POSITION)
	{
		index->duplicates[duplicate.previous].next = follower;
		return;
	}

	uint32_t slot = slot_of(index, arcs, position);

	if (follower != NO_POSITION)
		point_slot(index, slot, index->slots[slot], follower);
	else
		empty_slot(index, arcs, slot);
}

void
arc_index_remove(ArcIndex *index, Arcs arcs, uint32_t position)
{
	replace_position(index, arcs, position, NO_POSITION);
	if (position != arcs.degree - 1)
		replace_position(index, arcs, arcs.degree - 1, position);
}
