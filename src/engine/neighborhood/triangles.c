/*
 * triangles: how many triangles each vertex is in, and its local clustering coefficient.
 *
 * From scratch, each triangle is met once, from its corner of least degree (the "forward" method of
 * Schank and Wagner). In a batch, each pair that came or went looks for third corners among the
 * neighbours of its smaller end. A triangle with several such pairs is counted by the least of
 * them, so that the pairs are independent work.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/hash.h"
#include "engine/neighborhood/check.h"
#include "engine/neighborhood/neighborhood.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define NO_ROW (-1)
#define NO_LINK UINT32_MAX
#define ROW_GRAIN 4096
#define PAIR_GRAIN 16
#define MOST_VERTICES_PER_GRAIN 256
#define MOST_WEDGES_PER_GRAIN ((size_t) 1 << 24)

typedef struct Row
{
	int64_t triangles; /* or NO_ROW */
	double clustering;
} Row;

/* A vertex's part in the running batch. All zeroes is none. */
typedef struct Tally
{
	_Atomic int64_t gain;
	uint32_t parted;      /* how many neighbours it lost */
	uint32_t last_parted; /* the first link of their chain, if there are any */
} Tally;

/* An entry of a hash table of the batch's pairs. A free one has the key 0, which no pair has. */
typedef struct Move
{
	uint64_t key;
	bool joined;
} Move;

typedef struct Worker
{
	Neighborhood scratch;
	VertexVector corners; /* whose gain this thread has moved from 0 */
	THREAD_PADDING;
} Worker;

typedef struct Triangles
{
	View *view;
	const SimpleGraph *simple;
	uint32_t range;
	Row *rows;
	Tally *tallies;

	ForwardGraph forward; /* while computing */

	/* While repairing. Link 2i stands at the low end of parted pair i, and 2i + 1 at the high. */
	Marks touched;
	VECTOR(Move) moves;
	VECTOR(uint32_t) next_link;

	Worker workers[MAX_THREADS];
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
	if (graph->capacity > state->range || state->rows == NULL)
	{
		MEMORY_EXTEND(view->memory, state->rows, state->range, graph->capacity, 0xff);
		MEMORY_EXTEND(view->memory, state->tallies, state->range, graph->capacity, 0);
		state->range = graph->capacity;
	}
	marks_reserve(&state->touched, view->memory, graph->capacity);
	neighborhood_reserve(&state->workers[0].scratch, view);
	view->output.summary.rows = graph->vertices;
	view->output.summary.slots = graph->id_limit;
	view->output.summary.slots_per_vertex = 1;
	view->output.sheets[0] =
		(Sheet){state->rows, sizeof(Row), graph->id_limit, &view->output.changed};
	return state;
}

static inline int64_t
add_gain(Triangles *state, Vertex vertex, int64_t gain)
{
	return atomic_fetch_add_explicit(&state->tallies[vertex].gain, gain, memory_order_relaxed);
}

/* Sets a row to `base` plus the vertex's gain, and clears its tally. True if the row changed. */
static inline bool
write_row(Triangles *state, Vertex vertex, int64_t base)
{
	Tally *tally = &state->tallies[vertex];
	Row old = state->rows[vertex];
	Row row = {base + atomic_load_explicit(&tally->gain, memory_order_relaxed), 0};
	double degree = neighborhood_degree(state->simple, vertex);

	if (!graph_has_vertex(state->view->graph, vertex))
		row.triangles = NO_ROW;
	if (row.triangles > 0)
		row.clustering = 2 * (double) row.triangles / (degree * (degree - 1));
	state->rows[vertex] = row;
	memset(tally, 0, sizeof(Tally));
	return row.triangles != old.triangles ||
		   (row.triangles > 0 && row.clustering != old.clustering);
}

/* A label is 1 more than the triangles that its vertex has so far with the first corner. */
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
			VECTOR_PUSH(view->memory, state->workers[thread].corners, vertex);
	return end - first;
}

static void
collect_corners(Triangles *state, Marks *marks)
{
	for (int thread = 0; thread < state->view->host->threads; thread++)
	{
		VertexVector *corners = &state->workers[thread].corners;

		for (size_t i = 0; i < corners->count; i++)
			marks_add(marks, corners->items[i]);
		VECTOR_CLEAR(state->view->memory, *corners);
	}
}

