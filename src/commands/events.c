/*
 * The event triggers. They run for every user's DDL, so they need no rights, and for a table that
 * has nothing to do with a graph they only look and leave. No answer depends on them for being
 * right, since readers and workers compare fingerprints; they keep the objects in working order.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "acyclic/constraint.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/event_trigger.h"
#include "executor/executor.h"
#include "foreign/fdwapi.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "capture/buffer.h"
#include "catalog/view_definition.h"
#include "commands/existing_rows.h"
#include "commands/expression.h"
#include "commands/feedback.h"
#include "commands/former_signatures.h"
#include "commands/lent_right.h"
#include "commands/triggers.h"
#include "shared/locks.h"
#include "support/calls.h"
#include "support/compat.h"
#include "support/settings.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_on_ddl_start);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_on_ddl_end);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_on_drop);

static Node *
statement_of(FunctionCallInfo fcinfo)
{
	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as an event trigger"));
	return ((EventTriggerData *) fcinfo->context)->parsetree;
}

typedef struct EventRows
{
	Tuplestorestate *rows;
	TupleTableSlot *row;
} EventRows;

/* Calls a function that describes the event. A query around it would cost as much as most DDL. */
static EventRows
event_rows(Oid function)
{
	ReturnSetInfo set = {.type = T_ReturnSetInfo,
						 .econtext = CreateStandaloneExprContext(),
						 .allowedModes = SFRM_Materialize};
	FmgrInfo info;

	LOCAL_FCINFO(call, 0);
	fmgr_info(function, &info);
	InitFunctionCallInfoData(*call, &info, 0, InvalidOid, NULL, (Node *) &set);
	FunctionCallInvoke(call);
	return (EventRows){set.setResult, MakeSingleTupleTableSlot(set.setDesc, &TTSOpsMinimalTuple)};
}

/* NULL after the last. */
static const Datum *
next_event_row(EventRows *event)
{
	if (!tuplestore_gettupleslot(event->rows, true, false, event->row))
	{
		tuplestore_end(event->rows);
		return NULL;
	}
	slot_getallattrs(event->row);
	return event->row->tts_values;
}

/*
 * The relations that the command made or altered or gave a trigger, and the views that call a
 * function that it replaced.
 */
static List *
relations_of_command(void)
{
	EventRows event = event_rows(F_PG_EVENT_TRIGGER_DDL_COMMANDS);
	List *relations = NIL;
	ListCell *cell;

	for (const Datum *row; (row = next_event_row(&event)) != NULL;)
	{
		Oid catalog = event.row->tts_isnull[0] ? InvalidOid : DatumGetObjectId(row[0]);
		Oid object = DatumGetObjectId(row[1]);

		if (catalog == RelationRelationId)
			relations = lappend_oid(relations, object);
		else if (catalog == TriggerRelationId)
			relations =
				lappend_oid(relations, catalog_oid_field(catalog, object,
														 offsetof(FormData_pg_trigger, tgrelid)));
		else if (catalog == ProcedureRelationId)
			foreach (cell, dependent_objects(RewriteRelationId, catalog, object))
				relations = lappend_oid(relations,
										catalog_oid_field(RewriteRelationId, lfirst_oid(cell),
														  offsetof(FormData_pg_rewrite, ev_class)));
	}
	list_sort(relations, list_oid_cmp);
	list_deduplicate_oid(relations);
	return relations;
}

/* Of the tables that are still there, which dropping the object has locked. */
typedef struct Losses
{
	List *lost_constraint; /* through CASCADE */
	List *lost_trigger;
	List *lost_guard;
	bool captured_table_went;
} Losses;

static void
note_loss(Losses *losses, bool is_trigger, const Datum *names)
{
	const char *name = TextDatumGetCString(names[2]);
	Oid table = get_relname_relid(TextDatumGetCString(names[1]),
								  get_namespace_oid(TextDatumGetCString(names[0]), true));

	if (!OidIsValid(table) || !relation_locked_by_me(table, AccessExclusiveLock))
		losses->captured_table_went |= is_trigger && strcmp(name, "incgraph_truncate") == 0;
	else if (!is_trigger)
		losses->lost_constraint = list_append_unique_oid(losses->lost_constraint, table);
	else if (strncmp(name, "incgraph_guard", strlen("incgraph_guard")) == 0)
		losses->lost_guard = list_append_unique_oid(losses->lost_guard, table);
	else
		losses->lost_trigger = list_append_unique_oid(losses->lost_trigger, table);
}

