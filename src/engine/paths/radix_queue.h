/*
 * A bucket queue for a search that settles in value order. It hands out about the n least offers at
 * a time, whatever the values' scale or spread.
 *
 * It is a radix heap over the bits of a double, taken as digits of six bits. A bucket is only split
 * when it holds more than the caller wants, so there is no bucket width to choose. An offer moves
 * at most once for each digit, and most move once or twice.
 *
 * Offers are expected to be no less than the least one last taken; a lesser one comes out next.
 * Each thread pushes to a set of buckets of its own, called a lane. All other calls need the queue
 * to themselves.
 */
#ifndef INCGRAPH_PATHS_RADIX_QUEUE_H
#define INCGRAPH_PATHS_RADIX_QUEUE_H

#include <string.h>

#include "engine/graph/adjacency.h"

#define RADIX_DIGIT_BITS 6
#define RADIX_DIGITS (1 << RADIX_DIGIT_BITS)
#define RADIX_POSITIONS 11 /* of digits in a key */
#define RADIX_CHUNK 32

typedef struct Offer
{
	double value; /* may be infinite, but not NaN */
	Vertex vertex;
	uint32_t via; /* the caller's; the queue does not read it */
} Offer;

typedef struct RadixChunk
{
	Offer offers[RADIX_CHUNK];
	struct RadixChunk *next;
} RadixChunk;

typedef struct RadixBucket
{
	RadixChunk *top; /* the only one that may not be full */
	size_t count;
} RadixBucket;

typedef struct RadixLane
{
	size_t count;
	RadixChunk *spare;
	size_t chunks;
	uint32_t positions;               /* a bit for each position that has an offer */
	uint64_t digits[RADIX_POSITIONS]; /* a bit for each of a position's buckets that has one */
	RadixBucket buckets[RADIX_POSITIONS * RADIX_DIGITS];
} RadixLane;

typedef struct RadixQueue
{
	Memory *memory;
	Memory *pool;  /* of chunks */
	uint64_t base; /* no key is less */
	int lane_count;
	RadixLane *lanes[MAX_THREADS];
	VECTOR(Offer) taken;
} RadixQueue;

/* Makes sure of so many lanes. The first call is on a zeroed queue. Main thread only. */
extern void radix_reserve(RadixQueue *queue, Memory *memory, int lanes);

extern size_t radix_count(const RadixQueue *queue);

/*
 * Replaces queue->taken with the least offers, roughly in order: at least one if there is any, and
 * at most twice `wanted` unless they are all equal.
 */
extern void radix_take(RadixQueue *queue, size_t wanted);

/* For an empty queue: lets values start over, and frees what a large search left. Main thread. */
extern void radix_reset(RadixQueue *queue);

/* For radix_push(): adds a chunk to the bucket. */
extern void radix_grow_bucket(RadixQueue *queue, RadixLane *lane, unsigned index);

/* An integer that is ordered as the value is. */
static inline uint64_t
radix_key(double value)
{
	uint64_t bits;

	memcpy(&bits, &value, sizeof bits);
	return bits ^ (-(bits >> 63) | UINT64_C(1) << 63);
}

static inline void
radix_push(RadixQueue *queue, RadixLane *lane, Offer offer)
{
	uint64_t key = radix_key(offer.value);

	key = key > queue->base ? key : queue->base;

	unsigned position =
		(unsigned) (63 - __builtin_clzll((key ^ queue->base) | 1)) / RADIX_DIGIT_BITS;
	unsigned index =
		position * RADIX_DIGITS + (key >> (position * RADIX_DIGIT_BITS)) % RADIX_DIGITS;
	RadixBucket *bucket = &lane->buckets[index];
	size_t place = bucket->count % RADIX_CHUNK;

	if (place == 0)
		radix_grow_bucket(queue, lane, index);
	bucket->top->offers[place] = offer;
	bucket->count++;
	lane->count++;
}

#endif
