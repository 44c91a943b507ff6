#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "capture/buffer.h"
#include "capture/handover.h"
#include "catalog/cache.h"
#include "keys/row.h"
#include "support/settings.h"

/* All that an aborted subtransaction has to take back. */
typedef struct Extent
{
	size_t bytes;
	uint64 changes;
	uint64 suspect_rows;
	uint64 fingerprint;
	Oid table;
	bool used;
	bool rows_changed;
	bool reload;
	bool start;
	bool touched;
} Extent;

typedef struct Savepoint
{
	struct Savepoint *outer;
	SubTransactionId subtransaction;
	Extent extent; /* before that subtransaction's first change */
} Savepoint;

struct ChangeBuffer
{
	ChangeBuffer *next;
	Oid graph;
	char *changes;
	size_t capacity;
	Extent extent;
	Savepoint *savepoint;
	CommandId last_command;
	uint64 serial;
	Handover handover;
};

/* The current transaction's; in TopTransactionContext. */
static ChangeBuffer *buffers;
static size_t reserved_bytes;
static bool handed_over;
static bool ended;

/* These never go back, so that no two states of a session's own changes are confused. */
static uint64 last_serial;
static uint64 last_rollback;

static ChangeBuffer *
find_buffer(Oid graph)
{
	ChangeBuffer *buffer = ended ? NULL : buffers;

	while (buffer != NULL && buffer->graph != graph)
		buffer = buffer->next;
	return buffer;
}

static ChangeBuffer *
find_or_make_buffer(const GraphDefinition *graph)
{
	ChangeBuffer *buffer = find_buffer(graph->graph);

	if (buffer != NULL)
		return buffer;
	handover_prepare();
	buffer = MemoryContextAllocZero(TopTransactionContext, sizeof(ChangeBuffer));
	buffer->graph = graph->graph;
	buffer->next = buffers;
	return buffers = buffer;
}

static void
hand_over(ChangeBuffer *buffer)
{
	const Extent *extent = &buffer->extent;

	buffer->handover =
		(Handover){.table = extent->table,
				   .chunk = {.graph = buffer->graph,
							 .bytes = (uint32) extent->bytes,
							 .changes = (uint32) extent->changes,
							 .redefined = extent->touched ? extent->table : InvalidOid,
							 .fingerprint = extent->fingerprint},
				   .changes = buffer->changes,
				   .reload = extent->reload,
				   .rows_changed = extent->rows_changed,
				   .start = extent->start};
	handover_send(&buffer->handover);
}

static void
begin_change(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	SubTransactionId current = GetCurrentSubTransactionId();
	Extent *extent = &buffer->extent;

	if (current != TopSubTransactionId &&
		(buffer->savepoint == NULL || buffer->savepoint->subtransaction != current))
	{
		Savepoint *savepoint = MemoryContextAlloc(TopTransactionContext, sizeof(Savepoint));

		*savepoint = (Savepoint){buffer->savepoint, current, *extent};
		buffer->savepoint = savepoint;
	}
	extent->reload |= extent->used && extent->fingerprint != graph->fingerprint;
	extent->fingerprint = graph->fingerprint;
	extent->table = graph->table;
	extent->used = true;

	/* Another extension's callback writes after ours has run. */
	if (unlikely(handed_over))
	{
		extent->reload = extent->start = true;
		hand_over(buffer);
	}
}

ChangeBuffer *
buffer_of(const GraphDefinition *graph)
{
	ChangeBuffer *buffer = find_or_make_buffer(graph);

	begin_change(buffer, graph);
	return buffer;
}

static void
begin_row_change(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	begin_change(buffer, graph);
	buffer->extent.rows_changed = true;
	buffer->last_command = GetCurrentCommandId(false);
	buffer->serial = ++last_serial;
}

/* All buffers together stay within twice the queue, and none grows past what the queue can take. */
static bool
make_room(ChangeBuffer *buffer, size_t bytes)
{
	size_t needed = buffer->extent.bytes + bytes;

	if (needed <= buffer->capacity)
		return true;

	size_t capacity = Min(Max(needed, buffer->capacity * 2 + 64), settings_queue_size());

	if (needed > capacity ||
		reserved_bytes + capacity - buffer->capacity > 2 * settings_queue_size())
		return false;

	char *larger = MemoryContextAllocExtended(TopTransactionContext, capacity, MCXT_ALLOC_NO_OOM);

	if (larger == NULL)
		return false;
	if (buffer->changes != NULL)
	{
		memcpy(larger, buffer->changes, buffer->extent.bytes);
		pfree(buffer->changes);
	}
	buffer->changes = larger;
	reserved_bytes += capacity - buffer->capacity;
	buffer->capacity = capacity;
	return true;
}

void
buffer_add(ChangeBuffer *buffer, const GraphDefinition *graph, const GraphRow *row, int sign)
{
	Extent *extent = &buffer->extent;

	begin_row_change(buffer, graph);
	extent->suspect_rows += sign > 0 && row->suspect;
	extent->reload = extent->reload || !make_room(buffer, change_size(&graph->key, row));
	if (extent->reload)
		return;
	extent->bytes =
		change_encode(buffer->changes + extent->bytes, &graph->key, row, sign) - buffer->changes;
	extent->changes++;
}

void
buffer_add_unknown(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	begin_row_change(buffer, graph);
	buffer->extent.reload = true;
}

void
buffer_touch(Oid graph, bool start)
{
	const GraphDefinition *definition = graph_definition_find(graph);

	if (definition == NULL)
		return;

	ChangeBuffer *buffer = buffer_of(definition);

	buffer->extent.start |= start;
	buffer->extent.touched = true;
}

bool
buffer_has_changes(Oid graph)
{
	const ChangeBuffer *buffer = find_buffer(graph);

	return buffer != NULL && buffer->extent.rows_changed;
}

