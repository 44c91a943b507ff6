/*
 * Planning a scan of an all-pairs view, for fdw_plan.c.
 */
#ifndef INCGRAPH_READ_PAIRS_PLAN_H
#define INCGRAPH_READ_PAIRS_PLAN_H

#include "nodes/plannodes.h"
#include "utils/selfuncs.h"

/* It replaces the relation's fdw_private by a struct that begins with a copy of the definition. */
extern void pairs_estimate_size(PlannerInfo *root, RelOptInfo *rel, double guessed_vertices);

/* Statistics for the column `source` or `target`. */
extern void pairs_describe_end(const RelOptInfo *rel, VariableStatData *data);

extern void pairs_add_paths(PlannerInfo *root, RelOptInfo *rel);
extern ForeignScan *pairs_make_plan(PlannerInfo *root, RelOptInfo *rel, const ForeignPath *path,
									List *targets, List *clauses);

#endif
