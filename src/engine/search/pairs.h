/*
 * The rows of all-pairs views, which are not stored: a reader searches for those that it asks for,
 * on its patched graph. A search costs what it visits, and can be continued after any row.
 */
#ifndef INCGRAPH_SEARCH_PAIRS_H
#define INCGRAPH_SEARCH_PAIRS_H

#include "engine/routing/routing.h"
#include "engine/search/search.h"
#include "engine/view/algorithm.h"

/* How an all-pairs algorithm's rows are found. By default they are its program's best paths. */
typedef struct PairRules
{
	bool counts_edges; /* every edge adds 1, so a search need not look past its limit */
	bool adds_weights; /* values are distances, so a routing index can give them */

	/*
	 * For values that are no best paths: gives all rows of one source, each value as a distance.
	 * Greater is better then, and the rows of a target alone cannot be searched for.
	 */
	VisitVector (*solve)(Patch *graph, Memory *memory, const Options *options, Vertex source);
} PairRules;

extern const PairRules pairs_by_program;

#define ALL_PAIRS_OPTION                                                                           \
	{                                                                                              \
		.name = "all_pairs", .type = INCGRAPH_BOOLEAN, .greatest = 1                               \
	}

/* How much a view of any algorithm wants its graph to have a routing index. */
extern IndexDemand pairs_index_demand(const Algorithm *algorithm, Strategy strategy);

/* The worker keeps nothing else for such a view. */
extern void pairs_compute(View *view);
extern bool pairs_repair(View *view);

/*
 * The fields of an all-pairs Algorithm. Its checker is given one source at a time, with rows of two
 * cells: target and value.
 */
#define ALL_PAIRS_ALGORITHM(rules, value_name, value_type)                                         \
	.pairs = (rules),                                                                              \
	.columns = {{"source", COLUMN_KEY}, {"target", COLUMN_KEY}, {value_name, value_type}},         \
	.column_count = 3, .key_columns = 2, .compute = pairs_compute, .repair = pairs_repair

/* Every path is worth 0 under it, so its searches only tell what reaches what. It has no options.
 */
extern const Algorithm reach_algorithm;

/* The same, but a path is worth its number of edges. */
extern const Algorithm depth_algorithm;

typedef struct Pair
{
	Vertex ends[2]; /* by the Flow of a search that starts there: the source, then the target */
	double value;
} Pair;

typedef struct PairSearch PairSearch;

static inline bool
pairs_prefer_greater(const Algorithm *algorithm)
{
	return algorithm->program->aggregate != INCGRAPH_MIN;
}

/*
 * Makes *search, which may be NULL, one that fits the graph as it is now. True if it had to be made
 * anew, in a child of `memory`; it then knows nothing of earlier calls. That includes any search
 * that has been jumped out of.
 */
extern bool pairs_prepare(PairSearch **search, Patch *graph, Memory *memory,
						  const Algorithm *algorithm, const Options *options);

/*
 * The value of one pair, or NAN if it has no row, or one that is worse than the limit. A limit of
 * NAN is none. An end that was the same in the last call goes on with its search.
 */
extern double pairs_value(PairSearch *search, Vertex source, Vertex target, double limit);

/* Whether there is a routing index, and pairs_table() would beat searches for so many ends. */
extern bool pairs_favor_table(const PairSearch *search, const size_t counts[2]);

/*
 * Gives values[i * counts[FLOW_IN] + j] what pairs_value() would for the i-th source and the j-th
 * target, in one operation on the routing index. False if that cannot serve the patch.
 */
extern bool pairs_table(PairSearch *search, const Vertex *const ends[2], const size_t counts[2],
						double limit, double *values);

/* Starts on the rows of some distinct sources (FLOW_OUT) or targets (FLOW_IN). */
extern void pairs_begin(PairSearch *search, Flow flow, const Vertex *roots, size_t count,
						double limit);

/* The best of those rows that is left. */
extern bool pairs_next(PairSearch *search, Pair *pair);

#endif
