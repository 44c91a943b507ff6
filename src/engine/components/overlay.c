/*
 * Repairs a components view's published rows for a patched graph.
 *
 * An insert merges two components' records, as in a union-find structure, so no vertex is
 * renumbered. Deletes then take effect one at a time, the later ones still counting as edges. Each
 * is a search from both its ends in turn. If the searches meet, nothing has changed. If one runs
 * out first, it has found a whole component, which gets a new number. Stable labels are passed on
 * at the end, by the same rule as in the worker.
 */
#include "engine/components/overlay_sets.h"

/* One end of a deleted edge, which counts as an edge until its turn comes. */
typedef struct DeletedArc
{
	Vertex from;
	Vertex to;
	size_t turn;
} DeletedArc;

/* A vertex's part of ComponentRepair.deleted, the later turns first. */
typedef struct DeletedRun
{
	size_t first;
	size_t count;
} DeletedRun;

typedef struct SideSearch
{
	VertexVector reached;
	size_t next;
	uint64_t work;
	uint64_t mark;
} SideSearch;

typedef struct ComponentRepair
{
	Overlay *overlay;
	OverlaySets sets;
	VECTOR(DeletedArc) deleted;
	IntMap runs;  /* by vertex */
	IntMap marks; /* by vertex: the mark of the last search to reach it */
	uint64_t last_mark;
	SideSearch frontiers[2];
} ComponentRepair;

static int
compare_deleted(const void *first, const void *second)
{
	const DeletedArc *a = first;
	const DeletedArc *b = second;

	return a->from != b->from ? (a->from > b->from) - (a->from < b->from)
							  : (a->turn < b->turn) - (a->turn > b->turn);
}

static bool
is_deletion(const Overlay *overlay, const ArcChange *change)
{
	return change->count < 0 &&
		   (overlay->patch->directed ? change->from != change->to : change->from < change->to);
}

static void
index_deletions(ComponentRepair *repair, const PatchBatch *batch)
{
	Memory *scratch = repair->overlay->scratch;

	for (size_t i = 0; i < batch->arcs.count; i++)
	{
		const ArcChange *change = &batch->arcs.items[i];

		if (!is_deletion(repair->overlay, change))
			continue;
		VECTOR_PUSH(scratch, repair->deleted, (DeletedArc){change->from, change->to, i});
		VECTOR_PUSH(scratch, repair->deleted, (DeletedArc){change->to, change->from, i});
	}
	if (repair->deleted.count > 0)
		qsort(repair->deleted.items, repair->deleted.count, sizeof(DeletedArc), compare_deleted);
	for (size_t i = 0; i < repair->deleted.count; i++)
	{
		DeletedRun *run = intmap_add(&repair->runs, repair->deleted.items[i].from);

		run->first = run->count++ == 0 ? i : run->first;
	}
}

/* True if the search with the mark `other` has been there. */
static bool
reach(ComponentRepair *repair, SideSearch *frontier, Vertex vertex, uint64_t other)
{
	uint64_t *mark = intmap_add(&repair->marks, vertex);

	if (*mark == other || *mark == frontier->mark)
		return *mark == other;
	*mark = frontier->mark;
	VECTOR_PUSH(repair->overlay->scratch, frontier->reached, vertex);
	return false;
}

#define NO_OTHER_SEARCH UINT64_MAX

static SideSearch *
start_search(ComponentRepair *repair, int which, Vertex vertex)
{
	SideSearch *frontier = &repair->frontiers[which];

	frontier->reached.count = frontier->next = frontier->work = 0;
	frontier->mark = ++repair->last_mark;
	(void) reach(repair, frontier, vertex, NO_OTHER_SEARCH);
	return frontier;
}

/* What the search will have cost once it has scanned its next vertex. */
static uint64_t
work_after_next(ComponentRepair *repair, const SideSearch *frontier)
{
	Patch *patch = repair->overlay->patch;
	Vertex vertex = frontier->reached.items[frontier->next];
	const DeletedRun *run = intmap_find(&repair->runs, vertex);

	return frontier->work + 1 + patch_degree_bound(patch, FLOW_OUT, vertex) +
		   (patch->directed ? patch_degree_bound(patch, FLOW_IN, vertex) : 0) +
		   (run != NULL ? run->count : 0);
}

