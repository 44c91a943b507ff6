/*
 * A bucket queue: it returns the item with the least key, and among equal keys the oldest, which
 * keeps growing regions round. Every operation is O(1), because large keys are rounded: from 32 on,
 * keys within an eighth of each other may share a bucket. To lower a key, push the item again.
 */
#ifndef INCGRAPH_PARTITION_BUCKET_QUEUE_H
#define INCGRAPH_PARTITION_BUCKET_QUEUE_H

#include <string.h>

#include "engine/base/memory.h"

#define QUEUE_BUCKETS 512
#define ZERO_BUCKET (QUEUE_BUCKETS / 2) /* the bucket of key 0 */

typedef struct BucketEntry
{
	uint32_t item;
	uint32_t next;
} BucketEntry;

/* All zeroes, with `memory` set, is an empty queue. It holds fewer than 2^32 entries. */
typedef struct BucketQueue
{
	Memory *memory;
	VECTOR(BucketEntry) entries;
	uint32_t used_words;               /* a bit for each word of `used` that is not zero */
	uint64_t used[QUEUE_BUCKETS / 64]; /* a bit for each bucket that is not empty */
	struct
	{
		uint32_t first;
		uint32_t last;
	} buckets[QUEUE_BUCKETS];
} BucketQueue;

static inline uint32_t
bucket_of_key(int32_t key)
{
	uint32_t distance = key < 0 ? -(uint32_t) key : (uint32_t) key;

	if (distance >= 32)
	{
		uint32_t shift = 28 - (uint32_t) __builtin_clz(distance);

		distance = 8 * (shift + 1) + (distance >> shift);
	}
	return key < 0 ? ZERO_BUCKET - distance : ZERO_BUCKET + distance;
}

static inline bool
bucket_queue_is_empty(const BucketQueue *queue)
{
	return queue->used_words == 0;
}

static inline void
bucket_queue_push(BucketQueue *queue, uint32_t item, int32_t key)
{
	uint32_t bucket = bucket_of_key(key);
	uint32_t entry = (uint32_t) queue->entries.count;
	uint64_t bit = (uint64_t) 1 << (bucket % 64);

	VECTOR_PUSH(queue->memory, queue->entries, (BucketEntry){.item = item});
	if (queue->used[bucket / 64] & bit)
		queue->entries.items[queue->buckets[bucket].last].next = entry;
	else
	{
		queue->used[bucket / 64] |= bit;
		queue->used_words |= 1U << (bucket / 64);
		queue->buckets[bucket].first = entry;
	}
	queue->buckets[bucket].last = entry;
}

static inline void
bucket_queue_clear(BucketQueue *queue)
{
	memset(queue->used, 0, sizeof queue->used);
	queue->used_words = 0;
	queue->entries.count = 0;
}

/* The queue must not be empty. */
static inline uint32_t
bucket_queue_least(const BucketQueue *queue)
{
	uint32_t word = (uint32_t) __builtin_ctz(queue->used_words);

	return word * 64 + (uint32_t) __builtin_ctzll(queue->used[word]);
}

/* The queue must not be empty. */
static inline uint32_t
bucket_queue_pop(BucketQueue *queue)
{
	uint32_t bucket = bucket_queue_least(queue);
	uint32_t first = queue->buckets[bucket].first;
	BucketEntry entry = queue->entries.items[first];

	queue->buckets[bucket].first = entry.next;
	if (first == queue->buckets[bucket].last)
	{
		queue->used[bucket / 64] &= ~((uint64_t) 1 << (bucket % 64));
		if (queue->used[bucket / 64] == 0)
			queue->used_words &= ~(1U << (bucket / 64));
		if (queue->used_words == 0)
			queue->entries.count = 0;
	}
	return entry.item;
}

#endif
