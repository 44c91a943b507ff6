/*
 * On a standby, a graph's chunks come from WAL. A transaction that has written the graph's tables
 * is "touched", and a chunk "covers" its transaction and the subtransactions that it lists. One
 * that commits touched and not covered calls for a load. So whatever the primary did not tell, for
 * whichever reason, cannot give a wrong answer.
 *
 * On a primary, none of this does anything.
 */
#ifndef INCGRAPH_WORKER_FEED_H
#define INCGRAPH_WORKER_FEED_H

#include "worker/resident.h"

/* Nothing wakes a worker when WAL is replayed, so it looks this often. */
#define FEED_POLL_MS 10

/* Before a load: follows the definition's tables from here on. */
extern void feed_begin(Resident *resident, const GraphDefinition *graph);
extern void feed_end(Resident *resident);

/* Takes in what has been replayed since the last call, for all graphs. It raises no error. */
extern void feed_read(void);

/* Whether something has come for the graph that its published state does not account for. */
extern bool feed_has_news(const Resident *resident);

/*
 * For a load: the transaction had written the tables, and the load's snapshot does not see it.
 * False if it has committed already, untold, so that another load has to follow.
 */
extern bool feed_note_writer(Resident *resident, TransactionId xid);

/* Whether the feed followed the right tables for a load under this fingerprint. */
extern bool feed_fits(const Resident *resident, uint64 fingerprint);

/*
 * For a round that is about to read the catalogs. After promotion it ends the feed, and is false if
 * that calls for a load.
 */
extern bool feed_survey(Resident *resident, Snapshot snapshot);

/* Adds to what backlog_report() tells readers. The caller holds the slot's lock. */
extern void feed_report(const Resident *resident);

#endif
