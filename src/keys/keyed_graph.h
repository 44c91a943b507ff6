/*
 * The engine's graph together with the dictionary of its keys. Workers and private computations
 * build and change theirs by the same code.
 */
#ifndef INCGRAPH_KEYS_KEYED_GRAPH_H
#define INCGRAPH_KEYS_KEYED_GRAPH_H

#include "engine/view/algorithm.h"
#include "keys/dictionary.h"
#include "keys/row.h"

/* An id that may have fallen out of use, in the batch that ends at that position. */
typedef struct LeavingId
{
	Vertex id;
	uint64 position;
} LeavingId;

typedef struct KeyedGraph
{
	Graph *graph;
	Dictionary *keys;
	int64 skipped_rows;
	uint64 loaded_rows;
	uint64 loaded_edges;
	uint64 position; /* the changes since the load, up to the end of the current batch */
	VECTOR(LeavingId) leaving;
	size_t left; /* so many of those have been dealt with */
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

extern KeyedGraph *keyed_graph_create(const KeyType *key, bool directed, bool has_ids,
									  Memory *memory, Memory *blob_memory);

/* A load: every row, then its end, and then graph_load_finish(). */
extern void keyed_load_row(KeyedLoad *load, const GraphRow *row);
extern void keyed_load_end(KeyedLoad *load);

/* The most rows that one call of keyed_graph_stage() takes. */
#define STAGED_TOGETHER 64

/*
 * A batch of so many changes. An id is not reused while a change from the position `kept` on names
 * it. keyed_graph_stage() also gives the rows in ids. keyed_graph_apply() is false if they do not
 * fit the graph, which is then spoilt.
 */
extern void keyed_graph_begin_batch(KeyedGraph *keyed, uint64 changes, uint64 kept);
extern void keyed_graph_stage(KeyedGraph *keyed, const GraphRow *rows, const int *signs, int count,
							  EdgeRow *edges);
extern bool keyed_graph_apply(KeyedGraph *keyed);

/*
 * Gives the sources ids that last until they are let go, whether or not they are vertices. The ids
 * are in `memory`, and are held from the moment that the options point at them.
 */
extern void keyed_graph_hold_sources(KeyedGraph *keyed, KeyList sources, Memory *memory,
									 Options *options);
extern void keyed_graph_drop_sources(KeyedGraph *keyed, Options *options);

#endif
