#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "common/hashfn.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "rewrite/rewriteSupport.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "catalog/cache.h"
#include "catalog/graph_definition.h"
#include "catalog/markers.h"
#include "catalog/triggers.h"
#include "support/calls.h"
#include "support/compat.h"

typedef struct ExpressionSurvey
{
	int table_index;
	bool runs_user_code;
} ExpressionSurvey;

static void
add_to_fingerprint(GraphDefinition *definition, uint64 value)
{
	definition->fingerprint = hash_mix(definition->fingerprint + value + 1);
}

static Query *
read_view_query(GraphDefinition *definition)
{
	HeapTuple rule = SearchSysCache2(RULERELNAME, ObjectIdGetDatum(definition->graph),
									 CStringGetDatum(ViewSelectRuleName));
	bool is_null;

	if (!HeapTupleIsValid(rule))
		return NULL;

	char *action = TextDatumGetCString(
		SysCacheGetAttr(RULERELNAME, rule, Anum_pg_rewrite_ev_action, &is_null));

	definition->own_xid = own_xid_if_written(rule, definition->own_xid);
	add_to_fingerprint(definition, HeapTupleHeaderGetRawXmin(rule->t_data));
	add_to_fingerprint(definition, hash_bytes((unsigned char *) action, (int) strlen(action)));
	ReleaseSysCache(rule);

	Query *query = linitial_node(Query, stringToNode(action));

	pfree(action);
	return query;
}

static bool
is_user_function(Oid function, void *context)
{
	return function >= FirstGenbkiObjectId || func_volatile(function) != PROVOLATILE_IMMUTABLE;
}

/* True if the expression reads anything but the table's own columns. */
static bool
survey_expression(Node *node, ExpressionSurvey *survey)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var))
		return ((Var *) node)->varno != survey->table_index || ((Var *) node)->varattno < 0;
	/* Reading text as a type may check the constraints of a domain somewhere inside it. */
	if (IsA(node, CoerceToDomain) || IsA(node, CoerceViaIO) ||
		check_functions_in_node(node, is_user_function, NULL))
		survey->runs_user_code = true;
	return expression_tree_walker(node, survey_expression, survey);
}

static bool
is_plain_select(const Query *query)
{
	return !query->hasAggs && !query->hasWindowFuncs && !query->hasTargetSRFs &&
		   !query->hasSubLinks && query->cteList == NIL && query->groupClause == NIL &&
		   query->groupingSets == NIL && query->havingQual == NULL &&
		   query->distinctClause == NIL && query->limitCount == NULL &&
		   query->limitOffset == NULL && query->setOperations == NULL &&
		   list_length(query->targetList) == FIELD_FILTER &&
		   list_length(query->jointree->fromlist) == 2 &&
		   IsA(linitial(query->jointree->fromlist), RangeTblRef) &&
		   IsA(lsecond(query->jointree->fromlist), RangeTblRef);
}

static bool
read_marker(GraphDefinition *definition, const RangeTblEntry *entry)
{
	Const *directed;

	if (entry->rtekind != RTE_FUNCTION ||
		!marker_arguments(linitial_node(RangeTblFunction, entry->functions)->funcexpr, MARKER_GRAPH,
						  &directed))
		return false;
	definition->directed = DatumGetBool(directed->constvalue);
	return true;
}

/* Adding or dropping an attribute changes which keys are equal, so each counts in the fingerprint.
 */
static void
survey_key_type(GraphDefinition *definition, Oid given)
{
	Oid type = getBaseType(given);
	Oid relation = get_typ_typrelid(type);
	Oid inner = type_is_range(type)        ? get_range_subtype(type)
				: type_is_multirange(type) ? get_multirange_range(type)
										   : get_element_type(type);

	if (OidIsValid(inner))
		survey_key_type(definition, inner);
	if (!OidIsValid(relation))
		return;
	definition->key_composites = lappend_oid(definition->key_composites, relation);
	for (AttrNumber i = 1;
		 SearchSysCacheExists2(ATTNUM, ObjectIdGetDatum(relation), Int16GetDatum(i)); i++)
	{
		Oid attribute = get_atttype(relation, i);

		add_to_fingerprint(definition, attribute);
		if (OidIsValid(attribute))
			survey_key_type(definition, attribute);
	}
}

static bool
is_column(Node *expression)
{
	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	return IsA(expression, Var) && ((Var *) expression)->varattno > 0;
}

bool
key_layout_is_fixed(Node *source, Node *target)
{
	GraphDefinition definition = {0};

	survey_key_type(&definition, exprType(source));
	return definition.key_composites == NIL || is_column(source) || is_column(target);
}

