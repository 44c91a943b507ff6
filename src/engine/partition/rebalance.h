/*
 * The first step of the scheme: parts that are over the limit give up rows.
 */
#ifndef INCGRAPH_REBALANCE_H
#define INCGRAPH_REBALANCE_H

#include "engine/partition/partition.h"

/* Leaves exactly the surplus unplaced, at a cost of O(parts) and a bounded one for each row. */
extern void rebalance_parts(Partition *partition);

#endif
