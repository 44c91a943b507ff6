#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/shmem.h"

#include "shared/registry.h"

/* All that lies in the server's main segment, whose spare room is small. */
typedef struct Anchor
{
	LWLock lock;
	int tranche;
	dsm_handle handle;
} Anchor;

#define REMEMBERED_SLOTS 256

Registry *registry;

static Anchor *
find_anchor(void)
{
	static Anchor *known;
	bool found;

	if (known != NULL)
		return known;
	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);

	Anchor *anchor = ShmemInitStruct("incgraph", sizeof(Anchor), &found);

	if (!found)
	{
		anchor->tranche = LWLockNewTrancheId();
		anchor->handle = DSM_HANDLE_INVALID;
		LWLockInitialize(&anchor->lock, anchor->tranche);
	}
	LWLockRelease(AddinShmemInitLock);
	LWLockRegisterTranche(anchor->tranche, "incgraph");
	return known = anchor;
}

static dsm_segment *
create_registry(int tranche)
{
	dsm_segment *segment = dsm_create(sizeof(Registry), 0);
	Registry *made = memset(dsm_segment_address(segment), 0, sizeof(Registry));

	made->tranche = tranche;
	LWLockInitialize(&made->lock, tranche);
	pg_atomic_init_u64(&made->memory_bytes, 0);
	pg_atomic_init_u32(&made->slot_limit, 0);
	for (int i = 0; i < MAX_WORKER_ENTRIES; i++)
	{
		pg_atomic_init_u32(&made->workers[i].assignments, 0);
		pg_atomic_init_u32(&made->workers[i].napping, 0);
	}
	for (int i = 0; i < MAX_GRAPH_SLOTS; i++)
	{
		GraphSlot *slot = &made->slots[i];

		LWLockInitialize(&slot->lock, tranche);
		ConditionVariableInit(&slot->changed);
		pg_atomic_init_u64(&slot->tickets, 0);
		pg_atomic_init_u64(&slot->last_read, 0);
		pg_atomic_init_u64(&slot->loaded_rows, 0);
		slot->worker = NO_WORKER;
	}
	dsm_pin_segment(segment);
	return segment;
}

/* A wait on a slot must end before the slot is unmapped, which at exit comes first. */
static void
leave_registry(dsm_segment *segment, Datum argument)
{
	ConditionVariableCancelSleep();
	registry = NULL;
}

bool
registry_attach(bool create)
{
	if (registry != NULL)
		return true;

	Anchor *anchor = find_anchor();
	dsm_segment *segment = NULL;

	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	if (anchor->handle != DSM_HANDLE_INVALID)
		segment = dsm_attach(anchor->handle);
	else if (create)
	{
		segment = create_registry(anchor->tranche);
		anchor->handle = dsm_segment_handle(segment);
	}
	LWLockRelease(&anchor->lock);

	if (segment == NULL)
		return false;
	on_dsm_detach(segment, leave_registry, (Datum) 0);
	dsm_pin_mapping(segment);
	registry = dsm_segment_address(segment);
	return true;
}

static void
attach_or_create(void *argument)
{
	registry_attach(true);
}

bool
registry_try_create(void)
{
	if (registry_attach(IsInParallelMode()))
		return true;
	return attempt(attach_or_create, NULL, NULL);
}

/* The first look is without the lock, and only spares taking it. */
static bool
try_slot(GraphSlot *slot, Oid graph, LWLockMode mode)
{
	if (slot->graph != graph || slot->database != MyDatabaseId)
		return false;
	LWLockAcquire(&slot->lock, mode);
	if (slot->graph == graph && slot->database == MyDatabaseId)
		return true;
	slot_unlock(slot);
	return false;
}

GraphSlot *
slot_lock(Oid graph, LWLockMode mode)
{
	static uint16 remembered[REMEMBERED_SLOTS];
	uint16 *guess = &remembered[graph % REMEMBERED_SLOTS];

	if (try_slot(&registry->slots[*guess], graph, mode))
		return &registry->slots[*guess];

	uint32 limit = pg_atomic_read_u32(&registry->slot_limit);

	for (uint32 i = 0; i < limit; i++)
	{
		if (!try_slot(&registry->slots[i], graph, mode))
			continue;
		*guess = (uint16) i;
		return &registry->slots[i];
	}
	return NULL;
}

/* An unloaded graph keeps its slot, for its count of loads, until the slots run out. */
static GraphSlot *
spare_slot(void)
{
	GraphSlot *spare = NULL;

	if (pg_atomic_read_u32(&registry->slot_limit) < MAX_GRAPH_SLOTS)
		return &registry->slots[pg_atomic_fetch_add_u32(&registry->slot_limit, 1)];
	for (GraphSlot *slot = registry->slots; slot < registry->slots + MAX_GRAPH_SLOTS; slot++)
		if (slot->worker == NO_WORKER &&
			(spare == NULL ||
			 pg_atomic_read_u64(&slot->last_read) < pg_atomic_read_u64(&spare->last_read)))
			spare = slot;
	return spare;
}

GraphSlot *
slot_lock_or_make(Oid graph)
{
	GraphSlot *slot = slot_lock(graph, LW_EXCLUSIVE);

	if (slot != NULL || (slot = spare_slot()) == NULL)
		return slot;

	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	registry->version_floor = Max(registry->version_floor, slot->version);
	slot->database = MyDatabaseId;
	slot->graph = graph;
	slot->version = registry->version_floor;
	slot->loads = 0;
	slot->evicted = false;
	pg_atomic_write_u64(&slot->loaded_rows, 0);
	return slot;
}

void
slot_unassign(GraphSlot *slot)
{
	registry->workers[slot->worker].graphs--;
	slot->worker = NO_WORKER;
	slot->home = DSM_HANDLE_INVALID;
	slot->state = GRAPH_UNLOADED;
	slot->capturing = slot->publishing = slot->searchable = slot->evict = slot->followed = false;
	slot->current = NULL;
	slot->views = NULL;
	slot->pending_changes = 0;
	slot->pending_since = 0;
	slot->figures = (GraphFigures){0};
}
