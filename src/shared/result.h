/*
 * Reading one version of a view's rows, wherever they are: published in shared memory, or in a
 * private computation's own arrays.
 */
#ifndef INCGRAPH_SHARED_RESULT_H
#define INCGRAPH_SHARED_RESULT_H

#include "engine/engine.h"
#include "engine/patch/overlay.h"
#include "keys/dictionary.h"
#include "shared/version.h"

typedef struct KeyReader
{
	KeyType type;
	uint32 shared_ids; /* the ids below this are in the published sheets */
	SheetReader sheets;
	const Dictionary *dictionary; /* the session's own, or NULL; its ids come after those */
} KeyReader;

typedef struct ViewResult
{
	const Algorithm *algorithm;
	SheetReader sheets;
	KeyReader keys;
	Overlay *overlay;   /* if the rows are repaired ones */
	const Graph *graph; /* if they are a private computation's */
} ViewResult;

/* The values of a row, in the algorithm's columns. */
typedef struct RowValues
{
	Datum values[MAX_COLUMNS];
	bool nulls[MAX_COLUMNS];
} RowValues;

/* The mapping is NULL in the worker that owns the version. */
extern void key_reader_init_shared(KeyReader *reader, const KeyType *type, const Version *version,
								   Mapping *mapping);
extern void key_reader_init_private(KeyReader *reader, const Dictionary *dictionary);

/* NO_VERTEX if the key has no id. Having one does not make it a vertex. */
extern Vertex key_reader_find(KeyReader *reader, Datum key);

/* It may point into shared memory, and lasts as long as the version is pinned. */
extern Datum key_reader_key(KeyReader *reader, Vertex id);

/* Goes through all keys that have an id, in no order. *position starts at 0. False at the end. */
extern bool key_reader_next(KeyReader *reader, uint64 *position, Datum *key);

/* False if the version does not hold this definition of the view. */
extern bool result_init_shared(ViewResult *result, const Algorithm *algorithm, const KeyType *type,
							   Oid view, uint64 fingerprint, const Version *version,
							   Mapping *mapping);

/* `pages` are those of pages_write_private(), or NULL if the rows are not read by ranges. */
extern void result_init_private(ViewResult *result, const View *view, const PagedSheet *pages,
								const KeyReader *keys);

/* The pages that keep the rows' bounds. */
static inline const SheetReader *
result_pages(const ViewResult *result)
{
	return result->overlay != NULL ? (SheetReader *) result->overlay->published : &result->sheets;
}

static inline const Summary *
result_summary(const ViewResult *result)
{
	return &result->sheets.answer.summary;
}

/* False if the slot holds no row. */
static inline bool
result_read(ViewResult *result, uint32 slot, Cell *cells)
{
	return slot < result_summary(result)->slots &&
		   result->algorithm->read(&result->sheets.answer, slot, cells);
}

/* The value of one cell; an array is made in the current context. */
extern Datum result_value(ViewResult *result, int column, const Cell *cells, bool *is_null);

/* Reads the slot and forms all its values. */
extern bool result_form(ViewResult *result, uint32 slot, RowValues *row);

/* A real, integer or bigint cell as a number. */
static inline double
cell_number(const Column *column, Cell cell)
{
	return column->type == COLUMN_REAL ? cell.real : (double) cell.integer;
}

static inline bool
column_is_number(const Column *column)
{
	return column->type != COLUMN_KEY && column->type != COLUMN_KEYS;
}

#endif
