/*
 * For the planner: how many vertices a search will reach. The figures come from short searches of
 * the graph as the worker has it now. Nothing here starts a load or waits for one.
 */
#ifndef INCGRAPH_READ_REACH_H
#define INCGRAPH_READ_REACH_H

#include "catalog/view_definition.h"
#include "engine/graph/adjacency.h"

typedef struct Reach
{
	double vertices;
	double degree; /* the mean */
	double mean;   /* over all vertices, which is the same either way */

	/*
	 * By Flow. A query that names one vertex tends to name one that has rows, such as a group and
	 * not a user. So `typical` is from the vertices of random pairs.
	 */
	double typical[2];
	double far[2]; /* for a vertex whose search is not short */

	double meeting; /* the most that a search from both ends of a pair is expected to visit */
	bool is_guess;  /* the graph could not be sampled */
} Reach;

/* The session keeps it until the graph's size has moved. `guess` is the number of vertices. */
extern Reach reach_of_graph(Oid graph, double guess);

/* From one vertex. */
extern double reach_of_key(Oid graph, const Reach *reach, Flow flow, Datum key);

/* The mean over all vertices, for the rows of an all-pairs view that are within a limit; or NAN. */
extern double reach_within(const ViewDefinition *view, const Reach *reach, double limit);

#endif
