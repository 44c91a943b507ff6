/*
 * METIS, through its program gpmetis and files in TMPDIR.
 */
#ifndef INCGRAPH_BENCH_METIS_H
#define INCGRAPH_BENCH_METIS_H

#include "engine/graph/graph.h"

typedef struct MetisResult
{
	uint32_t *part_of; /* by vertex; NULL if gpmetis is not installed, or refused the graph */
	double ms;         /* by its own clock, without reading and writing */
} MetisResult;

/* Partitions graph->simple. */
extern MetisResult metis_partition(Memory *memory, const Graph *graph, uint32_t parts,
								   double imbalance);

#endif
