#include "postgres.h"

#include "miscadmin.h"
#include "storage/proc.h"

#include "shared/locks.h"
#include "support/settings.h"
#include "worker/retention.h"

#define LEAST_CAPACITY (SHARED_PAGE_BYTES / sizeof(HistoryRecord))

/* Fresh pages cost more than the changes that fill them, so an empty ring is kept for a while. */
#define EMPTY_TICKS 10

typedef struct Resizing
{
	Resident *resident;
	uint64 capacity;
} Resizing;

static void
resize(void *argument)
{
	const Resizing *resizing = argument;

	history_resize(&resizing->resident->history, resizing->resident->memory, resizing->capacity);
}

void
retention_make_room(Resident *resident, uint64 changes)
{
	History *history = &resident->history;
	uint64 most = (uint64) settings.history_size_kb * 1024 / history_change_bytes(history);
	uint64 capacity = Max(history->capacity, LEAST_CAPACITY);

	history_drop_before(history, resident->history_needed_from);
	while (capacity < history->end - history->first + changes)
		capacity *= 2;
	capacity = Min(capacity, most);

	/* A history is not worth another graph, or the failure of this one. */
	if (capacity != history->capacity &&
		(int64) (pg_atomic_read_u64(&registry->memory_bytes) +
				 2 * capacity * history_change_bytes(history)) < settings_max_memory())
		attempt(resize, &(Resizing){resident, capacity}, NULL);
}

/*
 * The oldest xid that a snapshot in this database may not see. A writer between its statements
 * counts too, since it keeps its patch. No lock is taken: a reader notices what is missing.
 */
static TransactionId
oldest_unseen_xid(void)
{
	TransactionId oldest = ReadNextTransactionId();

	for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
	{
		const volatile PGPROC *process = &ProcGlobal->allProcs[i];
		TransactionId xids[] = {process->xmin, process->xid};

		if (process->databaseId != MyDatabaseId || (process->statusFlags & PROC_IN_VACUUM))
			continue;
		for (size_t j = 0; j < lengthof(xids); j++)
			if (TransactionIdIsNormal(xids[j]) && TransactionIdPrecedes(xids[j], oldest))
				oldest = xids[j];
	}
	return oldest;
}

/* What came since the last tick stays, for a search under `eventual` has no snapshot to show. */
static void
trim(Resident *resident, TransactionId oldest)
{
	History *history = &resident->history;
	uint64 needed = Max(resident->history_needed_from, history->first);

	while (needed < resident->history_end_at_tick &&
		   TransactionIdPrecedes(history_at(history, needed)->xid, oldest))
		needed++;
	resident->history_needed_from = needed;
	resident->history_end_at_tick = history->end;
	resident->history_empty_ticks = needed == history->end ? resident->history_empty_ticks + 1 : 0;

	if (resident->history_empty_ticks < EMPTY_TICKS || !search_lock_exclusive(resident->oid, false))
		return;
	history_resize(history, resident->memory, 0);
	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->shared.history = *history;
	resident->slot->figures = resident_figures(resident);
	slot_unlock(resident->slot);
	search_unlock_exclusive(resident->oid);
}

void
retention_trim_all(void)
{
	TransactionId oldest = InvalidTransactionId;
	ListCell *cell;

	foreach (cell, residents)
	{
		Resident *resident = lfirst(cell);

		if (resident->history.capacity == 0)
			continue;
		if (!TransactionIdIsValid(oldest))
			oldest = oldest_unseen_xid();
		trim(resident, oldest);
	}
}
