/*
 * A spanning forest of the graph without its directions.
 *
 * Each vertex is a root or has a parent among its neighbors. Its level is greater than its
 * parent's, so a vertex on a level that is no greater cannot be its descendant, and is safe as a
 * new parent. Levels are not depths: they are far apart, so a path can be attached elsewhere by
 * lowering only its own levels, which keeps the subtrees below it in order. A level is computed
 * when it is first needed.
 *
 * An orphan is a vertex that has lost the edge to its parent, and is a root until it is
 * reconnected.
 *
 * The caller numbers the components. A search stays within one number, so it ignores an inserted
 * edge between two components until the caller has merged them.
 */
#ifndef INCGRAPH_COMPONENTS_FOREST_H
#define INCGRAPH_COMPONENTS_FOREST_H

#include "engine/components/records.h"
#include "engine/view/view.h"

#define NO_LEVEL INT64_MAX

/* A breadth-first search that can be paused between any two arcs. */
typedef struct ForestSearch
{
	VertexVector vertices;    /* those visited; the first is the start */
	VECTOR(uint32_t) origins; /* for each, the index of the vertex that reached it */
	uint32_t place;           /* the index of the vertex being scanned */
	uint64_t arc;             /* the next of its arcs, outgoing ones first */
	uint32_t mark;
	int64_t floor; /* a vertex at or below this level ends the search */
	Vertex found;  /* the vertex that ended it */
} ForestSearch;

typedef struct Forest
{
	View *view;
	uint32_t capacity;
	uint32_t *components; /* by id; NO_COMPONENT if it is no vertex */
	Vertex *parents;
	int64_t *levels;       /* or NO_LEVEL; if a vertex has one, so have its ancestors */
	bool levels_exhausted; /* levels are close to overflowing: build the forest again */
	ForestSearch searches[2];
} Forest;

/* The result of forest_reconnect(). */
typedef struct Reconnection
{
	Vertex root; /* the component's root from now on; NO_VERTEX if the budget ran out */
	/*
	 * NULL if the two trees were joined. Otherwise the vertices that split off, with their root
	 * first. The list holds until the next search.
	 */
	const VertexVector *piece;
} Reconnection;

/* Grows to the graph's capacity. The first call is on a Forest that is zeroed but for its view. */
extern void forest_reserve(Forest *forest);

/*
 * Builds the trees in parallel, and lists their roots. Leaves in sets[v], for each id, a pointer
 * that sets_find() follows to the root, and leaves the numbering to the caller.
 */
extern void forest_build(Forest *forest, Vertex *sets, VertexVector *roots);

extern int64_t forest_level(Forest *forest, Vertex vertex);

/* Takes the batch's deleted edges out of the trees, and appends the vertices that became roots. */
extern void forest_cut(Forest *forest, VertexVector *orphans);

/*
 * Given two roots with the same component number, joins their trees or finds that they are
 * disconnected. It searches from both by turns, until one search reaches another tree or runs out
 * of vertices, so it costs about twice the shorter search.
 */
extern Reconnection forest_reconnect(Forest *forest, Vertex orphan, Vertex root);

/* Lists a connected component. The list holds until the next search; NULL if over budget. */
extern const VertexVector *forest_list_component(Forest *forest, Vertex member);

/* Also rebuilds the component's tree under `onto`, a neighbor of `member` in another tree. */
extern const VertexVector *forest_attach_component(Forest *forest, Vertex member, Vertex onto);

/* Clears the level too, so the vertex must have no children. NO_VERTEX makes it a root. */
static inline void
forest_set_parent(Forest *forest, Vertex vertex, Vertex parent)
{
	forest->parents[vertex] = parent;
	forest->levels[vertex] = NO_LEVEL;
}

#endif
