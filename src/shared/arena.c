#include "postgres.h"

#include "utils/freepage.h"
#include "utils/memutils.h"

#include "shared/arena.h"
#include "shared/registry.h"
#include "support/settings.h"

#define LEAST_SEGMENT_PAGES ((size_t) 128)
#define MANAGER_PAGES fpm_size_to_pages(sizeof(FreePageManager))

typedef struct Segment
{
	dsm_segment *mapping; /* NULL if the entry is free */
	size_t used_pages;
} Segment;

static SegmentEntry home_entry;
static Segment segments[MAX_SEGMENTS];
static int segment_limit;
static size_t total_pages;

static dsm_segment *
create_segment(size_t bytes)
{
	static bool crowded;
	MemoryContext context = CurrentMemoryContext;
	dsm_segment *volatile mapping = NULL;

	/* Once for each time that the worker grows from nothing. */
	crowded = (crowded && total_pages > 0) || segment_warn_of_crowding(bytes);
	PG_TRY();
	{
		mapping = dsm_create(bytes, DSM_CREATE_NULL_IF_MAXSEGMENTS);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);

		ErrorData *error = CopyErrorData();

		FlushErrorState();
		ereport(ERROR, errcode(error->sqlerrcode),
				errmsg("the system has less shared memory than incgraph.max_memory allows: %s",
					   error->message),
				errhint("Enlarge /dev/shm (in Docker, with --shm-size), or lower "
						"incgraph.max_memory so that idle graphs are unloaded first."));
	}
	PG_END_TRY();
	if (mapping == NULL)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				errmsg("the cluster has no free slot for a segment of shared memory"),
				errhint("Raise max_connections, on which their number depends."));
	return mapping;
}

Home *
arena_home(void)
{
	return (Home *) home_entry.address;
}

SegmentEntry
arena_home_entry(void)
{
	return home_entry;
}

Home *
arena_open(void)
{
	if (arena_home() != NULL)
		return arena_home();

	size_t queue_size = settings_queue_size();

	home_entry = segment_share(create_segment(sizeof(Home) + queue_size));

	Home *home = memset(arena_home(), 0, sizeof(Home));

	LWLockInitialize(&home->lock, registry->tranche);
	pg_atomic_init_u64(&home->generation, 1);
	pg_atomic_init_u32(&home->holders, 1);
	queue_init(&home->queue, queue_size, registry->tranche);
	return home;
}

static void
announce(int index, SegmentEntry entry)
{
	Home *home = arena_home();

	LWLockAcquire(&home->lock, LW_EXCLUSIVE);
	home->segments[index] = entry;
	pg_atomic_fetch_add_u64(&home->generation, 1);
	LWLockRelease(&home->lock);
}

static Segment *
add_segment(size_t wanted_pages)
{
	size_t pages = Max(wanted_pages, Max(total_pages / 8, LEAST_SEGMENT_PAGES));
	size_t bytes = (MANAGER_PAGES + pages) * FPM_PAGE_SIZE;
	int index = 0;

	while (index < MAX_SEGMENTS && segments[index].mapping != NULL)
		index++;
	if (index == MAX_SEGMENTS)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a worker cannot have more than %d segments of shared memory", MAX_SEGMENTS),
				errhint("Raise incgraph.max_workers."));

	dsm_segment *mapping = create_segment(bytes);
	char *address = dsm_segment_address(mapping);

	FreePageManagerInitialize((FreePageManager *) address, address);
	FreePageManagerPut((FreePageManager *) address, MANAGER_PAGES, pages);
	segments[index] = (Segment){mapping, 0};
	segment_limit = Max(segment_limit, index + 1);
	total_pages += MANAGER_PAGES + pages;
	announce(index, segment_share(mapping));
	return &segments[index];
}

static void *
take_pages(Segment *segment, size_t pages)
{
	char *address = segment->mapping != NULL ? dsm_segment_address(segment->mapping) : NULL;
	size_t first;

	if (address == NULL || fpm_largest(((FreePageManager *) address)) < pages ||
		!FreePageManagerGet((FreePageManager *) address, pages, &first))
		return NULL;
	segment->used_pages += pages;
	return address + first * FPM_PAGE_SIZE;
}

void *
arena_alloc(size_t bytes)
{
	size_t pages = fpm_size_to_pages(bytes);

	arena_open();
	for (int i = 0; i < segment_limit; i++)
	{
		void *block = take_pages(&segments[i], pages);

		if (block != NULL)
			return block;
	}
	return take_pages(add_segment(pages), pages);
}

void
arena_free(void *block, size_t bytes)
{
	const SegmentEntry *entries = ((Home *) home_entry.address)->segments;
	size_t pages = fpm_size_to_pages(bytes);
	int index = 0;

	while ((uintptr_t) block - (uintptr_t) entries[index].address >= entries[index].bytes)
		index++;

	Segment *segment = &segments[index];
	SegmentEntry entry = entries[index];
	char *address = entry.address;

	segment->used_pages -= pages;
	if (segment->used_pages > 0)
	{
		FreePageManagerPut((FreePageManager *) address, fpm_pointer_to_page(address, block), pages);
		return;
	}
	total_pages -= entry.bytes / FPM_PAGE_SIZE;
	announce(index, (SegmentEntry){.handle = DSM_HANDLE_INVALID});
	segment_discard(entry, address);
	dsm_detach(segment->mapping);
	segment->mapping = NULL;
}

void
arena_close(void)
{
	Home *home = arena_home();

	if (home == NULL || pg_atomic_sub_fetch_u32(&home->holders, 1) > 0)
		return;
	for (int i = 0; i < segment_limit; i++)
		segment_discard(home->segments[i], home->segments[i].address);
	segment_discard(home_entry, home);
}
