/*
 * cliques: for each vertex, a largest clique that holds it.
 *
 * A vertex's row is a lower bound on its largest clique, and its ceiling is an upper bound. Exact
 * searches (clique_jobs.h) make the two meet. A batch moves them apart only around the pairs that
 * it changed:
 *
 * - When a pair parts, one end is cut out of each row that holds both. The ceilings stay, so the
 *   search for a replacement ends at the first clique of the old size.
 * - When a pair joins, the ceilings of its ends and their common neighbors rise by 1, and the
 *   search for larger cliques stays among those vertices.
 *
 * Only a larger clique replaces a row. The query is from Tripathi et al., "Investigation of a
 * Transactional Model for Incremental Parallel Computing in Dynamic Graphs" (Beehive).
 */
#include <string.h>

#include "engine/neighborhood/clique_jobs.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define DEFAULT_MAX_STEPS 1e7
#define SAMPLED_PAIRS 256
#define BLOCK_CLASSES 32
#define NO_BLOCK UINT32_MAX

/*
 * While parted pairs are followed, CliqueBounds.changes counts the cuts in a vertex's row. Past
 * MOST_CUTS, the row is cut down to the vertex itself. While joined pairs are followed, it counts
 * those that may enlarge the vertex's clique, and holds the flag if one of them has too many common
 * neighbors for a matrix.
 */
#define MOST_CUTS 8
#define NEEDS_OWN_SEARCH ((uint32_t) 1 << 31)

typedef struct CliqueRow
{
	uint32_t first;           /* of a block in `members` */
	uint32_t size : 24;       /* 0 if there is no row, and no block */
	uint32_t block_class : 8; /* the block holds 2 to this power */
} CliqueRow;

/* A member to be taken out of a vertex's row. */
typedef struct RowCut
{
	Vertex vertex;
	Vertex member; /* NO_VERTEX for all but the vertex itself */
} RowCut;

/* What one thread has found in the batch's pairs. */
typedef struct PairFindings
{
	VECTOR(RowCut) cuts;
	VertexVector raised;  /* the vertices whose ceiling is to rise */
	PairVector promising; /* the joined pairs that may enlarge some clique */
	THREAD_PADDING;
} PairFindings;

