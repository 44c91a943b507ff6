/*
 * knn: every vertex's k nearest other vertices by path weight, each with the first hop.
 *
 * Each vertex has its own Dijkstra search, cut off after k vertices (knn_search.h). A search reads
 * only the arcs of its start and of the vertices that it lists. So the rows that name a vertex are
 * linked in a circular list, that vertex's ring. For a changed arc, walking its tail's ring finds
 * just the searches that it can affect. Those run again, independently of each other.
 *
 * The query is from Tripathi et al., "Investigation of a Transactional Model for Incremental
 * Parallel Computing in Dynamic Graphs" (Beehive). docs/engine/neighborhood.md compares the
 * methods.
 */
#include <math.h>
#include <string.h>

#include "engine/neighborhood/knn_search.h"
#include "engine/neighborhood/spread.h"
#include "engine/view/builtin.h"

#define MAX_K 1000
#define RINGS_AT_ONCE 32
#define KNN_SAMPLED_EDGES 64
#define ARCS_PER_ROW 3 /* what a search examines for each row that it finds, roughly */

enum
{
	OPTION_K,
	OPTION_DIRECTION,
};

/*
 * Each vertex has k + 1 nodes. The first is the head of its own ring. Each other stands for one of
 * its rows, and is in the ring of the neighbor that this row names.
 */
typedef struct RingNode
{
	uint32_t next;
	uint32_t previous;
} RingNode;

/* A changed arc, and how far the walk around its tail's ring has come. */
typedef struct RingWalk
{
	KnnChange change;
	uint32_t node;
	Vertex start; /* the vertex that the node belongs to */
} RingWalk;

typedef struct KnnWorker
{
	KnnSearch search;
	KnnRow *found; /* the k rows of the search at hand */
	VertexVector affected;
	VECTOR(uint32_t) changed; /* slots of changed rows, whose nodes are still in the old rings */
	int64_t rows_gained;
	THREAD_PADDING;
} KnnWorker;

typedef struct Knn
{
	View *view;
	uint32_t k;
	KnnGraph pruned;

	uint32_t room;  /* the vertices that the arrays can hold */
	uint32_t ready; /* and those for which they are filled */
	KnnRow *rows;
	RingNode *nodes;

	Marks affected; /* the vertices whose search has to run again */
	KnnWorker workers[MAX_THREADS];
} Knn;

static inline uint32_t
anchor_of(const Knn *knn, Vertex vertex)
{
	return vertex * (knn->k + 1);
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
		knn->nodes[node] = (RingNode){node, node};
}

static inline void
ring_join(RingNode *nodes, uint32_t anchor, uint32_t node)
{
	uint32_t next = nodes[anchor].next;

	nodes[node] = (RingNode){next, anchor};
	nodes[next].previous = node;
	nodes[anchor].next = node;
}

static inline void
ring_leave(RingNode *nodes, uint32_t node)
{
	RingNode old = nodes[node];

	nodes[old.previous].next = old.next;
	nodes[old.next].previous = old.previous;
	nodes[node] = (RingNode){node, node};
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
		knn->nodes =
			memory_resize(view->memory, knn->nodes, sizeof(RingNode) * anchor_of(knn, room));
		knn->room = room;
	}
	marks_reserve(&knn->affected, view->memory, room);
	marks_reserve(&view->output.changed, view->memory, room * knn->k);
	view->output.summary.slots = graph->id_limit * knn->k;
	view->output.summary.slots_per_vertex = knn->k;
	view->output.sheets[0] =
		(Sheet){knn->rows, sizeof(KnnRow), graph->id_limit * knn->k, &view->output.changed};
}

static void
add_new_ids(Knn *knn)
{
	Vertex end = knn->view->graph->id_limit;

	reserve(knn);
	memset(rows_of(knn, knn->ready), 0xff, sizeof(KnnRow) * (end - knn->ready) * knn->k);
	reset_nodes(knn, knn->ready, end);
	knn->ready = end;
}

