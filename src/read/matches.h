/*
 * A view's rows with a given value in a column such as `component` or `parent`.
 *
 * They are found by a search of the graph as it was for the rows (engine/search/row_search.h). A
 * large group is quicker to pick out by a scan of all rows. So is any value once the searches have
 * cost as much as that, or if the graph is out of reach. After one whole scan, an index of the
 * column is built. So any number of values cost what they return, plus a few scans at worst.
 */
#ifndef INCGRAPH_READ_MATCHES_H
#define INCGRAPH_READ_MATCHES_H

#include "read/reading.h"

typedef struct Matches Matches;

/*
 * The column is one that a RowSearch takes. The reader has just read the result, and reads
 * nothing else. Its memory goes with the current context.
 */
extern Matches *matches_create(Reader *reader, const ViewDefinition *view, ViewResult *result,
							   int column);

/* Starts on the rows with a value, or on a row's group. A key must not be NO_VERTEX. */
extern void matches_begin(Matches *matches, Cell value);
extern void matches_begin_group(Matches *matches, Vertex member);

extern bool matches_next(Matches *matches, Cell *cells);

/* How many rows and edges have been looked at, for all values together. */
extern uint64 matches_reads(const Matches *matches);

#endif
