/*
 * A transaction's changes to each graph. They are cut back when a subtransaction aborts, and go to
 * the graph's worker just before the commit. What does not fit turns into a request to reload.
 */
#ifndef INCGRAPH_BUFFER_H
#define INCGRAPH_BUFFER_H

#include "capture/row_reader.h"

/* It lasts until the transaction ends. */
typedef struct ChangeBuffer ChangeBuffer;

extern void buffer_register_callbacks(void);

/* Notes that the transaction writes the table under this definition of the graph. */
extern ChangeBuffer *buffer_of(const GraphDefinition *graph);
extern void buffer_add(ChangeBuffer *buffer, const GraphDefinition *graph, const GraphRow *row,
					   int sign);

/* Rows changed in a way that the buffer cannot tell. */
extern void buffer_add_unknown(ChangeBuffer *buffer, const GraphDefinition *graph);

/*
 * No row changed, but a definition did. Fresh reads after the commit wait until the worker has
 * looked at the catalogs, and with `start` a worker is started for that if there is none.
 */
extern void buffer_touch(Oid graph, bool start);

/* Whether the triggers have seen this transaction change the graph's rows. */
extern bool buffer_has_changes(Oid graph);

/* Which of this transaction's own changes to a graph a snapshot sees. */
typedef struct OwnChanges
{
	bool any;
	bool closed; /* no command that is still running can add to what the snapshot sees */

	/* These are equal for two snapshots only if they see the same changes. */
	uint64 serial;
	uint64 rows_written;
	CommandId command;
} OwnChanges;

extern OwnChanges buffer_own_changes(const GraphDefinition *graph, Snapshot snapshot);

#endif
