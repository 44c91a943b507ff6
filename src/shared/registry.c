#include "postgres.h"

#include <signal.h>

#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "storage/proc.h"
#include "storage/shmem.h"

#include "shared/registry.h"

#define LOSS_COUNTERS 64
#define REMEMBERED_SLOTS 256

/*
 * Rises with each release that changes what lies in shared memory. It is added to the anchor's
 * size, so that the server refuses the anchor to a library of another release.
 */
#define SHARED_FORMAT 2

/* All that lies in the server's main segment, whose spare room is small. */
typedef struct Anchor
{
	LWLock lock;
	int tranche;
	SegmentEntry registry;
	pg_atomic_uint64 last_stillbirth;
	pg_atomic_uint32 losses[LOSS_COUNTERS];
} Anchor;

Registry *registry;

static Anchor *anchor;
static bool anchor_was_refused;
static const char *trouble;

static void
find_anchor(void *unused)
{
	bool found;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);

	Anchor *own = ShmemInitStruct("incgraph", sizeof(Anchor) + SHARED_FORMAT, &found);

	if (!found)
	{
		own->tranche = LWLockNewTrancheId();
		own->registry = (SegmentEntry){DSM_HANDLE_INVALID};
		LWLockInitialize(&own->lock, own->tranche);
		pg_atomic_init_u64(&own->last_stillbirth, 0);
		for (int i = 0; i < LOSS_COUNTERS; i++)
			pg_atomic_init_u32(&own->losses[i], 0);
	}
	LWLockRelease(AddinShmemInitLock);
	anchor = own;
	LWLockRegisterTranche(anchor->tranche, "incgraph");
}

static bool
is_worker(pid_t pid)
{
	const char *type = pid != 0 && pid != MyProcPid ? GetBackgroundWorkerTypeByPid(pid) : NULL;

	return type != NULL && strcmp(type, WORKER_TYPE) == 0;
}

/*
 * The library was replaced under a running server. The old one's workers would never hear of our
 * writes, so they have to go, and none can start again. Every session then computes privately.
 */
static void
stop_workers_of_other_release(void)
{
	for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
	{
		pid_t pid = ProcGlobal->allProcs[i].pid;

		if (!is_worker(pid) || kill(pid, SIGTERM) != 0)
			continue;
		while (is_worker(pid))
		{
			CHECK_FOR_INTERRUPTS();
			pg_usleep(1000);
		}
	}
}

/* A refusal lasts until a restart, since nothing in the main segment is ever freed. */
static bool
attach_anchor(void)
{
	Problem problem;

	if (anchor != NULL || anchor_was_refused || attempt(find_anchor, NULL, &problem))
		return anchor != NULL;
	if (problem.sqlstate == ERRCODE_OUT_OF_MEMORY)
		trouble = "The server's main segment of shared memory is full.";
	else
	{
		trouble = "Another release of incgraph has been running since the server started.";
		stop_workers_of_other_release();
	}
	anchor_was_refused = true;
	return false;
}

static void
create_registry(void *unused)
{
	LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
	if (anchor->registry.handle != DSM_HANDLE_INVALID)
	{
		LWLockRelease(&anchor->lock);
		return;
	}

	int tranche = anchor->tranche;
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
		pg_atomic_init_u64(&made->workers[i].idle_since, 0);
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
	anchor->registry = (SegmentEntry){dsm_segment_handle(segment), (char *) made, sizeof(Registry)};
	LWLockRelease(&anchor->lock);
	dsm_detach(segment);
}

static SegmentEntry
registry_entry(void)
{
	LWLockAcquire(&anchor->lock, LW_SHARED);

	SegmentEntry entry = anchor->registry;

	LWLockRelease(&anchor->lock);
	return entry;
}

bool
registry_attach(bool create)
{
	MappedSegment mapped;

	if (registry != NULL || !attach_anchor())
		return registry != NULL;
	trouble = NULL;
	if (registry_entry().handle == DSM_HANDLE_INVALID)
	{
		if (!create)
			return false;
		trouble = "The system has no shared memory left.";
		if (!attempt(create_registry, NULL, NULL))
			return false;
	}
	trouble = segment_map(&mapped, registry_entry())
				  ? NULL
				  : "This session cannot map incgraph's registry.";
	registry = (Registry *) mapped.address;
	return registry != NULL;
}

const char *
registry_trouble(void)
{
	return trouble;
}

void
registry_note_loss(Oid graph)
{
	if (anchor != NULL)
		pg_atomic_fetch_add_u32(&anchor->losses[graph % LOSS_COUNTERS], 1);
}

void
registry_note_stillbirth(uint64 incarnation)
{
	if (anchor != NULL)
		pg_atomic_write_u64(&anchor->last_stillbirth, incarnation);
}

uint64
registry_last_stillbirth(void)
{
	return pg_atomic_read_u64(&anchor->last_stillbirth);
}

uint32
registry_losses(Oid graph)
{
	return pg_atomic_read_u32(&anchor->losses[graph % LOSS_COUNTERS]);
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
	slot->evicted = slot->wants_worker = false;
	slot->neglect = NEGLECT_NONE;
	pg_atomic_write_u64(&slot->loaded_rows, 0);
	return slot;
}

void
slot_unassign(GraphSlot *slot)
{
	registry->workers[slot->worker].graphs--;
	slot->worker = NO_WORKER;
	slot->home = (SegmentEntry){DSM_HANDLE_INVALID};
	slot->state = GRAPH_UNLOADED;
	slot->neglect = NEGLECT_NONE;
	slot->capturing = slot->publishing = slot->evict = slot->followed = false;
	slot->shared.loaded_in = NULL;
	slot->current = NULL;
	slot->views = NULL;
	slot->scanner = 0;
	slot->pending_changes = 0;
	slot->pending_since = 0;
	slot->figures = (GraphFigures){0};
}

GraphFigures
slot_figures(Oid graph)
{
	GraphSlot *slot = slot_lock_if_known(graph);
	GraphFigures figures =
		slot != NULL && slot->state == GRAPH_READY ? slot->figures : (GraphFigures){0};

	if (slot != NULL)
		slot_unlock(slot);
	return figures;
}
