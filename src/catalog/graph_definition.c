#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "access/transam.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "common/hashfn.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "rewrite/rewriteSupport.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "catalog/cache.h"
#include "catalog/graph_definition.h"
#include "catalog/kept_settings.h"
#include "catalog/markers.h"
#include "catalog/pg_am.h"
#include "catalog/survey.h"
#include "catalog/triggers.h"
#include "support/calls.h"
#include "support/compat.h"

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
is_plain_select(const Query *query)
{
	return !query->hasAggs && !query->hasWindowFuncs && !query->hasTargetSRFs &&
		   !query->hasSubLinks && query->cteList == NIL && query->groupClause == NIL &&
		   query->groupingSets == NIL && query->havingQual == NULL &&
		   query->distinctClause == NIL && query->limitCount == NULL &&
		   query->limitOffset == NULL && query->setOperations == NULL &&
		   list_length(query->targetList) >= FIELD_ID &&
		   list_length(query->targetList) <= FIELD_ID + 1 &&
		   list_length(query->jointree->fromlist) == 2 &&
		   IsA(linitial(query->jointree->fromlist), RangeTblRef) &&
		   IsA(lsecond(query->jointree->fromlist), RangeTblRef);
}

/* The functions are known by oid, so their schemas can stand in for those that were renamed. */
static List *
read_settings(const GraphDefinition *definition, Datum array)
{
	ArrayIterator each = array_create_iterator(DatumGetArrayTypeP(array), 0, NULL);
	List *texts = NIL;
	List *schemas = NIL;
	Datum item;
	bool is_null;
	ListCell *cell;

	while (array_iterate(each, &item, &is_null))
		if (!is_null)
			texts = lappend(texts, TextDatumGetCString(item));
	foreach (cell, definition->functions)
		schemas = lappend_oid(schemas, get_func_namespace(lfirst_oid(cell)));
	return kept_settings_read(texts, definition->graph, definition->owner, schemas);
}

static bool
read_marker(GraphDefinition *definition, const RangeTblEntry *entry)
{
	Node *call = entry->rtekind == RTE_FUNCTION
					 ? linitial_node(RangeTblFunction, entry->functions)->funcexpr
					 : NULL;
	Const *arguments[MOST_MARKER_ARGUMENTS] = {0};

	if (!marker_arguments(call, MARKER_GRAPH, arguments) &&
		!marker_arguments(call, MARKER_BARE_GRAPH, arguments))
		return false;
	if (arguments[1] != NULL && !arguments[1]->constisnull)
		definition->settings = read_settings(definition, arguments[1]->constvalue);
	definition->directed = DatumGetBool(arguments[0]->constvalue);
	definition->acyclic = arguments[2] != NULL && DatumGetBool(arguments[2]->constvalue);
	return definition->directed || !definition->acyclic;
}

static Expr *
query_field(const Query *query, GraphField field)
{
	if (field == FIELD_FILTER)
		return (Expr *) query->jointree->quals;
	return (int) field < list_length(query->targetList)
			   ? list_nth_node(TargetEntry, query->targetList, field)->expr
			   : NULL;
}

/* False if it has another type. The constant NULL counts as no expression. */
static bool
read_optional_field(Expr **field, Oid type)
{
	if (*field != NULL && exprType((Node *) *field) != type)
		return false;
	if (*field != NULL && IsA(*field, Const) && ((Const *) *field)->constisnull)
		*field = NULL;
	return true;
}

