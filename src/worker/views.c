#include "postgres.h"

#include "access/xlog.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#include "shared/arena.h"
#include "support/settings.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/indexing.h"
#include "worker/job.h"
#include "worker/process.h"
#include "worker/twin.h"
#include "worker/views.h"

/* A generous guess at what a change takes in the graph and its views. */
#define MOST_BYTES_PER_CHANGE 512

typedef struct DefinitionLookup
{
	Oid oid;
	const ViewDefinition *definition;
} DefinitionLookup;

void
views_reset(Resident *resident, ResidentView *view)
{
	job_cancel(view);
	if (resident->borrower == view)
		resident->borrower = NULL;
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
	view->twin = NULL;
	view->view = NULL;
	view->to_compute = view->is_running = view->ran = view->blocked = false;
	view->problem.sqlstate = 0;
	view->hopeless_in = 0;
}

void
views_fail(Resident *resident, ResidentView *view, const Problem *problem)
{
	views_reset(resident, view);
	view->problem = *problem;
	view->footing = FOOTING_SHARED;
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

	if (resident->keyed != NULL && resident->borrower == NULL)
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
	if (resident->keyed != NULL)
		routing_retry(resident->keyed->graph); /* the index may have given way to this view */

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
	DefinitionLookup *lookup = argument;
	ViewDeclaration declaration;

	if (view_declaration_read(lookup->oid, &declaration))
		lookup->definition = view_definition_get(lookup->oid);
}

/* A view that is unsound or forged is left out, and whoever reads it gets the reason. */
static List *
sound_definitions(Oid graph, bool expects_unsound, bool *all_sound)
{
	List *definitions = NIL;
	ListCell *cell;

	foreach (cell, view_list(graph))
	{
		DefinitionLookup lookup = {lfirst_oid(cell)};

		if (expects_unsound)
			*all_sound &= attempt(look_up, &lookup, NULL);
		else
			look_up(&lookup);
		if (lookup.definition != NULL && lookup.definition->declared.graph == graph &&
			!view_is_primary_only(lookup.definition))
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
views_read_catalog(Resident *resident, bool expects_unsound)
{
	bool follows = !RecoveryInProgress();
	bool all_sound = true;
	List *definitions = sound_definitions(resident->oid, expects_unsound, &all_sound);
	ListCell *cell;

	/* First, since a graph that is followed is tried again if what comes next fails. */
	resident->followed = false;
	foreach (cell, definitions)
	{
		const ViewDeclaration *declared = &((const ViewDefinition *) lfirst(cell))->declared;

		resident->followed |= follows && (declared->stored || declared->watches != NIL);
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
		all_sound &= !follows || follower_configure(resident, view, definition);
		if (view->view == NULL || view->twin != NULL)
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
views_are_due(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->borrower == NULL ? resident->views : NIL)
	{
		ResidentView *view = lfirst(cell);

		if (view->view == NULL && !view->to_compute &&
			(retry_is_due(&view->retry) || pg_atomic_read_u32(&view->status->retry) != 0 ||
			 (view->problem.sqlstate == 0 && !view->blocked)))
			return true;
	}
	return false;
}

/* Trying a failed view is likely to be wasted, so it takes a reader who asks, or a long pause. */
static bool
is_worth_computing(const Resident *resident, ResidentView *view)
{
	bool asked = pg_atomic_exchange_u32(&view->status->retry, 0) != 0;
	bool due = retry_is_due(&view->retry);

	if (view->problem.sqlstate == 0)
		return !view->blocked || due;
	if (view->hopeless_in != resident->version || resident->batch.changes > 0)
		return asked || due;
	view->retry.at = view->follower != NULL ? view->retry.at : 0;
	if (due && view->follower != NULL)
		retry_later(&view->retry, 1000, 60000);
	return false;
}

/* New sources might make the graph grow, so none is chosen while a computation runs on it. */
bool
views_choose(Resident *resident)
{
	bool any = false;
	ListCell *cell;

	foreach (cell, resident->borrower == NULL ? resident->views : NIL)
	{
		ResidentView *view = lfirst(cell);

		if (view->view != NULL || view->to_compute || !is_worth_computing(resident, view))
			continue;
		view->to_compute = any = true;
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
		view->memory = view->options.background
						   ? memory_create(worker_background_host())
						   : memory_create_child(resident->keyed->graph->memory);
		keyed_graph_hold_sources(resident->keyed, view->options.sources, view->memory,
								 &view->options.engine);
	}
	return resident->keyed->graph->id_limit != id_limit;
}

void
views_give_up_twin(Resident *resident, ResidentView *view)
{
	views_reset(resident, view);
	view->footing = FOOTING_ALONE;
	ereport(LOG,
			errmsg("incgraph has no room to copy the graph with OID %u, so its reads wait for the "
				   "view with OID %u",
				   resident->oid, view->oid),
			errhint(SETTINGS_HINT("incgraph.max_memory")));
}

/* A twin must not take the memory that the batch needs, as the whole graph would fail. */
void
views_reclaim_graph(Resident *resident)
{
	int64 room = settings_max_memory() - (int64) pg_atomic_read_u64(&registry->memory_bytes);
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (view == resident->borrower)
		{
			views_reset(resident, view);
			view->footing = FOOTING_TWIN;
		}
		else if (view->twin != NULL && !view->options.background &&
				 room < (int64) (memory_bytes(view->twin->memory) +
								 resident->batch.changes * MOST_BYTES_PER_CHANGE))
			views_give_up_twin(resident, view);
	}
	indexing_make_room(resident, room - (int64) resident->batch.changes * MOST_BYTES_PER_CHANGE);
}

static void
update(void *argument)
{
	const ResidentView *view = argument;

	follower_state_needs(view, view->view);
	view_update(view->view);
}

void
views_update(Resident *resident)
{
	Problem problem;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (view->view == NULL || view->twin != NULL)
			continue;
		activity.view = view->oid;
		view->last_batch = resident->batch;
		view->ran = attempt(update, view, &problem);
		if (!view->ran)
		{
			(void) worker_host_take_hopeless();
			views_fail(resident, view, &problem);
			views_trim(resident);
		}
		activity.view = InvalidOid;
	}
}

uint64
views_current_to(const Resident *resident, const ResidentView *view)
{
	const Twin *twin = view->twin;

	if (view->view != NULL && indexing_delays(resident, view))
		return 0;
	if (view->view == NULL)
		return view->problem.sqlstate != 0 && !view->to_compute ? resident->served : 0;
	return twin != NULL && twin->published_position != resident->keyed->position
			   ? twin->published_ticket
			   : resident->served;
}
