/*
 * A copy of a graph's shape, without directions, weights, loops or repeats, to be ordered and
 * contracted. Its points are the vertices that have a neighbor, numbered densely.
 */
#ifndef INCGRAPH_ROUTING_MESH_H
#define INCGRAPH_ROUTING_MESH_H

#include "engine/graph/graph.h"

typedef struct Mesh
{
	uint32_t count;
	uint32_t
		*starts; /* by point, and one more: its neighbors are ends[starts[p] .. starts[p + 1]) */
	uint32_t *ends;
	uint32_t *names; /* by point: its vertex, or its point in the mesh that was peeled */
} Mesh;

/* The most points that the separator of a cell may have. */
typedef struct WidthLimit
{
	double base;
	double per_root; /* times the square root of the cell's points */
} WidthLimit;

/*
 * The graph may take batches whenever this polls. The mesh then has every edge that was there
 * throughout, and any of the others. The graph has fewer than 2^31 edges.
 */
extern Mesh mesh_copy(const Graph *graph, Memory *memory);

/*
 * Eliminates points with at most two neighbors, in rounds, and returns the mesh that is left. The
 * eliminated points fill `order` from its end, which has room for all points.
 */
extern Mesh mesh_peel(const Mesh *mesh, uint32_t *order, Memory *memory);

static inline uint32_t
mesh_degree(const Mesh *mesh, uint32_t point)
{
	return mesh->starts[point + 1] - mesh->starts[point];
}

#endif
