/*
 * The end of a run. Publishing compares the vertices that the run touched with their records, which
 * are the view's first sheet, and marks those whose value or parent differs. Undoing copies the
 * records back instead.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define PUBLISH_GRAIN 512 /* in words of 64 vertices */

/* A level of this size forces a recompute. One run moves a level by less, so none overflows. */
#define TREE_LEVEL_LIMIT ((uint32_t) 1 << 30)

/* What publishing some vertices has changed. */
typedef struct RowChanges
{
	int64_t rows;
	uint64_t changed;
	uint32_t level_bits; /* the OR of the levels' magnitudes */
} RowChanges;

typedef struct PublishScan
{
	PathSolver *solver;
	uint64_t *changed; /* a bit for each id */
	RowChanges changes;
} PublishScan;

bool
paths_gives_value(const PathSolver *solver, Vertex parent, Vertex vertex)
{
	double value = solver->values[parent];
	double held = solver->values[vertex];
	Arcs heads = adjacency_arcs(solver->forward, parent);
	Arcs tails = adjacency_arcs(solver->backward, vertex);
	Arcs arcs = heads.degree < tails.degree ? heads : tails;
	Vertex wanted = heads.degree < tails.degree ? vertex : parent;

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (arcs.ends[i] == wanted &&
			solver->kernels->cross(solver, value, parent, arcs.weights[i]) <= held)
			return true;
	return false;
}

/* Whether a former parent is as good as the new one. Keeping it spares a changed row. */
static bool
still_serves(const PathSolver *solver, Vertex parent, Vertex vertex)
{
	return label_less(solver->values[parent], solver->links[parent].level, solver->values[vertex],
					  solver->links[vertex].level) &&
		   paths_gives_value(solver, parent, vertex);
}

/* True if the vertex's row came, went or changed. */
static inline bool
publish_vertex(PathSolver *solver, Vertex vertex, RowChanges *changes)
{
	TreeRecord old = solver->records[vertex];
	TreeRecord now = {solver->values[vertex], solver->links[vertex]};

	if (now.value == old.value && now.link.parent != old.link.parent &&
		now.link.parent != NO_VERTEX && old.link.parent != NO_VERTEX &&
		still_serves(solver, old.link.parent, vertex))
	{
		solver->links[vertex].parent = now.link.parent = old.link.parent;
		if (solver->shortcuts != NULL)
			shortcuts_note_parent(solver->shortcuts, vertex);
	}

	bool changed = (now.value != old.value) | (now.link.parent != old.link.parent);

	solver->records[vertex] = now;
	changes->rows += (now.value < INFINITY) - (old.value < INFINITY);
	changes->changed += changed;
	changes->level_bits |= (uint32_t) abs(now.link.level);
	return changed;
}

static void
publish_words(void *context, size_t first, size_t end, int thread)
{
	PublishScan *scan = context;
	uint32_t limit = scan->solver->view->graph->id_limit;
	RowChanges changes = {0};

	(void) thread;
	for (size_t word = first; word < end; word++)
	{
		Vertex last = limit - word * 64 < 64 ? limit : (word + 1) * 64;
		uint64_t bits = 0;

		for (Vertex vertex = word * 64; vertex < last; vertex++)
			bits |= (uint64_t) publish_vertex(scan->solver, vertex, &changes) << (vertex % 64);
		scan->changed[word] = bits;
	}
	__atomic_fetch_add(&scan->changes.rows, changes.rows, __ATOMIC_RELAXED);
	__atomic_fetch_add(&scan->changes.changed, changes.changed, __ATOMIC_RELAXED);
	__atomic_fetch_or(&scan->changes.level_bits, changes.level_bits, __ATOMIC_RELAXED);
}

