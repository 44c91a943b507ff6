/*
 * Finds a small vertex separator for given groups: nodes whose removal leaves no edge between two
 * groups. It runs in short steps.
 */
#ifndef INCGRAPH_CLUSTER_SEPARATOR_H
#define INCGRAPH_CLUSTER_SEPARATOR_H

#include "engine/cluster/louvain.h"

#define IN_SEPARATOR UINT32_MAX

typedef struct Separator Separator;

/* It will set groups[node] to IN_SEPARATOR, or to another group, which stays within max_size. */
extern Separator *separator_create(Memory *memory, uint32_t nodes, const LinkRow *rows,
								   uint32_t *groups, uint32_t max_size);

/* Goes on until it has read about `work` links and nodes; true once it has finished. */
extern bool separator_step(Separator *separator, uint64_t work);

#endif
