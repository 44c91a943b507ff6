#include "postgres.h"

#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "shared/locks.h"
#include "worker/backlog.h"
#include "worker/feed.h"
#include "worker/job.h"
#include "worker/views.h"

List *residents;

Resident *
resident_adopt(GraphSlot *slot)
{
	MemoryContext context =
		AllocSetContextCreate(TopMemoryContext, "incgraph graph", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Resident *resident = palloc0(sizeof(Resident));

	resident->context = context;
	initStringInfo(&resident->snapshot);
	dlist_init(&resident->backlog);

	LWLockAcquire(&slot->lock, LW_SHARED);
	resident->slot = slot;
	resident->oid = slot->graph;
	resident->version = slot->version;
	resident->served = slot->served;
	slot_unlock(slot);

	MemoryContextSwitchTo(TopMemoryContext);
	residents = lappend(residents, resident);
	MemoryContextSwitchTo(caller);
	return resident;
}

Resident *
resident_find(Oid graph)
{
	ListCell *cell;

	foreach (cell, residents)
		if (((Resident *) lfirst(cell))->oid == graph)
			return lfirst(cell);
	return NULL;
}

void
resident_exclude_searches(Resident *resident)
{
	if (!resident->holds_search_lock)
		resident->holds_search_lock = search_lock_exclusive(resident->oid, true);
}

void
resident_admit_searches(Resident *resident)
{
	if (resident->holds_search_lock)
		search_unlock_exclusive(resident->oid);
	resident->holds_search_lock = false;
}

void
resident_drop_engine(Resident *resident)
{
	ListCell *cell;

	if (resident->memory == NULL)
		return;
	if (resident->keyed != NULL)
		job_cancel(resident->keyed);
	resident_exclude_searches(resident);
	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->shared.loaded_in = NULL;
	slot_unlock(resident->slot);

	foreach (cell, resident->views)
		views_reset(resident, lfirst(cell));
	memory_destroy(resident->memory);
	if (resident->edition != resident->shown)
		edition_retire(resident->edition);
	resident->memory = NULL;
	resident->keyed = NULL;
	resident->edition = NULL;
	resident->history = (History){0};
	resident->history_needed_from = resident->history_end_at_tick = 0;
	resident->has_idle_work = resident->idle_work_failed = false;
	resident_admit_searches(resident);
}

void
resident_unload(Resident *resident)
{
	GraphSlot *slot = resident->slot;

	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot->state = GRAPH_UNLOADED;
	slot->current = NULL;
	slot->capturing = slot->publishing = false;
	slot->pending_changes = 0;
	slot->pending_since = 0;
	slot->figures = (GraphFigures){0};
	slot_unlock(slot);

	resident->capturing = false;
	resident_drop_engine(resident);
	backlog_clear(resident);
	feed_end(resident);
	edition_retire(resident->shown);
	resident->shown = NULL;
}

void
resident_release(Resident *resident, bool evicted)
{
	GraphSlot *slot = resident->slot;

	resident_unload(resident);
	resident_admit_searches(resident);
	while (resident->views != NIL)
		views_remove(resident, llast(resident->views));

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot_unassign(slot);
	slot->evicted = evicted;
	slot_unlock(slot);
	LWLockRelease(&registry->lock);
	ConditionVariableBroadcast(&slot->changed);

	residents = list_delete_ptr(residents, resident);
	MemoryContextDelete(resident->context);
}

GraphFigures
resident_figures(const Resident *resident)
{
	const Graph *graph = resident->keyed->graph;
	uint64 bytes = memory_bytes(resident->memory) + memory_bytes(resident->edition->memory);
	ListCell *cell;

	foreach (cell, resident->views)
	{
		const ResidentView *view = lfirst(cell);

		bytes +=
			sizeof(ViewStatus) +
			(view->options.background && view->memory != NULL ? memory_bytes(view->memory) : 0);
	}
	return (GraphFigures){.vertices = graph->vertices,
						  .edges = graph->edges,
						  .skipped_rows = resident->keyed->skipped_rows,
						  .memory_bytes = bytes,
						  .layers = engine_layer_counts(graph),
						  .index = routing_figures(graph)};
}

void
resident_report_figures(const Resident *resident)
{
	GraphFigures figures = resident_figures(resident);

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->figures = figures;
	slot_unlock(resident->slot);
}

View **
resident_engine_views(const Resident *resident, int *count)
{
	View **views = palloc(list_length(resident->views) * sizeof(View *));
	ListCell *cell;

	*count = 0;
	foreach (cell, resident->views)
		if (((ResidentView *) lfirst(cell))->view != NULL &&
			((ResidentView *) lfirst(cell))->twin == NULL)
			views[(*count)++] = ((ResidentView *) lfirst(cell))->view;
	return views;
}

void
retry_later(Retry *retry, int first_ms, int most_ms)
{
	retry->delay_ms = Min(Max(retry->delay_ms * 2, first_ms), most_ms);
	retry->at = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), retry->delay_ms);
}

bool
retry_is_due(const Retry *retry)
{
	return retry->at != 0 && GetCurrentTimestamp() >= retry->at;
}
