/*
 * A customizable contraction hierarchy (Dibbelt, Strasser and Wagner), as it lies in shared memory.
 *
 * Its nodes form a forest, the elimination tree, in which the ends of every edge are ancestor and
 * descendant. A node's row has an arc to some of its ancestors, its heads, highest first. The last
 * head is the parent, and the others are all heads of the parent too. An arc weighs, each way, as
 * much as the lightest path between its ends that stays below them.
 *
 * An edge that comes later, between two branches, gets a bridge: a node that stands for one of its
 * ends, at no distance from it, just above the place where the branches meet.
 */
#ifndef INCGRAPH_ROUTING_HIERARCHY_H
#define INCGRAPH_ROUTING_HIERARCHY_H

#include "engine/graph/adjacency.h"

/* Those that were built are numbered in preorder, and later ones come after them. */
typedef uint32_t NodeId;

#define NO_NODE UINT32_MAX
#define MOST_HEADS 32768

/* INFINITY stands for no path, so no sum of edges may reach it. */
#define MOST_WEIGHT 1e280

/* Rows and lists lie in two pools of 8-byte words: the one that was built, and one that grows. */
typedef uint32_t PoolPlace;

#define IN_ANNEX ((PoolPlace) 1 << 31)

/* What every query reads of a node. */
typedef struct TreeNode
{
	PoolPlace row;
	uint16_t degree;
	uint16_t capacity; /* of the row; even */
	NodeId parent;
	Vertex vertex; /* NO_VERTEX once its id has gone to another vertex */
} TreeNode;

/* The rest. */
typedef struct NodeDetail
{
	PoolPlace tails; /* the nodes that have it as a head, highest first */
	uint32_t tail_count;
	uint32_t changed_in; /* the version in which its row was last written */
	uint32_t subtree;    /* the vertices at or below it */
	NodeId original;     /* the node that a bridge stands for, or else itself */
	NodeId anchor;       /* the node that a bridge was put above, or else itself */
} NodeDetail;

/* Another process can read it once it has translated the five pointers. */
typedef struct Hierarchy
{
	TreeNode *nodes; /* NULL if there is no hierarchy */
	NodeDetail *details;
	NodeId *node_of; /* by vertex; NO_NODE for one that has never had a neighbor */
	uint64_t *pools[2];

	bool directed;
	uint32_t id_limit; /* of node_of */
	uint32_t node_count;
	uint32_t built_count;
	uint32_t most_heads;       /* in any row */
	uint64_t mean_search_arcs; /* the work of one end of a query */

	uint32_t version; /* counts the batches */

	/* Within an epoch, nodes keep their vertices, and gain no ancestors but new nodes. */
	uint64_t epoch;
} Hierarchy;

/* Arrays by side: FLOW_OUT leads to the head, and FLOW_IN from it. Undirected, they are the same.
 */
typedef struct NodeRow
{
	uint32_t degree;
	NodeId *heads;
	double *weights[2]; /* INFINITY where there is no path; see ROW_LANES */
	NodeId *via[2];     /* the highest node inside the path, or NO_NODE if that is one edge */
} NodeRow;

/* Weights may be read on to a multiple of this, so that loops over them need no remainder. */
#define ROW_LANES 4

#define WEIGHTS_PER_LINE 8 /* of the cache */

static inline size_t
row_words(uint32_t capacity, bool directed)
{
	return (size_t) capacity / 2 * (directed ? 7 : 4);
}

/* The heads lie between the two sides' weights, since a search reads them and one side. */
static inline NodeRow
row_at(uint64_t *words, uint32_t degree, size_t capacity, bool directed)
{
	double *out = (double *) words;
	NodeId *heads = (NodeId *) (out + capacity);
	double *in = directed ? (double *) (heads + capacity) : out;
	NodeId *via = directed ? (NodeId *) (in + capacity) : heads + capacity;

	return (NodeRow){degree, heads, {out, in}, {via, directed ? via + capacity : via}};
}

/* The head is known to be there. */
static inline uint32_t
column_from(const NodeId *heads, uint32_t column, NodeId head)
{
	while (heads[column] != head)
		column++;
	return column;
}

static inline uint64_t *
hierarchy_words(const Hierarchy *hierarchy, PoolPlace place)
{
	return hierarchy->pools[place / IN_ANNEX] + place % IN_ANNEX;
}

static inline NodeRow
hierarchy_row(const Hierarchy *hierarchy, NodeId id)
{
	TreeNode node = hierarchy->nodes[id];

	return row_at(hierarchy_words(hierarchy, node.row), node.degree, node.capacity,
				  hierarchy->directed);
}

static inline NodeId *
hierarchy_tails(const Hierarchy *hierarchy, NodeId id)
{
	return (NodeId *) hierarchy_words(hierarchy, hierarchy->details[id].tails);
}

static inline NodeId
hierarchy_node_of(const Hierarchy *hierarchy, Vertex vertex)
{
	return vertex < hierarchy->id_limit ? hierarchy->node_of[vertex] : NO_NODE;
}

static inline NodeId
hierarchy_original(const Hierarchy *hierarchy, NodeId id)
{
	return id < hierarchy->built_count ? id : hierarchy->details[id].original;
}

/* Orders all nodes so that each comes after its ancestors. It is exact as a double, too. */
#define MOST_LATE_NODES ((1U << 21) - 1)

static inline uint64_t
hierarchy_depth_key(const Hierarchy *hierarchy, NodeId id)
{
	uint64_t anchor = id < hierarchy->built_count ? id : hierarchy->details[id].anchor;

	return anchor * (MOST_LATE_NODES + 1) +
		   (anchor == id ? MOST_LATE_NODES : id - hierarchy->built_count);
}

/* Whether the row of `id` has an arc that takes the weight of edges between it and `other`. */
static inline bool
hierarchy_row_holds(const Hierarchy *hierarchy, NodeId id, NodeId other)
{
	NodeRow row = hierarchy_row(hierarchy, id);

	for (uint32_t i = row.degree; i-- > 0;)
		if (hierarchy_original(hierarchy, row.heads[i]) == other)
			return true;
	return false;
}

static inline bool
hierarchy_joins(const Hierarchy *hierarchy, NodeId a, NodeId b)
{
	return hierarchy_row_holds(hierarchy, a > b ? a : b, a > b ? b : a) ||
		   hierarchy_row_holds(hierarchy, a > b ? b : a, a > b ? a : b);
}

#endif
