#include "postgres.h"

#include "utils/snapmgr.h"

#include "shared/version.h"

void
applied_xids_add(AppliedXids *applied, FullTransactionId xid)
{
	FullTransactionId *place = &applied->recent[applied->count++ % RECENT_XIDS];

	if (FullTransactionIdFollowsOrEquals(*place, applied->horizon))
		applied->horizon = FullTransactionIdFromU64(U64FromFullTransactionId(*place) + 1);
	*place = xid;
}

FullTransactionId
xid_widen(TransactionId xid)
{
	FullTransactionId next = ReadNextFullTransactionId();

	return FullTransactionIdFromU64(U64FromFullTransactionId(next) +
									(int32) (xid - XidFromFullTransactionId(next)));
}

/* The commit log says "committed" before snapshots do, so only a snapshot may be asked this. */
bool
xid_ended_in(FullTransactionId xid, Snapshot snapshot)
{
	return !XidInMVCCSnapshot(XidFromFullTransactionId(xid), snapshot);
}

const PublishedView *
version_view(const Version *version, Oid view, uint64 fingerprint)
{
	for (int i = 0; i < version->view_count; i++)
		if (version->views[i].view == view && version->views[i].fingerprint == fingerprint)
			return &version->views[i];
	return NULL;
}

/* Whether `other` sees the end of a transaction before `limit` that is running in `snapshot`. */
static bool
sees_more_below(Snapshot other, Snapshot snapshot, FullTransactionId limit)
{
	if (FullTransactionIdPrecedes(xid_widen(snapshot->xmax), limit))
		return true;
	for (uint32 i = 0; i < snapshot->xcnt; i++)
		if (FullTransactionIdPrecedes(xid_widen(snapshot->xip[i]), limit) &&
			!XidInMVCCSnapshot(snapshot->xip[i], other))
			return true;
	return false;
}

bool
version_within_snapshot(const Version *version, Snapshot snapshot)
{
	const AppliedXids *applied = &version->applied;
	FullTransactionId oldest_running = xid_widen(snapshot->xmin);

	/* The comparison in 64 bits comes first, for a quiet graph's xids may be epochs old. */
	for (uint64 i = 0; i < Min(applied->count, RECENT_XIDS); i++)
		if (FullTransactionIdFollowsOrEquals(applied->recent[i], oldest_running) &&
			!xid_ended_in(applied->recent[i], snapshot))
			return false;
	if (FullTransactionIdPrecedesOrEquals(applied->horizon, oldest_running))
		return true;

	Snapshot own = RestoreSnapshot(version_snapshot_space(version));
	bool within = !sees_more_below(own, snapshot, applied->horizon);

	pfree(own);
	return within;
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
