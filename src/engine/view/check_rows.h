/*
 * What the checkers have in common: finding a vertex's row among rows that cannot be trusted, and
 * saying whether two numbers agree.
 *
 * A checker of one row for each vertex indexes the rows, and then counts the index's `surplus`
 * and each vertex whose row is wrong, missing or not due.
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

/* A breadth-first walk of the graph without its directions, which visits no vertex twice. */
typedef struct PieceWalk
{
	const Check *check;
	bool *seen;        /* by id; zeroed at first */
	const Cell **rows; /* if given, it keeps to the vertices whose rows have the start's label */
	VertexVector members;
	uint64_t steps;
} PieceWalk;

/* Lists in walk->members the connected piece around a vertex that has not been seen. */
extern void walk_piece(PieceWalk *walk, Vertex start);

#endif
