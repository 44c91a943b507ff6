/*
 * Ending a round: readers get the new version, if there is one, and learn how the round went.
 * Both run outside a transaction.
 */
#ifndef INCGRAPH_PUBLISH_H
#define INCGRAPH_PUBLISH_H

#include "worker/resident.h"

/* For a graph that is current. False if it does not fit, and then it has to be unloaded. */
extern bool publish_current(Resident *resident, uint64 ticket, Problem *problem);

/* For every other outcome. The problem is NULL unless the graph has failed. */
extern void publish_outcome(Resident *resident, uint64 ticket, Outcome outcome,
							const Problem *problem);

/* Tells sync() how far all views, stored tables and watches have come. */
extern void publish_settled(Resident *resident);

#endif
