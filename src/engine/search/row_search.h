/*
 * Finding a view's rows by a search of the graph that they were computed on, so that no index has
 * to be kept: a vertex's children are among its neighbors, and a group's members are connected.
 */
#ifndef INCGRAPH_SEARCH_ROW_SEARCH_H
#define INCGRAPH_SEARCH_ROW_SEARCH_H

#include "engine/patch/patch.h"
#include "engine/view/algorithm.h"

typedef struct RowSearch
{
	const Algorithm *algorithm;
	Answer *answer;
	int column; /* with ACCESS_CHILDREN, ACCESS_MEMBERS or ACCESS_GROUP_BOUNDS */
	Flow flow;  /* from parent to child */
	Memory *memory;

	uint32_t tag;  /* what the wanted rows have in common: see row_search_tag() */
	Vertex start;  /* NO_VERTEX if there are none */
	uint32_t size; /* how many there are; 0 if that is not known */

	VertexVector found; /* their slots, once a search has succeeded */
	IntMap seen;
	uint64_t steps; /* of all searches so far */
} RowSearch;

/* One RowSearch serves any number of aims in turn. */
extern RowSearch row_search_make(const Algorithm *algorithm, const Options *options, Answer *answer,
								 int column, Memory *memory);

/* Aims at the rows with the value in the column, or at a group. Neither reads the graph. */
extern void row_search_aim(RowSearch *search, Cell value);
extern void row_search_aim_at_group(RowSearch *search, uint32_t group);

/* Needs a start. Gives up, and returns false, before search->steps would pass the limit. */
extern bool row_search_run(RowSearch *search, Patch *graph, uint64_t limit);

#define NO_TAG UINT32_MAX

/* The row's group if the view has groups, and else its key in the column; or NO_TAG. */
static inline uint32_t
row_search_tag(const RowSearch *search, uint32_t slot)
{
	const Algorithm *algorithm = search->algorithm;
	Cell cells[MAX_COLUMNS];

	if (slot >= search->answer->summary.slots)
		return NO_TAG;
	if (algorithm->groups != NULL)
		return algorithm->groups->group_of(search->answer, slot);
	return algorithm->read(search->answer, slot, cells) ? cells[search->column].vertex : NO_TAG;
}

#endif
