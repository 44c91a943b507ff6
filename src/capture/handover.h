/*
 * Handing a committing transaction's changes to the worker. It never waits for one, and never
 * fails because one is slow, dead or out of memory.
 */
#ifndef INCGRAPH_HANDOVER_H
#define INCGRAPH_HANDOVER_H

#include "shared/queue.h"

typedef struct Handover
{
	Oid table;
	Chunk chunk;
	const char *changes;
	bool reload; /* instead of the changes */
	bool rows_changed;
	bool start;       /* a worker is wanted even for a graph that was evicted */
	bool is_replayed; /* otherwise no standby has a use for it, as with an unlogged table */

	/* Set by handover_send(). */
	bool urgent;   /* the queue is filling up */
	bool needless; /* there was nothing to tell */
	bool is_queued;
	uint64 sole_successor_of; /* the version, if that holds all that was handed over before; or 0 */
} Handover;

/* At a transaction's first change, while a subtransaction can still be started. */
extern void handover_prepare(void);

/* Before the commit or PREPARE. */
extern void handover_send(Handover *handover);

/* After it; raises no error. The handover is NULL if it never took place. */
extern void handover_wake(Oid graph, const Handover *handover);

#endif
