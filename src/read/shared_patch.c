#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "engine/patch/edge_ids.h"
#include "keys/row.h"
#include "read/serializable.h"
#include "read/shared_patch.h"
#include "shared/locks.h"
#include "support/private_memory.h"

/*
 * After waiting for a batch, work goes on for as long as it waited, so that a stream of long
 * batches cannot starve it. But it holds the next one up for this long at most.
 */
#define LONGEST_SLICE_MS 20

static int
compare_ids(void *context, Vertex a, Vertex b)
{
	KeyReader *keys = context;

	return key_compare(&keys->type, key_reader_key(keys, a), key_reader_key(keys, b));
}

void
shared_patch_init(SharedPatch *shared, const GraphDefinition *graph, const Aim *aim,
				  MemoryContext context)
{
	const Version *version = aim->pin->version;

	*shared = (SharedPatch){.graph = graph->graph,
							.context = context,
							.pin = pin_create(context),
							.through = aim->through,
							.is_exact = aim->exact != NULL,
							.hidden = version->history_end};
	if (aim->exact != NULL)
		shared->exact = snapshot_mark(aim->exact, context);
	pin_copy(shared->pin, aim->pin);
	key_reader_init_shared(&shared->keys, &graph->key, version, shared->pin->mapping);
	patch_init(&shared->patch, private_memory_create(context), graph->directed,
			   shared->keys.shared_ids);
	shared->patch.order = (KeyOrder){.compare = compare_ids, .context = &shared->keys};
}

bool
shared_patch_can_reach(const SharedPatch *shared, const Aim *aim)
{
	if (aim->exact != NULL || shared->is_exact)
		return aim->exact != NULL && shared->is_exact &&
			   aim->pin->version == shared->pin->version &&
			   snapshot_mark_matches(&shared->exact, aim->exact);
	return pins_share_load(aim->pin, shared->pin) && aim->through >= shared->through;
}

bool
shared_patch_is_at(const SharedPatch *shared, const Aim *aim)
{
	return shared->started && aim->through == shared->through &&
		   aim->own.serial == shared->own.serial;
}

Vertex
shared_patch_intern(SharedPatch *shared, Datum key)
{
	Vertex id = key_reader_find(&shared->keys, key);
	Memory *memory = shared->patch.memory;

	if (id != NO_VERTEX)
		return id;
	if (shared->added == NULL)
		shared->keys.dictionary = shared->added =
			dictionary_create(&shared->keys.type, memory, memory);
	id = shared->keys.shared_ids + dictionary_intern(shared->added, key);
	shared->patch.id_limit = id + 1;
	return id;
}

void
shared_patch_unlock(Patch *patch)
{
	SharedPatch *shared = (SharedPatch *) patch;

	if (shared->shared.loaded_in != NULL)
		search_unlock_shared(shared->graph);
	shared->shared.loaded_in = NULL;
}

static _Noreturn void
give_up(SharedPatch *shared)
{
	longjmp(shared->on_outdated, 1);
}

/* Any pause may drop records, so each is looked up anew. */
static HistoryRecord
record_at(SharedPatch *shared, uint64 position)
{
	if (position < shared->shared.history.first)
		give_up(shared);
	return *history_at(&shared->shared.history, position);
}

/* For the row of a record that has just been looked up. */
static void
count_id_at(SharedPatch *shared, uint64 position, const EdgeRow *row, int sign)
{
	patch_count_id(&shared->patch, row, history_id_at(&shared->shared.history, position), sign);
}

static const Hierarchy *
reach_index(Mapping *mapping, Hierarchy *index)
{
	if (index->nodes == NULL)
		return NULL;
	index->nodes = mapping_reach(mapping, index->nodes);
	index->details = mapping_reach(mapping, index->details);
	index->node_of = mapping_reach(mapping, index->node_of);
	for (size_t i = 0; i < lengthof(index->pools); i++)
		index->pools[i] = mapping_reach(mapping, index->pools[i]);
	return index;
}

