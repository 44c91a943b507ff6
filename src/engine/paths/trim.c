/*
 * Trimming the tree: each doubted vertex finds another parent or is lost, and a lost one puts its
 * children in doubt.
 *
 * The cuts are in label order and each one's subtree is walked level by level, so merging the two
 * goes down the tree nearly in order. It need not be exact: a vertex that takes a doomed parent is
 * doubted again. That also lets a team decide many vertices at once.
 */
#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define SPEND_EVERY 1024 /* activations */
#define POLL_EVERY 65536

/* In vertices. */
#define TEAM_GRAIN 256
#define LEAST_TEAM_STEP 4096
#define MOST_TEAM_STEP 32768

typedef struct Trim
{
	Selective *solver;
	const Overlay *overlay;
	size_t next_cut;
	size_t next_doubted;

	/* Of edges to search for parents. Without it a hub could search once for each neighbour. */
	int64_t allowance;
	size_t first_lost; /* of a team's step */
} Trim;

typedef struct Pull
{
	Selective *solver;
	const Overlay *overlay;
	bool pull;
} Pull;

static inline Arcs
tails_of(const Selective *solver, const Overlay *overlay, Vertex vertex)
{
	return overlay != NULL ? overlay->tails(solver, vertex)
						   : adjacency_arcs(solver->backward, vertex);
}

static inline Skip
skip_of(const Overlay *overlay)
{
	return overlay != NULL ? overlay->skip : NULL;
}

/* A layered run has other lists for a port, so its real edges are not worth fetching. */
static inline bool
reads_real_edges(const Selective *solver, bool layered, Vertex vertex)
{
	Place place = layered ? layers_place(solver->shortcuts->tables.layers, vertex) : (Place){0};

	return place.community != NO_COMMUNITY || place.index == NO_BOUNDARY;
}

/* These have to be inlined: the compiler drops a call that does nothing but fetch. */
KERNEL void
prefetch_edges(const Selective *solver, bool layered, Vertex vertex)
{
	if (!reads_real_edges(solver, layered, vertex))
		return;
	prefetch_arcs(adjacency_arcs(solver->backward, vertex));
	prefetch_arcs(adjacency_arcs(solver->forward, vertex));
}

KERNEL void
prefetch_neighbors(const Selective *solver, bool layered, Vertex vertex)
{
	if (!reads_real_edges(solver, layered, vertex))
		return;
	prefetch_ends(solver->values, sizeof(double), adjacency_arcs(solver->backward, vertex));
	prefetch_ends(solver->links, sizeof(TreeLink), adjacency_arcs(solver->forward, vertex));
}

void
selective_doubt_children(Selective *solver, Vertex parent, Arcs arcs, Skip skip)
{
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex child = arcs.ends[i];

		if (solver->links[child].parent != parent || (skip != NULL && skip(solver, child)))
			continue;
		selective_doubt(solver, child);
		prefetch_edges(solver, skip != NULL, child);
	}
	solver->tallies[0].activations += arcs.degree;
}

static inline size_t
cuts_left(const Trim *trim)
{
	return trim->solver->cuts.count - trim->next_cut;
}

static inline size_t
doubted_left(const Trim *trim)
{
	return trim->solver->doubted.count - trim->next_doubted;
}

/* The higher in the tree of the next cut and the next doubted vertex. */
static inline Vertex
next_vertex(Trim *trim)
{
	const Selective *solver = trim->solver;

	if (cuts_left(trim) == 0)
		return solver->doubted.items[trim->next_doubted++];

	Labelled cut = solver->cuts.items[trim->next_cut];

	if (doubted_left(trim) > 0)
	{
		Vertex vertex = solver->doubted.items[trim->next_doubted];

		if (!label_less(cut.value, cut.level, solver->values[vertex], solver->links[vertex].level))
			return solver->doubted.items[trim->next_doubted++];
	}
	if (cuts_left(trim) > ARCS_AHEAD)
		prefetch_edges(solver, trim->overlay != NULL,
					   solver->cuts.items[trim->next_cut + ARCS_AHEAD].vertex);
	trim->next_cut++;
	return cut.vertex;
}

/* Gives a doubted vertex the parent at the place where its search ended; false if it is lost. */
static inline bool
decide(Trim *trim, Vertex vertex, Arcs tails, uint32_t place)
{
	Selective *solver = trim->solver;
	Vertex parent = place < tails.degree ? tails.ends[place] : NO_VERTEX;
	uint32_t searched = place + (place < tails.degree);

	trim->allowance -= searched;
	solver->tallies[0].activations += searched;
	selective_touch(solver, &solver->tallies[0], vertex);
	solver->links[vertex].parent = parent;
	if (parent != NO_VERTEX)
		return true;
	solver->values[vertex] = INFINITY;
	VECTOR_PUSH(solver->view->memory, solver->lost, vertex);
	return false;
}

static inline void
step_alone(Trim *trim)
{
	Selective *solver = trim->solver;
	const Overlay *overlay = trim->overlay;
	Vertex vertex = next_vertex(trim);

	if (doubted_left(trim) > ENDS_AHEAD)
		prefetch_neighbors(solver, overlay != NULL,
						   solver->doubted.items[trim->next_doubted + ENDS_AHEAD]);

	Arcs tails = trim->allowance > 0 ? tails_of(solver, overlay, vertex) : (Arcs){0};

	if (decide(trim, vertex, tails,
			   solver->kernels->adopt(solver, vertex, tails, skip_of(overlay))))
		return;
	if (overlay != NULL)
		overlay->orphan(solver, vertex);
	else
		selective_doubt_children(solver, vertex, adjacency_arcs(solver->forward, vertex), NULL);
}

