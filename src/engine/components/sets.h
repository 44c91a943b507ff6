/*
 * A union-find over vertices that threads share. Each id points to another of its set, and the root
 * to itself. These pointers are not the forest's parents, though the roots are the same.
 */
#ifndef INCGRAPH_COMPONENTS_SETS_H
#define INCGRAPH_COMPONENTS_SETS_H

#include "engine/graph/adjacency.h"

/* Set in a root's own pointer by the one thread that is about to point it elsewhere. */
#define SETS_LOCKED ((uint32_t) 1 << 31)

static inline Vertex
sets_parent(const Vertex *sets, Vertex vertex)
{
	return __atomic_load_n(&sets[vertex], __ATOMIC_ACQUIRE) & ~SETS_LOCKED;
}

static inline void
sets_set_parent(Vertex *sets, Vertex vertex, Vertex target)
{
	__atomic_store_n(&sets[vertex], target, __ATOMIC_RELEASE);
}

/* A member of the vertex's set, and most often the root. */
static inline Vertex
sets_grandparent(const Vertex *sets, Vertex vertex)
{
	return sets_parent(sets, sets_parent(sets, vertex));
}

/* The root. Halves the path on its way. */
static inline Vertex
sets_find(Vertex *sets, Vertex vertex)
{
	for (;;)
	{
		Vertex above = sets_parent(sets, vertex);
		Vertex next = sets_parent(sets, above);

		if (next == above)
			return above;
		if (above != vertex)
			sets_set_parent(sets, vertex, next);
		vertex = next;
	}
}

#endif
