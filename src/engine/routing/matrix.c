/*
 * Many distances at once. A vertex's label is the distances of its climb, root first. The ancestors
 * that two vertices share are a prefix of both labels, so their distance is the least sum over two
 * dense vectors. Labels are the reader's own, and stay valid while the hierarchy moves on.
 */
#include <math.h>

#include "engine/base/cpu.h"
#include "engine/routing/climb.h"
#include "engine/routing/query.h"

/* Targets are taken in blocks whose labels have about so many entries, to stay in the cache. */
#define BLOCK_ENTRIES 262144

#define SUMS_IN_FLIGHT 8

typedef struct Labels
{
	VECTOR(size_t) ends; /* of each label */
	NodeVector nodes;
	VECTOR(double) distances;
} Labels;

typedef struct Label
{
	const NodeId *nodes;
	const double *distances;
	size_t count;
} Label;

typedef struct Matrix
{
	IndexReader *reader;
	uint64_t starts; /* the reader's; labels do not outlast a new start */
	Memory *memory;
	Labels sides[2];
} Matrix;

/* Later nodes have no edge in the patched graph, and would shift the labels against each other. */
static void
keep_climb(Matrix *matrix, Flow side)
{
	const Climb *climb = &matrix->reader->climbs[side];
	Labels *labels = &matrix->sides[side];
	size_t count = labels->nodes.count;

	VECTOR_RESERVE(matrix->memory, labels->nodes, count + climb->nodes.count);
	VECTOR_RESERVE(matrix->memory, labels->distances, count + climb->nodes.count);
	for (size_t step = climb->nodes.count; step-- > 0;)
	{
		labels->nodes.items[count] = climb->nodes.items[step];
		labels->distances.items[count] = climb->distances.items[step];
		count += climb->nodes.items[step] < matrix->reader->node_count;
	}
	labels->nodes.count = count;
	VECTOR_PUSH(matrix->memory, labels->ends, count);
}

static bool
add_label(Matrix *matrix, Flow side, Vertex vertex)
{
	IndexReader *reader = matrix->reader;

	for (int tries = 0; tries < MOST_TRIES; tries++)
	{
		if (reader_open(reader->graph) == NULL || reader->starts != matrix->starts)
			return false;

		NodeId id = hierarchy_node_of(reader->metric.hierarchy, vertex);
		uint64_t arcs = climb_alone(reader, side, id < reader->node_count ? id : NO_NODE);

		if (reader->outdated.count == 0)
		{
			keep_climb(matrix, side);
			reader_spend(reader, arcs);
			return true;
		}
		reader_restore_rows(reader);
	}
	return false;
}

static inline Label
label_at(const Labels *labels, size_t index)
{
	size_t first = index > 0 ? labels->ends.items[index - 1] : 0;

	return (Label){labels->nodes.items + first, labels->distances.items + first,
				   labels->ends.items[index] - first};
}

static inline size_t
common_prefix(Label a, Label b)
{
	size_t common = 0;

	for (size_t open = a.count < b.count ? a.count : b.count; open > 0; open /= 2)
		common += a.nodes[common + open / 2] == b.nodes[common + open / 2] ? open - open / 2 : 0;
	return common;
}

static inline double
least_sum(const double *a, const double *b, size_t count)
{
	double lanes[SUMS_IN_FLIGHT];
	double least = INFINITY;
	size_t i = 0;

	for (int lane = 0; lane < SUMS_IN_FLIGHT; lane++)
		lanes[lane] = INFINITY;
	for (; i + SUMS_IN_FLIGHT <= count; i += SUMS_IN_FLIGHT)
#pragma omp simd
		for (size_t lane = 0; lane < SUMS_IN_FLIGHT; lane++)
			lanes[lane] =
				a[i + lane] + b[i + lane] < lanes[lane] ? a[i + lane] + b[i + lane] : lanes[lane];
	for (; i < count; i++)
		least = a[i] + b[i] < least ? a[i] + b[i] : least;
	for (int lane = 0; lane < SUMS_IN_FLIGHT; lane++)
		least = lanes[lane] < least ? lanes[lane] : least;
	return least;
}

static bool
fill_line(Matrix *matrix, Vertex source, const Vertex *targets, double *distances)
{
	Labels *own = &matrix->sides[FLOW_OUT];

	own->ends.count = own->nodes.count = 0;
	if (!add_label(matrix, FLOW_OUT, source))
		return false;

	Label from = label_at(own, 0);

	for (size_t i = 0; i < matrix->sides[FLOW_IN].ends.count; i++)
	{
		Label to = label_at(&matrix->sides[FLOW_IN], i);
		size_t common = common_prefix(from, to);

		if (source != targets[i])
			distances[i] = least_sum(from.distances, to.distances, common);
		else
			distances[i] = patch_has_vertex(matrix->reader->graph, source) ? 0 : INFINITY;
		reader_spend(matrix->reader, common);
	}
	return true;
}

/* Does as many of the targets as make a block, and returns how many; 0 if it was interrupted. */
static size_t
fill_block(Matrix *matrix, const Vertex *sources, size_t source_count, const Vertex *targets,
		   size_t target_count, double *distances, size_t stride)
{
	Labels *block = &matrix->sides[FLOW_IN];

	matrix->starts = matrix->reader->starts;
	block->ends.count = block->nodes.count = 0;
	while (block->ends.count < target_count && block->nodes.count < BLOCK_ENTRIES)
		if (!add_label(matrix, FLOW_IN, targets[block->ends.count]))
			return 0;
	for (size_t i = 0; i < source_count; i++)
		if (!fill_line(matrix, sources[i], targets, distances + i * stride))
			return 0;
	return block->ends.count;
}

bool
index_matrix(Patch *graph, const Vertex *sources, size_t source_count, const Vertex *targets,
			 size_t target_count, double *distances)
{
	Matrix matrix = {.reader = reader_open(graph)};
	size_t done = 0;

	if (matrix.reader == NULL)
		return false;
	matrix.memory = memory_create_child(graph->memory);
	for (int side = 0; side < 2; side++)
	{
		VECTOR_RESERVE(matrix.memory, matrix.sides[side].nodes, 1);
		VECTOR_RESERVE(matrix.memory, matrix.sides[side].distances, 1);
	}
	for (int tries = 0; done < target_count && tries < MOST_TRIES && reader_open(graph) != NULL;)
	{
		size_t filled = fill_block(&matrix, sources, source_count, targets + done,
								   target_count - done, distances + done, target_count);

		done += filled;
		tries = filled > 0 ? 0 : tries + 1;
	}
	memory_destroy(matrix.memory);
	return done == target_count;
}
