#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "catalog/cache.h"
#include "catalog/triggers.h"
#include "support/calls.h"

#define EVERY_ROW_CHANGE                                                                           \
	(TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)

List *
triggers_of_table(Oid table, Marker marker)
{
	Oid function = marker_function(marker);
	Relation catalog = table_open(TriggerRelationId, AccessShareLock);
	List *found = NIL;
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_trigger_tgrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(table));

	SysScanDesc scan = systable_beginscan(catalog, TriggerRelidNameIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_trigger row = (Form_pg_trigger) GETSTRUCT(tuple);

		if (row->tgfoid != function)
			continue;

		OurTrigger *trigger = palloc(sizeof(OurTrigger));

		*trigger = (OurTrigger){.oid = row->oid,
								.parent = row->tgparentid,
								.graph = row->tgconstrrelid,
								.name = row->tgname,
								.enabled = row->tgenabled,
								.complete = row->tgtype == EVERY_ROW_CHANGE && !row->tgdeferrable &&
											row->tgattr.dim1 == 0 &&
											heap_attisnull(tuple, Anum_pg_trigger_tgqual, NULL),
								.xmin = HeapTupleHeaderGetRawXmin(tuple->t_data),
								.own_xid = own_xid_if_written(tuple, InvalidTransactionId)};
		found = lappend(found, trigger);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

List *
triggers_graphs_of_table(Oid table)
{
	List *graphs = NIL;
	ListCell *cell;

	foreach (cell, triggers_of_table(table, MARKER_CAPTURE))
		graphs = list_append_unique_oid(graphs, ((OurTrigger *) lfirst(cell))->graph);
	return graphs;
}

/*
 * Whoever may attach a partition need not own the tables below it, so this goes past the check of
 * the TRIGGER right, as the server's own cloning does.
 */
static void
create_truncate_trigger(Oid table)
{
	CreateTrigStmt *statement = makeNode(CreateTrigStmt);
	Oid user;
	int context;

	statement->trigname = "incgraph_truncate";
	statement->relation = makeRangeVar(NULL, get_rel_name(table), -1);
	statement->timing = TRIGGER_TYPE_AFTER;
	statement->events = TRIGGER_TYPE_TRUNCATE;

	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(BOOTSTRAP_SUPERUSERID, context | SECURITY_LOCAL_USERID_CHANGE);
	CreateTriggerFiringOn(statement, NULL, table, InvalidOid, InvalidOid, InvalidOid,
						  marker_function(MARKER_TRUNCATE), InvalidOid, NULL, false, false,
						  TRIGGER_FIRES_ALWAYS);
	SetUserIdAndSecContext(user, context);
	CommandCounterIncrement();
}

void
triggers_cover_truncate(Oid table)
{
	ListCell *cell;

	foreach (cell, find_all_inheritors(table, NoLock, NULL))
		if (triggers_of_table(lfirst_oid(cell), MARKER_TRUNCATE) == NIL)
			create_truncate_trigger(lfirst_oid(cell));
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

void
triggers_create(Oid graph, Oid table)
{
	run_sql("CREATE CONSTRAINT TRIGGER %s AFTER INSERT OR UPDATE OR DELETE ON %s FROM %s"
			" FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row()",
			choose_trigger_name(graph), relation_sql_name(table), relation_sql_name(graph));
	triggers_cover_truncate(table);
	triggers_restore_always(table);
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
