#include "postgres.h"

#include "worker/backlog.h"
#include "worker/follower.h"
#include "worker/publish.h"
#include "worker/twin.h"
#include "worker/views.h"

typedef struct Publishing
{
	Resident *resident;
	ResidentView *view; /* the one being written, to be blamed for a failure */
	bool keys_written;
	Version *version;
} Publishing;

static void
write_view(Resident *resident, ResidentView *view)
{
	double start = clock_ms();

	if (!view->has_written_pages)
		edition_write_view(resident->edition, &view->copy, view->view);
	if (view->twin != NULL)
	{
		edition_write_as_of(resident->edition, &view->copy, view->twin->as_of);
		view->twin->published_position = view->twin->position;
		view->twin->published_ticket = view->twin->ticket;
	}
	view->view->run.elapsed_ms += clock_ms() - start;
	if (view->follower != NULL)
		follower_note_run(view);
}

static Version *
make_version(Resident *resident)
{
	int count = 0;
	ListCell *cell;

	foreach (cell, resident->views)
		count += ((ResidentView *) lfirst(cell))->view != NULL;

	StringInfoData undecided = {0};

	if (resident->acyclic)
	{
		initStringInfo(&undecided);
		backlog_write_undecided(resident, &undecided);
	}

	Version *version =
		edition_make_version(resident->edition, count, &undecided, &resident->snapshot);
	PublishedView *published = version->views;

	if (undecided.data != NULL)
		pfree(undecided.data);
	version->number = resident->version;
	version->fingerprint = resident->fingerprint;
	memcpy(version->former_fingerprints, resident->former_fingerprints,
		   sizeof version->former_fingerprints);
	version->history_end = resident->history.end;
	if (FullTransactionIdFollows(resident->history.horizon, version->horizon))
		version->horizon = resident->history.horizon;
	foreach (cell, resident->views)
	{
		const ResidentView *view = lfirst(cell);

		if (view->view == NULL)
			continue;
		published->view = view->oid;
		published->fingerprint = view->fingerprint;
		published->summary = view->copy.summary;
		published->as_of = view->copy.as_of.block;
		memcpy(published->sheets, view->copy.sheets, sizeof published->sheets);
		published->sources = view->copy.sources;
		published->source_count = view->options.engine.source_count;
		published++;
	}
	return version;
}

/* Writing a view again after a neighbor has failed does no harm. */
static void
write_pages(void *argument)
{
	Publishing *publishing = argument;
	Resident *resident = publishing->resident;
	ListCell *cell;

	if (!publishing->keys_written)
		edition_write_keys(resident->edition, resident->keyed->keys);
	publishing->keys_written = true;
	foreach (cell, resident->views)
	{
		publishing->view = lfirst(cell);
		if (publishing->view->ran)
			write_view(resident, publishing->view);
	}
	publishing->view = NULL;
	publishing->version = make_version(resident);
}

static Version *
write_version(Resident *resident, Problem *problem)
{
	Publishing publishing = {resident};

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->publishing = resident->shown == resident->edition;
	slot_unlock(resident->slot);

	edition_begin(resident->edition);
	while (!attempt(write_pages, &publishing, problem) && publishing.view != NULL)
		views_fail(resident, publishing.view, problem);
	return publishing.version;
}

static uint8
phase_index(ViewStatus *status, const char *name)
{
	uint8 i = 0;

	while (i < PHASE_NAMES - 1 && status->phase_names[i][0] != '\0' &&
		   strcmp(status->phase_names[i], name) != 0)
		i++;
	if (status->phase_names[i][0] == '\0')
		strlcpy(status->phase_names[i], name, PHASE_NAME_BYTES);
	return i;
}

static void
record_batch(const ResidentView *view)
{
	const Run *run = &view->view->run;
	ViewStatus *status = view->status;
	BatchRecord *record = &status->batches[status->batch_count++ % BATCH_HISTORY];

	*record = (BatchRecord){.version = view->last_batch.version,
							.changes = view->last_batch.changes,
							.activations = run->activations,
							.changed_rows = run->changed_rows,
							.apply_ms = (float) view->last_batch.apply_ms,
							.predicted_ms = (float) run->predicted_ms,
							.elapsed_ms = (float) run->elapsed_ms,
							.strategy = (uint8) run->strategy,
							.phase_count = (uint8) run->phase_count};
	for (int i = 0; i < run->phase_count; i++)
	{
		record->phase_names[i] = phase_index(status, run->phases[i].name);
		record->phase_ms[i] = (float) run->phases[i].ms;
	}
}

