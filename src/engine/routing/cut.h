/*
 * One step of nested dissection: finds a small separator of a connected cell of a mesh, and the
 * cells that it leaves. The work comes in short steps, and threads may cut different cells at once.
 */
#ifndef INCGRAPH_ROUTING_CUT_H
#define INCGRAPH_ROUTING_CUT_H

#include "engine/routing/mesh.h"

/* A cell of at most so many points is not cut further, but ordered by minimum degree. */
#define SMALL_CELL 16

/* A run of places in the order. */
typedef struct MeshCell
{
	uint32_t first;
	uint32_t count;
	uint32_t clock; /* at least each of its points' marks */
	bool is_narrow; /* it is known to have no bottleneck */
} MeshCell;

typedef VECTOR(MeshCell) MeshCells;

typedef enum CutOutcome
{
	CUT_UNFINISHED,
	CUT_DONE,
	CUT_TOO_WIDE,
} CutOutcome;

typedef struct Cutter Cutter;

/*
 * Fills `cutters` with `count` that share their arrays by point. They arrange `order`, which has a
 * place for each point, and look for no separator beyond `widest`. The first has begun
 * to split the whole mesh into its components.
 */
extern void cutters_create(Cutter **cutters, int count, const Mesh *mesh, uint32_t *order,
						   WidthLimit widest, Memory *memory);

extern void cutter_begin(Cutter *cutter, MeshCell cell);

/* Some tens of microseconds of work. Once it is done, the separator stands first in the cell. */
extern CutOutcome cutter_step(Cutter *cutter);

/* After CUT_DONE: the cells that are still to be cut. */
extern const MeshCells *cutter_parts(const Cutter *cutter);

#endif
