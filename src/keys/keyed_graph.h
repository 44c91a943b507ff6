/*
 * The engine's graph together with the dictionary of its keys. Workers and private computations
 * build and change theirs by the same code.
 */
#ifndef INCGRAPH_KEYS_KEYED_GRAPH_H
#define INCGRAPH_KEYS_KEYED_GRAPH_H

#include "capture/row_reader.h"
#include "catalog/options.h"
#include "keys/dictionary.h"

typedef struct KeyedGraph
{
	Graph *graph;
	Dictionary *keys;
	int64 skipped_rows;
	uint64 loaded_rows;
	uint64 loaded_edges;
	VertexVector doubtful; /* ids that may have fallen out of use */
} KeyedGraph;

/* Called now and then during a load; it may raise an error. */
typedef void (*LoadProgress)(const KeyedGraph *keyed, void *context);

extern KeyedGraph *keyed_graph_create(const GraphDefinition *definition, Memory *memory,
									  Memory *blob_memory);

/* A load in two steps, of which only the first needs the snapshot and the tables' locks. */
extern void keyed_graph_scan(KeyedGraph *keyed, const GraphDefinition *definition,
							 Snapshot snapshot, LoadProgress progress, void *context);
extern void keyed_graph_build(KeyedGraph *keyed);

/* The most rows that one call of keyed_graph_stage() takes. */
#define STAGED_TOGETHER 64

/* A batch. keyed_graph_apply() is false if the rows do not fit the graph, which is then spoilt. */
extern void keyed_graph_begin_batch(KeyedGraph *keyed);
extern void keyed_graph_stage(KeyedGraph *keyed, const GraphRow *rows, const int *signs, int count);
extern bool keyed_graph_apply(KeyedGraph *keyed);

/*
 * Gives the sources ids that last until they are let go, whether or not they are vertices. The ids
 * are in `memory`, and are held from the moment that the options point at them.
 */
extern void keyed_graph_hold_sources(KeyedGraph *keyed, KeyList sources, Memory *memory,
									 Options *options);
extern void keyed_graph_drop_sources(KeyedGraph *keyed, Options *options);

#endif
