/*
 * Random numbers that repeat from run to run, unless SEED in the environment changes.
 */
#ifndef INCGRAPH_TEST_RANDOM_H
#define INCGRAPH_TEST_RANDOM_H

#include <stdbool.h>
#include <stdlib.h>

#include "engine/base/hash.h"

typedef struct Random
{
	uint64_t state;
} Random;

static inline uint64_t
random_seed(void)
{
	const char *seed = getenv("SEED");

	return seed != NULL ? strtoull(seed, NULL, 10) : 1;
}

/* Each salt gives another stream. */
static inline Random
random_create(uint64_t salt)
{
	return (Random){hash_mix(hash_mix(random_seed()) + salt)};
}

static inline uint64_t
random_next(Random *random)
{
	return hash_mix(random->state += UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint32_t
random_below(Random *random, uint64_t limit)
{
	return (uint32_t) (((random_next(random) >> 32) * limit) >> 32);
}

/* At least 0 and below 1. */
static inline double
random_real(Random *random)
{
	return (double) (random_next(random) >> 11) * 0x1p-53;
}

static inline bool
random_chance(Random *random, double probability)
{
	return random_real(random) < probability;
}

#endif
