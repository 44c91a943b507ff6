/*
 * Vertices as rows, over the simple graph. A vertex's slot is its id, and the price is the number
 * of pairs of neighbours that lie in different parts.
 */
#ifndef INCGRAPH_VERTEX_ROWS_H
#define INCGRAPH_VERTEX_ROWS_H

#include "engine/graph/simple.h"
#include "engine/partition/partition.h"

/* The neighbours of one vertex, by part. */
typedef struct Tally
{
	uint32_t degree;
	uint32_t part_count;
	Part parts[VACANT + 1];      /* those that hold a neighbour, and NO_PART if one is unplaced */
	uint32_t counts[VACANT + 1]; /* by part */
} Tally;

typedef struct VertexPartition
{
	Partition base;

	/*
	 * By vertex, how many more changes against it pass before it is a suspect. This is what makes
	 * a hub cheap: it is scanned again only once a share of its neighbourhood has changed.
	 */
	uint32_t *patience;
	uint32_t capacity;

	Tally tally;
} VertexPartition;

extern const RowKind vertex_rows;

static inline Arcs
vertex_rows_links(const Partition *partition, Vertex vertex)
{
	return adjacency_arcs(&partition->view->graph->simple->links, vertex);
}

/* The result holds until the next call. */
extern const Tally *vertex_rows_tally(Partition *partition, const Placement *placement,
									  Vertex vertex);

/* Of the parts below `cap` rows other than `except`, the one with most neighbours, or NO_PART. */
extern Part vertex_rows_favourite(const Tally *tally, const Placement *placement, uint32_t cap,
								  Part except);

/* Leaves a vertex in peace until it has lost a lead of so many neighbours. */
extern void vertex_rows_acquit(Partition *partition, Vertex vertex, int64_t lead);

/* Counts the price of a placement from nothing, in parallel. */
extern void vertex_rows_count_cut(Partition *partition, Placement *placement);

#endif