static bool
find_shared_graph(SharedPatch *shared)
{
	GraphSlot *slot = slot_lock(shared->graph, LW_SHARED);
	Mapping *mapping = shared->pin->mapping;

	if (slot == NULL)
		return false;

	bool found = slot->shared.loaded_in == shared->pin->version->loaded_in &&
				 mapping_is_possible(slot) && mapping_of(slot) == mapping;

	if (found)
		shared->shared = slot->shared;
	slot_unlock(slot);
	if (!found)
		return false;

	PatchBase *base = &shared->patch.base;

	*base = shared->shared.base;
	for (Adjacency *side = base->sides; side < base->sides + lengthof(base->sides); side++)
		*side =
			(Adjacency){mapping_reach(mapping, side->spans), mapping_reach(mapping, side->ends),
						mapping_reach(mapping, side->weights), mapping_reach(mapping, side->ids)};
	base->mentions = mapping_reach(mapping, base->mentions);
	base->index = reach_index(mapping, &shared->shared.index);
	shared->shared.history.records = mapping_reach(mapping, shared->shared.history.records);
	return true;
}

/* Takes the lock, and hides what the worker has applied since we last had it. */
static void
lock(SharedPatch *shared)
{
	search_lock_shared(shared->graph);
	if (!find_shared_graph(shared))
	{
		search_unlock_shared(shared->graph);
		give_up(shared);
	}
	for (; shared->hidden < shared->shared.history.end; shared->hidden++)
	{
		HistoryRecord record = record_at(shared, shared->hidden);

		patch_hide(&shared->patch, &record.row, history_sign(&record));
		count_id_at(shared, shared->hidden, &record.row, -history_sign(&record));
		host_poll_at(memory_host(shared->patch.memory), shared->hidden);
	}
}

static void
yield_to_worker(Patch *patch)
{
	SharedPatch *shared = (SharedPatch *) patch;

	if (shared->shared.loaded_in != NULL &&
		(!search_lock_is_wanted(shared->graph) || clock_ms() < shared->keep_until))
		return;

	double start = clock_ms();

	shared_patch_unlock(&shared->patch);
	lock(shared);
	shared->keep_until = clock_ms() + Min(clock_ms() - start, LONGEST_SLICE_MS);
}

static void
undo(SharedPatch *shared, uint64 position)
{
	HistoryRecord record = record_at(shared, position);

	patch_change(&shared->patch, &record.row, -history_sign(&record));
	count_id_at(shared, position, &record.row, -history_sign(&record));
	shared->undone++;
}

/*
 * Goes back through the history until its xids are all older than any that the snapshot may lack.
 * If the history does not reach that far, one batch with a commit that the snapshot sees will do,
 * since all of the earlier batches had committed before.
 */
static void
undo_unseen_commits(SharedPatch *shared, Snapshot snapshot)
{
	const Version *version = shared->pin->version;
	const History *history = &shared->shared.history;
	FullTransactionId oldest = version_oldest_unseen(version, snapshot);
	TransactionId last = InvalidTransactionId;
	bool unseen = false;
	bool has_met_seen = false;

	if (!version_loaded_within(version, shared->pin->mapping, snapshot) ||
		FullTransactionIdFollows(history->dropped_horizon, xid_widen(snapshot->xmax)))
		give_up(shared);
	for (uint64 end = version->history_end; end > 0; end--)
	{
		bool reaches = FullTransactionIdPrecedesOrEquals(history->dropped_horizon, oldest);

		if (reaches && end <= history->first)
			return;

		HistoryRecord record = record_at(shared, end - 1);

		if (FullTransactionIdPrecedesOrEquals(history_horizon_at(history, &record), oldest))
			return;
		if (record.xid != last && (unseen = XidInMVCCSnapshot(record.xid, snapshot)))
			serializable_note_writer(shared->graph, record.xid, snapshot);
		last = record.xid;
		has_met_seen |= !unseen;
		if (unseen)
			undo(shared, end - 1);
		if (!reaches && has_met_seen && record.opens_batch)
			return;
		patch_spend(&shared->patch, 1);
	}
}

