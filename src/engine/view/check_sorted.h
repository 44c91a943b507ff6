/*
 * A checker's own copy of a graph, in sorted lists without loops or repeats.
 */
#ifndef INCGRAPH_VIEW_CHECK_SORTED_H
#define INCGRAPH_VIEW_CHECK_SORTED_H

#include "engine/view/algorithm.h"

typedef struct SortedArc
{
	Vertex end;
	double weight; /* the least, if there were several arcs */
} SortedArc;

typedef struct SortedList
{
	SortedArc *arcs; /* by rising end */
	uint32_t degree;
} SortedList;

/* A list for each id, in check->memory, of the arcs that leave it, enter it, or both. */
extern SortedList *sorted_lists(const Check *check, bool out, bool in);

/* NULL if there is none. */
extern const SortedArc *sorted_find(SortedList list, Vertex end);

#endif