typedef struct Cliques
{
	View *view;
	CliqueRow *rows;

	VertexVector members;
	uint32_t free_blocks[BLOCK_CLASSES]; /* by class: a chain through each block's first place */
	Marks changed_members;

	CliqueJobs jobs;
	Marks open;                /* the vertices whose bounds the batch has moved apart */
	VECTOR(uint64_t) ranks;    /* degree << 32 | vertex, to sort `own_searches` by */
	VertexVector own_searches; /* the vertices that need a search among all their neighbors */
	PairVector promising;
	PairFindings findings[MAX_THREADS];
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

/* `members` may point into the row's own block, as long as the row does not grow. */
static void
write_row(Cliques *state, Vertex vertex, const Vertex *members, uint32_t size)
{
	Output *output = &state->view->output;
	CliqueRow *row = &state->rows[vertex];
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
	MEMORY_COVER(view->memory, state->rows, graph->capacity, 0);
	MEMORY_COVER(view->memory, state->jobs.bounds, graph->capacity, 0);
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
	view_show_vertex_rows(view, state->rows, sizeof(CliqueRow), view->graph->vertices);
	output->sheets[KEYS_SHEET] =
		(Sheet){state->members.items, sizeof(Vertex), members, &state->changed_members};
}

/* Makes a vertex's claim its row, and leaves its bounds as they are between runs. */
static void
write_claim(Cliques *state, Vertex vertex)
{
	CliqueBounds *bounds = &state->jobs.bounds[vertex];
	const Vertex *members = clique_jobs_members(&state->jobs, vertex);
	uint32_t size = clique_claimed_size(bounds);

	if (members != NULL || size != state->rows[vertex].size)
		write_row(state, vertex, members != NULL ? members : &vertex, size);
	clique_set_bounds(bounds, size, size);
	atomic_store_explicit(&bounds->changes, 0, memory_order_relaxed);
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
claim_valid_rows(Cliques *state)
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
	claim_valid_rows(state);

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
		write_claim(state, vertex);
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

/*
 * Notes that `member` is to leave the vertex's row, if that holds `other` too. Returns activations.
 */
static uint32_t
note_cut(Cliques *state, PairFindings *findings, Vertex vertex, Vertex member, Vertex other)
{
	_Atomic uint32_t *changes = &state->jobs.bounds[vertex].changes;

	if (atomic_load_explicit(changes, memory_order_relaxed) > MOST_CUTS)
		return 1;
	if (row_holds(state, vertex, member) && row_holds(state, vertex, other))
	{
		bool last = atomic_fetch_add_explicit(changes, 1, memory_order_relaxed) >= MOST_CUTS;

		VECTOR_PUSH(state->view->memory, findings->cuts,
					(RowCut){vertex, last ? NO_VERTEX : member});
	}
	return 1 + state->rows[vertex].size / 4;
}

/*
 * Finds the rows that hold both ends of a parted pair. Such a row belongs to an end, to a common
 * neighbor, or to a vertex that has itself parted from an end, and that pair cuts the end out.
 */
static uint64_t
scan_parted(void *context, size_t first, size_t end, int thread)
{
	Cliques *state = context;
	Neighborhood *scratch = clique_jobs_scratch(&state->jobs, thread);
	PairFindings *findings = &state->findings[thread];
	uint64_t activations = 0;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = state->view->graph->simple->parted.items[i];

		activations += note_cut(state, findings, pair.low, pair.high, pair.low) +
					   note_cut(state, findings, pair.high, pair.low, pair.high) +
					   neighborhood_common(scratch, state->view, pair.low, pair.high);
		for (size_t j = 0; j < scratch->common.count; j++)
			activations += note_cut(state, findings, scratch->common.items[j], pair.high, pair.low);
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
	PairFindings *findings = &state->findings[thread];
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
			if (atomic_fetch_add_explicit(&bounds->changes, 1, memory_order_relaxed) == 0)
				VECTOR_PUSH(memory, findings->raised, around->items[j]);
			if (too_wide)
				atomic_fetch_or_explicit(&bounds->changes, NEEDS_OWN_SEARCH, memory_order_relaxed);
			promising = true;
		}
		if (promising && !too_wide)
			VECTOR_PUSH(memory, state->findings[thread].promising, pair);
	}
	return activations;
}

static void
apply_cut(Cliques *state, RowCut cut)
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
	atomic_store_explicit(&bounds->changes, 0, memory_order_relaxed);
	marks_add(&state->open, cut.vertex);
	view_spend(state->view, size);
}

static void
collect_findings(Cliques *state)
{
	View *view = state->view;

	for (PairFindings *findings = state->findings; findings < state->findings + view->host->threads;
		 findings++)
	{
		for (size_t i = 0; i < findings->cuts.count; i++)
			apply_cut(state, findings->cuts.items[i]);
		marks_add_all(&state->open, findings->raised.items, findings->raised.count);
		for (size_t i = 0; i < findings->promising.count; i++)
			VECTOR_PUSH(view->memory, state->promising, findings->promising.items[i]);
		VECTOR_CLEAR(view->memory, findings->cuts);
		VECTOR_CLEAR(view->memory, findings->raised);
		VECTOR_CLEAR(view->memory, findings->promising);
	}
}

static void
queue_own_search(Cliques *state, Vertex vertex)
{
	uint64_t degree = neighborhood_degree(state->view->graph->simple, vertex);

	VECTOR_PUSH(state->view->memory, state->ranks, degree << 32 | vertex);
}

