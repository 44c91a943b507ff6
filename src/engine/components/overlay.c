/*
 * Repairs a components view's published rows for a patched graph.
 *
 * An insert joins component numbers in a union-find structure, so no vertex is renumbered, and all
 * the numbers of a set show one label. Deletes then take effect one at a time, the later ones still
 * counting as edges. Each is a search from both its ends in turn. If the searches meet, nothing has
 * changed. If one runs out first, it has found a whole component, which gets a new number.
 */
#include "engine/components/overlay.h"
#include "engine/components/forest.h"

#include <stdlib.h>

/* By component number. The numbers of a set also form a ring, by which their labels are written. */
#define SETS_SHEET 2

/* All zeroes is a set of one, so links are kept as offsets from the number itself. */
typedef struct SetLinks
{
	uint32_t to_parent;
	uint32_t to_next;
	uint32_t others; /* at a root: how many more numbers the set has */
	bool lost_label; /* at a root: the vertex that is its label has left */
	bool has_news;   /* at a root: the other numbers have yet to be given its label */
} SetLinks;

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
	VECTOR(DeletedArc) deleted;
	IntMap runs;  /* by vertex */
	IntMap marks; /* by vertex: the mark of the last search to reach it */
	uint64_t last_mark;
	SideSearch frontiers[2];
} ComponentRepair;

static uint32_t
find_root(Overlay *overlay, uint32_t number)
{
	for (uint32_t step;
		 (step = ((const SetLinks *) overlay_record(overlay, SETS_SHEET, number))->to_parent) != 0;)
		number += step;
	return number;
}

/* NO_COMPONENT if it is no vertex. */
static uint32_t
set_of(Overlay *overlay, Vertex vertex)
{
	uint32_t number = *(const uint32_t *) overlay_record(overlay, NUMBERS_SHEET, vertex);

	return number != NO_COMPONENT ? find_root(overlay, number) : number;
}

static Vertex
label_of(Overlay *overlay, uint32_t number)
{
	return *(const Vertex *) overlay_record(overlay, LABELS_SHEET, number);
}

static void
set_label(Overlay *overlay, uint32_t root, Vertex label)
{
	uint32_t number = root;

	do
	{
		*(Vertex *) overlay_write(overlay, LABELS_SHEET, number) = label;
		number += ((const SetLinks *) overlay_record(overlay, SETS_SHEET, number))->to_next;
		(void) overlay_spend(overlay, 1);
	} while (number != root);
}

static Vertex
lesser_key(const Overlay *overlay, Vertex a, Vertex b)
{
	return key_order_less(&overlay->patch->order, b, a) ? b : a;
}

static Vertex
least_key(Overlay *overlay, const Vertex *vertices, size_t count)
{
	Vertex least = vertices[0];

	for (size_t i = 1; i < count; i++)
	{
		least = lesser_key(overlay, least, vertices[i]);
		(void) overlay_spend(overlay, 1);
	}
	return least;
}

static void
open_component(Overlay *overlay, const Vertex *members, size_t count)
{
	uint32_t *next_number = overlay->state;

	set_label(overlay, *next_number, least_key(overlay, members, count));
	for (size_t i = 0; i < count; i++)
		*(uint32_t *) overlay_write(overlay, NUMBERS_SHEET, members[i]) = *next_number;
	++*next_number;
}

static void
join(Overlay *overlay, uint32_t a, uint32_t b)
{
	SetLinks *first = overlay_write(overlay, SETS_SHEET, a);
	SetLinks *second = overlay_write(overlay, SETS_SHEET, b);

	if (first->others < second->others)
	{
		join(overlay, b, a);
		return;
	}

	Vertex label = lesser_key(overlay, label_of(overlay, a), label_of(overlay, b));
	uint32_t after_a = a + first->to_next;

	/* The larger set may get many new labels in one batch, so only its root is told now. */
	first->has_news |= label != label_of(overlay, a);
	*(Vertex *) overlay_write(overlay, LABELS_SHEET, a) = label;
	set_label(overlay, b, label);
	first->to_next = b + second->to_next - a;
	second->to_next = after_a - b;
	second->to_parent = a - b;
	first->others += second->others + 1;
}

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

