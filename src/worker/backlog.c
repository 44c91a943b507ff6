#include "postgres.h"

#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "keys/row.h"
#include "shared/arena.h"
#include "shared/locks.h"
#include "worker/backlog.h"
#include "worker/feed.h"
#include "worker/process.h"
#include "worker/twin.h"

/* A backlog may hold this many queues, or an eighth of the graph if that is more. */
#define BACKLOG_QUEUES 4

typedef struct BacklogEntry
{
	dlist_node node;
	bool unknown;
	Chunk chunk;
	char changes[];
} BacklogEntry;

static size_t
entry_bytes(const Chunk *chunk)
{
	return sizeof(BacklogEntry) + chunk->bytes;
}

static BacklogEntry *
add_entry(Resident *resident, const Chunk *chunk, int flags)
{
	BacklogEntry *entry = MemoryContextAllocExtended(resident->context, entry_bytes(chunk), flags);

	if (entry == NULL)
		return NULL;
	entry->unknown = false;
	entry->chunk = *chunk;
	dlist_push_tail(&resident->backlog, &entry->node);
	resident->backlog_bytes += entry_bytes(chunk);
	resident->backlog_is_published = false;
	return entry;
}

static char *
room_for(Resident *resident, const Chunk *chunk, size_t queue_size)
{
	size_t limit =
		Max(BACKLOG_QUEUES * queue_size, pg_atomic_read_u64(&resident->slot->loaded_rows) * 4);
	BacklogEntry *entry = resident->backlog_bytes + entry_bytes(chunk) <= limit
							  ? add_entry(resident, chunk, MCXT_ALLOC_NO_OOM)
							  : NULL;

	resident->chunks_taken++;
	if (entry != NULL)
		return entry->changes;

	resident->changes_resolved += chunk->changes;
	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->reload = true;
	slot_unlock(resident->slot);
	return NULL;
}

bool
backlog_add_logged(Resident *resident, Chunk chunk, const char *changes)
{
	GraphSlot *slot = resident->slot;

	chunk.queued_at = GetCurrentTimestamp();
	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot->chunks_queued++;
	slot->pending_changes += chunk.changes;
	slot->pending_since = slot->pending_since != 0 ? slot->pending_since : chunk.queued_at;
	slot_unlock(slot);

	char *room = room_for(resident, &chunk, arena_home()->queue.size);

	if (room != NULL)
		memcpy(room, changes, chunk.bytes);
	return room != NULL;
}

void
backlog_drain_queue(void)
{
	Home *home = arena_home();
	Chunk chunk;

	if (home == NULL)
		return;
	feed_read();

	/* Only what is there now, or busy writers could keep us here. */
	uint64 end = pg_atomic_read_u64(&home->queue.head);

	while (pg_atomic_read_u64(&home->queue.tail) < end && queue_peek(&home->queue, &chunk))
	{
		Resident *resident = resident_find(chunk.graph);
		bool wanted = resident != NULL && resident->capturing && resident->epoch == chunk.epoch;

		queue_take(&home->queue, &chunk,
				   wanted ? room_for(resident, &chunk, home->queue.size) : NULL);
	}
}

bool
backlog_has(Resident *resident, FullTransactionId xid)
{
	dlist_iter each;

	dlist_foreach (each, &resident->backlog)
		if (FullTransactionIdEquals(dlist_container(BacklogEntry, node, each.cur)->chunk.xid, xid))
			return true;
	return false;
}

void
backlog_add_unknown(Resident *resident, FullTransactionId xid)
{
	Chunk chunk = {.xid = xid, .queued_at = GetCurrentTimestamp()};

	add_entry(resident, &chunk, 0)->unknown = true;
}

static void
unlink_entry(Resident *resident, BacklogEntry *entry)
{
	dlist_delete(&entry->node);
	resident->backlog_bytes -= entry_bytes(&entry->chunk);
	resident->changes_resolved += entry->chunk.changes;
	resident->backlog_is_published = false;
}

/*
 * Whether the chunk was written under the definition that the graph was loaded under, give or take
 * partitions that were added empty. If it added some itself, the graph takes the new fingerprint.
 */
static bool
follow_fingerprint(Resident *resident, const Chunk *chunk)
{
	uint64 *former = resident->former_fingerprints;
	bool fits = fingerprint_is_among(chunk->fingerprint - chunk->empty_partitions,
									 resident->fingerprint, former) &&
				fingerprint_is_among(chunk->earlier_fingerprint, resident->fingerprint, former);

	if (fits && chunk->empty_partitions != 0)
	{
		memmove(former + 1, former, (FORMER_FINGERPRINTS - 1) * sizeof *former);
		former[0] = resident->fingerprint;
		resident->fingerprint += chunk->empty_partitions;
		resident->changed = true;
	}
	return fits;
}

bool
backlog_explains(Resident *resident, uint64 fingerprint)
{
	uint64 coming = resident->fingerprint;
	dlist_iter each;

	if (fingerprint != coming)
		backlog_drain_queue();
	dlist_foreach (each, &resident->backlog)
		if (fingerprint != coming)
			coming += dlist_container(BacklogEntry, node, each.cur)->chunk.empty_partitions;
	return fingerprint == coming;
}

