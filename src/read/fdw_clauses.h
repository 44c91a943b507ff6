/*
 * Finding in a query what a scan of a live view can use: conditions on a key, bounds on a value,
 * the joins that supply either, and an order. The relation's fdw_private is its ViewDefinition.
 */
#ifndef INCGRAPH_READ_FDW_CLAUSES_H
#define INCGRAPH_READ_FDW_CLAUSES_H

#include "access/stratnum.h"
#include "nodes/pathnodes.h"
#include "utils/selfuncs.h"

/* A clause that compares a column with a value that is known before the scan starts. */
typedef struct Condition
{
	RestrictInfo *clause; /* NULL if there is none */
	Expr *value;
	bool is_array;           /* the clause is = ANY */
	StrategyNumber strategy; /* of a btree, with the column on the left */
	bool is_loose;           /* the clause only implies this, and has to be tested as well */
} Condition;

/* The index of the view's column that the expression is, or -1. */
extern int column_of(const RelOptInfo *rel, const Node *expression);

/*
 * An equality on a column of keys, or an equality or bound on a column of numbers. An OR that has
 * such keys in each arm counts as = ANY.
 */
extern Condition condition_on(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, int column);

/* The best equality among the clauses. One value is better than many. */
extern Condition best_equality(PlannerInfo *root, RelOptInfo *rel, List *clauses, int column);

/* The relation's own clauses, and those of joins with the `outer` relations. */
extern List *clauses_given(PlannerInfo *root, RelOptInfo *rel, Relids outer);

/* The distinct sets of other relations whose rows give a condition on the column. */
extern List *outer_sets_for(PlannerInfo *root, RelOptInfo *rel, int column);

/* The column of numbers by which the query's rows are ordered first, or -1. */
extern int order_column(PlannerInfo *root, RelOptInfo *rel, bool *descends);

/* A bit for each column that the query or the clauses use. */
extern int needed_columns(const RelOptInfo *rel, List *clauses);

/* Statistics that say only how many distinct values a column has, and a hook's answer with them. */
extern HeapTuple make_statistics(double distinct);
extern void give_statistics(HeapTuple statistics, VariableStatData *data);

#endif
