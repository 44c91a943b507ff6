/*
 * Planning a scan of a live view. Besides the whole view, it offers look-ups by vertex, with or
 * without values from a join, and rows in the order of a value, formed only as they are fetched.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "catalog/pg_am.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "catalog/view_definition.h"
#include "read/fdw.h"
#include "shared/result.h"
#include "shared/view_status.h"
#include "support/compat.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_fdw_handler);

/* The heap of an ordered scan has to fit in one ordinary allocation. */
#define MOST_ORDERED_ROWS 5e7
#define UNKNOWN_ROWS 1000

/* A condition that finds rows by their vertex. */
typedef struct Lookup
{
	RestrictInfo *clause;
	Expr *keys;
	ScanMethod method;
} Lookup;

static get_relation_stats_hook_type next_stats_hook;

static double
guess_from_tables(const GraphDefinition *graph)
{
	double edges = 0;

	for (int i = 0; i < graph->table_count; i++)
	{
		HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(graph->tables[i].oid));

		if (!HeapTupleIsValid(tuple))
			continue;
		if (graph->tables[i].kind == RELKIND_RELATION)
			edges += Max(((Form_pg_class) GETSTRUCT(tuple))->reltuples, 0);
		ReleaseSysCache(tuple);
	}
	return edges > 0 ? edges / 4 : UNKNOWN_ROWS;
}

static double
count_rows(const ViewDefinition *view)
{
	GraphSlot *slot = slot_lock_if_known(view->declared.graph);
	const ViewStatus *status = slot != NULL ? view_status_find(slot, view->declared.view) : NULL;
	double rows = status != NULL && status->state == GRAPH_READY ? (double) status->rows : -1;

	if (slot != NULL)
		slot_unlock(slot);
	return rows >= 0 ? rows : guess_from_tables(graph_definition_get(view->declared.graph));
}

static void
estimate_size(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	const ViewDefinition *view = view_definition_get(relation);

	rel->fdw_private = unconstify(ViewDefinition *, view);
	rel->tuples = count_rows(view);
	set_baserel_size_estimates(root, rel);
}

/*
 * No statistics are kept, but most of what they would tell is that a vertex has one row. Index cost
 * estimators call this hook too, with `data` uninitialised, and a foreign table has no index.
 */
static bool
tell_of_uniqueness(PlannerInfo *root, RangeTblEntry *entry, AttrNumber column,
				   VariableStatData *data)
{
	const RelOptInfo *rel = entry->relkind == RELKIND_FOREIGN_TABLE ? data->rel : NULL;

	if (column == 1 && rel != NULL && rel->fdwroutine != NULL && rel->fdw_private != NULL &&
		rel->fdwroutine->GetForeignRelSize == estimate_size &&
		((const ViewDefinition *) rel->fdw_private)->algorithm->key_columns == 1)
		data->isunique = true;
	return next_stats_hook != NULL && next_stats_hook(root, entry, column, data);
}

/* Only in a session that uses a live view. */
static void
install_stats_hook(void)
{
	static bool installed;

	if (installed)
		return;
	next_stats_hook = get_relation_stats_hook;
	get_relation_stats_hook = tell_of_uniqueness;
	installed = true;
}

/* The index of the view's column that the expression is, or -1. */
static int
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

static bool
has_lookups(const RelOptInfo *rel)
{
	const Algorithm *algorithm = ((const ViewDefinition *) rel->fdw_private)->algorithm;

	return strcmp(algorithm->columns[0].name, "vertex") == 0;
}

/* Whether the operator says "equal" of just the keys that the dictionary takes for one. */
static bool
is_key_equality(const KeyType *key, Oid comparison, Oid collation)
{
	if (key->integer)
		return get_op_opfamily_strategy(comparison, key->operations->btree_opf) ==
			   BTEqualStrategyNumber;
	return comparison == key->operations->eq_opr &&
		   (collation == key->collation || (OidIsValid(collation) && OidIsValid(key->collation) &&
											get_collation_isdeterministic(collation) &&
											get_collation_isdeterministic(key->collation)));
}

static bool
match_lookup(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, Lookup *lookup)
{
	const KeyType *key = &((const ViewDefinition *) rel->fdw_private)->key;
	const OpExpr *equality = (OpExpr *) clause->clause;
	const ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause->clause;
	List *sides;

	if (IsA(equality, OpExpr) && list_length(equality->args) == 2 &&
		is_key_equality(key, equality->opno, equality->inputcollid))
		sides = column_of(rel, linitial(equality->args)) == 0
					? equality->args
					: list_make2(lsecond(equality->args), linitial(equality->args));
	else if (IsA(any, ScalarArrayOpExpr) && any->useOr &&
			 is_key_equality(key, any->opno, any->inputcollid))
		sides = any->args;
	else
		return false;

	*lookup = (Lookup){clause, lsecond(sides), IsA(equality, OpExpr) ? SCAN_KEY : SCAN_KEYS};
	return !clause->pseudoconstant && column_of(rel, linitial(sides)) == 0 &&
		   !bms_is_member((int) rel->relid, pull_varnos(root, lsecond(sides))) &&
		   !contain_volatile_functions(lsecond(sides));
}

/* Its method is SCAN_ALL if there is none. One key is better than many. */
static Lookup
best_lookup(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	Lookup best = {.method = SCAN_ALL};
	Lookup lookup;
	ListCell *cell;

	foreach (cell, has_lookups(rel) ? clauses : NIL)
		if (best.method != SCAN_KEY && match_lookup(root, rel, lfirst(cell), &lookup))
			best = lookup;
	return best;
}

