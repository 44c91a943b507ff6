/*
 * The checkers of vertex_partition and edge_partition. Any placement is right that has exactly the
 * rows that are due, parts that exist, and no part over the limit.
 */
#ifndef INCGRAPH_PARTITION_CHECK_H
#define INCGRAPH_PARTITION_CHECK_H

#include "engine/view/algorithm.h"

extern uint64_t check_vertex_partition(const Check *check);
extern uint64_t check_edge_partition(const Check *check);

#endif