static bool
run_own_searches(Cliques *state)
{
	Memory *memory = state->view->memory;

	sort_ranks(state->ranks.items, state->ranks.count);
	for (size_t i = 0; i < state->ranks.count; i++)
		VECTOR_PUSH(memory, state->own_searches, (Vertex) state->ranks.items[i]);

	bool done = clique_jobs_solve(&state->jobs, &state->own_searches) == CLIQUES_DONE;

	VECTOR_CLEAR(memory, state->ranks);
	VECTOR_CLEAR(memory, state->own_searches);
	return done;
}

/*
 * Parted pairs go first. Until the joined ones are followed, the ceilings bound only the cliques
 * without a new pair, so they are lower and prune more.
 */
static bool
follow_parted(Cliques *state)
{
	spread_work(state->view, state->view->graph->simple->parted.count, WORK_PER_PAIR, scan_parted,
				state);
	collect_findings(state);
	for (size_t i = 0; i < state->open.list.count; i++)
		queue_own_search(state, state->open.list.items[i]);
	return run_own_searches(state);
}

/*
 * Each joined pair gets a search among its common neighbors. For a vertex near many such pairs, one
 * search among all its own neighbors is cheaper, and runs first.
 */
static bool
follow_joined(Cliques *state)
{
	const SimpleGraph *simple = state->view->graph->simple;

	spread_work(state->view, simple->joined.count, WORK_PER_PAIR, scan_joined, state);
	collect_findings(state);
	for (size_t i = 0; i < state->open.list.count; i++)
	{
		Vertex vertex = state->open.list.items[i];
		CliqueBounds *bounds = &state->jobs.bounds[vertex];
		uint32_t changes = atomic_load_explicit(&bounds->changes, memory_order_relaxed);
		uint32_t degree = neighborhood_degree(simple, vertex);
		uint32_t ceiling = clique_ceiling(bounds) + (changes & ~NEEDS_OWN_SEARCH);

		if (changes > 2 + degree / 16)
			queue_own_search(state, vertex);
		atomic_store_explicit(&bounds->ceiling, ceiling <= degree ? ceiling : degree + 1,
							  memory_order_relaxed);
	}
	return run_own_searches(state) &&
		   clique_jobs_extend(&state->jobs, &state->promising) == CLIQUES_DONE;
}

/* A repair that passes max_steps gives way, so the view fails only if a recompute passes it too. */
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
		write_claim(state, batch->removed.items[i]);
	}

	bool done = follow_parted(state) && follow_joined(state);

	for (size_t i = 0; i < state->open.list.count; i++)
		write_claim(state, state->open.list.items[i]);
	clique_jobs_finish(jobs);
	marks_clear(&state->open);
	VECTOR_CLEAR(view->memory, state->promising);
	end_run(state);
	return done;
}

/*
 * A changed pair fills a few matrices, of about the square of its smaller end's degree. How much
 * the searches branch is unpredictable.
 */
static double
cliques_estimate(View *view, Strategy strategy)
{
	const SimpleGraph *simple = view->graph->simple;
	size_t count = simple->joined.count + simple->parted.count;
	size_t stride = count / SAMPLED_PAIRS + 1;
	double cells = 0;

	(void) strategy;
	for (size_t i = 0; i < count; i += stride)
	{
		Pair pair = i < simple->joined.count ? simple->joined.items[i]
											 : simple->parted.items[i - simple->joined.count];
		double degree = neighborhood_degree(
			simple, neighborhood_precedes(simple, pair.low, pair.high) ? pair.low : pair.high);

		cells += degree * degree;
	}
	return 4 * cells * (double) stride;
}

static bool
cliques_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const CliqueRow *row = answer_record(answer, 0, slot);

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
	.access = {[1] = ACCESS_SLOT_BOUNDS},
	.needs_simple_graph = true,
	.compute = cliques_compute,
	.repair = cliques_repair,
	.resume = cliques_resume,
	.estimate = cliques_estimate,
	.read = cliques_read,
	.check = check_cliques,
};