/* Leaves the place where each search ended in Offer.via. */
static void
find_parents(void *context, size_t first, size_t end, int thread)
{
	const Selective *solver = ((Trim *) context)->solver;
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
	const Selective *solver = trim->solver;
	const Vertex *lost = solver->lost.items + trim->first_lost;
	Tally *tally = &solver->tallies[thread];

	for (size_t i = first; i < end; i++)
	{
		Arcs arcs = adjacency_arcs(solver->forward, lost[i]);

		if (i + ARCS_AHEAD < end)
			__builtin_prefetch(adjacency_arcs(solver->forward, lost[i + ARCS_AHEAD]).ends);
		for (uint32_t j = 0; j < arcs.degree; j++)
			if (solver->links[arcs.ends[j]].parent == lost[i])
				VECTOR_PUSH(solver->view->memory, tally->orphans, arcs.ends[j]);
		tally->activations += arcs.degree;
	}
}

/* The team only reads the tree, and the main thread applies what it finds. */
static void
step_as_team(Trim *trim)
{
	Selective *solver = trim->solver;
	View *view = solver->view;
	size_t count = 0;

	selective_reserve_threads(solver, view->host->threads);
	VECTOR_RESERVE(view->memory, solver->replacements, MOST_TEAM_STEP);
	while (count < MOST_TEAM_STEP && cuts_left(trim) + doubted_left(trim) > 0)
		solver->replacements.items[count++].vertex = next_vertex(trim);
	parallel_for(view->host, count, TEAM_GRAIN, find_parents, trim);

	trim->first_lost = solver->lost.count;
	for (size_t i = 0; i < count; i++)
	{
		Offer found = solver->replacements.items[i];

		decide(trim, found.vertex, adjacency_arcs(solver->backward, found.vertex), found.via);
	}
	parallel_for(view->host, solver->lost.count - trim->first_lost, TEAM_GRAIN, find_orphans, trim);

	for (int thread = 0; thread < solver->ladder.lane_count; thread++)
	{
		VertexVector *orphans = &solver->tallies[thread].orphans;

		/* Parallel edges list a child more than once. */
		for (size_t i = 0; i < orphans->count; i++)
			if (solver->links[orphans->items[i]].parent != NO_VERTEX)
				selective_doubt(solver, orphans->items[i]);
		orphans->count = 0;
	}
}

bool
selective_trim(Selective *solver, const Overlay *overlay)
{
	const View *view = solver->view;
	Trim trim = {
		.solver = solver, .overlay = overlay, .allowance = 4 * (int64_t) view->graph->edges};
	bool may_share = overlay == NULL && view->host->threads > 1;
	bool in_budget = true;
	size_t left;

	while ((left = cuts_left(&trim) + doubted_left(&trim)) > 0 && in_budget)
	{
		if (left >= LEAST_TEAM_STEP && may_share && trim.allowance > 0)
			step_as_team(&trim);
		else
			step_alone(&trim);
		if (solver->tallies[0].activations >= SPEND_EVERY)
			in_budget = selective_spend(solver);
	}

	/* The undoing has to find those that are still in doubt. */
	for (size_t i = 0; i < left; i++)
		selective_touch(solver, &solver->tallies[0], next_vertex(&trim));
	return left == 0;
}

static void
pull_lost(void *context, size_t first, size_t end, int thread)
{
	const Pull *pull = context;
	Selective *solver = pull->solver;
	const Vertex *lost = solver->lost.items;

	for (size_t i = first; i < end; i++)
	{
		Offer offer = {selective_initial(solver, lost[i]), lost[i], NO_VERTEX};

		if (pull->pull)
		{
			Arcs tails = tails_of(solver, pull->overlay, lost[i]);

			if (i + ARCS_AHEAD < end &&
				reads_real_edges(solver, pull->overlay != NULL, lost[i + ARCS_AHEAD]))
				prefetch_arcs(adjacency_arcs(solver->backward, lost[i + ARCS_AHEAD]));
			offer = solver->kernels->pull(solver, offer, tails, skip_of(pull->overlay));
			solver->tallies[thread].activations += tails.degree;
		}
		solver->replacements.items[i] = offer;
	}
}

/* No offer is accepted until all are made, lest the lost pass on values that are far from final. */
void
selective_replace_lost(Selective *solver, const Overlay *overlay, bool pull)
{
	Host *host = solver->view->host;
	size_t count = solver->lost.count;
	Pull task = {solver, overlay, pull};

	VECTOR_RESERVE(solver->view->memory, solver->replacements, count);
	if (count < (size_t) 4 * LEAST_TEAM_STEP)
		pull_lost(&task, 0, count, 0);
	else
	{
		selective_reserve_threads(solver, host->threads);
		parallel_for(host, count, (size_t) 4 * TEAM_GRAIN, pull_lost, &task);
	}
	for (size_t i = 0; i < count; i++)
	{
		Offer offer = solver->replacements.items[i];

		if (offer.value < INFINITY)
			selective_accept(solver, offer, offer_link(solver->links, offer));
		if (i % POLL_EVERY == POLL_EVERY - 1)
			host_poll(host);
	}
}
