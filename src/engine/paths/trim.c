/*
 * Trimming the tree: each orphan finds another parent or is invalidated, and the children of an
 * invalidated vertex become orphans.
 *
 * The cuts are sorted by label and each one's subtree is walked breadth first, so merging the two
 * lists goes down the tree nearly in label order. The order need not be exact: a vertex that adopts
 * a parent which is later invalidated simply becomes an orphan again. That also lets many orphans
 * be decided in parallel.
 */
#include "engine/base/parallel.h"
#include "engine/paths/state.h"

#define SPEND_EVERY 1024 /* activations between looks at the budget */

/* The orphans that a thread takes at a time, and the most that one parallel step decides. */
#define TRIM_GRAIN 256
#define MOST_PARALLEL_STEP 32768

typedef struct Trim
{
	PathSolver *solver;
	const UpperLayerHooks *overlay;
	size_t next_cut;
	size_t next_orphan;

	/*
	 * The edges that may still be read in search of parents. Once they are used up, orphans are
	 * invalidated without a search. Otherwise a hub could adopt its doomed neighbors one after
	 * another, and read all its edges each time.
	 */
	int64_t allowance;
	size_t first_invalidated; /* the first that the current parallel step has invalidated */
} Trim;

typedef struct Pull
{
	PathSolver *solver;
	const UpperLayerHooks *overlay;
	bool pull;
} Pull;

static inline Arcs
tails_of(const PathSolver *solver, const UpperLayerHooks *overlay, Vertex vertex)
{
	return overlay != NULL ? overlay->tails(solver, vertex)
						   : adjacency_arcs(solver->backward, vertex);
}

static inline Skip
skip_of(const UpperLayerHooks *overlay)
{
	return overlay != NULL ? overlay->skip : NULL;
}

void
paths_orphan_children(PathSolver *solver, Vertex parent, Arcs arcs, Skip skip)
{
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex child = arcs.ends[i];

		if (solver->links[child].parent == parent && (skip == NULL || !skip(solver, child)))
			paths_orphan(solver, child);
	}
	solver->threads[0].activations += arcs.degree;
}

static inline size_t
cuts_left(const Trim *trim)
{
	return trim->solver->cuts.count - trim->next_cut;
}

static inline size_t
orphans_left(const Trim *trim)
{
	return trim->solver->orphans.count - trim->next_orphan;
}

/* Takes the next cut or the next orphan, whichever has the lesser label. */
static inline Vertex
next_vertex(Trim *trim)
{
	const PathSolver *solver = trim->solver;

	if (cuts_left(trim) == 0)
		return solver->orphans.items[trim->next_orphan++];

	LabeledVertex cut = solver->cuts.items[trim->next_cut];

	if (orphans_left(trim) > 0)
	{
		Vertex vertex = solver->orphans.items[trim->next_orphan];

		if (!label_less(cut.value, cut.level, solver->values[vertex], solver->links[vertex].level))
			return solver->orphans.items[trim->next_orphan++];
	}
	trim->next_cut++;
	return cut.vertex;
}

/*
 * Gives an orphan the parent at `place` in `tails`. Past their end, invalidates it and returns
 * false.
 */
static inline bool
decide(Trim *trim, Vertex vertex, Arcs tails, uint32_t place)
{
	PathSolver *solver = trim->solver;
	Vertex parent = place < tails.degree ? tails.ends[place] : NO_VERTEX;
	uint32_t searched = place + (place < tails.degree);

	trim->allowance -= searched;
	solver->threads[0].activations += searched;
	paths_touch(solver, &solver->threads[0], vertex);
	solver->links[vertex].parent = parent;
	if (parent != NO_VERTEX)
		return true;
	solver->values[vertex] = INFINITY;
	VECTOR_PUSH(solver->view->memory, solver->invalidated, vertex);
	return false;
}

static inline void
step_alone(Trim *trim)
{
	PathSolver *solver = trim->solver;
	const UpperLayerHooks *overlay = trim->overlay;
	Vertex vertex = next_vertex(trim);
	Arcs tails = trim->allowance > 0 ? tails_of(solver, overlay, vertex) : (Arcs){0};

	if (decide(trim, vertex, tails,
			   solver->kernels->adopt(solver, vertex, tails, skip_of(overlay))))
		return;
	if (overlay != NULL)
		overlay->orphan_children(solver, vertex);
	else
		paths_orphan_children(solver, vertex, adjacency_arcs(solver->forward, vertex), NULL);
}

/*
 * Borrows `replacements` for the orphans, and leaves the place of each one's new parent in `via`.
 */
static void
find_parents(void *context, size_t first, size_t end, int thread)
{
	const PathSolver *solver = ((Trim *) context)->solver;
	Offer *found = solver->replacements.items;

	(void) thread;
	for (size_t i = first; i < end; i++)
	{
		if (i + ARCS_AHEAD < end)
			prefetch_arcs(adjacency_arcs(solver->backward, found[i + ARCS_AHEAD].vertex));
		found[i].via = solver->kernels->adopt(
			solver, found[i].vertex, adjacency_arcs(solver->backward, found[i].vertex), NULL);
	}
}

