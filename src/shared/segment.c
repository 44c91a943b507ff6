#include "postgres.h"

#include <sys/mman.h>
#include <sys/statvfs.h>

#include "miscadmin.h"

#include "shared/segment.h"

/*
 * Under min_dynamic_shared_memory a segment may be a part of the server's main one. That has the
 * same address in every process, and a mapping does not keep it from being reused, so it is pinned.
 */
static bool
lies_in_main_segment(SegmentEntry entry)
{
	return entry.handle % 2 == 1;
}

SegmentEntry
segment_share(dsm_segment *segment)
{
	SegmentEntry entry = {dsm_segment_handle(segment), dsm_segment_address(segment),
						  dsm_segment_map_length(segment)};

	dsm_pin_mapping(segment);
	if (lies_in_main_segment(entry))
		dsm_pin_segment(segment);
	return entry;
}

bool
segment_map(MappedSegment *mapped, SegmentEntry entry)
{
	void *address = NULL;
	Size bytes = 0;

	*mapped = (MappedSegment){.entry = entry};
	if (lies_in_main_segment(entry))
		mapped->address = entry.address;
	else if (dsm_impl_op(DSM_OP_ATTACH, entry.handle, 0, &mapped->private_state, &address, &bytes,
						 LOG))
		mapped->address = address;
	return mapped->address != NULL;
}

void
segment_unmap(MappedSegment *mapped)
{
	void *address = mapped->address;
	Size bytes = mapped->entry.bytes;

	if (address != NULL && !lies_in_main_segment(mapped->entry))
		dsm_impl_op(DSM_OP_DETACH, mapped->entry.handle, 0, &mapped->private_state, &address,
					&bytes, LOG);
	mapped->address = NULL;
}

void
segment_discard(SegmentEntry entry, void *address)
{
	if (lies_in_main_segment(entry))
		dsm_unpin_segment(entry.handle);
#ifdef MADV_REMOVE
	else if (address != NULL)
		(void) madvise(address, entry.bytes, MADV_REMOVE);
#endif
}

/* Parallel queries are taken to need a hash table in each process, or half of a small /dev/shm. */
bool
segment_warn_of_crowding(uint64 bytes)
{
	struct statvfs room;

	if (dynamic_shared_memory_type != DSM_IMPL_POSIX || max_parallel_workers == 0 ||
		statvfs("/dev/shm", &room) != 0 || room.f_blocks == 0)
		return false;

	uint64 available = (uint64) room.f_bavail * room.f_frsize;
	uint64 needed = Min((uint64) get_hash_memory_limit() * (max_parallel_workers + 1),
						(uint64) room.f_blocks * room.f_frsize / 2);

	if (bytes + needed <= available)
		return false;
	ereport(
		WARNING, errcode(ERRCODE_WARNING),
		errmsg("incgraph is about to take the part of /dev/shm that parallel queries need"),
		errdetail("It wants about %.0f MB, they may need %.0f MB, and %.0f MB are free.",
				  (double) bytes / (1 << 20), (double) needed / (1 << 20),
				  (double) available / (1 << 20)),
		errhint("Enlarge /dev/shm (in Docker, with --shm-size), or lower incgraph.max_memory."));
	return true;
}
