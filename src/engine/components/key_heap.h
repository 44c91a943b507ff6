/*
 * Vertices by the order of their keys, smallest first, in a binary heap from which any can leave.
 * A vertex has to leave in the batch that removes it, as its key cannot be compared later.
 */
#ifndef INCGRAPH_COMPONENTS_KEY_HEAP_H
#define INCGRAPH_COMPONENTS_KEY_HEAP_H

#include "engine/graph/graph.h"

/* Shared by any number of heaps, as long as no vertex is in two of them. */
typedef struct KeyHeaps
{
	const Graph *graph;
	Memory *memory;
	uint32_t *places; /* by vertex: where it stands in its heap; any value if it is in none */
} KeyHeaps;

/* All zeroes is an empty heap, and VECTOR_FREE ends one. items[0] has the smallest key. */
typedef VertexVector KeyHeap;

/* Adding a vertex that is in the heap does nothing, and so does removing one that is not. */
extern void key_heap_add(const KeyHeaps *heaps, KeyHeap *heap, Vertex vertex);
extern void key_heap_remove(const KeyHeaps *heaps, KeyHeap *heap, Vertex vertex);

#endif
