/*
 * What the checkers have in common: finding a vertex's row among rows that cannot be trusted, and
 * saying whether two numbers agree.
 *
 * A checker of one row for each vertex indexes the rows, and then adds to the index's `surplus` one
 * for each vertex whose row is wrong, missing or not due.
 */
#ifndef INCGRAPH_VIEW_CHECK_ROWS_H
#define INCGRAPH_VIEW_CHECK_ROWS_H

#include "engine/view/algorithm.h"

typedef struct RowIndex
{
	const Cell **by_vertex; /* below id_limit: the cells of its first row, or NULL */
	uint64_t surplus;       /* rows that repeat a vertex, or whose first cell is no vertex */
	uint64_t missing;       /* vertices without a row, which is a fault only where all have one */
} RowIndex;

/* Indexes check->rows by their first cell, in check->memory. */
extern RowIndex rows_index(const Check *check);

static inline const Cell *
rows_at(const Rows *rows, size_t row)
{
	return rows->cells + row * (size_t) rows->width;
}

/*
 * Whether `found` is within absolute + relative * |expected| of `expected`. An infinity is close
 * only to itself, and NaN to nothing.
 */
extern bool rows_close(double found, double expected, double relative, double absolute);

#endif
