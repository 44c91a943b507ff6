/*
 * A plain model of an edge table, which feeds a graph as the server does: it numbers keys in order
 * of first appearance, and reuses the ids of vertices that have gone. Its own memory is malloc's.
 */
#ifndef INCGRAPH_TEST_TABLE_H
#define INCGRAPH_TEST_TABLE_H

#include "engine/graph/graph.h"

#define NULL_KEY INT64_MIN

typedef struct TableRow
{
	int64_t source; /* or NULL_KEY */
	int64_t target;
	double weight; /* or NO_EDGE */
	double reverse_weight;
} TableRow;

typedef void (*TableObserver)(void *context, const EdgeRow *row, int sign);

typedef struct Table
{
	bool directed;
	bool opaque_keys; /* set before the load: the graph gets KeyOrder.compare, as for text keys */
	Graph *graph;     /* NULL until table_load(); from then on changes are staged in it */

	TableRow *rows; /* in no order */
	size_t count;

	uint32_t id_limit;
	int64_t *keys;      /* by id */
	uint32_t *mentions; /* by id: the row ends that name it */

	struct TableIds *ids;
	TableObserver observer;
	void *observer_context;
} Table;

extern Table *table_create(bool directed);
extern void table_destroy(Table *table);

/* From now on the observer is told of each row that comes or goes. */
extern void table_observe(Table *table, TableObserver observer, void *context);

extern void table_insert_row(Table *table, TableRow row);
extern void table_insert(Table *table, int64_t source, int64_t target, double weight);

/* The last row takes its place. */
extern void table_delete(Table *table, size_t row);

/* Deletes the first row from `source` to `target`, which has to exist. It scans the table. */
extern void table_delete_edge(Table *table, int64_t source, int64_t target);

/* Deletes every row that names the key. It scans the table. */
extern void table_delete_vertex(Table *table, int64_t key);

/* NO_VERTEX if the key has no id. */
extern Vertex table_vertex(const Table *table, int64_t key);

/* Gives the key an id for good, vertex or not, as the server does for a view's source. */
extern Vertex table_pin(Table *table, int64_t key);

/* The row in ids. */
extern EdgeRow table_edge_row(const Table *table, size_t row);

/* Builds table->graph. */
extern void table_load(Table *table, Memory *parent);

/* Builds another graph, with the same ids, that follows no changes. */
extern Graph *table_fresh_graph(Table *table, Memory *parent);

/* Call it once a batch is through the graph and its views: it frees ids for the next ones. */
extern void table_settle(Table *table);

#endif
