#include "postgres.h"

#include "lib/qunique.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "engine/patch/overlay.h"
#include "read/patched.h"
#include "read/private.h"

/*
 * A repair gives way after so many steps for each vertex and edge: about what copying would cost.
 */
#define STEPS_PER_ELEMENT 8
#define LEAST_STEPS 1000000

/* Putting one change into a patch takes about as long as so many steps of a repair. */
#define STEPS_PER_CHANGE 32

/* A view's rows are repaired in `overlay`, or else computed on the copy in `computed`. */
typedef struct PatchedView
{
	Oid oid;
	uint64 fingerprint;
	SheetReader published;
	Options options;
	Overlay *overlay;
	uint64 own_changes; /* so many were in the patch at the overlay's last repair */
	View *computed;
	PagedSheet pages[MAX_SHEETS]; /* of `computed` */
} PatchedView;

struct Patched
{
	SharedPatch shared;
	dlist_node node;
	int references; /* the transaction's list has one */
	int steady;
	bool sound; /* false while work runs, and so after any that failed */

	uint64 dearest_repair; /* in steps, of those that a new patch would have to repeat */
	List *views;
	Graph *copy;   /* NULL until a view needs one */
	size_t copied; /* so much of the patch's log is in it */
};

typedef struct ViewWork
{
	Patched *patched;
	const ViewDefinition *definition;
	PatchedView *view;
	Obstacle limit;
} ViewWork;

typedef struct SearchWork
{
	SharedPatch *shared;
	Search search;
	void *context;
} SearchWork;

static dlist_head kept = DLIST_STATIC_INIT(kept);

void
patched_release(Patched *patched, bool steady)
{
	patched->steady -= steady;
	if (--patched->references == 0)
		MemoryContextDelete(patched->shared.context);
}

static void
unlist(Patched *patched)
{
	dlist_delete(&patched->node);
	patched_release(patched, false);
}

void
patched_forget(Oid graph)
{
	dlist_mutable_iter each;

	dlist_foreach_modify (each, &kept)
		if (!OidIsValid(graph) || dlist_container(Patched, node, each.cur)->shared.graph == graph)
			unlist(dlist_container(Patched, node, each.cur));
}

/* A background view's rows are not those of the version's graph, so they are of no use here. */
static const PublishedView *
published_in(const Pin *pin, const ViewDefinition *view)
{
	return view->options.background
			   ? NULL
			   : version_view(pin->version, view->declared.view, view->fingerprint);
}

static PatchedView *
find_view(const Patched *patched, const ViewDefinition *definition)
{
	ListCell *cell;

	foreach (cell, patched->views)
	{
		PatchedView *view = lfirst(cell);

		if (view->oid == definition->declared.view && view->fingerprint == definition->fingerprint)
			return view;
	}
	return NULL;
}

/*
 * Rollbacks and other people's commits make a patch longer than a new one would be. It is given up
 * once they have cost more than making it again, which keeps both time and memory in proportion.
 */
static bool
is_worth_moving(const Patched *patched, const Aim *aim)
{
	const SharedPatch *shared = &patched->shared;
	uint64 skipped = aim->pin->version->history_end -
					 Min(shared->pin->version->history_end, aim->pin->version->history_end);
	uint64 length = shared->patch.log.count + skipped;
	uint64 needed = shared->undone + aim->own.changes + patched->dearest_repair / STEPS_PER_CHANGE +
					(patched->copy != NULL ? patched->copy->edges : 0);

	return shared_patch_is_at(shared, aim) || length <= 4 * needed + 16;
}

static bool
can_serve(const Patched *patched, const Aim *aim, const ViewDefinition *view)
{
	const SharedPatch *shared = &patched->shared;
	bool lacks_view =
		view != NULL && published_in(shared->pin, view) == NULL && find_view(patched, view) == NULL;

	if (!patched->sound || !shared_patch_can_reach(shared, aim) || !is_worth_moving(patched, aim))
		return false;

	/* Adding a view that is not published may add ids, and so move the other views' rows. */
	if (patched->steady > 0)
		return shared_patch_is_at(shared, aim) && !lacks_view;
	return !lacks_view || published_in(aim->pin, view) == NULL;
}

static Patched *
create(const GraphDefinition *graph, const Aim *aim)
{
	/* It moves under a lasting context only when it is whole. */
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph patch", ALLOCSET_DEFAULT_SIZES);
	Patched *patched = MemoryContextAllocZero(context, sizeof(Patched));

	shared_patch_init(&patched->shared, graph, aim, context);
	patched->references = 1;
	patched->sound = true;
	MemoryContextSetParent(context, TopMemoryContext);
	dlist_push_head(&kept, &patched->node);
	return patched;
}

