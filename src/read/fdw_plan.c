/*
 * Live views before the planner: their sizes and statistics. The paths are made by rows_plan.c, or
 * for an all-pairs view by pairs_plan.c.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "catalog/view_definition.h"
#include "read/fdw.h"
#include "read/pairs_plan.h"
#include "read/rows_plan.h"
#include "shared/view_status.h"
#include "support/compat.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_fdw_handler);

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
count_rows(const ViewDefinition *view, double *groups)
{
	GraphSlot *slot = slot_lock_if_known(view->declared.graph);
	const ViewStatus *status = slot != NULL ? view_status_find(slot, view->declared.view) : NULL;
	double rows = status != NULL && status->state == GRAPH_READY ? (double) status->rows : -1;

	*groups = status != NULL && rows >= 0 ? status->groups : 0;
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
	double groups;

	rel->fdw_private = unconstify(ViewDefinition *, view);
	if (is_all_pairs(rel))
	{
		pairs_estimate_size(root, rel,
							guess_from_tables(graph_definition_get(view->declared.graph)));
		return;
	}
	rel->tuples = count_rows(view, &groups);
	rows_estimate_size(root, rel, groups);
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
	if (is_ours && !is_all_pairs(rel) && rows_describe_column(rel, column - 1, data))
		return true;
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

static void
add_paths(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	(is_all_pairs(rel) ? pairs_add_paths : rows_add_paths)(root, rel);
}

static ForeignScan *
make_plan(PlannerInfo *root, RelOptInfo *rel, Oid relation, ForeignPath *path, List *targets,
		  List *clauses, Plan *outer)
{
	return (is_all_pairs(rel) ? pairs_make_plan : rows_make_plan)(root, rel, path, targets,
																  clauses);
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
