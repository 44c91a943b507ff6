#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "follow/watch.h"
#include "worker/follower.h"
#include "worker/process.h"
#include "worker/views.h"

struct Follower
{
	WatchSet *watches;
	double tolerance;
	uint64 table_stamp; /* under which the table was last written */

	/* All below is about `baseline`, and is in the view's memory. */
	Version *baseline; /* NULL if nothing has been reported of this computation */
	Marks changed;     /* with `all` set, also those that are not listed may have */
	Marks reporting;   /* the same for the report that is under way, or that last failed */
	double *reported;
	uint32 reported_count;
	double checked_scale; /* summary.scale when all rows were last looked at */

	bool behind;        /* there are changes besides those of a report under way */
	Report *report;     /* under way */
	uint64 report_to;   /* the ticket that it covers */
	uint64 reported_to; /* the same for the last that succeeded */

	bool failed;
	int quick_retries;
	Retry retry;
	uint64 last_turn;
};

typedef struct Preparation
{
	Resident *resident;
	ResidentView *view;
	ViewResult before;
	ViewResult after;
} Preparation;

static uint64 turns;

static void
set_baseline(Resident *resident, ResidentView *view, Version *version)
{
	Version *old = view->follower->baseline;

	if (version != NULL)
		edition_pin(version);
	view->follower->baseline = version;
	view->follower->report = NULL;

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	view->status->written = version;
	view->status->commits += view->status->commits % 2;
	slot_unlock(resident->slot);
	if (old != NULL)
		edition_unpin(old);
}

static void
show_trouble(Resident *resident, ResidentView *view, bool blocked, const Problem *problem)
{
	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	view->status->blocked = blocked;
	view->status->follow_problem.sqlstate = 0;
	if (problem != NULL)
		view->status->follow_problem = *problem;
	slot_unlock(resident->slot);
}

void
follower_reset(Resident *resident, ResidentView *view)
{
	Follower *follower = view->follower;

	set_baseline(resident, view, NULL);
	*follower = (Follower){.watches = follower->watches,
						   .tolerance = follower->tolerance,
						   .table_stamp = follower->table_stamp};
}

void
follower_remove(Resident *resident, ResidentView *view)
{
	Follower *follower = view->follower;

	if (follower == NULL)
		return;
	if (view->memory != NULL)
	{
		VECTOR_FREE(view->memory, follower->changed.list);
		memory_free(view->memory, follower->changed.bits);
		VECTOR_FREE(view->memory, follower->reporting.list);
		memory_free(view->memory, follower->reporting.bits);
		memory_free(view->memory, follower->reported);
	}
	set_baseline(resident, view, NULL);
	show_trouble(resident, view, false, NULL);
	watch_set_free(follower->watches);
	pfree(follower);
	view->follower = NULL;
}

static bool
read_version(ViewResult *result, const Resident *resident, const ResidentView *view,
			 const Version *version)
{
	return version != NULL && result_init_shared(result, view->algorithm, &resident->key, view->oid,
												 view->fingerprint, version, NULL);
}

static void
reserve_reported(ResidentView *view, uint32 slots)
{
	Follower *follower = view->follower;

	if (follower->tolerance == 0 || slots <= follower->reported_count)
		return;
	MEMORY_EXTEND(view->memory, follower->reported, follower->reported_count, slots + slots / 8, 0);
	follower->reported_count = slots + slots / 8;
}

/* Whether only the rows of vertices that the watches name are of any interest. */
static bool
is_narrow(const ResidentView *view, const View *engine_view)
{
	const WatchSet *watches = view->follower->watches;

	return !view->stored && watches != NULL && watch_set_size(watches) < UINT32_MAX &&
		   engine_view != NULL && engine_view->output.summary.slots_per_vertex > 0;
}

static void
mark_watched_slots(ResidentView *view, ViewResult *result, Marks *marks)
{
	marks_reserve(marks, view->memory, result_summary(result)->slots);
	watch_set_mark_slots(view->follower->watches, result, marks);
}

static void
add_marks(ResidentView *view, Marks *marks, const Marks *more)
{
	marks->all |= more->all;
	marks_reserve(marks, view->memory, more->range);
	for (size_t i = 0; i < more->list.count; i++)
		marks_add(marks, more->list.items[i]);
}

