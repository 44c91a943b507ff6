/*
 * Planning a scan of a live view whose rows are kept. Besides the whole view, it offers what
 * Algorithm.access allows: look-ups and ranges, with or without values from a join, and rows in the
 * order of a number, found only as they are fetched.
 */
#ifndef INCGRAPH_READ_ROWS_PLAN_H
#define INCGRAPH_READ_ROWS_PLAN_H

#include "nodes/pathnodes.h"
#include "nodes/plannodes.h"
#include "utils/selfuncs.h"

/* The relation has its ViewDefinition and its tuples. `groups` is 0 if their number is unknown. */
extern void rows_estimate_size(PlannerInfo *root, RelOptInfo *rel, double groups);

/* For the planner's hook. True if it has given statistics. The column may be none of the view's. */
extern bool rows_describe_column(const RelOptInfo *rel, int column, VariableStatData *data);

extern void rows_add_paths(PlannerInfo *root, RelOptInfo *rel);
extern ForeignScan *rows_make_plan(PlannerInfo *root, RelOptInfo *rel, const ForeignPath *path,
								   List *targets, List *clauses);

#endif
