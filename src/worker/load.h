/*
 * Loading a graph from its table.
 */
#ifndef INCGRAPH_LOAD_H
#define INCGRAPH_LOAD_H

#include "worker/resident.h"

/*
 * Replaces the graph by the table as it is now, within a job. The outcome is OUTCOME_CURRENT,
 * OUTCOME_BLOCKED if it is to be tried again soon, or OUTCOME_FAILED with a problem.
 */
extern Outcome load_graph(Resident *resident, Problem *problem);

/* Keeps the snapshot for the version that this round will publish. */
extern void remember_snapshot(Resident *resident, Snapshot snapshot);

#endif
