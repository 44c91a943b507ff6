/*
 * create_graph, drop_graph and reload.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "capture/buffer.h"
#include "catalog/kept_settings.h"
#include "catalog/view_definition.h"
#include "commands/existing_rows.h"
#include "commands/expression.h"
#include "commands/triggers.h"
#include "read/private.h"
#include "read/reading.h"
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

/* The argument of graph_definition() that keeps this session's settings, after a comma. */
static char *
settings_sql(void)
{
	ArrayBuildState *array = NULL;
	ListCell *cell;

	/* The extension is not updated yet. */
	if (!OidIsValid(marker_function(MARKER_GRAPH)))
		return "";
	foreach (cell, kept_settings_of_session())
		array = accumArrayResult(array, CStringGetTextDatum(lfirst(cell)), false, TEXTOID,
								 CurrentMemoryContext);
	return psprintf(", settings => %s",
					quote_literal_cstr(OidOutputFunctionCall(
						F_ARRAY_OUT, makeArrayResult(array, CurrentMemoryContext))));
}

Datum
incgraph_create_graph(PG_FUNCTION_ARGS)
{
	text *given_name = DatumGetTextPP(required_argument(fcinfo, 0, "name"));
	Oid table = required_relation(fcinfo, 1, "edges");
	char *const texts[FIELD_COUNT] = {
		required_text(fcinfo, 2, "source"), required_text(fcinfo, 3, "target"),
		optional_text(fcinfo, 4),           optional_text(fcinfo, 5),
		optional_text(fcinfo, 9),           optional_text(fcinfo, 7)};
	bool directed = DatumGetBool(required_argument(fcinfo, 6, "directed"));
	bool acyclic = added_flag(fcinfo, 8, "acyclic");
	char *sql[FIELD_COUNT] = {[FIELD_WEIGHT] = "1::pg_catalog.float8",
							  [FIELD_REVERSE_WEIGHT] = "NULL::pg_catalog.float8"};

	if (acyclic && !directed)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("an acyclic graph has to be directed"),
				errdetail("An undirected edge runs both ways, and so is a cycle."),
				errhint("Leave out either directed => false or acyclic => true."));
	require_ownership(table);
	check_table(table);

	char *name = new_relation_sql_name(given_name);

	lock_owned_relation(table, ShareRowExclusiveLock);
	check_table(table);

	Relation opened = relation_open(table, NoLock);
	bool runs_user_code = expressions_to_sql(opened, texts, sql);

	relation_close(opened, NoLock);

	run_sql(
		"CREATE VIEW %s AS SELECT %s AS source, %s AS target, %s AS weight, %s AS reverse_weight%s"
		" FROM %s " EDGE_ALIAS ", incgraph.graph_definition(directed => %s%s%s) definition%s%s",
		name, sql[FIELD_SOURCE], sql[FIELD_TARGET], sql[FIELD_WEIGHT], sql[FIELD_REVERSE_WEIGHT],
		sql[FIELD_ID] != NULL ? psprintf(", %s AS id", sql[FIELD_ID]) : "",
		relation_sql_name(table), directed ? "true" : "false",
		runs_user_code ? settings_sql()
		: acyclic      ? ", settings => NULL"
					   : "",
		acyclic ? ", acyclic => true" : "", sql[FIELD_FILTER] != NULL ? " WHERE " : "",
		sql[FIELD_FILTER] != NULL ? sql[FIELD_FILTER] : "");

	Oid graph = relation_by_sql_name(name);

	triggers_provide(graph);
	existing_rows_admit(graph, ARRIVAL_BY_RULE);
	if (texts[FIELD_WEIGHT] == NULL)
		note_unused_weight(table);
	PG_RETURN_OID(graph);
}

static Oid
lock_graph_argument(FunctionCallInfo fcinfo, LOCKMODE mode)
{
	Oid graph = graph_definition_get(required_relation(fcinfo, 0, "graph"))->graph;

	lock_owned_relation(graph, mode);
	return graph_definition_get(graph)->graph;
}

Datum
incgraph_drop_graph(PG_FUNCTION_ARGS)
{
	Oid graph = lock_graph_argument(fcinfo, AccessExclusiveLock);
	bool cascade = DatumGetBool(required_argument(fcinfo, 1, "cascade"));
	List *views = view_list(graph);

	if (!cascade && views != NIL)
		ereport(ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
				errmsg("cannot drop graph \"%s\" because \"%s\" depends on it",
					   relation_name(graph), relation_name(linitial_oid(views))),
				errhint("Drop its views first, or pass cascade => true."));
	drop_relation(graph, cascade);
	reading_forget(graph);
	PG_RETURN_VOID();
}

/*
 * It is a change of the definition, so it counts from its commit, and the rows that open writers
 * have evaluated before that cause another load.
 */
Datum
incgraph_reload(PG_FUNCTION_ARGS)
{
	bool on_standby = RecoveryInProgress();
	Oid graph =
		lock_graph_argument(fcinfo, on_standby ? AccessShareLock : ShareUpdateExclusiveLock);

	reading_forget(graph);
	if (on_standby)
		PG_RETURN_VOID();
	triggers_provide(graph);
	graph_definition_renew(graph);
	buffer_touch(graph, true);
	private_allow(graph);
	PG_RETURN_VOID();
}
