/*
 * The proof that a component is strongly connected: an out-tree by which its root reaches every
 * member, and an in-tree by which every member reaches the root. Deleting any other edge costs
 * nothing. A Trees holds the trees of one flow for all components of several vertices.
 *
 * A vertex is deeper than its parent, so a shallower one is not its descendant, and is safe as a
 * new parent. Depths start far apart. A path can then be attached elsewhere by making only its own
 * vertices shallower, which keeps the subtrees below it in order.
 *
 * An orphan is a vertex other than the root that has no parent. There are none between batches.
 */
#ifndef INCGRAPH_CYCLES_TREES_H
#define INCGRAPH_CYCLES_TREES_H

#include "engine/base/heap.h"
#include "engine/cycles/condensation.h"

/* How a search from an orphan came to a vertex. */
typedef struct Trail
{
	uint32_t origin; /* the index in Trees.seen of the vertex before */
	uint32_t hops;
} Trail;

typedef struct Trees
{
	Condensation *condensation;
	Flow flow;       /* leads from a parent to its children */
	Vertex *parents; /* by id */
	int64_t *depths; /* by id */
	bool exhausted;  /* depths are close to overflowing: start over */
	Heap orphans;    /* shallowest first; some may have found a parent since */

	VertexVector queue;
	Marks seen;
	VECTOR(Trail) trails; /* of those seen, in the same order */
	Heap frontier;
} Trees;

/* Makes room for so many ids. The first call is on one with only its first two fields set. */
extern void trees_reserve(Trees *trees, uint32_t capacity);

/* Starts the tree of a component that has been one vertex, and is about to grow. */
extern void trees_plant(Trees *trees, Vertex root);

/*
 * Attaches vertices that have just entered one component, and notes which are on its boundary.
 * They may include the root. Those that cannot be reached become orphans.
 */
extern void trees_attach(Trees *trees, VertexList vertices);

/* Takes a deleted edge within a component out of the trees. */
extern void trees_cut(Trees *trees, Vertex tail, Vertex head);

/*
 * Finds the shallowest orphan a parent, and returns NO_NUMBER. If there is no path to it from the
 * root, it returns the component's number instead, having removed from the component the orphan
 * and all members with a path to it. Those are listed in `piece`, until the next call.
 */
extern uint32_t trees_reconnect(Trees *trees, VertexList *piece);

#endif