static Losses
read_losses(void)
{
	enum
	{
		CATALOG = 0,
		CASCADED = 4,
		TEMPORARY = 5,
		NAMES = 10 /* schema, table and object; a domain's constraint has no such three */
	};
	EventRows event = event_rows(F_PG_EVENT_TRIGGER_DROPPED_OBJECTS);
	Losses losses = {0};

	for (const Datum *row; (row = next_event_row(&event)) != NULL;)
	{
		Oid catalog = DatumGetObjectId(row[CATALOG]);
		Datum *names;
		int count;

		if (!(catalog == TriggerRelationId ||
			  (catalog == ConstraintRelationId && DatumGetBool(row[CASCADED]))) ||
			DatumGetBool(row[TEMPORARY]) || event.row->tts_isnull[NAMES])
			continue;
		deconstruct_array(DatumGetArrayTypeP(row[NAMES]), TEXTOID, -1, false, TYPALIGN_INT, &names,
						  NULL, &count);
		if (count == 3)
			note_loss(&losses, catalog == TriggerRelationId, names);
	}
	return losses;
}

/* An inheritance child has no trigger of ours, so its parents are asked too. */
static List *
graphs_over(Oid table)
{
	Relation inherits = table_open(InheritsRelationId, AccessShareLock);
	List *graphs = triggers_graphs_of_table(table);
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_inherits_inhrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(table));

	SysScanDesc scan = systable_beginscan(inherits, InheritsRelidSeqnoIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
		graphs = list_concat_unique_oid(
			graphs, triggers_graphs_of_table(((Form_pg_inherits) GETSTRUCT(tuple))->inhparent));
	systable_endscan(scan);
	table_close(inherits, AccessShareLock);
	return graphs;
}

static const AlterTableCmd *
partition_command(Node *statement)
{
	if (!IsA(statement, AlterTableStmt) || ((AlterTableStmt *) statement)->cmds == NIL)
		return NULL;

	const AlterTableCmd *command = linitial(((AlterTableStmt *) statement)->cmds);

	return command->def != NULL && IsA(command->def, PartitionCmd) ? command : NULL;
}

/* The one that is attached or detached. */
static Oid
named_partition(const AlterTableCmd *command)
{
	return command != NULL ? RangeVarGetRelid(((PartitionCmd *) command->def)->name, NoLock, true)
						   : InvalidOid;
}

/*
 * True if all that has joined is empty. A table that was in the graph before would be counted
 * twice, which only leads to a load.
 */
static bool
announce_empty_partitions(Oid graph_oid, Oid table, Node *statement)
{
	const GraphDefinition *graph = graph_definition_find(graph_oid);
	Oid joined = IsA(statement, CreateStmt) ? table : named_partition(partition_command(statement));
	bool all_are_empty = true;
	ListCell *cell;

	if (graph == NULL || graph_definition_table(graph, joined) == NULL ||
		!relation_locked_by_me(joined, AccessExclusiveLock))
		return false;
	foreach (cell, find_all_inheritors(joined, AccessShareLock, NULL))
	{
		const GraphTable *partition = graph_definition_table(graph, lfirst_oid(cell));
		Relation relation = table_open(lfirst_oid(cell), NoLock);

		if (partition != NULL && (partition->kind == RELKIND_PARTITIONED_TABLE ||
								  (partition->is_heap && RelationGetNumberOfBlocks(relation) == 0)))
			buffer_add_empty_partition(graph, partition);
		else
			all_are_empty = false;
		table_close(relation, NoLock);
	}
	return all_are_empty;
}

static void
tend_triggers(Oid table, Node *statement)
{
	const AlterTableCmd *command = partition_command(statement);
	Oid partition = named_partition(command);

	/*
	 * Truncate triggers only for new partitions: in a restore, the dump's own may be yet to come.
	 */
	if (!IsA(statement, AlterTableStmt) && !IsA(statement, CreateTrigStmt))
		triggers_cover_truncate(table);
	else if (command == NULL)
		triggers_restore_always(table);
	else if (!relation_locked_by_me(partition, ShareUpdateExclusiveLock))
		return; /* the name has come to mean another table */
	else if (get_rel_relispartition(partition))
		triggers_cover_truncate(partition);
	else
	{
		triggers_drop_orphans(partition);
		triggers_drop_unused(partition);
	}
}

/* Stored views and watches have no reader whose read would start a worker. */
static void
tell_worker(Oid graph)
{
	if (graph_definition_find(graph) != NULL)
		buffer_touch(graph, !settings_show_restore() && graph_is_followed(graph));
}

/* For commands of which it is not known which graphs they bear on. */
static void
tell_workers_of_followed_graphs(void)
{
	ListCell *cell;

	foreach (cell, graph_list())
		if (graph_is_followed(lfirst_oid(cell)))
			tell_worker(lfirst_oid(cell));
}