static uint64_t
search_first_time(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	KnnWorker *worker = &knn->workers[thread];
	uint64_t activations = 0;

	for (Vertex vertex = first; vertex < end; vertex++)
		worker->rows_gained +=
			knn_search(&knn->pruned, &worker->search, vertex, rows_of(knn, vertex), &activations);
	reset_nodes(knn, first, end);
	return activations;
}

static void
link_all_rows(Knn *knn)
{
	const uint32_t k = knn->k;
	uint64_t linked = 0;

	for (Vertex vertex = 0; vertex < knn->ready; vertex++)
	{
		const KnnRow *rows = rows_of(knn, vertex);
		uint32_t first = anchor_of(knn, vertex) + 1;

		for (uint32_t i = 0; i < k && rows[i].neighbor != NO_VERTEX; i++)
		{
			ring_join(knn->nodes, rows[i].neighbor * (k + 1), first + i);
			host_poll_at(knn->view->host, linked++);
		}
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

static uint64_t
search_again(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	KnnWorker *worker = &knn->workers[thread];
	Memory *memory = knn->view->memory;
	const uint32_t k = knn->k;
	uint64_t activations = 0;

	if (worker->found == NULL)
		worker->found = memory_alloc(memory, k * sizeof(KnnRow));
	VECTOR_RESERVE(memory, worker->changed, worker->changed.count + (end - first) * k);
	for (size_t item = first; item < end; item++)
	{
		Vertex vertex = knn->affected.all ? (Vertex) item : knn->affected.list.items[item];
		KnnRow *rows = rows_of(knn, vertex);
		const KnnRow *found = worker->found;
		size_t changed = worker->changed.count;
		int64_t gained =
			knn_search(&knn->pruned, &worker->search, vertex, worker->found, &activations);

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

/* Brings the rings and the output in line with the rows that the workers have written. */
static void
collect_changed_rows(Knn *knn)
{
	View *view = knn->view;

	for (KnnWorker *worker = knn->workers; worker < knn->workers + view->host->threads; worker++)
	{
		for (size_t i = 0; i < worker->changed.count; i++)
		{
			uint32_t slot = worker->changed.items[i];
			uint32_t node = slot + slot / knn->k + 1; /* each vertex has one more node than slots */
			Vertex neighbor = knn->rows[slot].neighbor;

			ring_leave(knn->nodes, node);
			if (neighbor != NO_VERTEX)
				ring_join(knn->nodes, anchor_of(knn, neighbor), node);
			marks_add(&view->output.changed, slot);
			host_poll_at(view->host, i);
		}
		VECTOR_CLEAR(view->memory, worker->changed);
		view->output.summary.rows += worker->rows_gained;
		worker->rows_gained = 0;
	}
}

static bool
search_affected(Knn *knn)
{
	size_t count = knn->affected.all ? knn->ready : knn->affected.list.count;
	bool done = spread_work(knn->view, count, (size_t) ARCS_PER_ROW * knn->k, search_again, knn);

	collect_changed_rows(knn);
	marks_clear(&knn->affected);
	return done;
}

static void
knn_compute(View *view)
{
	Knn *knn = view->state;

	if (knn != NULL)
	{
		add_new_ids(knn);
		knn_graph_build(&knn->pruned);
		knn->affected.all = true;
		search_affected(knn);
		return;
	}
	view->state = knn = memory_zeroed(view->memory, sizeof(Knn));
	knn->view = view;
	knn->k = (uint32_t) view->options.values[OPTION_K];
	knn->pruned = (KnnGraph){
		.view = view, .k = knn->k, .inward = view->options.values[OPTION_DIRECTION] != 0};
	reserve(knn);
	knn->ready = view->graph->id_limit;
	knn_graph_build(&knn->pruned);
	spread_work(view, knn->ready, (size_t) ARCS_PER_ROW * knn->k, search_first_time, knn);
	link_all_rows(knn);
	collect_changed_rows(knn);
}

/*
 * Whether the search from `start` can have used an arc, or can use it now, given the distance at
 * which it would reach the arc's head. That distance is the same sum that the search forms, so
 * rounding cannot hide a change.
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

/*
 * Finds the searches that some changes affect. Every step along a ring misses the cache, so the
 * rings take turns, and their misses overlap.
 */
static uint64_t
walk_rings(void *context, size_t first, size_t end, int thread)
{
	Knn *knn = context;
	KnnWorker *worker = &knn->workers[thread];
	RingWalk walks[RINGS_AT_ONCE];
	size_t count = 0;
	uint64_t activations = 0;

	for (; count < end - first; count++)
	{
		KnnChange change = knn->pruned.changes.items[first + count];

		walks[count] = (RingWalk){change, anchor_of(knn, change.tail), change.tail};
		__builtin_prefetch(&knn->nodes[walks[count].node]);
		prefetch_rows(knn, change.tail);
	}
	while (count > 0)
	{
		size_t kept = 0;

		for (size_t i = 0; i < count; i++)
		{
			RingWalk walk = walks[i];
			Vertex tail = walk.change.tail;
			double base = walk.start == tail ? 0 : knn->rows[walk.node - walk.start - 1].distance;

			if (change_matters(knn, walk.start, walk.change.head, base + walk.change.weight))
				VECTOR_PUSH(knn->view->memory, worker->affected, walk.start);
			walk.node = knn->nodes[walk.node].next;
			walk.start = walk.node / (knn->k + 1);
			__builtin_prefetch(&knn->nodes[walk.node]);
			prefetch_rows(knn, walk.start);
			walks[kept] = walk;
			kept += walk.start != tail;
		}
		activations += count;
		count = kept;
	}
	return activations;
}

/*
 * Neighbors tend to have close ids, so searching in id order saves cache misses. The sort reads the
 * whole bitmap, and is done only if that costs a constant for each member.
 */
static void
sort_affected(Marks *affected)
{
	size_t count = 0;

	if (affected->list.count < affected->range / 256)
		return;
	for (uint32_t word = 0; count < affected->list.count; word++)
		for (uint64_t bits = affected->bits[word]; bits != 0; bits &= bits - 1)
			affected->list.items[count++] = word * 64 + (uint32_t) __builtin_ctzll(bits);
}

static bool
find_affected(Knn *knn)
{
	View *view = knn->view;
	bool done = spread_work(view, knn->pruned.changes.count, SPREAD_GRAIN_WORK / RINGS_AT_ONCE,
							walk_rings, knn);

	for (KnnWorker *worker = knn->workers; worker < knn->workers + view->host->threads; worker++)
	{
		marks_add_all(&knn->affected, worker->affected.items, worker->affected.count);
		VECTOR_CLEAR(view->memory, worker->affected);
	}
	sort_affected(&knn->affected);
	return done;
}

static bool
knn_repair(View *view)
{
	Knn *knn = view->state;

	add_new_ids(knn);
	return knn_graph_follow(&knn->pruned) && find_affected(knn) && search_affected(knn);
}

/* An arc that is light enough to matter to its tail affects about k searches. */
static double
knn_estimate(View *view, Strategy strategy)
{
	const Knn *knn = view->state;
	const Batch *batch = &view->graph->batch;
	size_t count = batch->deleted.count + batch->inserted.count;
	size_t stride = count / KNN_SAMPLED_EDGES + 1;
	double searches = 0;

	(void) strategy;
	for (size_t i = 0; i < count; i += stride)
	{
		Edge edge = i < batch->deleted.count ? batch->deleted.items[i]
											 : batch->inserted.items[i - batch->deleted.count];
		Vertex tail = knn->pruned.inward ? edge.to : edge.from;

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
	.access = {[1] = ACCESS_SLOT_BOUNDS, [3] = ACCESS_SLOT_BOUNDS},
	.compute = knn_compute,
	.repair = knn_repair,
	.estimate = knn_estimate,
	.read = knn_read,
	.check = check_knn,
};
