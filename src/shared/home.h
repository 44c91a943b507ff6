/*
 * A worker's home: the one segment by which other processes find the rest of its shared memory.
 * The worker owns all its segments, and they go when it and their last reader have let go.
 *
 * Shared structures hold the worker's own pointers. A reader looks one up in the table of segments
 * below and adds the offset to its own mapping, so the engine never has to think of offsets.
 */
#ifndef INCGRAPH_HOME_H
#define INCGRAPH_HOME_H

#include "storage/dsm.h"
#include "storage/lwlock.h"

#include "shared/queue.h"

#define MAX_SEGMENTS 256

typedef struct SegmentEntry
{
	dsm_handle handle; /* DSM_HANDLE_INVALID if the entry is free */
	char *address;     /* in the worker */
	size_t bytes;
} SegmentEntry;

typedef struct Home
{
	LWLock lock;                 /* guards the segments */
	pg_atomic_uint64 generation; /* rises when they change */
	SegmentEntry segments[MAX_SEGMENTS];
	Queue queue; /* last, for its bytes follow */
} Home;

#endif
