#include "postgres.h"

#include "follow/outside_rows.h"
#include "worker/compute.h"
#include "worker/follower.h"
#include "worker/host.h"
#include "worker/indexing.h"
#include "worker/job.h"
#include "worker/process.h"
#include "worker/scan.h"
#include "worker/twin.h"
#include "worker/views.h"

/* A twin catches up at most so often beside the serving, and then once more while that waits. */
#define MOST_CATCH_UPS 8

typedef struct Computation
{
	Resident *resident;
	ResidentView *view;
	OutsideRows stored;
	View *made;
	Run first_run;
} Computation;

static uint64 runs;

static void
prepare(void *argument)
{
	Computation *computation = argument;
	ResidentView *view = computation->view;

	if (view->options.background || view->footing == FOOTING_TWIN)
		view->twin = twin_create(computation->resident, view->memory);
	if (view->stored && view->algorithm->resume != NULL)
		computation->stored = (OutsideRows){view->algorithm, computation->resident->keyed,
											memory_create_child(view->memory)};
}

/* No version shows these pages yet, so they are written now and not while readers wait. */
static void
write_pages(const Computation *computation)
{
	edition_write_view(computation->resident->edition, &computation->view->copy, computation->made);
}

static void
compute(void *argument)
{
	Computation *computation = argument;
	ResidentView *view = computation->view;
	Graph *graph = computation->resident->keyed->graph;
	Options options = view->options.engine;
	Rows rows = {0};

	if (computation->stored.memory != NULL)
		rows = outside_rows_finish(&computation->stored);
	if (view->twin != NULL)
	{
		twin_copy_graph(view->twin, computation->resident);
		graph = view->twin->graph;
	}

	/* Layers cannot move from one graph to another. */
	if (view->twin != NULL && !view->options.background && view->algorithm->repair_layered != NULL)
		options.strategy = STRATEGY_FLAT;
	computation->made = view_create(graph, view->memory, view->algorithm, &options);
	follower_state_needs(view, computation->made);
	view_compute(computation->made, rows.count > 0 ? &rows : NULL);
	if (computation->stored.memory != NULL)
		memory_destroy(computation->stored.memory);

	double start = clock_ms();

	write_pages(computation);
	computation->first_run = computation->made->run;
	computation->first_run.elapsed_ms += clock_ms() - start;
}

static void
catch_up(void *argument)
{
	Computation *computation = argument;
	ResidentView *view = computation->view;
	double start = clock_ms();
	uint64 version = computation->resident->version;
	uint64 changes = twin_catch_up(view->twin, computation->resident);

	view->last_batch = (BatchFigures){version, changes, clock_ms() - start};
	follower_state_needs(view, computation->made);
	view_update(computation->made);
	if (view->view == NULL)
		write_pages(computation);
}

static void
move_to_graph(void *argument)
{
	Computation *computation = argument;
	ResidentView *view = computation->view;

	catch_up(computation);
	view_move(computation->made, computation->resident->keyed->graph);
	memory_destroy(view->twin->memory);
	view->twin = NULL;
}

static bool
leave_twin(Computation *computation, Problem *problem)
{
	for (int i = 0; i < MOST_CATCH_UPS && computation->view->twin->missed.count > 0; i++)
		if (!job_attempt(catch_up, computation, problem))
			return false;
	return attempt(move_to_graph, computation, problem);
}

/* After false, the job may have been cancelled, and the view be gone. */
static bool
compute_first(Resident *resident, ResidentView *view, Problem *problem)
{
	Computation computation = {resident, view};
	BatchFigures figures = view->last_batch;
	Outcome outcome = attempt(prepare, &computation, problem) ? OUTCOME_CURRENT : OUTCOME_FAILED;

	if (outcome == OUTCOME_CURRENT && computation.stored.memory != NULL)
		outcome = scan_stored_view(resident, view, &computation.stored, problem);

	/* Starting over instead of waiting for the stored rows would move the user's data. */
	if (outcome == OUTCOME_BLOCKED)
	{
		views_reset(resident, view);
		view->blocked = true;
		retry_later(&view->retry, 10, 250);
		return true;
	}
	if (outcome == OUTCOME_FAILED || !job_attempt(compute, &computation, problem) ||
		(view->twin != NULL && !view->options.background && !leave_twin(&computation, problem)))
		return false;

	view->view = computation.made;
	view->view->run = computation.first_run;
	view->view->options.strategy = view->options.engine.strategy;
	view->last_batch = figures;
	view->footing = FOOTING_SHARED;
	view->problem.sqlstate = 0;
	view->retry.at = 0;
	view->to_compute = view->blocked = false;
	view->ran = view->has_written_pages = resident->changed = true;
	return true;
}

