/*
 * A row of the edge table as its graph sees it, and how it is read from a tuple.
 */
#ifndef INCGRAPH_CAPTURE_ROW_READER_H
#define INCGRAPH_CAPTURE_ROW_READER_H

#include "executor/tuptable.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"

#include "catalog/graph_definition.h"
#include "engine/graph/graph.h"

/* Index 0 is the source and the weight, index 1 the target and the reverse weight. */
typedef struct GraphRow
{
	Datum keys[2];
	bool has_key[2];
	double weights[2]; /* NO_EDGE unless there is an edge */
	bool suspect;      /* it gives no edge, and that does not look deliberate */
} GraphRow;

typedef struct RowReader RowReader;

/* For one table in the graph's tree. It lives in the current context, within one transaction. */
extern RowReader *row_reader_create(const GraphDefinition *graph, Relation table);

/* False if the row adds nothing to the graph. The keys last until the next reset. */
extern bool row_reader_read(RowReader *reader, TupleTableSlot *slot, GraphRow *row);
extern void row_reader_reset(RowReader *reader);

/* Whether two rows are the same to the bit. */
extern bool rows_identical(const KeyType *key, const GraphRow *a, const GraphRow *b);

static inline bool
row_is_skipped(const GraphRow *row)
{
	return row->has_key[0] && row->has_key[1] && row->weights[0] < 0 && row->weights[1] < 0;
}

extern void warn_of_suspect_rows(Oid graph, uint64 count);

/* Shows each row of the graph to `visit`, until that returns false. The tables are locked already.
 */
extern void rows_scan(const GraphDefinition *graph, Snapshot snapshot,
					  bool (*visit)(const GraphRow *row, void *context), void *context);

#endif
