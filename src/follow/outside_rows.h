/*
 * SQL rows turned back into the engine's Rows, for a checker to judge or an algorithm to resume
 * from.
 */
#ifndef INCGRAPH_FOLLOW_OUTSIDE_ROWS_H
#define INCGRAPH_FOLLOW_OUTSIDE_ROWS_H

#include "keys/keyed_graph.h"
#include "shared/result.h"

typedef struct OutsideRows
{
	const Algorithm *algorithm;
	KeyedGraph *keyed;
	Memory *memory;
	bool interns; /* unknown keys get ids; otherwise they become NO_VERTEX */
	VECTOR(Cell) cells;
	VertexVector keys;
} OutsideRows;

/* The context is an OutsideRows whose first four fields are set and whose rest began as zeroes. */
extern void outside_rows_add(const RowValues *row, void *context);
extern Rows outside_rows_finish(OutsideRows *rows);

/* The first computation of a view; from the stored table's rows, if there is one and they help. */
extern void view_compute_or_resume(View *view, KeyedGraph *keyed, Oid stored, Snapshot snapshot);

#endif
