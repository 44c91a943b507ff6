#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/objectaccess.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "catalog/cache.h"
#include "catalog/graph_definition.h"
#include "commands/triggers.h"
#include "support/calls.h"
#include "support/compat.h"

#define OLD_GUARD (TRIGGER_TYPE_BEFORE | TRIGGER_TYPE_TRUNCATE | ANY_WRITE)

/*
 * Whoever may attach a partition need not own the tables below it, so this goes past the check of
 * the TRIGGER right, as the server's own cloning does. It fires no event trigger.
 */
static void
create_trigger(Oid table, char *name, int type, Marker marker, List *arguments)
{
	CreateTrigStmt *statement = makeNode(CreateTrigStmt);
	ListCell *cell;

	foreach (cell, arguments)
		statement->args = lappend(statement->args, makeString(lfirst(cell)));
	statement->trigname = name;
	statement->relation = makeRangeVar(NULL, get_rel_name(table), -1);
	statement->row = (type & TRIGGER_TYPE_ROW) != 0;
	statement->timing = (int16) (type & TRIGGER_TYPE_TIMING_MASK);
	statement->events = (int16) (type & TRIGGER_TYPE_EVENT_MASK);

	OwnerScope scope = owner_enter(BOOTSTRAP_SUPERUSERID, NIL);

	CreateTriggerFiringOn(statement, NULL, table, InvalidOid, InvalidOid, InvalidOid,
						  marker_function(marker), InvalidOid, NULL, false, false,
						  marker == MARKER_GUARD ? TRIGGER_FIRES_ON_ORIGIN : TRIGGER_FIRES_ALWAYS);
	owner_leave(scope);
	CommandCounterIncrement();
}

void
triggers_cover_truncate(Oid table)
{
	ListCell *cell;

	foreach (cell, find_all_inheritors(table, NoLock, NULL))
		if (triggers_of_table(lfirst_oid(cell), MARKER_TRUNCATE) == NIL)
			create_trigger(lfirst_oid(cell), "incgraph_truncate", TRIGGER_TYPE_TRUNCATE,
						   MARKER_TRUNCATE, NIL);
}

/*
 * Clones keep the name, and the trigger's constraint shares it, so it has to be free throughout the
 * database for any table to be attachable. It holds no oid, so that the same commands give the same
 * dump.
 */
static char *
choose_trigger_name(Oid graph, Oid table)
{
	List *others =
		dependent_objects(TriggerRelationId, ProcedureRelationId, marker_function(MARKER_CAPTURE));
	char *words = psprintf("%s_%s_%s", get_namespace_name(get_rel_namespace(graph)),
						   relation_name(graph), relation_name(table));
	List *taken = NIL;
	ListCell *cell;

	foreach (cell, others)
	{
		char *name = get_constraint_name(catalog_oid_field(
			TriggerRelationId, lfirst_oid(cell), offsetof(FormData_pg_trigger, tgconstraint)));

		if (name != NULL)
			taken = lappend(taken, makeString(name));
	}
	for (int number = 0;; number++)
	{
		char *name =
			makeObjectName("incgraph_capture", words, number > 0 ? psprintf("%d", number) : NULL);

		if (!list_member(taken, makeString(name)))
			return name;
	}
}

static void
make_trigger_fire_always(Oid table, Oid trigger)
{
	Relation catalog = table_open(TriggerRelationId, RowExclusiveLock);
	HeapTuple tuple = get_catalog_object_by_oid(catalog, Anum_pg_trigger_oid, trigger);

	((Form_pg_trigger) GETSTRUCT(tuple))->tgenabled = TRIGGER_FIRES_ALWAYS;
	CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
	InvokeObjectPostAlterHook(TriggerRelationId, trigger, 0);
	CacheInvalidateRelcacheByRelid(table);
	table_close(catalog, RowExclusiveLock);
}

/* Those that can capture for the graph. */
static List *
row_triggers(Oid graph, Oid table)
{
	List *found = NIL;
	ListCell *cell;

	foreach (cell, triggers_of_table(table, MARKER_CAPTURE))
		if (((OurTrigger *) lfirst(cell))->graph == graph &&
			((OurTrigger *) lfirst(cell))->complete)
			found = lappend(found, lfirst(cell));
	return found;
}

static bool
has_any_that_fires_always(List *triggers)
{
	ListCell *cell;

	foreach (cell, triggers)
		if (((OurTrigger *) lfirst(cell))->enabled == TRIGGER_FIRES_ALWAYS)
			return true;
	return false;
}

/* A clone would go when its table is detached, or the table above it leaves the graph. */
static bool
has_own_row_trigger(Oid graph, Oid table)
{
	ListCell *cell;

	foreach (cell, row_triggers(graph, table))
		if (!OidIsValid(((OurTrigger *) lfirst(cell))->parent))
			return true;
	return false;
}

static bool
lacks_triggers(const GraphDefinition *graph, Oid table)
{
	for (const GraphTable *member = graph->tables; member < graph->tables + graph->table_count;
		 member++)
		if (member->edge_table == table && !TransactionIdIsValid(member->detached_by) &&
			!(has_any_that_fires_always(triggers_of_table(member->oid, MARKER_TRUNCATE)) &&
			  has_any_that_fires_always(row_triggers(graph->graph, member->oid))))
			return true;
	return graph->unfit != NULL || !has_own_row_trigger(graph->graph, table);
}

