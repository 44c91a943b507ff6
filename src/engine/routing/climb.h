/*
 * The search from one end of a query, which visits the ancestors of its node and needs no queue.
 * None of this pauses.
 */
#ifndef INCGRAPH_ROUTING_CLIMB_H
#define INCGRAPH_ROUTING_CLIMB_H

#include "engine/routing/reader.h"

/* A query is repeated so often at most, if batches keep outdating the rows that it reads. */
#define MOST_TRIES 16

typedef struct Summit
{
	double distance;
	NodeId node;   /* the highest on a lightest path; NO_NODE if there is none */
	uint64_t arcs; /* that were read */
} Summit;

/* Fills reader->climbs[side] all the way to the root. Returns how many arcs it has read. */
extern uint64_t climb_alone(IndexReader *reader, Flow side, NodeId start);

/* Fills both climbs. A distance that is no less than the summit's may be too high. */
extern Summit climb_together(IndexReader *reader, NodeId source, NodeId target);

#endif
