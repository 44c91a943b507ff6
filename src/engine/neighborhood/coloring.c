/*
 * coloring: a colour for each vertex that none of its neighbours has, and that is at most its
 * degree.
 *
 * A vertex without a colour takes the least one that is free. From scratch they do so by falling
 * degree (Welsh and Powell). A batch takes the colour from one end of each new pair whose ends
 * agree, and from a vertex whose degree has fallen below it; no other vertex changes.
 *
 * Threads colour optimistically, as in Tripathi et al., "Investigation of a Transactional Model for
 * Incremental Parallel Computing in Dynamic Graphs" (Beehive). A thread flags the vertices that it
 * is about to colour, so only one that saw another thread's flag can be in conflict and need a
 * retry.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/parallel.h"
#include "engine/neighborhood/check.h"
#include "engine/neighborhood/neighborhood.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define NO_COLOR UINT32_MAX
/* Plus a thread's number: that thread is about to colour the vertex. No degree is this large. */
#define IN_HAND ((uint32_t) 1 << 31)
#define WINDOW_COLORS 4096
#define ARCS_PER_GRAIN 2048
#define SCAN_GRAIN 1024

typedef _Atomic uint32_t Color;

typedef struct Worker
{
	VertexVector found; /* by the step that is running */
	THREAD_PADDING;
} Worker;

typedef struct Coloring
{
	View *view;
	const SimpleGraph *simple;
	uint32_t range;
	Color *colors;

	VertexVector pending; /* without a colour; they take one from the last to the first */
	_Atomic uint32_t turn;
	Worker workers[MAX_THREADS];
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
in_other_hands(uint32_t color, uint32_t own)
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
			seen |= in_other_hands(color, own);
		}

		const char *gap = memchr(taken, 0, window);

		if (gap != NULL)
		{
			*contested = seen;
			return base + (uint32_t) (gap - taken);
		}
	}
}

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
		seen |= in_other_hands(color, own);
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
	uint32_t own = IN_HAND + (uint32_t) thread;
	uint64_t activations = 0;

	if (parallel_active())
	{
		for (size_t i = first; i < end; i++)
			set_color(coloring, *(last - i), own);
		/* Of two grains, the one that passes here later sees the flags of the other. */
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

/* Both sides of a conflict may withdraw, which costs one needless retry at worst. */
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
run_step(Coloring *coloring, CountingTask step, size_t grain)
{
	bool done = spread_work(coloring->view, coloring->pending.count, grain, step, coloring);

	collect_found(coloring);
	return done;
}

/* The grain doubles with each round, so in the end one thread is left, which has no conflicts. */
static bool
settle_pending(Coloring *coloring)
{
	size_t mean_degree = 2 * coloring->simple->pairs / (coloring->view->graph->vertices + 1);

	for (size_t grain = ARCS_PER_GRAIN / (mean_degree + 1) + 1; coloring->pending.count > 0;
		 grain *= 2)
		if (!run_step(coloring, color_pending, grain) ||
			!run_step(coloring, withdraw_conflicts, grain))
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
	if (graph->capacity > coloring->range || coloring->colors == NULL)
	{
		MEMORY_EXTEND(view->memory, coloring->colors, coloring->range, graph->capacity, 0xff);
		coloring->range = graph->capacity;
	}
	view->output.summary.rows = graph->vertices;
	view->output.summary.slots = graph->id_limit;
	view->output.summary.slots_per_vertex = 1;
	view->output.sheets[0] =
		(Sheet){coloring->colors, sizeof(Color), graph->id_limit, &view->output.changed};
	return coloring;
}

static void
coloring_compute(View *view)
{
	Coloring *old = view->state;
	Color *before = old != NULL ? old->colors : NULL;
	uint32_t known = old != NULL ? old->range : 0;

	if (old != NULL)
	{
		old->colors = NULL;
		old->range = 0;
		VECTOR_FREE(view->memory, old->pending);
	}

	Coloring *coloring = begin_run(view);

	coloring->pending = neighborhood_by_degree(view, view->memory);
	settle_pending(coloring);
	if (before == NULL)
		return;
	for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
		if (color_of(coloring, vertex) != (vertex < known ? before[vertex] : NO_COLOR))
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

	/* By rising degree on one thread, so that of two vertices that agree the lesser gives way. */
	coloring->pending = order;
	for (size_t i = 0; i < order.count; i++)
	{
		view_spend(view, withdraw_conflicts(coloring, i, i + 1, 0));
		if (color_of(coloring, order.items[i]) == NO_COLOR)
			order.items[kept++] = order.items[i];
	}
	VECTOR_CLEAR(view->memory, coloring->workers[0].found);
	coloring->pending.count = kept;
	settle_pending(coloring);
}

/* The exchange lets just one thread have a vertex that several pairs lead to. */
static void
take_color(Coloring *coloring, Vertex vertex, int thread)
{
	if (atomic_exchange_explicit(&coloring->colors[vertex], NO_COLOR, memory_order_relaxed) !=
		NO_COLOR)
		VECTOR_PUSH(coloring->view->memory, coloring->workers[thread].found, vertex);
}

static uint64_t
scan_parted(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	const SimpleGraph *simple = coloring->simple;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = simple->parted.items[i];

		if (color_of(coloring, pair.low) > neighborhood_degree(simple, pair.low))
			take_color(coloring, pair.low, thread);
		if (color_of(coloring, pair.high) > neighborhood_degree(simple, pair.high))
			take_color(coloring, pair.high, thread);
	}
	return end - first;
}

static uint64_t
scan_joined(void *context, size_t first, size_t end, int thread)
{
	Coloring *coloring = context;
	const SimpleGraph *simple = coloring->simple;

	for (size_t i = first; i < end; i++)
	{
		Pair pair = simple->joined.items[i];

		if (color_of(coloring, pair.low) == color_of(coloring, pair.high))
			take_color(coloring,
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
	spread_work(view, simple->parted.count, SCAN_GRAIN, scan_parted, coloring);
	spread_work(view, simple->joined.count, SCAN_GRAIN, scan_joined, coloring);
	collect_found(coloring);
	for (size_t i = 0; i < batch->added.count; i++)
		VECTOR_PUSH(view->memory, coloring->pending, batch->added.items[i]);
	for (size_t i = 0; i < coloring->pending.count; i++)
		marks_add(changed, coloring->pending.items[i]);
	return view_spend(view, 0) && settle_pending(coloring);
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
	.description = "a small colour for each vertex that none of its neighbours has",
	.columns = {{"vertex", COLUMN_KEY}, {"color", COLUMN_INTEGER}},
	.column_count = 2,
	.key_columns = 1,
	.needs_simple_graph = true,
	.keeps_placement = true,
	.compute = coloring_compute,
	.repair = coloring_repair,
	.resume = coloring_resume,
	.read = coloring_read,
	.check = check_coloring,
};
