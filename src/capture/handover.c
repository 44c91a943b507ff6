#include "postgres.h"

#include "access/xact.h"
#include "utils/timestamp.h"

#include "capture/handover.h"
#include "capture/wal.h"
#include "shared/launch.h"
#include "shared/locks.h"
#include "shared/mapping.h"
#include "support/settings.h"

/* How long after a fresh read the next one is still expected. */
#define READER_EXPECTED_US 50000

void
handover_prepare(void)
{
	if (launch_is_possible())
		registry_attach(true);
}

static bool
enqueue(GraphSlot *slot, Handover *handover)
{
	Home *home = mapping_home(slot);
	Chunk *chunk = &handover->chunk;

	chunk->epoch = slot->epoch;
	if (home == NULL || !queue_append(&home->queue, chunk, handover->changes))
		return false;
	slot->chunks_queued++;
	slot->pending_changes += chunk->changes;
	handover->urgent = queue_fill(&home->queue) > 0.25;
	return true;
}

/*
 * Rows that the graph leaves out may count under another definition. So they need no chunk only
 * if the graph is loaded under the writer's. A load that starts later finds the writer's lock.
 */
static bool
is_needless(const GraphSlot *slot, const Handover *handover)
{
	return !handover->rows_changed && !handover->reload && !OidIsValid(handover->chunk.redefined) &&
		   handover->chunk.earlier_fingerprint == 0 && slot->state == GRAPH_READY &&
		   slot->fingerprint == handover->chunk.fingerprint;
}

void
handover_send(Handover *handover)
{
	/* First, so that a load which starts capturing after we have looked will see this lock. */
	committer_announce(handover->table);
	if (handover->is_replayed)
		wal_write_chunk(&handover->chunk, !handover->reload, handover->changes);
	if (!launch_is_possible())
		return;
	if (!registry_attach(false))
	{
		registry_note_loss(handover->chunk.graph);
		return;
	}

	handover->chunk.xid = GetTopFullTransactionId();
	handover->chunk.queued_at = GetCurrentTimestamp();

	GraphSlot *slot = slot_lock(handover->chunk.graph, LW_EXCLUSIVE);

	if (slot == NULL)
		return;
	handover->needless = is_needless(slot, handover);
	if (handover->needless)
	{
		slot_unlock(slot);
		return;
	}
	handover->sole_successor_of = slot_quiet_version(slot);
	handover->is_queued = !handover->reload && slot->capturing && enqueue(slot, handover);
	if (!handover->is_queued)
		slot->reload = handover->urgent = true;
	if (slot->pending_since == 0 && slot->capturing)
		slot->pending_since = handover->chunk.queued_at;
	slot_unlock(slot);
}

/*
 * Waking the worker is most of what a single-row writer would pay. While writes keep coming, the
 * worker looks at its queue by itself, so it is woken only for someone who is likely to be waiting.
 */
static bool
can_wait(GraphSlot *slot, const Handover *handover)
{
	pg_memory_barrier();
	return handover != NULL && !handover->urgent && handover->rows_changed &&
		   pg_atomic_read_u32(&registry->workers[slot->worker].napping) &&
		   handover->chunk.queued_at - (TimestampTz) pg_atomic_read_u64(&slot->last_read) >
			   READER_EXPECTED_US;
}

void
handover_wake(Oid graph, const Handover *handover)
{
	if (registry == NULL || !launch_is_possible() || (handover != NULL && handover->needless))
		return;

	GraphSlot *slot = slot_lock(graph, handover != NULL ? LW_SHARED : LW_EXCLUSIVE);
	bool demanded = handover == NULL || handover->start;
	bool wanted = demanded || handover->rows_changed;
	Latch *latch = NULL;

	if (slot != NULL)
	{
		/* The library was first loaded by another extension's callback, too late for ours. */
		if (handover == NULL)
			slot->reload = true;
		if (slot->worker != NO_WORKER && !can_wait(slot, handover))
			latch = launch_latch(slot);
		if (!demanded &&
			(slot->worker != NO_WORKER ? registry->workers[slot->worker].pid != 0 : slot->evicted))
			wanted = false;
		slot_unlock(slot);
	}
	if (latch != NULL)
		SetLatch(latch);

	/*
	 * A parallel restore may make the trigger on a partitioned table before its partitions have
	 * their rows. A worker would then take the missing vertices out of stored placements.
	 */
	if (wanted && !demanded && settings_show_restore())
		launch_note_restore(graph);
	else if (wanted)
		launch_assign(graph);
}
