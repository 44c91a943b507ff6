/*
 * The search behind knn, and the thinned graph that it runs on.
 *
 * A vertex's k nearest can all be reached by arcs that lead to one of their tail's k lightest
 * neighbours: any other arc has k vertices that are no farther. So a vertex of high degree keeps
 * those arcs in a sorted shortlist, and a search costs the same beside a hub as anywhere else.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_KNN_SEARCH_H
#define INCGRAPH_NEIGHBORHOOD_KNN_SEARCH_H

#include "engine/view/view.h"

/* One of a vertex's nearest. With every byte 0xff, which makes the distance NaN, it is none. */
typedef struct KnnRow
{
	double distance;
	Vertex neighbor;
	Vertex via;
} KnnRow;

/* Arcs of the thinned graph that came or went. */
typedef struct KnnChange
{
	Vertex tail;
	Vertex head;   /* NO_VERTEX if it may be any */
	double weight; /* none of them is lighter */
} KnnChange;

typedef struct KnnGraph
{
	View *view;
	uint32_t k;
	bool inward;

	uint32_t range;
	uint32_t *shortlist_of; /* by vertex */
	VECTOR(struct Shortlist) shortlists;
	VECTOR(Vertex) ends; /* k for each shortlist, as are the weights */
	VECTOR(double) weights;
	VECTOR(uint32_t) unused;
	VECTOR(uint32_t) touched;

	VECTOR(KnnChange) changes; /* by the last batch; O(k) for each tail at most */
} KnnGraph;

/* One thread's scratch. All zeroes is a new one. */
typedef struct KnnSearch
{
	struct Sighting *sightings;
	int shift;
	uint32_t stamp;
} KnnSearch;

/* Thins the view's graph from scratch. The caller has set `view`, `k` and `inward`. */
extern void knn_graph_build(KnnGraph *thinned);

/* Follows the batch and lists the changes. False if over budget; it then has to be built again. */
extern bool knn_graph_follow(KnnGraph *thinned);

/* Fills k rows, nearest first, and returns how many hold a vertex. */
extern uint32_t knn_search(const KnnGraph *thinned, KnnSearch *search, Vertex start, KnnRow *rows,
						   uint64_t *activations);

#endif