static void
report_view(ResidentView *view)
{
	ViewStatus *status = view->status;
	bool ready = view->view != NULL;

	if (ready && view->ran)
		record_batch(view);
	view->ran = view->has_written_pages = false;
	status->computing = view->to_compute;
	status->state = ready                         ? GRAPH_READY
					: view->problem.sqlstate != 0 ? GRAPH_FAILED
												  : GRAPH_LOADING;
	status->rows = ready ? view->copy.summary.rows : 0;
	status->groups = view->copy.sheets[GROUPS_SHEET].count;
	status->memory_bytes = ready ? memory_bytes(view->memory) + memory_bytes(view->copy.memory) : 0;
	if (status->state == GRAPH_FAILED)
		status->problem = view->problem;
	if (!ready)
		status->blocked = view->blocked;
}

static uint64
settled_ticket(const Resident *resident)
{
	uint64 ticket = resident->served;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ticket = Min(ticket, views_current_to(resident, lfirst(cell)));
		ticket = Min(ticket, follower_reported_to(lfirst(cell)));
	}
	return ticket;
}

void
publish_settled(Resident *resident)
{
	GraphSlot *slot = resident->slot;

	if (slot->settled == resident->served || resident->outcome != OUTCOME_CURRENT ||
		resident->keyed == NULL || resident->is_held || resident->changed ||
		settled_ticket(resident) <= slot->settled)
		return;
	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	slot->settled = settled_ticket(resident);
	slot_unlock(slot);
	ConditionVariableBroadcast(&slot->changed);
}

/* The caller holds the slot's lock, and this lets it go. */
static void
announce(Resident *resident, uint64 ticket, Outcome outcome)
{
	GraphSlot *slot = resident->slot;

	slot->served = resident->served = ticket;
	slot->outcome = resident->outcome = outcome;
	slot->neglect = outcome == OUTCOME_BLOCKED ? NEGLECT_LOCKED : NEGLECT_NONE;
	if (outcome == OUTCOME_CURRENT)
		slot->settled = Max(slot->settled, settled_ticket(resident));
	slot_unlock(slot);
	resident_admit_searches(resident);
	ConditionVariableBroadcast(&slot->changed);
}

bool
publish_current(Resident *resident, uint64 ticket, Problem *problem)
{
	GraphSlot *slot = resident->slot;
	const Graph *graph = resident->keyed->graph;
	Version *version = NULL;
	ListCell *cell;

	resident->changed |= resident->acyclic && !resident->backlog_is_published;
	if (resident->changed && (version = write_version(resident, problem)) == NULL)
		return false;

	GraphFigures figures = resident_figures(resident);

	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	if (version != NULL)
		slot->current = version;
	slot->publishing = false;
	slot->state = GRAPH_READY;
	slot->fingerprint = resident->fingerprint;
	slot->version = resident->version;
	slot->figures = figures;
	slot->shared = (SharedGraph){resident->edition->loaded_in, patch_base_of(graph), graph->edges,
								 resident->history, routing_hierarchy_copy(graph)};
	foreach (cell, resident->views)
		report_view(lfirst(cell));
	backlog_report(resident);
	announce(resident, ticket, OUTCOME_CURRENT);

	if (version == NULL)
		return true;
	edition_end(resident->edition, version);
	if (resident->shown != resident->edition)
		edition_retire(resident->shown);
	resident->shown = resident->edition;
	resident->changed = false;
	return true;
}

void
publish_outcome(Resident *resident, uint64 ticket, Outcome outcome, const Problem *problem)
{
	GraphSlot *slot = resident->slot;

	LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
	if (problem != NULL)
		slot->problem = *problem;
	slot->state = outcome == OUTCOME_FAILED    ? GRAPH_FAILED
				  : outcome == OUTCOME_BLOCKED ? GRAPH_LOADING
											   : GRAPH_UNLOADED;
	announce(resident, ticket, outcome);
}