static void
start(SharedPatch *shared, const Aim *aim)
{
	for (uint64 position = aim->through; position < shared->pin->version->history_end; position++)
	{
		undo(shared, position);
		patch_spend(&shared->patch, 1);
	}
	if (aim->exact != NULL)
		undo_unseen_commits(shared, aim->exact);
	shared->started = true;
}

/* The history's ids are those of the later version, which may have keys that ours lacks. */
static void
add_later_commits(SharedPatch *shared, const Aim *aim)
{
	KeyReader later;

	key_reader_init_shared(&later, &shared->keys.type, aim->pin->version, aim->pin->mapping);
	for (; shared->through < aim->through; shared->through++)
	{
		HistoryRecord record = record_at(shared, shared->through);
		Vertex *ends[] = {&record.row.source, &record.row.target};

		for (size_t i = 0; i < lengthof(ends); i++)
			if (*ends[i] != NO_VERTEX)
				*ends[i] = shared_patch_intern(shared, key_reader_key(&later, *ends[i]));
		patch_change(&shared->patch, &record.row, history_sign(&record));
		count_id_at(shared, shared->through, &record.row, history_sign(&record));
		patch_spend(&shared->patch, 1);
	}
}

/* Puts one of the transaction's changes into the patch (+1), or takes it back (-1). */
static void
show_own_change(SharedPatch *shared, size_t index, int way)
{
	const RowChange *change = &shared->own_changes.items[index];

	patch_change(&shared->patch, &change->row, way * change->sign);
	if (shared->shared.history.keeps_ids)
		patch_count_id(&shared->patch, &change->row, shared->own_ids.items[index],
					   way * change->sign);
	patch_spend(&shared->patch, 1);
}

static void
decode_own_change(SharedPatch *shared, const char **next)
{
	const KeyType *key = &shared->keys.type;
	Vertex ends[2] = {NO_VERTEX, NO_VERTEX};
	GraphRow row;
	int sign;

	*next = change_decode(*next, key, &row, &sign);
	for (int i = 0; i < 2; i++)
		if (row.has_key[i])
			ends[i] = shared_patch_intern(shared, row.keys[i]);
	row_free_keys(key, &row);
	if (shared->shared.history.keeps_ids)
	{
		shared->own_ids.count = shared->own_changes.count;
		VECTOR_PUSH(shared->patch.memory, shared->own_ids, row.id);
	}
	VECTOR_PUSH(shared->patch.memory, shared->own_changes,
				(RowChange){{ends[0], ends[1], row.weights[0], row.weights[1]}, sign});
}

/* Takes back what has been rolled back, or what this statement does not see, and adds the rest. */
static void
follow_own_changes(SharedPatch *shared, BufferPlace wanted)
{
	RowChanges *changes = &shared->own_changes;
	const char *next;
	BufferPlace common = buffer_common_place(shared->graph, shared->own, wanted, &next);

	while (changes->count > common.changes)
		show_own_change(shared, --changes->count, -1);
	while (changes->count < wanted.changes)
	{
		decode_own_change(shared, &next);
		show_own_change(shared, changes->count - 1, 1);
	}
	shared->own = wanted;
}

PatchOutcome
shared_patch_run(SharedPatch *shared, const Aim *aim, bool yields, void (*work)(void *context),
				 void *context)
{
	const bool is_new = !shared->started;

	shared->patch.pause = yields ? yield_to_worker : NULL;
	shared->patch.release = yields ? shared_patch_unlock : NULL;
	if (setjmp(shared->on_outdated) != 0)
	{
		shared_patch_unlock(&shared->patch);
		return is_new ? PATCH_OUTDATED : PATCH_EXPIRED;
	}
	lock(shared);
	if (is_new)
		start(shared, aim);
	add_later_commits(shared, aim);
	follow_own_changes(shared, aim->own);
	work(context);
	shared_patch_unlock(&shared->patch);
	return shared->patch.mismatched ? PATCH_MISMATCHED : PATCH_DONE;
}
