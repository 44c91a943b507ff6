#include "postgres.h"

#include "access/table.h"
#include "access/twophase.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "storage/proc.h"
#include "utils/rel.h"

#include "read/serializable.h"
#include "shared/locks.h"

/*
 * A holder that has no xid yet has yet to check for predicate locks. One that is being prepared
 * gives its ids to a stand-in before it loses them, and the stand-ins come last in the array.
 */
static void
note_open_writers(Relation table, Snapshot snapshot)
{
	uint32 processes = ProcGlobal->allProcCount + max_prepared_xacts;
	LOCKTAG tag;
	int count;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(table));

	const VirtualTransactionId *holders = GetLockConflicts(&tag, ShareLock, &count);

	for (uint32 i = 0; count > 0 && i < processes; i++)
	{
		const volatile PGPROC *process = &ProcGlobal->allProcs[i];
		TransactionId xid = process->xid;
		VirtualTransactionId virtual;

		GET_VXID_FROM_PGPROC(virtual, *process);
		pg_read_barrier();
		for (int j = 0; TransactionIdIsNormal(xid) && j < count; j++)
			if (VirtualTransactionIdEquals(virtual, holders[j]))
				CheckForSerializableConflictOut(table, xid, snapshot);
	}
}

void
serializable_begin_read(Oid graph, Snapshot snapshot)
{
	const GraphDefinition *definition =
		IsolationIsSerializable() ? graph_lock_tables(graph, true) : NULL;

	for (int i = 0; definition != NULL && i < definition->table_count; i++)
	{
		if (definition->tables[i].kind != RELKIND_RELATION)
			continue;

		Relation table = table_open(definition->tables[i].oid, NoLock);

		PredicateLockRelation(table, snapshot);
		note_open_writers(table, snapshot);
		table_close(table, NoLock);
	}
}

void
serializable_note_writer(Oid graph, TransactionId xid, Snapshot snapshot)
{
	if (!IsolationIsSerializable())
		return;

	Relation table = table_open(graph_definition_get(graph)->table, AccessShareLock);

	CheckForSerializableConflictOut(table, xid, snapshot);
	table_close(table, NoLock);
}
