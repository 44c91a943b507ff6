/*
 * A patch over a worker's graph in shared memory, from a backend's side: the search lock, the ids
 * of keys, and the changes that come from the history and from the transaction's buffer.
 *
 * Work on it runs in slices. Whenever the worker asks for the search lock, it gets it, and the
 * patch then hides the batch that the worker has applied. So the work sees one state throughout.
 */
#ifndef INCGRAPH_READ_SHARED_PATCH_H
#define INCGRAPH_READ_SHARED_PATCH_H

#include <setjmp.h>

#include "capture/buffer.h"
#include "shared/pin.h"
#include "shared/result.h"
#include "shared/snapshot_mark.h"

/* The state of a graph that a statement sees. */
typedef struct Aim
{
	const Pin *pin;
	uint64 through;  /* the commits before this position in the history; at most the version's */
	Snapshot exact;  /* if not NULL, only those of them that it sees */
	BufferPlace own; /* and the transaction's changes up to here */
} Aim;

typedef enum PatchOutcome
{
	PATCH_DONE,
	PATCH_OUTDATED, /* the graph was loaded again, or the history lacks something */
	PATCH_EXPIRED,  /* the same for a patch from an earlier read, where a new one may still work */
	PATCH_MISMATCHED, /* the changes do not fit the graph */
} PatchOutcome;

typedef struct SharedPatch
{
	Patch patch; /* with an empty log, it shows the pinned version */
	Oid graph;
	MemoryContext context;
	Pin *pin;
	KeyReader keys;    /* the version's, and after them those that the patch has added */
	Dictionary *added; /* NULL until there is one */

	/* The state that it shows, once it has `started`. */
	bool started;
	uint64 through;
	bool is_exact;
	SnapshotMark exact;
	BufferPlace own;
	RowChanges own_changes; /* the buffer's up to there, since a rollback takes them from it */
	EdgeIdVector own_ids;   /* theirs, if the graph keeps edge ids */
	uint64 undone;          /* changes in the version that it leaves out */

	uint64 hidden; /* the position in the history up to which the base's changes are hidden */

	/* While work runs. */
	SharedGraph shared;
	double keep_until; /* the time before which the lock is not given up */
	jmp_buf on_outdated;
} SharedPatch;

/* Its memory goes with the context. */
extern void shared_patch_init(SharedPatch *shared, const GraphDefinition *graph, const Aim *aim,
							  MemoryContext context);

extern bool shared_patch_is_at(const SharedPatch *shared, const Aim *aim);

/* Whether it can be moved there. That fails only if the history no longer reaches back to it. */
extern bool shared_patch_can_reach(const SharedPatch *shared, const Aim *aim);

/*
 * Moves it to the aim and runs the work, under the search lock. Unless `yields`, the lock is kept
 * throughout. After an error, or any outcome but PATCH_DONE, the patch is of no more use.
 */
extern PatchOutcome shared_patch_run(SharedPatch *shared, const Aim *aim, bool yields,
									 void (*work)(void *context), void *context);

/* For work that has finished with the shared graph: lets the worker go on. */
extern void shared_patch_unlock(Patch *patch);

/* The key's id, which is new if it had none. */
extern Vertex shared_patch_intern(SharedPatch *shared, Datum key);

#endif
