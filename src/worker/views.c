#include "postgres.h"

#include "storage/lmgr.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "follow/outside_rows.h"
#include "shared/arena.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/process.h"
#include "worker/views.h"

typedef struct ViewStep
{
	Resident *resident;
	ResidentView *view;
} ViewStep;

typedef struct Lookup
{
	Oid oid;
	const ViewDefinition *definition;
} Lookup;

void
views_reset(Resident *resident, ResidentView *view)
{
	if (view->follower != NULL)
		follower_reset(resident, view);
	if (view->memory != NULL)
	{
		keyed_graph_drop_sources(resident->keyed, &view->options.engine);
		edition_withdraw(resident->edition, &view->copy);
		memory_destroy(view->memory);
		resident->changed = true;
	}
	view->memory = NULL;
	view->view = NULL;
	view->to_compute = view->ran = view->blocked = false;
	view->problem.sqlstate = 0;
	view->hopeless_in = 0;
}

void
views_fail(Resident *resident, ResidentView *view, const Problem *problem)
{
	views_reset(resident, view);
	view->problem = *problem;
	view->retry.at = 0;
	if (view->follower != NULL)
		retry_later(&view->retry, 1000, 60000);
	ereport(LOG, errcode(problem->sqlstate),
			errmsg("incgraph view with OID %u has failed: %s", view->oid, problem->message));
}

void
views_trim(Resident *resident)
{
	int count;
	View **views = resident_engine_views(resident, &count);

	if (resident->keyed != NULL)
		engine_trim(resident->keyed->graph, views, count);
	pfree(views);
}

/* It is outside the memory limit, since it has to be there to say that the limit was met. */
static ViewStatus *
make_status(Resident *resident, const ViewDefinition *definition)
{
	ViewStatus *status = arena_alloc(sizeof(ViewStatus));

	memset(status, 0, offsetof(ViewStatus, batches));
	status->view = definition->declared.view;
	status->fingerprint = definition->fingerprint;
	status->state = GRAPH_LOADING;
	pg_atomic_init_u32(&status->retry, 0);

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->home = arena_home_entry();
	status->next = resident->slot->views;
	resident->slot->views = status;
	slot_unlock(resident->slot);
	return status;
}

static ResidentView *
add_view(Resident *resident, const ViewDefinition *definition)
{
	ViewStatus *status = make_status(resident, definition);
	MemoryContext context =
		AllocSetContextCreate(resident->context, "incgraph view", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ResidentView *view = palloc(sizeof(ResidentView));
	KeyList sources = definition->options.sources;

	*view = (ResidentView){.oid = definition->declared.view,
						   .fingerprint = definition->fingerprint,
						   .stored = definition->declared.stored,
						   .algorithm = definition->algorithm,
						   .options = definition->options,
						   .context = context,
						   .status = status};
	view->options.sources.keys = palloc(sources.count * sizeof(Datum));
	for (int i = 0; i < sources.count; i++)
		view->options.sources.keys[i] =
			datumCopy(sources.keys[i], definition->key.by_value, definition->key.length);

	MemoryContextSwitchTo(resident->context);
	resident->views = lappend(resident->views, view);
	MemoryContextSwitchTo(caller);
	return view;
}

void
views_remove(Resident *resident, ResidentView *view)
{
	ViewStatus **link = &resident->slot->views;

	views_reset(resident, view);
	follower_remove(resident, view);

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	while (*link != view->status)
		link = &(*link)->next;
	*link = view->status->next;
	slot_unlock(resident->slot);

	arena_free(view->status, sizeof(ViewStatus));
	resident->views = list_delete_ptr(resident->views, view);
	MemoryContextDelete(view->context);
}

static void
look_up(void *argument)
{
	Lookup *lookup = argument;
	ViewDeclaration declaration;

	if (view_declaration_read(lookup->oid, &declaration))
		lookup->definition = view_definition_get(lookup->oid);
}

/* A view that is unsound or forged is left out, and whoever reads it gets the reason. */
static List *
sound_definitions(Oid graph, bool *all_sound)
{
	List *definitions = NIL;
	ListCell *cell;

	foreach (cell, view_list(graph))
	{
		Lookup lookup = {lfirst_oid(cell)};

		*all_sound &= attempt(look_up, &lookup, NULL);
		if (lookup.definition != NULL && lookup.definition->declared.graph == graph)
			definitions = lappend(definitions, unconstify(ViewDefinition *, lookup.definition));
	}
	return definitions;
}

static bool
is_defined_by(const ResidentView *view, const ViewDefinition *definition)
{
	return view->oid == definition->declared.view && view->fingerprint == definition->fingerprint;
}

static ResidentView *
find_view(const Resident *resident, const ViewDefinition *definition)
{
	ListCell *cell;

	foreach (cell, resident->views)
		if (is_defined_by(lfirst(cell), definition))
			return lfirst(cell);
	return NULL;
}

void
views_read_catalog(Resident *resident)
{
	bool all_sound = true;
	List *definitions = sound_definitions(resident->oid, &all_sound);
	ListCell *cell;

	/* First, since a graph that is followed is tried again if what comes next fails. */
	resident->followed = false;
	foreach (cell, definitions)
	{
		const ViewDeclaration *declared = &((const ViewDefinition *) lfirst(cell))->declared;

		resident->followed |= declared->stored || declared->watches != NIL;
	}

	for (int i = list_length(resident->views) - 1; i >= 0; i--)
	{
		ResidentView *view = list_nth(resident->views, i);
		bool defined = false;

		foreach (cell, definitions)
			defined |= is_defined_by(view, lfirst(cell));
		if (!defined)
			views_remove(resident, view);
	}
	foreach (cell, definitions)
	{
		const ViewDefinition *definition = lfirst(cell);
		ResidentView *view = find_view(resident, definition);

		if (view == NULL)
			view = add_view(resident, definition);
		view->options.engine.strategy = definition->options.engine.strategy;
		all_sound &= follower_configure(resident, view, definition);
		if (view->view == NULL)
			continue;
		resident->has_idle_work |= view->view->options.strategy != view->options.engine.strategy;
		view->view->options.strategy = view->options.engine.strategy;
	}
	views_trim(resident);

	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->followed = resident->followed;
	resident->slot->has_unsound = !all_sound;
	slot_unlock(resident->slot);
}

bool
views_retry_is_due(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->views)
		if (retry_is_due(&((ResidentView *) lfirst(cell))->retry))
			return true;
	return false;
}

