#include "postgres.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "shared/launch.h"
#include "support/settings.h"

/* A worker that starts later than this finds its entry gone, and exits. */
#define START_TIMEOUT_MS 15000

/* A worker that leaves loses its graphs, so a short pause between two requests does not count. */
#define LEAST_IDLE_MS 500
#define VACATING_MS 200

bool
launch_is_possible(void)
{
	return IsUnderPostmaster && !IsBinaryUpgrade;
}

bool
launch_is_in_worker(void)
{
	return MyBgworkerEntry != NULL && (strcmp(MyBgworkerEntry->bgw_type, WORKER_TYPE) == 0 ||
									   strcmp(MyBgworkerEntry->bgw_type, HELPER_TYPE) == 0);
}

bool
launch_is_by_first_release(void)
{
	return MyBgworkerEntry != NULL && strcmp(MyBgworkerEntry->bgw_type, WORKER_TYPE) == 0 &&
		   strcmp(MyBgworkerEntry->bgw_library_name, SESSIONS_LIBRARY) != 0;
}

void
launch_forget_worker(int index)
{
	uint32 limit = pg_atomic_read_u32(&registry->slot_limit);

	for (GraphSlot *slot = registry->slots; slot < registry->slots + limit; slot++)
	{
		if (slot->worker != index)
			continue;
		LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
		slot_unassign(slot);
		if (registry->workers[index].pid == 0)
			slot->neglect = NEGLECT_NO_WORKER;
		slot_unlock(slot);
	}
	registry->workers[index].incarnation = 0;
}

static bool
forget_stillborn(void)
{
	TimestampTz now = GetCurrentTimestamp();
	bool found = false;

	for (int i = 0; i < MAX_WORKER_ENTRIES; i++)
	{
		const WorkerEntry *entry = &registry->workers[i];

		if (entry->incarnation == 0 || entry->pid != 0 ||
			(entry->incarnation > registry_last_stillbirth() &&
			 !TimestampDifferenceExceeds(entry->launched_at, now, START_TIMEOUT_MS)))
			continue;
		launch_forget_worker(i);
		found = true;
	}
	return found;
}

bool
launch_forget_stillborn(void)
{
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);

	bool found = forget_stillborn();

	LWLockRelease(&registry->lock);
	return found;
}

BackgroundWorker
launch_describe(const char *type, const char *function)
{
	BackgroundWorker worker = {.bgw_flags =
								   BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
							   .bgw_start_time = BgWorkerStart_ConsistentState,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_library_name = SESSIONS_LIBRARY};

	strlcpy(worker.bgw_name, type, sizeof worker.bgw_name);
	strlcpy(worker.bgw_type, type, sizeof worker.bgw_type);
	strlcpy(worker.bgw_function_name, function, sizeof worker.bgw_function_name);
	return worker;
}

static bool
start_worker(int index, Oid database)
{
	WorkerEntry *entry = &registry->workers[index];
	WorkerArguments arguments = {database, index, ++registry->last_incarnation};
	BackgroundWorker worker = launch_describe(WORKER_TYPE, "incgraph_worker_main");

	memcpy(worker.bgw_extra, &arguments, sizeof arguments);
	if (!RegisterDynamicBackgroundWorker(&worker, NULL))
		return false;
	entry->incarnation = arguments.incarnation;
	entry->database = database;
	entry->launched_at = GetCurrentTimestamp();
	entry->pid = 0;
	entry->latch = NULL;
	entry->graphs = 0;
	entry->asked_to_leave = false;
	pg_atomic_write_u32(&entry->napping, 0);
	pg_atomic_write_u64(&entry->idle_since, 0);
	return true;
}

/* A worker without graphs, else a new one, else the one with the fewest. */
static int
choose_worker(Oid database)
{
	int least = NO_WORKER;
	int spare = NO_WORKER;
	int running = 0;

	for (int i = MAX_WORKER_ENTRIES - 1; i >= 0; i--)
	{
		const WorkerEntry *entry = &registry->workers[i];

		if (entry->incarnation == 0)
			spare = i;
		else if (entry->database == database)
		{
			running++;
			if (least == NO_WORKER || entry->graphs <= registry->workers[least].graphs)
				least = i;
		}
	}
	if (least != NO_WORKER &&
		(registry->workers[least].graphs == 0 || running >= settings.max_workers))
		return least;
	return spare != NO_WORKER && start_worker(spare, database) ? spare : least;
}

Latch *
launch_latch(const GraphSlot *slot)
{
	return slot->worker != NO_WORKER ? registry->workers[slot->worker].latch : NULL;
}

