/*
 * knn: every vertex's k nearest other vertices by path weight, each with the first hop.
 *
 * Each vertex has its own Dijkstra search, cut off after k vertices (knn_search.h). A search reads
 * only the arcs of its start and of the vertices that it lists, so the rows that name a vertex are
 * linked in a ring. A changed arc leads through its tail's ring to just the searches that it can
 * affect, and those run again, independently of each other.
 *
 * The query is from Tripathi et al., "Investigation of a Transactional Model for Incremental
 * Parallel Computing in Dynamic Graphs" (Beehive). docs/engine/queries.md compares the methods.
 */
#include <math.h>
#include <string.h>

#include "engine/neighborhood/check.h"
#include "engine/neighborhood/knn_search.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define MAX_K 1000
#define TRACE_GRAIN 32
#define ROWS_PER_GRAIN 512
#define LOOKAHEAD 24
#define ESTIMATE_SAMPLES 64
#define ARCS_PER_ROW 3

enum
{
	OPTION_K,
	OPTION_DIRECTION,
};

/* A vertex has k + 1 nodes: the first anchors its own ring, and the others stand for its rows. */
typedef struct Node
{
	uint32_t next;
	uint32_t previous;
} Node;

/* A change on its way round its tail's ring. */
typedef struct Trace
{
	KnnChange change;
	uint32_t node;
	Vertex start; /* whose node that is */
} Trace;

typedef struct Worker
{
	KnnSearch search;
	KnnRow *found;
	VertexVector suspects;
	VECTOR(uint32_t) changed; /* slots whose node has yet to move */
	int64_t rows_gained;
	THREAD_PADDING;
} Worker;

typedef struct Knn
{
	View *view;
	uint32_t k;
	KnnGraph thinned;

	uint32_t room;  /* the vertices that the arrays can hold */
	uint32_t ready; /* and those for which they are filled */
	KnnRow *rows;
	Node *nodes;

	Marks stale;
	Worker workers[MAX_THREADS];
} Knn;

static inline uint32_t
anchor_of(const Knn *knn, Vertex vertex)
{
	return vertex * (knn->k + 1);
}

static inline uint32_t
node_of(const Knn *knn, uint32_t slot)
{
	return slot + slot / knn->k + 1;
}

static inline KnnRow *
rows_of(const Knn *knn, Vertex vertex)
{
	return knn->rows + (size_t) vertex * knn->k;
}

static void
reset_nodes(Knn *knn, Vertex first, Vertex end)
{
	for (uint32_t node = anchor_of(knn, first), last = anchor_of(knn, end); node < last; node++)
		knn->nodes[node] = (Node){node, node};
}

static inline void
ring_join(Node *nodes, uint32_t anchor, uint32_t node)
{
	uint32_t next = nodes[anchor].next;

	nodes[node] = (Node){next, anchor};
	nodes[next].previous = node;
	nodes[anchor].next = node;
}

static inline void
ring_leave(Node *nodes, uint32_t node)
{
	Node old = nodes[node];

	nodes[old.previous].next = old.next;
	nodes[old.next].previous = old.previous;
	nodes[node] = (Node){node, node};
}

static void
reserve(Knn *knn)
{
	View *view = knn->view;
	const Graph *graph = view->graph;
	uint32_t most = UINT32_MAX / (knn->k + 1);
	uint32_t room = graph->capacity < most ? graph->capacity : most;

	if (graph->id_limit > most)
		host_fail(view->host, FAILURE_TOO_LARGE, "Lower the option \"k\".",
				  "knn with k = %u holds at most %u vertices", knn->k, most);
	if (room > knn->room || knn->rows == NULL)
	{
		knn->rows = memory_resize(view->memory, knn->rows, sizeof(KnnRow) * room * knn->k);
		knn->nodes = memory_resize(view->memory, knn->nodes, sizeof(Node) * anchor_of(knn, room));
		knn->room = room;
	}
	marks_reserve(&knn->stale, view->memory, room);
	marks_reserve(&view->output.changed, view->memory, room * knn->k);
	view->output.summary.slots = graph->id_limit * knn->k;
	view->output.summary.slots_per_vertex = knn->k;
	view->output.sheets[0] =
		(Sheet){knn->rows, sizeof(KnnRow), graph->id_limit * knn->k, &view->output.changed};
}

