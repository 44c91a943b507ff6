#include "postgres.h"

#include "shared/history.h"

#define LEAD_LIMIT ((uint64) 1 << 30)

FullTransactionId
history_horizon_at(const History *history, const HistoryRecord *record)
{
	TransactionId horizon = record->xid + record->lead + 1;

	return FullTransactionIdFromU64(U64FromFullTransactionId(history->horizon) -
									(XidFromFullTransactionId(history->horizon) - horizon));
}

void
history_drop_before(History *history, uint64 position)
{
	if (position <= history->first)
		return;
	history->dropped_horizon = history_horizon_at(history, history_at(history, position - 1));
	history->first = position;
}

void
history_begin_batch(History *history)
{
	history->batch_start = history->end;
}

void
history_add(History *history, const EdgeRow *row, EdgeId id, int sign, FullTransactionId xid)
{
	uint64 wide = U64FromFullTransactionId(xid);

	if (wide >= U64FromFullTransactionId(history->horizon))
		history->horizon = FullTransactionIdFromU64(wide + 1);

	uint64 lead = U64FromFullTransactionId(history->horizon) - 1 - wide;

	if (history->capacity == 0 || lead >= LEAD_LIMIT)
	{
		history->first = ++history->end;
		history->dropped_horizon = history->horizon;
		return;
	}
	if (history->end - history->first == history->capacity)
		history_drop_before(history, history->first + 1);
	history->records[history->end % history->capacity] =
		(HistoryRecord){.row = *row,
						.xid = XidFromFullTransactionId(xid),
						.lead = lead,
						.opens_batch = history->end == history->batch_start,
						.deleted = sign < 0};
	if (history->keeps_ids)
		history_ids(history)[history->end % history->capacity] = id;
	history->end++;
}

void
history_resize(History *history, Memory *memory, uint64 capacity)
{
	size_t width = history_change_bytes(history);
	History ring = {.records = capacity > 0 ? memory_alloc_shared(memory, capacity * width) : NULL,
					.capacity = capacity};

	history_drop_before(history, history->end - Min(history->end, capacity));
	for (uint64 position = history->first; capacity > 0 && position < history->end; position++)
	{
		ring.records[position % capacity] = *history_at(history, position);
		if (history->keeps_ids)
			history_ids(&ring)[position % capacity] = history_id_at(history, position);
	}
	memory_free_shared(memory, history->records, history->capacity * width);
	history->records = ring.records;
	history->capacity = capacity;
}
