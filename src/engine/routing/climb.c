/*
 * A climb keeps its tentative distances in a front: a vector with an entry for each head of the
 * current node, in the order of its row. So relaxing a row is one dense loop that reads no head.
 * The parent is the front's last entry. Within a separator the rest is already the parent's front,
 * and only between separators is it spread out to make room for more heads.
 */
#include "engine/routing/climb.h"

#include <math.h>

#include "engine/base/cpu.h"

/* The rows of so many lowest nodes are fetched ahead. Higher ones are shared by many queries. */
#define COLD_ROWS 24

typedef struct Climber
{
	Flow side;
	size_t step;
	NodeRow row; /* of the node before */
	const NodeId *nodes;
	double *distances;
	double *front;
} Climber;

static Climber
begin_climb(IndexReader *reader, Flow side, NodeId start)
{
	const Hierarchy *hierarchy = reader->metric.hierarchy;
	Memory *memory = reader->graph->memory;
	Climb *climb = &reader->climbs[side];
	NodeVector nodes = climb->nodes;

	nodes.count = 0;
	for (NodeId id = start; id != NO_NODE; id = hierarchy->nodes[id].parent)
	{
		if (nodes.count == nodes.capacity)
		{
			VECTOR_RESERVE(memory, climb->nodes, 2 * nodes.count + 256);
			nodes.items = climb->nodes.items;
			nodes.capacity = climb->nodes.capacity;
		}
		if (nodes.count < COLD_ROWS)
		{
			NodeRow row = hierarchy_row(hierarchy, id);

			__builtin_prefetch(row.heads);
			__builtin_prefetch(row.weights[side]);
		}
		nodes.items[nodes.count++] = id;
	}
	climb->nodes.count = nodes.count;
	VECTOR_RESERVE(memory, climb->distances, nodes.capacity);
	VECTOR_RESERVE(memory, climb->front, hierarchy->most_heads + ROW_LANES);
	climb->front.items[0] = 0;
	return (Climber){.side = side,
					 .row.degree = 1,
					 .nodes = nodes.items,
					 .distances = climb->distances.items,
					 .front = climb->front.items};
}

/* The first `count` entries belong to `heads`, which are all among those of the row. */
static inline void
spread_front(double *front, const NodeId *heads, uint32_t count, NodeRow row)
{
	uint32_t column = row.degree;

	while (column > count && count > 0)
	{
		bool is_old = row.heads[--column] == heads[count - 1];
		double choices[2] = {INFINITY, front[count - 1]};

		front[column] = choices[is_old];
		count -= is_old;
	}
	while (column > count)
		front[--column] = INFINITY;
}

/* Moves to the next node, and returns its distance. */
static inline __attribute__((always_inline)) double
arrive(IndexReader *reader, Climber *climber)
{
	NodeRow row = reader_row(reader, climber->nodes[climber->step]);
	uint32_t kept = climber->row.degree - 1;
	double distance = climber->distances[climber->step++] = climber->front[kept];

	if (row.degree != kept)
		spread_front(climber->front, climber->row.heads, kept, row);
	climber->row = row;
	return distance;
}

/* The lanes past the end of the row take nonsense, in entries that are not in use. */
static inline __attribute__((always_inline)) uint32_t
relax(const Climber *climber, double distance)
{
	double *restrict front = climber->front;
	const double *restrict weights = climber->row.weights[climber->side];

	for (size_t first = 0; first < climber->row.degree; first += ROW_LANES)
#pragma omp simd
		for (size_t i = first; i < first + ROW_LANES; i++)
			front[i] = distance + weights[i] < front[i] ? distance + weights[i] : front[i];
	return climber->row.degree;
}

static inline __attribute__((always_inline)) uint64_t
climb_to(IndexReader *reader, Climber *climber, size_t end)
{
	uint64_t arcs = 0;

	while (climber->step < end)
		arcs += relax(climber, arrive(reader, climber));
	return arcs;
}

static inline __attribute__((always_inline)) uint64_t
alone(IndexReader *reader, Flow side, NodeId start)
{
	Climber climber = begin_climb(reader, side, start);

	return climb_to(reader, &climber, reader->climbs[side].nodes.count);
}

static inline __attribute__((always_inline)) Summit
together(IndexReader *reader, NodeId source, NodeId target)
{
	Climber forward = begin_climb(reader, FLOW_OUT, source);
	Climber backward = begin_climb(reader, FLOW_IN, target);
	size_t height = reader->climbs[FLOW_OUT].nodes.count;
	size_t ends[2] = {height, reader->climbs[FLOW_IN].nodes.count};
	Summit summit = {INFINITY, NO_NODE, 0};

	while (ends[0] > 0 && ends[1] > 0 && forward.nodes[ends[0] - 1] == backward.nodes[ends[1] - 1])
		ends[0]--, ends[1]--;
	if (ends[0] == height)
		return summit;
	summit.arcs = climb_to(reader, &forward, ends[0]) + climb_to(reader, &backward, ends[1]);

	/* The ancestors that they share. No lighter path leads through one that is too far already. */
	while (forward.step < height)
	{
		double from = arrive(reader, &forward);
		double to = arrive(reader, &backward);

		if (from + to < summit.distance)
			summit = (Summit){from + to, forward.nodes[forward.step - 1], summit.arcs};
		if (from < summit.distance)
			summit.arcs += relax(&forward, from);
		if (to < summit.distance)
			summit.arcs += relax(&backward, to);
	}
	return summit;
}

TARGET_AVX2 static uint64_t
alone_avx2(IndexReader *reader, Flow side, NodeId start)
{
	return alone(reader, side, start);
}

TARGET_AVX2 static Summit
together_avx2(IndexReader *reader, NodeId source, NodeId target)
{
	return together(reader, source, target);
}

uint64_t
climb_alone(IndexReader *reader, Flow side, NodeId start)
{
	return cpu_has_avx2() ? alone_avx2(reader, side, start) : alone(reader, side, start);
}

Summit
climb_together(IndexReader *reader, NodeId source, NodeId target)
{
	return cpu_has_avx2() ? together_avx2(reader, source, target)
						  : together(reader, source, target);
}
