#include "postgres.h"

#include "utils/snapmgr.h"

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
bool
statement_is_running(Statement statement, Snapshot own)
{
	Snapshot member = RegisterSnapshot(own);
	pairingheap_node *node = &member->ph_node;

	while (node->prev_or_parent != NULL)
		node = node->prev_or_parent;
	while (node != NULL &&
		   pairingheap_container(SnapshotData, ph_node, node)->speculativeToken != statement.number)
		node = next_node(node);
	UnregisterSnapshot(member);
	return node != NULL;
}
