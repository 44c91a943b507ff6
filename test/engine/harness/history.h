/*
 * Random histories of a table: inserts, deletes, reweights and rewires, repeated rows and loops,
 * rows with both directions or with none, and vertices that vanish, come back or are new.
 */
#ifndef INCGRAPH_TEST_HISTORY_H
#define INCGRAPH_TEST_HISTORY_H

#include "harness/random.h"
#include "harness/table.h"

typedef enum Shape
{
	SHAPE_UNIFORM,
	SHAPE_CLUSTERED, /* runs of 32 keys, with one edge in twenty between them */
	SHAPE_GRID,
	SHAPE_POWER_LAW, /* the lowest keys are the hubs */
	SHAPE_COUNT,
} Shape;

typedef enum Weights
{
	WEIGHTS_TIED,     /* 0 to 4, whole: many ties, and exact sums */
	WEIGHTS_POSITIVE, /* 1 to 100, whole */
	WEIGHTS_REAL,     /* from 0.01 to 10 */
	WEIGHTS_UNIT,
	WEIGHTS_EXTREME, /* 0, and from 1e-308 to 1e308 */
	WEIGHTS_COUNT,
} Weights;

typedef struct Plan
{
	Shape shape;
	Weights weights;
	uint32_t vertices; /* keys run from 1 to this; a few changes use keys beyond */
	uint32_t rows;     /* at first, and roughly ever after */
	uint64_t salt;     /* for another history of the same kind */

	/* For history_run() only. */
	bool directed;
	bool opaque_keys;
	int threads; /* 0 means 1 */
	uint32_t batches;
	uint32_t changes; /* a batch has from 1 to so many */
} Plan;

typedef struct History
{
	Plan plan;
	Table *table;
	Random random;
	int64_t last_key;
} History;

/* Inserts the first rows. */
extern History history_begin(Table *table, Plan plan);

/* A row of the plan's shape. */
extern TableRow history_row(History *history);

/* Makes so many changes. One change may take a vertex with all its rows, and scans the table. */
extern void history_change(History *history, uint32_t changes);

#endif
