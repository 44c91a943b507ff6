/*
 * A queue of the candidates at the rim of a growing region: the least key first, and among equal
 * keys the oldest, which keeps regions round. Every step is O(1), because keys far from zero share
 * their bucket with those within an eighth of them. To lower a key, push the item again.
 */
#ifndef INCGRAPH_FRONTIER_H
#define INCGRAPH_FRONTIER_H

#include <string.h>

#include "engine/base/memory.h"

#define FRONTIER_BUCKETS 512
#define FRONTIER_ZERO (FRONTIER_BUCKETS / 2) /* the bucket of key 0 */

typedef struct FrontierEntry
{
	uint32_t item;
	uint32_t next;
} FrontierEntry;

/* All zeroes, with a memory, is an empty one. It holds fewer than 2^32 entries. */
typedef struct Frontier
{
	Memory *memory;
	VECTOR(FrontierEntry) entries;
	uint32_t used_words;
	uint64_t used[FRONTIER_BUCKETS / 64];
	struct
	{
		uint32_t first;
		uint32_t last;
	} buckets[FRONTIER_BUCKETS];
} Frontier;

static inline uint32_t
frontier_bucket(int32_t key)
{
	uint32_t distance = key < 0 ? -(uint32_t) key : (uint32_t) key;

	if (distance >= 32)
	{
		uint32_t shift = 28 - (uint32_t) __builtin_clz(distance);

		distance = 8 * (shift + 1) + (distance >> shift);
	}
	return key < 0 ? FRONTIER_ZERO - distance : FRONTIER_ZERO + distance;
}

static inline bool
frontier_is_empty(const Frontier *frontier)
{
	return frontier->used_words == 0;
}

static inline void
frontier_push(Frontier *frontier, uint32_t item, int32_t key)
{
	uint32_t bucket = frontier_bucket(key);
	uint32_t entry = (uint32_t) frontier->entries.count;
	uint64_t bit = (uint64_t) 1 << (bucket % 64);

	VECTOR_PUSH(frontier->memory, frontier->entries, (FrontierEntry){.item = item});
	if (frontier->used[bucket / 64] & bit)
		frontier->entries.items[frontier->buckets[bucket].last].next = entry;
	else
	{
		frontier->used[bucket / 64] |= bit;
		frontier->used_words |= 1U << (bucket / 64);
		frontier->buckets[bucket].first = entry;
	}
	frontier->buckets[bucket].last = entry;
}

static inline void
frontier_clear(Frontier *frontier)
{
	memset(frontier->used, 0, sizeof frontier->used);
	frontier->used_words = 0;
	frontier->entries.count = 0;
}

/* The frontier must not be empty. */
static inline uint32_t
frontier_least_bucket(const Frontier *frontier)
{
	uint32_t word = (uint32_t) __builtin_ctz(frontier->used_words);

	return word * 64 + (uint32_t) __builtin_ctzll(frontier->used[word]);
}

/* The frontier must not be empty. */
static inline uint32_t
frontier_pop(Frontier *frontier)
{
	uint32_t bucket = frontier_least_bucket(frontier);
	uint32_t first = frontier->buckets[bucket].first;
	FrontierEntry entry = frontier->entries.items[first];

	frontier->buckets[bucket].first = entry.next;
	if (first == frontier->buckets[bucket].last)
	{
		frontier->used[bucket / 64] &= ~((uint64_t) 1 << (bucket % 64));
		if (frontier->used[bucket / 64] == 0)
			frontier->used_words &= ~(1U << (bucket / 64));
		if (frontier->used_words == 0)
			frontier->entries.count = 0;
	}
	return entry.item;
}

#endif
