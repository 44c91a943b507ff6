/*
 * A layered run of a sum (Layph, section V), after the batch has been turned into residuals:
 *
 *   upload   each community settles its own members, and passes what leaves it to the upper layer;
 *   upper    upper vertices push along their edges to each other, and along shortcuts to exits;
 *   assign   the entries' steps reach the members through the tables.
 *
 * The members of a community without a current table count as upper vertices.
 */
#ifndef INCGRAPH_SUMS_LAYERED_H
#define INCGRAPH_SUMS_LAYERED_H

#include "engine/sums/shortcuts.h"

typedef struct Step
{
	Vertex vertex;
	bool leaves; /* it has receivers outside its community, which are yet to get their share */
	double size;
} Step;

/* One thread's scratch for work inside communities, and what it has to report. */
typedef struct Insider
{
	_Alignas(16) VECTOR(Step) steps;
	VertexVector restless; /* members left over the threshold */
	double noise;
	uint64_t activations;
	uint64_t cells; /* of tables; not among the activations */

	VECTOR(float) proposed; /* by member */
	VECTOR(double) taken;   /* by member; all 0 between communities */
	VECTOR(uint8_t) states; /* likewise */
	VECTOR(uint32_t) moved;
	VECTOR(uint32_t) queues[2];
	char padding[64]; /* keeps threads out of each other's cache lines */
} Insider;

typedef struct LayeredScratch
{
	VECTOR(double) pending; /* by gate: its steps that members have yet to get */
	Marks gates;            /* those with something pending */
	Marks communities;      /* those to be worked inside next */
	Insider insiders[MAX_THREADS];
} LayeredScratch;

/* sum_layered.c */

/* Runs the three phases, and leaves what they cannot do to sum_settle(). False if over budget. */
extern bool sum_settle_layered(Sum *sum, double *since);

/* sum_inside.c */

/*
 * Settles the members of LayeredScratch.communities, side by side, and clears that set. If
 * `assigning`, the members first take the steps that the tables propose for what is pending at the
 * entries.
 */
extern void sum_settle_inside(Sum *sum, bool assigning);

#endif
