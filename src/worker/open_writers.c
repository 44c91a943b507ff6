#include "postgres.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/tableam.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/snapmgr.h"

#include "shared/locks.h"
#include "shared/replay.h"
#include "shared/version.h"
#include "worker/open_writers.h"

/* One transaction's rows mostly lie together, so a look at the last xid keeps the list short. */
static List *
add_if_unseen(List *xids, TransactionId xid, Snapshot snapshot)
{
	return TransactionIdIsNormal(xid) && (xids == NIL || llast_oid(xids) != xid) &&
				   XidInMVCCSnapshot(xid, snapshot)
			   ? lappend_oid(xids, xid)
			   : xids;
}

static List *
add_writers_of_page(List *xids, Page page, Snapshot snapshot)
{
	OffsetNumber last = PageGetMaxOffsetNumber(page);

	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		if (!ItemIdIsNormal(PageGetItemId(page, offset)))
			continue;

		HeapTupleHeader row = (HeapTupleHeader) PageGetItem(page, PageGetItemId(page, offset));

		xids = add_if_unseen(xids, HeapTupleHeaderGetXmin(row), snapshot);
		if (!(row->t_infomask & HEAP_XMAX_INVALID) && !HEAP_XMAX_IS_LOCKED_ONLY(row->t_infomask))
			xids = add_if_unseen(xids, HeapTupleHeaderGetUpdateXid(row), snapshot);
	}
	return xids;
}

static List *
add_writers_of_table(List *xids, Oid oid, Snapshot snapshot)
{
	Relation table = table_open(oid, NoLock);
	BufferAccessStrategy ring = GetAccessStrategy(BAS_BULKREAD);
	BlockNumber blocks = RelationGetNumberOfBlocks(table);

	for (BlockNumber block = 0; block < blocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		replay_give_way();

		Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, ring);

		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		xids = add_writers_of_page(xids, BufferGetPage(buffer), snapshot);
		UnlockReleaseBuffer(buffer);
	}
	FreeAccessStrategy(ring);
	table_close(table, NoLock);
	return xids;
}

List *
open_writers_of(const GraphDefinition *graph, Snapshot snapshot)
{
	List *xids = NIL;
	List *writers = NIL;
	ListCell *cell;

	for (int i = 0; i < graph->table_count; i++)
		if (graph_table_has_rows_in(&graph->tables[i], snapshot))
			xids = add_writers_of_table(xids, graph->tables[i].oid, snapshot);
	list_sort(xids, list_oid_cmp);
	list_deduplicate_oid(xids);
	foreach (cell, xids)
	{
		Committer *writer = palloc0(sizeof(Committer));

		writer->xid = xid_widen(lfirst_oid(cell));
		writers = lappend(writers, writer);
	}
	return writers;
}
