/*
 * A priority queue of small integers, least priority first: a 4-ary heap whose sifting does not
 * branch on the priorities. There is no decrease-key; push the item again, and skip the stale entry
 * when it comes out. For the greatest first, negate. One thread at a time.
 */
#ifndef INCGRAPH_HEAP_H
#define INCGRAPH_HEAP_H

#include "engine/base/memory.h"

#define HEAP_ARITY 4

typedef struct HeapEntry
{
	double priority; /* may be infinite, but not NaN */
	uint32_t item;
	uint32_t tag; /* the caller's, such as a parent or a version */
} HeapEntry;

/*
 * All zeroes is an empty heap, and VECTOR_CLEAR and VECTOR_FREE apply. items[0] is the least entry.
 * Ties come out in no particular order.
 */
typedef VECTOR(HeapEntry) Heap;

/* Fills the hole at `place` with the entry, or with ancestors of greater priority. */
static inline void
heap_sift_up(HeapEntry *entries, size_t place, HeapEntry entry)
{
	while (place > 0)
	{
		size_t parent = (place - 1) / HEAP_ARITY;

		if (entries[parent].priority <= entry.priority)
			break;
		entries[place] = entries[parent];
		place = parent;
	}
	entries[place] = entry;
}

static inline void
heap_push(Memory *memory, Heap *heap, HeapEntry entry)
{
	VECTOR_RESERVE(memory, *heap, heap->count + 1);
	heap_sift_up(heap->items, heap->count++, entry);
}

/* The heap must not be empty. */
static inline HeapEntry
heap_pop(Heap *heap)
{
	HeapEntry *entries = heap->items;
	HeapEntry least = entries[0];
	size_t count = --heap->count;
	size_t hole = 0;

	/* Sink the hole to a leaf, and sift the last entry up from there: it seldom rises far. */
	for (size_t first = 1; first + HEAP_ARITY <= count; first = hole * HEAP_ARITY + 1)
	{
		const HeapEntry *children = entries + first;
		double a = children[0].priority;
		double b = children[1].priority;
		double c = children[2].priority;
		double d = children[3].priority;
		size_t left = b < a;
		size_t right = 2 + (size_t) (d < c);
		size_t right_wins = (d < c ? d : c) < (b < a ? b : a);
		size_t child = first + (left ^ ((left ^ right) & -right_wins));

		entries[hole] = entries[child];
		hole = child;
	}

	size_t child = hole * HEAP_ARITY + 1;

	if (child < count)
	{
		for (size_t other = child + 1; other < count; other++)
			if (entries[other].priority < entries[child].priority)
				child = other;
		entries[hole] = entries[child];
		hole = child;
	}
	heap_sift_up(entries, hole, entries[count]);
	return least;
}

#endif