/* CREATE OR REPLACE VIEW may give a graph another definition, as long as that is a sound one. */
static void
check_replaced_view(Oid view)
{
	const GraphDefinition *graph = graph_definition_find(view);
	ViewDeclaration declaration;
	ListCell *cell;

	/* In a restore the owner has yet to get its rights. */
	if (settings_show_restore())
		return;
	if (graph != NULL)
	{
		foreach (cell, graph->rules)
			rule_check(lfirst(cell), graph->owner);
		feedback_refuse(view);
		if (graph->captured)
			constraint_check_all(view);
		return;
	}
	foreach (cell, view_list(view))
		if (view_declaration_read(lfirst_oid(cell), &declaration) && declaration.graph == view &&
			compat_owns_relation(view, declaration.owner))
			ereport(ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
					errmsg("\"%s\" would no longer be a graph, and view \"%s\" depends on it",
						   relation_name(view), relation_name(declaration.view)),
					errhint("Keep the form that pg_get_viewdef() shows, or drop its views first."));
}

static void
admit_partitions(Oid graph, Oid table, Node *statement)
{
	const AlterTableCmd *command = partition_command(statement);
	bool are_empty = announce_empty_partitions(graph, table, statement);

	if (command == NULL || command->subtype != AT_AttachPartition ||
		graph_definition_find(graph) == NULL)
		return;
	feedback_refuse(graph);
	if (!are_empty)
		existing_rows_admit(graph, ARRIVAL_BY_ATTACH);
}

static void
tend_table(Oid table, Node *statement)
{
	List *graphs = graphs_over(table);
	ListCell *cell;

	foreach (cell, graphs)
	{
		const GraphDefinition *graph = graph_definition_find(lfirst_oid(cell));

		if (graph != NULL && graph->unfit != NULL)
			ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
					errmsg("\"%s\" could no longer carry graph \"%s\"",
						   relation_name(graph->unfit_table), relation_name(graph->graph)),
					errdetail("%s", graph->unfit), errhint("Drop the graph first."));
	}
	if (graphs != NIL &&
		(!IsA(statement, CreateTrigStmt) || compat_owns_relation(table, GetUserId())))
		tend_triggers(table, statement);
	if (IsA(statement, CreateTrigStmt))
		triggers_update_guard(table);
	foreach (cell, graphs)
	{
		admit_partitions(lfirst_oid(cell), table, statement);
		tell_worker(lfirst_oid(cell));
	}

	ViewDeclaration view;

	/* Its rows may have been rewritten, or changed while its guard was off. */
	if (IsA(statement, AlterTableStmt) && view_declaration_read(table, &view) && view.stored)
		tell_worker(view.graph);
}

static void
tend_relation(Oid relation, Node *statement)
{
	char kind = get_rel_relkind(relation);

	if (kind == RELKIND_VIEW && IsA(statement, ViewStmt))
		check_replaced_view(relation);
	if (kind == RELKIND_VIEW)
		tell_worker(relation);
	else if (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE ||
			 kind == RELKIND_FOREIGN_TABLE)
		tend_table(relation, statement);
	else if (kind == RELKIND_COMPOSITE_TYPE)
		tell_workers_of_followed_graphs();
}

static bool
makes_something_new(const Node *statement)
{
	return (IsA(statement, ViewStmt) && !((ViewStmt *) statement)->replace) ||
		   (IsA(statement, CreateFunctionStmt) && !((CreateFunctionStmt *) statement)->replace);
}

Datum
incgraph_on_ddl_end(PG_FUNCTION_ARGS)
{
	Node *statement = statement_of(fcinfo);
	ListCell *cell;

	if (IsBinaryUpgrade || makes_something_new(statement))
		PG_RETURN_VOID();

	/* DETACH CONCURRENTLY ends without a snapshot, and changing the catalogs needs one. */
	bool needs_snapshot = !ActiveSnapshotSet();

	if (needs_snapshot)
		PushActiveSnapshot(GetTransactionSnapshot());
	trigger_right_take_back(statement);
	foreach (cell, relations_of_command())
		tend_relation(lfirst_oid(cell), statement);
	if (IsA(statement, AlterEnumStmt) && ((AlterEnumStmt *) statement)->oldVal != NULL)
		tell_workers_of_followed_graphs();
	if (needs_snapshot)
		PopActiveSnapshot();
	PG_RETURN_VOID();
}

/*
 * The drop that took its graph was allowed to cascade, whoever owns the view. A statement lets
 * users' event triggers see it, but only the caller may run one under the caller's settings.
 */
