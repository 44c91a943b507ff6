/*
 * An arc weighs the least of the edges between its ends and of its lower triangles: the ways
 * through a node that has both ends as heads. So a row follows from the graph and the rows of its
 * tails.
 *
 * A repair visits rows from the bottom up. A row that has changed offers its triangles to the rows
 * of its heads. A lighter one is taken at once. If the one that an arc relied on has become
 * heavier, that arc's row is computed anew when its turn comes.
 *
 * Of equal paths an arc keeps the one that stays lowest. Otherwise edges without weight could make
 * it run in circles.
 */
#include "engine/routing/metric.h"

#include <math.h>

#include "engine/base/cpu.h"
#include "engine/base/parallel.h"

/* Rows that are customized between two looks at the clock have so many triangles. */
#define WORK_PER_LOOK 32768
#define LEAVES_PER_TASK 256

typedef struct RowVisit
{
	size_t saved;  /* in Metric.saved, plus one */
	bool is_stale; /* some arc may be too light */
} RowVisit;

/* A run of tails that have the same heads above the node whose row is being computed. */
typedef struct Bundle
{
	const NodeId *heads;
	NodeRow best; /* by column in those heads */
} Bundle;

void
metric_init(Metric *metric, Memory *memory, const Hierarchy *hierarchy, Patch *graph,
			bool is_private)
{
	*metric = (Metric){
		.memory = memory, .hierarchy = hierarchy, .graph = graph, .is_private = is_private};
	if (is_private)
		intmap_reset(&metric->own_rows, memory, sizeof(NodeRow), 0);
}

static inline uint32_t
whole_lanes(uint32_t count)
{
	return (count + ROW_LANES - 1) / ROW_LANES * ROW_LANES;
}

/* The head is known to be there. */
static inline uint32_t
column_from(const NodeId *heads, uint32_t column, NodeId head)
{
	while (heads[column] != head)
		column++;
	return column;
}

static inline void
offer_edge(NodeRow row, int side, uint32_t column, double weight)
{
	if (column < row.degree && weight < row.weights[side][column])
		row.weights[side][column] = weight;
}

/* A bridge takes the edges of its original, and is at no distance from that. */
static void
offer_edges_to_bridges(const Hierarchy *hierarchy, NodeId id, NodeRow row, int side, Arcs arcs)
{
	for (uint32_t column = 0; column < row.degree; column++)
	{
		NodeId original = hierarchy_original(hierarchy, row.heads[column]);

		if (original == id)
			offer_edge(row, side, column, 0);
		else if (original != row.heads[column])
			for (uint32_t i = 0; i < arcs.degree; i++)
				if (arcs.ends[i] == hierarchy->nodes[original].vertex)
					offer_edge(row, side, column, arcs.weights[i]);
	}
}

static uint64_t
weigh_edges(const Metric *metric, NodeId id, NodeRow row, int side)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	Vertex vertex = hierarchy->nodes[id].vertex;

	for (uint32_t column = 0; column < row.degree; column++)
	{
		row.weights[side][column] = INFINITY;
		row.via[side][column] = NO_NODE;
	}
	if (vertex == NO_VERTEX || hierarchy_original(hierarchy, id) != id)
		return 0;

	Arcs arcs = patch_arcs(metric->graph, (Flow) side, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		NodeId end = hierarchy_node_of(hierarchy, arcs.ends[i]);

		if (end < id)
			offer_edge(row, side, position_of(row.heads, row.degree, end), arcs.weights[i]);
	}
	if (hierarchy->node_count > hierarchy->built_count)
		offer_edges_to_bridges(hierarchy, id, row, side, arcs);
	return arcs.degree;
}

static inline void
offer_triangles(double *restrict weights, NodeId *restrict via, const double *restrict onward,
				double first, NodeId tail, uint32_t count)
{
#pragma omp simd simdlen(ROW_LANES)
	for (size_t i = 0; i < count; i++)
	{
		double through = first + onward[i];
		double weight = weights[i];
		NodeId mask = -(NodeId) (through < weight);

		via[i] ^= (via[i] ^ tail) & mask;
		weights[i] = through < weight ? through : weight;
	}
}

