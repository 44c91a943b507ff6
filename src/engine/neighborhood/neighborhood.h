/*
 * Ways to read the simple graph that coloring, cliques and triangles have in common. As in
 * graph/simple.h, a pair is an edge of that graph.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_NEIGHBORHOOD_H
#define INCGRAPH_NEIGHBORHOOD_NEIGHBORHOOD_H

#include "engine/graph/simple.h"
#include "engine/view/view.h"

/* Reading so many entries of a list costs about as much as one simple_adjacent(). */
#define SCANS_PER_PROBE 32

/* What following one changed pair costs, for spread_work(): it reads the lists of both ends. */
#define WORK_PER_PAIR 128

/* One thread's scratch. All zeroes is a new one. */
typedef struct Neighborhood
{
	uint32_t *labels; /* by vertex, for the caller's use too; all 0 between uses */
	VertexVector common;
} Neighborhood;

/*
 * The simple graph with each pair directed toward its end of higher degree, as
 * neighborhood_precedes() orders them. No list is longer than sqrt(2 * pairs).
 */
typedef struct ForwardGraph
{
	Span *spans;
	Vertex *ends;
	uint32_t longest;
} ForwardGraph;

static inline uint32_t
neighborhood_degree(const SimpleGraph *simple, Vertex vertex)
{
	return simple->links.spans[vertex].degree;
}

/* The order by degree, and then by id. */
static inline bool
neighborhood_precedes(const SimpleGraph *simple, Vertex a, Vertex b)
{
	return ((uint64_t) neighborhood_degree(simple, a) << 32 | a) <
		   ((uint64_t) neighborhood_degree(simple, b) << 32 | b);
}

/* Makes room for the graph's vertices. Any thread may call it. */
static inline void
neighborhood_reserve(Neighborhood *scratch, const View *view)
{
	MEMORY_COVER(view->memory, scratch->labels, view->graph->capacity, 0);
}

/* Lists the common neighbors in scratch->common, in O(the smaller degree). Returns activations. */
extern uint64_t neighborhood_common(Neighborhood *scratch, const View *view, Vertex a, Vertex b);

/* All vertices by rising degree, in `memory`. */
extern VertexVector neighborhood_by_degree(const View *view, Memory *memory);

extern ForwardGraph neighborhood_forward(View *view, Memory *memory);

#endif
