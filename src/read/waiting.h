/*
 * A backend's wait for a round of a graph's worker. It can be cancelled, outlasts the worker's
 * death, and never waits unseen by the deadlock detector for a lock that the worker needs.
 *
 * The caller loops: it locks the slot, which may be NULL, and looks whether it has what it wants;
 * if not, it hands the slot to waiting_step().
 */
#ifndef INCGRAPH_WAITING_H
#define INCGRAPH_WAITING_H

#include "read/obstacle.h"
#include "shared/registry.h"

/* For Waiting.view: ask for another try of every view that has failed. */
#define ALL_VIEWS ((Oid) 1)

typedef struct Waiting
{
	Oid graph;
	Oid view; /* to be tried again if it has failed */

	GraphSlot *slot;
	uint64 ticket; /* 0 to draw a new one */
	int launches;
	int refusals;
	TimestampTz refused_at;
	double drawn_at;
} Waiting;

/* What stands in the way of any wait in this process. It attaches the registry. */
extern Obstacle waiting_obstacle(void);

/* Whether a round that began after the ticket was drawn has left a current version in the slot. */
extern bool waiting_is_served(const Waiting *waiting, const GraphSlot *slot);

/* Unlocks the slot and waits for news. It raises the error of a graph that has failed. */
extern Obstacle waiting_step(Waiting *waiting, GraphSlot *slot);

extern void waiting_end(void);

#endif