/* Anyone can write a view that calls the marker, so nothing about its shape is taken on trust. */
static bool
read_query(GraphDefinition *definition, Query *query)
{
	if (query == NULL || !is_plain_select(query))
		return false;

	List *from = query->jointree->fromlist;
	int table_index = linitial_node(RangeTblRef, from)->rtindex;
	RangeTblEntry *table = rt_fetch(table_index, query->rtable);
	Survey survey = {.own_xid = definition->own_xid};
	Expr **fields = definition->fields;

	if (table->rtekind != RTE_RELATION || !table->inh || table->tablesample != NULL)
		return false;

	for (int field = 0; field < FIELD_COUNT; field++)
	{
		fields[field] = query_field(query, field);
		ChangeVarNodes((Node *) fields[field], table_index, 1, 0);
		if (!survey_expression(&survey, (Node *) fields[field]))
			return false;
	}
	definition->table = table->relid;
	definition->runs_user_code = survey.runs_user_code;
	definition->composites = survey.composites;
	definition->own_xid = survey.own_xid;
	definition->functions = survey.functions;
	for (int i = 0; i < list_length(survey.functions); i++)
		definition->function_hashes = lappend_oid(
			definition->function_hashes,
			GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(list_nth_oid(survey.functions, i))));
	add_to_fingerprint(definition,
					   survey.fingerprint + (survey.runs_user_code ? survey.labels : 0));
	if (!read_marker(definition, rt_fetch(lsecond_node(RangeTblRef, from)->rtindex, query->rtable)))
		return false;

	Node *source = (Node *) fields[FIELD_SOURCE];

	definition->has_ids = fields[FIELD_ID] != NULL;
	add_to_fingerprint(definition, definition->acyclic << 1 | definition->has_ids);
	return exprType((Node *) fields[FIELD_TARGET]) == exprType(source) &&
		   key_layout_is_fixed(source, (Node *) fields[FIELD_TARGET]) &&
		   exprType((Node *) fields[FIELD_WEIGHT]) == FLOAT8OID &&
		   read_optional_field(&fields[FIELD_REVERSE_WEIGHT], FLOAT8OID) &&
		   read_optional_field(&fields[FIELD_ID], INT8OID) &&
		   getBaseType(exprType(source)) == exprType(source) &&
		   key_type_init(&definition->key, exprType(source), exprCollation(source));
}

static List *
append_children(List *tree, const GraphTable *parent)
{
	Relation inherits = table_open(InheritsRelationId, AccessShareLock);
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_inherits_inhparent, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(parent->oid));

	SysScanDesc scan = systable_beginscan(inherits, InheritsParentIndexId, true, NULL, 1, &key);

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_inherits row = (Form_pg_inherits) GETSTRUCT(tuple);
		GraphTable *child = palloc(sizeof(GraphTable));

		*child = (GraphTable){.oid = row->inhrelid,
							  .detached_by = row->inhdetachpending
												 ? HeapTupleHeaderGetXmin(tuple->t_data)
												 : parent->detached_by};
		tree = lappend(tree, child);
	}
	systable_endscan(scan);
	table_close(inherits, AccessShareLock);
	return tree;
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
read_table(GraphDefinition *definition, GraphTable table)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(table.oid));

	if (!HeapTupleIsValid(tuple))
		return;

	Form_pg_class row = (Form_pg_class) GETSTRUCT(tuple);

	table.kind = row->relkind;
	table.is_heap = row->relam == HEAP_TABLE_AM_OID;
	table.xmin = HeapTupleHeaderGetXmin(tuple->t_data);
	if (!TransactionIdIsValid(table.detached_by))
	{
		if (definition->unfit == NULL)
			definition->unfit = unfitness(row, table.oid == definition->table);
		definition->own_xid = own_xid_if_written(tuple, definition->own_xid);

		/* The file changes with TRUNCATE and with every rewrite. */
		table.fingerprint = hash_mix((uint64) table.oid << 32 | row->relfilenode);
	}
	definition->tables[definition->table_count++] = table;
	ReleaseSysCache(tuple);
}

static int
compare_tables(const ListCell *a, const ListCell *b)
{
	StaticAssertStmt(offsetof(GraphTable, oid) == 0, "oid_cmp reads the start of an item");
	return oid_cmp(lfirst(a), lfirst(b));
}

static void
read_tables(GraphDefinition *definition)
{
	GraphTable root = {.oid = definition->table};
	List *tree = list_make1(&root);

	for (int i = 0; i < list_length(tree); i++)
		tree = append_children(tree, list_nth(tree, i));
	list_sort(tree, compare_tables);

	/* An inheritance child may be reached through several parents. */
	definition->tables = palloc(list_length(tree) * sizeof(GraphTable));
	for (int i = 0; i < list_length(tree); i++)
		if (i == 0 || oid_cmp(list_nth(tree, i - 1), list_nth(tree, i)) != 0)
			read_table(definition, *(GraphTable *) list_nth(tree, i));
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
	table->fingerprint =
		hash_mix(table->fingerprint + ((uint64) chosen->xmin << 8 | chosen->enabled));
}

