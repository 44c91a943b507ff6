/*
 * triangles: how many triangles each vertex is in, and its local clustering coefficient.
 *
 * From scratch, each triangle is met once, from its corner of least degree (the "forward" method of
 * Schank and Wagner). In a batch, each pair that joined or parted looks for third corners among the
 * neighbors of its smaller end, and adds 1 or -1 to all three corners.
 *
 * The graph already shows the whole batch, and one triangle may have several changed sides. So the
 * pairs are ordered by a key, and a triangle is counted only by the first of its changed sides. A
 * triangle with one joined and one parted side existed neither before nor after, and is not
 * counted. This makes the pairs independent work.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/intmap.h"
#include "engine/neighborhood/neighborhood.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define NO_TRIANGLE_ROW (-1)
#define NO_LINK UINT32_MAX
#define WEDGES_PER_GRAIN ((size_t) 1 << 24) /* at worst; some milliseconds between polls */

typedef struct TriangleRow
{
	int64_t triangles; /* or NO_TRIANGLE_ROW */
	double clustering;
} TriangleRow;

/* What the current run has found for a vertex. All zeroes between runs. */
typedef struct Corner
{
	_Atomic int64_t gain; /* in triangles */
	uint32_t parted;      /* how many neighbors it lost */
	uint32_t last_parted; /* the first link of their chain, if there are any */
} Corner;

typedef enum PairChange
{
	PAIR_UNCHANGED,
	PAIR_JOINED,
	PAIR_PARTED,
} PairChange;

typedef struct TriangleWorker
{
	Neighborhood scratch;
	VertexVector gained; /* whose gain this thread has moved from 0 */
	THREAD_PADDING;
} TriangleWorker;

typedef struct Triangles
{
	View *view;
	const SimpleGraph *simple;
	TriangleRow *rows;
	Corner *corners;

	ForwardGraph forward; /* while computing */

	/* While repairing. */
	Marks touched;  /* the ends of changed pairs, and at last all vertices with a gain */
	IntMap changes; /* PairChange by pair_key() */

	/*
	 * A parted pair is no longer in the graph, so each vertex keeps a chain of those it lost. Link
	 * 2i stands for parted pair i in the chain of its low end, and 2i + 1 in that of its high end.
	 */
	VECTOR(uint32_t) next_link;

	TriangleWorker workers[MAX_THREADS];
} Triangles;

static Triangles *
begin_run(View *view)
{
	const Graph *graph = view->graph;

	if (view->state == NULL)
		view->state = memory_zeroed(view->memory, sizeof(Triangles));

	Triangles *state = view->state;

	state->view = view;
	state->simple = graph->simple;
	MEMORY_COVER(view->memory, state->rows, graph->capacity, 0xff);
	MEMORY_COVER(view->memory, state->corners, graph->capacity, 0);
	marks_reserve(&state->touched, view->memory, graph->capacity);
	view_show_vertex_rows(view, state->rows, sizeof(TriangleRow), graph->vertices);
	return state;
}

static inline int64_t
add_gain(Triangles *state, Vertex vertex, int64_t gain)
{
	return atomic_fetch_add_explicit(&state->corners[vertex].gain, gain, memory_order_relaxed);
}

/* Sets a row to `base` plus the vertex's gain, and clears its Corner. True if the row changed. */
static inline bool
write_row(Triangles *state, Vertex vertex, int64_t base)
{
	Corner *corner = &state->corners[vertex];
	TriangleRow old = state->rows[vertex];
	TriangleRow row = {base + atomic_load_explicit(&corner->gain, memory_order_relaxed), 0};
	double degree = neighborhood_degree(state->simple, vertex);

	if (!graph_has_vertex(state->view->graph, vertex))
		row.triangles = NO_TRIANGLE_ROW;
	if (row.triangles > 0)
		row.clustering = 2 * (double) row.triangles / (degree * (degree - 1));
	state->rows[vertex] = row;
	memset(corner, 0, sizeof(Corner));
	return row.triangles != old.triangles ||
		   (row.triangles > 0 && row.clustering != old.clustering);
}

/*
 * Counts the triangles whose corner of least degree is in the range. While a corner is at hand,
 * each of its forward neighbors has a label: 1 more than the triangles that the two share so far.
 */
static uint64_t
count_forward(void *context, size_t first, size_t end, int thread)
{
	Triangles *state = context;
	Neighborhood *scratch = &state->workers[thread].scratch;
	const Span *spans = state->forward.spans;
	uint64_t activations = end - first;

	neighborhood_reserve(scratch, state->view);
	for (Vertex corner = first; corner < end; corner++)
	{
		const Vertex *seconds = state->forward.ends + spans[corner].start;
		uint32_t degree = spans[corner].degree;
		uint32_t *labels = scratch->labels;
		int64_t total = 0;

		if (degree < 2)
			continue;
		for (uint32_t i = 0; i < degree; i++)
			labels[seconds[i]] = 1;
		for (uint32_t i = 0; i < degree; i++)
		{
			Span span = spans[seconds[i]];
			const Vertex *thirds = state->forward.ends + span.start;
			uint32_t closed = 0;

			for (uint32_t j = 0; j < span.degree; j++)
			{
				uint32_t label = labels[thirds[j]];

				labels[thirds[j]] = label + (label != 0);
				closed += label != 0;
			}
			labels[seconds[i]] += closed;
			total += closed;
			activations += 1 + span.degree;
		}
		for (uint32_t i = 0; i < degree; i++)
		{
			if (labels[seconds[i]] > 1)
				add_gain(state, seconds[i], labels[seconds[i]] - 1);
			labels[seconds[i]] = 0;
		}
		if (total > 0)
			add_gain(state, corner, total);
	}
	return activations;
}

