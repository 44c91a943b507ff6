/*
 * What a snapshot sees of other transactions, kept to be compared with later snapshots.
 */
#ifndef INCGRAPH_SNAPSHOT_MARK_H
#define INCGRAPH_SNAPSHOT_MARK_H

#include "utils/snapshot.h"

typedef struct SnapshotMark
{
	TransactionId xmin;
	TransactionId xmax;
	int count;
	TransactionId *running;
} SnapshotMark;

/* On a standby, all running transactions are listed among the subtransactions. */
static inline SnapshotMark
snapshot_mark_borrow(Snapshot snapshot)
{
	return snapshot->takenDuringRecovery
			   ? (SnapshotMark){snapshot->xmin, snapshot->xmax, snapshot->subxcnt, snapshot->subxip}
			   : (SnapshotMark){snapshot->xmin, snapshot->xmax, (int) snapshot->xcnt,
								snapshot->xip};
}

static inline SnapshotMark
snapshot_mark(Snapshot snapshot, MemoryContext context)
{
	SnapshotMark mark = snapshot_mark_borrow(snapshot);
	size_t bytes = mark.count * sizeof(TransactionId);

	mark.running =
		bytes > 0 ? memcpy(MemoryContextAlloc(context, bytes), mark.running, bytes) : NULL;
	return mark;
}

static inline bool
snapshot_mark_matches(const SnapshotMark *mark, Snapshot snapshot)
{
	SnapshotMark other = snapshot_mark_borrow(snapshot);

	return mark->xmin == other.xmin && mark->xmax == other.xmax && mark->count == other.count &&
		   (mark->count == 0 ||
			memcmp(mark->running, other.running, mark->count * sizeof(TransactionId)) == 0);
}

#endif
