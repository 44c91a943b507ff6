#include "postgres.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_statistic.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "parser/parse_coerce.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "catalog/view_definition.h"
#include "read/fdw_clauses.h"
#include "shared/result.h"
#include "support/compat.h"

int
column_of(const RelOptInfo *rel, const Node *expression)
{
	const ViewDefinition *view = rel->fdw_private;

	while (IsA(expression, RelabelType))
		expression = (Node *) ((const RelabelType *) expression)->arg;

	const Var *var = (const Var *) expression;

	if (!IsA(var, Var) || (Index) var->varno != rel->relid || var->varlevelsup != 0 ||
		var->varattno < 1 || var->varattno > view->algorithm->column_count)
		return -1;
	return var->varattno - 1;
}

/* Whether the operator says "equal" of just the keys that the dictionary takes for one. */
static bool
is_key_equality(const KeyType *key, Oid comparison, Oid collation)
{
	return get_op_opfamily_strategy(comparison, key->operations->btree_opf) ==
			   BTEqualStrategyNumber &&
		   (collation == key->collation || (OidIsValid(collation) && OidIsValid(key->collation) &&
											get_collation_isdeterministic(collation) &&
											get_collation_isdeterministic(key->collation)));
}

/* 0 if it is not an operator that a scan can use on the column. */
static StrategyNumber
strategy_of(const ViewDefinition *view, int column, Oid comparison, Oid collation)
{
	const Column *declared = &view->algorithm->columns[column];

	if (declared->type == COLUMN_KEY)
		return is_key_equality(&view->key, comparison, collation) ? BTEqualStrategyNumber : 0;
	if (!column_is_number(declared))
		return 0;
	return get_op_opfamily_strategy(
		comparison,
		lookup_type_cache(column_type(declared, &view->key), TYPECACHE_BTREE_OPFAMILY)->btree_opf);
}

/* NULL if there is no implicit cast. */
static Expr *
cast_to(Expr *value, Oid type)
{
	return (Expr *) coerce_to_target_type(NULL, (Node *) value, exprType((Node *) value), type, -1,
										  COERCION_IMPLICIT, COERCE_IMPLICIT_CAST, -1);
}

/* For a value of a related type, such as current_user beside text. The cast may lose something. */
static Condition
in_type_of_keys(const KeyType *key, Condition condition)
{
	Oid type = key->operations->btree_opintype;

	condition.value = cast_to(condition.value, condition.is_array ? get_array_type(type) : type);
	condition.is_loose = true;
	return condition.value != NULL ? condition : (Condition){0};
}

/* The keys of an equality, one by one; NIL if there is none, or their number is not known yet. */
static List *
list_keys(Condition equality)
{
	const Const *constant = (Const *) equality.value;
	const ArrayExpr *built = (ArrayExpr *) equality.value;
	List *keys = NIL;

	if (!equality.is_array)
		return equality.clause != NULL ? list_make1(equality.value) : NIL;
	if (IsA(built, ArrayExpr) && !built->multidims)
		return built->elements;
	if (!IsA(constant, Const) || constant->constisnull)
		return NIL;

	ArrayType *array = DatumGetArrayTypeP(constant->constvalue);
	ArrayIterator elements = array_create_iterator(array, 0, NULL);
	const TypeCacheEntry *type = lookup_type_cache(ARR_ELEMTYPE(array), 0);
	Datum key;
	bool is_null;

	while (array_iterate(elements, &key, &is_null))
		keys = lappend(keys, makeConst(type->type_id, -1, constant->constcollid, type->typlen, key,
									   is_null, type->typbyval));
	return keys;
}

/* The parser makes an OR of (source, target) IN (...) too, and of IN with columns in its list. */
static Condition
condition_of_arms(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, int column)
{
	const KeyType *key = &((const ViewDefinition *) rel->fdw_private)->key;
	ArrayExpr *array = makeNode(ArrayExpr);
	ListCell *arm;
	ListCell *cell;

	check_stack_depth();
	foreach (arm, ((BoolExpr *) clause->orclause)->args)
	{
		List *clauses =
			is_andclause(lfirst(arm)) ? ((BoolExpr *) lfirst(arm))->args : list_make1(lfirst(arm));
		List *keys = list_keys(best_equality(root, rel, clauses, column));

		if (keys == NIL)
			return (Condition){0};
		array->elements = list_concat(array->elements, keys);
	}
	array->element_typeid = key->integer ? INT8OID : exprType(linitial(array->elements));
	array->array_typeid = get_array_type(array->element_typeid);
	array->array_collid = key->collation;
	array->location = -1;
	foreach (cell, array->elements)
	{
		if (key->integer)
			lfirst(cell) = cast_to(lfirst(cell), INT8OID);
		if (!OidIsValid(array->array_typeid) || exprType(lfirst(cell)) != array->element_typeid)
			return (Condition){0};
	}
	return (Condition){clause, (Expr *) array, true, BTEqualStrategyNumber, true};
}

