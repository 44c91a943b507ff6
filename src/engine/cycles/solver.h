/*
 * Keeps a graph's condensation through batches, for strong_components and topological.
 */
#ifndef INCGRAPH_CYCLES_SOLVER_H
#define INCGRAPH_CYCLES_SOLVER_H

#include "engine/cycles/reorder.h"
#include "engine/cycles/tarjan.h"
#include "engine/cycles/trees.h"

typedef struct CycleSolver
{
	Condensation condensation;
	Trees trees[2]; /* by flow */
	Tarjan tarjan;
	Reorder reorder;
	uint32_t capacity;
	VertexVector scratch;
} CycleSolver;

/* Starts over. The first call is on a zeroed solver, which must not move afterwards. */
extern void cycles_compute(CycleSolver *solver, View *view);

/*
 * Follows the batch, or gives way to cycles_compute() by returning false. Once it has succeeded it
 * lifts the view's budget, since what is left to do would have to follow a recompute too.
 */
extern bool cycles_repair(CycleSolver *solver);

/* Algorithm.rebind, for a view whose state begins with its solver. */
extern void cycles_rebind(View *view);

#endif
