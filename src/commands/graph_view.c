#include "postgres.h"

#include "access/reloptions.h"
#include "catalog/pg_class.h"
#include "commands/defrem.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/kept_settings.h"
#include "catalog/markers.h"
#include "commands/expression.h"
#include "commands/graph_view.h"
#include "support/calls.h"

/* It takes the shortest form that will do. Until the extension is updated, there is no other. */
static void
append_marker(StringInfo sql, const GraphKind *kind, const EdgeRule *rule)
{
	appendStringInfo(sql, "incgraph.graph_definition(directed => %s",
					 kind->directed ? "true" : "false");
	if (rule->kept_settings != NIL && OidIsValid(marker_function(MARKER_GRAPH)))
		appendStringInfo(sql, ", settings => %s", kept_settings_literal(rule->kept_settings));
	else if (kind->acyclic)
		appendStringInfoString(sql, ", settings => NULL");
	appendStringInfo(sql, "%s) definition", kind->acyclic ? ", acyclic => true" : "");
}

static void
append_rule(StringInfo sql, Oid graph, const GraphKind *kind, const EdgeRule *rule)
{
	char *table = relation_sql_name(rule->table);

	for (int field = 0; field < FIELD_ID + kind->has_ids; field++)
	{
		char *name = get_attname(graph, (AttrNumber) (field + 1), true);

		appendStringInfo(sql, "%s %s AS %s", field == 0 ? "SELECT" : ",",
						 rule->fields[field] != NULL ? rule_field_sql(rule, field)
						 : field == FIELD_ID         ? "NULL::pg_catalog.int8"
													 : "NULL::pg_catalog.float8",
						 quote_identifier(name != NULL ? name : field_names[field]));
	}
	appendStringInfo(sql, " FROM %s " EDGE_ALIAS ", ", table);
	append_marker(sql, kind, rule);
	if (rule->fields[FIELD_FILTER] != NULL)
		appendStringInfo(sql, " WHERE %s", rule_field_sql(rule, FIELD_FILTER));
}

static char *
query_sql(Oid graph, const GraphKind *kind, List *rules)
{
	StringInfoData sql;

	initStringInfo(&sql);
	for (int i = 0; i < list_length(rules); i++)
	{
		appendStringInfoString(&sql, i > 0 ? " UNION ALL " : "");
		append_rule(&sql, graph, kind, list_nth(rules, i));
	}
	return sql.data;
}

/* CREATE OR REPLACE VIEW resets the options that it is not given, such as security_invoker. */
static char *
options_sql(Oid graph)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(graph));
	bool is_null;
	Datum array = SysCacheGetAttr(RELOID, tuple, Anum_pg_class_reloptions, &is_null);
	List *options = is_null ? NIL : untransformRelOptions(array);
	char *sql = NULL;
	ListCell *cell;

	ReleaseSysCache(tuple);
	foreach (cell, options)
		sql = psprintf("%s%s%s = %s", sql != NULL ? sql : "", sql != NULL ? ", " : "",
					   quote_identifier(lfirst_node(DefElem, cell)->defname),
					   quote_literal_cstr(defGetString(lfirst(cell))));
	return sql != NULL ? psprintf(" WITH (%s)", sql) : "";
}

Oid
graph_view_create(const char *name, const GraphKind *kind, List *rules)
{
	run_sql("CREATE VIEW %s AS %s", name, query_sql(InvalidOid, kind, rules));
	return relation_by_sql_name(name);
}

void
graph_view_replace(Oid graph, const GraphKind *kind, List *rules)
{
	lock_owned_relation(graph, AccessExclusiveLock);
	run_sql("CREATE OR REPLACE VIEW %s%s AS %s", relation_sql_name(graph), options_sql(graph),
			query_sql(graph, kind, rules));
}
