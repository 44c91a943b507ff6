/*
 * Ways to read the simple graph that coloring, cliques and triangles have in common.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_NEIGHBORHOOD_H
#define INCGRAPH_NEIGHBORHOOD_NEIGHBORHOOD_H

#include "engine/graph/simple.h"
#include "engine/view/view.h"

/* Reading so many entries of a list costs about as much as one simple_adjacent(). */
#define SCANS_PER_PROBE 32

/* One thread's scratch. All zeroes is a new one. */
typedef struct Neighborhood
{
	uint32_t *labels; /* by vertex, for the caller's use too; all 0 between uses */
	uint32_t range;
	VertexVector common;
} Neighborhood;

/* Each pair once, in the list of the end that precedes; no list is longer than sqrt(2 * pairs). */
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
extern void neighborhood_reserve(Neighborhood *scratch, const View *view);

/* Lists the common neighbours in scratch->common, in O(the smaller degree). Returns activations. */
extern uint64_t neighborhood_common(Neighborhood *scratch, const View *view, Vertex a, Vertex b);

/* Guesses the sum, over the pairs that the batch changed, of the smaller degree or of its square.
 */
extern double neighborhood_batch_degrees(const View *view, bool squared);

/* All vertices by rising degree. It and the next allocate in `memory`. */
extern VertexVector neighborhood_by_degree(const View *view, Memory *memory);

extern ForwardGraph neighborhood_forward(View *view, Memory *memory);

#endif
