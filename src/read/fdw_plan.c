/*
 * Planning a scan of a live view. Besides the whole view, it offers look-ups by vertex, with or
 * without values from a join, and rows in the order of a value, formed only as they are fetched.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "catalog/view_definition.h"
#include "read/fdw.h"
#include "read/fdw_clauses.h"
#include "read/pairs_plan.h"
#include "shared/result.h"
#include "shared/view_status.h"
#include "support/compat.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_fdw_handler);

/* The heap of an ordered scan has to fit in one ordinary allocation. */
#define MOST_ORDERED_ROWS 5e7
#define UNKNOWN_ROWS 1000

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

static bool
is_all_pairs(const RelOptInfo *rel)
{
	return ((const ViewDefinition *) rel->fdw_private)->algorithm->pairs != NULL;
}

static void
estimate_size(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	const ViewDefinition *view = view_definition_get(relation);

	rel->fdw_private = unconstify(ViewDefinition *, view);
	if (is_all_pairs(rel))
	{
		pairs_estimate_size(root, rel,
							guess_from_tables(graph_definition_get(view->declared.graph)));
		return;
	}
	rel->tuples = count_rows(view);
	set_baserel_size_estimates(root, rel);
}

/*
 * No statistics are kept, but most of what they would tell is that a vertex has one row. Index cost
 * estimators call this hook too, with `data` uninitialised, and a foreign table has no index.
 */
static bool
tell_of_keys(PlannerInfo *root, RangeTblEntry *entry, AttrNumber column, VariableStatData *data)
{
	const RelOptInfo *rel = entry->relkind == RELKIND_FOREIGN_TABLE ? data->rel : NULL;

	bool is_ours = rel != NULL && rel->fdwroutine != NULL && rel->fdw_private != NULL &&
				   rel->fdwroutine->GetForeignRelSize == estimate_size;

	if (is_ours && is_all_pairs(rel) && (column == 1 || column == 2))
	{
		pairs_describe_end(rel, data);
		return true;
	}
	if (is_ours && column == 1 &&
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
	get_relation_stats_hook = tell_of_keys;
	installed = true;
}

static bool
has_lookups(const RelOptInfo *rel)
{
	const Algorithm *algorithm = ((const ViewDefinition *) rel->fdw_private)->algorithm;

	return strcmp(algorithm->columns[0].name, "vertex") == 0;
}

static Condition
best_lookup(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	return best_equality(root, rel, has_lookups(rel) ? clauses : NIL, 0);
}

static void
add_scan_path(PlannerInfo *root, RelOptInfo *rel, Relids outer)
{
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);
	Condition lookup = best_lookup(root, rel, clauses_given(root, rel, outer));
	double formed = rel->tuples;
	Cost each = cpu_tuple_cost + rel->baserestrictcost.per_tuple;

	if (lookup.clause != NULL)
	{
		formed = clamp_row_est(formed * clause_selectivity(root, (Node *) lookup.clause,
														   (int) rel->relid, JOIN_INNER, NULL));
		formed = lookup.is_array ? formed : 1;
		each += 4 * cpu_operator_cost;
	}

	Cost startup =
		rel->baserestrictcost.startup + (lookup.clause == NULL ? 8 * cpu_operator_cost : 0);

	add_path(rel, (Path *) compat_foreign_path(
					  root, rel, parameters != NULL ? parameters->ppi_rows : rel->rows, startup,
					  startup + each * formed, NIL, outer, NIL));
}

/* A heap is built in linear time, so a LIMIT pays for little more than the rows that it takes. */
static void
add_ordered_path(PlannerInfo *root, RelOptInfo *rel)
{
	bool descends;
	int column = order_column(root, rel, &descends);

	if (column < 0 || rel->tuples >= MOST_ORDERED_ROWS)
		return;

	Cost startup = rel->baserestrictcost.startup + 2 * cpu_operator_cost * (rel->tuples + 4);
	Cost each = cpu_tuple_cost + rel->baserestrictcost.per_tuple +
				2 * cpu_operator_cost * log2(rel->tuples + 2);

	add_path(rel, (Path *) compat_foreign_path(
					  root, rel, rel->rows, startup, startup + each * rel->tuples,
					  list_make1(linitial(root->query_pathkeys)), rel->lateral_relids,
					  list_make2_int(descends ? SCAN_DESCENDING : SCAN_ASCENDING, column)));
}

static void
add_paths(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	ListCell *cell;

	if (is_all_pairs(rel))
	{
		pairs_add_paths(root, rel);
		return;
	}
	add_scan_path(root, rel, rel->lateral_relids);
	foreach (cell, has_lookups(rel) ? outer_sets_for(root, rel, 0) : NIL)
		add_scan_path(root, rel, lfirst(cell));
	add_ordered_path(root, rel);
}

static ForeignScan *
make_plan(PlannerInfo *root, RelOptInfo *rel, Oid relation, ForeignPath *path, List *targets,
		  List *clauses, Plan *outer)
{
	if (is_all_pairs(rel))
		return pairs_make_plan(root, rel, path, targets, clauses);

	bool ordered = path->fdw_private != NIL;
	Condition lookup = best_lookup(root, rel, ordered ? NIL : clauses);
	List *filters =
		extract_actual_clauses(list_delete_ptr(list_copy(clauses), lookup.clause), false);
	ScanMethod method = lookup.clause == NULL ? SCAN_ALL : lookup.is_array ? SCAN_KEYS : SCAN_KEY;
	List *details = ordered ? list_copy(path->fdw_private) : list_make2_int(method, 0);

	details = lappend_int(details, needed_columns(rel, extract_actual_clauses(clauses, false)));
	return make_foreignscan(targets, filters, rel->relid,
							lookup.clause != NULL ? list_make1(copyObject(lookup.value)) : NIL,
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