static void
admit_new_ids(Knn *knn)
{
	Vertex end = knn->view->graph->id_limit;

	reserve(knn);
	memset(rows_of(knn, knn->ready), 0xff, sizeof(KnnRow) * (end - knn->ready) * knn->k);
	reset_nodes(knn, knn->ready, end);
	knn->ready = end;
}

static size_t
search_grain(const Knn *knn)
{
	return ROWS_PER_GRAIN / knn->k + 1;
}

static uint64_t
search_first_time(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	Worker *worker = &knn->workers[thread];
	uint64_t activations = 0;

	for (Vertex vertex = first; vertex < end; vertex++)
		worker->rows_gained +=
			knn_search(&knn->thinned, &worker->search, vertex, rows_of(knn, vertex), &activations);
	reset_nodes(knn, first, end);
	return activations;
}

static void
link_all_rows(Knn *knn)
{
	const uint32_t k = knn->k;

	for (Vertex vertex = 0; vertex < knn->ready; vertex++)
	{
		const KnnRow *rows = rows_of(knn, vertex);
		uint32_t first = anchor_of(knn, vertex) + 1;

		for (uint32_t i = 0; i < k && rows[i].neighbor != NO_VERTEX; i++)
			ring_join(knn->nodes, rows[i].neighbor * (k + 1), first + i);
		if (vertex % 256 == 0)
			host_poll(knn->view->host);
	}
}

static inline void
prefetch_rows(const Knn *knn, Vertex vertex)
{
	const KnnRow *rows = rows_of(knn, vertex);

	__builtin_prefetch(rows);
	__builtin_prefetch(rows + knn->k / 2);
	__builtin_prefetch(rows + knn->k - 1);
}

/* A search mostly meets the vertices that it met before, so their arcs can be fetched ahead. */
static void
prefetch_searches(const Knn *knn, size_t item)
{
	const Graph *graph = knn->view->graph;
	const Adjacency *adjacency = knn->thinned.inward ? &graph->in : &graph->out;
	const Vertex *next = knn->stale.list.items + item + 1;

	prefetch_rows(knn, next[2]);
	__builtin_prefetch(&adjacency->spans[next[2]]);
	for (uint32_t i = 0; i < knn->k; i++)
	{
		Vertex far = rows_of(knn, next[1])[i].neighbor;
		Vertex near = rows_of(knn, next[0])[i].neighbor;
		Arcs arcs = adjacency_arcs(adjacency, near != NO_VERTEX && i + 1 < knn->k ? near : next[0]);

		__builtin_prefetch(&adjacency->spans[far != NO_VERTEX ? far : next[1]]);
		__builtin_prefetch(arcs.ends);
		__builtin_prefetch(arcs.weights);
	}
}

static uint64_t
search_again(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	Worker *worker = &knn->workers[thread];
	Memory *memory = knn->view->memory;
	const uint32_t k = knn->k;
	uint64_t activations = 0;

	if (worker->found == NULL)
		worker->found = memory_alloc(memory, k * sizeof(KnnRow));
	VECTOR_RESERVE(memory, worker->changed, worker->changed.count + (end - first) * k);
	for (size_t item = first; item < end; item++)
	{
		if (!knn->stale.all && item + 3 < end)
			prefetch_searches(knn, item);

		Vertex vertex = knn->stale.all ? (Vertex) item : knn->stale.list.items[item];
		KnnRow *rows = rows_of(knn, vertex);
		const KnnRow *found = worker->found;
		size_t changed = worker->changed.count;
		int64_t gained =
			knn_search(&knn->thinned, &worker->search, vertex, worker->found, &activations);

		for (uint32_t i = 0; i < k; i++)
		{
			worker->changed.items[changed] = vertex * k + i;
			changed += (rows[i].neighbor != found[i].neighbor) | (rows[i].via != found[i].via) |
					   (rows[i].distance < found[i].distance) |
					   (rows[i].distance > found[i].distance);
			gained -= rows[i].neighbor != NO_VERTEX;
			rows[i] = found[i];
		}
		worker->changed.count = changed;
		worker->rows_gained += gained;
	}
	return activations;
}

