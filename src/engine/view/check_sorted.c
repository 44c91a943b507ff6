#include "engine/view/check_sorted.h"

#include <stdlib.h>

static int
compare_arcs(const void *a, const void *b)
{
	const SortedArc *left = a;
	const SortedArc *right = b;

	if (left->end != right->end)
		return left->end < right->end ? -1 : 1;
	return (left->weight > right->weight) - (left->weight < right->weight);
}

static uint32_t
copy_arcs(SortedArc *copy, const Adjacency *adjacency, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(adjacency, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
		copy[i] = (SortedArc){arcs.ends[i], arcs.weights[i]};
	return arcs.degree;
}

SortedList *
sorted_lists(const Check *check, bool out, bool in)
{
	const Graph *graph = check->graph;
	size_t sides = graph->directed ? (size_t) out + in : 2;
	SortedList *lists = memory_zeroed(check->memory, graph->id_limit * sizeof(SortedList));
	SortedArc *arcs = memory_alloc(check->memory, sides * graph->edges * sizeof(SortedArc));

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		size_t count = out || !graph->directed ? copy_arcs(arcs, &graph->out, vertex) : 0;
		uint32_t degree = 0;

		if (in && graph->directed)
			count += copy_arcs(arcs + count, &graph->in, vertex);
		qsort(arcs, count, sizeof(SortedArc), compare_arcs);
		for (size_t i = 0; i < count; i++)
			if (arcs[i].end != vertex && (degree == 0 || arcs[i].end != arcs[degree - 1].end))
				arcs[degree++] = arcs[i];
		lists[vertex] = (SortedList){arcs, degree};
		arcs += degree;
		host_poll(graph->host);
	}
	return lists;
}

const SortedArc *
sorted_find(SortedList list, Vertex end)
{
	uint32_t low = 0;
	uint32_t high = list.degree;

	while (low < high)
	{
		uint32_t middle = low + (high - low) / 2;

		if (list.arcs[middle].end < end)
			low = middle + 1;
		else
			high = middle;
	}
	return low < list.degree && list.arcs[low].end == end ? &list.arcs[low] : NULL;
}
