/*
 * Reading an all-pairs view: a cursor that turns a question about keys into searches, and fetches
 * their rows a few at a time. It holds the search lock only while it fetches.
 */
#ifndef INCGRAPH_READ_PAIRS_H
#define INCGRAPH_READ_PAIRS_H

#include "read/reading.h"

typedef struct PairQuery
{
	/* By Flow: the sources, then the targets. The keys may repeat, and are reordered. */
	bool is_given[2];
	KeyList ends[2];
	double limit;    /* rows with a worse value may be left out; NAN for none */
	bool best_first; /* needs exactly one end to be given, which has to be the source for ranks */
} PairQuery;

typedef struct PairRow
{
	Datum ends[2];
	double value;
} PairRow;

typedef struct PairCursor PairCursor;

/* After reader_read_view(), with its result. It lives in the current context, like the reader. */
extern PairCursor *pair_cursor_create(Reader *reader, const ViewDefinition *view, Snapshot snapshot,
									  const ViewResult *result);

/* The query's keys have to last until the next start. */
extern void pair_cursor_start(PairCursor *cursor, const PairQuery *query);

/* NULL at the end. The row lasts until the next call, and its keys as long as the reader. */
extern const PairRow *pair_cursor_next(PairCursor *cursor);

#endif