/* Takes every row as it stands for reported, but for those that are marked as changed. */
static void
assume_reported(ResidentView *view, ViewResult *result)
{
	const Marks *changed = &view->follower->changed;
	uint32 slots = view->follower->tolerance > 0 ? result_summary(result)->slots : 0;
	Cell cells[MAX_COLUMNS];

	reserve_reported(view, slots);
	for (uint32 slot = 0; slot < slots; slot++)
		if (!(slot < changed->range && marks_has(changed, slot)) &&
			result_read(result, slot, cells))
			view->follower->reported[slot] = cells[1].real;
	view->follower->checked_scale = result_summary(result)->scale;
}

/* Rows that no watch named have moved unseen, and a new watch has to start from where they are. */
static void
replace_watches(Resident *resident, ResidentView *view, WatchSet *watches)
{
	Follower *follower = view->follower;
	WatchSet *old = follower->watches;
	ViewResult result;

	if (watches == old)
		return;
	if (follower->tolerance > 0 && is_narrow(view, view->view) &&
		read_version(&result, resident, view, follower->baseline))
	{
		add_marks(view, &follower->changed, &follower->reporting);
		mark_watched_slots(view, &result, &follower->changed);
		assume_reported(view, &result);
	}
	follower->watches = watches;
	watch_set_free(old);
}

bool
follower_configure(Resident *resident, ResidentView *view, const ViewDefinition *definition)
{
	ViewResult result;

	if (!view->stored && definition->declared.watches == NIL)
	{
		follower_remove(resident, view);
		return true;
	}
	if (view->follower == NULL)
	{
		view->follower = MemoryContextAllocZero(view->context, sizeof(Follower));
		view->follower->tolerance = options_tolerance(view->algorithm, &view->options.engine);

		if (view->problem.sqlstate != 0)
			retry_later(&view->retry, 1000, 60000);

		/* A new watch on a view that is there already has nothing to hear of yet. */
		if (view->view != NULL && read_version(&result, resident, view, resident->edition->current))
		{
			assume_reported(view, &result);
			set_baseline(resident, view, resident->edition->current);
		}
	}
	if (view->stored && view->follower->table_stamp != definition->declared.table_stamp)
	{
		set_baseline(resident, view, NULL);
		view->follower->table_stamp = definition->declared.table_stamp;
		view->follower->behind = view->view != NULL;
	}
	replace_watches(resident, view,
					watch_set_update(view->follower->watches, definition, view->context));
	return watch_set_is_whole(view->follower->watches);
}

/* Once more rows change than the watches name, it is cheaper to look at those that they name. */
void
follower_state_needs(const ResidentView *view, View *engine_view)
{
	bool narrow = view->follower != NULL && is_narrow(view, engine_view);

	engine_view->followed = view->follower != NULL && !narrow;
	engine_view->worth_listing = narrow ? watch_set_size(view->follower->watches) : 0;
}

void
follower_note_run(ResidentView *view)
{
	Follower *follower = view->follower;
	const Output *output = &view->view->output;

	follower->behind = true;
	follower->changed.all |= output->changed.all || output->unlisted;
	if (!follower->changed.all && (follower->baseline != NULL || follower->report != NULL))
		add_marks(view, &follower->changed, &output->changed);
}

static bool
scale_has_drifted(const Follower *follower, const ViewResult *result)
{
	double scale = result_summary(result)->scale;

	return scale != follower->checked_scale && !(fabs(scale / follower->checked_scale - 1) <=
												 follower->tolerance * DIFFERENCE_DRIFT_SHARE);
}

/* Moves the changed slots to `reporting`. True if all slots have to be looked at. */
static bool
gather_slots(Preparation *preparation)
{
	ResidentView *view = preparation->view;
	Follower *follower = view->follower;
	Marks *slots = &follower->reporting;

	if (!read_version(&preparation->after, preparation->resident, view,
					  preparation->resident->edition->current))
		elog(ERROR, "the current version lacks a view that is to be reported");
	add_marks(view, slots, &follower->changed);
	marks_clear(&follower->changed);
	slots->all |= follower->baseline == NULL || scale_has_drifted(follower, &preparation->after);
	if (follower->baseline == NULL)
		return true;
	if (!read_version(&preparation->before, preparation->resident, view, follower->baseline))
		elog(ERROR, "the version that was last reported lacks its view");
	if (!slots->all || !is_narrow(view, view->view))
		return slots->all;
	mark_watched_slots(view, &preparation->before, slots);
	mark_watched_slots(view, &preparation->after, slots);
	return false;
}