/* Anyone can write a view that calls the marker, so nothing about its shape is taken on trust. */
static bool
read_query(GraphDefinition *definition, Query *query)
{
	if (query == NULL || !is_plain_select(query))
		return false;

	List *from = query->jointree->fromlist;
	ExpressionSurvey survey = {.table_index = linitial_node(RangeTblRef, from)->rtindex};
	RangeTblEntry *table = rt_fetch(survey.table_index, query->rtable);
	Expr **fields = definition->fields;

	if (table->rtekind != RTE_RELATION || !table->inh || table->tablesample != NULL ||
		!read_marker(definition, rt_fetch(lsecond_node(RangeTblRef, from)->rtindex, query->rtable)))
		return false;

	for (int field = 0; field < FIELD_COUNT; field++)
	{
		fields[field] = field == FIELD_FILTER
							? (Expr *) query->jointree->quals
							: list_nth_node(TargetEntry, query->targetList, field)->expr;
		if (survey_expression((Node *) fields[field], &survey))
			return false;
		ChangeVarNodes((Node *) fields[field], survey.table_index, 1, 0);
	}
	definition->table = table->relid;
	definition->runs_user_code = survey.runs_user_code;

	Node *source = (Node *) fields[FIELD_SOURCE];
	Node *reverse = (Node *) fields[FIELD_REVERSE_WEIGHT];

	if (IsA(reverse, Const) && ((Const *) reverse)->constisnull)
		fields[FIELD_REVERSE_WEIGHT] = NULL;
	survey_key_type(definition, exprType(source));
	return exprType((Node *) fields[FIELD_TARGET]) == exprType(source) &&
		   key_layout_is_fixed(source, (Node *) fields[FIELD_TARGET]) &&
		   exprType((Node *) fields[FIELD_WEIGHT]) == FLOAT8OID && exprType(reverse) == FLOAT8OID &&
		   getBaseType(exprType(source)) == exprType(source) &&
		   key_type_init(&definition->key, exprType(source), exprCollation(source));
}

/* A partition that is being detached has already lost its rows to new queries, and so to us. */
static List *
append_children(List *tables, Oid parent)
{
	Relation inherits = table_open(InheritsRelationId, AccessShareLock);
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_inherits_inhparent, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(parent));

	SysScanDesc scan = systable_beginscan(inherits, InheritsParentIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_inherits row = (Form_pg_inherits) GETSTRUCT(tuple);

		if (!row->inhdetachpending)
			tables = lappend_oid(tables, row->inhrelid);
	}
	systable_endscan(scan);
	table_close(inherits, AccessShareLock);
	return tables;
}

static const char *
unfitness(Form_pg_class table, bool is_root)
{
	if (table->relkind == RELKIND_FOREIGN_TABLE)
		return is_root ? "It is a foreign table, whose rows change without triggers."
					   : "It has a foreign partition, whose rows change without triggers.";
	if (table->relkind != RELKIND_RELATION && table->relkind != RELKIND_PARTITIONED_TABLE)
		return "It is not a table.";
	if (!is_root && !table->relispartition)
		return "It has inheritance children, which do not fire its triggers.";
	if (table->relpersistence == RELPERSISTENCE_TEMP)
		return "It is a temporary table, which the workers cannot read.";
	if (table->oid < FirstNormalObjectId)
		return "It is a system catalog.";
	if (is_root && table->relforcerowsecurity)
		return "It has forced row-level security, and a graph holds all of its owner's rows.";
	return NULL;
}

static void
read_table(GraphDefinition *definition, Oid oid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(oid));

	if (!HeapTupleIsValid(tuple))
		return;

	Form_pg_class row = (Form_pg_class) GETSTRUCT(tuple);

	definition->tables[definition->table_count++] =
		(GraphTable){oid, row->relkind, HeapTupleHeaderGetXmin(tuple->t_data), InvalidOid};
	if (definition->unfit == NULL)
		definition->unfit = unfitness(row, oid == definition->table);
	definition->own_xid = own_xid_if_written(tuple, definition->own_xid);

	/* The file changes with TRUNCATE and with every rewrite. */
	add_to_fingerprint(definition, (uint64) oid << 32 | row->relfilenode);
	ReleaseSysCache(tuple);
}

static void
read_tables(GraphDefinition *definition)
{
	List *tree = list_make1_oid(definition->table);
	ListCell *cell;

	for (int i = 0; i < list_length(tree); i++)
		tree = append_children(tree, list_nth_oid(tree, i));
	list_sort(tree, list_oid_cmp);
	list_deduplicate_oid(tree);

	definition->tables = palloc(list_length(tree) * sizeof(GraphTable));
	foreach (cell, tree)
		read_table(definition, lfirst_oid(cell));
}

