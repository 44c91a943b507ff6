/*
 * cliques: for each vertex, a largest clique that holds it.
 *
 * The rows are lower bounds, each vertex has a ceiling, and exact searches (clique_jobs.h) make the
 * two meet. A batch moves them apart around the pairs that it changed, and nowhere else:
 *
 * - A pair that parted is cut out of the rows that hold it. Their ceilings stay, so the search for
 * a replacement ends at the first clique of the old size.
 * - A pair that joined adds 1 to the ceilings of its ends and their common neighbours, and the
 *   search for what they gain stays among those.
 *
 * Only a larger clique replaces a row. The query is from Tripathi et al., "Investigation of a
 * Transactional Model for Incremental Parallel Computing in Dynamic Graphs" (Beehive).
 */
#include <stdlib.h>
#include <string.h>

#include "engine/neighborhood/check.h"
#include "engine/neighborhood/clique_jobs.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define DEFAULT_MAX_STEPS 1e7
#define PAIR_GRAIN 16
#define BLOCK_CLASSES 32
#define NO_BLOCK UINT32_MAX

/* CliqueBounds.news counts a vertex's cuts, and then the new pairs that may raise it. */
#define MOST_CUTS 8
#define SEARCH_AFRESH ((uint32_t) 1 << 31)

typedef struct Row
{
	uint32_t first;           /* of a block in `members` */
	uint32_t size : 24;       /* 0 if there is no row, and no block */
	uint32_t block_class : 8; /* the block holds 2 to this power */
} Row;

/* A member to be taken out of a vertex's row. */
typedef struct Cut
{
	Vertex vertex;
	Vertex member; /* NO_VERTEX for all but the vertex itself */
} Cut;

/* What one thread has found in the batch's pairs. */
typedef struct Notes
{
	VECTOR(Cut) cuts;
	VertexVector raised;
	PairVector promising;
	THREAD_PADDING;
} Notes;

typedef struct Cliques
{
	View *view;
	uint32_t range;
	Row *rows;

	VertexVector members;
	uint32_t free_blocks[BLOCK_CLASSES]; /* each names the next in its first place */
	Marks changed_members;

	CliqueJobs jobs;
	Marks open; /* the vertices whose bounds the batch has moved apart */
	VECTOR(uint64_t) ranks;
	VertexVector afresh;
	PairVector promising;
	Notes notes[MAX_THREADS];
} Cliques;

static inline Vertex *
members_of(const Cliques *state, Vertex vertex)
{
	return state->members.items + state->rows[vertex].first;
}

static uint32_t
take_block(Cliques *state, uint32_t block_class)
{
	View *view = state->view;
	uint32_t first = state->free_blocks[block_class];
	size_t size = (size_t) 1 << block_class;

	if (first != NO_BLOCK)
	{
		state->free_blocks[block_class] = state->members.items[first];
		return first;
	}
	if (state->members.count + size >= NO_BLOCK)
		host_fail(view->host, FAILURE_TOO_LARGE, "Give the graph a filter that leaves fewer edges.",
				  "the cliques have more than %u members in all", NO_BLOCK);
	first = (uint32_t) state->members.count;
	VECTOR_RESERVE(view->memory, state->members, first + size);
	memset(state->members.items + first, 0xff, size * sizeof(Vertex));
	state->members.count += size;
	return first;
}

/* The members may be the row's own, if there are no more of them than before. */
static void
write_row(Cliques *state, Vertex vertex, const Vertex *members, uint32_t size)
{
	Output *output = &state->view->output;
	Row *row = &state->rows[vertex];
	bool fits = row->size > 0 && size > 0 && size <= (uint32_t) 1 << row->block_class;

	if (row->size > 0 && !fits)
	{
		*members_of(state, vertex) = state->free_blocks[row->block_class];
		state->free_blocks[row->block_class] = row->first;
	}
	if (size > 0 && !fits)
	{
		row->block_class = size > 1 ? 32 - __builtin_clz(size - 1) : 0;
		row->first = take_block(state, row->block_class);
	}
	row->size = size;
	if (size > 0)
		memmove(members_of(state, vertex), members, size * sizeof(Vertex));
	if (output->changed.all)
		return;
	marks_add(&output->changed, vertex);
	/* What lies past the sheet's old end is copied unmarked. */
	for (uint32_t i = row->first; i < row->first + size && i < output->sheets[KEYS_SHEET].count;
		 i++)
		marks_add(&state->changed_members, i);
}

