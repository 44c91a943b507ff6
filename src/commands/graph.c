/*
 * create_graph, add_edges, remove_edges, drop_graph and reload.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "capture/buffer.h"
#include "catalog/kept_settings.h"
#include "catalog/view_definition.h"
#include "commands/existing_rows.h"
#include "commands/expression.h"
#include "commands/feedback.h"
#include "commands/graph_view.h"
#include "commands/triggers.h"
#include "read/private.h"
#include "read/reading.h"
#include "support/calls.h"
#include "support/compat.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_create_graph);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_add_edges);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_remove_edges);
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
	require_ownership(table);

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

static const GraphDefinition *
lock_graph(Oid graph, LOCKMODE mode)
{
	graph_definition_get(graph);
	lock_owned_relation(graph, mode);
	return graph_definition_get(graph);
}

static GraphKind
kind_of(const GraphDefinition *graph)
{
	return (GraphKind){graph->key.type, graph->key.collation, graph->directed, graph->acyclic,
					   graph->has_ids};
}

static RuleCall
rule_arguments(FunctionCallInfo fcinfo, int filter, int id, int kept)
{
	RuleCall call = {get_func_name(fcinfo->flinfo->fn_oid), required_relation(fcinfo, 1, "edges")};

	call.texts[FIELD_SOURCE] = required_text(fcinfo, 2, "source");
	call.texts[FIELD_TARGET] = required_text(fcinfo, 3, "target");
	call.texts[FIELD_WEIGHT] = optional_text(fcinfo, 4);
	call.texts[FIELD_REVERSE_WEIGHT] = optional_text(fcinfo, 5);
	call.texts[FIELD_ID] = optional_text(fcinfo, id);
	call.texts[FIELD_FILTER] = optional_text(fcinfo, filter);
	call.settings = kept_settings_argument(fcinfo, kept);
	return call;
}

/* It does not keep writers out, since the graph may turn out to have the rule already. */
static EdgeRule *
parse_call(const RuleCall *call, GraphKind *kind, Oid owner)
{
	lock_owned_relation(call->table, AccessShareLock);
	check_table(call->table);
	return rule_parse(call, kind, owner);
}

static void
take_in_rule(Oid graph, const RuleCall *call, Arrival arrival)
{
	feedback_refuse(graph);
	triggers_provide(graph, call->table);
	existing_rows_admit(graph, arrival);
	if (call->texts[FIELD_WEIGHT] == NULL)
		note_unused_weight(call->table);
}

/*
 * The tables are locked before the view, since a writer is likely to read the graph next. Open
 * writers of an acyclic graph were checked against the old rules, so all have to end first.
 */
static void
redefine(const GraphDefinition *graph, const GraphKind *kind, List *rules)
{
	List *tables = edge_rules_tables(rules);
	ListCell *cell;

	foreach (cell, kind->acyclic ? tables : list_difference_oid(tables, graph->edge_tables))
	{
		LockRelationOid(lfirst_oid(cell), ShareRowExclusiveLock);
		find_all_inheritors(lfirst_oid(cell), ShareRowExclusiveLock, NULL);
	}
	foreach (cell, list_difference_oid(graph->edge_tables, tables))
		triggers_withdraw(graph->graph, lfirst_oid(cell));
	graph_view_replace(graph->graph, kind, rules);
	buffer_touch(graph->graph, graph_is_followed(graph->graph));
}

/* An added rule may have brought the id. */
static void
check_same_columns(const GraphDefinition *graph, const GraphKind *kind)
{
	bool loses_ids =
		!kind->has_ids && ((EdgeRule *) linitial(graph->rules))->fields[FIELD_ID] != NULL;
	const char *change = NULL;

	for (int i = 1; i < list_length(graph->rules); i++)
		loses_ids &= ((EdgeRule *) list_nth(graph->rules, i))->fields[FIELD_ID] == NULL;

	if (kind->key_type != graph->key.type)
		change = psprintf("Its keys would change from %s to %s.", format_type_be(graph->key.type),
						  format_type_be(kind->key_type));
	else if (kind->collation != graph->key.collation)
		change = "Its keys would change their collation.";
	else if (loses_ids || (kind->has_ids && !graph->has_ids))
		change = loses_ids ? "It would lose the column id." : "It would gain the column id.";
	if (change != NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_TABLE_DEFINITION),
				errmsg("cannot change the columns of graph \"%s\"", relation_name(graph->graph)),
				errdetail("%s", change),
				errhint("Drop it and create it again; incgraph.definition() gives a script."));
}

/* InvalidOid if none is given. The graph's expressions will run as that role. */
static Oid
owner_argument(FunctionCallInfo fcinfo, int number)
{
	if (number >= PG_NARGS() || PG_ARGISNULL(number))
		return InvalidOid;

	Oid owner = PG_GETARG_OID(number);

	GetUserNameFromId(owner, false);
	compat_require_role(GetUserId(), owner);
	return owner;
}

static const GraphDefinition *
hand_over(const GraphDefinition *graph, Oid owner)
{
	Oid oid = graph->graph;

	if (OidIsValid(owner) && owner != graph->owner)
		run_sql("ALTER VIEW %s OWNER TO %s", relation_sql_name(oid),
				quote_identifier(GetUserNameFromId(owner, false)));
	return graph_definition_get(oid);
}

