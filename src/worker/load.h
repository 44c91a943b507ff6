/*
 * Reading a graph's whole table while writers go on.
 */
#ifndef INCGRAPH_LOAD_H
#define INCGRAPH_LOAD_H

#include "worker/resident.h"

/*
 * Fills a new engine graph from the table at a new snapshot, and leaves in the backlog just the
 * changes that this lacks. False if a table is locked. It runs in a transaction of its own, and
 * keyed_graph_build() is still to follow.
 */
extern bool load_scan(Resident *resident);

/* Keeps the snapshot for the version that this round publishes. */
extern void remember_snapshot(Resident *resident, Snapshot snapshot);

#endif
