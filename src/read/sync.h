/*
 * Waiting until a graph's views, stored rows and notifications have caught up with what is
 * committed.
 */
#ifndef INCGRAPH_SYNC_H
#define INCGRAPH_SYNC_H

#include "read/obstacle.h"

/* Stores the version, and raises the error of a graph that has failed. */
extern Obstacle sync_graph(Oid graph, uint64 *version);

#endif