static Cliques *
begin_run(View *view)
{
	const Graph *graph = view->graph;
	Cliques *state = view->state;

	if (state == NULL)
	{
		view->state = state = memory_zeroed(view->memory, sizeof(Cliques));
		state->view = state->jobs.view = view;
		state->jobs.max_steps = (uint64_t) view->options.values[0];
		memset(state->free_blocks, 0xff, sizeof state->free_blocks);
		view->output.changed.all = true;
	}
	if (graph->capacity > state->range || state->rows == NULL)
	{
		MEMORY_EXTEND(view->memory, state->rows, state->range, graph->capacity, 0);
		MEMORY_EXTEND(view->memory, state->jobs.bounds, state->range, graph->capacity, 0);
		state->range = graph->capacity;
	}
	marks_reserve(&state->open, view->memory, graph->capacity);
	VECTOR_RESERVE(view->memory, state->members, 1);
	return state;
}

static void
end_run(Cliques *state)
{
	View *view = state->view;
	Output *output = &view->output;
	uint32_t members = (uint32_t) state->members.count;

	marks_reserve(&state->changed_members, view->memory, members);
	state->changed_members.all = output->changed.all;
	output->summary.rows = view->graph->vertices;
	output->summary.slots = view->graph->id_limit;
	output->summary.slots_per_vertex = 1;
	output->sheets[0] = (Sheet){state->rows, sizeof(Row), view->graph->id_limit, &output->changed};
	output->sheets[KEYS_SHEET] =
		(Sheet){state->members.items, sizeof(Vertex), members, &state->changed_members};
}

/* Makes a vertex's claim its row, and leaves its bounds as they are between runs. */
static void
settle(Cliques *state, Vertex vertex)
{
	CliqueBounds *bounds = &state->jobs.bounds[vertex];
	const Vertex *members = clique_jobs_members(&state->jobs, vertex);
	uint32_t size = clique_claimed_size(bounds);

	if (members != NULL || size != state->rows[vertex].size)
		write_row(state, vertex, members != NULL ? members : &vertex, size);
	clique_set_bounds(bounds, size, size);
	atomic_store_explicit(&bounds->news, 0, memory_order_relaxed);
	view_spend(state->view, 1 + (members != NULL ? size : 0));
}

static bool
row_holds(const Cliques *state, Vertex vertex, Vertex member)
{
	const Vertex *members = members_of(state, vertex);
	uint32_t size = state->rows[vertex].size;
	uint32_t held = 0;

#pragma omp simd reduction(| : held)
	for (uint32_t i = 0; i < size; i++)
		held |= members[i] == member;
	return held != 0;
}

static bool
row_is_clique(const Cliques *state, Vertex vertex)
{
	const Graph *graph = state->view->graph;
	const Vertex *members = members_of(state, vertex);

	for (uint32_t i = 0; i < state->rows[vertex].size; i++)
	{
		if (!graph_has_vertex(graph, members[i]))
			return false;
		for (uint32_t j = 0; j < i; j++)
			if (members[i] == members[j] || !simple_adjacent(graph->simple, members[i], members[j]))
				return false;
		view_spend(state->view, i);
	}
	return row_holds(state, vertex, vertex);
}

