/*
 * A view's rows as readers get them: from a copy of the sheets that only marks and growth update.
 */
#ifndef INCGRAPH_TEST_PUBLISHED_H
#define INCGRAPH_TEST_PUBLISHED_H

#include "engine/engine.h"

/* Rows by slot. The keys of a COLUMN_KEYS cell are sorted by id. */
typedef struct Snapshot
{
	uint32_t slots;
	int width;
	bool *held;
	Cell *cells;
	VertexVector keys;
} Snapshot;

typedef struct Published
{
	Sheet sheets[MAX_SHEETS];
	bool filled;
	Snapshot rows;
	Snapshot unscaled; /* the same with a scale of 1; a row has changed if it differs here */
} Published;

/*
 * Follows a run of the view, and ends the test if the view left out a mark or miscounts its rows.
 */
extern void published_update(Published *published, const View *view);
extern void published_free(Published *published);

/* The rows without gaps, in `memory`. */
extern Rows published_rows(const Published *published, Memory *memory);

#endif
