/*
 * One published state of a graph's keys and views. While it is pinned, nothing in it changes.
 */
#ifndef INCGRAPH_VERSION_H
#define INCGRAPH_VERSION_H

#include "utils/snapshot.h"

#include "keys/dictionary.h"
#include "shared/pages.h"

/*
 * So many fingerprints are remembered from before empty partitions came, for writers that were
 * open.
 */
#define FORMER_FINGERPRINTS 8

typedef struct PublishedView
{
	Oid view;
	uint64 fingerprint;
	Summary summary;
	PagedSheet sheets[MAX_SHEETS];
	const Vertex *sources; /* in ascending order */
	uint32 source_count;

	/* For a background view: a version without views that says which commits its rows show. */
	const struct Version *as_of;
} PublishedView;

/* A transaction that has handed its changes over, and had not ended in a version's snapshot. */
typedef struct UndecidedChunk
{
	FullTransactionId xid;
	bool is_unknown; /* its changes are not at hand */
	uint32 changes;
	uint32 bytes; /* of those; the next chunk follows them, aligned */
} UndecidedChunk;

typedef struct Version
{
	pg_atomic_uint32 pins;
	uint64 stamp; /* orders the versions of one load */
	uint64 number;
	uint64 fingerprint; /* of the graph's definition */
	uint64 former_fingerprints[FORMER_FINGERPRINTS];
	size_t bytes;
	uint64 history_end;        /* it holds the load, and the history before this position */
	FullTransactionId horizon; /* every transaction in it precedes this */
	FullTransactionId load_horizon;
	const char *loaded_in; /* the load's snapshot, whose address also tells loads apart */
	PagedSheet keys[DICTIONARY_SHEETS];
	size_t undecided_bytes; /* 0 unless the graph is acyclic */
	int view_count;

	/*
	 * After them come the undecided chunks, in the order of their hand-over, and the snapshot in
	 * which the table was equal to the version.
	 */
	PublishedView views[];
} Version;

static inline char *
version_undecided_space(const Version *version)
{
	return (char *) &version->views[version->view_count];
}

static inline char *
version_snapshot_space(const Version *version)
{
	return version_undecided_space(version) + version->undecided_bytes;
}

static inline size_t
undecided_chunk_size(uint32 bytes)
{
	return MAXALIGN(sizeof(UndecidedChunk) + bytes);
}

/* Whether the top-level transaction had ended, one way or the other, at the snapshot. */
extern bool xid_ended_in(FullTransactionId xid, Snapshot snapshot);

/* The full form of an xid that is recent enough to be in a snapshot or to hold a lock. */
extern FullTransactionId xid_widen(TransactionId xid);

/* Whether rows captured under that fingerprint fit a graph with these. 0 stands for no rows. */
static inline bool
fingerprint_is_among(uint64 fingerprint, uint64 current, const uint64 *former)
{
	for (int i = 0; i < FORMER_FINGERPRINTS; i++)
		if (fingerprint == former[i])
			return true;
	return fingerprint == current || fingerprint == 0;
}

/* NULL if the version does not hold this definition of the view. */
extern const PublishedView *version_view(const Version *version, Oid view, uint64 fingerprint);

/* No transaction before this one is in the version and hidden from the snapshot. */
extern FullTransactionId version_oldest_unseen(const Version *version, Snapshot snapshot);

/* Whether the snapshot sees all that the load saw. */
extern bool version_loaded_within(const Version *version, Mapping *mapping, Snapshot snapshot);

/* True only if the version holds no transaction that the snapshot cannot see. */
extern bool version_within_snapshot(const Version *version, Snapshot snapshot);

/*
 * For a version that holds all that a snapshot sees: a snapshot in which the table equals the
 * version. The caller's own has to stay in use meanwhile, since it keeps the rows from vacuum.
 */
extern Snapshot version_snapshot(const Version *version, Snapshot own);

#endif
