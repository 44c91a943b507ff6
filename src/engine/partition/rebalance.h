/*
 * Rebalancing: parts that are over the limit give up rows.
 */
#ifndef INCGRAPH_REBALANCE_H
#define INCGRAPH_REBALANCE_H

#include "engine/partition/partition.h"

/* Leaves exactly the surplus unplaced, in O(parts) plus bounded work for each row. */
extern void rebalance_parts(Partition *partition);

#endif