static uint64_t
write_all_rows(void *context, size_t first, size_t end, int thread)
{
	Triangles *state = context;
	View *view = state->view;

	for (Vertex vertex = first; vertex < end; vertex++)
		if (write_row(state, vertex, 0) && !view->output.changed.all)
			VECTOR_PUSH(view->memory, state->workers[thread].gained, vertex);
	return end - first;
}

static void
collect_gained(Triangles *state, Marks *marks)
{
	for (int thread = 0; thread < state->view->host->threads; thread++)
	{
		VertexVector *gained = &state->workers[thread].gained;

		marks_add_all(marks, gained->items, gained->count);
		VECTOR_CLEAR(state->view->memory, *gained);
	}
}

static void
triangles_compute(View *view)
{
	view->output.changed.all = view->state == NULL;

	Triangles *state = begin_run(view);
	Memory *memory = memory_create_child(view->memory);

	state->forward = neighborhood_forward(view, memory);

	size_t longest = state->forward.longest;
	size_t worst_work = longest * longest / (WEDGES_PER_GRAIN / SPREAD_GRAIN_WORK);

	spread_work(view, view->graph->id_limit, WORK_PER_VERTEX + worst_work, count_forward, state);
	memory_destroy(memory);
	spread_work(view, view->graph->id_limit, 1, write_all_rows, state);
	collect_gained(state, &view->output.changed);
}

static inline uint64_t
pair_key(Vertex a, Vertex b)
{
	return a < b ? (uint64_t) a << 32 | b : (uint64_t) b << 32 | a;
}

static inline PairChange
change_of(const Triangles *state, uint64_t key)
{
	const PairChange *change = intmap_find(&state->changes, key);

	return change != NULL ? *change : PAIR_UNCHANGED;
}

static void
note_changes(Triangles *state, const PairVector *pairs, PairChange change)
{
	for (size_t i = 0; i < pairs->count; i++)
	{
		Pair pair = pairs->items[i];

		*(PairChange *) intmap_add(&state->changes, pair_key(pair.low, pair.high)) = change;
		marks_add(&state->touched, pair.low);
		marks_add(&state->touched, pair.high);
		view_spend(state->view, 1);
	}
}

static void
index_batch(Triangles *state)
{
	const SimpleGraph *simple = state->simple;
	Memory *memory = state->view->memory;

	intmap_reset(&state->changes, memory, sizeof(PairChange),
				 simple->joined.count + simple->parted.count);
	note_changes(state, &simple->joined, PAIR_JOINED);
	note_changes(state, &simple->parted, PAIR_PARTED);

	VECTOR_RESERVE(memory, state->next_link, 2 * simple->parted.count);
	for (uint32_t link = 0; link < 2 * simple->parted.count; link++)
	{
		Pair pair = simple->parted.items[link / 2];
		Corner *corner = &state->corners[link % 2 ? pair.high : pair.low];

		state->next_link.items[link] = corner->parted++ > 0 ? corner->last_parted : NO_LINK;
		corner->last_parted = link;
	}
}

static inline void
credit_corner(Triangles *state, TriangleWorker *worker, Vertex corner, int64_t gain)
{
	if (gain != 0 && add_gain(state, corner, gain) == 0)
		VECTOR_PUSH(state->view->memory, worker->gained, corner);
}

/*
 * Whether the pair with this key, which changed in this way, may count a triangle that has the side
 * a-b: the side changed in the same way and comes later, or it is unchanged and exists. `adjacent`
 * says that a and b are known to be neighbors.
 */
static inline bool
side_counts(const Triangles *state, uint64_t key, PairChange change, Vertex a, Vertex b,
			bool adjacent)
{
	PairChange side = change_of(state, pair_key(a, b));

	if (side == PAIR_UNCHANGED)
		return adjacent || simple_adjacent(state->simple, a, b);
	return side == change && pair_key(a, b) > key;
}

/*
 * Counts the triangles of a parted pair that lost another side too, whose third corner is therefore
 * no longer a common neighbor. It looks among the present and the lost neighbors of the smaller
 * end.
 */
