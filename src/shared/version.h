/*
 * One published state of a graph's keys and views. While it is pinned, nothing in it changes.
 */
#ifndef INCGRAPH_VERSION_H
#define INCGRAPH_VERSION_H

#include "utils/snapshot.h"

#include "shared/pages.h"

#define RECENT_XIDS 32

/* A bound on the transactions that a version contains. */
typedef struct AppliedXids
{
	FullTransactionId recent[RECENT_XIDS];
	uint64 count;              /* ever put there */
	FullTransactionId horizon; /* all others precede this */
} AppliedXids;

typedef struct PublishedView
{
	Oid view;
	uint64 fingerprint;
	Summary summary;
	PagedSheet sheets[MAX_SHEETS];
} PublishedView;

typedef struct Version
{
	pg_atomic_uint32 pins;
	uint64 stamp; /* orders the versions of one load */
	uint64 number;
	uint64 fingerprint; /* of the graph's definition */
	size_t bytes;
	AppliedXids applied;
	PagedSheet keys[MAX_SHEETS];
	int view_count;
	PublishedView views[]; /* and after them, the snapshot in which the table was equal to it */
} Version;

static inline char *
version_snapshot_space(const Version *version)
{
	return (char *) &version->views[version->view_count];
}

extern void applied_xids_add(AppliedXids *applied, FullTransactionId xid);

/* Whether the transaction had ended, one way or the other, when the snapshot was taken. */
extern bool xid_ended_in(FullTransactionId xid, Snapshot snapshot);

/* The full form of an xid that is recent enough to be in a snapshot or to hold a lock. */
extern FullTransactionId xid_widen(TransactionId xid);

/* NULL if the version does not hold this definition of the view. */
extern const PublishedView *version_view(const Version *version, Oid view, uint64 fingerprint);

/* True only if the version holds no transaction that the snapshot cannot see. */
extern bool version_within_snapshot(const Version *version, Snapshot snapshot);

/*
 * For a version that holds all that a snapshot sees: a snapshot in which the table equals the
 * version. The caller's own has to stay in use meanwhile, since it keeps the rows from vacuum.
 */
extern Snapshot version_snapshot(const Version *version, Snapshot own);

#endif