static RowChanges
publish_all(PathSolver *solver)
{
	View *view = solver->view;
	size_t words = ((size_t) view->graph->id_limit + 63) / 64;
	PublishScan scan = {solver, memory_alloc(view->memory, words * sizeof(uint64_t)), {0}};
	bool first_time = view->output.sheets[0].width == 0;

	parallel_for(view->host, words, PUBLISH_GRAIN, publish_words, &scan);
	if (first_time || (!view->followed && scan.changes.changed > view->graph->id_limit / 4))
	{
		view->output.changed.all = true;
		view->run.changed_rows = scan.changes.changed;
	}
	for (size_t word = 0; word < words && !view->output.changed.all; word++)
	{
		for (uint64_t bits = scan.changed[word]; bits != 0; bits &= bits - 1)
			marks_add(&view->output.changed, word * 64 + __builtin_ctzll(bits));
		if (word % PUBLISH_GRAIN == 0)
			host_poll(view->host);
	}
	memory_free(view->memory, scan.changed);
	return scan.changes;
}

static RowChanges
publish_touched(PathSolver *solver)
{
	View *view = solver->view;
	RowChanges changes = {0};

	for (int thread = 0; thread < solver->queue.lane_count; thread++)
	{
		const VertexVector *touched = &solver->threads[thread].touched;

		for (size_t i = 0; i < touched->count; i++)
		{
			if (i + PREFETCH_DISTANCE < touched->count)
				__builtin_prefetch(&solver->records[touched->items[i + PREFETCH_DISTANCE]]);
			if (publish_vertex(solver, touched->items[i], &changes))
				marks_add(&view->output.changed, touched->items[i]);
			host_poll_at(view->host, i);
		}
	}
	return changes;
}

static void
clear_run(PathSolver *solver)
{
	Memory *memory = solver->view->memory;

	for (int thread = 0; thread < solver->queue.lane_count; thread++)
	{
		VECTOR_CLEAR(memory, solver->threads[thread].touched);
		VECTOR_CLEAR(memory, solver->threads[thread].orphans);
	}
	VECTOR_CLEAR(memory, solver->cuts);
	VECTOR_CLEAR(memory, solver->orphans);
	VECTOR_CLEAR(memory, solver->invalidated);
	VECTOR_CLEAR(memory, solver->replacements);
	radix_reset(&solver->queue);
	solver->scan_all = false;
}

void
paths_publish(PathSolver *solver)
{
	View *view = solver->view;

	paths_spend(solver);

	RowChanges changes = solver->scan_all ? publish_all(solver) : publish_touched(solver);

	solver->levels_near_limit |= changes.level_bits >= TREE_LEVEL_LIMIT;
	view_show_vertex_rows(view, solver->records, sizeof(TreeRecord),
						  view->output.summary.rows + changes.rows);
	if (solver->origins != NULL)
		paths_publish_origins(solver);
	clear_run(solver);
}

static void
restore(PathSolver *solver, Vertex vertex, size_t step)
{
	solver->values[vertex] = solver->records[vertex].value;
	solver->links[vertex] = solver->records[vertex].link;
	host_poll_at(solver->view->host, step);
}

void
paths_undo(PathSolver *solver)
{
	RadixQueue *queue = &solver->queue;
	size_t step = 0;

	paths_spend(solver);
	do
	{
		for (size_t i = 0; i < queue->taken.count; i++)
			restore(solver, queue->taken.items[i].vertex, step++);
		radix_take(queue, radix_count(queue));
	} while (queue->taken.count > 0);

	if (solver->scan_all)
		for (Vertex vertex = 0; vertex < solver->view->graph->id_limit; vertex++)
			restore(solver, vertex, step++);
	else
		for (int thread = 0; thread < queue->lane_count; thread++)
			for (size_t i = 0; i < solver->threads[thread].touched.count; i++)
				restore(solver, solver->threads[thread].touched.items[i], step++);
	clear_run(solver);
}

bool
paths_read_min(Answer *answer, uint32_t slot, Cell *cells)
{
	const TreeRecord *record = answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].real = record->value;
	cells[2].vertex = record->link.parent;
	return record->value < INFINITY;
}

bool
paths_read_max(Answer *answer, uint32_t slot, Cell *cells)
{
	bool present = paths_read_min(answer, slot, cells);

	cells[1].real = -cells[1].real;
	return present;
}
