#include "postgres.h"

#include "access/xact.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "capture/buffer.h"
#include "capture/handover.h"
#include "keys/row.h"
#include "shared/locks.h"
#include "support/settings.h"

/* A reader can patch the graph with so many updated rows, even if the queue could not take them. */
#define ALWAYS_KEPT_CHANGES (2 * 100000)

/* Past so many stretches, a new command extends the last one unless a reader has seen its end. */
#define EXACT_STRETCHES 1024

/* All that an aborted subtransaction has to take back. */
typedef struct Extent
{
	size_t bytes;
	uint64 changes;
	size_t stretches;
	uint64 rows_captured;
	uint64 suspect_rows;
	uint64 fingerprint;
	uint64 earlier_fingerprint;
	uint64 empty_partitions;
	uint64 gap;           /* the serial of the last change that is not in the buffer, or 0 */
	uint64 last_overflow; /* the same, for a change that did not fit */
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
	List *tables;     /* the edge tables that were written, even if that was rolled back */
	bool is_replayed; /* standbys can keep the graph */
	char *changes;
	size_t capacity;
	Extent extent;
	Savepoint *savepoint;
	Stretch *stretches;
	size_t stretch_capacity;
	bool stretch_is_open; /* the last may grow: no reader or savepoint refers to its end */
	Handover handover;
};

/* The current transaction's; in TopTransactionContext. */
static ChangeBuffer *buffers;
static size_t reserved_bytes;
static bool handed_over;
static bool ended;

/* These never go back, so that no two states of a session's own changes are confused. */
static uint64 last_serial;
static uint64 rollbacks;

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
	ListCell *cell;

	/* The first table, which the hand-over announces, may leave the graph before we commit. */
	foreach (cell, buffer->tables)
		if (lfirst_oid(cell) != extent->table)
			committer_announce(lfirst_oid(cell));
	buffer->handover =
		(Handover){.table = extent->table,
				   .chunk = {.graph = buffer->graph,
							 .bytes = (uint32) extent->bytes,
							 .changes = (uint32) extent->changes,
							 .redefined = extent->touched ? extent->table : InvalidOid,
							 .fingerprint = extent->fingerprint,
							 .earlier_fingerprint = extent->earlier_fingerprint,
							 .empty_partitions = extent->empty_partitions},
				   .changes = buffer->changes,
				   .reload = extent->reload,
				   .rows_changed = extent->rows_changed,
				   .start = extent->start,
				   .is_replayed = buffer->is_replayed};
	handover_send(&buffer->handover);
}

static inline Extent *
extent_to_change(ChangeBuffer *buffer)
{
	SubTransactionId current = GetCurrentSubTransactionId();
	Extent *extent = &buffer->extent;

	if (current != TopSubTransactionId &&
		(buffer->savepoint == NULL || buffer->savepoint->subtransaction != current))
	{
		Savepoint *savepoint = MemoryContextAlloc(TopTransactionContext, sizeof(Savepoint));

		*savepoint = (Savepoint){buffer->savepoint, current, *extent};
		buffer->savepoint = savepoint;
		buffer->stretch_is_open = false;
	}
	return extent;
}

static pg_attribute_always_inline void
begin_change(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	Extent *extent = extent_to_change(buffer);

	/* Another transaction may only have added an empty partition, which the worker can tell. */
	if (extent->used && extent->fingerprint != graph->fingerprint)
	{
		extent->reload |= extent->earlier_fingerprint != 0 || TransactionIdIsValid(graph->own_xid);
		extent->earlier_fingerprint = extent->fingerprint;
	}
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

	buffer->is_replayed = graph->is_replayed;
	begin_change(buffer, graph);
	return buffer;
}

void
buffer_note_table(ChangeBuffer *buffer, Oid table)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);

	buffer->tables = list_append_unique_oid(buffer->tables, table);
	MemoryContextSwitchTo(caller);
}

static inline void
begin_row_change(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	begin_change(buffer, graph);
	buffer->extent.rows_changed = true;
}

/*
 * Beyond what readers are promised and the check for cycles needs, all buffers together stay within
 * twice the queue, and none grows past what the queue can take.
 */