static void
triangles_compute(View *view)
{
	view->output.changed.all = view->state == NULL;

	Triangles *state = begin_run(view);
	Memory *memory = memory_create_child(view->memory);

	state->forward = neighborhood_forward(view, memory);

	size_t longest = state->forward.longest + 1;
	size_t grain = MOST_WEDGES_PER_GRAIN / (longest * longest) + 1;

	spread_work(view, view->graph->id_limit,
				grain < MOST_VERTICES_PER_GRAIN ? grain : MOST_VERTICES_PER_GRAIN, count_forward,
				state);
	memory_destroy(memory);
	spread_work(view, view->graph->id_limit, ROW_GRAIN, write_all_rows, state);
	collect_corners(state, &view->output.changed);
}

static inline uint64_t
pair_key(Vertex a, Vertex b)
{
	return a < b ? (uint64_t) a << 32 | b : (uint64_t) b << 32 | a;
}

/* The pair's entry, or the free one where it would stand. */
static inline Move *
find_move(const Triangles *state, uint64_t key)
{
	size_t mask = state->moves.count - 1;
	size_t place = hash_mix(key) & mask;

	while (state->moves.items[place].key != 0 && state->moves.items[place].key != key)
		place = (place + 1) & mask;
	return &state->moves.items[place];
}

