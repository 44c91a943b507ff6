/*
 * The condensation of a graph: its strong components, in an order in which the edges between them
 * point forward. This module does the bookkeeping, and others decide what moves.
 *
 * A component has a number, which is internal and is reused. The condensed graph's edges are not
 * stored. They are read from the lists of a component's boundary vertices, so that the edges of a
 * giant component are found without a visit to its interior.
 */
#ifndef INCGRAPH_CYCLES_CONDENSATION_H
#define INCGRAPH_CYCLES_CONDENSATION_H

#include "engine/components/key_heap.h"
#include "engine/cycles/order.h"

/* The number of an id that is in no component. */
#define NO_NUMBER ORDER_HEAD

typedef VECTOR(uint32_t) NumberVector;

/* What a component of several vertices has. */
typedef struct Members
{
	KeyHeap all;
	/* By flow: each member with an arc to another component, and perhaps some that had one. */
	VertexVector boundaries[2];
} Members;

typedef struct StrongComponent
{
	Members *members; /* NULL if the root is the only one */
	Vertex root;      /* NO_VERTEX if the number is free */
} StrongComponent;

typedef struct Condensation
{
	View *view;
	uint32_t *numbers;            /* by id */
	uint32_t *boundary_places[2]; /* by flow and id: its index in a boundary, if it is in one */
	KeyHeaps heaps;               /* its region holds all Members */

	VECTOR(StrongComponent) components; /* by number */
	OrderItem *order;                   /* by number */
	NumberVector free_numbers;

	/* Of this run. While `all` is set in either, it lists nothing more. */
	Marks touched;               /* the numbers that gained or lost a vertex */
	Marks moved;                 /* the vertices whose number changed */
	NumberVector former_numbers; /* of those, in the same order */
} Condensation;

/* Makes room for so many ids. The first call is on one that is zeroed but for its view. */
extern void condensation_reserve(Condensation *condensation, uint32_t capacity);

/* Takes every vertex out of its component, in whatever state a repair has left it. */
extern void condensation_clear(Condensation *condensation);

/*
 * Makes a component of vertices that are in none, with the first as its root. The caller puts its
 * number into the order, and fills its boundaries.
 */
extern uint32_t condensation_add(Condensation *condensation, const Vertex *vertices, size_t count);

/* Takes a vertex out of its component. A root has to be alone, and its component ends. */
extern void condensation_remove(Condensation *condensation, Vertex vertex);

/* Moves all members of a component that is out of the order into another, and appends them. */
extern void condensation_absorb(Condensation *condensation, uint32_t number, uint32_t survivor,
								VertexVector *absorbed);

/* Notes that the vertex has an arc to another component. */
extern void condensation_add_boundary(Condensation *condensation, Flow flow, Vertex vertex);

/* Vertices of one component. The list holds until the component changes. */
typedef struct VertexList
{
	const Vertex *items;
	uint32_t count;
} VertexList;

/* The first has the smallest key. */
static inline VertexList
condensation_members(const Condensation *condensation, uint32_t number)
{
	const StrongComponent *component = &condensation->components.items[number];

	if (component->members == NULL)
		return (VertexList){&component->root, component->root != NO_VERTEX};
	return (VertexList){component->members->all.items, component->members->all.count};
}

static inline VertexList
condensation_boundary(const Condensation *condensation, uint32_t number, Flow flow)
{
	const StrongComponent *component = &condensation->components.items[number];

	if (component->members == NULL)
		return (VertexList){&component->root, 1};
	return (VertexList){component->members->boundaries[flow].items,
						component->members->boundaries[flow].count};
}

static inline int64_t
condensation_position(const Condensation *condensation, uint32_t number)
{
	return condensation->order[number].position;
}

static inline Arcs
condensation_arcs(const Condensation *condensation, Flow flow, Vertex vertex)
{
	return adjacency_arcs(flow_adjacency(condensation->view->graph, flow), vertex);
}

/*
 * A walk over the arcs from one component to others. It spends the view's work, and drops the
 * boundary vertices that turn out to have no such arc.
 */
typedef struct Crossing
{
	Vertex inside;
	Vertex outside;
	uint32_t neighbor; /* the number of `outside` */

	/* The rest is the walk's own. */
	Condensation *condensation;
	uint32_t number;
	Flow flow;
	uint32_t remaining; /* boundary vertices not yet begun */
	const Vertex *next;
	const Vertex *end;
	bool interior; /* no arc of `inside` has led out so far */
} Crossing;

/* For crossing_next(). */
extern void condensation_drop_boundary(Condensation *condensation, Flow flow, Vertex vertex);

static inline Crossing
crossing_begin(Condensation *condensation, uint32_t number, Flow flow)
{
	return (Crossing){.condensation = condensation,
					  .number = number,
					  .flow = flow,
					  .remaining = condensation_boundary(condensation, number, flow).count};
}

/* Moves to the next arc; false if there is none. */
static inline bool
crossing_next(Crossing *crossing)
{
	Condensation *condensation = crossing->condensation;

	for (;;)
	{
		while (crossing->next != crossing->end)
		{
			crossing->outside = *crossing->next++;
			crossing->neighbor = condensation->numbers[crossing->outside];
			(void) view_spend(condensation->view, 1);
			if (crossing->neighbor != crossing->number)
			{
				crossing->interior = false;
				return true;
			}
		}

		/* The walk goes backward, so the vertex that takes a dropped one's place has been seen. */
		if (crossing->interior)
			condensation_drop_boundary(condensation, crossing->flow, crossing->inside);
		if (crossing->remaining == 0)
			return false;
		crossing->inside = condensation_boundary(condensation, crossing->number, crossing->flow)
							   .items[--crossing->remaining];

		Arcs arcs = condensation_arcs(condensation, crossing->flow, crossing->inside);

		crossing->next = arcs.ends;
		crossing->end = arcs.ends + arcs.degree;
		crossing->interior = true;
		(void) view_spend(condensation->view, 1);
	}
}

#endif