static bool
make_room(ChangeBuffer *buffer, size_t bytes, bool keeps_all)
{
	size_t needed = buffer->extent.bytes + bytes;
	bool promised = keeps_all || buffer->extent.changes < ALWAYS_KEPT_CHANGES;

	if (needed <= buffer->capacity)
		return true;

	size_t capacity = Min(Max(needed, buffer->capacity * 2 + 64),
						  promised ? MaxAllocSize : settings_queue_size());

	if (needed > capacity ||
		(!promised && reserved_bytes + capacity - buffer->capacity > 2 * settings_queue_size()))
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

static bool
is_replica(void)
{
	return SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA;
}

/*
 * The rows were written by the statement whose snapshot is active, or by a later command of its
 * cascades. Using the current command id makes sure that the next snapshot has a greater one.
 */
static void
extend_stretch(ChangeBuffer *buffer)
{
	Extent *extent = &buffer->extent;
	CommandId first = ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : FirstCommandId;

	if (!buffer->stretch_is_open ||
		buffer->stretches[extent->stretches - 1].is_replicated != is_replica() ||
		(extent->stretches < EXACT_STRETCHES &&
		 buffer->stretches[extent->stretches - 1].first_command != first))
	{
		if (extent->stretches == buffer->stretch_capacity)
		{
			size_t bytes = (2 * buffer->stretch_capacity + 4) * sizeof(Stretch);

			buffer->stretches = buffer->stretches == NULL
									? MemoryContextAlloc(TopTransactionContext, bytes)
									: repalloc_huge(buffer->stretches, bytes);
			buffer->stretch_capacity = bytes / sizeof(Stretch);
		}
		buffer->stretches[extent->stretches++] = (Stretch){
			.end.serial = ++last_serial, .first_command = first, .is_replicated = is_replica()};
		buffer->stretch_is_open = true;
	}

	Stretch *stretch = &buffer->stretches[extent->stretches - 1];

	stretch->end.changes = extent->changes;
	stretch->end.bytes = extent->bytes;
	stretch->first_command = Min(stretch->first_command, first);
	stretch->last_command = GetCurrentCommandId(true);
}

void
buffer_add(ChangeBuffer *buffer, const GraphDefinition *graph, const GraphRow *row, int sign)
{
	Extent *extent = &buffer->extent;

	begin_row_change(buffer, graph);
	extent->suspect_rows += sign > 0 && row->suspect;
	if ((extent->reload && !graph->acyclic) ||
		!make_room(buffer, change_size(&graph->key, row), graph->acyclic))
	{
		extent->reload = true;
		extent->gap = ++last_serial;
		if (!is_replica())
			extent->last_overflow = extent->gap;
		return;
	}
	extent->bytes =
		change_encode(buffer->changes + extent->bytes, &graph->key, row, sign) - buffer->changes;
	extent->changes++;
	extend_stretch(buffer);
}

/* The count is compared with the statistics', so it leaves out what they do. */
void
buffer_count_row(ChangeBuffer *buffer)
{
	buffer->extent.rows_captured += pgstat_track_counts;
}

void
buffer_set_rows_captured(const GraphDefinition *graph, uint64 rows)
{
	extent_to_change(find_or_make_buffer(graph))->rows_captured = rows;
}

uint64
buffer_rows_captured(Oid graph)
{
	const ChangeBuffer *buffer = find_buffer(graph);

	return buffer != NULL ? buffer->extent.rows_captured : 0;
}

void
buffer_add_unknown(ChangeBuffer *buffer, const GraphDefinition *graph)
{
	begin_row_change(buffer, graph);
	buffer->extent.reload = true;
	buffer->extent.gap = ++last_serial;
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

void
buffer_add_empty_partition(const GraphDefinition *graph, const GraphTable *partition)
{
	Extent *extent = extent_to_change(find_or_make_buffer(graph));

	extent->fingerprint += partition->fingerprint;
	extent->empty_partitions += partition->fingerprint;
}

bool
buffer_has_changes(Oid graph)
{
	const ChangeBuffer *buffer = find_buffer(graph);

	return buffer != NULL && buffer->extent.rows_changed;
}

uint64
buffer_rollbacks(void)
{
	return rollbacks;
}

bool
buffer_place_before(const GraphDefinition *graph, CommandId command, BufferPlace *place,
					uint64 fingerprints[2])
{
	ChangeBuffer *buffer = find_buffer(graph->graph);

	*place = (BufferPlace){0};
	if (buffer == NULL || !buffer->extent.rows_changed)
		return true;
	if (buffer->extent.reload)
		return false;
	fingerprints[0] = buffer->extent.earlier_fingerprint;
	fingerprints[1] = buffer->extent.fingerprint;

	size_t count = buffer->extent.stretches;

	for (; count > 0 && buffer->stretches[count - 1].last_command >= command; count--)
		if (buffer->stretches[count - 1].first_command < command)
			return false;
	if (count > 0)
		*place = buffer->stretches[count - 1].end;
	buffer->stretch_is_open &= count < buffer->extent.stretches;
	return true;
}

BufferContents
buffer_contents(Oid graph)
{
	ChangeBuffer *buffer = find_buffer(graph);

	if (buffer == NULL)
		return (BufferContents){0};

	const Extent *extent = &buffer->extent;

	buffer->stretch_is_open = false;
	return (BufferContents){.changes = buffer->changes,
							.end = extent->stretches > 0
									   ? buffer->stretches[extent->stretches - 1].end
									   : (BufferPlace){0},
							.stretches = buffer->stretches,
							.stretch_count = extent->stretches,
							.gap = extent->gap,
							.last_overflow = extent->last_overflow,
							.handover = handed_over && extent->used ? &buffer->handover : NULL};
}

/* A stretch that is older than a place, and is still there, lay before that place. */
BufferPlace
buffer_common_place(Oid graph, BufferPlace a, BufferPlace b, const char **next)
{
	const ChangeBuffer *buffer = find_buffer(graph);
	size_t count = buffer != NULL ? buffer->extent.stretches : 0;

	while (count > 0 && buffer->stretches[count - 1].end.serial > Min(a.serial, b.serial))
		count--;

	BufferPlace common = count > 0 ? buffer->stretches[count - 1].end : (BufferPlace){0};

	*next = buffer != NULL && b.changes > 0 ? buffer->changes + common.bytes : NULL;
	return common;
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *argument)
{
	if (event != SUBXACT_EVENT_ABORT_SUB && event != SUBXACT_EVENT_COMMIT_SUB)
		return;
	if (event == SUBXACT_EVENT_ABORT_SUB && TransactionIdIsValid(GetCurrentTransactionIdIfAny()))
		rollbacks++;

	for (ChangeBuffer *buffer = buffers; buffer != NULL; buffer = buffer->next)
	{
		Savepoint *savepoint = buffer->savepoint;

		if (savepoint == NULL || savepoint->subtransaction != own)
			continue;
		if (event == SUBXACT_EVENT_ABORT_SUB)
		{
			buffer->extent = savepoint->extent;
			buffer->stretch_is_open = false;
		}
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
	rollbacks++;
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
