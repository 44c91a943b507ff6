/*
 * coloring: a color for each vertex that none of its neighbors has, and that is at most its degree.
 *
 * A vertex without a color takes the least one that is free. From scratch they do so by falling
 * degree (Welsh and Powell). A batch uncolors one end of each new pair whose ends have the same
 * color, and each vertex whose degree has fallen below its color. No other vertex changes.
 *
 * Threads color optimistically, as in Tripathi et al., "Investigation of a Transactional Model for
 * Incremental Parallel Computing in Dynamic Graphs" (Beehive). A thread first flags the vertices
 * that it is about to color. Only a vertex that saw another thread's flag on a neighbor can be in
 * conflict, so only those are validated, and retried if need be.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/neighborhood/neighborhood.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define NO_COLOR UINT32_MAX
/*
 * This plus a thread's number flags a vertex that the thread is about to color. No color is as
 * large.
 */
#define RESERVED_BY ((uint32_t) 1 << 31)
#define WINDOW_COLORS 4096 /* how many colors one pass over a long list tests */

typedef _Atomic uint32_t Color;

typedef struct ColoringWorker
{
	VertexVector found; /* by the step that is running */
	THREAD_PADDING;
} ColoringWorker;

typedef struct Coloring
{
	View *view;
	const SimpleGraph *simple;
	Color *colors;

	VertexVector pending;  /* without a color; they take one from the last to the first */
	_Atomic uint32_t turn; /* only to order the threads' flags; its value means nothing */
	ColoringWorker workers[MAX_THREADS];
} Coloring;

static inline uint32_t
color_of(const Coloring *coloring, Vertex vertex)
{
	return atomic_load_explicit(&coloring->colors[vertex], memory_order_relaxed);
}

static inline void
set_color(Coloring *coloring, Vertex vertex, uint32_t color)
{
	atomic_store_explicit(&coloring->colors[vertex], color, memory_order_relaxed);
}

/* Whether the value is the flag of a thread other than the one whose flag is `own`. */
static inline bool
reserved_by_other(uint32_t color, uint32_t own)
{
	return (color ^ own) - 1 < MAX_THREADS - 1;
}

static uint32_t
least_free_of_many(const Color *colors, Arcs arcs, uint32_t own, bool *contested)
{
	uint32_t window = arcs.degree < WINDOW_COLORS ? arcs.degree + 1 : WINDOW_COLORS;
	char taken[WINDOW_COLORS + 1];
	bool seen = false;

	for (uint32_t base = 0;; base += window)
	{
		memset(taken, 0, window);
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t color = atomic_load_explicit(&colors[arcs.ends[i]], memory_order_relaxed);

			taken[color - base < window ? color - base : window] = 1;
			seen |= reserved_by_other(color, own);
		}

		const char *gap = memchr(taken, 0, window);

		if (gap != NULL)
		{
			*contested = seen;
			return base + (uint32_t) (gap - taken);
		}
	}
}

/*
 * The least color that no neighbor has. Sets *contested if another thread has flagged a neighbor.
 */
static inline uint32_t
least_free(const Color *colors, Arcs arcs, uint32_t own, bool *contested)
{
	uint64_t taken = 0;
	bool seen = false;

	if (arcs.degree >= 64)
		return least_free_of_many(colors, arcs, own, contested);
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		uint32_t color = atomic_load_explicit(&colors[arcs.ends[i]], memory_order_relaxed);

		taken |= (uint64_t) (color < 64) << (color % 64);
		seen |= reserved_by_other(color, own);
	}
	*contested = seen;
	return (uint32_t) __builtin_ctzll(~taken);
}