static void
make_report(void *argument)
{
	Preparation *preparation = argument;
	const Resident *resident = preparation->resident;
	ResidentView *view = preparation->view;
	Follower *follower = view->follower;
	const Marks *slots = &follower->reporting;
	bool all_slots = gather_slots(preparation);
	uint32 range = Max(result_summary(&preparation->before)->slots,
					   result_summary(&preparation->after)->slots);
	uint32 count = all_slots ? range : (uint32) slots->list.count;
	Size bytes = sizeof(Report) + (Size) count * ((follower->tolerance > 0 ? sizeof(double) : 0) +
												  (all_slots ? 0 : sizeof(uint32)));

	reserve_reported(view, Max(range, slots->range));

	Report *report = MemoryContextAllocHuge(TopMemoryContext, bytes);

	*report = (Report){.bytes = bytes,
					   .worker = resident->slot->worker,
					   .incarnation = registry->workers[resident->slot->worker].incarnation,
					   .graph = resident->oid,
					   .view = view->oid,
					   .fingerprint = view->fingerprint,
					   .table_stamp = follower->table_stamp,
					   .tolerance = follower->tolerance,
					   .before = follower->baseline,
					   .after = resident->edition->current,
					   .all_slots = all_slots,
					   .slot_count = count};
	if (!all_slots && count > 0)
		memcpy(report_slots(report), slots->list.items, count * sizeof(uint32));
	for (uint32 i = 0; follower->tolerance > 0 && i < count; i++)
		report->reported[i] = follower->reported[report_slot(report, i)];

	/* These pins are the report's, which goes on even if the follower does not. */
	edition_pin(report->after);
	if (report->before != NULL)
		edition_pin(report->before);
	follower->report = report;
}

/* NULL if the view has failed over it. */
static Report *
begin_report(Preparation *preparation)
{
	Resident *resident = preparation->resident;
	ResidentView *view = preparation->view;
	Follower *follower = view->follower;
	Problem problem;

	follower->behind = false;
	follower->report_to = views_current_to(resident, view);
	follower->last_turn = ++turns;
	activity.graph = resident->oid;
	if (!attempt(make_report, preparation, &problem))
		views_fail(resident, view, &problem);
	activity.graph = InvalidOid;
	return follower->report;
}

static void
note_success(const Report *report, ResidentView *view)
{
	Follower *follower = view->follower;

	for (uint32 i = 0; follower->tolerance > 0 && i < report->slot_count; i++)
		follower->reported[report_slot(report, i)] = report->reported[i];
	if (follower->reporting.all)
		follower->checked_scale =
			version_view(report->after, view->oid, view->fingerprint)->summary.scale;
	marks_clear(&follower->reporting);
	follower->reported_to = follower->report_to;
	follower->failed = false;
	follower->quick_retries = 0;
	follower->retry = view->retry = (Retry){0};
}

/*
 * A foreign key between two stored views may need the other written first, so each gets its turns.
 * A helper that has ended earns one more.
 */
static void
note_failure(const Report *report, const Resident *resident, ResidentView *view, bool known)
{
	Follower *follower = view->follower;
	int others = known ? -1 : 0;
	ListCell *cell;

	foreach (cell, resident->views)
		others += ((ResidentView *) lfirst(cell))->stored;
	follower->behind = true;
	if (!report->blocked && view->stored && follower->quick_retries++ < others)
	{
		follower->retry.at = 0;
		return;
	}
	follower->quick_retries = 0;
	follower->failed = !report->blocked;
	retry_later(&follower->retry, report->blocked ? 10 : 500, report->blocked ? 250 : 60000);
}

static void
take_outcome(const Report *report, Resident *resident, ResidentView *view, bool known)
{
	Follower *follower = view->follower;
	bool done = known && !report->blocked && report->problem.sqlstate == 0;

	if (done)
		note_success(report, view);
	else
		note_failure(report, resident, view, known);
	set_baseline(resident, view, done ? report->after : known ? follower->baseline : NULL);
	if (done || follower->retry.at != 0)
		show_trouble(resident, view, report->blocked, follower->failed ? &report->problem : NULL);
	ConditionVariableBroadcast(&resident->slot->changed);
}

