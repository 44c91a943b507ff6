#include "postgres.h"

#include "lib/ilist.h"
#include "utils/memutils.h"

#include "shared/arena.h"
#include "shared/mapping.h"

typedef struct MappedSegment
{
	SegmentEntry entry;
	dsm_segment *mapping;
	char *address; /* ours */
} MappedSegment;

struct Mapping
{
	dlist_node node;
	int worker;
	uint64 incarnation;
	int holds;
	dsm_segment *home;
	uint64 generation;
	int count;
	int last_used;
	MappedSegment segments[MAX_SEGMENTS];
};

static dlist_head mappings = DLIST_STATIC_INIT(mappings);

static void
drop_dead_mappings(void)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &mappings)
	{
		Mapping *mapping = dlist_container(Mapping, node, each.cur);

		if (mapping->holds > 0 ||
			registry->workers[mapping->worker].incarnation == mapping->incarnation)
			continue;
		for (int i = 0; i < mapping->count; i++)
			dsm_detach(mapping->segments[i].mapping);
		if (mapping->home != NULL)
			dsm_detach(mapping->home);
		dlist_delete(each.cur);
		pfree(mapping);
	}
}

static Mapping *
find_mapping(uint64 incarnation)
{
	dlist_iter each;

	dlist_foreach (each, &mappings)
		if (dlist_container(Mapping, node, each.cur)->incarnation == incarnation)
			return dlist_container(Mapping, node, each.cur);
	return NULL;
}

static Mapping *
attach_home(const GraphSlot *slot)
{
	uint64 incarnation = registry->workers[slot->worker].incarnation;

	drop_dead_mappings();

	Mapping *mapping = find_mapping(incarnation);

	if (mapping == NULL)
	{
		mapping = MemoryContextAllocZero(TopMemoryContext, sizeof(Mapping));
		mapping->worker = slot->worker;
		mapping->incarnation = incarnation;
		dlist_push_head(&mappings, &mapping->node);
	}
	if (mapping->home == NULL)
	{
		mapping->home = dsm_attach(slot->home);
		if (mapping->home == NULL)
			elog(ERROR, "the shared memory of a running incgraph worker is gone");
		dsm_pin_mapping(mapping->home);
	}
	return mapping;
}

Home *
mapping_home(const GraphSlot *slot)
{
	/* A trigger on a stored view may write an edge table from within the worker. */
	if (slot->home == arena_home_handle())
		return arena_home();
	return dsm_segment_address(attach_home(slot)->home);
}

static bool
lists_segment(const SegmentEntry *entries, const SegmentEntry *wanted)
{
	for (int i = 0; i < MAX_SEGMENTS; i++)
		if (entries[i].handle == wanted->handle && entries[i].address == wanted->address)
			return true;
	return false;
}

/* A segment that the worker dropped held nothing that is pinned, so no reader of ours is in it. */
static void
follow_segments(Mapping *mapping, Home *home)
{
	SegmentEntry entries[MAX_SEGMENTS];

	LWLockAcquire(&home->lock, LW_SHARED);

	uint64 generation = pg_atomic_read_u64(&home->generation);

	memcpy(entries, home->segments, sizeof entries);
	LWLockRelease(&home->lock);

	mapping->last_used = 0;
	for (int i = mapping->count - 1; i >= 0; i--)
	{
		if (lists_segment(entries, &mapping->segments[i].entry))
			continue;
		dsm_detach(mapping->segments[i].mapping);
		mapping->segments[i] = mapping->segments[--mapping->count];
	}
	for (int i = 0; i < MAX_SEGMENTS; i++)
	{
		if (entries[i].handle == DSM_HANDLE_INVALID || dsm_find_mapping(entries[i].handle) != NULL)
			continue;

		dsm_segment *attached = dsm_attach(entries[i].handle);

		if (attached == NULL)
			continue;
		dsm_pin_mapping(attached);
		mapping->segments[mapping->count++] =
			(MappedSegment){entries[i], attached, dsm_segment_address(attached)};
	}
	mapping->generation = generation;
}

Mapping *
mapping_of(const GraphSlot *slot)
{
	if (slot->home == arena_home_handle())
		return NULL;

	Mapping *mapping = attach_home(slot);
	Home *home = dsm_segment_address(mapping->home);

	if (pg_atomic_read_u64(&home->generation) != mapping->generation)
		follow_segments(mapping, home);
	return mapping;
}

void
mapping_hold(Mapping *mapping)
{
	if (mapping != NULL)
		mapping->holds++;
}

void
mapping_release(Mapping *mapping)
{
	if (mapping != NULL && --mapping->holds == 0)
		drop_dead_mappings();
}

void *
mapping_reach(Mapping *mapping, const void *pointer)
{
	if (mapping == NULL || pointer == NULL)
		return unconstify(void *, pointer);

	for (int tried = 0, i = mapping->last_used; tried < mapping->count; tried++)
	{
		const MappedSegment *segment = &mapping->segments[i];
		uintptr_t offset = (uintptr_t) pointer - (uintptr_t) segment->entry.address;

		if (offset < segment->entry.bytes)
		{
			mapping->last_used = i;
			return segment->address + offset;
		}
		i = i + 1 < mapping->count ? i + 1 : 0;
	}
	elog(ERROR, "a pointer lies outside the shared memory of its incgraph worker");
}
