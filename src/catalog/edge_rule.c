/*
 * Anyone can write a view that calls the marker, so nothing about its shape is taken on trust.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"

#include "catalog/edge_rule.h"
#include "catalog/kept_settings.h"
#include "catalog/markers.h"

const char *const field_names[FIELD_COUNT] = {"source",         "target", "weight",
											  "reverse_weight", "id",     "filter"};

static bool
passes_rows_on(const Query *query)
{
	return !query->hasAggs && !query->hasWindowFuncs && !query->hasTargetSRFs &&
		   !query->hasSubLinks && query->cteList == NIL && query->groupClause == NIL &&
		   query->groupingSets == NIL && query->havingQual == NULL &&
		   query->distinctClause == NIL && query->limitCount == NULL && query->limitOffset == NULL;
}

static bool
has_form_of_rule(const Query *query)
{
	int columns = list_length(query->targetList);
	const List *from = query->jointree->fromlist;

	return passes_rows_on(query) && (columns == FIELD_ID || columns == FIELD_ID + 1) &&
		   !llast_node(TargetEntry, query->targetList)->resjunk && list_length(from) == 2 &&
		   IsA(linitial(from), RangeTblRef) && IsA(lsecond(from), RangeTblRef);
}

static bool
read_marker(const RangeTblEntry *entry, EdgeRule *rule, GraphKind *kind)
{
	Node *call = entry->rtekind == RTE_FUNCTION
					 ? linitial_node(RangeTblFunction, entry->functions)->funcexpr
					 : NULL;
	Const *arguments[MOST_MARKER_ARGUMENTS] = {0};

	if (!marker_arguments(call, MARKER_GRAPH, arguments) &&
		!marker_arguments(call, MARKER_BARE_GRAPH, arguments))
		return false;
	if (arguments[1] != NULL && !arguments[1]->constisnull)
		rule->kept_settings = kept_settings_from_array(arguments[1]->constvalue);
	kind->directed = DatumGetBool(arguments[0]->constvalue);
	kind->acyclic = arguments[2] != NULL && DatumGetBool(arguments[2]->constvalue);
	return kind->directed || !kind->acyclic;
}

static bool
read_types(Expr **fields, GraphKind *kind)
{
	Node *source = (Node *) fields[FIELD_SOURCE];
	Node *target = (Node *) fields[FIELD_TARGET];

	kind->key_type = exprType(source);
	kind->collation = exprCollation(source);
	kind->has_ids = fields[FIELD_ID] != NULL;
	return exprType(target) == kind->key_type && getBaseType(kind->key_type) == kind->key_type &&
		   key_layout_is_fixed(source, target) &&
		   exprType((Node *) fields[FIELD_WEIGHT]) == FLOAT8OID &&
		   exprType((Node *) fields[FIELD_REVERSE_WEIGHT]) == FLOAT8OID &&
		   (!kind->has_ids || exprType((Node *) fields[FIELD_ID]) == INT8OID);
}

static bool
read_rule(const Query *query, EdgeRule *rule, GraphKind *kind)
{
	if (!has_form_of_rule(query))
		return false;

	List *from = query->jointree->fromlist;
	int table_index = linitial_node(RangeTblRef, from)->rtindex;
	RangeTblEntry *table = rt_fetch(table_index, query->rtable);

	if (table->rtekind != RTE_RELATION || !table->inh || table->tablesample != NULL)
		return false;
	rule->table = table->relid;
	for (int field = 0; field < list_length(query->targetList); field++)
		rule->fields[field] = list_nth_node(TargetEntry, query->targetList, field)->expr;
	rule->fields[FIELD_FILTER] = (Expr *) query->jointree->quals;
	for (int field = 0; field < FIELD_COUNT; field++)
		ChangeVarNodes((Node *) rule->fields[field], table_index, 1, 0);

	return read_types(rule->fields, kind) && edge_rule_finish(rule) &&
		   read_marker(rt_fetch(lsecond_node(RangeTblRef, from)->rtindex, query->rtable), rule,
					   kind);
}

/* Appends the operands of a tree of UNION ALL. Any other operation stands for itself. */
static List *
append_operands(List *selects, Query *query, Node *tree)
{
	check_stack_depth();
	if (IsA(tree, RangeTblRef))
		return lappend(selects, rt_fetch(((RangeTblRef *) tree)->rtindex, query->rtable)->subquery);

	SetOperationStmt *operation = castNode(SetOperationStmt, tree);

	if (operation->op != SETOP_UNION || !operation->all)
		return lappend(selects, query);
	return append_operands(append_operands(selects, query, operation->larg), query,
						   operation->rarg);
}

static bool
kinds_agree(const GraphKind *a, const GraphKind *b)
{
	return a->key_type == b->key_type && a->collation == b->collation &&
		   a->directed == b->directed && a->acyclic == b->acyclic;
}

List *
edge_rules_read(Query *query, GraphKind *kind)
{
	List *selects = query->setOperations != NULL && passes_rows_on(query)
						? append_operands(NIL, query, query->setOperations)
						: list_make1(query);
	List *rules = NIL;
	ListCell *cell;

	foreach (cell, selects)
	{
		EdgeRule *rule = palloc0(sizeof(EdgeRule));
		GraphKind own;

		if (!read_rule(lfirst(cell), rule, &own) || (rules != NIL && !kinds_agree(kind, &own)))
			return NIL;
		*kind = own;
		rules = lappend(rules, rule);
	}
	return rules;
}

bool
edge_rule_finish(EdgeRule *rule)
{
	for (int field = FIELD_REVERSE_WEIGHT; field <= FIELD_ID; field++)
		if (rule->fields[field] != NULL && IsA(rule->fields[field], Const) &&
			((Const *) rule->fields[field])->constisnull)
			rule->fields[field] = NULL;
	for (int field = 0; field < FIELD_COUNT; field++)
		if (!survey_expression(&rule->survey, (Node *) rule->fields[field]))
			return false;
	return true;
}

List *
edge_rules_tables(List *rules)
{
	List *tables = NIL;
	ListCell *cell;

	foreach (cell, rules)
		tables = list_append_unique_oid(tables, ((const EdgeRule *) lfirst(cell))->table);
	return tables;
}
