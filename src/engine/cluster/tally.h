/*
 * A sparse accumulator: sums of weights by a small integer key. Listing the sums takes time in
 * proportion to the keys in use, and clearing takes O(1).
 */
#ifndef INCGRAPH_CLUSTER_TALLY_H
#define INCGRAPH_CLUSTER_TALLY_H

#include "engine/base/memory.h"

typedef struct Subtotal
{
	uint32_t key;
	double weight;
} Subtotal;

typedef struct Tally
{
	Memory *memory;
	uint32_t *slots;       /* by key, its place in `sums` if it has one; the owner allocates this */
	VECTOR(Subtotal) sums; /* in the order in which the keys were first added */
} Tally;

static inline void
tally_clear(Tally *tally)
{
	tally->sums.count = 0;
}

/* NULL if the key has not been added. */
static inline Subtotal *
tally_find(const Tally *tally, uint32_t key)
{
	uint32_t slot = tally->slots[key];

	return slot < tally->sums.count && tally->sums.items[slot].key == key ? &tally->sums.items[slot]
																		  : NULL;
}

static inline double
tally_weight(const Tally *tally, uint32_t key)
{
	const Subtotal *sum = tally_find(tally, key);

	return sum != NULL ? sum->weight : 0;
}

static inline void
tally_add(Tally *tally, uint32_t key, double weight)
{
	Subtotal *sum = tally_find(tally, key);

	if (sum != NULL)
	{
		sum->weight += weight;
		return;
	}
	tally->slots[key] = (uint32_t) tally->sums.count;
	VECTOR_PUSH(tally->memory, tally->sums, (Subtotal){key, weight});
}

#endif
