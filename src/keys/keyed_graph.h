/*
 * The engine's graph together with the dictionary of its keys. Workers and private computations
 * build and change theirs by the same code.
 */
#ifndef INCGRAPH_KEYS_KEYED_GRAPH_H
#define INCGRAPH_KEYS_KEYED_GRAPH_H

#include "engine/view/algorithm.h"
#include "keys/dictionary.h"
#include "keys/row.h"

typedef struct KeyedGraph
{
	Graph *graph;
	Dictionary *keys;
	int64 skipped_rows;
	uint64 loaded_rows;
	uint64 loaded_edges;
	VertexVector doubtful; /* ids that may have fallen out of use */
} KeyedGraph;

/* Integer keys wait this many rows, while what their look-ups need is fetched into the cache. */
#define LOAD_LOOKAHEAD 32

/* The rows of a load on their way in. The caller sets the first three fields, and the rest is 0. */
typedef struct KeyedLoad
{
	KeyedGraph *keyed;
	void (*progress)(const KeyedGraph *keyed, void *context); /* now and then; it may raise */
	void *context;
	GraphRow waiting[LOAD_LOOKAHEAD];
	uint64 seen;
} KeyedLoad;

extern KeyedGraph *keyed_graph_create(const KeyType *key, bool directed, Memory *memory,
									  Memory *blob_memory);

/* A load: every row, then its end, and then the build of the adjacency. */
extern void keyed_load_row(KeyedLoad *load, const GraphRow *row);
extern void keyed_load_end(KeyedLoad *load);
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
