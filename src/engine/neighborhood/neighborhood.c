#include "engine/neighborhood/neighborhood.h"

#include <stdatomic.h>

#include "engine/neighborhood/spread.h"

typedef struct Orientation
{
	const SimpleGraph *simple;
	ForwardGraph forward;
	_Atomic uint32_t used;
} Orientation;

uint64_t
neighborhood_common(Neighborhood *scratch, const View *view, Vertex a, Vertex b)
{
	const SimpleGraph *simple = view->graph->simple;
	Vertex larger = neighborhood_precedes(simple, a, b) ? b : a;
	Arcs few = adjacency_arcs(&simple->links, larger == a ? b : a);
	Arcs many = adjacency_arcs(&simple->links, larger);
	size_t count = 0;

	VECTOR_RESERVE(view->memory, scratch->common, (size_t) few.degree + 1);

	Vertex *common = scratch->common.items;
	uint32_t *labels = scratch->labels;

	if (many.degree / SCANS_PER_PROBE >= few.degree)
	{
		for (uint32_t i = 0; i < few.degree; i++)
			if (few.ends[i] != larger && simple_adjacent(simple, larger, few.ends[i]))
				common[count++] = few.ends[i];
		scratch->common.count = count;
		return 1 + few.degree;
	}
	for (uint32_t i = 0; i < few.degree; i++)
		labels[few.ends[i]] = 1;
	for (uint32_t i = 0; i < many.degree; i++)
	{
		common[count] = many.ends[i];
		count += labels[many.ends[i]];
	}
	for (uint32_t i = 0; i < few.degree; i++)
		labels[few.ends[i]] = 0;
	scratch->common.count = count;
	return 1 + (uint64_t) few.degree + many.degree;
}

VertexVector
neighborhood_by_degree(const View *view, Memory *memory)
{
	const Graph *graph = view->graph;
	const SimpleGraph *simple = graph->simple;
	VertexVector order = {0};
	uint32_t greatest = 0;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		if (neighborhood_degree(simple, vertex) > greatest)
			greatest = neighborhood_degree(simple, vertex);

	uint32_t *starts = memory_zeroed(memory, ((size_t) greatest + 2) * sizeof(uint32_t));

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		starts[neighborhood_degree(simple, vertex) + 1] += graph_has_vertex(graph, vertex);
	for (uint32_t degree = 0; degree <= greatest; degree++)
		starts[degree + 1] += starts[degree];
	order.count = order.capacity = starts[greatest + 1];
	order.items = memory_alloc(memory, order.count * sizeof(Vertex));
	host_poll(view->host);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		if (graph_has_vertex(graph, vertex))
			order.items[starts[neighborhood_degree(simple, vertex)]++] = vertex;
	memory_free(memory, starts);
	return order;
}

/*
 * Counts the range's forward arcs, claims room for them, and fills it while the lists are cached.
 */
static uint64_t
orient_lists(void *context, size_t first, size_t end, int thread)
{
	Orientation *orientation = context;
	const SimpleGraph *simple = orientation->simple;
	Span *spans = orientation->forward.spans;
	Vertex *ends = orientation->forward.ends;
	uint32_t total = 0;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		Arcs arcs = adjacency_arcs(&simple->links, vertex);
		uint32_t later = 0;

		for (uint32_t i = 0; i < arcs.degree; i++)
			later += neighborhood_precedes(simple, vertex, arcs.ends[i]);
		spans[vertex].degree = later;
		total += later;
	}

	uint32_t place = atomic_fetch_add_explicit(&orientation->used, total, memory_order_relaxed);

	for (Vertex vertex = first; vertex < end; vertex++)
	{
		const Vertex *neighbor = adjacency_arcs(&simple->links, vertex).ends;

		spans[vertex].start = place;
		for (uint32_t stop = place + spans[vertex].degree; place < stop; neighbor++)
		{
			ends[place] = *neighbor;
			place += neighborhood_precedes(simple, vertex, *neighbor);
		}
	}
	return 2 * (uint64_t) total;
}

ForwardGraph
neighborhood_forward(View *view, Memory *memory)
{
	const Graph *graph = view->graph;
	Orientation orientation = {
		.simple = graph->simple,
		.forward.spans = memory_alloc(memory, graph->id_limit * sizeof(Span)),
		.forward.ends = memory_alloc(memory, graph->simple->pairs * sizeof(Vertex)),
	};
	ForwardGraph *forward = &orientation.forward;

	spread_work(view, graph->id_limit, WORK_PER_VERTEX, orient_lists, &orientation);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		if (forward->spans[vertex].degree > forward->longest)
			forward->longest = forward->spans[vertex].degree;
	return *forward;
}
