/*
 * Queries on the routing index of a patched graph. Each returns false if there is no index, or if
 * it cannot serve this patch, and the caller then makes a plain search. They pause as searches do,
 * and keep their scratch memory with the patch. That follows the height of the tree, not the
 * vertices.
 *
 * A distance is summed in another order than along its path, so its last digits may differ from a
 * plain search's.
 */
#ifndef INCGRAPH_ROUTING_QUERY_H
#define INCGRAPH_ROUTING_QUERY_H

#include "engine/patch/patch.h"

/* INFINITY if there is no path, or an end is no vertex. */
extern bool index_distance(Patch *graph, Vertex source, Vertex target, double *distance);

/* The edges of a lightest path, in `memory`; none if there is no path, or the ends are the same. */
extern bool index_path(Patch *graph, Vertex source, Vertex target, Memory *memory,
					   EdgeVector *path);

/* Fills distances[i * target_count + j], with one search for each source and each target. */
extern bool index_matrix(Patch *graph, const Vertex *sources, size_t source_count,
						 const Vertex *targets, size_t target_count, double *distances);

/* About how many searches on the index take as long as a plain one of the whole graph. */
extern uint64_t index_searches_per_scan(const Patch *graph);

#endif
