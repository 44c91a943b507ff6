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
#include "catalog/namespace.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "foreign/fdwapi.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "capture/buffer.h"
#include "catalog/triggers.h"
#include "catalog/view_definition.h"
#include "support/calls.h"
#include "support/owner.h"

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

/* The query gives one column of oids. The caller may have no right to the catalogs. */
static List *
select_oids(const char *query)
{
	MemoryContext caller = CurrentMemoryContext;
	OwnerScope scope = owner_enter(BOOTSTRAP_SUPERUSERID);
	List *oids = NIL;
	bool is_null;

	SPI_connect();
	if (SPI_execute(query, false, 0) != SPI_OK_SELECT)
		elog(ERROR, "could not run: %s", query);
	MemoryContextSwitchTo(caller);
	for (uint64 i = 0; i < SPI_processed; i++)
		oids = lappend_oid(oids, DatumGetObjectId(SPI_getbinval(
									 SPI_tuptable->vals[i], SPI_tuptable->tupdesc, 1, &is_null)));
	SPI_finish();
	owner_leave(scope);
	return oids;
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

static void
tend_triggers(Oid table, Node *statement)
{
	const AlterTableCmd *command = partition_command(statement);
	Oid partition = command != NULL
						? RangeVarGetRelid(((PartitionCmd *) command->def)->name, NoLock, true)
						: InvalidOid;

	/* Not after any other ALTER TABLE: in a restore, the dump's own triggers may be yet to come. */
	if (!IsA(statement, AlterTableStmt))
		triggers_cover_truncate(table);
	else if (!OidIsValid(partition))
		triggers_restore_always(table);
	else if (get_rel_relispartition(partition))
		triggers_cover_truncate(partition);
	else
	{
		triggers_drop_orphans(partition);
		triggers_drop_unused(partition);
	}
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
					errmsg("\"%s\" could no longer carry graph \"%s\"", relation_name(graph->table),
						   relation_name(graph->graph)),
					errdetail("%s", graph->unfit), errhint("Drop the graph first."));
	}
	if (graphs != NIL)
		tend_triggers(table, statement);
	foreach (cell, graphs)
		buffer_touch(lfirst_oid(cell), false);
}

Datum
incgraph_on_ddl_end(PG_FUNCTION_ARGS)
{
	Node *statement = statement_of(fcinfo);
	ListCell *cell;

	if (IsBinaryUpgrade)
		PG_RETURN_VOID();
	foreach (cell, select_oids("SELECT DISTINCT objid FROM pg_event_trigger_ddl_commands()"
							   " WHERE object_type IN ('table', 'table column', 'foreign table')"))
		tend_table(lfirst_oid(cell), statement);
	PG_RETURN_VOID();
}

/* The drop that took its graph was allowed to cascade, whoever owns the view. */
static void
drop_view_of_dropped_graph(Oid view)
{
	OwnerScope scope = owner_enter(BOOTSTRAP_SUPERUSERID);

	run_sql("DROP %s %s CASCADE",
			get_rel_relkind(view) == RELKIND_FOREIGN_TABLE ? "FOREIGN TABLE" : "TABLE",
			relation_sql_name(view));
	owner_leave(scope);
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

/* The tables, still there, that lost an object of that kind. */
static List *
tables_that_lost(const char *condition)
{
	return select_oids(psprintf(
		"SELECT DISTINCT c.oid FROM pg_event_trigger_dropped_objects() d"
		" JOIN pg_namespace n ON n.nspname = d.address_names[1]::name"
		" JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = d.address_names[2]::name"
		" WHERE %s",
		condition));
}

/* CASCADE from a graph reaches only the constraint that defines a view, and not its table. */
Datum
incgraph_on_drop(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	statement_of(fcinfo);
	if (IsBinaryUpgrade)
		PG_RETURN_VOID();
	foreach (cell, tables_that_lost("d.object_type = 'table constraint' AND d.normal"))
		if (is_view_without_definition(lfirst_oid(cell)))
			drop_view_of_dropped_graph(lfirst_oid(cell));
	foreach (cell, tables_that_lost("d.object_type = 'trigger'"))
		if (triggers_of_table(lfirst_oid(cell), MARKER_TRUNCATE) != NIL)
			triggers_drop_unused(lfirst_oid(cell));
	PG_RETURN_VOID();
}

/* When the extension goes, the trigger above goes with it, so stored views are dropped first. */
Datum
incgraph_on_ddl_start(PG_FUNCTION_ARGS)
{
	const DropStmt *drop = (DropStmt *) statement_of(fcinfo);
	ViewDeclaration declaration;
	ListCell *graph;
	ListCell *view;

	if (!IsA(drop, DropStmt) || drop->removeType != OBJECT_EXTENSION ||
		drop->behavior != DROP_CASCADE || !list_member(drop->objects, makeString("incgraph")) ||
		!superuser())
		PG_RETURN_VOID();
	foreach (graph, graph_list())
		foreach (view, view_list(lfirst_oid(graph)))
			if (view_declaration_read(lfirst_oid(view), &declaration) && declaration.stored)
				drop_view_of_dropped_graph(declaration.view);
	PG_RETURN_VOID();
}
