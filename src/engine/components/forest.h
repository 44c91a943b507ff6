/*
 * A spanning forest of the graph without its directions.
 *
 * Each vertex has a parent among its neighbours, or is a root, and its level is above its parent's.
 * Levels are not depths: they are far apart, so a path can be hung elsewhere by lowering its own
 * levels, which never disturbs the subtrees on it. A level is worked out when it is first needed.
 *
 * The caller numbers the components. Searches stay within one number, so they do not see the edges
 * of a batch that join two components until the caller grafts one on the other.
 */
#ifndef INCGRAPH_COMPONENTS_FOREST_H
#define INCGRAPH_COMPONENTS_FOREST_H

#include "engine/view/view.h"

#define NO_COMPONENT UINT32_MAX
#define NO_LEVEL INT64_MAX

/* A breadth-first search that can be paused between any two arcs. */
typedef struct Flood
{
	VertexVector vertices;
	VECTOR(uint32_t) origins; /* for each of them, the place of the one that reached it */
	uint32_t place;           /* of the vertex being scanned */
	uint64_t arc;             /* the next of its arcs, outgoing ones first */
	uint32_t mark;
	int64_t floor; /* a vertex at or below this level ends the search */
	Vertex found;
} Flood;

typedef struct Forest
{
	View *view;
	uint32_t capacity;
	uint32_t *components; /* by id; NO_COMPONENT if it is no vertex */
	Vertex *parents;
	int64_t *levels; /* the ancestors of a vertex that has a level have theirs */
	bool worn;       /* levels have drifted close to the ends of their range: build it again */
	Flood floods[2];
} Forest;

/* What came of two roots in one component. */
typedef struct Reunion
{
	Vertex root; /* the one that is left; NO_VERTEX if the budget ran out */
	/* NULL, or all that is connected to the other, which comes first. It holds until the next call.
	 */
	const VertexVector *piece;
} Reunion;

/* Follows the graph's capacity. The first call is on a Forest that is zeroed but for its view. */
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
 * Searches from both roots until one finds a way into another tree or runs out of vertices, which
 * costs about twice what the luckier one has to look at.
 */
extern Reunion forest_reunite(Forest *forest, Vertex orphan, Vertex root);

/* Lists a component that is in one piece, until the next call; NULL if the budget ran out. */
extern const VertexVector *forest_gather(Forest *forest, Vertex member);

/* As forest_gather(), and hangs them all from `onto`, a neighbour of `member` in another tree. */
extern const VertexVector *forest_graft(Forest *forest, Vertex member, Vertex onto);

/* For a vertex that has no children. NO_VERTEX makes it a root. */
static inline void
forest_hang(Forest *forest, Vertex vertex, Vertex parent)
{
	forest->parents[vertex] = parent;
	forest->levels[vertex] = NO_LEVEL;
}

#endif