/* Scans the search's next vertex. True if that meets the other search. */
static bool
advance(ComponentRepair *repair, SideSearch *frontier, uint64_t other)
{
	Patch *patch = repair->overlay->patch;
	uint64_t before = frontier->work;

	frontier->work = work_after_next(repair, frontier);
	patch_spend(patch, frontier->work - before);

	Vertex vertex = frontier->reached.items[frontier->next++];
	const DeletedRun *run = intmap_find(&repair->runs, vertex);

	for (Flow side = FLOW_OUT; side <= (patch->directed ? FLOW_IN : FLOW_OUT); side++)
	{
		Arcs arcs = patch_arcs(patch, side, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (reach(repair, frontier, arcs.ends[i], other))
				return true;
	}
	for (size_t i = 0; run != NULL && i < run->count; i++)
		if (reach(repair, frontier, repair->deleted.items[run->first + i].to, other))
			return true;
	return false;
}

static bool
is_exhausted(const SideSearch *frontier)
{
	return frontier->next == frontier->reached.count;
}

static bool
delete_edge(ComponentRepair *repair, Vertex from, Vertex to)
{
	((DeletedRun *) intmap_find(&repair->runs, from))->count--;
	((DeletedRun *) intmap_find(&repair->runs, to))->count--;

	SideSearch *ends[] = {start_search(repair, 0, from), start_search(repair, 1, to)};

	while (overlay_spend(repair->overlay, 1))
	{
		int turn = work_after_next(repair, ends[1]) < work_after_next(repair, ends[0]);

		if (advance(repair, ends[turn], ends[!turn]->mark))
			return true;
		if (is_exhausted(ends[turn]))
		{
			overlay_sets_open(&repair->sets, ends[turn]->reached.items, ends[turn]->reached.count);
			return true;
		}
	}
	return false;
}

/* If the label is the smallest key, every row changes, so a search of all is in proportion. */
static bool
mend_member(ComponentRepair *repair, Vertex member)
{
	Overlay *overlay = repair->overlay;

	if (!overlay_sets_lacks_member(&repair->sets, member))
		return true;

	SideSearch *all = start_search(repair, 0, member);

	while (!shows_stable_labels(&overlay->options) && !is_exhausted(all))
	{
		if (!overlay_spend(overlay, 1))
			return false;
		(void) advance(repair, all, NO_OTHER_SEARCH);
	}
	overlay_sets_choose_member(&repair->sets, all->reached.items, all->reached.count);
	return true;
}

static bool
insert_edges(ComponentRepair *repair, const PatchBatch *batch)
{
	Overlay *overlay = repair->overlay;

	for (size_t i = 0; i < batch->added.count; i++)
		overlay_sets_open(&repair->sets, &batch->added.items[i], 1);
	for (size_t i = 0; i < batch->arcs.count; i++)
	{
		const ArcChange *change = &batch->arcs.items[i];

		if (number_of_vertex(&overlay->answer, change->from) == NO_COMPONENT ||
			number_of_vertex(&overlay->answer, change->to) == NO_COMPONENT ||
			!overlay_spend(overlay, 1))
			return false;
		if (change->count > 0)
			overlay_sets_join(&repair->sets, change->from, change->to);
	}
	return true;
}

bool
components_repair_overlay(Overlay *overlay, const PatchBatch *batch)
{
	ComponentRepair repair = {.overlay = overlay};

	overlay_sets_begin(&repair.sets, overlay);
	intmap_reset(&repair.runs, overlay->scratch, sizeof(DeletedRun), 0);
	intmap_reset(&repair.marks, overlay->scratch, sizeof(uint64_t), 0);
	index_deletions(&repair, batch);

	bool going = insert_edges(&repair, batch);

	for (size_t i = 0; going && i < batch->arcs.count; i++)
		if (is_deletion(overlay, &batch->arcs.items[i]))
			going = delete_edge(&repair, batch->arcs.items[i].from, batch->arcs.items[i].to);
	for (size_t i = 0; going && i < batch->removed.count; i++)
		going = overlay_sets_remove(&repair.sets, batch->removed.items[i]);
	for (size_t i = 0; going && i < repair.deleted.count; i++)
		going = mend_member(&repair, repair.deleted.items[i].from);
	if (going && shows_stable_labels(&overlay->options))
		overlay_sets_pass_on_labels(&repair.sets);
	overlay->answer.summary.rows += batch->added.count - batch->removed.count;
	return going;
}
