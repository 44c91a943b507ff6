/*
 * The search behind knn, and the pruned graph that it runs on.
 *
 * Only the arcs from a vertex to its k closest neighbors can be on a path to anyone's k nearest:
 * for any other arc, those k neighbors are no farther than its head. So a vertex of high degree
 * keeps just those arcs in a sorted shortlist, and a search costs the same beside a hub as anywhere
 * else.
 */
#ifndef INCGRAPH_NEIGHBORHOOD_KNN_SEARCH_H
#define INCGRAPH_NEIGHBORHOOD_KNN_SEARCH_H

#include "engine/view/view.h"

/* One of a vertex's nearest. An empty row has every byte 0xff, so its distance is NaN. */
typedef struct KnnRow
{
	double distance;
	Vertex neighbor;
	Vertex via;
} KnnRow;

/* Arcs of the pruned graph that came or went. */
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

	uint32_t *shortlist_of; /* by vertex */
	VECTOR(struct Shortlist) shortlists;
	VECTOR(Vertex) ends; /* k for each shortlist, as are the weights */
	VECTOR(double) weights;
	VECTOR(uint32_t) unused;  /* shortlists that are free for reuse */
	VECTOR(uint32_t) touched; /* shortlists that the batch has changed */

	VECTOR(KnnChange) changes; /* by the last batch; O(k) for each tail at most */
} KnnGraph;

/* One thread's scratch. All zeroes is a new one. */
typedef struct KnnSearch
{
	struct SeenVertex *seen;
	int shift;
	uint32_t stamp;
} KnnSearch;

/* Prunes the view's graph from scratch. The caller has set `view`, `k` and `inward`. */
extern void knn_graph_build(KnnGraph *pruned);

/* Follows the batch and lists the changes. False if over budget; it then has to be built again. */
extern bool knn_graph_follow(KnnGraph *pruned);

/* Fills k rows, nearest first, and returns how many hold a vertex. */
extern uint32_t knn_search(const KnnGraph *pruned, KnnSearch *search, Vertex start, KnnRow *rows,
						   uint64_t *activations);

#endif
