/*
 * The chunks that a worker has taken from its queue, until a snapshot shows how their transactions
 * ended. A graph is the table at a snapshot because exactly the chunks committed in it are applied.
 */
#ifndef INCGRAPH_BACKLOG_H
#define INCGRAPH_BACKLOG_H

#include "worker/resident.h"

/* How long the worker waits for a transaction that is in the middle of its commit. */
#define COMMIT_PATIENCE_MS 250

/* Empties the queue into the graphs' backlogs, and on a standby reads the WAL. */
extern void backlog_drain_queue(void);

/* A chunk from WAL. False if there is no room for it. */
extern bool backlog_add_logged(Resident *resident, Chunk chunk, const char *changes);

extern bool backlog_has(Resident *resident, FullTransactionId xid);

/* Notes a transaction whose changes, if it commits, are unknown. */
extern void backlog_add_unknown(Resident *resident, FullTransactionId xid);

/* The committed chunks of one batch. */
typedef struct Committed
{
	dlist_head chunks;
	uint64 changes;
	bool unknown; /* some change cannot be applied, so the graph has to be loaded */
} Committed;

/* Takes out what has ended in the snapshot, which was taken before the last drain. */
extern void backlog_resolve(Resident *resident, Snapshot snapshot, Committed *committed);

/*
 * Whether the fingerprint is the graph's, or will be once some undecided transactions are applied.
 */
extern bool backlog_explains(Resident *resident, uint64 fingerprint);

/* A transaction becomes visible a moment before it announces its changes to the catalogs. */
extern void committed_await_definitions(Committed *committed);

/* Stages the chunks' rows and adds them to the history. */
extern void committed_stage(Resident *resident, const Committed *committed);
extern void committed_free(Committed *committed);

/* Appends what is left as UndecidedChunks, for a version of an acyclic graph. */
extern void backlog_write_undecided(Resident *resident, StringInfo bytes);

/* Tells readers what is left. The caller holds the slot's lock. */
extern void backlog_report(Resident *resident);

extern void backlog_clear(Resident *resident);

#endif
