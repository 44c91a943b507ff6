/*
 * A reader's table and the worker's start alike and then go separate ways. The reader sees its own
 * through a patch over the worker's graph, which keeps changing whenever the patch pauses.
 */
#ifndef INCGRAPH_TEST_PATCH_RIG_H
#define INCGRAPH_TEST_PATCH_RIG_H

#include "engine/patch/patch.h"
#include "harness/harness.h"

typedef struct Rig
{
	Patch patch; /* first, for move_base() */
	World *worker;
	History worker_history;
	Table *reader;
	History reader_history;
	Memory *memory;
	int moves_left;
} Rig;

extern void rig_begin(Rig *rig, Plan plan);

/* After some batches in common, so that there are residuals and free ids. */
extern void rig_part_ways(Rig *rig, int batches);

/* The worker takes a batch now, and one at each of the next few pauses. */
extern void rig_let_base_move(Rig *rig);

extern void rig_end(Rig *rig);

#endif
