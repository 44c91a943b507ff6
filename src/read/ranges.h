/*
 * A view's rows with a number in a range, in any order or in that of the number.
 *
 * Each page and directory of a published sheet has room for the least and greatest value below it
 * (shared/pages.h), and a scan opens only those that can matter, the most promising first. Bounds
 * that are missing it works out, and leaves for every later reader. What a patch has rewritten it
 * reads in full.
 */
#ifndef INCGRAPH_READ_RANGES_H
#define INCGRAPH_READ_RANGES_H

#include "shared/result.h"

typedef enum RowOrder
{
	ORDER_ANY,
	ORDER_ASCENDING,
	ORDER_DESCENDING,
} RowOrder;

typedef struct RangeScan RangeScan;

/* The column is any number. The result has to outlast the scan, and must not change meanwhile. */
extern RangeScan *range_scan_create(ViewResult *result, int column, RowOrder order, Memory *memory);

/* Starts a pass over the values from range.least to range.greatest. NaN counts as infinity. */
extern void range_scan_begin(RangeScan *scan, Bounds range);

/* The next row. With ACCESS_GROUP_BOUNDS it is one member's, and stands for its whole group. */
extern bool range_scan_next(RangeScan *scan, Cell *cells);

/* How many records all passes have looked at. */
extern uint64 range_scan_reads(const RangeScan *scan);

#endif
