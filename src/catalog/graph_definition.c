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
#include "commands/trigger.h"
#include "common/hashfn.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteSupport.h"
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

static void
add_rule(GraphDefinition *definition, EdgeRule *rule)
{
	const Survey *survey = &rule->survey;
	List *schemas = NIL;
	ListCell *cell;

	foreach (cell, survey->functions)
	{
		definition->function_hashes =
			lappend_oid(definition->function_hashes,
						GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(lfirst_oid(cell))));
		schemas = lappend_oid(schemas, get_func_namespace(lfirst_oid(cell)));
	}

	/* The functions are known by oid, so their schemas can stand in for those that were renamed. */
	rule->settings =
		kept_settings_read(rule->kept_settings, definition->graph, definition->owner, schemas);
	definition->runs_user_code |= survey->runs_user_code;
	definition->composites = list_concat_unique_oid(definition->composites, survey->composites);
	if (TransactionIdIsValid(survey->own_xid))
		definition->own_xid = survey->own_xid;
	add_to_fingerprint(definition,
					   survey->fingerprint + (survey->runs_user_code ? survey->labels : 0));
}

static bool
read_rules(GraphDefinition *definition)
{
	Query *query = read_view_query(definition);
	GraphKind kind;
	ListCell *cell;

	if (query == NULL || (definition->rules = edge_rules_read(query, &kind)) == NIL)
		return false;
	foreach (cell, definition->rules)
		add_rule(definition, lfirst(cell));
	definition->edge_tables = edge_rules_tables(definition->rules);
	definition->table = linitial_oid(definition->edge_tables);
	definition->directed = kind.directed;
	definition->acyclic = kind.acyclic;
	definition->has_ids = kind.has_ids;
	add_to_fingerprint(definition, kind.acyclic << 1 | kind.has_ids);
	return key_type_init(&definition->key, kind.key_type, kind.collation);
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
							  .edge_table = parent->edge_table,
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
	table.file = row->relfilenode;
	definition->is_replayed &= table.kind != RELKIND_RELATION ||
							   (table.is_heap && row->relpersistence == RELPERSISTENCE_PERMANENT);
	table.xmin = HeapTupleHeaderGetXmin(tuple->t_data);
	if (!TransactionIdIsValid(table.detached_by))
	{
		if (definition->unfit == NULL)
		{
			definition->unfit = unfitness(row, table.oid == table.edge_table);
			definition->unfit_table = table.edge_table;
		}
		definition->own_xid = own_xid_if_written(tuple, definition->own_xid);

		/* The file changes with TRUNCATE and with every rewrite. */
		table.fingerprint =
			hash_mix(hash_mix((uint64) table.oid << 32 | row->relfilenode) + table.edge_table);
	}
	definition->tables[definition->table_count++] = table;
	ReleaseSysCache(tuple);
}

static int
compare_tables(const ListCell *a, const ListCell *b)
{
	const GraphTable *x = lfirst(a);
	const GraphTable *y = lfirst(b);

	return x->oid != y->oid ? oid_cmp(&x->oid, &y->oid) : oid_cmp(&x->edge_table, &y->edge_table);
}

static void
read_tables(GraphDefinition *definition)
{
	List *tree = NIL;
	ListCell *cell;

	foreach (cell, definition->edge_tables)
	{
		GraphTable *root = palloc(sizeof(GraphTable));

		*root = (GraphTable){.oid = lfirst_oid(cell), .edge_table = lfirst_oid(cell)};
		tree = lappend(tree, root);
	}
	for (int i = 0; i < list_length(tree); i++)
		tree = append_children(tree, list_nth(tree, i));
	list_sort(tree, compare_tables);

	/* An inheritance child may be reached through several parents. */
	definition->tables = palloc(list_length(tree) * sizeof(GraphTable));
	for (int i = 0; i < list_length(tree); i++)
		if (i == 0 || compare_tables(list_nth_cell(tree, i - 1), list_nth_cell(tree, i)) != 0)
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
	if (!is_view || !read_rules(definition))
		return NULL;

	if (definition->runs_user_code)
		add_to_fingerprint(definition, definition->owner);
	definition->is_replayed = true;
	read_tables(definition);
	definition->captured = definition->unfit == NULL;
	for (int i = 0; i < definition->table_count; i++)
	{
		GraphTable *table = &definition->tables[i];

		if (table->oid == table->edge_table ||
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
	StaticAssertStmt(offsetof(GraphTable, oid) == 0, "oid_cmp reads the start of an item");

	const GraphTable *found =
		bsearch(&table, definition->tables, definition->table_count, sizeof(GraphTable), oid_cmp);

	while (found != NULL && found > definition->tables && found[-1].oid == table)
		found--;
	return found;
}

List *
graph_rules_of_trigger(const GraphDefinition *definition, Oid table, Oid trigger)
{
	const GraphTable *end = definition->tables + definition->table_count;
	List *rules = NIL;
	ListCell *cell;

	for (const GraphTable *member = graph_definition_table(definition, table);
		 member != NULL && member < end && member->oid == table; member++)
		foreach (cell, definition->rules)
			if (member->trigger == trigger &&
				((const EdgeRule *) lfirst(cell))->table == member->edge_table)
				rules = lappend(rules, lfirst(cell));
	return rules;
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
	GraphDefinition definition = {.edge_tables = list_make1_oid(table)};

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
	ListCell *cell;

	if (definition->unfit != NULL)
		raise_table_unfit(definition->unfit_table, definition->unfit);
	foreach (cell, definition->edge_tables)
	{
		Oid table = lfirst_oid(cell);

		require_select(table, definition->owner);
		if (check_enable_rls(table, definition->owner, true) == RLS_ENABLED)
			ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
					errmsg("row-level security hides rows of \"%s\" from the owner of graph \"%s\"",
						   relation_name(table), relation_name(definition->graph)),
					errhint("Give the graph to the table's owner with ALTER VIEW."));
	}
}

/* SELECT on the columns in use would do for the view, so it does here. */
static bool
rule_shows_all_rows_to(const EdgeRule *rule, Oid role)
{
	Oid table = rule->table;
	Bitmapset *columns = NULL;

	if (check_enable_rls(table, role, true) == RLS_ENABLED)
		return false;
	if (pg_class_aclcheck(table, role, ACL_SELECT) == ACLCHECK_OK)
		return true;
	for (int field = 0; field < FIELD_COUNT; field++)
		pull_varattnos((Node *) rule->fields[field], 1, &columns);
	for (int member = -1; (member = bms_next_member(columns, member)) >= 0;)
	{
		AttrNumber column = (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);

		if (column == 0 || pg_attribute_aclcheck(table, column, role, ACL_SELECT) != ACLCHECK_OK)
			return false;
	}
	return columns != NULL;
}

Oid
graph_table_hidden_from(const GraphDefinition *definition, Oid role)
{
	ListCell *cell;

	foreach (cell, definition->rules)
		if (definition->checks_invoker && !rule_shows_all_rows_to(lfirst(cell), role))
			return ((const EdgeRule *) lfirst(cell))->table;
	return InvalidOid;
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
