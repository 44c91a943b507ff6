#include "postgres.h"

#include <math.h>

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"

#include "read/fdw_clauses.h"
#include "read/lookup_scan.h"
#include "read/rows_plan.h"
#include "support/compat.h"

/* Costs in operators: finding a vertex's row, starting a search, and each row that it finds. */
#define VERTEX_COST 4
#define SEARCH_COST 24
#define MATCH_COST 8

/* The same for looking at a row without forming it. A range looks at a page of them at a time. */
#define GLANCE_COST 0.5
#define PAGE_ROWS 256

/* A heap of so many rows takes too much memory, so an order is offered only for a few of them. */
#define MOST_ORDERED_ROWS 5e7

/* About half the vertices of a tree of paths have children. */
#define ROWS_PER_PARENT 2

typedef struct RowRelation
{
	ViewDefinition view;
	double groups;
	HeapTuple statistics[MAX_COLUMNS]; /* made on demand */
} RowRelation;

static const Algorithm *
algorithm_of(const RelOptInfo *rel)
{
	return ((const RowRelation *) rel->fdw_private)->view.algorithm;
}

void
rows_estimate_size(PlannerInfo *root, RelOptInfo *rel, double groups)
{
	RowRelation *rows = palloc(sizeof(RowRelation));

	*rows = (RowRelation){*(const ViewDefinition *) rel->fdw_private, groups};
	rel->fdw_private = rows;
	set_baserel_size_estimates(root, rel);
}

/*
 * Where groups are few, one of them has most rows, and their mean size says nothing of the others.
 * A look-up of the large one costs no more than a scan, so the estimate leans to the small ones.
 */
static double
count_distinct(const RelOptInfo *rel, Access access)
{
	const RowRelation *rows = rel->fdw_private;
	double groups =
		rows->view.algorithm->groups != NULL ? rows->groups : rows->view.options.sources.count;
	double distinct = access == ACCESS_CHILDREN ? rel->tuples / ROWS_PER_PARENT
												: Max(groups, DEFAULT_NUM_DISTINCT);

	return clamp_row_est(Min(distinct, rel->tuples));
}

static bool
has_matches(const RelOptInfo *rel, int column)
{
	Access access = algorithm_of(rel)->access[column];

	return access == ACCESS_CHILDREN || access == ACCESS_MEMBERS;
}

bool
rows_describe_column(const RelOptInfo *rel, int column, VariableStatData *data)
{
	RowRelation *rows = rel->fdw_private;
	const Algorithm *algorithm = rows->view.algorithm;

	if (column == 0 && algorithm->key_columns == 1)
		data->isunique = true;
	if (column < 0 || column >= algorithm->column_count || !has_matches(rel, column))
		return false;

	MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(rows));

	if (rows->statistics[column] == NULL)
		rows->statistics[column] = make_statistics(count_distinct(rel, algorithm->access[column]));
	MemoryContextSwitchTo(caller);
	give_statistics(rows->statistics[column], data);
	return true;
}

static bool
has_lookups(const RelOptInfo *rel, int column)
{
	return column == 0 ? strcmp(algorithm_of(rel)->columns[0].name, "vertex") == 0
					   : has_matches(rel, column);
}

static bool
has_bounds(const RelOptInfo *rel, int column)
{
	return bounded_sheet(algorithm_of(rel)->access[column]) >= 0;
}

static double
rows_passing(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	return clamp_row_est(rel->tuples *
						 clauselist_selectivity(root, clauses, (int) rel->relid, JOIN_INNER, NULL));
}

/* What a path costs before its first row and after that, besides forming and filtering its rows. */
typedef struct Effort
{
	double rows;
	double first; /* in operators */
	double rest;
} Effort;

static void
add_rows_path(PlannerInfo *root, RelOptInfo *rel, Relids outer, ScanMethod method, int column,
			  Effort effort)
{
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);
	bool is_ordered = method == SCAN_ASCENDING || method == SCAN_DESCENDING;
	Cost startup = rel->baserestrictcost.startup + effort.first * cpu_operator_cost;
	Cost total = startup + effort.rest * cpu_operator_cost +
				 effort.rows * (cpu_tuple_cost + rel->baserestrictcost.per_tuple);

	add_path(rel, (Path *) compat_foreign_path(
					  root, rel, parameters != NULL ? parameters->ppi_rows : rel->rows, startup,
					  total, is_ordered ? list_make1(linitial(root->query_pathkeys)) : NIL, outer,
					  list_make2_int(method, column)));
}

/* These two return false if no clause allows the path. */
static bool
add_lookup_path(PlannerInfo *root, RelOptInfo *rel, Relids outer, int column)
{
	Condition lookup = best_equality(root, rel, clauses_given(root, rel, outer), column);

	if (lookup.clause == NULL)
		return false;

	double rows =
		column == 0 && !lookup.is_array ? 1 : rows_passing(root, rel, list_make1(lookup.clause));
	double searches = lookup.is_array ? compat_array_length(root, (Node *) lookup.value) : 1;

	add_rows_path(root, rel, outer, lookup.is_array ? SCAN_KEYS : SCAN_KEY, column,
				  column == 0 ? (Effort){rows, 0, rows * VERTEX_COST}
							  : (Effort){rows, 0, searches * SEARCH_COST + rows * MATCH_COST});
	return true;
}

