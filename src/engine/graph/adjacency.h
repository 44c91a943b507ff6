/*
 * One direction of a graph's edges. An arc is an edge as it stands in one vertex's list: its other
 * end and its weight. Each list is a run of places in two parallel arrays, or three with edge ids.
 * Fresh from a load this is a CSR matrix with gaps, and is as quick to scan.
 */
#ifndef INCGRAPH_ADJACENCY_H
#define INCGRAPH_ADJACENCY_H

#include "engine/base/memory.h"

typedef uint32_t Vertex;

#define NO_VERTEX UINT32_MAX
#define MAX_VERTICES ((uint32_t) 1 << 30)

/* The way in which edges are followed. In an undirected graph the two are alike. */
typedef enum Flow
{
	FLOW_OUT, /* from tail to head */
	FLOW_IN,
} Flow;

typedef struct Span
{
	uint32_t start;
	uint32_t degree;
} Span;

/*
 * The user's name for an edge: any 64-bit integer, or NULL, which is all zeroes. It need not be
 * unique. Only routes show it, and no view depends on it.
 */
typedef struct __attribute__((packed)) EdgeId
{
	int64_t value;
	bool is_set;
} EdgeId;

#define NO_EDGE_ID ((EdgeId){0})

typedef VECTOR(EdgeId) EdgeIdVector;

/* Another process can read these arrays once it has translated the pointers. */
typedef struct Adjacency
{
	Span *spans; /* by vertex */
	Vertex *ends;
	double *weights;
	EdgeId *ids; /* NULL, except for the outgoing edges of a graph that keeps ids */
} Adjacency;

/* A vertex's edges, in no order. The pointers hold until the next batch. */
typedef struct Arcs
{
	const Vertex *ends;
	const double *weights;
	uint32_t degree;
} Arcs;

static inline Arcs
adjacency_arcs(const Adjacency *adjacency, Vertex vertex)
{
	Span span = adjacency->spans[vertex];

	return (Arcs){adjacency->ends + span.start, adjacency->weights + span.start, span.degree};
}

/* The ids that go with adjacency_arcs(), or NULL if none are kept. */
static inline const EdgeId *
adjacency_ids(const Adjacency *adjacency, Vertex vertex)
{
	return adjacency->ids != NULL ? adjacency->ids + adjacency->spans[vertex].start : NULL;
}

static inline bool
edge_ids_equal(EdgeId a, EdgeId b)
{
	return a.value == b.value && a.is_set == b.is_set;
}

/* The index of the vertex's first occurrence in a list, or `count` if there is none. */
static inline uint32_t
position_of(const Vertex *vertices, uint32_t count, Vertex vertex)
{
	uint32_t position = 0;

	while (position < count && vertices[position] != vertex)
		position++;
	return position;
}

#endif
