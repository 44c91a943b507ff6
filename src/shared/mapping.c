#include "postgres.h"

#include "lib/ilist.h"
#include "utils/memutils.h"

#include "shared/arena.h"
#include "shared/mapping.h"

struct Mapping
{
	dlist_node node;
	int worker;
	uint64 incarnation;
	int holds;
	MappedSegment home;
	uint64 generation;
	int count;
	int last_used;
	MappedSegment segments[MAX_SEGMENTS];
};

static dlist_head mappings = DLIST_STATIC_INIT(mappings);

void
mappings_drop_dead(void)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &mappings)
	{
		Mapping *mapping = dlist_container(Mapping, node, each.cur);

		if (mapping->holds > 0 ||
			registry->workers[mapping->worker].incarnation == mapping->incarnation)
			continue;
		for (int i = 0; i < mapping->count; i++)
			segment_unmap(&mapping->segments[i]);
		segment_unmap(&mapping->home);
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

/* NULL if it cannot be mapped. */
static Mapping *
map_home(const GraphSlot *slot)
{
	uint64 incarnation = registry->workers[slot->worker].incarnation;
	Mapping *mapping = find_mapping(incarnation);

	if (mapping == NULL)
	{
		mappings_drop_dead();
		mapping = MemoryContextAllocExtended(TopMemoryContext, sizeof(Mapping),
											 MCXT_ALLOC_ZERO | MCXT_ALLOC_NO_OOM);
		if (mapping == NULL)
			return NULL;
		mapping->worker = slot->worker;
		mapping->incarnation = incarnation;
		dlist_push_head(&mappings, &mapping->node);
	}
	return mapping->home.address != NULL || segment_map(&mapping->home, slot->home) ? mapping
																					: NULL;
}

static Home *
home_of(const Mapping *mapping)
{
	return (Home *) mapping->home.address;
}

/* A trigger on a stored view may write an edge table from within the worker. */
static bool
is_own(const GraphSlot *slot)
{
	return slot->home.handle == arena_home_entry().handle;
}

Home *
mapping_home(const GraphSlot *slot)
{
	if (is_own(slot))
		return arena_home();

	const Mapping *mapping = map_home(slot);

	return mapping != NULL ? home_of(mapping) : NULL;
}

static bool
is_same_segment(const SegmentEntry *a, const SegmentEntry *b)
{
	return a->handle == b->handle && a->address == b->address && a->bytes == b->bytes;
}

static bool
is_listed(const Home *home, const SegmentEntry *entry)
{
	for (int i = 0; i < MAX_SEGMENTS; i++)
		if (is_same_segment(&home->segments[i], entry))
			return true;
	return false;
}

/* NULL if we have not mapped it. */
static char *
address_of(const Mapping *mapping, const SegmentEntry *entry)
{
	for (int i = 0; i < mapping->count; i++)
		if (is_same_segment(&mapping->segments[i].entry, entry))
			return mapping->segments[i].address;
	return NULL;
}

/*
 * A segment that the worker dropped held nothing that is pinned, so no reader of ours is in it. The
 * lock keeps the worker from dropping one that we are about to map.
 */
static bool
follow_segments(Mapping *mapping)
{
	Home *home = home_of(mapping);
	bool whole = true;

	LWLockAcquire(&home->lock, LW_SHARED);
	mapping->last_used = 0;
	for (int i = mapping->count - 1; i >= 0; i--)
	{
		if (is_listed(home, &mapping->segments[i].entry))
			continue;
		segment_unmap(&mapping->segments[i]);
		mapping->segments[i] = mapping->segments[--mapping->count];
	}
	for (const SegmentEntry *entry = home->segments; whole && entry < home->segments + MAX_SEGMENTS;
		 entry++)
	{
		if (entry->handle == DSM_HANDLE_INVALID || address_of(mapping, entry) != NULL)
			continue;
		whole = segment_map(&mapping->segments[mapping->count], *entry);
		mapping->count += whole;
	}
	if (whole)
		mapping->generation = pg_atomic_read_u64(&home->generation);
	LWLockRelease(&home->lock);
	return whole;
}

bool
mapping_is_possible(const GraphSlot *slot)
{
	if (slot->home.handle == DSM_HANDLE_INVALID || is_own(slot))
		return true;

	Mapping *mapping = map_home(slot);

	return mapping != NULL &&
		   (pg_atomic_read_u64(&home_of(mapping)->generation) == mapping->generation ||
			follow_segments(mapping));
}

Mapping *
mapping_of(const GraphSlot *slot)
{
	if (!mapping_is_possible(slot))
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
				errmsg("could not map the shared memory of an incgraph worker"),
				errhint("The server's log has the cause. If files were removed from /dev/shm, "
						"restart the server."));
	return is_own(slot) ? NULL : find_mapping(registry->workers[slot->worker].incarnation);
}

void
mapping_hold(Mapping *mapping)
{
	if (mapping != NULL && mapping->holds++ == 0)
		pg_atomic_fetch_add_u32(&home_of(mapping)->holders, 1);
}

void
mapping_release(Mapping *mapping)
{
	if (mapping == NULL || --mapping->holds > 0)
		return;

	Home *home = home_of(mapping);

	if (pg_atomic_sub_fetch_u32(&home->holders, 1) > 0)
		return;
	for (int i = 0; i < MAX_SEGMENTS; i++)
		segment_discard(home->segments[i], address_of(mapping, &home->segments[i]));
	segment_discard(mapping->home.entry, home);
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