/* The call stands for the first rule, and those that add_edges gave stay. */
static void
replace_graph(Oid oid, const RuleCall *call, GraphKind kind, Oid owner)
{
	const GraphDefinition *graph = hand_over(lock_graph(oid, ShareUpdateExclusiveLock), owner);
	EdgeRule *first = parse_call(call, &kind, graph->owner);
	List *rules = list_make1(first);

	check_same_columns(graph, &kind);
	if (kind.directed == graph->directed && kind.acyclic == graph->acyclic &&
		rules_equal(first, linitial(graph->rules)))
		return;
	for (int i = 1; i < list_length(graph->rules); i++)
		if (!rules_equal(first, list_nth(graph->rules, i)))
			rules = lappend(rules, list_nth(graph->rules, i));
	kind.has_ids = graph->has_ids;
	redefine(graph, &kind, rules);
	take_in_rule(oid, call, ARRIVAL_BY_FIRST_RULE);
}

Datum
incgraph_create_graph(PG_FUNCTION_ARGS)
{
	text *given_name = DatumGetTextPP(required_argument(fcinfo, 0, "name"));
	RuleCall call = rule_arguments(fcinfo, 7, 9, 12);
	GraphKind kind = {.directed = DatumGetBool(required_argument(fcinfo, 6, "directed")),
					  .acyclic = added_flag(fcinfo, 8, "acyclic")};
	bool replace = added_flag(fcinfo, 10, "replace");
	Oid owner = owner_argument(fcinfo, 11);

	if (kind.acyclic && !kind.directed)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("an acyclic graph has to be directed"),
				errdetail("An undirected edge runs both ways, and so is a cycle."),
				errhint("Leave out either directed => false or acyclic => true."));
	check_table(call.table);

	Oid graph = replace ? relation_to_replace(given_name) : InvalidOid;

	if (OidIsValid(graph))
	{
		replace_graph(graph, &call, kind, owner);
		PG_RETURN_OID(graph);
	}

	char *name = new_relation_sql_name(given_name);

	lock_owned_relation(call.table, ShareRowExclusiveLock);

	List *rules = list_make1(parse_call(&call, &kind, OidIsValid(owner) ? owner : GetUserId()));

	graph = graph_view_create(name, &kind, rules);
	hand_over(graph_definition_get(graph), owner);
	take_in_rule(graph, &call, ARRIVAL_BY_FIRST_RULE);
	PG_RETURN_OID(graph);
}

Datum
incgraph_add_edges(PG_FUNCTION_ARGS)
{
	Oid oid = required_relation(fcinfo, 0, "graph");
	RuleCall call = rule_arguments(fcinfo, 6, 7, 8);
	const GraphDefinition *graph = lock_graph(oid, ShareUpdateExclusiveLock);
	GraphKind kind = kind_of(graph);
	EdgeRule *rule = parse_call(&call, &kind, graph->owner);
	ListCell *cell;

	foreach (cell, graph->rules)
		if (rules_equal(rule, lfirst(cell)))
			PG_RETURN_VOID();
	redefine(graph, &kind, lappend(list_copy(graph->rules), rule));
	take_in_rule(oid, &call, ARRIVAL_BY_LAST_RULE);
	PG_RETURN_VOID();
}

/* Like dropping the graph, it needs no right on the table. */
Datum
incgraph_remove_edges(PG_FUNCTION_ARGS)
{
	Oid oid = required_relation(fcinfo, 0, "graph");
	Oid table = required_relation(fcinfo, 1, "edges");
	const GraphDefinition *graph = lock_graph(oid, ShareUpdateExclusiveLock);
	GraphKind kind = kind_of(graph);
	List *rules = NIL;
	ListCell *cell;

	foreach (cell, graph->rules)
		if (((EdgeRule *) lfirst(cell))->table != table)
			rules = lappend(rules, lfirst(cell));
	if (rules == NIL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is the last table of graph \"%s\"", relation_name(table),
					   relation_name(oid)),
				errhint("Add another table first, or drop the graph."));
	if (list_member_oid(graph->edge_tables, table))
		redefine(graph, &kind, rules);
	else
		ereport(NOTICE, errmsg("graph \"%s\" has no rule for \"%s\"", relation_name(oid),
							   relation_name(table)));
	PG_RETURN_VOID();
}

Datum
incgraph_drop_graph(PG_FUNCTION_ARGS)
{
	Oid graph = lock_graph(required_relation(fcinfo, 0, "graph"), AccessExclusiveLock)->graph;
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
	Oid graph = required_relation(fcinfo, 0, "graph");
	List *tables =
		lock_graph(graph, on_standby ? AccessShareLock : ShareUpdateExclusiveLock)->edge_tables;
	ListCell *cell;

	reading_forget(graph);
	if (on_standby)
		PG_RETURN_VOID();
	foreach (cell, tables)
		triggers_provide(graph, lfirst_oid(cell));
	graph_definition_renew(graph);
	buffer_touch(graph, true);
	private_allow(graph);
	PG_RETURN_VOID();
}