/* When the worker last had a change to apply or a read to serve; 0 if it is busy or not there. */
static TimestampTz
idle_since(int index)
{
	WorkerEntry *entry = &registry->workers[index];
	TimestampTz since =
		entry->incarnation != 0 ? (TimestampTz) pg_atomic_read_u64(&entry->idle_since) : 0;

	for (uint32 i = 0; since != 0 && i < pg_atomic_read_u32(&registry->slot_limit); i++)
		if (registry->slots[i].worker == index)
			since = Max(since, (TimestampTz) pg_atomic_read_u64(&registry->slots[i].last_read));
	return since;
}

/* One that has been asked already, else the longest idle if it has been so since `latest`. */
static WorkerEntry *
next_to_leave(TimestampTz latest)
{
	WorkerEntry *chosen = NULL;

	for (int i = 0; i < MAX_WORKER_ENTRIES; i++)
	{
		TimestampTz since = idle_since(i);

		if (registry->workers[i].incarnation != 0 && registry->workers[i].asked_to_leave)
			return &registry->workers[i];
		if (since == 0 || since > latest)
			continue;
		chosen = &registry->workers[i];
		latest = since;
	}
	return chosen;
}

static void
ask_for_free_slot(void)
{
	TimestampTz now = GetCurrentTimestamp();
	WorkerEntry *leaving = now > registry->vacating_until
							   ? next_to_leave(TimestampTzPlusMilliseconds(now, -LEAST_IDLE_MS))
							   : NULL;

	if (leaving != NULL && !leaving->asked_to_leave)
	{
		leaving->asked_to_leave = true;
		SetLatch(leaving->latch);
	}

	/* They stop their idle helpers, and one of them starts the worker once a slot is free. */
	for (int i = 0; i < MAX_WORKER_ENTRIES && !registry->wants_worker; i++)
		if (registry->workers[i].incarnation != 0 && registry->workers[i].latch != NULL)
			SetLatch(registry->workers[i].latch);
	registry->wants_worker = true;
}

/* The caller holds the registry's lock and the slot's. */
static bool
assign(GraphSlot *slot)
{
	if (slot->worker == NO_WORKER && (slot->worker = choose_worker(slot->database)) != NO_WORKER)
	{
		registry->workers[slot->worker].graphs++;
		pg_atomic_fetch_add_u32(&registry->workers[slot->worker].assignments, 1);
		pg_atomic_write_u64(&slot->last_read, GetCurrentTimestamp());
		slot->state = GRAPH_LOADING;
		slot->evicted = false;
	}
	pg_atomic_fetch_add_u64(&slot->tickets, 1);
	slot->wants_worker = slot->worker == NO_WORKER;
	slot->neglect = slot->wants_worker ? NEGLECT_NO_WORKER : NEGLECT_NONE;
	if (slot->wants_worker)
		ask_for_free_slot();
	return !slot->wants_worker;
}

LaunchResult
launch_assign(Oid graph)
{
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	forget_stillborn();

	GraphSlot *slot = slot_lock_or_make(graph);
	LaunchResult result = LAUNCH_NO_GRAPH_SLOT;
	Latch *latch = NULL;

	if (slot != NULL)
	{
		result = assign(slot) ? LAUNCH_ASSIGNED : LAUNCH_NO_WORKER_SLOT;
		latch = launch_latch(slot);
		slot_unlock(slot);
	}
	LWLockRelease(&registry->lock);
	if (latch != NULL)
		SetLatch(latch);
	return result;
}

void
launch_retry(void)
{
	bool refused = false;

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	for (uint32 i = 0; !refused && i < pg_atomic_read_u32(&registry->slot_limit); i++)
	{
		GraphSlot *slot = &registry->slots[i];

		if (!slot->wants_worker)
			continue;
		LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
		refused = !assign(slot);
		if (launch_latch(slot) != NULL)
			SetLatch(launch_latch(slot));
		slot_unlock(slot);
	}
	registry->wants_worker = refused;
	LWLockRelease(&registry->lock);
}

void
launch_note_vacancy(void)
{
	registry->vacating_until = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), VACATING_MS);
}

bool
launch_expects_free_slot(TimestampTz since)
{
	LWLockAcquire(&registry->lock, LW_SHARED);

	bool expected =
		GetCurrentTimestamp() <= registry->vacating_until || next_to_leave(since) != NULL;

	LWLockRelease(&registry->lock);
	return expected;
}

void
launch_note_restore(Oid graph)
{
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);

	GraphSlot *slot = slot_lock_or_make(graph);

	if (slot != NULL)
	{
		if (slot->worker == NO_WORKER)
			slot->neglect = NEGLECT_RESTORE;
		slot_unlock(slot);
	}
	LWLockRelease(&registry->lock);
}

bool
launch_is_out_of_slots(void)
{
	for (int i = 0; i < MAX_GRAPH_SLOTS; i++)
		if (registry->slots[i].worker == NO_WORKER)
			return false;
	return true;
}
