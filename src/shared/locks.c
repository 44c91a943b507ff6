#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "utils/array.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"

#include "shared/locks.h"
#include "shared/version.h"
#include "support/compat.h"

/* The last field of an advisory lock's tag. SQL's own advisory locks use only 1 and 2. */
#define COMMIT_LOCK 26471
#define SEARCH_LOCK 26472
#define WRITE_LOCK 26473
#define AWAIT_LOCK 26474

static LOCKTAG
advisory_tag(Oid object, uint32 detail, uint16 kind)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, object, detail, kind);
	return tag;
}

void
committer_announce(Oid table)
{
	LOCKTAG tag = advisory_tag(table, GetTopTransactionId(), COMMIT_LOCK);

	LockAcquire(&tag, ExclusiveLock, false, false);
}

List *
committers_of(List *tables)
{
	LockData *locks = GetLockStatusData();
	List *committers = NIL;
	List *xids = NIL;

	for (int i = 0; i < locks->nelements; i++)
	{
		const LockInstanceData *lock = &locks->locks[i];
		Oid table = lock->locktag.locktag_field2;
		TransactionId xid = lock->locktag.locktag_field3;
		LOCKTAG tag = advisory_tag(table, xid, COMMIT_LOCK);

		if (memcmp(&tag, &lock->locktag, sizeof tag) != 0 ||
			!(lock->holdMask & LOCKBIT_ON(ExclusiveLock)) || !list_member_oid(tables, table) ||
			list_member_int(xids, (int) xid))
			continue;

		Committer *committer = palloc(sizeof(Committer));

		*committer = (Committer){xid_widen(xid), table, lock->pid == 0};
		xids = lappend_int(xids, (int) xid);
		committers = lappend(committers, committer);
	}
	return committers;
}

static bool
is_free(LOCKTAG tag)
{
	return LockAcquire(&tag, ShareLock, false, true) != LOCKACQUIRE_NOT_AVAIL &&
		   LockRelease(&tag, ShareLock, false);
}

bool
committer_has_finished(const Committer *committer)
{
	return is_free(
		advisory_tag(committer->table, XidFromFullTransactionId(committer->xid), COMMIT_LOCK));
}

void
committer_set_awaiting(bool awaits)
{
	LOCKTAG tag = advisory_tag(InvalidOid, GetTopTransactionId(), AWAIT_LOCK);

	if (awaits)
		LockAcquire(&tag, ExclusiveLock, false, false);
	else
		LockRelease(&tag, ExclusiveLock, false);
}

bool
committer_is_awaiting(const Committer *committer)
{
	return !is_free(advisory_tag(InvalidOid, XidFromFullTransactionId(committer->xid), AWAIT_LOCK));
}

void
search_lock_shared(Oid graph)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);

	LockAcquire(&tag, ShareLock, false, false);
}

void
search_unlock_shared(Oid graph)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);

	LockRelease(&tag, ShareLock, false);
}

bool
search_lock_is_wanted(Oid graph)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);

	return LockHasWaiters(&tag, ShareLock, false);
}

bool
search_lock_comes_free(Oid graph, double ms)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);
	double deadline = clock_ms() + ms;

	while (LockAcquire(&tag, ShareLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
	{
		if (clock_ms() > deadline)
			return false;
		CHECK_FOR_INTERRUPTS();
		pg_usleep(50);
	}
	return LockRelease(&tag, ShareLock, false);
}

/* A session lock, since a round spans transactions. Those of the advisory kind outlast an abort. */
bool
search_lock_exclusive(Oid graph, bool wait)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);

	return LockAcquire(&tag, ExclusiveLock, true, !wait) != LOCKACQUIRE_NOT_AVAIL;
}

void
search_unlock_exclusive(Oid graph)
{
	LOCKTAG tag = advisory_tag(graph, 0, SEARCH_LOCK);

	LockRelease(&tag, ExclusiveLock, true);
}

bool
stored_view_try_lock(Oid view)
{
	LOCKTAG tag = advisory_tag(view, 0, WRITE_LOCK);

	return LockAcquire(&tag, ExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL &&
		   ConditionalLockRelationOid(view, RowExclusiveLock);
}

static bool
lock_for_reading(Oid table, bool wait)
{
	if (!wait)
		return ConditionalLockRelationOid(table, AccessShareLock);
	LockRelationOid(table, AccessShareLock);
	return true;
}

/* Taking a lock may bring news of a changed definition, and with it other tables. */
const GraphDefinition *
graph_lock_tables(Oid graph, bool wait)
{
	const GraphDefinition *locked = NULL;
	ListCell *cell;

	for (;;)
	{
		const GraphDefinition *definition =
			wait ? graph_definition_get(graph) : graph_definition_find(graph);

		if (definition == NULL ||
			(locked != NULL && locked->fingerprint == definition->fingerprint))
			return definition;
		foreach (cell, definition->edge_tables)
			if (!lock_for_reading(lfirst_oid(cell), wait))
				return NULL;
		for (int i = 0; i < definition->table_count; i++)
			if (!lock_for_reading(definition->tables[i].oid, wait))
				return NULL;
		locked = definition;
	}
}

bool
relation_locked_by_me(Oid relation, LOCKMODE least)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	for (LOCKMODE mode = least; mode <= AccessExclusiveLock; mode++)
		if (compat_lock_held(&tag, mode))
			return true;
	return false;
}

bool
relation_has_waiters_behind_me(Oid relation)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	if (!compat_lock_held(&tag, AccessShareLock))
		return false;

	const LockData *locks = GetLockStatusData();

	for (int i = 0; i < locks->nelements; i++)
		if (memcmp(&tag, &locks->locks[i].locktag, sizeof tag) == 0 &&
			locks->locks[i].waitLockMode == AccessExclusiveLock)
			return true;
	return false;
}

static List *
append_blockers(List *pids, pid_t pid)
{
	ArrayType *blockers =
		DatumGetArrayTypeP(DirectFunctionCall1(pg_blocking_pids, Int32GetDatum(pid)));

	for (int i = 0; i < ArrayGetNItems(ARR_NDIM(blockers), ARR_DIMS(blockers)); i++)
		pids = list_append_unique_int(pids, ((const int32 *) ARR_DATA_PTR(blockers))[i]);
	return pids;
}

/* A session that waits for a worker is taken to wait for us, since we cannot tell for which. */
bool
process_may_wait_for_me(pid_t pid)
{
	const PGPROC *leader = MyProc->lockGroupLeader != NULL ? MyProc->lockGroupLeader : MyProc;
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph blockers", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	List *pids = list_make1_int(pid);
	bool found = false;

	for (int i = 0; i < list_length(pids) && !found; i++)
	{
		const volatile PGPROC *process = BackendPidGetProc(list_nth_int(pids, i));

		if (process == NULL)
			continue;
		found = process == leader || (i > 0 && process->wait_event_info == PG_WAIT_EXTENSION);
		if (process->waitLock != NULL)
			pids = append_blockers(pids, list_nth_int(pids, i));
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return found;
}

void
relation_await_lock(Oid relation, LOCKMODE mode)
{
	LockRelationOid(relation, mode);
	UnlockRelationOid(relation, mode);
}