void
triggers_provide(Oid graph, Oid table)
{
	ListCell *member;
	ListCell *cell;

	if (!lacks_triggers(graph_definition_get(graph), table))
		return;
	lock_owned_relation(table, ShareRowExclusiveLock);

	List *tree = find_all_inheritors(table, ShareRowExclusiveLock, NULL);
	const GraphDefinition *definition = graph_definition_get(graph);

	if (definition->unfit != NULL)
		raise_table_unfit(definition->unfit_table, definition->unfit);
	if (!has_own_row_trigger(graph, table))
		run_sql("CREATE CONSTRAINT TRIGGER %s AFTER INSERT OR UPDATE OR DELETE ON %s FROM %s"
				" FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row()",
				quote_identifier(choose_trigger_name(graph, table)), relation_sql_name(table),
				relation_sql_name(graph));
	triggers_cover_truncate(table);
	foreach (member, tree)
		foreach (cell, list_concat(triggers_of_table(lfirst_oid(member), MARKER_TRUNCATE),
								   row_triggers(graph, lfirst_oid(member))))
			if (((OurTrigger *) lfirst(cell))->enabled != TRIGGER_FIRES_ALWAYS)
				make_trigger_fire_always(lfirst_oid(member), ((OurTrigger *) lfirst(cell))->oid);
	CommandCounterIncrement();
}

static void
restore_always(Oid table, Marker marker)
{
	ListCell *cell;

	foreach (cell, triggers_of_table(table, marker))
	{
		const OurTrigger *trigger = lfirst(cell);

		/* Only what this transaction enabled, and so has locked. */
		if (trigger->enabled != TRIGGER_DISABLED && trigger->enabled != TRIGGER_FIRES_ALWAYS &&
			TransactionIdIsValid(trigger->own_xid))
			make_trigger_fire_always(table, trigger->oid);
	}
}

void
triggers_restore_always(Oid table)
{
	ListCell *cell;

	foreach (cell, find_all_inheritors(table, NoLock, NULL))
	{
		restore_always(lfirst_oid(cell), MARKER_CAPTURE);
		restore_always(lfirst_oid(cell), MARKER_TRUNCATE);
	}
	CommandCounterIncrement();
}

static void
drop_trigger(Oid trigger)
{
	ObjectAddress address = {TriggerRelationId, trigger, 0};

	performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
	CommandCounterIncrement();
}

void
triggers_drop_orphans(Oid table)
{
	ListCell *cell;

	foreach (cell, triggers_of_table(table, MARKER_CAPTURE))
	{
		const OurTrigger *trigger = lfirst(cell);

		if (!OidIsValid(trigger->parent))
			continue;
		deleteDependencyRecordsForClass(TriggerRelationId, trigger->oid, TriggerRelationId,
										DEPENDENCY_PARTITION_PRI);
		deleteDependencyRecordsForClass(TriggerRelationId, trigger->oid, RelationRelationId,
										DEPENDENCY_PARTITION_SEC);
		CommandCounterIncrement();
		drop_trigger(trigger->oid);
	}
}

void
triggers_drop_unused(Oid table)
{
	ListCell *member;
	ListCell *cell;

	foreach (member, find_all_inheritors(table, NoLock, NULL))
	{
		if (triggers_of_table(lfirst_oid(member), MARKER_CAPTURE) != NIL)
			continue;
		foreach (cell, triggers_of_table(lfirst_oid(member), MARKER_TRUNCATE))
			drop_trigger(((OurTrigger *) lfirst(cell))->oid);
	}
}

void
triggers_withdraw(Oid graph, Oid table)
{
	ListCell *cell;

	LockRelationOid(table, AccessExclusiveLock);
	find_all_inheritors(table, AccessExclusiveLock, NULL);
	foreach (cell, row_triggers(graph, table))
		if (!OidIsValid(((OurTrigger *) lfirst(cell))->parent))
			drop_trigger(((OurTrigger *) lfirst(cell))->oid);
	triggers_drop_unused(table);
}

void
triggers_guard_truncate(Oid view, List *settings)
{
	create_trigger(view, "incgraph_guard", TRIGGER_TYPE_BEFORE | TRIGGER_TYPE_TRUNCATE,
				   MARKER_GUARD, settings);
}

/* After the row, since a user's BEFORE trigger may change it or skip it. */
void
triggers_guard_rows(Oid view)
{
	create_trigger(view, "incgraph_guard_rows", EVERY_ROW_CHANGE, MARKER_GUARD, NIL);
}

void
triggers_update_guard(Oid table)
{
	List *guards = triggers_of_table(table, MARKER_GUARD);
	const OurTrigger *guard = list_length(guards) == 1 ? linitial(guards) : NULL;

	if (guard == NULL || guard->type != OLD_GUARD || !TransactionIdIsValid(guard->own_xid) ||
		!compat_owns_relation(table, GetUserId()))
		return;
	drop_trigger(guard->oid);
	triggers_guard_truncate(table, NIL);
	triggers_guard_rows(table);
}
