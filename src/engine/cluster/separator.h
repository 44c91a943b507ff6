/*
 * Turns groups that share edges into groups that share none, by lifting few nodes out of them.
 *
 * It first covers the edges between groups, greedily. Then it lets the border wander: a lifted node
 * drops into a neighbouring group, and its neighbours in other groups are lifted in its place.
 */
#ifndef INCGRAPH_CLUSTER_SEPARATOR_H
#define INCGRAPH_CLUSTER_SEPARATOR_H

#include "engine/cluster/louvain.h"

#define LIFTED UINT32_MAX

typedef struct Separator Separator;

/* It will set groups[node] to LIFTED, or to another group, which stays within max_size. */
extern Separator *separator_create(Memory *memory, uint32_t nodes, const LinkRow *rows,
								   uint32_t *groups, uint32_t max_size);

/* Goes on until it has read about `work` links and nodes; true once it has finished. */
extern bool separator_step(Separator *separator, uint64_t work);

#endif
