/*
 * A placement by anyone, and its figures, which are counted here and not taken on trust.
 */
#ifndef INCGRAPH_BENCH_LAYOUT_H
#define INCGRAPH_BENCH_LAYOUT_H

#include "engine/engine.h"

/* A pair, the lower id first if the graph is undirected, or a vertex twice. */
typedef struct LayoutRow
{
	Vertex from;
	Vertex to;
	uint32_t part;
} LayoutRow;

typedef struct Layout
{
	bool of_pairs;
	uint32_t parts;
	VECTOR(LayoutRow) rows; /* sorted by their ends */
} Layout;

extern Layout layout_of_view(Memory *memory, const View *view);

/* Each vertex or pair where the hash of its keys says. */
extern Layout layout_by_hash(Memory *memory, const Graph *graph, uint32_t parts, bool of_pairs);

/* From parts by vertex. A pair goes with its end of lower degree. This needs graph->simple. */
extern Layout layout_by_vertex(Memory *memory, const Graph *graph, uint32_t parts, bool of_pairs,
							   const uint32_t *part_of);

/* The largest part over an even one, less 1. */
extern double layout_imbalance(const Layout *layout, Memory *memory);

/* Of a layout of vertices. This needs graph->simple. */
extern uint64_t layout_cut(const Layout *layout, Memory *memory, const Graph *graph);

/* Of a layout of pairs. */
extern double layout_replication(const Layout *layout, Memory *memory);

/* The share of the common rows that changed part, if asked after renumbering the parts to suit. */
extern double layout_moved(const Layout *before, const Layout *after, Memory *memory,
						   bool renumber);

#endif
