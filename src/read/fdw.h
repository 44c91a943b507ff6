/*
 * Live views as foreign tables: what fdw_plan.c decides and fdw_scan.c carries out.
 */
#ifndef INCGRAPH_FDW_H
#define INCGRAPH_FDW_H

#include "foreign/fdwapi.h"

#include "keys/keys.h"

typedef enum ScanMethod
{
	SCAN_ALL,
	SCAN_KEY,  /* the plan's one expression is a key or a label: see lookup_scan.h */
	SCAN_KEYS, /* or an array of them */
	SCAN_RANGE,
	SCAN_ASCENDING,
	SCAN_DESCENDING,
	SCAN_PAIRS, /* of an all-pairs view: see pairs_scan.h */
} ScanMethod;

/* The integers in a plan's fdw_private. */
typedef enum PlanItem
{
	PLAN_METHOD,
	PLAN_COLUMN,  /* the one by which rows are found */
	PLAN_COLUMNS, /* a bit for each one that is needed */
} PlanItem;

static inline int
plan_item(const ForeignScanState *node, int item)
{
	return list_nth_int(((const ForeignScan *) node->ss.ps.plan)->fdw_private, item);
}

/* An expression of the plan that gives a key, or an array of keys. */
typedef struct KeyExpression
{
	ExprState *state;
	Oid type;
	bool is_array;
	Datum key;
} KeyExpression;

extern KeyExpression key_expression_init(Expr *expression, bool is_array, ForeignScanState *node);

/* Without NULLs. The keys last until the next evaluation, or until the current context is reset. */
extern KeyList key_expression_evaluate(KeyExpression *expression, const KeyType *key,
									   ExprContext *context);

/* For a value of any type that a column of numbers can be compared with. */
extern double number_as_double(Datum number, Oid type);

extern void fdw_add_scan_routines(FdwRoutine *routine);

#endif
