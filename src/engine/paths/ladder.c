/*
 * A key stands on the rung of the highest digit in which it differs from the base, in the bucket of
 * that digit. Buckets are therefore in key order, and those of rung 0 hold one key each.
 */
#include "engine/paths/ladder.h"

#define NO_BUCKET (LADDER_RUNGS * LADDER_DIGITS)
#define LARGEST_SLAB 2048 /* in chunks */
#define KEPT_CHUNKS 4096

void
ladder_reserve(Ladder *ladder, Memory *memory, int lanes)
{
	ladder->memory = memory;
	if (ladder->pool == NULL)
		ladder->pool = memory_create_child(memory);
	for (; ladder->lane_count < lanes; ladder->lane_count++)
		ladder->lanes[ladder->lane_count] = memory_zeroed(memory, sizeof(LadderLane));
}

size_t
ladder_count(const Ladder *ladder)
{
	size_t count = 0;

	for (int i = 0; i < ladder->lane_count; i++)
		count += ladder->lanes[i]->count;
	return count;
}

static void
spare_chunk(LadderLane *lane, LadderChunk *chunk)
{
	chunk->next = lane->spare;
	lane->spare = chunk;
}

static __attribute__((noinline)) void
add_slab(Ladder *ladder, LadderLane *lane)
{
	size_t count = lane->chunks / 2 < LARGEST_SLAB ? lane->chunks / 2 + 8 : LARGEST_SLAB;
	LadderChunk *slab = memory_alloc(ladder->pool, count * sizeof(LadderChunk));

	lane->chunks += count;
	do
		spare_chunk(lane, &slab[--count]);
	while (count > 0);
}

void
ladder_grow_bucket(Ladder *ladder, LadderLane *lane, unsigned index)
{
	if (lane->spare == NULL)
		add_slab(ladder, lane);

	LadderChunk *chunk = lane->spare;

	lane->spare = chunk->next;
	chunk->next = lane->buckets[index].top;
	lane->buckets[index].top = chunk;
	lane->rungs |= 1U << (index / LADDER_DIGITS);
	lane->digits[index / LADDER_DIGITS] |= UINT64_C(1) << (index % LADDER_DIGITS);
}

static unsigned
first_bucket(const Ladder *ladder)
{
	unsigned first = NO_BUCKET;

	for (int i = 0; i < ladder->lane_count; i++)
	{
		const LadderLane *lane = ladder->lanes[i];

		if (lane->rungs == 0)
			continue;

		unsigned rung = __builtin_ctz(lane->rungs);
		unsigned index = rung * LADDER_DIGITS + __builtin_ctzll(lane->digits[rung]);

		first = index < first ? index : first;
	}
	return first;
}

static size_t
bucket_count(const Ladder *ladder, unsigned index)
{
	size_t count = 0;

	for (int i = 0; i < ladder->lane_count; i++)
		count += ladder->lanes[i]->buckets[index].count;
	return count;
}

/* Appends one lane's share of a bucket to the taken offers, in the order in which it came. */
static void
empty_bucket(Ladder *ladder, LadderLane *lane, unsigned index)
{
	LadderBucket bucket = lane->buckets[index];
	unsigned rung = index / LADDER_DIGITS;

	if (bucket.count == 0)
		return;
	VECTOR_RESERVE(ladder->memory, ladder->taken, ladder->taken.count + bucket.count);

	Offer *offers = ladder->taken.items + ladder->taken.count;

	ladder->taken.count += bucket.count;
	lane->count -= bucket.count;
	lane->buckets[index] = (LadderBucket){0};
	lane->digits[rung] &= ~(UINT64_C(1) << (index % LADDER_DIGITS));
	lane->rungs &= ~((uint32_t) (lane->digits[rung] == 0) << rung);
	while (bucket.count > 0)
	{
		LadderChunk *chunk = bucket.top;
		size_t count = (bucket.count - 1) % LADDER_CHUNK + 1;

		bucket.count -= count;
		bucket.top = chunk->next;
		for (size_t i = 0; i < count; i++)
			offers[bucket.count + i] = chunk->offers[i];
		spare_chunk(lane, chunk);
	}
}

/*
 * Takes the first bucket, and raises the base to its least key. If its keys differ it puts them
 * back, on lower rungs and each in the lane that it came from, which keeps the lanes' chunks apart.
 */
static void
take_or_split(Ladder *ladder, unsigned index)
{
	size_t ends[MAX_THREADS];
	int lanes = ladder->lane_count;

	for (int i = 0; i < lanes; i++)
	{
		empty_bucket(ladder, ladder->lanes[i], index);
		ends[i] = ladder->taken.count;
	}

	const Offer *offers = ladder->taken.items;
	uint64_t least = UINT64_MAX;
	uint64_t greatest = 0;

	for (size_t i = 0; i < ladder->taken.count; i++)
	{
		uint64_t key = ladder_key(offers[i].value);

		least = key < least ? key : least;
		greatest = key > greatest ? key : greatest;
	}
	if (least > ladder->base)
		ladder->base = least;
	if (greatest <= ladder->base)
		return;

	size_t next = 0;

	for (int i = 0; i < lanes; i++)
		for (; next < ends[i]; next++)
			ladder_push(ladder, ladder->lanes[i], offers[next]);
	ladder->taken.count = 0;
}

void
ladder_take(Ladder *ladder, size_t wanted)
{
	ladder->taken.count = 0;
	do
	{
		unsigned index = first_bucket(ladder);

		if (index == NO_BUCKET)
			return;
		if (ladder->taken.count + bucket_count(ladder, index) <= 2 * wanted)
		{
			for (int i = 0; i < ladder->lane_count; i++)
				empty_bucket(ladder, ladder->lanes[i], index);
			continue;
		}

		/* The base must stay below what the taken offers will lead to. */
		if (ladder->taken.count > 0)
			return;
		take_or_split(ladder, index);
		if (ladder->taken.count > 0)
			return;
	} while (ladder->taken.count < wanted);
}

void
ladder_reset(Ladder *ladder)
{
	size_t chunks = 0;

	ladder->base = 0;
	VECTOR_CLEAR(ladder->memory, ladder->taken);
	for (int i = 0; i < ladder->lane_count; i++)
		chunks += ladder->lanes[i]->chunks;
	if (chunks <= KEPT_CHUNKS)
		return;

	for (int i = 0; i < ladder->lane_count; i++)
	{
		ladder->lanes[i]->spare = NULL;
		ladder->lanes[i]->chunks = 0;
	}
	memory_destroy(ladder->pool);
	ladder->pool = memory_create_child(ladder->memory);
}