static uint64_t
color_pending(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	const Vertex *last = coloring->pending.items + coloring->pending.count - 1;
	const Adjacency links = coloring->simple->links;
	Color *colors = coloring->colors;
	uint32_t own = RESERVED_BY + (uint32_t) thread;
	uint64_t activations = 0;

	if (parallel_active())
	{
		for (size_t i = first; i < end; i++)
			set_color(coloring, *(last - i), own);
		/* Of two threads, the one that passes here later is sure to see the other's flags. */
		atomic_fetch_add_explicit(&coloring->turn, 1, memory_order_acq_rel);
	}
	for (size_t i = first; i < end; i++)
	{
		Vertex vertex = *(last - i);
		Arcs arcs = adjacency_arcs(&links, vertex);
		bool contested;

		atomic_store_explicit(&colors[vertex], least_free(colors, arcs, own, &contested),
							  memory_order_relaxed);
		if (contested)
			VECTOR_PUSH(coloring->view->memory, coloring->workers[thread].found, vertex);
		activations += 1 + arcs.degree;
	}
	return activations;
}

/*
 * Uncolors the pending vertices that share a color with a neighbor. Both ends of a conflict may do
 * so, which at worst costs a needless retry.
 */
static uint64_t
withdraw_conflicts(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	uint64_t activations = 0;

	for (size_t i = first; i < end; i++)
	{
		Vertex vertex = coloring->pending.items[i];
		Arcs arcs = adjacency_arcs(&coloring->simple->links, vertex);
		uint32_t color = color_of(coloring, vertex);
		uint32_t arc = 0;

		while (arc < arcs.degree && color_of(coloring, arcs.ends[arc]) != color)
			arc++;
		if (arc < arcs.degree)
		{
			set_color(coloring, vertex, NO_COLOR);
			VECTOR_PUSH(coloring->view->memory, coloring->workers[thread].found, vertex);
		}
		activations += 1 + arc;
	}
	return activations;
}

/* Makes the vertices that the workers have found the pending ones. */
static void
collect_found(Coloring *coloring)
{
	View *view = coloring->view;

	VECTOR_CLEAR(view->memory, coloring->pending);
	for (int thread = 0; thread < view->host->threads; thread++)
	{
		VertexVector *found = &coloring->workers[thread].found;

		for (size_t i = found->count; i-- > 0;)
			VECTOR_PUSH(view->memory, coloring->pending, found->items[i]);
		VECTOR_CLEAR(view->memory, *found);
	}
}

static bool
run_step(Coloring *coloring, CountingTask step, size_t vertex_work)
{
	bool done = spread_work(coloring->view, coloring->pending.count, vertex_work, step, coloring);

	collect_found(coloring);
	return done;
}

/*
 * Colors and validates in rounds. Each round declares half the work for a vertex, so threads take
 * larger ranges, and in the end one thread does it all and meets no conflict.
 */
static bool
color_all_pending(Coloring *coloring)
{
	size_t mean_degree = 2 * coloring->simple->pairs / (coloring->view->graph->vertices + 1);

	for (size_t work = mean_degree + 1; coloring->pending.count > 0; work /= 2)
		if (!run_step(coloring, color_pending, work) ||
			!run_step(coloring, withdraw_conflicts, work))
			return false;
	return true;
}

static Coloring *
begin_run(View *view)
{
	const Graph *graph = view->graph;

	if (view->state == NULL)
		view->state = memory_zeroed(view->memory, sizeof(Coloring));

	Coloring *coloring = view->state;

	coloring->view = view;
	coloring->simple = graph->simple;
	MEMORY_COVER(view->memory, coloring->colors, graph->capacity, 0xff);
	view_show_vertex_rows(view, coloring->colors, sizeof(Color), graph->vertices);
	return coloring;
}

static void
coloring_compute(View *view)
{
	Coloring *old = view->state;
	Color *before = NULL;

	if (old != NULL)
	{
		before = MEMORY_COVER(view->memory, old->colors, view->graph->capacity, 0xff);
		old->colors = NULL;
		VECTOR_FREE(view->memory, old->pending);
	}

	Coloring *coloring = begin_run(view);

	coloring->pending = neighborhood_by_degree(view, view->memory);
	color_all_pending(coloring);
	for (Vertex vertex = 0; before != NULL && vertex < view->graph->id_limit; vertex++)
		if (color_of(coloring, vertex) != before[vertex])
			marks_add(&view->output.changed, vertex);
	memory_free(view->memory, before);
}