static int64_t
count_doubly_parted(Triangles *state, TriangleWorker *worker, Vertex small, Vertex large)
{
	const SimpleGraph *simple = state->simple;
	uint64_t key = pair_key(small, large);
	Arcs arcs = adjacency_arcs(&simple->links, small);
	int64_t count = 0;

	for (uint32_t i = 0; i < arcs.degree && state->corners[large].parted > 1; i++)
	{
		Vertex third = arcs.ends[i];

		if (marks_has(&state->touched, third) &&
			change_of(state, pair_key(large, third)) == PAIR_PARTED &&
			pair_key(large, third) > key &&
			side_counts(state, key, PAIR_PARTED, small, third, true))
		{
			credit_corner(state, worker, third, -1);
			count++;
		}
	}
	for (uint32_t link = state->corners[small].last_parted; link != NO_LINK;
		 link = state->next_link.items[link])
	{
		Pair lost = simple->parted.items[link / 2];
		Vertex third = link % 2 ? lost.low : lost.high;

		if (pair_key(small, third) > key &&
			side_counts(state, key, PAIR_PARTED, large, third, false))
		{
			credit_corner(state, worker, third, -1);
			count++;
		}
	}
	return count;
}

static inline uint64_t
degree_with_parted(const Triangles *state, Vertex vertex)
{
	return (uint64_t) neighborhood_degree(state->simple, vertex) + state->corners[vertex].parted;
}

static uint64_t
count_pair(Triangles *state, TriangleWorker *worker, Pair pair, PairChange change)
{
	uint64_t activations = neighborhood_common(&worker->scratch, state->view, pair.low, pair.high);
	const VertexVector *common = &worker->scratch.common;
	uint64_t key = pair_key(pair.low, pair.high);
	int64_t sign = change == PAIR_JOINED ? 1 : -1;
	int64_t count = 0;

	for (size_t i = 0; i < common->count; i++)
	{
		Vertex third = common->items[i];

		if (!marks_has(&state->touched, third) ||
			(side_counts(state, key, change, pair.low, third, true) &&
			 side_counts(state, key, change, pair.high, third, true)))
		{
			credit_corner(state, worker, third, sign);
			count++;
		}
	}
	if (change == PAIR_PARTED)
	{
		bool low_is_small =
			degree_with_parted(state, pair.low) < degree_with_parted(state, pair.high);
		Vertex small = low_is_small ? pair.low : pair.high;

		count += count_doubly_parted(state, worker, small, low_is_small ? pair.high : pair.low);
		activations += degree_with_parted(state, small);
	}
	credit_corner(state, worker, pair.low, sign * count);
	credit_corner(state, worker, pair.high, sign * count);
	return activations;
}

static uint64_t
count_pairs(void *context, size_t first, size_t end, int thread)
{
	Triangles *state = context;
	TriangleWorker *worker = &state->workers[thread];
	const PairVector *joined = &state->simple->joined;
	const PairVector *parted = &state->simple->parted;
	uint64_t activations = 0;

	neighborhood_reserve(&worker->scratch, state->view);
	for (size_t i = first; i < end; i++)
		activations +=
			i < joined->count
				? count_pair(state, worker, joined->items[i], PAIR_JOINED)
				: count_pair(state, worker, parted->items[i - joined->count], PAIR_PARTED);
	return activations;
}

static bool
triangles_repair(View *view)
{
	Triangles *state = begin_run(view);
	const Batch *batch = &view->graph->batch;
	const SimpleGraph *simple = state->simple;
	Marks *touched = &state->touched;

	index_batch(state);

	bool done = spread_work(view, simple->joined.count + simple->parted.count, WORK_PER_PAIR,
							count_pairs, state);

	collect_gained(state, touched);
	marks_add_all(touched, batch->added.items, batch->added.count);
	marks_add_all(touched, batch->removed.items, batch->removed.count);
	for (size_t i = 0; i < touched->list.count; i++)
	{
		Vertex vertex = touched->list.items[i];
		int64_t before = state->rows[vertex].triangles;

		if (!done)
			memset(&state->corners[vertex], 0, sizeof(Corner));
		else if (write_row(state, vertex, before == NO_TRIANGLE_ROW ? 0 : before))
			marks_add(&view->output.changed, vertex);
	}
	marks_clear(touched);
	intmap_release(&state->changes);
	VECTOR_CLEAR(view->memory, state->next_link);
	return done;
}

static bool
triangles_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const TriangleRow *row = answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].integer = row->triangles;
	cells[2].real = row->clustering;
	return row->triangles != NO_TRIANGLE_ROW;
}

const Algorithm triangles_algorithm = {
	.name = "triangles",
	.description = "each vertex's triangle count and local clustering coefficient",
	.columns = {{"vertex", COLUMN_KEY}, {"triangles", COLUMN_BIGINT}, {"clustering", COLUMN_REAL}},
	.column_count = 3,
	.key_columns = 1,
	.access = {[1] = ACCESS_SLOT_BOUNDS, [2] = ACCESS_SLOT_BOUNDS},
	.needs_simple_graph = true,
	.compute = triangles_compute,
	.repair = triangles_repair,
	.read = triangles_read,
	.check = check_triangles,
};
