/*
 * Evaluating a graph's expressions on the tuples of its tables, for a trigger or in a scan.
 */
#ifndef INCGRAPH_CAPTURE_ROW_READER_H
#define INCGRAPH_CAPTURE_ROW_READER_H

#include "executor/tuptable.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"

#include "catalog/graph_definition.h"
#include "keys/keyed_graph.h"

typedef struct RowReader RowReader;

/* For the rule's table or a partition of it. It lives in the current context, in one transaction.
 */
extern RowReader *row_reader_create(const GraphDefinition *graph, const EdgeRule *rule,
									Relation table);

/* False if the row adds nothing to the graph. The keys last until the next reset. */
extern bool row_reader_read(RowReader *reader, TupleTableSlot *slot, GraphRow *row);
extern void row_reader_reset(RowReader *reader);

extern void warn_of_suspect_rows(Oid graph, uint64 count);

/*
 * Shows each row of the graph to `visit`, until that returns false. The tables are locked already.
 * With a snapshot of the non-vacuumable kind, those are the rows that the transactions in its `xip`
 * have inserted, and its `xmin` tells `visit` which one it was.
 */
extern void rows_scan(const GraphDefinition *graph, Snapshot snapshot,
					  bool (*visit)(const GraphRow *row, void *context), void *context);

/* The same for one rule of a definition that has been checked. False if `visit` ended it. */
extern bool rows_scan_rule(const GraphDefinition *graph, const EdgeRule *rule, Snapshot snapshot,
						   bool (*visit)(const GraphRow *row, void *context), void *context);

/* Gives all of them to a new graph, for graph_load_finish() to follow. */
extern void rows_load(const GraphDefinition *graph, Snapshot snapshot, KeyedLoad *load);

#endif
