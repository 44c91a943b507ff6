/*
 * An arc weighs the least of the edges between its ends and of its lower triangles: the ways
 * through a node that has both ends as heads. So a row follows from the graph and the rows of its
 * tails.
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

/* A run of sides. */
typedef struct Sides
{
	int first;
	int last;
} Sides;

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
empty_bundle(const Bundle *bundle, NodeRow row, Sides sides)
{
	for (uint32_t i = 0, column = 0; i < bundle->best.degree; i++, column++)
	{
		column = column_from(row.heads, column, bundle->heads[i]);
		for (int side = sides.first; side <= sides.last; side++)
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

/* Starts to fetch a tail's row, and the node that says where a later one's is. */
static inline __attribute__((always_inline)) void
fetch_tail(const Hierarchy *hierarchy, const NodeId *tails, int64_t index, uint32_t degree)
{
	if (index >= PREFETCH_DISTANCE)
		__builtin_prefetch(&hierarchy->nodes[tails[index - PREFETCH_DISTANCE]]);
	if (index < 0)
		return;

	NodeRow row = hierarchy_row(hierarchy, tails[index]);

	__builtin_prefetch(row.heads);
	for (uint32_t i = 0; i <= degree && i < row.degree; i += WEIGHTS_PER_LINE)
	{
		__builtin_prefetch(row.weights[FLOW_OUT] + i);
		__builtin_prefetch(row.weights[FLOW_IN] + i);
	}
}

/*
 * The nodes of a separator have the same heads, so their triangles are compared in dense vectors,
 * and only the best are scattered into the row.
 */
static inline __attribute__((always_inline)) uint64_t
weigh_triangles(const Metric *metric, NodeId id, NodeRow row, Sides sides, NodeRow scratch)
{
	const Hierarchy *hierarchy = metric->hierarchy;
	const NodeId *tails = hierarchy_tails(hierarchy, id);
	int64_t count = hierarchy->details[id].tail_count;
	Bundle bundle = {.best = scratch};
	TreeNode last = {.parent = NO_NODE};
	uint64_t work = 0;

	bundle.best.degree = 0;
	for (int64_t i = count - 1; i >= 0 && i >= count - PREFETCH_DISTANCE; i--)
		fetch_tail(hierarchy, tails, i, row.degree);
	for (int64_t i = count - 1; i >= 0; i--)
	{
		NodeRow tail = metric_row(metric, tails[i]);

		fetch_tail(hierarchy, tails, i - PREFETCH_DISTANCE, row.degree);
		if (last.parent != tails[i] || last.degree != tail.degree + 1)
		{
			empty_bundle(&bundle, row, sides);
			bundle.heads = tail.heads;
			bundle.best.degree = column_from(tail.heads, 0, id);
		}
		last = hierarchy->nodes[tails[i]];
		for (int side = sides.first; side <= sides.last; side++)
			offer_triangles(bundle.best.weights[side], bundle.best.via[side], tail.weights[side],
							tail.weights[!side][bundle.best.degree], tails[i], bundle.best.degree);
		work += WORK_PER_VERTEX + bundle.best.degree;
	}
	empty_bundle(&bundle, row, sides);
	return work;
}

TARGET_AVX2 static uint64_t
weigh_triangles_avx2(const Metric *metric, NodeId id, NodeRow row, Sides sides, NodeRow scratch)
{
	return weigh_triangles(metric, id, row, sides, scratch);
}

uint64_t
metric_compute_row(const Metric *metric, NodeId id, NodeRow row, int side_bits, Words *words)
{
	bool directed = metric->hierarchy->directed;
	Sides sides = {directed && side_bits == 1 << FLOW_IN, directed && side_bits != 1 << FLOW_OUT};
	uint32_t capacity = row.degree + row.degree % 2;
	uint64_t work = WORK_PER_VERTEX + row.degree;

	if (row.degree == 0 || side_bits == 0)
		return work;
	VECTOR_RESERVE(metric->memory, *words, row_words(capacity, directed));

	NodeRow scratch = row_at(words->items, row.degree, capacity, directed);

	for (int side = sides.first; side <= sides.last; side++)
	{
		work += weigh_edges(metric, id, row, side);
		memcpy(scratch.via[side], row.via[side], row.degree * sizeof(NodeId));
		for (uint32_t column = 0; column < row.degree; column++)
			scratch.weights[side][column] = INFINITY;
	}
	return work + (cpu_has_avx2() ? weigh_triangles_avx2(metric, id, row, sides, scratch)
								  : weigh_triangles(metric, id, row, sides, scratch));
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
			work += metric_compute_row(job->metric, id, hierarchy_row(hierarchy, id), BOTH_SIDES,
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