/* Claims the rows that are still cliques. One test serves all members that have the same row. */
static void
claim_sound_rows(Cliques *state)
{
	CliqueBounds *bounds = state->jobs.bounds;

	for (Vertex vertex = 0; vertex < state->view->graph->id_limit; vertex++)
	{
		const Vertex *members = members_of(state, vertex);
		uint32_t size = state->rows[vertex].size;

		if (size == 0 || clique_claimed_size(&bounds[vertex]) == size)
			continue;
		if (!row_is_clique(state, vertex))
		{
			write_row(state, vertex, NULL, 0);
			continue;
		}
		for (uint32_t i = 0; i < size; i++)
			if (state->rows[members[i]].size == size &&
				memcmp(members_of(state, members[i]), members, size * sizeof(Vertex)) == 0)
				clique_set_bounds(&bounds[members[i]], size, size);
	}
}

static void
cliques_compute(View *view)
{
	Cliques *state = begin_run(view);
	const Graph *graph = view->graph;
	CliqueJobs *jobs = &state->jobs;

	memset(jobs->bounds, 0, graph->id_limit * sizeof(CliqueBounds));
	claim_sound_rows(state);

	Memory *memory = memory_create_child(view->memory);
	VertexVector order = neighborhood_by_degree(view, memory);
	ForwardGraph forward = neighborhood_forward(view, memory);

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		if (graph_has_vertex(graph, vertex))
			clique_set_bounds(&jobs->bounds[vertex],
							  state->rows[vertex].size > 0 ? state->rows[vertex].size : 1,
							  neighborhood_degree(graph->simple, vertex) + 1);
	jobs->forward = &forward;

	CliqueOutcome outcome = clique_jobs_solve(jobs, &order);

	jobs->forward = NULL;
	if (outcome != CLIQUES_DONE)
		host_fail(view->host, FAILURE_TOO_MANY_STEPS,
				  "Raise the option \"max_steps\", or give the graph a filter that thins its "
				  "densest part.",
				  "the search for largest cliques takes more than %llu steps",
				  (unsigned long long) jobs->max_steps);
	memory_destroy(memory);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		settle(state, vertex);
	clique_jobs_finish(jobs);
	end_run(state);
}

static void
cliques_resume(View *view, const Rows *rows)
{
	Cliques *state = begin_run(view);
	const Graph *graph = view->graph;

	for (size_t i = 0; i < rows->count; i++)
	{
		const Cell *cells = rows->cells + i * rows->width;
		Vertex vertex = cells[0].vertex;
		uint32_t size = cells[2].keys.count;

		if (graph_has_vertex(graph, vertex) && size > 0 && size < 1 << 16 &&
			size <= neighborhood_degree(graph->simple, vertex) + 1)
			write_row(state, vertex, rows->keys + cells[2].keys.first, size);
		view_spend(view, 1);
	}
	cliques_compute(view);
}

/* Cuts the member from a row that holds the other end too. Returns activations. */
static uint32_t
note_cut(Cliques *state, Notes *notes, Vertex vertex, Vertex member, Vertex other)
{
	_Atomic uint32_t *news = &state->jobs.bounds[vertex].news;

	if (atomic_load_explicit(news, memory_order_relaxed) > MOST_CUTS)
		return 1;
	if (row_holds(state, vertex, member) && row_holds(state, vertex, other))
	{
		bool last = atomic_fetch_add_explicit(news, 1, memory_order_relaxed) >= MOST_CUTS;

		VECTOR_PUSH(state->view->memory, notes->cuts, (Cut){vertex, last ? NO_VERTEX : member});
	}
	return 1 + state->rows[vertex].size / 4;
}

/* A row that holds both ends is an end's, a common neighbour's, or has lost a pair of its own. */
static uint64_t
scan_parted(void *context, size_t first, size_t end, int thread)
{
	Cliques *state = context;
	Neighborhood *scratch = clique_jobs_scratch(&state->jobs, thread);
	Notes *notes = &state->notes[thread];
	uint64_t activations = 0;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = state->view->graph->simple->parted.items[i];

		activations += note_cut(state, notes, pair.low, pair.high, pair.low) +
					   note_cut(state, notes, pair.high, pair.low, pair.high) +
					   neighborhood_common(scratch, state->view, pair.low, pair.high);
		for (size_t j = 0; j < scratch->common.count; j++)
			activations += note_cut(state, notes, scratch->common.items[j], pair.high, pair.low);
	}
	return activations;
}

