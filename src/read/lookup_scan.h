/*
 * The part of a foreign scan that finds some of a view's rows by one column: by vertex, by another
 * key or a label (matches.h), or by a range or in the order of a number (ranges.h).
 *
 * For a range or an order, each of the plan's expressions is a bound, and fdw_private has an item
 * for it from PLAN_BOUNDS on. Their clauses are filters too, so a bound may let too much through.
 */
#ifndef INCGRAPH_READ_LOOKUP_SCAN_H
#define INCGRAPH_READ_LOOKUP_SCAN_H

#include "read/fdw.h"
#include "read/reading.h"

#define PLAN_BOUNDS (PLAN_COLUMNS + 1) /* a btree's StrategyNumber, or BOUND_ANY */
#define BOUND_ANY 0                    /* the clause is = ANY */

typedef struct LookupScan LookupScan;

/* In the current context. The reader has just read the result. */
extern LookupScan *lookup_scan_begin(ForeignScanState *node, Reader *reader,
									 const ViewDefinition *view, ViewResult *result);

/* Evaluates the expressions for a new pass. The current context has to last for the pass. */
extern void lookup_scan_start(LookupScan *scan, ExprContext *context);
extern bool lookup_scan_next(LookupScan *scan, Cell *cells);

/* For EXPLAIN. */
extern const char *lookup_scan_describe(const ForeignScanState *node);

/* The rows and edges that all passes have looked at. False for look-ups by vertex. */
extern bool lookup_scan_reads(const LookupScan *scan, uint64 *reads);

#endif
