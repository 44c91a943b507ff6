/*
 * The checkers of vertex_partition and edge_partition. A placement is right if it has exactly one
 * row for each vertex or pair, every part number is in range, and no part is over the limit.
 */
#ifndef INCGRAPH_PARTITION_CHECK_H
#define INCGRAPH_PARTITION_CHECK_H

#include "engine/view/algorithm.h"

extern uint64_t check_vertex_partition(const Check *check);
extern uint64_t check_edge_partition(const Check *check);

#endif
