/*
 * How much of a graph's history is kept: what a snapshot or a search may still need, as far as
 * incgraph.history_size and the memory limit allow.
 */
#ifndef INCGRAPH_WORKER_RETENTION_H
#define INCGRAPH_WORKER_RETENTION_H

#include "worker/resident.h"

/* Before a batch of so many changes, under the search lock. It goes without what it cannot get. */
extern void retention_make_room(Resident *resident, uint64 changes);

/* At each tick: drops from every graph's history what nobody can need. */
extern void retention_trim_all(void);

#endif