/* A user's trigger, or a volatile function, can read rows for which ours has not fired yet. */
static bool
has_unfired_triggers(const GraphDefinition *graph)
{
	for (int i = 0; i < graph->table_count; i++)
		if (AfterTriggerPendingOnRel(graph->tables[i].oid))
			return true;
	return false;
}

/* The triggers no longer capture a partition that is being detached. */
static bool
sees_leaving_partition(const GraphDefinition *graph, Snapshot snapshot)
{
	for (int i = 0; i < graph->table_count; i++)
		if (TransactionIdIsValid(graph->tables[i].detached_by) &&
			graph_table_has_rows_in(&graph->tables[i], snapshot))
			return true;
	return false;
}

/* What the triggers have not told, the statistics counters have. */
static uint64
count_rows_written(const GraphDefinition *graph)
{
	static const PGFunction counters[] = {pg_stat_get_xact_tuples_inserted,
										  pg_stat_get_xact_tuples_updated,
										  pg_stat_get_xact_tuples_deleted};
	uint64 rows = 0;

	if (!pgstat_track_counts)
		return ++last_serial;
	for (int i = 0; i < graph->table_count; i++)
		for (size_t kind = 0; kind < lengthof(counters); kind++)
			rows += DatumGetInt64(
				DirectFunctionCall1(counters[kind], ObjectIdGetDatum(graph->tables[i].oid)));
	return rows + 1;
}

/*
 * A command id that nothing has written under is shared by all snapshots that functions take while
 * an outer statement goes on adding rows. One that has been written under is never given out again.
 */
static bool
is_closed(Snapshot snapshot)
{
	if (!IsInParallelMode())
		CommandCounterIncrement();
	return snapshot->curcid < GetCurrentCommandId(false);
}

static OwnChanges
find_own_changes(const GraphDefinition *graph, Snapshot snapshot)
{
	CommandId command = snapshot->curcid;
	const ChangeBuffer *buffer = find_buffer(graph->graph);
	OwnChanges own = {.closed = is_closed(snapshot)};

	/* A parallel worker has the transaction's snapshot, but not its buffers. */
	if (!graph->captured || is_own_xid(graph->own_xid) || IsParallelWorker() ||
		has_unfired_triggers(graph) || sees_leaving_partition(graph, snapshot))
		return (OwnChanges){true, own.closed, last_rollback,
							own.closed ? 0 : count_rows_written(graph), command};
	if (buffer == NULL || !buffer->extent.rows_changed)
		return own;
	return (OwnChanges){true, own.closed, Max(buffer->serial, last_rollback), 0,
						Min(command, buffer->last_command + 1)};
}

/* The search for unfired triggers reads all that the statement has queued, so it is not repeated.
 */
OwnChanges
buffer_own_changes(const GraphDefinition *graph, Snapshot snapshot)
{
	static struct
	{
		Oid graph;
		CommandId command;
		uint64 rollback;
		OwnChanges own;
	} last;

	if (snapshot->curcid == FirstCommandId || !TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return (OwnChanges){0};
	if (!last.own.closed || last.graph != graph->graph || last.command != snapshot->curcid ||
		last.rollback != last_rollback)
	{
		CommandId command = snapshot->curcid;

		last.own = find_own_changes(graph, snapshot);
		last.graph = graph->graph;
		last.command = command;
		last.rollback = last_rollback;
	}
	return last.own;
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *argument)
{
	if (event != SUBXACT_EVENT_ABORT_SUB && event != SUBXACT_EVENT_COMMIT_SUB)
		return;
	if (event == SUBXACT_EVENT_ABORT_SUB && TransactionIdIsValid(GetCurrentTransactionIdIfAny()))
		last_rollback = ++last_serial;

	for (ChangeBuffer *buffer = buffers; buffer != NULL; buffer = buffer->next)
	{
		Savepoint *savepoint = buffer->savepoint;

		if (savepoint == NULL || savepoint->subtransaction != own)
			continue;
		if (event == SUBXACT_EVENT_ABORT_SUB)
			buffer->extent = savepoint->extent;
		else if (parent != TopSubTransactionId &&
				 (savepoint->outer == NULL || savepoint->outer->subtransaction != parent))
		{
			savepoint->subtransaction = parent;
			continue;
		}
		buffer->savepoint = savepoint->outer;
		pfree(savepoint);
	}
}

static void
forget_buffers(void)
{
	buffers = NULL;
	reserved_bytes = 0;
	handed_over = ended = false;
	last_rollback = ++last_serial;
}

static void
on_transaction(XactEvent event, void *argument)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
	{
		for (ChangeBuffer *buffer = buffers; buffer != NULL; buffer = buffer->next)
		{
			if (!buffer->extent.used)
				continue;
			warn_of_suspect_rows(buffer->graph, buffer->extent.suspect_rows);
			hand_over(buffer);
		}
		handed_over = true;
	}
	else if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE)
		ended = true;
	else if (event == XACT_EVENT_ABORT)
		forget_buffers();
}

/*
 * The worker is woken only here, later than the commit callback, when the transaction's locks are
 * gone and its catalog changes are announced.
 */
static void
on_release(ResourceReleasePhase phase, bool committed, bool top_level, void *argument)
{
	if (!ended || phase != RESOURCE_RELEASE_AFTER_LOCKS)
		return;
	for (ChangeBuffer *buffer = buffers; buffer != NULL; buffer = buffer->next)
		if (buffer->extent.used)
			handover_wake(buffer->graph, handed_over ? &buffer->handover : NULL);
	forget_buffers();
}

void
buffer_register_callbacks(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
	RegisterResourceReleaseCallback(on_release, NULL);
}