/* Trying a failed view delays its neighbours, so it takes a reader who asks, or a long pause. */
static bool
is_worth_computing(const Resident *resident, ResidentView *view)
{
	bool asked = pg_atomic_exchange_u32(&view->status->retry, 0) != 0;
	bool due = retry_is_due(&view->retry);

	if (view->problem.sqlstate == 0)
		return true;
	if (view->hopeless_in != resident->version || resident->batch_changes > 0)
		return asked || due;
	view->retry.at = view->follower != NULL ? view->retry.at : 0;
	if (due && view->follower != NULL)
		retry_later(&view->retry, 1000, 60000);
	return false;
}

bool
views_choose(Resident *resident)
{
	bool any = false;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		view->to_compute = view->view == NULL && is_worth_computing(resident, view);
		any |= view->to_compute;
	}
	return any;
}

bool
views_hold_sources(Resident *resident)
{
	uint32 id_limit = resident->keyed->graph->id_limit;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (!view->to_compute || view->memory != NULL)
			continue;
		view->memory = memory_create_child(resident->keyed->graph->memory);
		keyed_graph_hold_sources(resident->keyed, view->options.sources, view->memory,
								 &view->options.engine);
	}
	return resident->keyed->graph->id_limit != id_limit;
}

/* Starting over instead of waiting for the stored rows would move the user's data. */
static bool
can_read_stored_rows(const ResidentView *view)
{
	return ConditionalLockRelationOid(view->oid, AccessShareLock) &&
		   view_definition_get(view->oid)->fingerprint == view->fingerprint;
}

static void
compute(void *argument)
{
	Resident *resident = ((ViewStep *) argument)->resident;
	ResidentView *view = ((ViewStep *) argument)->view;
	bool resumes = view->stored && view->algorithm->resume != NULL;

	view->blocked = resumes && !can_read_stored_rows(view);
	if (view->blocked)
		return;

	Snapshot snapshot = resumes ? RegisterSnapshot(GetLatestSnapshot()) : NULL;
	View *made =
		view_create(resident->keyed->graph, view->memory, view->algorithm, &view->options.engine);

	follower_state_needs(view, made);
	view_compute_or_resume(made, resident->keyed, resumes ? view->oid : InvalidOid, snapshot);
	UnregisterSnapshot(snapshot);
	view->view = made;
}

static void
update(void *argument)
{
	const ResidentView *view = ((ViewStep *) argument)->view;

	follower_state_needs(view, view->view);
	view_update(view->view);
}

static void
run_view(Resident *resident, ResidentView *view)
{
	ViewStep step = {resident, view};
	bool computes = view->to_compute;
	Problem problem;

	view->to_compute = false;
	activity.view = view->oid;
	if (!attempt(computes ? compute : update, &step, &problem))
	{
		views_fail(resident, view, &problem);
		if (worker_host_take_hopeless() && computes)
			view->hopeless_in = resident->version;
		views_trim(resident);
	}
	else if (view->blocked)
		retry_later(&view->retry, 10, 250);
	else
	{
		view->problem.sqlstate = 0;
		view->retry.at = 0;
		view->ran = resident->changed = true;
	}
	activity.view = InvalidOid;
}

void
views_run(Resident *resident, bool after_batch)
{
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (view->to_compute || (after_batch && view->view != NULL))
			run_view(resident, view);
	}
}