static uint64_t
scan_joined(void *context, size_t first, size_t end, int thread)
{
	Cliques *state = context;
	Memory *memory = state->view->memory;
	Neighborhood *scratch = clique_jobs_scratch(&state->jobs, thread);
	VertexVector *around = &scratch->common;
	Notes *notes = &state->notes[thread];
	uint64_t activations = 0;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = state->view->graph->simple->joined.items[i];
		bool promising = false;

		activations += neighborhood_common(scratch, state->view, pair.low, pair.high);

		bool too_wide = around->count > CLIQUE_MATRIX_LIMIT;

		VECTOR_PUSH(memory, *around, pair.low);
		VECTOR_PUSH(memory, *around, pair.high);
		for (size_t j = 0; j < around->count; j++)
		{
			CliqueBounds *bounds = &state->jobs.bounds[around->items[j]];

			if (clique_ceiling(bounds) >= around->count)
				continue;
			if (atomic_fetch_add_explicit(&bounds->news, 1, memory_order_relaxed) == 0)
				VECTOR_PUSH(memory, notes->raised, around->items[j]);
			if (too_wide)
				atomic_fetch_or_explicit(&bounds->news, SEARCH_AFRESH, memory_order_relaxed);
			promising = true;
		}
		if (promising && !too_wide)
			VECTOR_PUSH(memory, state->notes[thread].promising, pair);
	}
	return activations;
}

static void
apply_cut(Cliques *state, Cut cut)
{
	CliqueBounds *bounds = &state->jobs.bounds[cut.vertex];
	Vertex *members = members_of(state, cut.vertex);
	uint32_t size = state->rows[cut.vertex].size;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < size; i++)
		if (members[i] == cut.vertex || (members[i] != cut.member && cut.member != NO_VERTEX))
			members[kept++] = members[i];
	write_row(state, cut.vertex, members, kept);
	clique_set_bounds(bounds, kept, clique_ceiling(bounds));
	atomic_store_explicit(&bounds->news, 0, memory_order_relaxed);
	marks_add(&state->open, cut.vertex);
	view_spend(state->view, size);
}

static void
collect_notes(Cliques *state)
{
	View *view = state->view;

	for (Notes *notes = state->notes; notes < state->notes + view->host->threads; notes++)
	{
		for (size_t i = 0; i < notes->cuts.count; i++)
			apply_cut(state, notes->cuts.items[i]);
		for (size_t i = 0; i < notes->raised.count; i++)
			marks_add(&state->open, notes->raised.items[i]);
		for (size_t i = 0; i < notes->promising.count; i++)
			VECTOR_PUSH(view->memory, state->promising, notes->promising.items[i]);
		VECTOR_CLEAR(view->memory, notes->cuts);
		VECTOR_CLEAR(view->memory, notes->raised);
		VECTOR_CLEAR(view->memory, notes->promising);
	}
}

static int
compare_ranks(const void *a, const void *b)
{
	uint64_t left = *(const uint64_t *) a;
	uint64_t right = *(const uint64_t *) b;

	return (left > right) - (left < right);
}

static void
list_afresh(Cliques *state, Vertex vertex)
{
	uint64_t degree = neighborhood_degree(state->view->graph->simple, vertex);

	VECTOR_PUSH(state->view->memory, state->ranks, degree << 32 | vertex);
}

static bool
solve_afresh(Cliques *state)
{
	Memory *memory = state->view->memory;

	if (state->ranks.count > 1)
		qsort(state->ranks.items, state->ranks.count, sizeof(uint64_t), compare_ranks);
	for (size_t i = 0; i < state->ranks.count; i++)
		VECTOR_PUSH(memory, state->afresh, (Vertex) state->ranks.items[i]);

	bool done = clique_jobs_solve(&state->jobs, &state->afresh) == CLIQUES_DONE;

	VECTOR_CLEAR(memory, state->ranks);
	VECTOR_CLEAR(memory, state->afresh);
	return done;
}