static void
split_off(ComponentRepair *repair, const SideSearch *piece)
{
	Overlay *overlay = repair->overlay;
	uint32_t rest = set_of(overlay, piece->reached.items[0]);
	const uint64_t *mark = intmap_find(&repair->marks, label_of(overlay, rest));

	if (mark != NULL && *mark == piece->mark)
		((SetLinks *) overlay_write(overlay, SETS_SHEET, rest))->lost_label = true;
	open_component(overlay, piece->reached.items, piece->reached.count);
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
			split_off(repair, ends[turn]);
			return true;
		}
	}
	return false;
}

/* Every row of such a component changes, so a search of all of it is in proportion. */
static bool
mend_label(ComponentRepair *repair, Vertex member)
{
	Overlay *overlay = repair->overlay;
	uint32_t root = set_of(overlay, member);

	if (root == NO_COMPONENT ||
		!((const SetLinks *) overlay_record(overlay, SETS_SHEET, root))->lost_label)
		return true;

	SideSearch *all = start_search(repair, 0, member);

	while (!is_exhausted(all) && overlay_spend(overlay, 1))
		(void) advance(repair, all, NO_OTHER_SEARCH);
	set_label(overlay, root, least_key(overlay, all->reached.items, all->reached.count));
	((SetLinks *) overlay_write(overlay, SETS_SHEET, root))->lost_label = false;
	return is_exhausted(all);
}

static bool
insert_edges(Overlay *overlay, const PatchBatch *batch)
{
	for (size_t i = 0; i < batch->added.count; i++)
		open_component(overlay, &batch->added.items[i], 1);
	for (size_t i = 0; i < batch->arcs.count; i++)
	{
		const ArcChange *change = &batch->arcs.items[i];
		uint32_t from = set_of(overlay, change->from);
		uint32_t to = set_of(overlay, change->to);

		if (from == NO_COMPONENT || to == NO_COMPONENT || !overlay_spend(overlay, 1))
			return false;
		if (change->count > 0 && from != to)
			join(overlay, from, to);
	}
	for (size_t i = 0; i < batch->arcs.count; i++)
	{
		uint32_t root = set_of(overlay, batch->arcs.items[i].from);

		if (!((const SetLinks *) overlay_record(overlay, SETS_SHEET, root))->has_news)
			continue;
		((SetLinks *) overlay_write(overlay, SETS_SHEET, root))->has_news = false;
		set_label(overlay, root, label_of(overlay, root));
	}
	return true;
}

bool
components_repair_overlay(Overlay *overlay, const PatchBatch *batch)
{
	static const uint32_t none = NO_COMPONENT;
	static const Vertex no_label = NO_VERTEX;
	static const SetLinks alone;
	ComponentRepair repair = {.overlay = overlay};

	if (overlay->state == NULL)
	{
		overlay_declare(overlay, NUMBERS_SHEET, sizeof none, &none);
		overlay_declare(overlay, LABELS_SHEET, sizeof no_label, &no_label);
		overlay_declare(overlay, SETS_SHEET, sizeof alone, &alone);
		overlay->state = memory_alloc(overlay->memory, sizeof(uint32_t));
		*(uint32_t *) overlay->state = overlay->sheets[LABELS_SHEET].published;
	}
	intmap_reset(&repair.runs, overlay->scratch, sizeof(DeletedRun), 0);
	intmap_reset(&repair.marks, overlay->scratch, sizeof(uint64_t), 0);
	index_deletions(&repair, batch);

	bool going = insert_edges(overlay, batch);

	for (size_t i = 0; going && i < batch->arcs.count; i++)
		if (is_deletion(overlay, &batch->arcs.items[i]))
			going = delete_edge(&repair, batch->arcs.items[i].from, batch->arcs.items[i].to);
	for (size_t i = 0; i < batch->removed.count; i++)
		*(uint32_t *) overlay_write(overlay, NUMBERS_SHEET, batch->removed.items[i]) = NO_COMPONENT;
	for (size_t i = 0; going && i < repair.deleted.count; i++)
		going = mend_label(&repair, repair.deleted.items[i].from);
	overlay->answer.summary.rows += batch->added.count - batch->removed.count;
	return going;
}