static void
find_orphans(void *context, size_t first, size_t end, int thread)
{
	const Trim *trim = context;
	const PathSolver *solver = trim->solver;
	const Vertex *invalidated = solver->invalidated.items + trim->first_invalidated;
	PathThread *own = &solver->threads[thread];

	for (size_t i = first; i < end; i++)
	{
		Arcs arcs = adjacency_arcs(solver->forward, invalidated[i]);

		if (i + ARCS_AHEAD < end)
			__builtin_prefetch(adjacency_arcs(solver->forward, invalidated[i + ARCS_AHEAD]).ends);
		for (uint32_t j = 0; j < arcs.degree; j++)
			if (solver->links[arcs.ends[j]].parent == invalidated[i])
				VECTOR_PUSH(solver->view->memory, own->orphans, arcs.ends[j]);
		own->activations += arcs.degree;
	}
}

/* The threads only read the tree, and the main thread applies what they find. */
static void
step_in_parallel(Trim *trim)
{
	PathSolver *solver = trim->solver;
	View *view = solver->view;
	size_t count = 0;

	paths_reserve_threads(solver, view->host->threads);
	VECTOR_RESERVE(view->memory, solver->replacements, MOST_PARALLEL_STEP);
	while (count < MOST_PARALLEL_STEP && cuts_left(trim) + orphans_left(trim) > 0)
		solver->replacements.items[count++].vertex = next_vertex(trim);
	parallel_for(view->host, count, TRIM_GRAIN, find_parents, trim);

	trim->first_invalidated = solver->invalidated.count;
	for (size_t i = 0; i < count; i++)
	{
		Offer found = solver->replacements.items[i];

		decide(trim, found.vertex, adjacency_arcs(solver->backward, found.vertex), found.via);
	}
	parallel_for(view->host, solver->invalidated.count - trim->first_invalidated, TRIM_GRAIN,
				 find_orphans, trim);

	for (int thread = 0; thread < solver->queue.lane_count; thread++)
	{
		VertexVector *orphans = &solver->threads[thread].orphans;

		/* Parallel edges list a child more than once. */
		for (size_t i = 0; i < orphans->count; i++)
			if (solver->links[orphans->items[i]].parent != NO_VERTEX)
				paths_orphan(solver, orphans->items[i]);
		orphans->count = 0;
	}
}

bool
paths_trim(PathSolver *solver, const UpperLayerHooks *overlay)
{
	const View *view = solver->view;
	Trim trim = {
		.solver = solver, .overlay = overlay, .allowance = 4 * (int64_t) view->graph->edges};
	bool in_budget = true;
	size_t left;

	while ((left = cuts_left(&trim) + orphans_left(&trim)) > 0 && in_budget)
	{
		if (overlay == NULL && parallel_pays(view->host, left * WORK_PER_VERTEX) &&
			trim.allowance > 0)
			step_in_parallel(&trim);
		else
			step_alone(&trim);
		if (solver->threads[0].activations >= SPEND_EVERY)
			in_budget = paths_spend(solver);
	}

	/* Out of budget: paths_undo() has to find the orphans that are left. */
	for (size_t i = 0; i < left; i++)
		paths_touch(solver, &solver->threads[0], next_vertex(&trim));
	return left == 0;
}

static void
pull_offers(void *context, size_t first, size_t end, int thread)
{
	const Pull *pull = context;
	PathSolver *solver = pull->solver;
	const Vertex *invalidated = solver->invalidated.items;

	for (size_t i = first; i < end; i++)
	{
		Offer offer = {paths_initial(solver, invalidated[i]), invalidated[i], NO_VERTEX};

		if (pull->pull)
		{
			Arcs tails = tails_of(solver, pull->overlay, invalidated[i]);

			if (i + ARCS_AHEAD < end && pull->overlay == NULL)
				prefetch_arcs(adjacency_arcs(solver->backward, invalidated[i + ARCS_AHEAD]));
			offer = solver->kernels->pull(solver, offer, tails, skip_of(pull->overlay));
			solver->threads[thread].activations += tails.degree;
		}
		solver->replacements.items[i] = offer;
	}
}

/*
 * No offer is accepted until all are made. Otherwise invalidated vertices would pull values from
 * each other that are far from final.
 */
void
paths_replace_invalidated(PathSolver *solver, const UpperLayerHooks *overlay, bool pull)
{
	Host *host = solver->view->host;
	size_t count = solver->invalidated.count;
	Pull task = {solver, overlay, pull};

	VECTOR_RESERVE(solver->view->memory, solver->replacements, count);
	if (parallel_pays(host, count * WORK_PER_VERTEX))
		paths_reserve_threads(solver, host->threads);
	parallel_for_work(host, count * WORK_PER_VERTEX, count, TRIM_GRAIN, pull_offers, &task);
	for (size_t i = 0; i < count; i++)
	{
		Offer offer = solver->replacements.items[i];

		if (offer.value < INFINITY)
			paths_accept(solver, offer, offer_link(solver->links, offer));
		host_poll_at(host, i);
	}
}
