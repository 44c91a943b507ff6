/*
 * The cluster's table of workers and graphs. It is made on first use, so no preload is needed.
 *
 * Locks are taken in the order registry, slot, queue or home, and never held over a wait.
 * The registry's lock guards the workers. A slot's identity and its worker change under both the
 * registry's lock and its own, and the rest of it under its own.
 */
#ifndef INCGRAPH_REGISTRY_H
#define INCGRAPH_REGISTRY_H

#include "access/transam.h"
#include "datatype/timestamp.h"
#include "storage/condition_variable.h"
#include "storage/latch.h"
#include "storage/lwlock.h"

#include "engine/engine.h"
#include "engine/routing/routing.h"
#include "shared/history.h"
#include "shared/replay.h"
#include "shared/segment.h"
#include "support/attempt.h"

#define MAX_GRAPH_SLOTS 1024
#define MAX_WORKER_ENTRIES 256
#define MAX_LISTED_XIDS 16
#define NO_WORKER (-1)
#define WORKER_TYPE "incgraph worker"
#define HELPER_TYPE "incgraph helper"

typedef struct WorkerEntry
{
	uint64 incarnation; /* unique to one launch; 0 if the entry is free */
	Oid database;
	TimestampTz launched_at;
	pid_t pid;    /* 0 until it runs */
	Latch *latch; /* NULL until then */
	int graphs;
	pg_atomic_uint32 assignments; /* rises when it is given a graph */
	pg_atomic_uint32 napping;     /* it will look at its queue within milliseconds, unasked */
	pg_atomic_uint64 idle_since;  /* a TimestampTz; 0 while it has work */
	bool asked_to_leave;
} WorkerEntry;

typedef enum GraphState
{
	GRAPH_UNLOADED,
	GRAPH_LOADING,
	GRAPH_READY,
	GRAPH_FAILED,
} GraphState;

/* How a worker's round ended. */
typedef enum Outcome
{
	OUTCOME_CURRENT,    /* the published version shows the table as it was in that round */
	OUTCOME_BLOCKED,    /* the graph has to be loaded, and its table is locked */
	OUTCOME_UNCAPTURED, /* its triggers are off or missing */
	OUTCOME_UNKNOWN,    /* the worker's catalogs have no such graph */
	OUTCOME_FAILED,     /* see GraphSlot.problem */
} Outcome;

/* Why a graph that has not failed is not being kept up. */
typedef enum Neglect
{
	NEGLECT_NONE,
	NEGLECT_NO_WORKER,
	NEGLECT_RESTORE,
	NEGLECT_LOCKED, /* it has to be loaded, and its table is locked */
} Neglect;

typedef struct GraphFigures
{
	uint64 vertices;
	uint64 edges;
	uint64 skipped_rows;
	uint64 memory_bytes;
	LayerCounts layers;
	IndexFigures index;
} GraphFigures;

typedef struct GraphSlot
{
	LWLock lock;
	ConditionVariable changed;

	Oid database;
	Oid graph; /* InvalidOid if the slot is free */
	int worker;
	Neglect neglect;
	bool wants_worker; /* it was refused one, and the other workers are to try again */
	pid_t scanner;     /* the helper that reads its table for a load, or 0 */
	SegmentEntry home; /* the worker's, once anything below points into it */

	/* From writers to the worker. */
	bool capturing; /* chunks are taken; otherwise a writer asks for a reload */
	bool reload;    /* changes were lost or not captured */
	uint32 losses;  /* registry_losses() when the last load began */
	uint32 epoch;   /* rises whenever capturing starts */
	uint64 chunks_queued;
	uint64 pending_changes;
	TimestampTz pending_since;

	/* From readers to the worker. A ticket is served by a round that began after it was drawn. */
	pg_atomic_uint64 tickets;
	pg_atomic_uint64 last_read;
	bool evict;

	/* From the worker to readers. */
	GraphState state;
	uint64 fingerprint; /* of the definition under which it is ready */
	uint64 served;      /* the last ticket */
	uint64 settled;     /* the same, with every view, stored table and watch caught up or failed */
	Outcome outcome;
	Problem problem;
	uint64 chunks_seen;  /* so many are applied, dropped or undecided */
	int undecided_count; /* may exceed the list */
	FullTransactionId undecided[MAX_LISTED_XIDS];
	XLogRecPtr wal_seen; /* on a standby, the same holds for the WAL up to here; else 0 */

	bool publishing; /* pages are being written in place, so nothing may be pinned */
	struct Version *current;
	struct ViewStatus *views;

	SharedGraph shared; /* what it points at may be read under the search lock */

	bool followed;    /* it has stored views or watches, and is never evicted */
	bool has_unsound; /* the worker has left out a view or a watch whose definition is unsound */
	bool evicted;     /* writes do not load it again */
	uint64 version;
	uint64 loads;
	pg_atomic_uint64 loaded_rows;
	GraphFigures figures;
} GraphSlot;

