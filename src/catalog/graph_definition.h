/*
 * What the catalogs say about a graph. A graph is an SQL view of the form
 *
 *     SELECT source, target, weight, reverse_weight
 *     FROM edge_table, incgraph.graph_definition(directed => ...) WHERE filter
 *
 * The function in FROM marks it, makes it read-only and ties it to the extension. Reading a
 * definition locks neither the graph nor its table, and runs no user's code.
 */
#ifndef INCGRAPH_GRAPH_DEFINITION_H
#define INCGRAPH_GRAPH_DEFINITION_H

#include "nodes/primnodes.h"

#include "bridge/keys.h"

typedef enum GraphField
{
	FIELD_SOURCE,
	FIELD_TARGET,
	FIELD_WEIGHT,
	FIELD_REVERSE_WEIGHT,
	FIELD_FILTER,
	FIELD_COUNT,
} GraphField;

/* The edge table, or a partition or inheritance child at any depth. */
typedef struct GraphTable
{
	Oid oid;
	char kind;
	TransactionId xmin; /* of its row in pg_class */
	Oid trigger;        /* the one row trigger that captures for this graph */
} GraphTable;

typedef struct GraphDefinition
{
	Oid graph;
	Oid owner;
	Oid table;
	bool directed;
	KeyType key;
	List *key_composites; /* the relations that lay out the composite types within a key */

	/* Over the edge table's row. The reverse weight and the filter may be NULL. */
	Expr *fields[FIELD_COUNT];
	bool runs_user_code;

	GraphTable *tables; /* by oid */
	int table_count;
	const char *unfit; /* why the table cannot carry a graph, or NULL */
	bool captured;     /* every change to the rows is sure to fire our trigger */

	/*
	 * Changes whenever rows may have come or gone without a trigger. Writers, readers and workers
	 * compare theirs, and a graph that was loaded under another one is loaded again.
	 */
	uint64 fingerprint;
	TransactionId own_xid; /* set if the reading transaction wrote part of the definition */
} GraphDefinition;

/* NULL if the relation is no graph. The result lasts until the transaction ends. */
extern const GraphDefinition *graph_definition_find(Oid graph);

/* The same, with an error instead of NULL. */
extern const GraphDefinition *graph_definition_get(Oid graph);

extern const GraphTable *graph_definition_table(const GraphDefinition *definition, Oid table);

/* Raises an error unless the graph's owner may read all of a table that is fit for a graph. */
extern void graph_definition_check(const GraphDefinition *definition);

/*
 * Whether the keys keep their layout for as long as the graph lasts. Only a table's column stops
 * ALTER TYPE from changing a composite under the values that are in memory.
 */
extern bool key_layout_is_fixed(Node *source, Node *target);

/* Why a table, with all below it, cannot carry a graph; or NULL. */
extern const char *table_unfitness(Oid table);
extern _Noreturn void raise_table_unfit(Oid table, const char *reason);

/* The oids of the relations in this database that look like graphs. */
extern List *graph_list(void);

#endif