static bool
update_in_background(Resident *resident, ResidentView *view, Problem *problem)
{
	view->view->options.strategy = view->options.engine.strategy;
	if (!job_attempt(catch_up, &(Computation){resident, view, .made = view->view}, problem))
		return false;
	view->ran = resident->changed = true;
	return true;
}

static void
note_failure(Resident *resident, ResidentView *view, const Problem *problem)
{
	bool is_hopeless = worker_host_take_hopeless();
	bool was_first = view->view == NULL;
	bool lacks_memory =
		!is_hopeless && ERRCODE_TO_CATEGORY(problem->sqlstate) == ERRCODE_INSUFFICIENT_RESOURCES;

	if (lacks_memory && was_first && view->footing == FOOTING_TWIN && !view->options.background)
	{
		views_give_up_twin(resident, view);
		return;
	}
	if (lacks_memory && indexing_give_way(resident))
	{
		views_reset(resident, view);
		return;
	}

	bool has_missed = view->twin != NULL && view->twin->missed.count > 0;

	views_fail(resident, view, problem);
	if (is_hopeless && was_first && !has_missed)
		view->hopeless_in = resident->version;
	views_trim(resident);
}

void
compute_after_load(Resident *resident)
{
	Problem problem;
	ListCell *cell;

	foreach (cell, resident->views)
	{
		ResidentView *view = lfirst(cell);

		if (!view->to_compute || view->options.background || indexing_delays(resident, view))
			continue;
		activity.view = view->oid;
		view->footing = FOOTING_SHARED;
		if (!compute_first(resident, view, &problem))
			note_failure(resident, view, &problem);
		activity.view = InvalidOid;
	}
}

static bool
has_run_to_do(const ResidentView *view)
{
	return view->to_compute || (view->twin != NULL && view->twin->missed.count > 0 && !view->ran);
}

bool
compute_is_due(const Resident *resident)
{
	ListCell *cell;

	foreach (cell, resident->views)
		if (has_run_to_do(lfirst(cell)))
			return true;
	return false;
}

/* Background views come last, and take turns. */
static uint64
rank_of(const ResidentView *view)
{
	return view->options.background ? 1 + view->last_run : 0;
}

static ResidentView *
choose_view(Resident **owner)
{
	ResidentView *chosen = NULL;
	ListCell *each;
	ListCell *cell;

	foreach (each, residents)
	{
		Resident *resident = lfirst(each);

		foreach (cell, resident->is_held || resident->borrower != NULL ? NIL : resident->views)
		{
			ResidentView *view = lfirst(cell);

			if (view->is_running || !has_run_to_do(view) || indexing_delays(resident, view) ||
				(chosen != NULL && rank_of(chosen) <= rank_of(view)))
				continue;
			chosen = view;
			*owner = resident;
		}
	}
	return chosen;
}

Resident *
compute_next(void)
{
	Resident *resident = NULL;
	ResidentView *view = choose_view(&resident);
	Problem problem;

	if (view == NULL || !job_may_begin(view->options.background))
		return NULL;

	Job job = {.subject = view, .is_background = view->options.background};
	bool holds_graph = view->footing == FOOTING_ALONE;

	/* A twin is not worth evicting another graph for, unless the view cannot do without. */
	activity = (Activity){resident->oid, view->oid,
						  .optional = view->footing == FOOTING_TWIN && !job.is_background};
	view->last_run = ++runs;
	view->is_running = true;
	if (view->footing != FOOTING_TWIN && !job.is_background)
		resident->borrower = view;
	resident->is_held = holds_graph;

	job_begin(&job);

	bool done = (view->to_compute ? compute_first : update_in_background)(resident, view, &problem);

	job_end(&job);
	if (holds_graph)
		resident->is_held = false;
	if (!job.is_cancelled)
	{
		view->is_running = false;
		if (resident->borrower == view)
			resident->borrower = NULL;
		if (!done)
			note_failure(resident, view, &problem);
	}
	activity = (Activity){0};
	return job.is_cancelled ? NULL : resident;
}
