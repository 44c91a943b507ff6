/*
 * What the two files of a layered run share: layered.c, which describes the run and works on the
 * upper layer, and members.c, which works inside communities.
 */
#ifndef INCGRAPH_SUMS_LAYERED_H
#define INCGRAPH_SUMS_LAYERED_H

#include "engine/base/cpu.h"
#include "engine/sums/shortcuts.h"

/* All that one member has moved during a visit to its community. */
typedef struct MemberStep
{
	Vertex vertex;
	bool sends_out; /* it has receivers outside its community, which are yet to get their share */
	double size;
} MemberStep;

/* One thread's scratch for work inside communities, and what it has to report. */
typedef struct MemberScratch
{
	_Alignas(16) VECTOR(MemberStep) steps;
	VertexVector active; /* members left over the threshold */
	double rounding;
	uint64_t activations;
	uint64_t cells; /* of tables; not among the activations */

	VECTOR(float) proposed;     /* by member: the step that the table proposes */
	VECTOR(double) taken;       /* by member: its steps so far; all 0 between visits */
	VECTOR(uint8_t) states;     /* by member; likewise all 0 */
	VECTOR(uint32_t) moved;     /* the members that have taken a step */
	VECTOR(uint32_t) queues[2]; /* this round and the next */
	THREAD_PADDING;
} MemberScratch;

typedef struct LayeredScratch
{
	VECTOR(double) pending; /* by boundary vertex: its steps that members have yet to get */
	Marks senders;          /* the boundary vertices with something pending */
	Marks communities;      /* those whose members are to be settled next */
	MemberScratch threads[MAX_THREADS];
} LayeredScratch;

/* layered.c */

/* Runs upload, upper and assign, and leaves the rest to sum_settle(). False if over budget. */
extern bool sum_settle_layered(Sum *sum, double *since);

/* members.c */

/*
 * Settles the members of LayeredScratch.communities, in parallel, and clears that set. If
 * `assigning`, the members first take the steps that the tables propose for what is pending at the
 * entries.
 */
extern void sum_settle_members(Sum *sum, bool assigning);

#endif