static inline void
prefetch_moves(const Knn *knn, const uint32_t *slots)
{
	Node node = knn->nodes[node_of(knn, slots[LOOKAHEAD])];
	Vertex neighbor = knn->rows[slots[LOOKAHEAD]].neighbor;

	__builtin_prefetch(&knn->rows[slots[2 * LOOKAHEAD]]);
	__builtin_prefetch(&knn->nodes[node_of(knn, slots[2 * LOOKAHEAD])]);
	__builtin_prefetch(&knn->nodes[node.next]);
	__builtin_prefetch(&knn->nodes[node.previous]);
	__builtin_prefetch(&knn->nodes[neighbor != NO_VERTEX ? anchor_of(knn, neighbor) : 0]);
}

/* Brings the rings and the output in line with the rows that the workers have written. */
static void
collect_changed_rows(Knn *knn)
{
	View *view = knn->view;

	for (Worker *worker = knn->workers; worker < knn->workers + view->host->threads; worker++)
	{
		for (size_t i = 0; i < worker->changed.count; i++)
		{
			uint32_t slot = worker->changed.items[i];
			uint32_t node = node_of(knn, slot);
			Vertex neighbor = knn->rows[slot].neighbor;

			if (i + 2 * LOOKAHEAD < worker->changed.count)
				prefetch_moves(knn, worker->changed.items + i);
			ring_leave(knn->nodes, node);
			if (neighbor != NO_VERTEX)
				ring_join(knn->nodes, anchor_of(knn, neighbor), node);
			marks_add(&view->output.changed, slot);
			if (i % 4096 == 4095)
				host_poll(view->host);
		}
		VECTOR_CLEAR(view->memory, worker->changed);
		view->output.summary.rows += worker->rows_gained;
		worker->rows_gained = 0;
	}
}

static bool
refresh_stale(Knn *knn)
{
	size_t count = knn->stale.all ? knn->ready : knn->stale.list.count;
	bool done = spread_work(knn->view, count, search_grain(knn), search_again, knn);

	collect_changed_rows(knn);
	marks_clear(&knn->stale);
	return done;
}

static void
knn_compute(View *view)
{
	Knn *knn = view->state;

	if (knn != NULL)
	{
		admit_new_ids(knn);
		knn_graph_build(&knn->thinned);
		knn->stale.all = true;
		refresh_stale(knn);
		return;
	}
	view->state = knn = memory_zeroed(view->memory, sizeof(Knn));
	knn->view = view;
	knn->k = (uint32_t) view->options.values[OPTION_K];
	knn->thinned = (KnnGraph){
		.view = view, .k = knn->k, .inward = view->options.values[OPTION_DIRECTION] != 0};
	reserve(knn);
	knn->ready = view->graph->id_limit;
	knn_graph_build(&knn->thinned);
	spread_work(view, knn->ready, search_grain(knn), search_first_time, knn);
	link_all_rows(knn);
	collect_changed_rows(knn);
}

/*
 * Whether a search that would reach the head at this distance can have used the arc, or can use it.
 * It is the very sum that the search forms, so rounding hides nothing.
 */
static inline bool
change_matters(const Knn *knn, Vertex start, Vertex head, double distance)
{
	const KnnRow *rows = rows_of(knn, start);

	if (head == start || distance > rows[knn->k - 1].distance)
		return false;
	if (head != NO_VERTEX)
		for (uint32_t i = 0; rows[i].distance < distance; i++)
			if (rows[i].neighbor == head)
				return false;
	return true;
}

/* Every step round a ring misses the cache, so a grain's rings take turns and their misses overlap.
 */
static uint64_t
trace_changes(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	Worker *worker = &knn->workers[thread];
	Trace traces[TRACE_GRAIN];
	size_t count = 0;
	uint64_t activations = 0;

	for (; count < end - first; count++)
	{
		KnnChange change = knn->thinned.changes.items[first + count];

		traces[count] = (Trace){change, anchor_of(knn, change.tail), change.tail};
		__builtin_prefetch(&knn->nodes[traces[count].node]);
		prefetch_rows(knn, change.tail);
	}
	while (count > 0)
	{
		size_t kept = 0;

		for (size_t i = 0; i < count; i++)
		{
			Trace trace = traces[i];
			Vertex tail = trace.change.tail;
			double base =
				trace.start == tail ? 0 : knn->rows[trace.node - trace.start - 1].distance;

			if (change_matters(knn, trace.start, trace.change.head, base + trace.change.weight))
				VECTOR_PUSH(knn->view->memory, worker->suspects, trace.start);
			trace.node = knn->nodes[trace.node].next;
			trace.start = trace.node / (knn->k + 1);
			__builtin_prefetch(&knn->nodes[trace.node]);
			prefetch_rows(knn, trace.start);
			traces[kept] = trace;
			kept += trace.start != tail;
		}
		activations += count;
		count = kept;
	}
	return activations;
}