static void
drop_view_of_dropped_graph(Oid view)
{
	ObjectAddress address = {RelationRelationId, view, 0};

	LockRelationOid(view, AccessExclusiveLock);
	if (get_rel_relkind(view) == '\0')
		return;
	ereport(NOTICE, errmsg("drop cascades to %s", getObjectDescription(&address, false)));
	if (compat_owns_relation(view, GetUserId()) &&
		compat_schema_aclcheck(get_rel_namespace(view), GetUserId()) == ACLCHECK_OK)
		drop_relation(view, true);
	else
		performDeletion(&address, DROP_CASCADE, 0);
	CommandCounterIncrement();
}

static bool
is_view_without_definition(Oid relation)
{
	const ForeignServer *server = GetForeignServerByName("incgraph", true);
	ViewDeclaration declaration;
	bool is_ours = get_rel_relkind(relation) == RELKIND_FOREIGN_TABLE
					   ? server != NULL && GetForeignServerIdByRelId(relation) == server->serverid
					   : triggers_of_table(relation, MARKER_GUARD) != NIL;

	return is_ours && !view_declaration_read(relation, &declaration);
}

/* CASCADE from a graph reaches only the constraint that defines a view, and not its table. */
static bool
drop_views_without_definition(List *candidates)
{
	bool dropped = false;
	ListCell *cell;

	foreach (cell, candidates)
	{
		if (!is_view_without_definition(lfirst_oid(cell)))
			continue;
		drop_view_of_dropped_graph(lfirst_oid(cell));
		dropped = true;
	}
	return dropped;
}

static void
warn_of_lost_guard(Oid table)
{
	if (settings_show_restore())
		return;
	ereport(WARNING, errcode(ERRCODE_WARNING),
			triggers_of_table(table, MARKER_GUARD) == NIL
				? errmsg("\"%s\" is a plain table now, and no longer follows its graph",
						 relation_name(table))
				: errmsg("stored view \"%s\" is no longer fully guarded against writes",
						 relation_name(table)),
			errhint("To keep a stored view, leave its guard triggers in place."));
}

Datum
incgraph_on_drop(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	statement_of(fcinfo);
	if (IsBinaryUpgrade)
		PG_RETURN_VOID();

	Losses losses = read_losses();

	/* A stored view may carry a graph in turn. */
	while (drop_views_without_definition(losses.lost_constraint))
		losses = read_losses();
	foreach (cell, losses.lost_trigger)
		if (triggers_of_table(lfirst_oid(cell), MARKER_TRUNCATE) != NIL)
			triggers_drop_unused(lfirst_oid(cell));
	foreach (cell, losses.lost_guard)
		warn_of_lost_guard(lfirst_oid(cell));
	if (losses.captured_table_went)
		tell_workers_of_followed_graphs();
	PG_RETURN_VOID();
}

/* When the extension goes, the trigger above goes with it, so stored views are dropped first. */
static void
prepare_drop(const DropStmt *drop)
{
	ViewDeclaration declaration;
	ListCell *graph;
	ListCell *view;

	/* The extension and its schema have the same name. */
	if ((drop->removeType != OBJECT_EXTENSION && drop->removeType != OBJECT_SCHEMA) ||
		drop->behavior != DROP_CASCADE || !list_member(drop->objects, makeString("incgraph")) ||
		!superuser())
		return;
	foreach (graph, graph_list())
		foreach (view, view_list(lfirst_oid(graph)))
			if (view_declaration_read(lfirst_oid(view), &declaration) && declaration.stored)
				drop_view_of_dropped_graph(declaration.view);
}

/*
 * A wrong guess at the parent, which is not locked yet, only leaves the command without the right.
 */
static void
prepare_partitions(Node *statement, const Node *whole)
{
	const AlterTableCmd *command = partition_command(statement);
	const RangeVar *parent = NULL;
	ListCell *cell;

	if (IsA(statement, CreateSchemaStmt))
		foreach (cell, ((CreateSchemaStmt *) statement)->schemaElts)
			prepare_partitions(lfirst(cell), whole);
	else if (IsA(statement, CreateStmt) && ((CreateStmt *) statement)->partbound != NULL)
		parent = linitial(((CreateStmt *) statement)->inhRelations);
	else if (command != NULL && command->subtype == AT_AttachPartition)
		parent = ((AlterTableStmt *) statement)->relation;
	if (parent != NULL)
		trigger_right_lend(RangeVarGetRelid(parent, NoLock, true), whole);
}

Datum
incgraph_on_ddl_start(PG_FUNCTION_ARGS)
{
	Node *statement = statement_of(fcinfo);

	if (IsA(statement, DropStmt))
		prepare_drop((DropStmt *) statement);
	else if (IsA(statement, GrantStmt))
		former_signatures_complete((GrantStmt *) statement);
	else if (!IsBinaryUpgrade)
		prepare_partitions(statement, statement);
	PG_RETURN_VOID();
}
