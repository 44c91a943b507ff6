/*
 * Under SERIALIZABLE, finding the conflicts that a scan of the graph's tables would have found,
 * without the scan. These do nothing at other isolation levels.
 *
 * A later writer runs into our predicate locks. An earlier one that our snapshot does not see
 * either still holds its lock on a table, or has committed, and is then in the history of any
 * version that is made after serializable_begin_read().
 */
#ifndef INCGRAPH_READ_SERIALIZABLE_H
#define INCGRAPH_READ_SERIALIZABLE_H

#include "utils/snapshot.h"

/* Takes the predicate locks, and notes the writers that are still open. */
extern void serializable_begin_read(Oid graph, Snapshot snapshot);

/* The top-level transaction has changed the graph unseen. It may raise a serialization failure. */
extern void serializable_note_writer(Oid graph, TransactionId xid, Snapshot snapshot);

#endif
