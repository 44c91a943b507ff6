/*
 * The life of a graph's routing index: when it is built, kept up, built anew or given up. All views
 * that want one share it. query.h is for those who read it.
 *
 * The host does three things for it:
 *
 *   - After each engine_apply() it calls routing_update(), before readers come back.
 *   - When routing_is_due(), it calls routing_build(), which is long, and then routing_install().
 *   - If any of these jumps out, it calls routing_give_up(), and the graph goes on without.
 *
 * Only routing_build() may run beside readers. Whenever it polls, the host may apply batches.
 */
#ifndef INCGRAPH_ROUTING_ROUTING_H
#define INCGRAPH_ROUTING_ROUTING_H

#include "engine/graph/graph.h"

typedef enum IndexDemand
{
	INDEX_UNWANTED,
	INDEX_IF_GOOD,
	INDEX_FORCED, /* so it may be several times as large */
} IndexDemand;

typedef enum IndexState
{
	INDEX_NONE,
	INDEX_BUILDING, /* or about to be */
	INDEX_READY,
	INDEX_REBUILDING, /* and the worn one serves meanwhile */

	/* It was given up, and is tried again once enough of the graph has changed. */
	INDEX_NO_SEPARATORS,
	INDEX_TOO_MANY_ARCS,
	INDEX_TOO_HEAVY,
	INDEX_OUTRUN, /* which is at once */
	INDEX_NO_MEMORY,
} IndexState;

typedef struct IndexFigures
{
	IndexDemand demand;
	IndexState state;
	uint64_t builds;
	uint64_t arcs;
	uint64_t bytes;       /* of the index, or else of a build that is under way */
	uint64_t search_arcs; /* the mean work of one end of a query, in arcs */
} IndexFigures;

/* With INDEX_UNWANTED it frees the index, so no reader and no build may be at work. */
extern void routing_demand(Graph *graph, IndexDemand demand);

/* Follows graph->batch. An index that would take too long or grow too much is dropped instead. */
extern void routing_update(Graph *graph);

extern bool routing_is_due(const Graph *graph);
extern void routing_build(Graph *graph);

/* Follows the last batches that the build has missed, and puts its result in place. */
extern void routing_install(Graph *graph);

/* For lack of memory. It ends any build. After routing_update() the index cannot be kept. */
extern void routing_give_up(Graph *graph, bool keeps_index);

/* Has an index that was given up for lack of memory tried again. */
extern void routing_retry(Graph *graph);

/* NULL if there is none. It holds until the next call that may not run beside readers. */
extern const struct Hierarchy *routing_hierarchy(const Graph *graph);

/* The same by value, for other processes; all 0 if there is none. */
extern struct Hierarchy routing_hierarchy_copy(const Graph *graph);

extern IndexFigures routing_figures(const Graph *graph);

/* A constant phrase for users; NULL for INDEX_NONE. */
extern const char *routing_describe(IndexState state);

#endif