/* Neighbours tend to have close ids, so where it is cheap the stale ones are put in order. */
static void
sort_stale(Marks *stale)
{
	size_t count = 0;

	if (stale->list.count < stale->range / 256)
		return;
	for (uint32_t word = 0; count < stale->list.count; word++)
		for (uint64_t bits = stale->bits[word]; bits != 0; bits &= bits - 1)
			stale->list.items[count++] = word * 64 + (uint32_t) __builtin_ctzll(bits);
}

static bool
find_stale(Knn *knn)
{
	View *view = knn->view;
	bool done = spread_work(view, knn->thinned.changes.count, TRACE_GRAIN, trace_changes, knn);

	for (Worker *worker = knn->workers; worker < knn->workers + view->host->threads; worker++)
	{
		for (size_t i = 0; i < worker->suspects.count; i++)
			marks_add(&knn->stale, worker->suspects.items[i]);
		VECTOR_CLEAR(view->memory, worker->suspects);
	}
	sort_stale(&knn->stale);
	return done;
}

static bool
knn_repair(View *view)
{
	Knn *knn = view->state;

	admit_new_ids(knn);
	return knn_graph_follow(&knn->thinned) && find_stale(knn) && refresh_stale(knn);
}

/* An arc within its tail's reach is in about k searches, each of a few arcs for each row. */
static double
knn_estimate(View *view, Strategy strategy)
{
	const Knn *knn = view->state;
	const Batch *batch = &view->graph->batch;
	size_t count = batch->deleted.count + batch->inserted.count;
	size_t stride = count / ESTIMATE_SAMPLES + 1;
	double searches = 0;

	(void) strategy;
	for (size_t i = 0; i < count; i += stride)
	{
		Edge edge = i < batch->deleted.count ? batch->deleted.items[i]
											 : batch->inserted.items[i - batch->deleted.count];
		Vertex tail = knn->thinned.inward ? edge.to : edge.from;

		if (tail >= knn->ready || change_matters(knn, tail, NO_VERTEX, edge.weight))
			searches += (double) stride * knn->k;
	}
	return fmin(searches, view->graph->vertices) * ARCS_PER_ROW * knn->k;
}

static bool
knn_read(Answer *answer, uint32_t slot, Cell *cells)
{
	const KnnRow *row = answer_record(answer, 0, slot);
	uint32_t k = answer->summary.slots_per_vertex;

	if (row->neighbor == NO_VERTEX)
		return false;
	cells[0].vertex = slot / k;
	cells[1].integer = slot % k + 1;
	cells[2].vertex = row->neighbor;
	cells[3].real = row->distance;
	cells[4].vertex = row->via;
	return true;
}

static const char *const directions[] = {"out", "in", NULL};

static const IncgraphOption options[] = {
	[OPTION_K] =
		{.name = "k", .type = INCGRAPH_INTEGER, .fallback = 10, .least = 1, .greatest = MAX_K},
	[OPTION_DIRECTION] = {.name = "direction", .type = INCGRAPH_WORD, .words = directions},
};

const Algorithm knn_algorithm = {
	.name = "knn",
	.description = "the k nearest other vertices by path weight, with the first hop",
	.options = options,
	.option_count = 2,
	.columns = {{"vertex", COLUMN_KEY},
				{"ordinal", COLUMN_INTEGER},
				{"neighbor", COLUMN_KEY},
				{"distance", COLUMN_REAL},
				{"via", COLUMN_KEY}},
	.column_count = 5,
	.key_columns = 2,
	.compute = knn_compute,
	.repair = knn_repair,
	.estimate = knn_estimate,
	.read = knn_read,
	.check = check_knn,
};
