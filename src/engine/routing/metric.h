/*
 * A hierarchy's weights: computing all of them, which is called customization, and repairing them.
 *
 * The hierarchy's owner writes them in place. A reader, whose patched graph differs from the one
 * that the hierarchy shows, runs the same repair and keeps the rows that it changes to itself.
 */
#ifndef INCGRAPH_ROUTING_METRIC_H
#define INCGRAPH_ROUTING_METRIC_H

#include "engine/base/heap.h"
#include "engine/patch/patch.h"
#include "engine/routing/hierarchy.h"

typedef VECTOR(uint64_t) Words;

typedef struct Metric
{
	Memory *memory;
	const Hierarchy *hierarchy;
	Patch *graph;

	bool is_private;
	IntMap own_rows; /* a reader's, by node */
	size_t own_bytes;

	/* For repair.c. */
	Heap queue;    /* of the rows to be visited, lowest first */
	IntMap visits; /* by node */
	Words saved;   /* those rows as they were */
	Words scratch;
	VECTOR(uint32_t) columns;
} Metric;

/* Makes one in place, with all that it allocates in `memory`. */
extern void metric_init(Metric *metric, Memory *memory, const Hierarchy *hierarchy, Patch *graph,
						bool is_private);

static inline NodeRow
metric_row(const Metric *metric, NodeId id)
{
	const NodeRow *own = metric->own_rows.count > 0 ? intmap_find(&metric->own_rows, id) : NULL;

	return own != NULL ? *own : hierarchy_row(metric->hierarchy, id);
}

#define BOTH_SIDES (1 << FLOW_OUT | 1 << FLOW_IN)

/* Writes those sides of a row that has the node's heads, and returns the work. Any thread may, with
 * scratch of its own. */
extern uint64_t metric_compute_row(const Metric *metric, NodeId id, NodeRow row, int side_bits,
								   Words *words);

/* For the owner: computes all rows, in parallel. */
extern void metric_customize(Metric *metric);

/* For a reader: computes a row of its own from those of the tails. Returns the work. */
extern uint64_t metric_compute_own_row(Metric *metric, NodeId id);

/* Begins a repair, or adds to it: the node's edges have changed. The arcs must be final. */
extern void metric_invalidate(Metric *metric, NodeId id);

/*
 * Brings one more row up to date, and returns the work in arcs, or 0 when the repair is complete.
 * It neither polls nor pauses.
 */
extern uint64_t metric_repair_step(Metric *metric);

#endif
