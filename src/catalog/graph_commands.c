/*
 * create_graph, drop_graph and reload.
 */
#include "postgres.h"

#include "access/relation.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "bridge/row.h"
#include "catalog/expression.h"
#include "catalog/triggers.h"
#include "catalog/view_definition.h"
#include "read/reading.h"
#include "shared/launch.h"
#include "shared/locks.h"
#include "support/calls.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_create_graph);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_drop_graph);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_reload);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_marker);

/* The body of every function that marks a definition. */
Datum
incgraph_marker(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(true);
}

static void
check_table(Oid table)
{
	const char *reason = table_unfitness(table);

	if (reason != NULL)
		raise_table_unfit(table, reason);
}

static void
note_unused_weight(Oid table)
{
	static const char *const likely[] = {"weight", "cost"};

	for (size_t i = 0; i < lengthof(likely); i++)
	{
		if (get_attnum(table, likely[i]) == InvalidAttrNumber)
			continue;
		ereport(NOTICE,
				errmsg("column \"%s\" of \"%s\" is unused, and every edge has weight 1", likely[i],
					   relation_name(table)),
				errhint("To use it, pass weight => '%s'.", likely[i]));
		return;
	}
}

static bool
count_suspect_row(const GraphRow *row, void *count)
{
	*(uint64 *) count += row->suspect;
	return true;
}

/* Like building an index, this fails on a row that an expression cannot take. */
static void
try_existing_rows(Oid graph)
{
	const GraphDefinition *definition = graph_lock_tables(graph, true);
	uint64 suspect_rows = 0;

	PushActiveSnapshot(GetLatestSnapshot());
	rows_scan(definition, GetActiveSnapshot(), count_suspect_row, &suspect_rows);
	PopActiveSnapshot();
	warn_of_suspect_rows(graph, suspect_rows);
}

static char *
optional_text(FunctionCallInfo fcinfo, int number)
{
	return PG_ARGISNULL(number) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(number));
}

Datum
incgraph_create_graph(PG_FUNCTION_ARGS)
{
	text *given_name = DatumGetTextPP(required_argument(fcinfo, 0, "name"));
	Oid table = required_relation(fcinfo, 1, "edges");
	char *const texts[FIELD_COUNT] = {required_text(fcinfo, 2, "source"),
									  required_text(fcinfo, 3, "target"), optional_text(fcinfo, 4),
									  optional_text(fcinfo, 5), optional_text(fcinfo, 7)};
	bool directed = DatumGetBool(required_argument(fcinfo, 6, "directed"));
	char *sql[FIELD_COUNT] = {
		[FIELD_WEIGHT] = "1::float8", [FIELD_REVERSE_WEIGHT] = "NULL::float8"};

	require_ownership(table);
	check_table(table);

	char *name = new_relation_sql_name(given_name);
	Relation opened = relation_open(table, ShareRowExclusiveLock);

	check_table(table);
	expressions_to_sql(opened, texts, sql);
	relation_close(opened, NoLock);

	run_sql(
		"CREATE VIEW %s AS SELECT %s AS source, %s AS target, %s AS weight, %s AS reverse_weight"
		" FROM %s " EDGE_ALIAS ", incgraph.graph_definition(directed => %s) definition%s%s",
		name, sql[FIELD_SOURCE], sql[FIELD_TARGET], sql[FIELD_WEIGHT], sql[FIELD_REVERSE_WEIGHT],
		relation_sql_name(table), directed ? "true" : "false",
		sql[FIELD_FILTER] != NULL ? " WHERE " : "",
		sql[FIELD_FILTER] != NULL ? sql[FIELD_FILTER] : "");

	Oid graph = relation_by_sql_name(name);

	triggers_create(graph, table);
	try_existing_rows(graph);
	if (texts[FIELD_WEIGHT] == NULL)
		note_unused_weight(table);
	PG_RETURN_OID(graph);
}

static const GraphDefinition *
owned_graph_argument(FunctionCallInfo fcinfo)
{
	const GraphDefinition *graph = graph_definition_get(required_relation(fcinfo, 0, "graph"));

	require_ownership(graph->graph);
	return graph;
}

Datum
incgraph_drop_graph(PG_FUNCTION_ARGS)
{
	Oid graph = owned_graph_argument(fcinfo)->graph;
	bool cascade = DatumGetBool(required_argument(fcinfo, 1, "cascade"));
	List *views = view_list(graph);

	if (!cascade && views != NIL)
		ereport(ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
				errmsg("cannot drop graph \"%s\" because \"%s\" depends on it",
					   relation_name(graph), relation_name(linitial_oid(views))),
				errhint("Drop its views first, or pass cascade => true."));
	run_sql("DROP VIEW %s%s", relation_sql_name(graph), cascade ? " CASCADE" : "");
	reading_forget(graph);
	PG_RETURN_VOID();
}

Datum
incgraph_reload(PG_FUNCTION_ARGS)
{
	const GraphDefinition *definition = owned_graph_argument(fcinfo);
	Oid graph = definition->graph;

	reading_forget(graph);
	if (!launch_is_possible())
		PG_RETURN_VOID();
	if (!OidIsValid(graph_definition_table(definition, definition->table)->trigger))
	{
		require_ownership(definition->table);
		check_table(definition->table);
		triggers_create(graph, definition->table);
	}
	if (!registry_attach(true))
		PG_RETURN_VOID();

	GraphSlot *slot = slot_lock(graph, LW_EXCLUSIVE);

	if (slot != NULL)
	{
		slot->reload = true;
		slot_unlock(slot);
	}
	launch_assign(graph);
	PG_RETURN_VOID();
}
