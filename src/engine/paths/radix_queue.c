/*
 * A key's bucket is given by the position of the highest digit in which it differs from the base,
 * and by its digit there. Buckets are therefore in key order, and those of position 0 hold one key
 * each.
 */
#include "engine/paths/radix_queue.h"

#define NO_BUCKET (RADIX_POSITIONS * RADIX_DIGITS)
#define LARGEST_SLAB 2048 /* in chunks */
#define KEPT_CHUNKS 4096

void
radix_reserve(RadixQueue *queue, Memory *memory, int lanes)
{
	queue->memory = memory;
	if (queue->pool == NULL)
		queue->pool = memory_create_child(memory);
	for (; queue->lane_count < lanes; queue->lane_count++)
		queue->lanes[queue->lane_count] = memory_zeroed(memory, sizeof(RadixLane));
}

size_t
radix_count(const RadixQueue *queue)
{
	size_t count = 0;

	for (int i = 0; i < queue->lane_count; i++)
		count += queue->lanes[i]->count;
	return count;
}

static void
spare_chunk(RadixLane *lane, RadixChunk *chunk)
{
	chunk->next = lane->spare;
	lane->spare = chunk;
}

static __attribute__((noinline)) void
add_slab(RadixQueue *queue, RadixLane *lane)
{
	size_t count = lane->chunks / 2 < LARGEST_SLAB ? lane->chunks / 2 + 8 : LARGEST_SLAB;
	RadixChunk *slab = memory_alloc(queue->pool, count * sizeof(RadixChunk));

	lane->chunks += count;
	do
		spare_chunk(lane, &slab[--count]);
	while (count > 0);
}

void
radix_grow_bucket(RadixQueue *queue, RadixLane *lane, unsigned index)
{
	if (lane->spare == NULL)
		add_slab(queue, lane);

	RadixChunk *chunk = lane->spare;

	lane->spare = chunk->next;
	chunk->next = lane->buckets[index].top;
	lane->buckets[index].top = chunk;
	lane->positions |= 1U << (index / RADIX_DIGITS);
	lane->digits[index / RADIX_DIGITS] |= UINT64_C(1) << (index % RADIX_DIGITS);
}

static unsigned
first_bucket(const RadixQueue *queue)
{
	unsigned first = NO_BUCKET;

	for (int i = 0; i < queue->lane_count; i++)
	{
		const RadixLane *lane = queue->lanes[i];

		if (lane->positions == 0)
			continue;

		unsigned position = __builtin_ctz(lane->positions);
		unsigned index = position * RADIX_DIGITS + __builtin_ctzll(lane->digits[position]);

		first = index < first ? index : first;
	}
	return first;
}

static size_t
bucket_count(const RadixQueue *queue, unsigned index)
{
	size_t count = 0;

	for (int i = 0; i < queue->lane_count; i++)
		count += queue->lanes[i]->buckets[index].count;
	return count;
}

/* Appends one lane's share of a bucket to the taken offers, in the order in which it came. */
static void
empty_bucket(RadixQueue *queue, RadixLane *lane, unsigned index)
{
	RadixBucket bucket = lane->buckets[index];
	unsigned position = index / RADIX_DIGITS;

	if (bucket.count == 0)
		return;
	VECTOR_RESERVE(queue->memory, queue->taken, queue->taken.count + bucket.count);

	Offer *offers = queue->taken.items + queue->taken.count;

	queue->taken.count += bucket.count;
	lane->count -= bucket.count;
	lane->buckets[index] = (RadixBucket){0};
	lane->digits[position] &= ~(UINT64_C(1) << (index % RADIX_DIGITS));
	lane->positions &= ~((uint32_t) (lane->digits[position] == 0) << position);
	while (bucket.count > 0)
	{
		RadixChunk *chunk = bucket.top;
		size_t count = (bucket.count - 1) % RADIX_CHUNK + 1;

		bucket.count -= count;
		bucket.top = chunk->next;
		for (size_t i = 0; i < count; i++)
			offers[bucket.count + i] = chunk->offers[i];
		spare_chunk(lane, chunk);
	}
}

/*
 * Takes the first bucket, and raises the base to its least key. If its keys differ, it pushes them
 * again, which spreads them over lower positions. Each returns to the lane that it came from, so
 * that threads do not share chunks.
 */
static void
take_or_split(RadixQueue *queue, unsigned index)
{
	size_t ends[MAX_THREADS];
	int lanes = queue->lane_count;

	for (int i = 0; i < lanes; i++)
	{
		empty_bucket(queue, queue->lanes[i], index);
		ends[i] = queue->taken.count;
	}

	const Offer *offers = queue->taken.items;
	uint64_t least = UINT64_MAX;
	uint64_t greatest = 0;

	for (size_t i = 0; i < queue->taken.count; i++)
	{
		uint64_t key = radix_key(offers[i].value);

		least = key < least ? key : least;
		greatest = key > greatest ? key : greatest;
	}
	if (least > queue->base)
		queue->base = least;
	if (greatest <= queue->base)
		return;

	size_t next = 0;

	for (int i = 0; i < lanes; i++)
		for (; next < ends[i]; next++)
			radix_push(queue, queue->lanes[i], offers[next]);
	queue->taken.count = 0;
}

void
radix_take(RadixQueue *queue, size_t wanted)
{
	queue->taken.count = 0;
	do
	{
		unsigned index = first_bucket(queue);

		if (index == NO_BUCKET)
			return;
		if (queue->taken.count + bucket_count(queue, index) <= 2 * wanted)
		{
			for (int i = 0; i < queue->lane_count; i++)
				empty_bucket(queue, queue->lanes[i], index);
			continue;
		}

		/* Splitting would raise the base above values that the taken offers may still lead to. */
		if (queue->taken.count > 0)
			return;
		take_or_split(queue, index);
		if (queue->taken.count > 0)
			return;
	} while (queue->taken.count < wanted);
}

void
radix_reset(RadixQueue *queue)
{
	size_t chunks = 0;

	queue->base = 0;
	VECTOR_CLEAR(queue->memory, queue->taken);
	for (int i = 0; i < queue->lane_count; i++)
		chunks += queue->lanes[i]->chunks;
	if (chunks <= KEPT_CHUNKS)
		return;

	for (int i = 0; i < queue->lane_count; i++)
	{
		queue->lanes[i]->spare = NULL;
		queue->lanes[i]->chunks = 0;
	}
	memory_destroy(queue->pool);
	queue->pool = memory_create_child(queue->memory);
}
