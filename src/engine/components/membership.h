/*
 * The state of a components view, and its bookkeeping: which vertex is in which component, and each
 * component's size, smallest key and label. components.c decides which vertices move.
 */
#ifndef INCGRAPH_COMPONENTS_MEMBERSHIP_H
#define INCGRAPH_COMPONENTS_MEMBERSHIP_H

#include "engine/components/forest.h"
#include "engine/components/key_heap.h"
#include "engine/components/stable_labels.h"

typedef struct Component
{
	uint32_t size;     /* 0 if the number is free */
	Vertex root;       /* NO_VERTEX if it was removed, until an orphan takes its place */
	Vertex least;      /* has the smallest key; if it leaves, NO_VERTEX until the batch ends */
	uint32_t arrivals; /* members that this batch moved in; counted at its end */
	KeyHeap *heap;     /* NULL, or some of the members; all of them once a `least` has left */
	int64_t label;     /* the stable one; set at the end of a batch */
} Component;

typedef struct Components
{
	View *view;
	Forest forest;
	KeyHeaps heaps;

	VECTOR(Component) components;
	VECTOR(uint32_t) free_numbers;
	ComponentRecords records; /* by number: what readers know, so it lags within a batch */
	Marks touched;            /* the numbers whose members changed */
	StableLabels labels;      /* only if the view shows them */

	Marks moved;                     /* the vertices whose number changed */
	VECTOR(uint32_t) former_numbers; /* of those, in the same order */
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

/* Ends a batch: brings the records up to date, and marks and counts the changed rows. */
extern void membership_publish(Components *state);

/* Before a recompute: takes the components as they were, even if a repair has since given way. */
extern FormerComponents membership_take_former(Components *state);

/* Ends a recompute, and frees `former`. Unless `compares`, all rows count as changed. */
extern void membership_publish_all(Components *state, FormerComponents *former, bool compares);

#endif
