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
 * database for any table to be attachable. After a restore, old names hold other graphs' oids.
 */
static char *
choose_trigger_name(Oid graph)
{
	List *others =
		dependent_objects(TriggerRelationId, ProcedureRelationId, marker_function(MARKER_CAPTURE));
	List *taken = NIL;
	ListCell *cell;

	foreach (cell, others)
	{
		char *name = get_constraint_name(catalog_oid_field(
			TriggerRelationId, lfirst_oid(cell), offsetof(FormData_pg_trigger, tgconstraint)));

		if (name != NULL)
			taken = lappend(taken, makeString(name));
	}
	for (uint64 number = graph;; number++)
	{
		char *name = psprintf("incgraph_capture_" UINT64_FORMAT, number);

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

/* Its truncate triggers, and the row triggers that can capture for the graph. */
static List *
triggers_needed(Oid graph, Oid table)
{
	List *needed = triggers_of_table(table, MARKER_TRUNCATE);
	ListCell *cell;

	foreach (cell, triggers_of_table(table, MARKER_CAPTURE))
		if (((OurTrigger *) lfirst(cell))->graph == graph &&
			((OurTrigger *) lfirst(cell))->complete)
			needed = lappend(needed, lfirst(cell));
	return needed;
}

static bool
lacks_triggers(const GraphDefinition *graph)
{
	ListCell *cell;

	for (int i = 0; i < graph->table_count; i++)
	{
		bool sees_truncate = TransactionIdIsValid(graph->tables[i].detached_by);

		foreach (cell, triggers_of_table(graph->tables[i].oid, MARKER_TRUNCATE))
			sees_truncate |= ((OurTrigger *) lfirst(cell))->enabled == TRIGGER_FIRES_ALWAYS;
		if (!sees_truncate)
			return true;
	}
	return !graph->captured;
}

void
triggers_provide(Oid graph)
{
	const GraphDefinition *definition = graph_definition_get(graph);
	Oid table = definition->table;
	ListCell *member;
	ListCell *cell;

	if (!lacks_triggers(definition))
		return;
	lock_owned_relation(table, ShareRowExclusiveLock);

	List *tree = find_all_inheritors(table, ShareRowExclusiveLock, NULL);

	definition = graph_definition_get(graph);
	if (definition->unfit != NULL)
		raise_table_unfit(table, definition->unfit);
	if (!OidIsValid(graph_definition_table(definition, table)->trigger))
		run_sql("CREATE CONSTRAINT TRIGGER %s AFTER INSERT OR UPDATE OR DELETE ON %s FROM %s"
				" FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row()",
				choose_trigger_name(graph), relation_sql_name(table), relation_sql_name(graph));
	triggers_cover_truncate(table);
	foreach (member, tree)
		foreach (cell, triggers_needed(graph, lfirst_oid(member)))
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