static inline void
empty_bundle(const Bundle *bundle, NodeRow row, int sides)
{
	for (uint32_t i = 0, column = 0; i < bundle->best.degree; i++, column++)
	{
		column = column_from(row.heads, column, bundle->heads[i]);
		for (int side = 0; side < sides; side++)
		{
			double offer = bundle->best.weights[side][i];
			double weight = row.weights[side][column];
			NodeId mask = -(NodeId) (offer < weight);

			row.via[side][column] ^= (row.via[side][column] ^ bundle->best.via[side][i]) & mask;
			row.weights[side][column] = offer < weight ? offer : weight;
			bundle->best.weights[side][i] = INFINITY;
		}
	}
}

/*
 * The nodes of a separator have the same heads, so their triangles are compared in dense vectors,
 * and only the best are scattered into the row.
 */
static inline __attribute__((always_inline)) uint64_t
weigh_triangles(const Metric *metric, NodeId id, NodeRow row, NodeRow scratch)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	const NodeId *tails = hierarchy_tails(hierarchy, id);
	int sides = 1 + hierarchy->directed;
	Bundle bundle = {.best = scratch};
	TreeNode last = {.parent = NO_NODE};
	uint64_t work = 0;

	bundle.best.degree = 0;
	for (uint32_t i = hierarchy->details[id].tail_count; i-- > 0;)
	{
		NodeRow tail = metric_row(metric, tails[i]);

		if (i >= 2 * PREFETCH_DISTANCE)
			__builtin_prefetch(&hierarchy->nodes[tails[i - 2 * PREFETCH_DISTANCE]]);
		if (i >= PREFETCH_DISTANCE)
		{
			NodeRow ahead = hierarchy_row(hierarchy, tails[i - PREFETCH_DISTANCE]);

			__builtin_prefetch(ahead.weights[FLOW_OUT]);
			__builtin_prefetch(ahead.heads);
			__builtin_prefetch(ahead.weights[FLOW_IN]);
		}
		if (last.parent != tails[i] || last.degree != tail.degree + 1)
		{
			empty_bundle(&bundle, row, sides);
			bundle.heads = tail.heads;
			bundle.best.degree = column_from(tail.heads, 0, id);
		}
		last = hierarchy->nodes[tails[i]];
		for (int side = 0; side < sides; side++)
			offer_triangles(bundle.best.weights[side], bundle.best.via[side], tail.weights[side],
							tail.weights[!side][bundle.best.degree], tails[i], bundle.best.degree);
		work += WORK_PER_VERTEX + bundle.best.degree;
	}
	empty_bundle(&bundle, row, sides);
	return work;
}

TARGET_AVX2 static uint64_t
weigh_triangles_avx2(const Metric *metric, NodeId id, NodeRow row, NodeRow scratch)
{
	return weigh_triangles(metric, id, row, scratch);
}

/* Writes the weights of a row that has the node's heads. Any thread may, with its own scratch. */
static uint64_t
compute_row(const Metric *metric, NodeId id, NodeRow row, Words *words)
{
	bool directed = metric->hierarchy->directed;
	uint32_t capacity = whole_lanes(row.degree);
	uint64_t work = WORK_PER_VERTEX + row.degree;

	if (row.degree == 0)
		return work;
	VECTOR_RESERVE(metric->memory, *words, row_words(capacity, directed));

	NodeRow scratch = row_at(words->items, row.degree, capacity, directed);

	for (int side = 0; side <= directed; side++)
	{
		work += weigh_edges(metric, id, row, side);
		memcpy(scratch.via[side], row.via[side], row.degree * sizeof(NodeId));
		for (uint32_t column = 0; column < row.degree; column++)
			scratch.weights[side][column] = INFINITY;
	}
	return work + (cpu_has_avx2() ? weigh_triangles_avx2(metric, id, row, scratch)
								  : weigh_triangles(metric, id, row, scratch));
}

/*
 * A thread starts at a leaf, and goes on to the parent if it has finished the last of its children.
 * One that has to pause leaves its node for the next wave.
 */
typedef struct Customization
{
	Metric *metric;
	uint32_t *unfinished; /* by node: its children that are */
	NodeId *wave;
	NodeId *next_wave;
	uint32_t next_count;
	struct
	{
		Words scratch;
		THREAD_PADDING;
	} threads[MAX_THREADS];
} Customization;