Condition
condition_on(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, int column)
{
	const ViewDefinition *view = rel->fdw_private;
	bool is_key = view->algorithm->columns[column].type == COLUMN_KEY;
	const OpExpr *comparison = (OpExpr *) clause->clause;
	const ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause->clause;
	bool is_array = IsA(any, ScalarArrayOpExpr) && any->useOr;

	if (is_key && restriction_is_or_clause(clause))
		return condition_of_arms(root, rel, clause, column);
	if (clause->pseudoconstant ||
		(!is_array && (!IsA(comparison, OpExpr) || list_length(comparison->args) != 2)))
		return (Condition){0};

	List *sides = is_array ? any->args : comparison->args;
	int side = !is_array && column_of(rel, linitial(sides)) != column;
	Node *value = list_nth(sides, !side);

	if (column_of(rel, list_nth(sides, side)) != column ||
		bms_is_member((int) rel->relid, pull_varnos(root, value)) ||
		contain_volatile_functions(value))
		return (Condition){0};

	Oid operation = is_array ? any->opno : comparison->opno;
	StrategyNumber strategy =
		strategy_of(view, column, operation, is_array ? any->inputcollid : comparison->inputcollid);

	if (strategy == 0 || (is_array && strategy != BTEqualStrategyNumber))
		return (Condition){0};

	Condition condition = {clause, (Expr *) value, is_array,
						   side == 0 ? strategy : BTMaxStrategyNumber + 1 - strategy};

	return is_key && !view->key.integer && operation != view->key.operations->eq_opr
			   ? in_type_of_keys(&view->key, condition)
			   : condition;
}

Condition
best_equality(PlannerInfo *root, RelOptInfo *rel, List *clauses, int column)
{
	Condition best = {0};
	ListCell *cell;

	foreach (cell, clauses)
	{
		Condition condition = condition_on(root, rel, lfirst(cell), column);

		if (condition.strategy == BTEqualStrategyNumber && (best.clause == NULL || best.is_array))
			best = condition;
	}
	return best;
}

List *
clauses_given(PlannerInfo *root, RelOptInfo *rel, Relids outer)
{
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);

	return list_concat_copy(rel->baserestrictinfo,
							parameters != NULL ? parameters->ppi_clauses : NIL);
}

static bool
is_column_member(PlannerInfo *root, RelOptInfo *rel, EquivalenceClass *equals,
				 EquivalenceMember *member, void *column)
{
	return column_of(rel, (Node *) member->em_expr) == *(int *) column;
}

/* Join clauses hide both in joininfo and in equivalence classes. */
List *
outer_sets_for(PlannerInfo *root, RelOptInfo *rel, int column)
{
	List *clauses = list_copy(rel->joininfo);
	List *sets = NIL;
	ListCell *cell;
	ListCell *known;

	if (rel->has_eclass_joins)
		clauses = list_concat(
			clauses, generate_implied_equalities_for_column(root, rel, is_column_member, &column,
															rel->lateral_referencers));
	foreach (cell, clauses)
	{
		RestrictInfo *clause = lfirst(cell);
		bool is_new = join_clause_is_movable_to(clause, rel) &&
					  condition_on(root, rel, clause, column).clause != NULL;
		Relids outer =
			bms_del_member(bms_union(clause->clause_relids, rel->lateral_relids), (int) rel->relid);

		foreach (known, sets)
			is_new &= !bms_equal(lfirst(known), outer);
		if (is_new)
			sets = lappend(sets, outer);
	}
	return sets;
}

int
order_column(PlannerInfo *root, RelOptInfo *rel, bool *descends)
{
	const ViewDefinition *view = rel->fdw_private;
	PathKey *order = root->query_pathkeys != NIL ? linitial(root->query_pathkeys) : NULL;
	ListCell *cell;

	foreach (cell, order != NULL ? order->pk_eclass->ec_members : NIL)
	{
		const Node *member = (Node *) ((EquivalenceMember *) lfirst(cell))->em_expr;
		int column = IsA(member, Var) ? column_of(rel, member) : -1;

		*descends = compat_pathkey_descends(order);
		if (column >= 0 && column_is_number(&view->algorithm->columns[column]) &&
			order->pk_opfamily ==
				lookup_type_cache(exprType(member), TYPECACHE_BTREE_OPFAMILY)->btree_opf)
			return column;
	}
	return -1;
}

int
needed_columns(const RelOptInfo *rel, List *clauses)
{
	Bitmapset *used = NULL;
	int columns = 0;

	pull_varattnos((Node *) rel->reltarget->exprs, rel->relid, &used);
	pull_varattnos((Node *) clauses, rel->relid, &used);
	for (int i = 0; i < MAX_COLUMNS; i++)
		if (bms_is_member(i + 1 - FirstLowInvalidHeapAttributeNumber, used) ||
			bms_is_member(0 - FirstLowInvalidHeapAttributeNumber, used))
			columns |= 1 << i;
	return columns;
}

HeapTuple
make_statistics(double distinct)
{
	Relation catalog = table_open(StatisticRelationId, AccessShareLock);
	Datum values[Natts_pg_statistic] = {0};
	bool nulls[Natts_pg_statistic] = {0};

	for (int i = Anum_pg_statistic_stanumbers1 - 1; i < Natts_pg_statistic; i++)
		nulls[i] = true;
	values[Anum_pg_statistic_stadistinct - 1] = Float4GetDatum((float4) distinct);

	HeapTuple tuple = heap_form_tuple(RelationGetDescr(catalog), values, nulls);

	table_close(catalog, AccessShareLock);
	return tuple;
}

static void
keep_statistics(HeapTuple tuple)
{
}

void
give_statistics(HeapTuple statistics, VariableStatData *data)
{
	data->statsTuple = statistics;
	data->freefunc = keep_statistics;
	data->acl_ok = true;
}