Patched *
patched_acquire(const GraphDefinition *graph, const Aim *aim, const ViewDefinition *view,
				bool steady)
{
	Patched *patched = NULL;
	dlist_mutable_iter each;

	/*
	 * One that an open scan holds still is kept for later, as a loop may come back to it. So is one
	 * of the other kind: under REPEATABLE READ, reads alternate with checks for cycles.
	 */
	dlist_foreach_modify (each, &kept)
	{
		Patched *candidate = dlist_container(Patched, node, each.cur);

		if (candidate->shared.graph != graph->graph || patched != NULL)
			continue;
		if (can_serve(candidate, aim, view))
			patched = candidate;
		else if (candidate->steady == 0 && candidate->shared.is_exact == (aim->exact != NULL))
			unlist(candidate);
	}
	if (patched == NULL)
		patched = create(graph, aim);
	patched->references++;
	patched->steady += steady;
	return patched;
}

static void
intern_sources(SharedPatch *shared, KeyList keys, Options *options)
{
	Vertex *ids = memory_alloc(shared->patch.memory, keys.count * sizeof(Vertex));

	for (int i = 0; i < keys.count; i++)
		ids[i] = shared_patch_intern(shared, keys.keys[i]);
	qsort(ids, keys.count, sizeof(Vertex), oid_cmp);
	options->sources = ids;
	options->source_count = qunique(ids, keys.count, sizeof(Vertex), oid_cmp);
}

static PatchedView *
add_view(Patched *patched, const ViewDefinition *definition)
{
	SharedPatch *shared = &patched->shared;
	const PublishedView *published = published_in(shared->pin, definition);
	MemoryContext caller = MemoryContextSwitchTo(shared->context);
	PatchedView *view = palloc0(sizeof(PatchedView));
	uint32 counts[MAX_SHEETS];

	patched->views = lappend(patched->views, view);
	MemoryContextSwitchTo(caller);
	view->oid = definition->declared.view;
	view->fingerprint = definition->fingerprint;
	view->options = definition->options.engine;
	if (published == NULL)
	{
		intern_sources(shared, definition->options.sources, &view->options);
		return view;
	}
	view->options.sources = mapping_reach(shared->pin->mapping, published->sources);
	view->options.source_count = published->source_count;
	if (definition->algorithm->repair_overlay == NULL)
		return view;

	sheet_reader_init(&view->published, published->sheets, shared->pin->mapping);
	view->published.answer.summary = published->summary;
	for (int i = 0; i < MAX_SHEETS; i++)
		counts[i] = published->sheets[i].count;
	view->overlay =
		overlay_create(&shared->patch, memory_create_child(shared->patch.memory),
					   definition->algorithm, &view->options, &view->published.answer, counts);
	return view;
}

/* All of the copy's views have to follow each of its batches. */
static void
update_copy(Patched *patched)
{
	Patch *patch = &patched->shared.patch;
	ListCell *cell;

	if (patched->copied == patch->log.count && patched->copy->id_limit == patch->id_limit)
		return;
	graph_reserve(patched->copy, patch->id_limit);
	for (; patched->copied < patch->log.count; patched->copied++)
		graph_stage_row(patched->copy, &patch->log.items[patched->copied].row,
						patch->log.items[patched->copied].sign);
	patch->mismatched |= !engine_apply(patched->copy);
	foreach (cell, patch->mismatched ? NIL : patched->views)
	{
		PatchedView *view = lfirst(cell);

		if (view->computed == NULL)
			continue;
		view_update(view->computed);
		pages_write_private(view->pages, view->computed);
	}
}

/* The rows that an overlay started from. */
static Rows
published_rows(PatchedView *view, const Algorithm *algorithm, Memory *memory)
{
	Answer *answer = &view->published.answer;
	size_t width = algorithm->column_count;
	Cell *cells = memory_alloc(memory, (answer->summary.rows + 1) * width * sizeof(Cell));
	Rows rows = {.width = (int) width, .cells = cells};

	for (uint32 slot = 0; slot < answer->summary.slots; slot++)
	{
		rows.count += algorithm->read(answer, slot, cells + rows.count * width);
		host_poll_at(memory_host(memory), slot);
	}
	return rows;
}

