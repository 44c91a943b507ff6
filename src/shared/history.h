/*
 * A graph's history: the rows that came and went in recent batches, in the order in which the
 * worker applied them, each with its transaction. With it a reader can take back the commits that
 * it must not see, and hide those that arrive while it works.
 *
 * A position counts the changes since the graph's load. The history is a ring that grows on demand
 * up to incgraph.history_size, and then loses its oldest changes. An id that it names is not given
 * to another key. The worker changes it, and readers read it, under the graph's search lock.
 */
#ifndef INCGRAPH_HISTORY_H
#define INCGRAPH_HISTORY_H

#include "access/transam.h"

#include "engine/patch/patch.h"
#include "engine/routing/hierarchy.h"

typedef struct HistoryRecord
{
	EdgeRow row;
	TransactionId xid;
	uint32 lead : 30; /* by how much the greatest xid so far exceeds this one */
	uint32 opens_batch : 1;
	uint32 deleted : 1;
} HistoryRecord;

typedef struct History
{
	HistoryRecord *records; /* if `keeps_ids`, as many edge ids follow them */
	bool keeps_ids;
	uint64 capacity;
	uint64 first;
	uint64 end;

	FullTransactionId horizon;         /* greater than every xid that was ever added */
	FullTransactionId dropped_horizon; /* greater than every xid that has been dropped */
	uint64 batch_start;
} History;

/* What readers use of a loaded graph under the search lock. The pointers are the worker's. */
typedef struct SharedGraph
{
	const char *loaded_in; /* as in Version; NULL while there is nothing to use */
	PatchBase base;
	uint64 edges;
	History history;
	Hierarchy index;
} SharedGraph;

static inline const HistoryRecord *
history_at(const History *history, uint64 position)
{
	return &history->records[position % history->capacity];
}

static inline EdgeId *
history_ids(const History *history)
{
	return (EdgeId *) (history->records + history->capacity);
}

static inline EdgeId
history_id_at(const History *history, uint64 position)
{
	return history->keeps_ids ? history_ids(history)[position % history->capacity] : NO_EDGE_ID;
}

/* What one change takes. */
static inline size_t
history_change_bytes(const History *history)
{
	return sizeof(HistoryRecord) + (history->keeps_ids ? sizeof(EdgeId) : 0);
}

static inline int
history_sign(const HistoryRecord *record)
{
	return record->deleted ? -1 : 1;
}

/* Greater than the xids of all records up to this one. */
extern FullTransactionId history_horizon_at(const History *history, const HistoryRecord *record);

/* The rest is for the worker. */

extern void history_begin_batch(History *history);
extern void history_add(History *history, const EdgeRow *row, EdgeId id, int sign,
						FullTransactionId xid);
extern void history_drop_before(History *history, uint64 position);

/* Moves to a ring of that size, which may be 0, and drops what does not fit. */
extern void history_resize(History *history, Memory *memory, uint64 capacity);

#endif
