#include "engine/components/key_heap.h"

static bool
holds(const KeyHeaps *heaps, const KeyHeap *heap, Vertex vertex)
{
	return heaps->places[vertex] < heap->count && heap->items[heaps->places[vertex]] == vertex;
}

static void
put(const KeyHeaps *heaps, KeyHeap *heap, size_t place, Vertex vertex)
{
	heap->items[place] = vertex;
	heaps->places[vertex] = place;
}

static void
sift_up(const KeyHeaps *heaps, KeyHeap *heap, size_t place, Vertex vertex)
{
	for (; place > 0 && graph_key_less(heaps->graph, vertex, heap->items[(place - 1) / 2]);
		 place = (place - 1) / 2)
		put(heaps, heap, place, heap->items[(place - 1) / 2]);
	put(heaps, heap, place, vertex);
}

void
key_heap_add(const KeyHeaps *heaps, KeyHeap *heap, Vertex vertex)
{
	if (holds(heaps, heap, vertex))
		return;
	VECTOR_PUSH(heaps->memory, *heap, vertex);
	sift_up(heaps, heap, heap->count - 1, vertex);
}

void
key_heap_remove(const KeyHeaps *heaps, KeyHeap *heap, Vertex vertex)
{
	if (!holds(heaps, heap, vertex))
		return;

	size_t hole = heaps->places[vertex];
	Vertex last = heap->items[--heap->count];

	if (last != vertex)
	{
		/* Comparing keys may be slow. Sinking the hole to a leaf first halves the comparisons. */
		for (size_t child = 2 * hole + 1; child < heap->count; hole = child, child = 2 * hole + 1)
		{
			if (child + 1 < heap->count &&
				graph_key_less(heaps->graph, heap->items[child + 1], heap->items[child]))
				child++;
			put(heaps, heap, hole, heap->items[child]);
		}
		sift_up(heaps, heap, hole, last);
	}
	if (heap->capacity > 4 * heap->count + 64)
	{
		heap->items =
			memory_resize(heaps->memory, heap->items, heap->capacity / 2 * sizeof(Vertex));
		heap->capacity /= 2;
	}
}
