/*
 * A scan of an all-pairs view: what pairs_plan.c decides, and how fdw_scan.c carries it out.
 */
#ifndef INCGRAPH_READ_PAIRS_SCAN_H
#define INCGRAPH_READ_PAIRS_SCAN_H

#include "access/stratnum.h"

#include "read/fdw.h"
#include "read/reading.h"

/*
 * The further integers in the plan's fdw_private. Each of the first three that is not 0 has an
 * expression in fdw_exprs, in this order.
 */
typedef enum PairPlanItem
{
	PLAN_SOURCES = PLAN_COLUMNS + 1, /* SCAN_ALL, SCAN_KEY or SCAN_KEYS */
	PLAN_TARGETS,
	PLAN_LIMIT, /* a btree strategy, with the value on the left */
	PLAN_BEST_FIRST,
} PairPlanItem;

typedef struct PairScan PairScan;

/* After reader_read_view(), with its result. */
extern PairScan *pair_scan_begin(ForeignScanState *node, Reader *reader, const ViewDefinition *view,
								 const ViewResult *result);

/* The current context has to last until the next start. */
extern void pair_scan_start(PairScan *scan, ExprContext *context);

/* Fills the row, or leaves it empty at the end. */
extern TupleTableSlot *pair_scan_next(PairScan *scan, TupleTableSlot *row);

/* The limit of a search for the rows whose value compares so with the number. */
extern double pair_scan_limit(Datum number, Oid type, StrategyNumber strategy);

/* For EXPLAIN. */
extern const char *pair_scan_describe(const ForeignScanState *node);

#endif
