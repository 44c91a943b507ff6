#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "follow/stored_table.h"
#include "follow/watch.h"
#include "support/owner.h"
#include "worker/follower.h"
#include "worker/process.h"
#include "worker/views.h"

/* A row lock cannot be tried without waiting, and the whole worker waits with it. */
#define ROW_LOCK_TIMEOUT "10ms"

struct Follower
{
	WatchSet *watches;
	double tolerance;
	uint64 table_stamp; /* under which the table was last written */

	/* All below is about `baseline`, and is in the view's memory. */
	Version *baseline; /* NULL if nothing has been reported of this computation */
	Marks changed;     /* with `all` set, also those that are not listed may have */
	double *reported;
	uint32 reported_count;
	double checked_scale; /* summary.scale when all rows were last looked at */

	bool behind;
	bool failed;
	Retry retry;
	uint64 tried_for; /* the ticket */
};

typedef struct Report
{
	Resident *resident;
	ResidentView *view;
	ViewResult result;
	bool all_slots;
	bool blocked;
	VECTOR(ReportedValue) values;
} Report;

static void
set_baseline(Resident *resident, ResidentView *view, Version *version)
{
	Version *old = view->follower->baseline;

	if (version != NULL)
		edition_pin(version);
	view->follower->baseline = version;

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
mark_watched_slots(ResidentView *view, ViewResult *result)
{
	Follower *follower = view->follower;

	marks_reserve(&follower->changed, view->memory, result_summary(result)->slots);
	watch_set_mark_slots(follower->watches, result, &follower->changed);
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
		mark_watched_slots(view, &result);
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
	if (follower->changed.all || follower->baseline == NULL)
		return;
	marks_reserve(&follower->changed, view->memory, output->changed.range);
	for (size_t i = 0; i < output->changed.list.count; i++)
		marks_add(&follower->changed, output->changed.list.items[i]);
}

static bool
scale_has_drifted(const Follower *follower, const ViewResult *result)
{
	double scale = result_summary(result)->scale;

	return scale != follower->checked_scale && !(fabs(scale / follower->checked_scale - 1) <=
												 follower->tolerance * DIFFERENCE_DRIFT_SHARE);
}

static void
add_changed_slots(Report *report, Difference *difference)
{
	const Follower *follower = report->view->follower;
	ViewResult before;

	if (!read_version(&before, report->resident, report->view, follower->baseline))
		elog(ERROR, "the version that was last reported lacks its view");

	bool whole = report->all_slots && !is_narrow(report->view, report->view->view);

	if (report->all_slots && !whole)
	{
		mark_watched_slots(report->view, &before);
		mark_watched_slots(report->view, &report->result);
	}

	size_t count = whole
					   ? Max(result_summary(&before)->slots, result_summary(&report->result)->slots)
					   : follower->changed.list.count;

	difference->reported = follower->reported;
	for (size_t i = 0; i < count; i++)
	{
		if (i % 4096 == 0)
			process_poll();
		difference_add_slot(difference, &before, &report->result,
							whole ? (uint32) i : follower->changed.list.items[i]);
	}
}

static void
write_table(Report *report, Difference *difference)
{
	int level = fixed_settings_enter();

	fix_setting("lock_timeout", ROW_LOCK_TIMEOUT);
	stored_table_write(&view_definition_get(report->view->oid)->declared, difference);
	fixed_settings_leave(level);
}

static void
report_changes(void *argument)
{
	Report *report = argument;
	Resident *resident = report->resident;
	ResidentView *view = report->view;
	Follower *follower = view->follower;

	/* A definition that has changed under us will be taken up by the next round. */
	report->blocked = view->stored && (!ConditionalLockRelationOid(view->oid, RowExclusiveLock) ||
									   view_definition_get(view->oid)->declared.table_stamp !=
										   follower->table_stamp);
	if (report->blocked)
		return;
	if (!view->stored && follower->baseline == NULL)
	{
		marks_clear(&follower->changed);
		assume_reported(view, &report->result);
		watch_set_notify_unknown(follower->watches, resident->version,
								 result_summary(&report->result)->rows);
		return;
	}

	Difference *difference =
		difference_create(view->algorithm, &resident->key, follower->tolerance);

	PushActiveSnapshot(GetTransactionSnapshot());
	reserve_reported(view, result_summary(&report->result)->slots);
	if (follower->baseline != NULL)
		add_changed_slots(report, difference);
	else
		difference_add_table(difference, view->oid, GetActiveSnapshot(), &report->result);
	if (view->stored)
		write_table(report, difference);
	watch_set_notify(follower->watches, resident->version, difference);
	for (size_t i = 0; i < difference->to_report_count; i++)
		VECTOR_PUSH(view->memory, report->values, difference->to_report[i]);
	difference_end(difference);
	PopActiveSnapshot();

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	view->status->commits++;
	slot_unlock(resident->slot);
}

static void
note_success(Report *report)
{
	Follower *follower = report->view->follower;

	for (size_t i = 0; i < report->values.count; i++)
		follower->reported[report->values.items[i].slot] = report->values.items[i].value;
	if (report->all_slots)
		follower->checked_scale = result_summary(&report->result)->scale;
	marks_clear(&follower->changed);
	follower->behind = false;
	follower->retry = report->view->retry = (Retry){0};
}

static void
report_view(Resident *resident, ResidentView *view)
{
	Follower *follower = view->follower;
	Version *current = resident->edition->current;
	Report report = {resident, view};
	Problem problem = {0};

	if (!read_version(&report.result, resident, view, current))
		return;
	report.all_slots = follower->baseline == NULL || follower->changed.all ||
					   scale_has_drifted(follower, &report.result);
	follower->tried_for = resident->served;

	bool done = !(report.all_slots || follower->changed.list.count > 0) ||
				(attempt(report_changes, &report, &problem) && !report.blocked);

	/* The bytes that were refused count against the limit until the view's memory goes. */
	if (problem.sqlstate == ERRCODE_CONFIGURATION_LIMIT_EXCEEDED)
	{
		views_fail(resident, view, &problem);
		return;
	}
	report.blocked |= problem.sqlstate == ERRCODE_LOCK_NOT_AVAILABLE;
	follower->failed = !done && !report.blocked;
	if (done)
		note_success(&report);
	else
		retry_later(&follower->retry, report.blocked ? 10 : 500, report.blocked ? 250 : 60000);
	VECTOR_FREE(view->memory, report.values);
	set_baseline(resident, view, done ? current : follower->baseline);
	show_trouble(resident, view, report.blocked, follower->failed ? &problem : NULL);
}

/* One that has failed waits for its pause to end, or for sync() to ask. */
static bool
is_due(const Resident *resident, ResidentView *view)
{
	const Follower *follower = view->follower;
	bool asked = follower->failed && follower->tried_for < resident->served &&
				 pg_atomic_exchange_u32(&view->status->retry, 0) != 0;

	return follower->behind && (follower->retry.at == 0 || asked || retry_is_due(&follower->retry));
}

bool
followers_are_behind(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->views)
	{
		const ResidentView *view = lfirst(cell);

		if (view->follower != NULL &&
			(view->blocked || (view->follower->behind && !view->follower->failed)))
			return true;
	}
	return false;
}

/* True if it tried one. A foreign key between two stored views may need the other written first. */
static bool
report_due_views(Resident *resident)
{
	List *failed = NIL;
	int tried = 0;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (view->follower == NULL || view->view == NULL || !is_due(resident, view))
			continue;
		report_view(resident, view);
		if (view->follower->failed)
			failed = lcons(view, failed);
		tried++;
	}
	foreach (cell, list_length(failed) < tried ? failed : NIL)
		report_view(resident, lfirst(cell));
	return tried > 0;
}

void
followers_report(Resident *resident)
{
	GraphSlot *slot = resident->slot;

	if (resident->outcome != OUTCOME_CURRENT || resident->keyed == NULL || !slot->followed)
		return;

	bool reported = report_due_views(resident);

	if (slot->settled < resident->served && !resident->changed && !followers_are_behind(resident))
	{
		LWLockAcquire(&slot->lock, LW_EXCLUSIVE);
		slot->settled = resident->served;
		slot_unlock(slot);
	}
	else if (!reported)
		return;
	ConditionVariableBroadcast(&slot->changed);
}
