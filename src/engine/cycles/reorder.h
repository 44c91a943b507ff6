/*
 * Restores the order of the components after the insertion of an edge that points backward, and
 * finds those that the edge puts on a cycle.
 *
 * Other edges may point backward too. They are ignored until their own turn, and every edge that
 * points forward goes on doing so.
 */
#ifndef INCGRAPH_CYCLES_REORDER_H
#define INCGRAPH_CYCLES_REORDER_H

#include "engine/base/heap.h"
#include "engine/cycles/condensation.h"

/* An arc of the condensed graph, in the direction in which a search followed it. */
typedef struct Link
{
	uint32_t from;
	uint32_t to;
} Link;

/* The search along the edges from the new edge's head, or against them from its tail. */
typedef struct OrderSearch
{
	Flow flow;
	Marks reached;
	Heap frontier;         /* those reached and not expanded, nearest in the order first */
	NumberVector expanded; /* in the order of their expansion */
	VECTOR(Link) links;
	uint64_t work;      /* so far */
	uint64_t next_work; /* a guess, for the first of the frontier */
} OrderSearch;

typedef struct Reorder
{
	Condensation *condensation;
	OrderSearch searches[2]; /* by flow */
	NumberVector run;
	NumberVector cycle;
} Reorder;

/* Makes room for so many ids. The first call is on one that is zeroed but for its first field. */
extern void reorder_reserve(Reorder *reorder, uint32_t capacity);

/*
 * Takes the numbers of the edge's ends, and returns false if the view's budget ran out. If the edge
 * closes cycles, reorder->cycle lists the components on them. The first is the costliest to move,
 * and stands in the order for them all. The caller merges the others into it.
 */
extern bool reorder_for_edge(Reorder *reorder, uint32_t tail, uint32_t head);

#endif