static void
customize_upward(void *context, size_t first, size_t end, int thread)
{
	Customization *job = context;
	const Hierarchy *hierarchy = job->metric->hierarchy;
	uint64_t work = 0;

	for (size_t i = first; i < end; i++)
		for (NodeId id = job->wave[i];;)
		{
			work += compute_row(job->metric, id, hierarchy_row(hierarchy, id),
								&job->threads[thread].scratch);
			hierarchy->details[id].changed_in = hierarchy->version;
			id = hierarchy->nodes[id].parent;
			if (id == NO_NODE || __atomic_sub_fetch(&job->unfinished[id], 1, __ATOMIC_ACQ_REL) > 0)
				break;
			if (work < WORK_PER_LOOK)
				continue;
			host_poll(memory_host(job->metric->memory));
			if (parallel_should_pause())
			{
				job->next_wave[__atomic_fetch_add(&job->next_count, 1, __ATOMIC_RELAXED)] = id;
				break;
			}
			work = 0;
		}
}

void
metric_customize(Metric *metric)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	Memory *memory = metric->memory;
	Host *host = memory_host(memory);
	size_t bytes = hierarchy->node_count * sizeof(NodeId);
	Customization job = {.metric = metric};
	uint32_t count = 0;

	job.unfinished = memory_zeroed(memory, bytes);
	job.wave = memory_alloc(memory, bytes);
	job.next_wave = memory_alloc(memory, bytes);
	for (NodeId id = 0; id < hierarchy->node_count; id++)
	{
		if (hierarchy->nodes[id].parent != NO_NODE)
			job.unfinished[hierarchy->nodes[id].parent]++;
		host_poll_at(host, id);
	}
	for (NodeId id = hierarchy->node_count; id-- > 0;)
		if (job.unfinished[id] == 0)
			job.wave[count++] = id;
	for (size_t grain = LEAVES_PER_TASK; count > 0; grain = 1)
	{
		parallel_for(host, count, grain, customize_upward, &job);
		count = job.next_count;
		memcpy(job.wave, job.next_wave, count * sizeof(NodeId));
		job.next_count = 0;
	}
	for (int i = 0; i < MAX_THREADS; i++)
		VECTOR_FREE(memory, job.threads[i].scratch);
	memory_free(memory, job.unfinished);
	memory_free(memory, job.wave);
	memory_free(memory, job.next_wave);
}

/* The row, for writing. A reader's copy that lacks some of the heads is replaced. */
static NodeRow
claim_row(Metric *metric, NodeId id)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	TreeNode node = hierarchy->nodes[id];

	if (!metric->is_private)
	{
		hierarchy->details[id].changed_in = hierarchy->version;
		return hierarchy_row(hierarchy, id);
	}

	NodeRow *own = intmap_add(&metric->own_rows, id);
	size_t bytes = row_words(node.capacity, hierarchy->directed) * sizeof(uint64_t);

	if (own->heads != NULL && own->degree == node.degree)
		return *own;
	*own = row_at(
		memcpy(memory_alloc(metric->memory, bytes), hierarchy_words(hierarchy, node.row), bytes),
		node.degree, node.capacity, hierarchy->directed);
	metric->own_bytes += bytes + 4 * sizeof(NodeRow);
	return *own;
}

uint64_t
metric_compute_own_row(Metric *metric, NodeId id)
{
	return compute_row(metric, id, claim_row(metric, id), &metric->scratch);
}

/* Queues the row and saves its weights, unless this repair has done so. */
static RowVisit *
plan_visit(Metric *metric, NodeId id)
{
	if (metric->visits.count == 0)
		intmap_reset(&metric->visits, metric->memory, sizeof(RowVisit), 16);

	RowVisit *visit = intmap_add(&metric->visits, id);

	if (visit->saved != 0)
		return visit;

	NodeRow row = claim_row(metric, id);
	Words *saved = &metric->saved;

	visit->saved = saved->count + 1;
	VECTOR_RESERVE(metric->memory, *saved, saved->count + 2 * (size_t) row.degree + 1);
	for (int side = 0; side < 2; side++, saved->count += row.degree)
		memcpy(saved->items + saved->count, row.weights[side], row.degree * sizeof(double));
	heap_push(metric->memory, &metric->queue,
			  (HeapEntry){-(double) hierarchy_depth_key(metric->hierarchy, id), id, 0});
	return visit;
}