static void
coloring_resume(View *view, const Rows *rows)
{
	Coloring *coloring = begin_run(view);

	for (size_t i = 0; i < rows->count; i++)
	{
		const Cell *cells = rows->cells + i * rows->width;
		Vertex vertex = cells[0].vertex;

		if (graph_has_vertex(view->graph, vertex) && cells[1].integer >= 0 &&
			cells[1].integer <= neighborhood_degree(coloring->simple, vertex))
			set_color(coloring, vertex, (uint32_t) cells[1].integer);
		view_spend(view, 1);
	}

	VertexVector order = neighborhood_by_degree(view, view->memory);
	size_t kept = 0;

	/* On one thread and by rising degree, so that a conflict uncolors the end of lower degree. */
	coloring->pending = order;
	for (size_t i = 0; i < order.count; i++)
	{
		view_spend(view, withdraw_conflicts(coloring, i, i + 1, 0));
		if (color_of(coloring, order.items[i]) == NO_COLOR)
			order.items[kept++] = order.items[i];
	}
	VECTOR_CLEAR(view->memory, coloring->workers[0].found);
	coloring->pending.count = kept;
	color_all_pending(coloring);
}

/* Several pairs may lead to one vertex. The exchange makes sure that only one thread lists it. */
static void
uncolor(Coloring *coloring, Vertex vertex, int thread)
{
	if (atomic_exchange_explicit(&coloring->colors[vertex], NO_COLOR, memory_order_relaxed) !=
		NO_COLOR)
		VECTOR_PUSH(coloring->view->memory, coloring->workers[thread].found, vertex);
}

static uint64_t
uncolor_above_degree(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	const SimpleGraph *simple = coloring->simple;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = simple->parted.items[i];

		if (color_of(coloring, pair.low) > neighborhood_degree(simple, pair.low))
			uncolor(coloring, pair.low, thread);
		if (color_of(coloring, pair.high) > neighborhood_degree(simple, pair.high))
			uncolor(coloring, pair.high, thread);
	}
	return end - first;
}

static uint64_t
uncolor_conflicts(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	const SimpleGraph *simple = coloring->simple;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = simple->joined.items[i];

		if (color_of(coloring, pair.low) == color_of(coloring, pair.high))
			uncolor(coloring,
					neighborhood_precedes(simple, pair.low, pair.high) ? pair.low : pair.high,
					thread);
	}
	return end - first;
}

static bool
coloring_repair(View *view)
{
	Coloring *coloring = begin_run(view);
	const Batch *batch = &view->graph->batch;
	const SimpleGraph *simple = coloring->simple;
	Marks *changed = &view->output.changed;

	for (size_t i = 0; i < batch->removed.count; i++)
	{
		set_color(coloring, batch->removed.items[i], NO_COLOR);
		marks_add(changed, batch->removed.items[i]);
	}
	spread_work(view, simple->parted.count, 2, uncolor_above_degree, coloring);
	spread_work(view, simple->joined.count, 2, uncolor_conflicts, coloring);
	collect_found(coloring);
	for (size_t i = 0; i < batch->added.count; i++)
		VECTOR_PUSH(view->memory, coloring->pending, batch->added.items[i]);
	marks_add_all(changed, coloring->pending.items, coloring->pending.count);
	return view_spend(view, 0) && color_all_pending(coloring);
}

static bool
coloring_read(Answer *answer, uint32_t slot, Cell *cells)
{
	uint32_t color = *(const uint32_t *) answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].integer = color;
	return color != NO_COLOR;
}

const Algorithm coloring_algorithm = {
	.name = "coloring",
	.description = "a small color for each vertex that none of its neighbors has",
	.columns = {{"vertex", COLUMN_KEY}, {"color", COLUMN_INTEGER}},
	.column_count = 2,
	.key_columns = 1,
	.access = {[1] = ACCESS_SLOT_BOUNDS},
	.needs_simple_graph = true,
	.keeps_placement = true,
	.compute = coloring_compute,
	.repair = coloring_repair,
	.resume = coloring_resume,
	.read = coloring_read,
	.check = check_coloring,
};
