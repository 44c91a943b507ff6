/*
 * A hierarchy's nodes and arcs, from its owner's side: contract.c builds them, and extend.c adds to
 * them. Weights are for metric.h.
 */
#ifndef INCGRAPH_ROUTING_SHAPE_H
#define INCGRAPH_ROUTING_SHAPE_H

#include "engine/routing/hierarchy.h"
#include "engine/routing/mesh.h"

/* A search takes as long to get to a row as to read so many of its arcs. */
#define ARCS_PER_ROW 16

typedef struct ShapeSize
{
	uint64_t arcs;
	uint64_t vertices;    /* that were given a node */
	uint64_t search_arcs; /* that searches from all of them would read */
	uint64_t work;        /* of making the arcs and weighing their triangles, so far; in arcs */
} ShapeSize;

typedef struct HierarchyShape
{
	Hierarchy hierarchy;
	Memory *memory;
	ShapeSize size;

	uint32_t node_capacity;
	size_t annex_words; /* in use */
	size_t annex_capacity;
} HierarchyShape;

/*
 * Contracts the mesh in that order, into shape->memory. The caller has set that and
 * hierarchy.directed, and the rest is 0. False, before it has stored any, if there would be more
 * than `most_arcs` arcs. The arcs have no weights yet.
 */
extern bool shape_contract(HierarchyShape *shape, const Mesh *mesh, const uint32_t *order,
						   uint64_t most_arcs, Memory *scratch);

/* The vertex's id has gone to another vertex, which will get a node of its own. */
extern void shape_forget(HierarchyShape *shape, Vertex vertex);

/*
 * Makes sure that an arc can take the weight of edges between two different vertices. New arcs
 * weigh INFINITY. It costs the rows between the two in the tree. `first_new` is the node count
 * before the batch. The caller stops before MOST_HEADS or MOST_LATE_NODES are near. If a bridge was
 * needed, this returns its original, whose row is then out of date; else NO_NODE.
 */
extern NodeId shape_join(HierarchyShape *shape, const Graph *graph, Vertex a, Vertex b,
						 NodeId first_new);

#endif