static void
add_scan_path(PlannerInfo *root, RelOptInfo *rel, Relids outer)
{
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);
	List *clauses =
		list_concat_copy(rel->baserestrictinfo, parameters != NULL ? parameters->ppi_clauses : NIL);
	Lookup lookup = best_lookup(root, rel, clauses);
	double formed = rel->tuples;
	Cost each = cpu_tuple_cost + rel->baserestrictcost.per_tuple;

	if (lookup.clause != NULL)
	{
		formed = clamp_row_est(formed * clause_selectivity(root, (Node *) lookup.clause,
														   (int) rel->relid, JOIN_INNER, NULL));
		formed = Min(formed, lookup.method == SCAN_KEY ? 1 : formed);
		each += 4 * cpu_operator_cost;
	}

	Cost startup =
		rel->baserestrictcost.startup + (lookup.clause == NULL ? 8 * cpu_operator_cost : 0);

	add_path(rel, (Path *) compat_foreign_path(
					  root, rel, parameters != NULL ? parameters->ppi_rows : rel->rows, startup,
					  startup + each * formed, NIL, outer, NIL));
}

static bool
is_vertex_member(PlannerInfo *root, RelOptInfo *rel, EquivalenceClass *equals,
				 EquivalenceMember *member, void *argument)
{
	return column_of(rel, (Node *) member->em_expr) == 0;
}

/* Join clauses hide both in joininfo and in equivalence classes. */
static void
add_join_paths(PlannerInfo *root, RelOptInfo *rel)
{
	List *clauses = list_copy(rel->joininfo);
	Lookup lookup;
	ListCell *cell;

	if (rel->has_eclass_joins)
		clauses =
			list_concat(clauses, generate_implied_equalities_for_column(
									 root, rel, is_vertex_member, NULL, rel->lateral_referencers));
	foreach (cell, clauses)
	{
		RestrictInfo *clause = lfirst(cell);

		if (join_clause_is_movable_to(clause, rel) && match_lookup(root, rel, clause, &lookup))
			add_scan_path(root, rel,
						  bms_del_member(bms_union(clause->clause_relids, rel->lateral_relids),
										 (int) rel->relid));
	}
}

/* A heap is built in linear time, so a LIMIT pays for little more than the rows that it takes. */
static void
add_ordered_path(PlannerInfo *root, RelOptInfo *rel)
{
	const ViewDefinition *view = rel->fdw_private;
	PathKey *order = linitial(root->query_pathkeys);
	ListCell *cell;

	foreach (cell, order->pk_eclass->ec_members)
	{
		const Node *member = (Node *) ((EquivalenceMember *) lfirst(cell))->em_expr;
		int column = IsA(member, Var) ? column_of(rel, member) : -1;

		if (column < 0 || !column_is_number(&view->algorithm->columns[column]) ||
			order->pk_opfamily !=
				lookup_type_cache(exprType(member), TYPECACHE_BTREE_OPFAMILY)->btree_opf)
			continue;

		Cost startup = rel->baserestrictcost.startup + 2 * cpu_operator_cost * (rel->tuples + 4);
		Cost each = cpu_tuple_cost + rel->baserestrictcost.per_tuple +
					2 * cpu_operator_cost * log2(rel->tuples + 2);
		ScanMethod method = compat_pathkey_descends(order) ? SCAN_DESCENDING : SCAN_ASCENDING;

		add_path(rel, (Path *) compat_foreign_path(
						  root, rel, rel->rows, startup, startup + each * rel->tuples,
						  list_make1(order), rel->lateral_relids, list_make2_int(method, column)));
		return;
	}
}

static void
add_paths(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	add_scan_path(root, rel, rel->lateral_relids);
	if (has_lookups(rel))
		add_join_paths(root, rel);
	if (root->query_pathkeys != NIL && rel->tuples < MOST_ORDERED_ROWS)
		add_ordered_path(root, rel);
}

static int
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

static ForeignScan *
make_plan(PlannerInfo *root, RelOptInfo *rel, Oid relation, ForeignPath *path, List *targets,
		  List *clauses, Plan *outer)
{
	bool ordered = path->fdw_private != NIL;
	Lookup lookup = best_lookup(root, rel, ordered ? NIL : clauses);
	List *filters =
		extract_actual_clauses(list_delete_ptr(list_copy(clauses), lookup.clause), false);
	List *details = ordered ? list_copy(path->fdw_private) : list_make2_int(lookup.method, 0);

	details = lappend_int(details, needed_columns(rel, extract_actual_clauses(clauses, false)));
	return make_foreignscan(targets, filters, rel->relid,
							lookup.clause != NULL ? list_make1(copyObject(lookup.keys)) : NIL,
							details, NIL,
							lookup.clause != NULL ? list_make1(lookup.clause->clause) : NIL, outer);
}

static int
sample_nothing(Relation relation, int level, HeapTuple *rows, int wanted, double *total,
			   double *dead)
{
	*total = *dead = 0;
	return 0;
}

/* The planner gets its counts from the worker. This only keeps a database's ANALYZE quiet. */
static bool
analyze(Relation relation, AcquireSampleRowsFunc *sample, BlockNumber *pages)
{
	*sample = sample_nothing;
	*pages = 0;
	return true;
}

Datum
incgraph_fdw_handler(PG_FUNCTION_ARGS)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

	install_stats_hook();
	routine->GetForeignRelSize = estimate_size;
	routine->GetForeignPaths = add_paths;
	routine->GetForeignPlan = make_plan;
	routine->AnalyzeForeignTable = analyze;
	fdw_add_scan_routines(routine);
	PG_RETURN_POINTER(routine);
}
