#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_class.h"
#include "commands/event_trigger.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "catalog/cache.h"
#include "catalog/graph_definition.h"
#include "catalog/triggers.h"
#include "commands/lent_right.h"

typedef struct Loan
{
	const Node *statement;
	SubTransactionId subtransaction;
	Oid graph;
	Oid role;
} Loan;

/* In TopTransactionContext. An error takes a grant back by itself, and leaves its loan here. */
static List *loans;
static TransactionId loans_xid;

static bool
lacks_right(Oid graph, Oid role)
{
	bool missing = false;

	return pg_class_aclcheck_ext(graph, role, ACL_TRIGGER, &missing) != ACLCHECK_OK && !missing;
}

/* Users' event triggers neither fire for it nor hear of it. */
static void
change_right(const Loan *loan, bool grants)
{
	GrantStmt *grant = makeNode(GrantStmt);
	AccessPriv *right = makeNode(AccessPriv);
	RoleSpec *grantee = makeNode(RoleSpec);

	right->priv_name = "trigger";
	grantee->roletype = ROLESPEC_CSTRING;
	grantee->rolename = GetUserNameFromId(loan->role, false);
	grant->is_grant = grants;
	grant->targtype = ACL_TARGET_OBJECT;
	grant->objtype = OBJECT_TABLE;
	grant->objects = list_make1(makeRangeVar(get_namespace_name(get_rel_namespace(loan->graph)),
											 get_rel_name(loan->graph), -1));
	grant->privileges = list_make1(right);
	grant->grantees = list_make1(grantee);

	OwnerScope scope = owner_enter(BOOTSTRAP_SUPERUSERID, NIL);

	EventTriggerInhibitCommandCollection();
	ExecuteGrantStmt(grant);
	EventTriggerUndoInhibitCommandCollection();
	owner_leave(scope);
	CommandCounterIncrement();
}

static void
lend(Loan loan)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);

	loans = lappend(loans_xid == GetTopTransactionId() ? loans : NIL,
					memcpy(palloc(sizeof loan), &loan, sizeof loan));
	loans_xid = GetTopTransactionId();
	MemoryContextSwitchTo(caller);
	change_right(&loan, true);
}

void
trigger_right_lend(Oid table, const Node *statement)
{
	ListCell *cell;

	foreach (cell, triggers_graphs_of_table(table))
	{
		Oid graph = lfirst_oid(cell);
		Oid owner =
			catalog_oid_field(RelationRelationId, table, offsetof(FormData_pg_class, relowner));

		if (!has_privs_of_role(GetUserId(), owner) || !lacks_right(graph, owner) ||
			graph_definition_find(graph) == NULL)
			continue;

		/* Two sessions cannot change the graph's row in pg_class at once. */
		LockRelationOid(graph, ShareUpdateExclusiveLock);
		if (lacks_right(graph, owner))
			lend((Loan){statement, GetCurrentSubTransactionId(), graph, owner});
	}
}

void
trigger_right_take_back(const Node *statement)
{
	ListCell *cell;

	if (!is_own_xid(loans_xid))
		return;
	foreach (cell, loans)
	{
		const Loan *loan = lfirst(cell);

		if (loan->statement != statement || loan->subtransaction != GetCurrentSubTransactionId())
			continue;
		change_right(loan, false);
		loans = foreach_delete_current(loans, cell);
	}
}
