/*
 * The arrays behind layers.h, and the operations that change them. Each operation checks against
 * the graph as it is now, so the layers are right whatever communities are proposed, and when.
 *
 * To lift a vertex is to make it an upper vertex. A free vertex is an upper vertex that could
 * become a member.
 *
 * Main thread only. If an operation jumps out, the structure is only fit to be destroyed.
 */
#ifndef INCGRAPH_STRUCTURE_H
#define INCGRAPH_STRUCTURE_H

#include "engine/base/marks.h"
#include "engine/layers/layers.h"

#define UPPER ((Place){NO_COMMUNITY, NO_BOUNDARY})
#define LEAST_MEMBERS 3

/*
 * A vertex with more edges is never a member, and its edges are never copied into Layers.boundary,
 * so that no idle step has to read them all.
 */
#define MAX_MEMBER_DEGREE 32768

typedef struct Structure
{
	Layers layers;
	Memory *memory;
	uint64_t work;          /* arcs and vertices read so far */
	uint64_t loose_changes; /* edges that changed at upper vertices outside the boundary */
	uint64_t port_total;    /* the sum over the communities of their distinct ports */

	uint32_t place_capacity;
	uint32_t community_capacity;
	uint32_t boundary_capacity;
	uint32_t free_community; /* this and the next three are heads of linked lists */
	uint32_t first_dirty;
	uint32_t free_boundary;
	uint32_t first_unlisted;

	/* The community that is being refreshed or formed. */
	VertexVector members;
	VertexVector entries[2];
	Marks seen_ports; /* by id; empty between surveys */
} Structure;

typedef enum Admission
{
	ADMITTED,
	OVER_ITS_SHARE, /* of the memory budget; it may be proposed again, to borrow */
	REFUSED,
} Admission;

/* Empty layers in `memory`, a region of its own, whose stamps go on from `clock`. */
extern Structure *structure_create(const Graph *graph, Memory *memory, uint64_t epoch,
								   uint64_t clock);

/* Gives the ids below `limit` a place, at the cost of those that had none. */
extern void structure_reserve(Structure *structure, uint32_t limit);

/*
 * Restamps the communities that graph->batch touches, and marks some dirty. It allocates nothing.
 */
extern void structure_apply(Structure *structure);

/* Whether it is an upper vertex outside the boundary, with 1 to MAX_MEMBER_DEGREE edges. */
extern bool structure_is_free(const Structure *structure, Vertex vertex);

/*
 * Forms a community of those in structure->members that are free. The vertices must be distinct.
 * With `may_borrow` it may use budget that other communities have left. No community may be dirty.
 */
extern Admission structure_form(Structure *structure, bool may_borrow);

/*
 * Refreshes one dirty community: finds its members and ports again. If it has degraded too far it
 * is dissolved instead, with some small neighbors, and the vertices that this may have set free are
 * added to `freed`.
 */
extern void structure_refresh_next(Structure *structure, VertexVector *freed);

/* Renews one queued boundary vertex's copy of its edges. No community may be dirty. */
extern void structure_list_next(Structure *structure);

/* The edges of the upper layer, shortcuts to exits included. */
extern uint64_t structure_upper_edges(const Structure *structure);

/* What the structure and one view's shortcuts may take. */
static inline size_t
structure_budget(const Graph *graph)
{
	return 2 * memory_own_bytes(graph->memory);
}

/* The directions that have lists of their own. */
static inline int
flow_count(const Graph *graph)
{
	return graph->directed ? 2 : 1;
}

/* Gives a shared array room for `wanted` items, keeping the first `count`. */
extern void *structure_grow(Structure *structure, void *array, size_t width, uint32_t count,
							uint32_t *capacity, uint32_t wanted);

/* boundary.c */

extern void boundary_add_port(Structure *structure, Vertex vertex, Flow flow, Port port);
extern void boundary_remove_port(Structure *structure, Vertex vertex, Flow flow,
								 uint32_t community);

/* If it is a boundary vertex, queues it: its edges to upper vertices may have changed. */
extern void boundary_unlist(Structure *structure, Vertex vertex);

/* Gives up the slot of an upper vertex that has no ports left and is about to become a member. */
extern void boundary_abandon(Structure *structure, Vertex vertex);

static inline uint32_t
boundary_port_count(const BoundaryVertex *boundary)
{
	return boundary->sides[FLOW_OUT].port_count + boundary->sides[FLOW_IN].port_count;
}

/*
 * survey.c decides whether the vertices in structure->members make a good community. Their places
 * must already name it, and none may have an edge to a member of another community.
 */

/* Returns the community's counts, and leaves its entries, unsorted, in structure->entries. */
extern Community survey_ports(Structure *structure);

/* The paper's filter: crossing by shortcuts has to take fewer steps than crossing by edges. */
extern bool survey_passes_filter(const Graph *graph, const Community *community);

/* What a new community has to meet: the filter, a clear gain if it is large, and the budget. */
extern Admission survey_judge(const Structure *structure, const Community *community,
							  bool may_borrow);

static inline uint64_t
shortcut_count(const Community *community)
{
	return (uint64_t) community->entry_count[FLOW_OUT] * community->entry_count[FLOW_IN];
}

#endif
