#include "postgres.h"

#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "follow/stored_table.h"
#include "shared/locks.h"
#include "shared/pin.h"
#include "shared/view_status.h"
#include "support/owner.h"
#include "worker/helper.h"
#include "worker/process.h"
#include "worker/report.h"

extern PGDLLEXPORT void incgraph_report_main(Datum argument);

/* A row lock cannot be tried without waiting, and the other stored views wait with it. */
#define ROW_LOCK_TIMEOUT "10ms"

/* Parsing a watch's vertices takes long, so the sets of the views last written are kept. */
#define KEPT_WATCH_SETS 16

typedef struct Reporting
{
	Report *report;
	ViewResult *before;
	ViewResult *after;
	WatchSet *watches;
} Reporting;

static Difference *
find_difference(const Reporting *reporting)
{
	Report *report = reporting->report;
	Difference *difference = difference_create(reporting->after->algorithm,
											   &reporting->after->keys.type, report->tolerance);

	if (report->before == NULL)
		difference_add_table(difference, report->view, GetActiveSnapshot(), reporting->after,
							 report->reported);
	for (uint32 i = 0; report->before != NULL && i < report->slot_count; i++)
	{
		if (i % POLL_INTERVAL == 0)
			process_poll();
		difference_add_slot(difference, reporting->before, reporting->after, report_slot(report, i),
							report->tolerance > 0 ? &report->reported[i] : NULL);
	}
	return difference;
}

static void
notify(void *argument)
{
	const Reporting *reporting = argument;

	PushActiveSnapshot(GetTransactionSnapshot());

	Difference *difference = find_difference(reporting);

	watch_set_notify(reporting->watches, reporting->report->after->number, difference);
	difference_end(difference);
	PopActiveSnapshot();
}

void
report_notify(Report *report, ViewResult *before, ViewResult *after, WatchSet *watches)
{
	attempt(notify, &(Reporting){report, before, after, watches}, &report->problem);
}

static WatchSet *
watches_of(const ViewDefinition *definition)
{
	static struct
	{
		Oid view;
		WatchSet *set;
	} kept[KEPT_WATCH_SETS];
	int place = (int) (definition->declared.view % KEPT_WATCH_SETS);
	WatchSet *old = kept[place].set;
	WatchSet *set = watch_set_update(kept[place].view == definition->declared.view ? old : NULL,
									 definition, TopMemoryContext);

	kept[place].view = definition->declared.view;
	kept[place].set = set;
	if (set != old)
		watch_set_free(old);
	return set;
}

/* The slot, if the worker that gave the report still has the graph. */
static GraphSlot *
lock_slot(const Report *report, LWLockMode mode)
{
	GraphSlot *slot = slot_lock(report->graph, mode);

	if (slot == NULL || (slot->worker == report->worker && slot->views != NULL &&
						 registry->workers[slot->worker].incarnation == report->incarnation))
		return slot;
	slot_unlock(slot);
	return NULL;
}

static ViewResult *
read_version(const ViewDefinition *definition, const Pin *pin)
{
	ViewResult *result = palloc(sizeof(ViewResult));

	if (!result_init_shared(result, definition->algorithm, &definition->key,
							definition->declared.view, definition->fingerprint, pin->version,
							pin->mapping))
		elog(ERROR, "a version that is to be reported lacks its view");
	return result;
}

/*
 * The lock on the view comes before the look at the slot. So if the graph passes to another worker,
 * that one writes after our commit. A definition that has changed is for the next round to take up.
 */
static void
write_table(void *argument)
{
	Report *report = argument;
	const ViewDefinition *definition =
		stored_view_try_lock(report->view) ? view_definition_get(report->view) : NULL;
	Pin *before = pin_create(CurrentMemoryContext);
	Pin *after = pin_create(CurrentMemoryContext);
	GraphSlot *slot = NULL;

	report->blocked = definition == NULL || definition->fingerprint != report->fingerprint ||
					  definition->declared.table_stamp != report->table_stamp ||
					  (slot = lock_slot(report, LW_SHARED)) == NULL;
	if (report->blocked)
		return;
	if (report->before != NULL)
		pin_take(before, slot, report->before);
	pin_take(after, slot, report->after);
	slot_unlock(slot);

	PushActiveSnapshot(GetTransactionSnapshot());

	Difference *difference = find_difference(
		&(Reporting){report, report->before != NULL ? read_version(definition, before) : NULL,
					 read_version(definition, after)});
	int level = fixed_settings_enter();

	fix_setting("lock_timeout", ROW_LOCK_TIMEOUT);
	stored_table_write(&definition->declared, difference);
	fixed_settings_leave(level);
	watch_set_notify(watches_of(definition), after->version->number, difference);
	difference_end(difference);
	PopActiveSnapshot();

	if ((slot = lock_slot(report, LW_EXCLUSIVE)) == NULL)
		return;

	ViewStatus *status = view_status_find(slot, report->view);

	if (status != NULL)
		status->commits |= 1;
	slot_unlock(slot);
}

void
report_write(Report *report)
{
	attempt(write_table, report, &report->problem);
	report->blocked |= report->problem.sqlstate == ERRCODE_LOCK_NOT_AVAILABLE;
}

static void
handle_request(Message request)
{
	Report *report = memcpy(palloc(request.size), request.bytes, request.size);

	pgstat_report_activity(STATE_RUNNING, "writing a stored view");
	report_write(report);
	helper_reply(report, report->bytes);
}

void
incgraph_report_main(Datum argument)
{
	helper_main(argument, handle_request);
}
