/*
 * Hashing of integers.
 */
#ifndef INCGRAPH_HASH_H
#define INCGRAPH_HASH_H

#include <stdint.h>

/* Every bit of the result depends on every bit of the value. */
static inline uint64_t
hash_mix(uint64_t value)
{
	value = (value ^ (value >> 32)) * UINT64_C(0x9e3779b97f4a7c15);
	value = (value ^ (value >> 29)) * UINT64_C(0xbf58476d1ce4e5b9);
	return value ^ (value >> 32);
}

#endif
