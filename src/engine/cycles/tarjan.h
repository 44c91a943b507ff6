/*
 * Finds the strong components among some vertices, at the cost of their arcs and without recursion.
 */
#ifndef INCGRAPH_CYCLES_TARJAN_H
#define INCGRAPH_CYCLES_TARJAN_H

#include "engine/cycles/condensation.h"

/* A vertex on the path of the depth-first search. */
typedef struct TarjanFrame
{
	Vertex vertex;
	uint32_t arc; /* the next to follow */
	uint32_t low; /* the least index that its subtree has an arc to */
} TarjanFrame;

typedef struct Tarjan
{
	Condensation *condensation;
	uint32_t *indexes; /* by id: its place on the stack, from 1 */
	VertexVector stack;
	VECTOR(TarjanFrame) path;
	NumberVector found;
} Tarjan;

/* Makes room for so many ids. The first call is on one that is zeroed but for its first field. */
extern void tarjan_reserve(Tarjan *tarjan, uint32_t capacity);

/*
 * Makes components of vertices that are in none, looking only at the edges among them. Lists their
 * numbers in tarjan->found, in an order in which those edges point forward.
 */
extern void tarjan_run(Tarjan *tarjan, VertexList vertices);

#endif
