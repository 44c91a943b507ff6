/*
 * The end of a run: the vertices that it touched are compared with their records, which are the
 * view's one sheet, and those whose value or parent differs are marked.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define LOOK_AHEAD 8
#define POLL_EVERY 65536
#define SWEEP_GRAIN 512 /* in words of 64 vertices */

/* One run moves a level by less than this, so none overflows. */
#define WORN_LEVEL ((uint32_t) 1 << 30)

/* What publishing some vertices came to. */
typedef struct Difference
{
	int64_t rows;
	uint64_t changed;
	uint32_t level_bits;
} Difference;

typedef struct Sweep
{
	Selective *solver;
	uint64_t *changed; /* a bit for each id */
	Difference difference;
} Sweep;

bool
selective_gives_value(const Selective *solver, Vertex parent, Vertex vertex)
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

/* Whether a former parent is as good as the one that the run happened to find. */
static bool
still_serves(const Selective *solver, Vertex parent, Vertex vertex)
{
	return label_less(solver->values[parent], solver->links[parent].level, solver->values[vertex],
					  solver->links[vertex].level) &&
		   selective_gives_value(solver, parent, vertex);
}

/* True if the vertex's row came, went or changed. */
static inline bool
publish_vertex(Selective *solver, Vertex vertex, Difference *difference)
{
	TreeRecord old = solver->records[vertex];
	TreeRecord new = {solver->values[vertex], solver->links[vertex]};

	if (new.value == old.value &&new.link.parent != old.link.parent &&new.link.parent !=
			NO_VERTEX &&
		old.link.parent != NO_VERTEX &&still_serves(solver, old.link.parent, vertex))
	{
		solver->links[vertex].parent = new.link.parent = old.link.parent;
		if (solver->shortcuts != NULL)
			shortcuts_untrace(solver->shortcuts, vertex);
	}

	bool changed = (new.value != old.value) | (new.link.parent != old.link.parent);

	solver->records[vertex] = new;
	difference->rows += (new.value < INFINITY) - (old.value < INFINITY);
	difference->changed += changed;
	difference->level_bits |= (uint32_t) abs(new.link.level);
	return changed;
}

static void
publish_words(void *context, size_t first, size_t end, int thread)
{
	Sweep *sweep = context;
	uint32_t limit = sweep->solver->view->graph->id_limit;
	Difference difference = {0};

	(void) thread;
	for (size_t word = first; word < end; word++)
	{
		Vertex last = limit - word * 64 < 64 ? limit : (word + 1) * 64;
		uint64_t bits = 0;

		for (Vertex vertex = word * 64; vertex < last; vertex++)
			bits |= (uint64_t) publish_vertex(sweep->solver, vertex, &difference) << (vertex % 64);
		sweep->changed[word] = bits;
	}
	__atomic_fetch_add(&sweep->difference.rows, difference.rows, __ATOMIC_RELAXED);
	__atomic_fetch_add(&sweep->difference.changed, difference.changed, __ATOMIC_RELAXED);
	__atomic_fetch_or(&sweep->difference.level_bits, difference.level_bits, __ATOMIC_RELAXED);
}

static Difference
publish_all(Selective *solver)
{
	View *view = solver->view;
	size_t words = ((size_t) view->graph->id_limit + 63) / 64;
	Sweep sweep = {solver, memory_alloc(view->memory, words * sizeof(uint64_t)), {0}};
	bool first_time = view->output.sheets[0].width == 0;

	parallel_for(view->host, words, SWEEP_GRAIN, publish_words, &sweep);
	if (first_time || (!view->followed && sweep.difference.changed > view->graph->id_limit / 4))
	{
		view->output.changed.all = true;
		view->run.changed_rows = sweep.difference.changed;
	}
	for (size_t word = 0; word < words && !view->output.changed.all; word++)
	{
		for (uint64_t bits = sweep.changed[word]; bits != 0; bits &= bits - 1)
			marks_add(&view->output.changed, word * 64 + __builtin_ctzll(bits));
		if (word % SWEEP_GRAIN == 0)
			host_poll(view->host);
	}
	memory_free(view->memory, sweep.changed);
	return sweep.difference;
}

static Difference
publish_touched(Selective *solver)
{
	View *view = solver->view;
	Difference difference = {0};

	for (int thread = 0; thread < solver->ladder.lane_count; thread++)
	{
		const VertexVector *touched = &solver->tallies[thread].touched;

		for (size_t i = 0; i < touched->count; i++)
		{
			if (i + LOOK_AHEAD < touched->count)
				__builtin_prefetch(&solver->records[touched->items[i + LOOK_AHEAD]]);
			if (publish_vertex(solver, touched->items[i], &difference))
				marks_add(&view->output.changed, touched->items[i]);
			if (i % POLL_EVERY == POLL_EVERY - 1)
				host_poll(view->host);
		}
	}
	return difference;
}

static void
clear_run(Selective *solver)
{
	Memory *memory = solver->view->memory;

	for (int thread = 0; thread < solver->ladder.lane_count; thread++)
	{
		VECTOR_CLEAR(memory, solver->tallies[thread].touched);
		VECTOR_CLEAR(memory, solver->tallies[thread].orphans);
	}
	VECTOR_CLEAR(memory, solver->cuts);
	VECTOR_CLEAR(memory, solver->doubted);
	VECTOR_CLEAR(memory, solver->lost);
	VECTOR_CLEAR(memory, solver->replacements);
	ladder_reset(&solver->ladder);
	solver->sweeping = false;
}

void
selective_publish(Selective *solver)
{
	Output *output = &solver->view->output;
	uint32_t slots = solver->view->graph->id_limit;

	selective_spend(solver);

	Difference difference = solver->sweeping ? publish_all(solver) : publish_touched(solver);

	solver->worn |= difference.level_bits >= WORN_LEVEL;
	output->summary.rows += difference.rows;
	output->summary.slots = slots;
	output->summary.slots_per_vertex = 1;
	output->sheets[0] = (Sheet){solver->records, sizeof(TreeRecord), slots, &output->changed};
	clear_run(solver);
}

static void
restore(Selective *solver, Vertex vertex, size_t step)
{
	solver->values[vertex] = solver->records[vertex].value;
	solver->links[vertex] = solver->records[vertex].link;
	if (step % POLL_EVERY == POLL_EVERY - 1)
		host_poll(solver->view->host);
}

void
selective_undo(Selective *solver)
{
	Ladder *ladder = &solver->ladder;
	size_t step = 0;

	selective_spend(solver);
	do
	{
		for (size_t i = 0; i < ladder->taken.count; i++)
			restore(solver, ladder->taken.items[i].vertex, step++);
		ladder_take(ladder, ladder_count(ladder));
	} while (ladder->taken.count > 0);

	if (solver->sweeping)
		for (Vertex vertex = 0; vertex < solver->view->graph->id_limit; vertex++)
			restore(solver, vertex, step++);
	else
		for (int thread = 0; thread < ladder->lane_count; thread++)
			for (size_t i = 0; i < solver->tallies[thread].touched.count; i++)
				restore(solver, solver->tallies[thread].touched.items[i], step++);
	clear_run(solver);
}

bool
selective_read_min(Answer *answer, uint32_t slot, Cell *cells)
{
	const TreeRecord *record = answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].real = record->value;
	cells[2].vertex = record->link.parent;
	return record->value < INFINITY;
}

bool
selective_read_max(Answer *answer, uint32_t slot, Cell *cells)
{
	bool present = selective_read_min(answer, slot, cells);

	cells[1].real = -cells[1].real;
	return present;
}
