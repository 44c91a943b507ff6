/*
 * What a read sees. This is where consistency, isolation level and the transaction's own changes
 * decide between a published version, a patch over one, and a private computation, once for each
 * statement and graph. The callers check the reader's rights.
 */
#ifndef INCGRAPH_READING_H
#define INCGRAPH_READING_H

#include "catalog/view_definition.h"
#include "read/patched.h"

typedef enum RowSource
{
	ROWS_PUBLISHED,
	ROWS_REPAIRED,  /* the published rows, repaired for a patch */
	ROWS_FROM_COPY, /* computed on a copy of the shared graph */
	ROWS_FROM_TABLE,
} RowSource;

/* Keeps what was last read with it, until the next read or until its context is reset. */
typedef struct Reader
{
	bool exhaustive; /* always fresh, and with no limit on private computing */
	bool is_brief;   /* it is done with each result before any other statement runs */
	bool is_bound;   /* its scan of all pairs has used the chosen state, and can take no other */

	/* About the last read. */
	RowSource source;
	Obstacle why; /* unless the source is ROWS_PUBLISHED */
	bool is_private;
	uint64 version; /* that the rows start from; 0 if they come from the table */
	double waited_ms;

	struct Reading *reading;
	Patched *patched;
	List *spent; /* patches that have failed a scan, and hold keys that it has read */
	MemoryContextCallback on_reset;
} Reader;

extern void reading_register_callbacks(void);

extern Reader *reader_create(MemoryContext context);

/*
 * The caller has locked the view. The snapshot is the active one, or an executor's. For an
 * all-pairs view it only chooses the state of the graph, on which reader_search_on() then finds the
 * rows.
 */
extern void reader_read_view(Reader *reader, const ViewDefinition *view, Snapshot snapshot,
							 ViewResult *result);

/* After a read of ROWS_PUBLISHED: the version that has them. */
extern const Pin *reader_pin(const Reader *reader);

/* After a fresh read in that snapshot: one in which the table equals what was read. */
extern Snapshot reader_table_snapshot(const Reader *reader, Snapshot snapshot);

/* Runs a search on the statement's state of the graph, and then gives the keys of its ids. */
extern void reader_search(Reader *reader, Oid graph, Snapshot snapshot, Search search,
						  void *context, KeyReader *keys);

/*
 * The same for a reader that has read an all-pairs view. It is always the state that was chosen
 * then, though the patch and its ids may be others. All keys that it gives last as long as the
 * reader. If DDL has destroyed that state, a reader that is bound to it gets an error.
 */
extern void reader_search_on(Reader *reader, Snapshot snapshot, Search search, void *context);

/* The session's next read of the graph starts afresh. */
extern void reading_forget(Oid graph);

#endif
