#include "postgres.h"

#include "access/heapam_xlog.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/standbydefs.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/wal.h"
#include "shared/version.h"
#include "support/compat.h"
#include "worker/backlog.h"
#include "worker/feed.h"
#include "worker/wal_reader.h"

#define REPLAY_PAUSE_US 20

/* A transaction or subtransaction that is touched or covered, until its end has been read. */
typedef struct Writer
{
	TransactionId xid;
	bool is_covered;
} Writer;

typedef struct WatchedFile
{
	Oid file;
	FullTransactionId listed_by; /* the last chunk that named it, if any */
} WatchedFile;

struct Feed
{
	MemoryContext context; /* holds this struct */
	uint64 fingerprint;
	HTAB *files;
	HTAB *writers;
	bool is_loading;     /* no writer is forgotten, since the scan may yet name it */
	XLogRecPtr news;     /* the end of the last record that calls for a round */
	XLogRecPtr resolved; /* where the reader stood before the last look at the catalogs */
};

static List *fed;              /* the residents that have a feed */
static bool is_promoted;       /* and all of the WAL from before has been read */
static XLogRecPtr last_effect; /* the end of the last record that wrote a row or committed */

/* Only for a record that writes rows or commits, since those never wait for a query. */
static void
await_replay_of(XLogRecPtr end)
{
	while (GetXLogReplayRecPtr(NULL) < end && !ProcDiePending)
		pg_usleep(REPLAY_PAUSE_US);
}

