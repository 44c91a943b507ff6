/*
 * How good a partition or a set of communities is. The figures are counted from the rows, by the
 * same code for every contender, and not taken from the engine's own account.
 */
#ifndef INCGRAPH_BENCH_QUALITY_H
#define INCGRAPH_BENCH_QUALITY_H

#include "report.h"

/* The part or community of a pair of vertices. A single vertex is given as both ends. */
typedef struct Assigned
{
	Vertex from;
	Vertex to;
	uint32_t part;
} Assigned;

typedef VECTOR(Assigned) Assignment;

/* Both return the rows sorted by their ends, in the trial's memory. */
extern Assignment assignment_of_view(const Trial *trial, const View *view);

/* The rows that the trial's algorithm has on this graph. The caller fills in the parts. */
extern Assignment assignment_blank(const Trial *trial, const Graph *graph);

/*
 * Grades `now`, which then replaces *before. With `renumber`, the parts are first matched with the
 * earlier ones, since a run from scratch numbers its parts arbitrarily.
 */
extern Grade quality_grade(const Trial *trial, const Graph *graph, Assignment *before,
						   Assignment now, bool renumber);

#endif