void
backlog_resolve(Resident *resident, Snapshot snapshot, Committed *committed)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &resident->backlog)
	{
		BacklogEntry *entry = dlist_container(BacklogEntry, node, each.cur);

		if (!xid_ended_in(entry->chunk.xid, snapshot))
			continue;

		bool did_commit = TransactionIdDidCommit(XidFromFullTransactionId(entry->chunk.xid));

		unlink_entry(resident, entry);
		if (!did_commit)
		{
			pfree(entry);
			continue;
		}
		dlist_push_tail(&committed->chunks, &entry->node);
		committed->changes += entry->chunk.changes;
		committed->unknown |= entry->unknown || !follow_fingerprint(resident, &entry->chunk);
	}
}

void
committed_await_definitions(Committed *committed)
{
	double deadline = 0;
	dlist_iter each;

	dlist_foreach (each, &committed->chunks)
	{
		const Chunk *chunk = &dlist_container(BacklogEntry, node, each.cur)->chunk;

		if (!OidIsValid(chunk->redefined))
			continue;
		deadline = deadline > 0 ? deadline : clock_ms() + COMMIT_PATIENCE_MS;
		while (!committer_has_finished(&(Committer){chunk->xid, chunk->redefined}) &&
			   clock_ms() < deadline)
			process_pause(1);
		AcceptInvalidationMessages();
	}
}

static void
stage_chunk(Resident *resident, const BacklogEntry *entry)
{
	const char *next = entry->changes;
	GraphRow rows[STAGED_TOGETHER];
	int signs[STAGED_TOGETHER];
	EdgeRow edges[STAGED_TOGETHER];

	for (uint32 done = 0; done < entry->chunk.changes; done += STAGED_TOGETHER)
	{
		int count = (int) Min(entry->chunk.changes - done, STAGED_TOGETHER);

		if (done > 0 && done % POLL_INTERVAL == 0)
			process_poll();
		for (int i = 0; i < count; i++)
			next = change_decode(next, &resident->key, &rows[i], &signs[i]);
		keyed_graph_stage(resident->keyed, rows, signs, count, edges);
		for (int i = 0; i < count; i++)
		{
			history_add(&resident->history, &edges[i], rows[i].id, signs[i], entry->chunk.xid);
			row_free_keys(&resident->key, &rows[i]);
		}
		twins_note_rows(resident, edges, signs, count);
	}
}

void
committed_stage(Resident *resident, const Committed *committed)
{
	dlist_iter each;

	history_begin_batch(&resident->history);
	dlist_foreach (each, unconstify(dlist_head *, &committed->chunks))
		stage_chunk(resident, dlist_container(BacklogEntry, node, each.cur));
}

void
committed_free(Committed *committed)
{
	while (!dlist_is_empty(&committed->chunks))
		pfree(dlist_container(BacklogEntry, node, dlist_pop_head_node(&committed->chunks)));
	committed->changes = 0;
}

void
backlog_write_undecided(Resident *resident, StringInfo bytes)
{
	dlist_iter each;

	dlist_foreach (each, &resident->backlog)
	{
		const BacklogEntry *entry = dlist_container(BacklogEntry, node, each.cur);
		const Chunk *chunk = &entry->chunk;
		int size = (int) undecided_chunk_size(chunk->bytes);

		enlargeStringInfo(bytes, size);

		UndecidedChunk *copy = (UndecidedChunk *) (bytes->data + bytes->len);

		*copy = (UndecidedChunk){chunk->xid, entry->unknown, chunk->changes, chunk->bytes};
		memcpy(copy + 1, entry->changes, chunk->bytes);
		bytes->len += size;
	}
	resident->backlog_is_published = true;
}

void
backlog_report(Resident *resident)
{
	GraphSlot *slot = resident->slot;
	TimestampTz oldest = 0;
	dlist_iter each;

	slot->undecided_count = 0;
	dlist_foreach (each, &resident->backlog)
	{
		const Chunk *chunk = &dlist_container(BacklogEntry, node, each.cur)->chunk;

		if (oldest == 0)
			oldest = chunk->queued_at;
		if (slot->undecided_count++ == MAX_LISTED_XIDS)
			break;
		slot->undecided[slot->undecided_count - 1] = chunk->xid;
	}
	feed_report(resident);
	slot->chunks_seen = resident->chunks_taken;
	slot->pending_changes -= Min(resident->changes_resolved, slot->pending_changes);
	resident->changes_resolved = 0;

	if (oldest == 0 && slot->chunks_queued > slot->chunks_seen)
		oldest = GetCurrentTimestamp();
	if (!slot->reload)
		slot->pending_since = oldest;
}

void
backlog_clear(Resident *resident)
{
	while (!dlist_is_empty(&resident->backlog))
		pfree(dlist_container(BacklogEntry, node, dlist_pop_head_node(&resident->backlog)));
	resident->backlog_bytes = 0;
	resident->changes_resolved = 0;
}
