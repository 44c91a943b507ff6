#include "postgres.h"

#include "tcop/pquery.h"
#include "utils/fmgrprotos.h"
#include "utils/snapmgr.h"

#include "commands/copy.h"
#include "read/statement.h"

/* The number is kept in a field that only dirty snapshots use, and that a new copy has as 0. */
Statement
statement_of(Snapshot snapshot)
{
	static uint32 last_number;

	while (snapshot->speculativeToken == 0)
		snapshot->speculativeToken = ++last_number;
	return (Statement){snapshot->speculativeToken, snapshot->curcid};
}

/* The node after this one in a walk of the whole heap, or NULL. */
static pairingheap_node *
next_node(pairingheap_node *node)
{
	if (node->first_child != NULL)
		return node->first_child;
	while (node != NULL && node->next_sibling == NULL)
	{
		while (node->prev_or_parent != NULL && node->prev_or_parent->first_child != node)
			node = node->prev_or_parent;
		node = node->prev_or_parent;
	}
	return node != NULL ? node->next_sibling : NULL;
}

/* An executor registers its snapshot, and all registered snapshots hang together in one heap. */
static bool
any_registered(Snapshot own, bool (*test)(Snapshot snapshot, uint32 argument), uint32 argument)
{
	Snapshot member = RegisterSnapshot(own);
	pairingheap_node *node = &member->ph_node;

	while (node->prev_or_parent != NULL)
		node = node->prev_or_parent;
	while (node != NULL && !test(pairingheap_container(SnapshotData, ph_node, node), argument))
		node = next_node(node);
	UnregisterSnapshot(member);
	return node != NULL;
}

static bool
has_number(Snapshot snapshot, uint32 number)
{
	return snapshot->speculativeToken == number;
}

bool
statement_is_running(Statement statement, Snapshot own)
{
	return any_registered(own, has_number, statement.number);
}

/*
 * An idle cursor's snapshot is not active. Of the running queries, only the portal's is known to
 * just read.
 */
static bool
may_have_written_before(Snapshot snapshot, CommandId command)
{
	return snapshot->active_count > 0 && snapshot->curcid < command &&
		   !(ActivePortal->strategy == PORTAL_ONE_SELECT && ActivePortal->queryDesc != NULL &&
			 ActivePortal->queryDesc->snapshot == snapshot);
}

/* COPY registers no snapshot. It calls users' code from a trigger, or under its error callback. */
bool
statement_is_outermost_at(Snapshot snapshot, int trigger_depth)
{
	for (const ErrorContextCallback *outer = error_context_stack; outer != NULL;
		 outer = outer->previous)
		if (outer->callback == CopyFromErrorCallback)
			return false;
	return ActivePortal != NULL &&
		   DatumGetInt32(DirectFunctionCall1(pg_trigger_depth, (Datum) 0)) == trigger_depth &&
		   !any_registered(snapshot, may_have_written_before, snapshot->curcid);
}

bool
statement_is_outermost(Snapshot snapshot)
{
	return statement_is_outermost_at(snapshot, 0);
}