static void
note_moves(Triangles *state, const PairVector *pairs, bool joined)
{
	for (size_t i = 0; i < pairs->count; i++)
	{
		Pair pair = pairs->items[i];
		uint64_t key = pair_key(pair.low, pair.high);

		*find_move(state, key) = (Move){key, joined};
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
	size_t places = 4;

	while (places < 2 * (simple->joined.count + simple->parted.count))
		places *= 2;
	VECTOR_RESERVE(memory, state->moves, places);
	state->moves.count = places;
	memset(state->moves.items, 0, places * sizeof(Move));
	note_moves(state, &simple->joined, true);
	note_moves(state, &simple->parted, false);

	VECTOR_RESERVE(memory, state->next_link, 2 * simple->parted.count);
	for (uint32_t link = 0; link < 2 * simple->parted.count; link++)
	{
		Pair pair = simple->parted.items[link / 2];
		Tally *tally = &state->tallies[link % 2 ? pair.high : pair.low];

		state->next_link.items[link] = tally->parted++ > 0 ? tally->last_parted : NO_LINK;
		tally->last_parted = link;
	}
}

static inline void
credit(Triangles *state, Worker *worker, Vertex corner, int64_t gain)
{
	if (gain != 0 && add_gain(state, corner, gain) == 0)
		VECTOR_PUSH(state->view->memory, worker->corners, corner);
}

/* Whether two vertices moved in the same way as the counting pair, and leave the counting to it. */
static inline bool
moved_later(const Move *side, Move counting)
{
	return side->key > counting.key && side->joined == counting.joined;
}

/* For two vertices that are neighbours now. */
static inline bool
side_counts(const Triangles *state, Vertex a, Vertex b, Move counting)
{
	const Move *side = find_move(state, pair_key(a, b));

	return side->key == 0 || moved_later(side, counting);
}

/* The triangles of a parted pair that have lost another side too, found from its smaller end. */
static int64_t
count_doubly_parted(Triangles *state, Worker *worker, Vertex small, Vertex large)
{
	const SimpleGraph *simple = state->simple;
	Move counting = {pair_key(small, large), false};
	Arcs arcs = adjacency_arcs(&simple->links, small);
	int64_t count = 0;

	for (uint32_t i = 0; i < arcs.degree && state->tallies[large].parted > 1; i++)
	{
		Vertex third = arcs.ends[i];

		if (marks_has(&state->touched, third) &&
			moved_later(find_move(state, pair_key(large, third)), counting) &&
			side_counts(state, small, third, counting))
		{
			credit(state, worker, third, -1);
			count++;
		}
	}
	for (uint32_t link = state->tallies[small].last_parted; link != NO_LINK;
		 link = state->next_link.items[link])
	{
		Pair lost = simple->parted.items[link / 2];
		Vertex third = link % 2 ? lost.low : lost.high;

		if (pair_key(small, third) <= counting.key)
			continue;

		const Move *side = find_move(state, pair_key(large, third));

		if (side->key == 0 ? simple_adjacent(simple, large, third) : moved_later(side, counting))
		{
			credit(state, worker, third, -1);
			count++;
		}
	}
	return count;
}

static inline uint64_t
degree_with_parted(const Triangles *state, Vertex vertex)
{
	return (uint64_t) neighborhood_degree(state->simple, vertex) + state->tallies[vertex].parted;
}

static uint64_t
count_pair(Triangles *state, Worker *worker, Pair pair, bool joined)
{
	uint64_t activations = neighborhood_common(&worker->scratch, state->view, pair.low, pair.high);
	const VertexVector *common = &worker->scratch.common;
	Move counting = {pair_key(pair.low, pair.high), joined};
	int64_t sign = joined ? 1 : -1;
	int64_t count = 0;

	for (size_t i = 0; i < common->count; i++)
	{
		Vertex third = common->items[i];

		if (!marks_has(&state->touched, third) || (side_counts(state, pair.low, third, counting) &&
												   side_counts(state, pair.high, third, counting)))
		{
			credit(state, worker, third, sign);
			count++;
		}
	}
	if (!joined)
	{
		bool low_is_small =
			degree_with_parted(state, pair.low) < degree_with_parted(state, pair.high);
		Vertex small = low_is_small ? pair.low : pair.high;

		count += count_doubly_parted(state, worker, small, low_is_small ? pair.high : pair.low);
		activations += degree_with_parted(state, small);
	}
	credit(state, worker, pair.low, sign * count);
	credit(state, worker, pair.high, sign * count);
	return activations;
}

static uint64_t
count_pairs(void *context, size_t first, size_t end, int thread)
{
	Triangles *state = context;
	Worker *worker = &state->workers[thread];
	const PairVector *joined = &state->simple->joined;
	const PairVector *parted = &state->simple->parted;
	uint64_t activations = 0;

	neighborhood_reserve(&worker->scratch, state->view);
	for (size_t i = first; i < end; i++)
		activations += i < joined->count
						   ? count_pair(state, worker, joined->items[i], true)
						   : count_pair(state, worker, parted->items[i - joined->count], false);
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

	bool done = spread_work(view, simple->joined.count + simple->parted.count, PAIR_GRAIN,
							count_pairs, state);

	collect_corners(state, touched);
	for (size_t i = 0; i < batch->added.count; i++)
		marks_add(touched, batch->added.items[i]);
	for (size_t i = 0; i < batch->removed.count; i++)
		marks_add(touched, batch->removed.items[i]);
	for (size_t i = 0; i < touched->list.count; i++)
	{
		Vertex vertex = touched->list.items[i];
		int64_t before = state->rows[vertex].triangles;

		if (!done)
			memset(&state->tallies[vertex], 0, sizeof(Tally));
		else if (write_row(state, vertex, before == NO_ROW ? 0 : before))
			marks_add(&view->output.changed, vertex);
	}
	marks_clear(touched);
	VECTOR_CLEAR(view->memory, state->moves);
	VECTOR_CLEAR(view->memory, state->next_link);
	return done;
}

/* A pair reads both its ends' lists, and the longer is a few times the shorter. */
static double
triangles_estimate(View *view, Strategy strategy)
{
	(void) strategy;
	return 4 * neighborhood_batch_degrees(view, false);
}

static bool
triangles_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const Row *row = answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].integer = row->triangles;
	cells[2].real = row->clustering;
	return row->triangles != NO_ROW;
}

const Algorithm triangles_algorithm = {
	.name = "triangles",
	.description = "each vertex's triangle count and local clustering coefficient",
	.columns = {{"vertex", COLUMN_KEY}, {"triangles", COLUMN_BIGINT}, {"clustering", COLUMN_REAL}},
	.column_count = 3,
	.key_columns = 1,
	.needs_simple_graph = true,
	.compute = triangles_compute,
	.repair = triangles_repair,
	.estimate = triangles_estimate,
	.read = triangles_read,
	.check = check_triangles,
};