/* Meanwhile the ceilings hold only for cliques without a new pair, which keeps them low. */
static bool
follow_parted(Cliques *state)
{
	spread_work(state->view, state->view->graph->simple->parted.count, PAIR_GRAIN, scan_parted,
				state);
	collect_notes(state);
	for (size_t i = 0; i < state->open.list.count; i++)
		list_afresh(state, state->open.list.items[i]);
	return solve_afresh(state);
}

/* A vertex near many new pairs is better served by one search of its own. */
static bool
follow_joined(Cliques *state)
{
	const SimpleGraph *simple = state->view->graph->simple;

	spread_work(state->view, simple->joined.count, PAIR_GRAIN, scan_joined, state);
	collect_notes(state);
	for (size_t i = 0; i < state->open.list.count; i++)
	{
		Vertex vertex = state->open.list.items[i];
		CliqueBounds *bounds = &state->jobs.bounds[vertex];
		uint32_t news = atomic_load_explicit(&bounds->news, memory_order_relaxed);
		uint32_t degree = neighborhood_degree(simple, vertex);
		uint32_t ceiling = clique_ceiling(bounds) + (news & ~SEARCH_AFRESH);

		if (news > 2 + degree / 16)
			list_afresh(state, vertex);
		atomic_store_explicit(&bounds->ceiling, ceiling <= degree ? ceiling : degree + 1,
							  memory_order_relaxed);
	}
	return solve_afresh(state) &&
		   clique_jobs_extend(&state->jobs, &state->promising) == CLIQUES_DONE;
}

/* Past max_steps it gives way too: a view fails only on a graph that cannot be computed either. */
static bool
cliques_repair(View *view)
{
	Cliques *state = begin_run(view);
	const Batch *batch = &view->graph->batch;
	CliqueJobs *jobs = &state->jobs;

	for (size_t i = 0; i < batch->added.count; i++)
	{
		clique_set_bounds(&jobs->bounds[batch->added.items[i]], 1, 1);
		marks_add(&state->open, batch->added.items[i]);
	}
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		clique_set_bounds(&jobs->bounds[batch->removed.items[i]], 0, 0);
		settle(state, batch->removed.items[i]);
	}

	bool done = follow_parted(state) && follow_joined(state);

	for (size_t i = 0; i < state->open.list.count; i++)
		settle(state, state->open.list.items[i]);
	clique_jobs_finish(jobs);
	marks_clear(&state->open);
	VECTOR_CLEAR(view->memory, state->promising);
	end_run(state);
	return done;
}

/* A pair fills a few matrices of its neighbours. How much their searches branch cannot be told. */
static double
cliques_estimate(View *view, Strategy strategy)
{
	(void) strategy;
	return 4 * neighborhood_batch_degrees(view, true);
}

static bool
cliques_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const Row *row = answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].integer = row->size;
	cells[2].keys.first = row->first;
	cells[2].keys.count = row->size;
	return row->size > 0;
}

static const IncgraphOption options[] = {
	{.name = "max_steps",
	 .type = INCGRAPH_INTEGER,
	 .fallback = DEFAULT_MAX_STEPS,
	 .least = 1,
	 .greatest = 1e15},
};

const Algorithm cliques_algorithm = {
	.name = "cliques",
	.description = "for each vertex, a largest clique that holds it",
	.options = options,
	.option_count = 1,
	.columns = {{"vertex", COLUMN_KEY}, {"size", COLUMN_INTEGER}, {"members", COLUMN_KEYS}},
	.column_count = 3,
	.key_columns = 1,
	.needs_simple_graph = true,
	.compute = cliques_compute,
	.repair = cliques_repair,
	.resume = cliques_resume,
	.estimate = cliques_estimate,
	.read = cliques_read,
	.check = check_cliques,
};