void
follower_end_report(Report *report, bool known)
{
	Resident *resident = resident_find(report->graph);
	ListCell *cell;

	if (!known)
		report->problem =
			(Problem){ERRCODE_ADMIN_SHUTDOWN, "the helper that was writing it has ended",
					  "The server's log has the cause. The worker tries again."};
	foreach (cell, resident != NULL ? resident->views : NIL)
	{
		ResidentView *view = lfirst(cell);

		if (view->follower != NULL && view->follower->report == report)
			take_outcome(report, resident, view, known);
	}
	edition_unpin(report->after);
	if (report->before != NULL)
		edition_unpin(report->before);
	pfree(report);
}

/* One that has failed waits for its pause to end, or for sync() to ask. */
static bool
is_due(const Resident *resident, const ResidentView *view)
{
	Follower *follower = view->follower;

	if (follower == NULL || view->view == NULL || !follower->behind || follower->report != NULL ||
		resident->outcome != OUTCOME_CURRENT || resident->is_held)
		return false;
	if (follower->failed && pg_atomic_exchange_u32(&view->status->retry, 0) != 0)
	{
		follower->failed = false;
		follower->retry.at = 0;
	}
	return follower->retry.at == 0 || retry_is_due(&follower->retry);
}

static bool
has_nothing_to_say(const Report *report)
{
	return report->before != NULL && report->slot_count == 0;
}

/* Any row may have changed, and there is no table to compare with. */
static void
notify_unknown(void *argument)
{
	Preparation *preparation = argument;
	ResidentView *view = preparation->view;
	Report *report = view->follower->report;

	assume_reported(view, &preparation->after);
	report->slot_count = 0;
	watch_set_notify_unknown(view->follower->watches, report->after->number,
							 result_summary(&preparation->after)->rows);
}

static void
notify_watches(Resident *resident, ResidentView *view)
{
	Preparation preparation = {resident, view};
	Report *report = begin_report(&preparation);

	if (report == NULL)
		return;
	activity.graph = resident->oid;
	if (report->before == NULL)
		attempt(notify_unknown, &preparation, &report->problem);
	else if (!has_nothing_to_say(report))
		report_notify(report, &preparation.before, &preparation.after, view->follower->watches);
	activity.graph = InvalidOid;
	follower_end_report(report, true);
}

/* Work on one graph may evict others, so the list is walked by position. */
void
followers_notify(void)
{
	ListCell *cell;

	for (int i = 0; i < list_length(residents); i++)
	{
		Resident *resident = list_nth(residents, i);

		foreach (cell, resident->followed ? resident->views : NIL)
			if (!((ResidentView *) lfirst(cell))->stored && is_due(resident, lfirst(cell)))
				notify_watches(resident, lfirst(cell));
	}
}

static bool
choose_stored_view(Preparation *chosen)
{
	ListCell *each;
	ListCell *cell;

	*chosen = (Preparation){0};
	foreach (each, residents)
	{
		Resident *resident = lfirst(each);

		foreach (cell, resident->followed ? resident->views : NIL)
		{
			ResidentView *view = lfirst(cell);

			if (!view->stored || !is_due(resident, view) ||
				(chosen->view != NULL &&
				 chosen->view->follower->last_turn <= view->follower->last_turn))
				continue;
			chosen->resident = resident;
			chosen->view = view;
		}
	}
	return chosen->view != NULL;
}

Report *
follower_begin_report(void)
{
	Preparation preparation;

	while (choose_stored_view(&preparation))
	{
		Report *report = begin_report(&preparation);

		if (report == NULL || !has_nothing_to_say(report))
			return report;
		follower_end_report(report, true);
	}
	return NULL;
}

static bool
is_behind(const Follower *follower)
{
	return follower != NULL && (follower->behind || follower->report != NULL) && !follower->failed;
}

/* One that sync() has asked to try again no longer counts as failed. */
uint64
follower_reported_to(const ResidentView *view)
{
	const Follower *follower = view->follower;
	bool is_asked = follower != NULL && follower->failed && view->view != NULL &&
					pg_atomic_read_u32(&view->status->retry) != 0;

	return is_behind(follower) || is_asked ? follower->reported_to : UINT64_MAX;
}

bool
followers_are_behind(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->views)
	{
		const ResidentView *view = lfirst(cell);

		if (view->follower != NULL && (view->blocked || is_behind(view->follower)))
			return true;
	}
	return false;
}

bool
followers_have_failed(const Resident *resident)
{
	bool failed = resident->followed && resident->outcome == OUTCOME_FAILED;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		const ResidentView *view = lfirst(cell);

		failed |= view->follower != NULL && (view->follower->failed || view->problem.sqlstate != 0);
	}
	return failed;
}
