/*
 * The tables behind layers.h, and the operations that change them. Each operation checks against
 * the graph as it is now, so the layers are right whatever communities are proposed, and when.
 *
 * Main thread only. If an operation jumps out, the structure is only fit to be destroyed.
 */
#ifndef INCGRAPH_STRUCTURE_H
#define INCGRAPH_STRUCTURE_H

#include "engine/cluster/tally.h"
#include "engine/layers/layers.h"

#define UPPER ((Place){NO_COMMUNITY, NO_GATE})
#define LEAST_MEMBERS 3

/* A vertex with more edges is never a member and never listed, so no step reads them all. */
#define HUB_DEGREE 32768

typedef struct Structure
{
	Layers layers;
	Memory *memory;
	uint64_t work;          /* arcs and vertices read so far */
	uint64_t loose_changes; /* edges that changed at upper vertices which are no ports */
	uint64_t port_total;    /* the sum over the communities of their distinct ports */

	uint32_t place_capacity;
	uint32_t community_capacity;
	uint32_t gate_capacity;
	uint32_t free_community; /* the heads of four lists */
	uint32_t open_community;
	uint32_t free_gate;
	uint32_t unlisted_gate;

	/* The community that is being closed or formed. */
	VertexVector members;
	VertexVector entries[2];
	VECTOR(uint32_t) own_ports; /* by member: the ports that no other member has */
	Tally ports;                /* by id */
} Structure;

typedef enum Verdict
{
	VERDICT_FORMED,
	VERDICT_NEEDY, /* its tables would take more than its own part of the budget */
	VERDICT_REFUSED,
} Verdict;

/* Empty layers in `memory`, a region of its own, whose stamps go on from `clock`. */
extern Structure *structure_create(const Graph *graph, Memory *memory, uint64_t epoch,
								   uint64_t clock);

/* Gives the ids below `limit` a place, at the cost of those that had none. */
extern void structure_reserve(Structure *structure, uint32_t limit);

/* Stamps and opens what graph->batch touches. It allocates nothing. */
extern void structure_apply(Structure *structure);

/* Whether it is an upper vertex that is no port and no hub, and so may join a new community. */
extern bool structure_is_free(const Structure *structure, Vertex vertex);

/*
 * Makes a community of the distinct vertices in structure->members that are free, less those that
 * serve better as ports. It may borrow from the budget what other communities leave unused. No
 * community may be open.
 */
extern Verdict structure_form(Structure *structure, bool may_borrow);

/*
 * Closes an open community. If it has worn out it is dissolved instead, with some small neighbours,
 * and the vertices that this may have set free are added to `freed`.
 */
extern void structure_close_next(Structure *structure, VertexVector *freed);

/* Brings one queued gate up to date. No community may be open. */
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

static inline uint64_t
total_degree(const Graph *graph, Vertex vertex)
{
	return (uint64_t) graph->out.spans[vertex].degree +
		   (graph->directed ? graph->in.spans[vertex].degree : 0);
}

/* Gives a shared table room for `wanted` items, keeping the first `count`. */
extern void *structure_grow(Structure *structure, void *table, size_t width, uint32_t count,
							uint32_t *capacity, uint32_t wanted);

/* gates.c */

extern void gate_add_port(Structure *structure, Vertex vertex, Flow flow, Port port);
extern void gate_remove_port(Structure *structure, Vertex vertex, Flow flow, uint32_t community);

/* Notes that the upper vertex's edges to upper vertices may have changed, if it has a gate. */
extern void gate_unlist(Structure *structure, Vertex vertex);

/* For an upper vertex without ports that is about to become a member. */
extern void gate_abandon(Structure *structure, Vertex vertex);

static inline uint32_t
gate_port_count(const Gate *gate)
{
	return gate->sides[FLOW_OUT].port_count + gate->sides[FLOW_IN].port_count;
}

#endif
