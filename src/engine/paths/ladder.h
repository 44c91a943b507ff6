/*
 * The queue of a search that settles in value order: it hands out about the n least offers at a
 * time, whatever the values' scale or spread.
 *
 * It is a radix heap over the bits of a double, six to a rung. A bucket is only split when it holds
 * more than the caller wants, so the width of a step follows from counts and there is no bucket
 * width to choose. An offer moves at most once for each rung, and most move once or twice.
 *
 * Offers are expected to be no less than the least one last taken; a lesser one comes out next.
 * Each thread pushes to a lane of its own. All other calls need the ladder to themselves.
 */
#ifndef INCGRAPH_PATHS_LADDER_H
#define INCGRAPH_PATHS_LADDER_H

#include <string.h>

#include "engine/graph/adjacency.h"

#define LADDER_DIGIT_BITS 6
#define LADDER_DIGITS (1 << LADDER_DIGIT_BITS)
#define LADDER_RUNGS 11
#define LADDER_CHUNK 32

typedef struct Offer
{
	double value; /* may be infinite, but not NaN */
	Vertex vertex;
	uint32_t via; /* the caller's */
} Offer;

typedef struct LadderChunk
{
	Offer offers[LADDER_CHUNK];
	struct LadderChunk *next;
} LadderChunk;

typedef struct LadderBucket
{
	LadderChunk *top; /* the only one that may not be full */
	size_t count;
} LadderBucket;

typedef struct LadderLane
{
	size_t count;
	LadderChunk *spare;
	size_t chunks;
	uint32_t rungs;                /* a bit for each that is not empty */
	uint64_t digits[LADDER_RUNGS]; /* likewise for a rung's buckets */
	LadderBucket buckets[LADDER_RUNGS * LADDER_DIGITS];
} LadderLane;

typedef struct Ladder
{
	Memory *memory;
	Memory *pool;  /* of chunks */
	uint64_t base; /* no key is less */
	int lane_count;
	LadderLane *lanes[MAX_THREADS];
	VECTOR(Offer) taken;
} Ladder;

/* Makes sure of so many lanes. The first call is on a zeroed ladder. Main thread only. */
extern void ladder_reserve(Ladder *ladder, Memory *memory, int lanes);

extern size_t ladder_count(const Ladder *ladder);

/*
 * Replaces ladder->taken with the least offers, roughly in order: at least one if there is any, and
 * at most twice `wanted` unless they are all equal.
 */
extern void ladder_take(Ladder *ladder, size_t wanted);

/* For an empty ladder: lets values start over, and frees what a large search left. Main thread. */
extern void ladder_reset(Ladder *ladder);

/* Private: gives the bucket a new top. */
extern void ladder_grow_bucket(Ladder *ladder, LadderLane *lane, unsigned index);

/* An integer that is ordered as the value is. */
static inline uint64_t
ladder_key(double value)
{
	uint64_t bits;

	memcpy(&bits, &value, sizeof bits);
	return bits ^ (-(bits >> 63) | UINT64_C(1) << 63);
}

static inline void
ladder_push(Ladder *ladder, LadderLane *lane, Offer offer)
{
	uint64_t key = ladder_key(offer.value);

	key = key > ladder->base ? key : ladder->base;

	unsigned rung = (unsigned) (63 - __builtin_clzll((key ^ ladder->base) | 1)) / LADDER_DIGIT_BITS;
	unsigned index = rung * LADDER_DIGITS + (key >> (rung * LADDER_DIGIT_BITS)) % LADDER_DIGITS;
	LadderBucket *bucket = &lane->buckets[index];
	size_t place = bucket->count % LADDER_CHUNK;

	if (place == 0)
		ladder_grow_bucket(ladder, lane, index);
	bucket->top->offers[place] = offer;
	bucket->count++;
	lane->count++;
}

#endif