static HTAB *
create_table(MemoryContext context, size_t entry_bytes)
{
	HASHCTL layout = {.keysize = sizeof(uint32), .entrysize = entry_bytes, .hcxt = context};

	return hash_create("incgraph feed", 16, &layout, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static Feed *
create_feed(Resident *resident)
{
	MemoryContext context =
		AllocSetContextCreate(resident->context, "incgraph feed", ALLOCSET_SMALL_SIZES);
	Feed *feed = MemoryContextAlloc(context, sizeof(Feed));
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	*feed = (Feed){.context = context,
				   .files = create_table(context, sizeof(WatchedFile)),
				   .writers = create_table(context, sizeof(Writer))};
	if (fed == NIL)
		wal_reader_skip();
	fed = lappend(fed, resident);
	MemoryContextSwitchTo(caller);
	return feed;
}

static void
watch_file(Feed *feed, Oid file, FullTransactionId listed_by)
{
	((WatchedFile *) hash_search(feed->files, &file, HASH_ENTER, NULL))->listed_by = listed_by;
}

/* A partition that an undecided transaction adds is not in the definition, and brings no load. */
static void
watch_tables(Resident *resident, const GraphDefinition *graph)
{
	Feed *feed = resident->feed;
	HASH_SEQ_STATUS each;

	hash_seq_init(&each, feed->files);
	for (WatchedFile *watched; (watched = hash_seq_search(&each)) != NULL;)
		if (!FullTransactionIdIsValid(watched->listed_by) ||
			!backlog_has(resident, watched->listed_by))
			hash_search(feed->files, &watched->file, HASH_REMOVE, NULL);
	for (int i = 0; i < graph->table_count; i++)
		watch_file(feed, graph->tables[i].file, InvalidFullTransactionId);
	feed->fingerprint = graph->fingerprint;
}

void
feed_begin(Resident *resident, const GraphDefinition *graph)
{
	if (resident->feed == NULL && !RecoveryInProgress())
		return;
	if (resident->feed == NULL)
		resident->feed = create_feed(resident);
	watch_tables(resident, graph);
	resident->feed->is_loading = true;
	resident->feed->resolved = wal_reader_position();

	/* The load has to see all that has been read past. */
	await_replay_of(last_effect);
}

void
feed_end(Resident *resident)
{
	if (resident->feed != NULL)
		MemoryContextDelete(resident->feed->context);
	resident->feed = NULL;
	fed = list_delete_ptr(fed, resident);
}

bool
feed_fits(const Resident *resident, uint64 fingerprint)
{
	return resident->feed == NULL || resident->feed->fingerprint == fingerprint;
}

static void
set_writer(Feed *feed, TransactionId xid, bool is_covered)
{
	((Writer *) hash_search(feed->writers, &xid, HASH_ENTER, NULL))->is_covered = is_covered;
}

static Writer *
find_writer(Feed *feed, TransactionId xid)
{
	return hash_search(feed->writers, &xid, HASH_FIND, NULL);
}

static void
forget_writer(Feed *feed, Writer *writer)
{
	if (feed->is_loading)
		writer->is_covered = true;
	else
		hash_search(feed->writers, &writer->xid, HASH_REMOVE, NULL);
}

/* A commit that is read from here on leaves its writer covered, or calls for a load by itself. */
bool
feed_note_writer(Resident *resident, TransactionId xid)
{
	Feed *feed = resident->feed;

	if (find_writer(feed, xid) != NULL)
		return true;
	set_writer(feed, xid, false);
	await_replay_of(last_effect);
	if (!TransactionIdDidCommit(xid))
		return true;
	feed_read();
	return find_writer(feed, xid)->is_covered;
}

static void
take_chunk(const LoggedChunk *logged, XLogRecPtr end)
{
	Resident *resident = resident_find(logged->chunk.graph);
	Feed *feed = resident != NULL ? resident->feed : NULL;

	if (feed == NULL)
		return;

	bool covers = logged->is_whole && backlog_add_logged(resident, logged->chunk, logged->changes);

	set_writer(feed, XidFromFullTransactionId(logged->chunk.xid), covers);
	for (uint32 i = 0; i < logged->subxid_count; i++)
		set_writer(feed, logged->subxids[i], covers);
	for (uint32 i = 0; i < logged->file_count; i++)
		watch_file(feed, logged->files[i], logged->chunk.xid);
	feed->news = end;
}

/* A row from ON CONFLICT counts once it is confirmed. One that is taken back fires no trigger. */
static bool
writes_rows(XLogReaderState *record)
{
	uint8 kind = XLogRecGetInfo(record) & XLOG_HEAP_OPMASK;
	const void *data = XLogRecGetData(record);

	if (XLogRecGetRmid(record) != RM_HEAP_ID)
		return XLogRecGetRmid(record) == RM_HEAP2_ID && kind == XLOG_HEAP2_MULTI_INSERT;
	if (kind == XLOG_HEAP_INSERT)
		return !(((const xl_heap_insert *) data)->flags & XLH_INSERT_IS_SPECULATIVE);
	if (kind == XLOG_HEAP_DELETE)
		return !(((const xl_heap_delete *) data)->flags & XLH_DELETE_IS_SUPER);
	return kind == XLOG_HEAP_UPDATE || kind == XLOG_HEAP_HOT_UPDATE || kind == XLOG_HEAP_CONFIRM;
}

static void
take_write(XLogReaderState *record)
{
	Oid file = compat_file_of_record(record, MyDatabaseId);
	ListCell *cell;

	last_effect = record->EndRecPtr;
	foreach (cell, OidIsValid(file) ? fed : NIL)
	{
		Feed *feed = ((Resident *) lfirst(cell))->feed;

		if (hash_search(feed->files, &file, HASH_FIND, NULL) != NULL)
			set_writer(feed, XLogRecGetXid(record), false);
	}
}

/* False if any of them was touched and not covered. */
static bool
end_writers(Feed *feed, const TransactionId *xids, int count)
{
	bool are_covered = true;

	for (int i = 0; i < count && hash_get_num_entries(feed->writers) > 0; i++)
	{
		Writer *writer = find_writer(feed, xids[i]);

		if (writer == NULL)
			continue;
		are_covered &= writer->is_covered;
		forget_writer(feed, writer);
	}
	return are_covered;
}

static void
take_commit(XLogReaderState *record)
{
	xl_xact_parsed_commit commit;
	ListCell *cell;

	ParseCommitRecord(XLogRecGetInfo(record), (xl_xact_commit *) XLogRecGetData(record), &commit);

	TransactionId xid =
		TransactionIdIsValid(commit.twophase_xid) ? commit.twophase_xid : XLogRecGetXid(record);

	last_effect = record->EndRecPtr;

	/* Replay makes a commit visible before it announces its changes to the catalogs. */
	if (commit.nmsgs > 0)
		await_replay_of(record->EndRecPtr);
	foreach (cell, fed)
	{
		Resident *resident = lfirst(cell);
		bool is_told = end_writers(resident->feed, &xid, 1);

		is_told &= end_writers(resident->feed, commit.subxacts, commit.nsubxacts);
		if (!is_told)
			backlog_add_unknown(resident, xid_widen(xid));
		if (!is_told || commit.nmsgs > 0)
			resident->feed->news = record->EndRecPtr;
	}
}

/* Those that were rolled back, or that a crash of the primary ended without a record. */
static void
forget_writers_before(Feed *feed, TransactionId oldest_running)
{
	HASH_SEQ_STATUS each;

	hash_seq_init(&each, feed->writers);
	for (Writer *writer; (writer = hash_seq_search(&each)) != NULL;)
		if (TransactionIdPrecedes(writer->xid, oldest_running))
			hash_search(feed->writers, &writer->xid, HASH_REMOVE, NULL);
}

static void
take_running_xids(const xl_running_xacts *running)
{
	ListCell *cell;

	foreach (cell, fed)
		if (!((Resident *) lfirst(cell))->feed->is_loading)
			forget_writers_before(((Resident *) lfirst(cell))->feed, running->oldestRunningXid);
}

static bool
is_commit(XLogReaderState *record)
{
	uint8 kind = XLogRecGetInfo(record) & XLOG_XACT_OPMASK;

	return XLogRecGetRmid(record) == RM_XACT_ID &&
		   (kind == XLOG_XACT_COMMIT || kind == XLOG_XACT_COMMIT_PREPARED);
}

static void
take_record(XLogReaderState *record)
{
	LoggedChunk logged;

	if (ProcDiePending)
		CHECK_FOR_INTERRUPTS();
	if (writes_rows(record))
		take_write(record);
	else if (is_commit(record))
		take_commit(record);
	else if (wal_read_chunk(record, &logged))
		take_chunk(&logged, record->EndRecPtr);
	else if (XLogRecGetRmid(record) == RM_STANDBY_ID &&
			 (XLogRecGetInfo(record) & ~XLR_INFO_MASK) == XLOG_RUNNING_XACTS)
		take_running_xids((const xl_running_xacts *) XLogRecGetData(record));
}

bool
feed_has_news(const Resident *resident)
{
	const Feed *feed = resident->feed;

	return feed != NULL && (feed->news > feed->resolved || feed->is_loading || is_promoted);
}

/* WAL that does not bear on a graph takes no round, and so keeps no reader waiting. */
static void
tell_of_progress(const Resident *resident, bool is_complete)
{
	GraphSlot *slot = resident->slot;

	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot->reload |= !is_complete;
	if (resident->feed->news <= slot->wal_seen && !XLogRecPtrIsInvalid(slot->wal_seen))
		slot->wal_seen = wal_reader_position();
	slot_unlock(slot);
}

void
feed_read(void)
{
	if (fed == NIL || is_promoted || proc_exit_inprogress)
		return;

	bool is_last = !RecoveryInProgress();
	XLogRecPtr before = wal_reader_position();
	bool is_complete = wal_reader_read(take_record);
	ListCell *cell;

	foreach (cell, !is_complete || wal_reader_position() != before ? fed : NIL)
	{
		/* A chunk may have been missed, or the very writes that it would have covered. */
		if (!is_complete)
			((Resident *) lfirst(cell))->feed->news = wal_reader_position();
		tell_of_progress(lfirst(cell), is_complete);
	}
	is_promoted = is_last;
}

/*
 * No more commits are read. A writer that outlasts promotion is prepared, and may even have been
 * committed by now. A load on a primary finds it by its lock.
 */
static bool
has_lasting_writers(Feed *feed, Snapshot snapshot)
{
	HASH_SEQ_STATUS each;
	bool found = false;

	hash_seq_init(&each, feed->writers);
	for (const Writer *writer; (writer = hash_seq_search(&each)) != NULL;)
		found |= XidInMVCCSnapshot(writer->xid, snapshot) ||
				 (!writer->is_covered && TransactionIdDidCommit(writer->xid));
	return found;
}

bool
feed_survey(Resident *resident, Snapshot snapshot)
{
	Feed *feed = resident->feed;

	if (feed == NULL)
		return true;
	feed->is_loading = false;
	feed->resolved = wal_reader_position();
	if (!is_promoted)
		return true;

	bool is_told = !has_lasting_writers(feed, snapshot);

	feed_end(resident);
	return is_told;
}

void
feed_report(const Resident *resident)
{
	const Feed *feed = resident->feed;

	resident->slot->wal_seen = feed == NULL                  ? InvalidXLogRecPtr
							   : feed->news > feed->resolved ? feed->resolved
															 : wal_reader_position();
}
