/*
 * A climb keeps its tentative distances in a front: a vector with an entry for each head of the
 * current node, in the order of its row. So relaxing a row is one dense loop that reads no head.
 * The parent is the front's last entry. Within a separator the rest is already the parent's front,
 * and only between separators is it spread out to make room for more heads.
 */
#include "engine/routing/climb.h"

#include <math.h>

#include "engine/base/cpu.h"

/* A climb waits for memory more than it computes, so it fetches the weights so many rows ahead. */
#define ROWS_AHEAD 4

typedef struct Climber
{
	Flow side;
	size_t step;
	size_t height;
	NodeRow row; /* of the node before */
	const NodeId *nodes;
	double *distances;
	double *front;
} Climber;

/* Lists the ancestors of both starts by turns, so that their cache misses overlap. */
static void
list_ancestors(IndexReader *reader, NodeId source, NodeId target)
{
	const Hierarchy *hierarchy = reader->metric.hierarchy;
	NodeId ids[2] = {source, target};
	size_t counts[2] = {0, 0};

	for (size_t step = 0; ids[0] != NO_NODE || ids[1] != NO_NODE; step++)
		for (int side = 0; side < 2; side++)
		{
			if (ids[side] == NO_NODE)
				continue;
			VECTOR_RESERVE(reader->graph->memory, reader->climbs[side].nodes, step + 1);
			reader->climbs[side].nodes.items[step] = ids[side];
			counts[side] = step + 1;
			if (step < ROWS_AHEAD)
				__builtin_prefetch(hierarchy_row(hierarchy, ids[side]).weights[side]);
			ids[side] = hierarchy->nodes[ids[side]].parent;
		}
	for (int side = 0; side < 2; side++)
		reader->climbs[side].nodes.count = counts[side];
}

static inline Climber
begin_climb(IndexReader *reader, Flow side)
{
	Memory *memory = reader->graph->memory;
	Climb *climb = &reader->climbs[side];

	VECTOR_RESERVE(memory, climb->distances, climb->nodes.capacity);
	VECTOR_RESERVE(memory, climb->front, reader->metric.hierarchy->most_heads + ROW_LANES);
	climb->front.items[0] = 0;
	return (Climber){.side = side,
					 .height = climb->nodes.count,
					 .row.degree = 1,
					 .nodes = climb->nodes.items,
					 .distances = climb->distances.items,
					 .front = climb->front.items};
}

static inline __attribute__((always_inline)) void
fetch_ahead(const Hierarchy *hierarchy, const Climber *climber)
{
	if (climber->step + ROWS_AHEAD >= climber->height)
		return;

	NodeRow row = hierarchy_row(hierarchy, climber->nodes[climber->step + ROWS_AHEAD]);

	for (uint32_t i = 0; i < row.degree + WEIGHTS_PER_LINE - 1; i += WEIGHTS_PER_LINE)
		__builtin_prefetch(row.weights[climber->side] + i);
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
	{
		fetch_ahead(reader->metric.hierarchy, climber);
		arcs += relax(climber, arrive(reader, climber));
	}
	return arcs;
}

static inline __attribute__((always_inline)) uint64_t
alone(IndexReader *reader, Flow side)
{
	Climber climber = begin_climb(reader, side);

	return climb_to(reader, &climber, climber.height);
}

static inline __attribute__((always_inline)) Summit
together(IndexReader *reader)
{
	Climber forward = begin_climb(reader, FLOW_OUT);
	Climber backward = begin_climb(reader, FLOW_IN);
	size_t ends[2] = {forward.height, backward.height};
	Summit summit = {INFINITY, NO_NODE, 0};

	while (ends[0] > 0 && ends[1] > 0 && forward.nodes[ends[0] - 1] == backward.nodes[ends[1] - 1])
		ends[0]--, ends[1]--;
	if (ends[0] == forward.height)
		return summit;
	summit.arcs = climb_to(reader, &forward, ends[0]) + climb_to(reader, &backward, ends[1]);

	/* The ancestors that they share. No lighter path leads through one that is too far already. */
	while (forward.step < forward.height)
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
alone_avx2(IndexReader *reader, Flow side)
{
	return alone(reader, side);
}

TARGET_AVX2 static Summit
together_avx2(IndexReader *reader)
{
	return together(reader);
}

uint64_t
climb_alone(IndexReader *reader, Flow side, NodeId start)
{
	list_ancestors(reader, side == FLOW_OUT ? start : NO_NODE, side == FLOW_IN ? start : NO_NODE);
	return cpu_has_avx2() ? alone_avx2(reader, side) : alone(reader, side);
}

Summit
climb_together(IndexReader *reader, NodeId source, NodeId target)
{
	list_ancestors(reader, source, target);
	return cpu_has_avx2() ? together_avx2(reader) : together(reader);
}