static void
compute_on_copy(Patched *patched, PatchedView *view, const Algorithm *algorithm)
{
	Patch *patch = &patched->shared.patch;

	if (patched->copy == NULL)
	{
		patched->copy = patch_copy(patch, patch->memory);
		patched->copied = patch->log.count;
	}
	shared_patch_unlock(patch);
	update_copy(patched);
	if (view->computed != NULL || patch->mismatched)
		return;

	/* Layers are built in idle time, and a session has none. */
	if (algorithm->repair_layered != NULL)
		view->options.strategy = STRATEGY_FLAT;
	view->computed = view_create(patched->copy, memory_create_child(patched->copy->memory),
								 algorithm, &view->options);
	view->computed->is_provisional = true;

	/* Labels that an overlay would have kept are kept when it gives way, too. */
	Memory *scratch = memory_create_child(patch->memory);
	Rows rows = {0};

	if (algorithm->resume != NULL && view->published.sheets != NULL)
		rows = published_rows(view, algorithm, scratch);
	view_compute(view->computed, rows.count > 0 ? &rows : NULL);
	memory_destroy(scratch);
	pages_write_private(view->pages, view->computed);
}

static bool
repair(Patched *patched, PatchedView *view)
{
	SharedPatch *shared = &patched->shared;
	uint64 size = shared->shared.edges + shared->patch.id_limit + shared->own.changes;
	uint64 before = shared->patch.steps;
	bool is_needed_anew = view->overlay->repaired == 0 || view->own_changes < shared->own.changes;
	bool repaired = overlay_update(view->overlay, LEAST_STEPS + STEPS_PER_ELEMENT * size);

	if (is_needed_anew)
		patched->dearest_repair = Max(patched->dearest_repair, shared->patch.steps - before);
	view->own_changes = shared->own.changes;
	return repaired;
}

static void
update_view(void *context)
{
	ViewWork *work = context;
	Patched *patched = work->patched;
	SharedPatch *shared = &patched->shared;

	if (work->view == NULL)
		work->view = add_view(patched, work->definition);

	PatchedView *view = work->view;

	if (view->overlay != NULL)
	{
		if (repair(patched, view) || shared->patch.mismatched)
			return;
		memory_destroy(view->overlay->memory);
		view->overlay = NULL;
	}
	private_check_size(shared->graph, shared->shared.edges, work->limit);
	compute_on_copy(patched, view, work->definition->algorithm);
}

static PatchOutcome
run(Patched *patched, const Aim *aim, bool yields, void (*work)(void *context), void *context)
{
	/* Another scan's work on it has failed. */
	if (!patched->sound)
		return PATCH_EXPIRED;
	patched->sound = false;

	PatchOutcome outcome = shared_patch_run(&patched->shared, aim, yields, work, context);

	patched->sound = outcome == PATCH_DONE;
	return outcome;
}

static bool
is_current(const Patched *patched, const Aim *aim, const PatchedView *view)
{
	return view != NULL && shared_patch_is_at(&patched->shared, aim) &&
		   (view->overlay != NULL ? view->overlay->repaired : patched->copied) ==
			   patched->shared.patch.log.count;
}

PatchOutcome
patched_read_view(Patched *patched, const Aim *aim, const ViewDefinition *view, Obstacle limit,
				  ViewResult *result, bool *on_copy)
{
	ViewWork work = {patched, view, find_view(patched, view), limit};
	PatchOutcome outcome = PATCH_DONE;

	if (!is_current(patched, aim, work.view))
		outcome = run(patched, aim, true, update_view, &work);
	if (outcome != PATCH_DONE)
		return outcome;

	*on_copy = work.view->overlay == NULL;
	if (*on_copy)
	{
		private_check_size(patched->shared.graph, patched->copy->edges, limit);
		result_init_private(result, work.view->computed, work.view->pages, &patched->shared.keys);
		return PATCH_DONE;
	}
	*result = (ViewResult){
		.algorithm = view->algorithm, .keys = patched->shared.keys, .overlay = work.view->overlay};
	sheet_reader_init_over(&result->sheets, &work.view->overlay->answer);
	return PATCH_DONE;
}

static void
run_search(void *context)
{
	const SearchWork *work = context;

	work->search(&work->shared->patch, &work->shared->keys, work->context);
}

PatchOutcome
patched_search(Patched *patched, const Aim *aim, bool yields, Search search, void *context,
			   KeyReader *keys)
{
	PatchOutcome outcome =
		run(patched, aim, yields, run_search, &(SearchWork){&patched->shared, search, context});

	*keys = patched->shared.keys;
	return outcome;
}

bool
patched_search_in_place(Patched *patched, Search search, void *context)
{
	SharedPatch *shared = &patched->shared;
	Aim here = {.pin = shared->pin, .through = shared->through, .own = shared->own};

	if (!patched->sound)
		return false;

	PatchOutcome outcome =
		run(patched, &here, true, run_search, &(SearchWork){shared, search, context});

	/* Losing the history takes nothing from the rows that are repaired already. */
	patched->sound = outcome != PATCH_MISMATCHED;
	return outcome == PATCH_DONE;
}