static bool
has_security_invoker(HeapTuple view)
{
	bool is_null;
	Datum options = SysCacheGetAttr(RELOID, view, Anum_pg_class_reloptions, &is_null);

	return !is_null && ((ViewOptions *) view_reloptions(options, false))->security_invoker;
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
	definition->checks_invoker = is_view && has_security_invoker(tuple);
	definition->own_xid = own_xid_if_written(tuple, InvalidTransactionId);
	ReleaseSysCache(tuple);
	if (!is_view || !read_query(definition, read_view_query(definition)))
		return NULL;

	if (definition->runs_user_code)
		add_to_fingerprint(definition, definition->owner);
	read_tables(definition);
	definition->captured = definition->unfit == NULL;
	for (int i = 0; i < definition->table_count; i++)
	{
		GraphTable *table = &definition->tables[i];

		if (table->oid == definition->table ||
			(table->kind == RELKIND_RELATION && !TransactionIdIsValid(table->detached_by)))
			read_trigger(definition, table);
	}
	add_to_fingerprint(definition, definition->captured);
	for (int i = 0; i < definition->table_count; i++)
		definition->fingerprint += definition->tables[i].fingerprint;
	return definition->table_count > 0 ? definition : NULL;
}

const GraphTable *
graph_definition_table(const GraphDefinition *definition, Oid table)
{
	return bsearch(&table, definition->tables, definition->table_count, sizeof(GraphTable),
				   oid_cmp);
}

bool
graph_table_has_rows_in(const GraphTable *table, Snapshot snapshot)
{
	return table->kind == RELKIND_RELATION && (!TransactionIdIsValid(table->detached_by) ||
											   XidInMVCCSnapshot(table->detached_by, snapshot));
}

/* The fingerprint covers the xmin of the rule. */
void
graph_definition_renew(Oid graph)
{
	Relation catalog = table_open(RewriteRelationId, RowExclusiveLock);
	HeapTuple rule = SearchSysCacheCopy2(RULERELNAME, ObjectIdGetDatum(graph),
										 CStringGetDatum(ViewSelectRuleName));

	CatalogTupleUpdate(catalog, &rule->t_self, rule);
	CacheInvalidateRelcacheByRelid(graph);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}

static bool
involves(const void *definition, Oid relation)
{
	return graph_definition_table(definition, relation) != NULL ||
		   list_member_oid(((const GraphDefinition *) definition)->composites, relation);
}

static bool
involves_row(const void *definition, int syscache, uint32 hash)
{
	const GraphDefinition *graph = definition;

	return syscache == PROCOID ? list_member_oid(graph->function_hashes, hash)
							   : graph->runs_user_code;
}

const GraphDefinition *
graph_definition_find(Oid graph)
{
	static DefinitionCache cache = {.build = build_definition,
									.involves = involves,
									.syscaches = {PROCOID, NAMESPACEOID, ENUMOID},
									.involves_row = involves_row};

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

/* SELECT on the columns in use would do for the view, so it does here. */
bool
graph_shows_all_rows_to(const GraphDefinition *definition, Oid role)
{
	Oid table = definition->table;
	Bitmapset *columns = NULL;

	if (!definition->checks_invoker)
		return true;
	if (check_enable_rls(table, role, true) == RLS_ENABLED)
		return false;
	if (pg_class_aclcheck(table, role, ACL_SELECT) == ACLCHECK_OK)
		return true;
	for (int field = 0; field < FIELD_COUNT; field++)
		pull_varattnos((Node *) definition->fields[field], 1, &columns);
	for (int member = -1; (member = bms_next_member(columns, member)) >= 0;)
	{
		AttrNumber column = (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);

		if (column == 0 || pg_attribute_aclcheck(table, column, role, ACL_SELECT) != ACLCHECK_OK)
			return false;
	}
	return columns != NULL;
}

List *
graph_list(void)
{
	List *rules = list_concat(
		dependent_objects(RewriteRelationId, ProcedureRelationId,
						  marker_function(MARKER_BARE_GRAPH)),
		dependent_objects(RewriteRelationId, ProcedureRelationId, marker_function(MARKER_GRAPH)));
	List *graphs = NIL;
	ListCell *cell;

	foreach (cell, rules)
	{
		Oid graph = catalog_oid_field(RewriteRelationId, lfirst_oid(cell),
									  offsetof(FormData_pg_rewrite, ev_class));

		if (OidIsValid(graph))
			graphs = lappend_oid(graphs, graph);
	}
	list_sort(graphs, list_oid_cmp);
	list_deduplicate_oid(graphs);
	return graphs;
}
