/*
 * A path that an index has found leads through lists that nobody has read lately, so nearly all of
 * the time goes into cache misses. They overlap: a vertex's span is fetched well before its turn,
 * and its list when it is halfway there.
 */
#include "engine/search/route.h"

#include <math.h>

#include "engine/patch/edge_ids.h"

#define SPANS_AHEAD 16
#define LISTS_AHEAD 8

/* Unless it is inlined at once, GCC takes it for a function without effect and drops the calls. */
static inline __attribute__((always_inline)) void
prefetch_after(const PatchBase *base, VisitVector path, size_t step)
{
	const Adjacency *out = &base->sides[FLOW_OUT];

	if (step + SPANS_AHEAD < path.count && path.items[step + SPANS_AHEAD].vertex < base->id_limit)
		__builtin_prefetch(&out->spans[path.items[step + SPANS_AHEAD].vertex]);
	if (step + LISTS_AHEAD >= path.count || path.items[step + LISTS_AHEAD].vertex >= base->id_limit)
		return;

	uint32_t start = out->spans[path.items[step + LISTS_AHEAD].vertex].start;

	__builtin_prefetch(out->ends + start);
	__builtin_prefetch(out->weights + start);
	if (out->ids != NULL)
		__builtin_prefetch(out->ids + start);
}

/* INFINITY if no arc leads there. */
static double
least_weight(Arcs arcs, Vertex end)
{
	double least = INFINITY;

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == end && arcs.weights[i] < least)
			least = arcs.weights[i];
	return least;
}

Route
route_along(Patch *graph, Memory *memory, VisitVector path)
{
	Route route = {0};
	double distance = 0;

	if (path.count == 0 || !patch_has_vertex(graph, path.items[path.count - 1].vertex))
		return route;
	VECTOR_RESERVE(memory, route, path.count);
	for (size_t i = 0; i + 1 < path.count; i++)
	{
		Edge edge = {.from = path.items[i].vertex, .to = path.items[i + 1].vertex};
		Arcs arcs = patch_arcs(graph, FLOW_OUT, edge.from);

		prefetch_after(&graph->base, path, i);
		edge.weight = least_weight(arcs, edge.to);
		if (edge.weight == INFINITY)
			return route;
		route.items[i] = (RouteStep){edge.from, patch_edge_id(graph, edge), edge.weight, distance};
		distance += edge.weight;
		patch_spend(graph, 1 + arcs.degree);
	}
	route.items[path.count - 1] =
		(RouteStep){path.items[path.count - 1].vertex, NO_EDGE_ID, NO_EDGE, distance};
	route.count = path.count;
	return route;
}