static List *
bounds_on(PlannerInfo *root, RelOptInfo *rel, List *clauses, int column)
{
	List *bounds = NIL;
	ListCell *cell;

	foreach (cell, clauses)
		if (condition_on(root, rel, lfirst(cell), column).clause != NULL)
			bounds = lappend(bounds, lfirst(cell));
	return bounds;
}

/* Nothing is known of how the values lie, so each row is taken to be on a page of its own. */
static bool
add_range_path(PlannerInfo *root, RelOptInfo *rel, Relids outer, int column)
{
	List *bounds = bounds_on(root, rel, clauses_given(root, rel, outer), column);

	if (bounds == NIL)
		return false;

	double rows = rows_passing(root, rel, bounds);

	add_rows_path(root, rel, outer, SCAN_RANGE, column,
				  (Effort){rows, SEARCH_COST, Min(rel->tuples, rows * PAGE_ROWS) * GLANCE_COST});
	return true;
}

/* Without bounds, all rows go into a heap first. Either way a LIMIT pays little for its own. */
static void
add_ordered_path(PlannerInfo *root, RelOptInfo *rel)
{
	bool descends;
	int column = order_column(root, rel, &descends);

	if (column < 0 || (rel->tuples >= MOST_ORDERED_ROWS &&
					   !(has_bounds(rel, column) && root->tuple_fraction > 0)))
		return;

	double rows = rows_passing(root, rel, bounds_on(root, rel, rel->baserestrictinfo, column));
	double first = has_bounds(rel, column) ? Min(rel->tuples, PAGE_ROWS) : rel->tuples;

	add_rows_path(root, rel, rel->lateral_relids, descends ? SCAN_DESCENDING : SCAN_ASCENDING,
				  column,
				  (Effort){rows, SEARCH_COST + 2 * first,
						   (rel->tuples - first) * GLANCE_COST + 2 * rows * log2(rows + 2)});
}

/*
 * A look-up or a range is never much slower than reading all rows, so that is not offered beside
 * it. Nor is an order beside a look-up: it would pass over all other rows to find a group's few.
 */
void
rows_add_paths(PlannerInfo *root, RelOptInfo *rel)
{
	bool has_lookup = false;
	bool has_range = false;
	ListCell *cell;

	for (int column = 0; column < algorithm_of(rel)->column_count; column++)
	{
		bool is_range = has_bounds(rel, column);

		if (!is_range && !has_lookups(rel, column))
			continue;
		if (is_range)
			has_range |= add_range_path(root, rel, rel->lateral_relids, column);
		else
			has_lookup |= add_lookup_path(root, rel, rel->lateral_relids, column);
		foreach (cell, outer_sets_for(root, rel, column))
			(void) (is_range ? add_range_path : add_lookup_path)(root, rel, lfirst(cell), column);
	}
	if (has_lookup)
		return;
	if (!has_range)
		add_rows_path(root, rel, rel->lateral_relids, SCAN_ALL, 0, (Effort){rel->tuples, 8, 0});
	add_ordered_path(root, rel);
}

ForeignScan *
rows_make_plan(PlannerInfo *root, RelOptInfo *rel, const ForeignPath *path, List *targets,
			   List *clauses)
{
	ScanMethod method = list_nth_int(path->fdw_private, PLAN_METHOD);
	int column = list_nth_int(path->fdw_private, PLAN_COLUMN);
	List *filters = extract_actual_clauses(clauses, false);
	List *details = list_make3_int(method, column, needed_columns(rel, filters));
	List *expressions = NIL;
	ListCell *cell;

	if (method == SCAN_KEY || method == SCAN_KEYS)
	{
		Condition lookup = best_equality(root, rel, clauses, column);

		linitial_int(details) = lookup.is_array ? SCAN_KEYS : SCAN_KEY;
		if (!lookup.is_loose)
			filters = list_delete_ptr(filters, lookup.clause->clause);
		return make_foreignscan(targets, filters, rel->relid, list_make1(copyObject(lookup.value)),
								details, NIL, list_make1(lookup.clause->clause), NULL);
	}
	foreach (cell, method != SCAN_ALL ? bounds_on(root, rel, clauses, column) : NIL)
	{
		Condition bound = condition_on(root, rel, lfirst(cell), column);

		expressions = lappend(expressions, copyObject(bound.value));
		details = lappend_int(details, bound.is_array ? BOUND_ANY : bound.strategy);
	}
	return make_foreignscan(targets, filters, rel->relid, expressions, details, NIL, NIL, NULL);
}
