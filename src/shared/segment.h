/*
 * Mapping a segment of dynamic shared memory that another process owns.
 *
 * dsm_attach() would make the caller an owner too, and each idle session would then keep a dead
 * segment in one of the cluster's few hundred slots. A plain mapping takes no slot, and stays valid
 * after the owner has left. Nothing here raises an error, so a commit may call it.
 */
#ifndef INCGRAPH_SEGMENT_H
#define INCGRAPH_SEGMENT_H

#include "storage/dsm.h"

/* A segment as its owner announces it. */
typedef struct SegmentEntry
{
	dsm_handle handle; /* DSM_HANDLE_INVALID if there is none */
	char *address;     /* in the owner */
	size_t bytes;
} SegmentEntry;

typedef struct MappedSegment
{
	SegmentEntry entry;
	char *address; /* ours; NULL if it is not mapped */
	void *private_state;
} MappedSegment;

/* For the owner of a new segment. Its pages stay until segment_discard(), or its last mapping. */
extern SegmentEntry segment_share(dsm_segment *segment);

/* False if the segment is gone, or the process has no room or file descriptor for it. */
extern bool segment_map(MappedSegment *mapped, SegmentEntry entry);
extern void segment_unmap(MappedSegment *mapped);

/*
 * Frees the pages now, whoever still has them mapped. Nobody may touch them again. `address` is the
 * caller's mapping, or NULL if it has none.
 */
extern void segment_discard(SegmentEntry entry, void *address);

/* Warns if taking so many more bytes of /dev/shm leaves parallel queries too little. True if so. */
extern bool segment_warn_of_crowding(uint64 bytes);

#endif
