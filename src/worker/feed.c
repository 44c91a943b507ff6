#include "postgres.h"

#include "access/heapam_xlog.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/wal.h"
#include "support/compat.h"
#include "worker/backlog.h"
#include "worker/feed.h"
#include "worker/wal_reader.h"

#define REPLAY_PAUSE_US 20

typedef struct Writer
{
	TransactionId xid;
	bool is_covered;
} Writer;

struct Feed
{
	MemoryContext context; /* holds this struct */
	uint64 fingerprint;
	HTAB *files;
	HTAB *writers;
	XLogRecPtr news;     /* the end of the last record that bears on the graph */
	XLogRecPtr resolved; /* where the reader stood before the last look at the catalogs */
};

static List *fed;             /* the residents that have a feed */
static bool is_promoted;      /* and all of the WAL from before has been read */
static XLogRecPtr last_write; /* the end of the last record that wrote any row */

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

	*feed = (Feed){.context = context, .writers = create_table(context, sizeof(Writer))};
	if (fed == NIL)
		wal_reader_skip();
	fed = lappend(fed, resident);
	MemoryContextSwitchTo(caller);
	return feed;
}

void
feed_begin(Resident *resident, const GraphDefinition *graph)
{
	if (resident->feed == NULL && !RecoveryInProgress())
		return;
	if (resident->feed == NULL)
		resident->feed = create_feed(resident);

	Feed *feed = resident->feed;

	hash_destroy(feed->files);
	feed->files = create_table(feed->context, sizeof(Oid));
	for (int i = 0; i < graph->table_count; i++)
		hash_search(feed->files, &graph->tables[i].file, HASH_ENTER, NULL);
	feed->fingerprint = graph->fingerprint;
	feed->resolved = wal_reader_position();

	/* The load has to find in the pages all that has been read past. */
	await_replay_of(last_write);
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

void
feed_note_writer(Resident *resident, TransactionId xid)
{
	if (hash_search(resident->feed->writers, &xid, HASH_FIND, NULL) == NULL)
		set_writer(resident->feed, xid, false);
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
		hash_search(feed->files, &logged->files[i], HASH_ENTER, NULL);
	feed->news = end;
}

static bool
writes_rows(XLogReaderState *record)
{
	uint8 kind = XLogRecGetInfo(record) & XLOG_HEAP_OPMASK;

	if (XLogRecGetRmid(record) == RM_HEAP2_ID)
		return kind == XLOG_HEAP2_MULTI_INSERT;
	return XLogRecGetRmid(record) == RM_HEAP_ID &&
		   (kind == XLOG_HEAP_INSERT || kind == XLOG_HEAP_DELETE || kind == XLOG_HEAP_UPDATE ||
			kind == XLOG_HEAP_HOT_UPDATE);
}

static void
take_write(XLogReaderState *record)
{
	Oid file = compat_file_of_record(record, MyDatabaseId);
	ListCell *cell;

	last_write = record->EndRecPtr;
	foreach (cell, OidIsValid(file) ? fed : NIL)
	{
		Feed *feed = ((Resident *) lfirst(cell))->feed;

		if (hash_search(feed->files, &file, HASH_FIND, NULL) == NULL)
			continue;
		set_writer(feed, XLogRecGetXid(record), false);
		feed->news = record->EndRecPtr;
	}
}

static bool
commits_ddl(XLogReaderState *record)
{
	uint8 kind = XLogRecGetInfo(record) & XLOG_XACT_OPMASK;
	xl_xact_parsed_commit commit;

	if (XLogRecGetRmid(record) != RM_XACT_ID ||
		(kind != XLOG_XACT_COMMIT && kind != XLOG_XACT_COMMIT_PREPARED))
		return false;
	ParseCommitRecord(XLogRecGetInfo(record), (xl_xact_commit *) XLogRecGetData(record), &commit);
	return commit.nmsgs > 0;
}

/* Replay makes a commit visible before it announces its changes to the catalogs. */
static void
take_ddl(XLogRecPtr end)
{
	ListCell *cell;

	await_replay_of(end);
	foreach (cell, fed)
		((Resident *) lfirst(cell))->feed->news = end;
}

static void
take_record(XLogReaderState *record)
{
	LoggedChunk logged;

	if (ProcDiePending)
		CHECK_FOR_INTERRUPTS();
	if (writes_rows(record))
		take_write(record);
	else if (wal_read_chunk(record, &logged))
		take_chunk(&logged, record->EndRecPtr);
	else if (commits_ddl(record))
		take_ddl(record->EndRecPtr);
}

bool
feed_has_news(const Resident *resident)
{
	const Feed *feed = resident->feed;

	return feed != NULL && (feed->news > resident->slot->wal_seen || is_promoted ||
							hash_get_num_entries(feed->writers) > 0);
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

bool
feed_resolve(Resident *resident, Snapshot snapshot)
{
	Feed *feed = resident->feed;
	HASH_SEQ_STATUS each;
	bool is_told = true;

	if (feed == NULL)
		return true;
	hash_seq_init(&each, feed->writers);
	for (Writer *writer; (writer = hash_seq_search(&each)) != NULL;)
	{
		if (XidInMVCCSnapshot(writer->xid, snapshot))
			continue;
		is_told &= writer->is_covered || !TransactionIdDidCommit(writer->xid);
		hash_search(feed->writers, &writer->xid, HASH_REMOVE, NULL);
	}
	return is_told;
}

/* A writer that outlasts promotion is prepared. A load on a primary finds it by its lock. */
bool
feed_survey(Resident *resident, Snapshot snapshot)
{
	bool is_told = feed_resolve(resident, snapshot);

	if (resident->feed == NULL)
		return true;
	resident->feed->resolved = wal_reader_position();
	if (is_promoted)
	{
		is_told &= hash_get_num_entries(resident->feed->writers) == 0;
		feed_end(resident);
	}
	return is_told;
}

void
feed_report(const Resident *resident)
{
	GraphSlot *slot = resident->slot;
	const Feed *feed = resident->feed;
	HASH_SEQ_STATUS each;

	slot->wal_seen = feed != NULL ? feed->resolved : InvalidXLogRecPtr;
	if (feed == NULL || hash_get_num_entries(feed->writers) == 0)
		return;
	hash_seq_init(&each, feed->writers);
	for (const Writer *writer; (writer = hash_seq_search(&each)) != NULL;)
		if (!writer->is_covered && slot->undecided_count++ < MAX_LISTED_XIDS)
			slot->undecided[slot->undecided_count - 1] = xid_widen(writer->xid);
}
