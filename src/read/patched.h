/*
 * Reading a state of a graph that no published version shows: one with the transaction's own
 * changes, or without the commits that its snapshot must not see. Searches come this way too, since
 * the adjacency in shared memory moves on while they run.
 *
 * A Patched is a pinned version, a patch (engine/patch/patch.h) that leads from there to the wanted
 * state, and the views that have been repaired for it. A transaction keeps it, and
 * moves it from one statement's state to the next, so each read costs what changed since the last.
 */
#ifndef INCGRAPH_READ_PATCHED_H
#define INCGRAPH_READ_PATCHED_H

#include "catalog/view_definition.h"
#include "read/obstacle.h"
#include "read/shared_patch.h"

typedef struct Patched Patched;

/*
 * One that can be moved to the aim, and serve the view if one is given. The caller releases it.
 * Nobody moves it away while it is `steady`, as the rows of an open scan have to be.
 */
extern Patched *patched_acquire(const GraphDefinition *graph, const Aim *aim,
								const ViewDefinition *view, bool steady);
extern void patched_release(Patched *patched, bool steady);

/*
 * A view that cannot be repaired from its published rows is computed on a copy of the graph. For
 * that, `limit` is as in private_check_size().
 */
extern PatchOutcome patched_read_view(Patched *patched, const Aim *aim, const ViewDefinition *view,
									  Obstacle limit, ViewResult *result, bool *on_copy);

/* A search may be started more than once. */
typedef void (*Search)(Patch *graph, KeyReader *keys, void *context);

/* Unless `yields`, the worker's next batch waits for the whole search. Then gives the keys. */
extern PatchOutcome patched_search(Patched *patched, const Aim *aim, bool yields, Search search,
								   void *context, KeyReader *keys);

/* Searches the state that a steady one shows. False if the shared graph no longer allows that. */
extern bool patched_search_in_place(Patched *patched, Search search, void *context);

/* Lets go of what the transaction keeps for one graph, or for all. */
extern void patched_forget(Oid graph);

#endif