typedef struct Registry
{
	LWLock lock;
	int tranche;
	uint64 last_incarnation;
	bool wants_worker;          /* some slot may */
	TimestampTz vacating_until; /* by then, the worker that last left will have freed its slot */
	uint64 version_floor;       /* the highest version of any slot that was reused */
	pg_atomic_uint64 memory_bytes;
	WorkerEntry workers[MAX_WORKER_ENTRIES];
	pg_atomic_uint32 slot_limit;
	GraphSlot slots[MAX_GRAPH_SLOTS];
} Registry;

/* NULL until this process has attached. */
extern Registry *registry;

/*
 * False if there is none yet and `create` is false, or if it is out of reach. It raises no error.
 * The first call in a process, and creating, run a subtransaction.
 */
extern bool registry_attach(bool create);

/* A sentence on why the last attempt to attach failed; NULL if there merely is no registry yet. */
extern const char *registry_trouble(void);

/*
 * For a writer that cannot reach the registry: the graph, with a few others, has to be loaded
 * again. The count lies in the server's main segment, which every process has.
 */
extern void registry_note_loss(Oid graph);
extern uint32 registry_losses(Oid graph);

/* The same for a worker: the launch with this incarnation, and any before it, will never run. */
extern void registry_note_stillbirth(uint64 incarnation);
extern uint64 registry_last_stillbirth(void);

/* Whether changes were lost since the graph was last loaded. */
static inline bool
slot_needs_load(const GraphSlot *slot)
{
	return slot->reload || slot->losses != registry_losses(slot->graph);
}

/* Whether all that writers have handed over is in the current version, or listed as undecided. */
static inline bool
slot_is_drained(const GraphSlot *slot)
{
	return slot->state == GRAPH_READY && !slot_needs_load(slot) &&
		   slot->chunks_seen == slot->chunks_queued &&
		   (XLogRecPtrIsInvalid(slot->wal_seen) || replay_stands_at(slot->wal_seen));
}

/* The current version if no writer has been handing over or committing since, and otherwise 0. */
static inline uint64
slot_quiet_version(const GraphSlot *slot)
{
	return slot_is_drained(slot) && slot->undecided_count == 0 ? slot->version : 0;
}

/* The slot of a graph in this database, locked; or NULL if it has none. */
extern GraphSlot *slot_lock(Oid graph, LWLockMode mode);

/* The same for reading, in a process that may not have attached the registry. */
static inline GraphSlot *
slot_lock_if_known(Oid graph)
{
	return registry_attach(false) ? slot_lock(graph, LW_SHARED) : NULL;
}

/* All 0 unless the graph is ready. Any process may ask. */
extern GraphFigures slot_figures(Oid graph);

/* The same, with a slot made if need be. The caller holds the registry's lock exclusively. */
extern GraphSlot *slot_lock_or_make(Oid graph);

static inline void
slot_unlock(GraphSlot *slot)
{
	LWLockRelease(&slot->lock);
}

/* Takes the graph from its worker. The caller holds both locks exclusively. */
extern void slot_unassign(GraphSlot *slot);

#endif
