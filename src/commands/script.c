/*
 * The calls that make a graph, its views and their watches again. incgraph.definition(), which is
 * written in SQL, adds what any relation can have: options, indexes, grants and the like.
 *
 * Whoever runs the script may have more rights than the owners have. So no statement evaluates an
 * expression before its object has its owner, and none does so as the caller.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "catalog/kept_settings.h"
#include "catalog/view_definition.h"
#include "commands/expression.h"
#include "support/calls.h"
#include "support/compat.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_definition_calls);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_run_as_owner);

static char *
name_literal(Oid relation)
{
	return quote_literal_cstr(relation_sql_name(relation));
}

/* What 0.1.0 made keeps none, and must not take on those of whoever runs the script. */
static char *
settings_argument(bool runs_user_code, List *kept_settings)
{
	return runs_user_code ? psprintf(",\n    settings => %s", kept_settings_literal(kept_settings))
						  : "";
}

static const char *
role_name(Oid role)
{
	return quote_identifier(GetUserNameFromId(role, false));
}

static void
append_rename(StringInfo script, Oid relation, const char *from, const char *to)
{
	if (strcmp(from, to) != 0)
		appendStringInfo(script, "ALTER TABLE %s RENAME %s TO %s;\n", relation_sql_name(relation),
						 quote_identifier(from), quote_identifier(to));
}

/* A column whose given name has gone to another of ours has to make way first. */
static void
append_renames(StringInfo script, Oid relation, const char *const *given_names, int count)
{
	const char **names = palloc(count * sizeof(char *));

	for (int i = 0; i < count; i++)
	{
		int holder = get_attnum(relation, given_names[i]) - 1;

		names[i] = holder >= 0 && holder < i ? psprintf("incgraph_%d", i + 1) : given_names[i];
		append_rename(script, relation, given_names[i], names[i]);
	}
	for (int i = 0; i < count; i++)
		append_rename(script, relation, names[i],
					  get_attname(relation, (AttrNumber) (i + 1), false));
}

static bool
any_rule_has_id(const GraphDefinition *graph)
{
	ListCell *cell;

	foreach (cell, graph->rules)
		if (((const EdgeRule *) lfirst(cell))->fields[FIELD_ID] != NULL)
			return true;
	return false;
}

static void
append_rule(StringInfo script, const GraphDefinition *graph, const EdgeRule *rule)
{
	bool is_first = rule == linitial(graph->rules);
	char *texts[FIELD_COUNT];

	appendStringInfo(script, "SELECT incgraph.%s(%s, %s", is_first ? "create_graph" : "add_edges",
					 name_literal(graph->graph), name_literal(rule->table));
	rule_texts(rule, is_first, texts);

	/* The column stays when the last rule with an id goes. */
	if (is_first && graph->has_ids && !any_rule_has_id(graph))
		texts[FIELD_ID] = "NULL::bigint";
	for (int field = 0; field < FIELD_COUNT; field++)
		if (texts[field] != NULL)
			appendStringInfo(script, ", %s => %s", field_names[field],
							 quote_literal_cstr(texts[field]));
	if (is_first)
		appendStringInfo(script, "%s%s, replace => true, owner => %s",
						 graph->directed ? "" : ", directed => false",
						 graph->acyclic ? ", acyclic => true" : "",
						 quote_literal_cstr(role_name(graph->owner)));
	appendStringInfo(script, "%s);\n",
					 settings_argument(rule->survey.runs_user_code, rule->kept_settings));
}

static void
put_script(FunctionCallInfo fcinfo, Oid relation, int columns, StringInfo script)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum values[] = {ObjectIdGetDatum(relation), Int32GetDatum(columns),
					  CStringGetTextDatum(script->data)};
	bool nulls[lengthof(values)] = {0};

	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

static void
put_graph(FunctionCallInfo fcinfo, const GraphDefinition *graph)
{
	int columns = FIELD_ID + graph->has_ids;
	StringInfo script = makeStringInfo();

	for (int i = 0; i < list_length(graph->rules); i++)
		append_rule(script, graph, list_nth(graph->rules, i));
	append_renames(script, graph->graph, field_names, columns);
	put_script(fcinfo, graph->graph, columns, script);
}

static void
put_view(FunctionCallInfo fcinfo, const ViewDeclaration *view)
{
	const Algorithm *algorithm = view_algorithm(view);
	const char *names[MAX_COLUMNS];
	StringInfo script = makeStringInfo();
	ListCell *cell;

	appendStringInfo(script, "SELECT incgraph.create_view(%s, %s, %s, %s%s, replace => true%s);\n",
					 name_literal(view->view), name_literal(view->graph),
					 quote_literal_cstr(view->algorithm_name), json_literal(view->options),
					 view->stored ? ", stored => true" : "",
					 settings_argument(view->stored, view->kept_settings));
	appendStringInfo(script, "ALTER TABLE %s OWNER TO %s;\n", relation_sql_name(view->view),
					 role_name(view->owner));
	for (int i = 0; i < algorithm->column_count; i++)
		names[i] = algorithm->columns[i].name;
	append_renames(script, view->view, names, algorithm->column_count);
	foreach (cell, view->watches)
	{
		const WatchDeclaration *watch = lfirst(cell);

		appendStringInfo(script, "SELECT incgraph.watch(%s, %s, %s, with_rows => %s);\n",
						 name_literal(view->view), quote_literal_cstr(watch->channel),
						 json_literal(watch->vertices), watch->with_rows ? "true" : "false");
	}
	put_script(fcinfo, view->view, algorithm->column_count, script);
}

/* Anyone can make a table that looks like a view, and the script would fill it for them. */
static bool
belongs_to(const ViewDeclaration *view, const GraphDefinition *graph)
{
	if (view->graph != graph->graph)
		return false;
	if (has_privs_of_role(view->owner, graph->owner))
		return true;
	ereport(WARNING, errcode(ERRCODE_WARNING),
			errmsg("view \"%s\" is left out, since its owner does not own graph \"%s\"",
				   relation_name(view->view), relation_name(graph->graph)));
	return false;
}

/* A row for the graph and one for each view: the relation, how many columns are ours, the calls. */
Datum
incgraph_definition_calls(PG_FUNCTION_ARGS)
{
	Oid oid = required_relation(fcinfo, 0, "graph");
	ViewDeclaration view;
	ListCell *cell;

	require_select(oid, GetUserId());
	LockRelationOid(oid, AccessShareLock);

	const GraphDefinition *graph = graph_definition_get(oid);

	InitMaterializedSRF(fcinfo, 0);
	put_graph(fcinfo, graph);
	foreach (cell, view_list(oid))
	{
		LockRelationOid(lfirst_oid(cell), AccessShareLock);
		if (view_declaration_read(lfirst_oid(cell), &view) && belongs_to(&view, graph))
			put_view(fcinfo, &view);
	}
	return (Datum) 0;
}

/* SET ROLE would not do, since the owner's code could take it back. */
Datum
incgraph_run_as_owner(PG_FUNCTION_ARGS)
{
	Oid oid = required_relation(fcinfo, 0, "view");
	char *statement = required_text(fcinfo, 1, "statement");

	lock_owned_relation(oid, AccessShareLock);

	ViewDeclaration view = view_declaration_get(oid);

	compat_require_role(GetUserId(), view.owner);

	OwnerScope scope = view_owner_enter(&view);

	run_sql("%s", statement);
	owner_leave(scope);
	PG_RETURN_VOID();
}