void
metric_invalidate(Metric *metric, NodeId id)
{
	plan_visit(metric, id)->is_stale = true;
}

/* A changed row, and the row of one of its heads. */
typedef struct Offer
{
	NodeId from;
	NodeRow source;
	uint32_t position; /* of the head in the source */
	NodeRow target;
	RowVisit *visit; /* the target's, once it is written */
} Offer;

static inline bool
stays_lower(const Hierarchy *hierarchy, NodeId via, NodeId than)
{
	return than != NO_NODE &&
		   hierarchy_depth_key(hierarchy, via) > hierarchy_depth_key(hierarchy, than);
}

static inline void
offer_triangle(Metric *metric, Offer *offer, int side, uint32_t position, uint32_t column)
{
	const NodeRow *source = &offer->source;
	double through = source->weights[!side][offer->position] + source->weights[side][position];
	double weight = offer->target.weights[side][column];
	NodeId via = offer->target.via[side][column];

	if (through > weight ? via != offer->from
						 : through == weight && !stays_lower(metric->hierarchy, offer->from, via))
		return;
	if (offer->visit == NULL)
	{
		offer->visit = plan_visit(metric, source->heads[offer->position]);
		offer->target = metric_row(metric, source->heads[offer->position]);
	}
	if (through > weight)
		offer->visit->is_stale = true;
	else
	{
		offer->target.weights[side][column] = through;
		offer->target.via[side][column] = offer->from;
	}
}

/*
 * Offers each triangle that has a changed arc. Going up through the heads, `columns` says where the
 * higher ones stand in the current one's row. That stays the same within a separator.
 */
static uint64_t
offer_changes(Metric *metric, NodeId id, NodeRow row, const uint32_t *changed, uint32_t count)
{
	uint32_t *columns = metric->columns.items;
	uint64_t work = 0;

	for (uint32_t position = 0; position < row.degree; position++)
		columns[position] = position;
	for (uint32_t position = row.degree; count > 0 && position-- > 1;)
	{
		Offer offer = {id, row, position, metric_row(metric, row.heads[position]), NULL};
		bool has_changed = changed[count - 1] == position;

		count -= has_changed;
		if (offer.target.degree != columns[position])
			for (uint32_t i = 0, column = 0; i < position; i++, column++)
				columns[i] = column = column_from(offer.target.heads, column, row.heads[i]);
		for (int side = 0; side <= metric->hierarchy->directed; side++)
			for (uint32_t i = 0; i < (has_changed ? position : count); i++)
				offer_triangle(metric, &offer, side, has_changed ? i : changed[i],
							   columns[has_changed ? i : changed[i]]);
		work += WORK_PER_VERTEX + (has_changed ? position : count);
	}
	return work;
}

uint64_t
metric_repair_step(Metric *metric)
{
	if (metric->queue.count == 0)
	{
		intmap_release(&metric->visits);
		metric->visits.count = 0;
		VECTOR_CLEAR(metric->memory, metric->saved);
		VECTOR_CLEAR(metric->memory, metric->queue);
		return 0;
	}

	NodeId id = heap_pop(&metric->queue).item;
	RowVisit visit = *(RowVisit *) intmap_find(&metric->visits, id);
	NodeRow row = metric_row(metric, id);
	uint64_t work = visit.is_stale ? compute_row(metric, id, row, &metric->scratch) : 1;
	const double *saved = (const double *) metric->saved.items + visit.saved - 1;
	uint32_t count = 0;

	VECTOR_RESERVE(metric->memory, metric->columns, 2 * (size_t) row.degree + 1);

	uint32_t *changed = metric->columns.items + row.degree;

	for (uint32_t i = 0; i < row.degree; i++)
	{
		changed[count] = i;
		count += row.weights[FLOW_OUT][i] != saved[i] ||
				 row.weights[FLOW_IN][i] != saved[row.degree + i];
	}
	return work + offer_changes(metric, id, row, changed, count);
}
