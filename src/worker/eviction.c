#include "postgres.h"

#include "access/xlog.h"
#include "pgstat.h"
#include "utils/inval.h"
#include "utils/timestamp.h"

#include "catalog/view_definition.h"
#include "shared/launch.h"
#include "shared/locks.h"
#include "worker/eviction.h"
#include "worker/host.h"
#include "worker/process.h"
#include "worker/resident.h"

/* Another worker may be deep in a long batch of the very graph that we asked for. */
#define EVICTION_PATIENCE_MS 5000

/* Looks without locks, since a wrong guess only evicts another graph than the best. */
static GraphSlot *
least_recently_read(bool *pending)
{
	const Resident *busy = resident_find(activity.graph);
	uint32 limit = pg_atomic_read_u32(&registry->slot_limit);
	GraphSlot *victim = NULL;

	*pending = false;
	for (GraphSlot *slot = registry->slots; slot < registry->slots + limit; slot++)
	{
		if (slot->state != GRAPH_READY || slot->followed || (busy != NULL && slot == busy->slot))
			continue;
		*pending |= slot->evict;
		if (victim == NULL ||
			pg_atomic_read_u64(&slot->last_read) < pg_atomic_read_u64(&victim->last_read))
			victim = slot;
	}
	return victim;
}

/* False if there is no graph left to ask for. */
static bool
ask_for_eviction(void)
{
	bool pending;
	GraphSlot *victim = least_recently_read(&pending);

	if (victim == NULL || pending)
		return pending;
	LWLockAcquire(&victim->lock, LW_EXCLUSIVE);
	victim->evict = victim->state == GRAPH_READY;

	Latch *latch = launch_latch(victim);

	slot_unlock(victim);
	if (latch != NULL)
		SetLatch(latch);
	return true;
}

typedef struct Question
{
	Oid graph;
	bool followed;
} Question;

static void
ask_catalogs(void *argument)
{
	Question *question = argument;

	AcceptInvalidationMessages();
	question->followed = !RecoveryInProgress() && graph_is_followed(question->graph);
}

/*
 * A first stored view or watch may have been committed since the graph's last round. One that comes
 * later still has drawn a ticket.
 */
static void
evict(Resident *resident)
{
	GraphSlot *slot = resident->slot;
	uint64 tickets = pg_atomic_read_u64(&slot->tickets);
	Question question = {resident->oid, resident->followed};

	if (!question.followed)
		attempt(ask_catalogs, &question, NULL);
	if (question.followed)
	{
		LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
		slot->evict = false;
		slot->followed = true;
		slot_unlock(slot);
		return;
	}
	resident->holds_search_lock = search_lock_exclusive(resident->oid, false);
	if (!resident->holds_search_lock)
		return;
	resident_release(resident, resident->backlog_bytes == 0);
	if (pg_atomic_read_u64(&slot->tickets) != tickets)
		launch_assign(question.graph);
}

void
eviction_serve(void)
{
	for (int i = list_length(residents) - 1; i >= 0; i--)
	{
		Resident *resident = list_nth(residents, i);

		if (resident->slot->evict && resident->oid != activity.graph && !resident->is_held)
			evict(resident);
	}
}

void
eviction_consider(void)
{
	if (worker_host_over_limit())
		ask_for_eviction();
}

bool
eviction_make_room(void)
{
	TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), EVICTION_PATIENCE_MS);

	for (int turn = 0; worker_host_over_limit(); turn++)
	{
		if (!ask_for_eviction() || GetCurrentTimestamp() > deadline)
			return !worker_host_over_limit();
		eviction_serve();
		if (worker_host_over_limit() && turn > 0)
			process_pause(1);
	}
	return true;
}
