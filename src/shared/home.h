/*
 * A worker's home: the one segment by which other processes find the rest of its shared memory.
 * The worker owns all its segments. Their pages go when it and their last reader have let go.
 *
 * Shared structures hold the worker's own pointers. A reader looks one up in the table of segments
 * below and adds the offset to its own mapping, so the engine never has to think of offsets.
 */
#ifndef INCGRAPH_HOME_H
#define INCGRAPH_HOME_H

#include "storage/lwlock.h"

#include "shared/queue.h"
#include "shared/segment.h"

#define MAX_SEGMENTS 256

typedef struct Home
{
	LWLock lock;                 /* guards the segments */
	pg_atomic_uint64 generation; /* rises when they change */
	pg_atomic_uint32 holders;    /* the worker, and each backend that has a version pinned */
	SegmentEntry segments[MAX_SEGMENTS];
	Queue queue; /* last, for its bytes follow */
} Home;

#endif