/*
 * A trigger that was disabled and enabled again has a new row, and so a new xmin. Only the table's
 * owner can make one fire always, so a twin that someone else adds does not displace ours.
 */
static void
read_trigger(GraphDefinition *definition, GraphTable *table)
{
	const OurTrigger *chosen = NULL;
	ListCell *cell;

	foreach (cell, triggers_of_table(table->oid, MARKER_CAPTURE))
	{
		const OurTrigger *trigger = lfirst(cell);

		if (trigger->graph == definition->graph && trigger->complete &&
			(chosen == NULL || chosen->enabled != TRIGGER_FIRES_ALWAYS))
			chosen = trigger;
	}
	definition->captured &= chosen != NULL && chosen->enabled == TRIGGER_FIRES_ALWAYS;
	if (chosen == NULL)
		return;
	table->trigger = chosen->oid;
	if (TransactionIdIsValid(chosen->own_xid))
		definition->own_xid = chosen->own_xid;
	add_to_fingerprint(definition, (uint64) chosen->xmin << 8 | chosen->enabled);
}

static void *
build_definition(Oid graph)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(graph));

	if (!HeapTupleIsValid(tuple))
		return NULL;

	GraphDefinition *definition = palloc0(sizeof(GraphDefinition));
	Form_pg_class row = (Form_pg_class) GETSTRUCT(tuple);
	bool is_view = row->relkind == RELKIND_VIEW && row->relpersistence != RELPERSISTENCE_TEMP;

	definition->graph = graph;
	definition->owner = row->relowner;
	definition->own_xid = own_xid_if_written(tuple, InvalidTransactionId);
	ReleaseSysCache(tuple);
	if (!is_view || !read_query(definition, read_view_query(definition)))
		return NULL;

	if (definition->runs_user_code)
		add_to_fingerprint(definition, definition->owner);
	read_tables(definition);
	definition->captured = definition->unfit == NULL;
	for (int i = 0; i < definition->table_count; i++)
		if (definition->tables[i].kind == RELKIND_RELATION ||
			definition->tables[i].oid == definition->table)
			read_trigger(definition, &definition->tables[i]);
	add_to_fingerprint(definition, definition->captured);
	return definition->table_count > 0 ? definition : NULL;
}

const GraphTable *
graph_definition_table(const GraphDefinition *definition, Oid table)
{
	StaticAssertStmt(offsetof(GraphTable, oid) == 0, "oid_cmp reads the start of an item");
	return bsearch(&table, definition->tables, definition->table_count, sizeof(GraphTable),
				   oid_cmp);
}

static bool
involves(const void *definition, Oid relation)
{
	return graph_definition_table(definition, relation) != NULL ||
		   list_member_oid(((const GraphDefinition *) definition)->key_composites, relation);
}

const GraphDefinition *
graph_definition_find(Oid graph)
{
	static DefinitionCache cache = {.build = build_definition, .involves = involves};

	return definition_cache_get(&cache, graph);
}

const GraphDefinition *
graph_definition_get(Oid graph)
{
	const GraphDefinition *definition = graph_definition_find(graph);

	if (definition == NULL)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a graph", relation_name(graph)),
				errhint("Make one with incgraph.create_graph(); incgraph.graphs lists them."));
	return definition;
}

const char *
table_unfitness(Oid table)
{
	GraphDefinition definition = {.table = table};

	read_tables(&definition);
	return definition.unfit;
}

void
raise_table_unfit(Oid table, const char *reason)
{
	ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
			errmsg("\"%s\" cannot carry a graph", relation_name(table)), errdetail("%s", reason),
			errhint("Use a plain, unlogged or partitioned table."));
}

void
graph_definition_check(const GraphDefinition *definition)
{
	if (definition->unfit != NULL)
		raise_table_unfit(definition->table, definition->unfit);
	require_select(definition->table, definition->owner);
	if (check_enable_rls(definition->table, definition->owner, true) == RLS_ENABLED)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("row-level security hides rows of \"%s\" from the owner of graph \"%s\"",
					   relation_name(definition->table), relation_name(definition->graph)),
				errhint("Give the graph to the table's owner with ALTER VIEW."));
}

List *
graph_list(void)
{
	List *graphs = NIL;
	ListCell *cell;

	foreach (cell, dependent_objects(RewriteRelationId, ProcedureRelationId,
									 marker_function(MARKER_GRAPH)))
	{
		Oid graph = catalog_oid_field(RewriteRelationId, lfirst_oid(cell),
									  offsetof(FormData_pg_rewrite, ev_class));

		if (OidIsValid(graph))
			graphs = lappend_oid(graphs, graph);
	}
	return graphs;
}
