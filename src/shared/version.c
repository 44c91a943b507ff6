#include "postgres.h"

#include "utils/snapmgr.h"

#include "shared/snapshot_mark.h"
#include "shared/version.h"

FullTransactionId
xid_widen(TransactionId xid)
{
	FullTransactionId next = ReadNextFullTransactionId();

	return FullTransactionIdFromU64(U64FromFullTransactionId(next) +
									(int32) (xid - XidFromFullTransactionId(next)));
}

/*
 * The commit log says "committed" before snapshots do, so only a snapshot may be asked this.
 * XidInMVCCSnapshot() may look into pg_subtrans, and so must not be given a helper's snapshot,
 * which can be older than any of this process.
 */
bool
xid_ended_in(FullTransactionId full_xid, Snapshot snapshot)
{
	TransactionId xid = XidFromFullTransactionId(full_xid);
	SnapshotMark mark = snapshot_mark_borrow(snapshot);

	if (TransactionIdPrecedes(xid, mark.xmin))
		return true;
	for (int i = 0; i < mark.count; i++)
		if (mark.running[i] == xid)
			return false;
	return TransactionIdPrecedes(xid, mark.xmax);
}

const PublishedView *
version_view(const Version *version, Oid view, uint64 fingerprint)
{
	for (int i = 0; i < version->view_count; i++)
		if (version->views[i].view == view && version->views[i].fingerprint == fingerprint)
			return &version->views[i];
	return NULL;
}

/*
 * The oldest transaction that is running for `snapshot`, and may have ended in the serialized one.
 */
static FullTransactionId
oldest_ended_since(Snapshot snapshot, const char *serialized)
{
	Snapshot other = RestoreSnapshot(unconstify(char *, serialized));
	SnapshotMark mark = snapshot_mark_borrow(snapshot);
	TransactionId oldest = snapshot->xmax;

	for (int i = 0; i < mark.count; i++)
		if (TransactionIdPrecedes(mark.running[i], oldest) &&
			!XidInMVCCSnapshot(mark.running[i], other))
			oldest = mark.running[i];
	pfree(other);
	return xid_widen(oldest);
}

/* The comparison in 64 bits comes first, for a quiet graph's snapshot may be epochs old. */
FullTransactionId
version_oldest_unseen(const Version *version, Snapshot snapshot)
{
	FullTransactionId oldest_running = xid_widen(snapshot->xmin);

	return FullTransactionIdPrecedesOrEquals(version->horizon, oldest_running)
			   ? oldest_running
			   : oldest_ended_since(snapshot, version_snapshot_space(version));
}

bool
version_loaded_within(const Version *version, Mapping *mapping, Snapshot snapshot)
{
	return FullTransactionIdPrecedesOrEquals(version->load_horizon, xid_widen(snapshot->xmin)) ||
		   FullTransactionIdPrecedesOrEquals(
			   version->load_horizon,
			   oldest_ended_since(snapshot, mapping_reach(mapping, version->loaded_in)));
}

bool
version_within_snapshot(const Version *version, Snapshot snapshot)
{
	return FullTransactionIdPrecedesOrEquals(version->horizon,
											 version_oldest_unseen(version, snapshot));
}

/* A version that is not within our snapshot was made in a later one, whose rows ours protects. */
Snapshot
version_snapshot(const Version *version, Snapshot own)
{
	if (version_within_snapshot(version, own))
		return own;

	Snapshot later = RestoreSnapshot(version_snapshot_space(version));

	later->curcid = own->curcid;
	later->speculativeToken = 0; /* see read/statement.c */
	return later;
}
