/*
 * Decides when a graph's layers are built, kept up, built again and dropped. For engine.c.
 *
 * graph->layers is NULL while the layers are being changed. If that work jumps out it stays so, and
 * the next call here throws away what was left half done.
 */
#ifndef INCGRAPH_LAYERS_LIFECYCLE_H
#define INCGRAPH_LAYERS_LIFECYCLE_H

#include "engine/graph/graph.h"

/* The size of a graph's layers; zeroes while it has none. */
typedef struct LayerCounts
{
	uint64_t communities;
	uint64_t upper_vertices;
	uint64_t upper_edges;
	uint64_t proxies;
} LayerCounts;

/* What the views of a graph ask of its layers. */
typedef enum LayerDemand
{
	DEMAND_NONE,
	DEMAND_UNPROFITABLE, /* views under auto have tried them, and all lost time */
	DEMAND_PAUSED,       /* a view under auto could use them, but has not for a while */
	DEMAND_IF_GOOD,      /* a view under auto could use them */
	DEMAND_FORCED,
} LayerDemand;

/* Follows graph->batch, at the cost of its size. It allocates nothing. */
extern void layers_apply(Graph *graph);

/* About two milliseconds of building or upkeep; false if there was nothing to do. */
extern bool layers_idle(Graph *graph, LayerDemand demand);

/* Whether the graph has changed so much since layers were last tried that they might pay now. */
extern bool layers_are_untried(const Graph *graph);

extern void layers_drop(Graph *graph);

extern LayerCounts layers_count(const Graph *graph);

#endif
