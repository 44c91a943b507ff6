/*
 * The state of a components view, and its bookkeeping: which vertex is in which component, and each
 * component's size and smallest key. components.c decides which vertices move.
 *
 * A component has a number, which is internal and is reused, and a label, which users see: the
 * member with the smallest key.
 */
#ifndef INCGRAPH_COMPONENTS_MEMBERSHIP_H
#define INCGRAPH_COMPONENTS_MEMBERSHIP_H

#include "engine/components/forest.h"
#include "engine/components/key_heap.h"

typedef struct Component
{
	uint32_t size;     /* 0 if the number is free */
	Vertex root;       /* NO_VERTEX if it was removed, until an orphan takes its place */
	Vertex least;      /* has the smallest key; if it leaves, NO_VERTEX until the batch ends */
	uint32_t arrivals; /* members that this batch moved in; counted at its end */
	KeyHeap *heap;     /* NULL, or some of the members; all of them once a `least` has left */
} Component;

typedef struct Components
{
	View *view;
	Forest forest;
	KeyHeaps heaps;

	VECTOR(Component) components;
	VECTOR(uint32_t) free_numbers;
	VertexVector labels; /* by number: `least` as readers know it, so it lags within a batch */
	Marks touched;       /* the numbers whose label may have changed */

	Marks moved;                /* the vertices whose number changed */
	VertexVector former_labels; /* of those, in the same order */
	VertexVector scratch;

	uint32_t idle_cursor; /* the next id for components_idle() */
	uint64_t added_since_idle;
} Components;

/* The number of a new component, into which its root has yet to be moved. */
extern uint32_t membership_new_component(Components *state, Vertex root);

/* The vertex may be in no component, and `number` may be NO_COMPONENT. */
extern void membership_move(Components *state, Vertex vertex, uint32_t number);
extern void membership_move_all(Components *state, const VertexVector *vertices, uint32_t number);

extern void membership_add_to_heap(Components *state, Component *component, Vertex vertex);
extern void membership_drop_heap(Components *state, Component *component);

/* Ends a batch: brings the labels up to date, and marks and counts the changed rows. */
extern void membership_publish(Components *state);

static inline Vertex
membership_label(const Components *state, Vertex vertex)
{
	uint32_t number = state->forest.components[vertex];

	return number != NO_COMPONENT ? state->labels.items[number] : NO_VERTEX;
}

#endif
