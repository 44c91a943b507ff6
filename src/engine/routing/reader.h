/*
 * A hierarchy as one patched graph sees it. The hierarchy shows the patch's base, and moves on with
 * it. The reader keeps rows of its own wherever that would be wrong for the patched graph.
 */
#ifndef INCGRAPH_ROUTING_READER_H
#define INCGRAPH_ROUTING_READER_H

#include "engine/routing/metric.h"

typedef VECTOR(NodeId) NodeVector;

/* One end of a query: its way up the tree. */
typedef struct Climb
{
	NodeVector nodes;
	VECTOR(double) distances; /* to or from each of them, by arcs that lead upward */
	VECTOR(double) front;     /* the same for the heads of the node that it has come to */
} Climb;

typedef struct IndexReader
{
	Patch *graph;
	Metric metric;

	/* The state of the hierarchy, and of the patch's log, for which the rows were repaired. */
	bool is_sound;
	uint64_t epoch;
	uint32_t version;
	uint32_t node_count;
	size_t logged;

	uint64_t starts;        /* how often it has started over */
	uint64_t steps_at_stop; /* the patch's, when it last tried to */
	NodeVector outdated;    /* the rows that have been read and must not be trusted */

	Climb climbs[2]; /* by side */
} IndexReader;

/*
 * The patch's reader, or NULL if there is no hierarchy, or it lacks an arc, or it is not worth the
 * repair. It may pause. Call it again after each pause, before any row is read.
 */
extern IndexReader *reader_open(Patch *graph);

/* For reader_row(). */
extern void reader_check_row(IndexReader *reader, NodeId id);

/* The row always has the right heads. If its weights are too new, it is noted as outdated. */
static inline NodeRow
reader_row(IndexReader *reader, NodeId id)
{
	const Hierarchy *hierarchy = reader->metric.hierarchy;
	NodeRow row = metric_row(&reader->metric, id);

	if (hierarchy->version == reader->version)
		return row;
	reader_check_row(reader, id);
	return row.degree == hierarchy->nodes[id].degree ? row : hierarchy_row(hierarchy, id);
}

/* Computes the outdated rows for the patched graph, and may pause. The query is then repeated. */
extern void reader_restore_rows(IndexReader *reader);

/* Counts work in arcs of rows, and may pause. */
extern void reader_spend(IndexReader *reader, uint64_t arcs);

#endif
