/*
 * A transaction's changes to each graph. They are cut back when a subtransaction aborts, and go to
 * the graph's worker just before the commit. What does not fit turns into a request to reload.
 */
#ifndef INCGRAPH_BUFFER_H
#define INCGRAPH_BUFFER_H

#include "capture/handover.h"
#include "capture/row_reader.h"

/* It lasts until the transaction ends. */
typedef struct ChangeBuffer ChangeBuffer;

extern void buffer_register_callbacks(void);

/* Notes that the transaction writes the table under this definition of the graph. */
extern ChangeBuffer *buffer_of(const GraphDefinition *graph);
extern void buffer_add(ChangeBuffer *buffer, const GraphDefinition *graph, const GraphRow *row,
					   int sign);

/* Notes an edge table that is written, by which a load will look for the transaction. */
extern void buffer_note_table(ChangeBuffer *buffer, Oid table);

/* Counts a row for which the trigger has fired, whether or not it changes the graph. */
extern void buffer_count_row(ChangeBuffer *buffer);
extern void buffer_set_rows_captured(const GraphDefinition *graph, uint64 rows);
extern uint64 buffer_rows_captured(Oid graph);

/* Rows changed in a way that the buffer cannot tell. */
extern void buffer_add_unknown(ChangeBuffer *buffer, const GraphDefinition *graph);

/*
 * No row changed, but a definition did. Fresh reads after the commit wait until the worker has
 * looked at the catalogs, and with `start` a worker is started for that if there is none.
 */
extern void buffer_touch(Oid graph, bool start);

/*
 * The partition has just joined the graph without rows, so no load is needed. buffer_touch()
 * follows.
 */
extern void buffer_add_empty_partition(const GraphDefinition *graph, const GraphTable *partition);

/* Whether the triggers have seen this transaction change the graph's rows. */
extern bool buffer_has_changes(Oid graph);

/* Rises whenever changes may have been rolled back, and with each transaction. */
extern uint64 buffer_rollbacks(void);

/* A place between two changes. All zeroes is the start. */
typedef struct BufferPlace
{
	uint64 changes;
	size_t bytes;
	uint64 serial; /* the same for two places only if the same changes lie before them */
} BufferPlace;

/*
 * The place after the changes of all earlier commands, and the fingerprints under which the buffer
 * was written. False if it has no such place.
 */
extern bool buffer_place_before(const GraphDefinition *graph, CommandId command, BufferPlace *place,
								uint64 fingerprints[2]);

/* A run of changes, and bounds on the ids of the commands that made them. */
typedef struct Stretch
{
	BufferPlace end;
	CommandId first_command;
	CommandId last_command;
	bool is_replicated; /* they came under session_replication_role = replica */
} Stretch;

/* All that is in a buffer. An acyclic graph's takes changes even after it has asked for a load. */
typedef struct BufferContents
{
	const char *changes; /* these two hold until the next write */
	const Stretch *stretches;
	size_t stretch_count;
	BufferPlace end;

	/* The serials of the last change that it lacks, and of the last unreplicated one that did not
	 * fit; or 0. */
	uint64 gap;
	uint64 last_overflow;

	const Handover *handover; /* once that has taken place */
} BufferContents;

extern BufferContents buffer_contents(Oid graph);

/*
 * The last place that comes before both, or is one of them. The first may have been rolled back
 * since. `*next` is set to the changes that follow, and holds until the next write.
 */
extern BufferPlace buffer_common_place(Oid graph, BufferPlace a, BufferPlace b, const char **next);

#endif
