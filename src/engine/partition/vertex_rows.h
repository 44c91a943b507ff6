/*
 * Vertices as rows, over the simple graph. A vertex's slot is its id, and the cost is the number
 * of pairs of neighbors that lie in different parts.
 */
#ifndef INCGRAPH_VERTEX_ROWS_H
#define INCGRAPH_VERTEX_ROWS_H

#include "engine/graph/simple.h"
#include "engine/partition/partition.h"

/* How many neighbors of one vertex each part holds. */
typedef struct NeighborCounts
{
	uint32_t degree;
	uint32_t part_count;
	Part parts[VACANT + 1];      /* those that hold a neighbor, and NO_PART if one is unplaced */
	uint32_t counts[VACANT + 1]; /* by part */
} NeighborCounts;

typedef struct VertexPartition
{
	Partition base;

	/*
	 * By vertex, how many more unfavorable changes it ignores before it is marked as affected. This
	 * makes hubs cheap: one is scanned again only after a share of its neighborhood has changed.
	 */
	uint32_t *slack;

	NeighborCounts neighbors;
} VertexPartition;

extern const RowKind vertex_rows;

static inline Arcs
vertex_rows_links(const Partition *partition, Vertex vertex)
{
	return adjacency_arcs(&partition->view->graph->simple->links, vertex);
}

/* Scans the vertex's neighbors. The result is valid until the next call. */
extern const NeighborCounts *vertex_rows_count_neighbors(Partition *partition,
														 const Placement *placement, Vertex vertex);

/* Of the parts below `cap` rows other than `except`, the one with most neighbors, or NO_PART. */
extern Part vertex_rows_best_part(const NeighborCounts *neighbors, const Placement *placement,
								  uint32_t cap, Part except);

/* Sets the slack of a vertex that has `lead` more neighbors in its part than in any other. */
extern void vertex_rows_set_slack(Partition *partition, Vertex vertex, int64_t lead);

/* Counts the cost of a placement from scratch, in parallel. */
extern void vertex_rows_count_cut(Partition *partition, Placement *placement);

#endif
