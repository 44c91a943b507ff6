/*
 * What incgraph does with the server's lock manager, whose waits can be cancelled and whose locks
 * go with their transaction.
 */
#ifndef INCGRAPH_LOCKS_H
#define INCGRAPH_LOCKS_H

#include "access/transam.h"
#include "nodes/pg_list.h"
#include "storage/lock.h"

#include "catalog/graph_definition.h"

/*
 * A writer holds a lock of its own from just before it hands over its changes until they are
 * visible, across PREPARE and restarts too. It blocks nobody. By it a load finds the transactions
 * whose changes it may neither get nor see.
 */
typedef struct Committer
{
	FullTransactionId xid;
	Oid table;
	bool prepared;
	bool has_queued; /* it has been seen to await the worker, with all its changes queued */
} Committer;

extern void committer_announce(Oid table);
extern List *committers_of(List *tables); /* each transaction once */
extern bool committer_has_finished(const Committer *committer);

/* A writer of an acyclic graph may await the worker in mid-commit. No load, of whichever graph, is
 * to wait for it. */
extern void committer_set_awaiting(bool awaits);
extern bool committer_is_awaiting(const Committer *committer);

/* Readers share a graph's adjacency and history, and the worker has them alone for a batch. */
extern void search_lock_shared(Oid graph);
extern void search_unlock_shared(Oid graph);
extern bool search_lock_is_wanted(Oid graph); /* by the worker, while we share it */

/* Whether the worker lets go of it within so long. It may take it again at once. */
extern bool search_lock_comes_free(Oid graph, double ms);
extern bool search_lock_exclusive(Oid graph, bool wait);
extern void search_unlock_exclusive(Oid graph);

/*
 * Until the transaction ends, no other helper or worker writes the stored view. False if one does.
 */
extern bool stored_view_try_lock(Oid view);

/*
 * Locks all of a graph's tables for reading until the transaction ends, and returns the definition
 * that holds with those locks. Without `wait`, it is NULL if a table is busy or the graph is gone.
 */
extern const GraphDefinition *graph_lock_tables(Oid graph, bool wait);

/* Whether this backend holds a lock of at least that mode. */
extern bool relation_locked_by_me(Oid relation, LOCKMODE least);

/* Whether someone is queued for a lock that our reading of the relation keeps from them. */
extern bool relation_has_waiters_behind_me(Oid relation);

/* Whether the process waits for a lock that we hold or hold up, directly or through others. */
extern bool process_may_wait_for_me(pid_t pid);

/* Waits as long as a statement that needs the lock would, and does not keep it. */
extern void relation_await_lock(Oid relation, LOCKMODE mode);

#endif
