/*
 * What a read sees. This is where consistency, isolation level and the transaction's own changes
 * decide between a shared version and a private computation, once for each statement and graph.
 * The callers check the reader's rights.
 */
#ifndef INCGRAPH_READING_H
#define INCGRAPH_READING_H

#include "catalog/view_definition.h"
#include "engine/search/search.h"
#include "shared/result.h"

/* Keeps what was last read with it, until the next read or until its context is reset. */
typedef struct Reader
{
	bool exhaustive; /* always fresh, and with no limit on private computing */

	/* About the last read. */
	bool is_private;
	uint64 version; /* 0 if it is private */
	double waited_ms;

	struct Reading *reading;
	MemoryContextCallback on_reset;
} Reader;

extern void reading_register_callbacks(void);

extern Reader *reader_create(MemoryContext context);

/* The caller has locked the view. The snapshot is the active one, or an executor's. */
extern void reader_read_view(Reader *reader, const ViewDefinition *view, Snapshot snapshot,
							 ViewResult *result);

/* After a fresh read in that snapshot: one in which the table equals what was read. */
extern Snapshot reader_table_snapshot(const Reader *reader, Snapshot snapshot);

/* Runs a search on one whole version of the graph. The next batch waits until it returns. */
typedef void (*Search)(const SearchGraph *graph, KeyReader *keys, void *context);

extern void reader_search(Reader *reader, Oid graph, Snapshot snapshot, Search search,
						  void *context);

/* The session's next read of the graph starts afresh. */
extern void reading_forget(Oid graph);

#endif
