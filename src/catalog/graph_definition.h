/*
 * What the catalogs say about a graph. A graph is an SQL view of the form
 *
 *     SELECT source, target, weight, reverse_weight [, id]
 *     FROM edge_table, incgraph.graph_definition(directed => ..., ...) WHERE filter
 *
 * The function in FROM marks it, makes it read-only and ties it to the extension. Reading a
 * definition locks neither the graph nor its table, and runs no user's code.
 */
#ifndef INCGRAPH_GRAPH_DEFINITION_H
#define INCGRAPH_GRAPH_DEFINITION_H

#include "nodes/primnodes.h"
#include "utils/snapshot.h"

#include "keys/keys.h"
#include "support/owner.h"

typedef enum GraphField
{
	FIELD_SOURCE,
	FIELD_TARGET,
	FIELD_WEIGHT,
	FIELD_REVERSE_WEIGHT,
	FIELD_ID,
	FIELD_FILTER,
	FIELD_COUNT,
} GraphField;

/* The edge table, or a partition or inheritance child at any depth. */
typedef struct GraphTable
{
	Oid oid;
	char kind;
	bool is_heap;
	TransactionId xmin; /* of its row in pg_class */
	uint64 fingerprint; /* its term in the graph's, which is a sum */
	Oid trigger;        /* the one row trigger that captures for this graph */

	/*
	 * Set while it is being detached: only snapshots that do not see this transaction include it.
	 */
	TransactionId detached_by;
} GraphTable;

typedef struct GraphDefinition
{
	Oid graph;
	Oid owner;
	Oid table;
	bool directed;
	bool acyclic;
	bool has_ids; /* the view has the column id */
	KeyType key;
	List *settings;      /* for owner_enter() */
	bool checks_invoker; /* the view has security_invoker */

	/* Over the edge table's row. The reverse weight, the id and the filter may be NULL. */
	Expr *fields[FIELD_COUNT];
	bool runs_user_code;
	List *functions;       /* the users' that they call */
	List *function_hashes; /* as invalidations name those, which come outside transactions too */
	List *composites;      /* the relations that lay out the composite types in them */

	GraphTable *tables; /* by oid */
	int table_count;
	const char *unfit; /* why the table cannot carry a graph, or NULL */
	bool captured;     /* every change to the rows is sure to fire our trigger */

	/*
	 * Changes whenever edges may have come or gone without a trigger. Writers, readers and workers
	 * compare theirs, and a graph that was loaded under another one is loaded again.
	 */
	uint64 fingerprint;
	TransactionId own_xid; /* set if the reading transaction wrote part of the definition */
} GraphDefinition;

/* NULL if the relation is no graph. The result lasts until the transaction ends. */
extern const GraphDefinition *graph_definition_find(Oid graph);

/* The same, with an error instead of NULL. */
extern const GraphDefinition *graph_definition_get(Oid graph);

/* NULL if the table is not in the tree. */
extern const GraphTable *graph_definition_table(const GraphDefinition *definition, Oid table);

/* Whether a scan of the edge table in the snapshot reads rows from this one. */
extern bool graph_table_has_rows_in(const GraphTable *table, Snapshot snapshot);

/* Changes the graph's fingerprint at commit. The caller has a lock that excludes other callers. */
extern void graph_definition_renew(Oid graph);

/* Raises an error unless the graph's owner may read all of a table that is fit for a graph. */
extern void graph_definition_check(const GraphDefinition *definition);

/* Whether the role gets every row when it selects from the graph, on which it has SELECT. */
extern bool graph_shows_all_rows_to(const GraphDefinition *definition, Oid role);

/* Why a table, with all below it, cannot carry a graph; or NULL. */
extern const char *table_unfitness(Oid table);
extern _Noreturn void raise_table_unfit(Oid table, const char *reason);

/* The oids of the relations in this database that look like graphs. */
extern List *graph_list(void);

#endif
