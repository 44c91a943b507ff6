/*
 * Waiting until a graph's views, stored rows and notifications have caught up with what is
 * committed.
 */
#ifndef INCGRAPH_SYNC_H
#define INCGRAPH_SYNC_H

#include "read/obstacle.h"

typedef struct Synced
{
	uint64 version;
	uint64 fingerprint;
	bool has_trouble; /* some view or watch has failed, or is left out */
} Synced;

/* It raises the error of a graph that has failed. */
extern Obstacle sync_graph(Oid graph, Synced *synced);

#endif
