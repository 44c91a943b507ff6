/*
 * What the catalogs say about a graph: the rules in its SQL view, their tables, and our triggers on
 * those. Reading a definition locks neither the graph nor its tables, and runs no user's code.
 */
#ifndef INCGRAPH_GRAPH_DEFINITION_H
#define INCGRAPH_GRAPH_DEFINITION_H

#include "utils/snapshot.h"

#include "catalog/edge_rule.h"
#include "keys/keys.h"
#include "support/owner.h"

/*
 * An edge table, or a partition or inheritance child of one at any depth. A partition that is an
 * edge table itself has one of these for each edge table that it belongs to.
 */
typedef struct GraphTable
{
	Oid oid;
	Oid edge_table;
	char kind;
	bool is_heap;
	Oid file;           /* 0 for a partitioned table */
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
	List *rules;       /* of EdgeRule */
	List *edge_tables; /* the oids of their tables, each once */
	Oid table;         /* the first of those */
	bool directed;
	bool acyclic;
	bool has_ids; /* the view has the column id */
	KeyType key;
	bool checks_invoker; /* the view has security_invoker */

	/* Of all rules together. */
	bool runs_user_code;
	List *function_hashes; /* of users' functions, as invalidations name them */
	List *composites;      /* the relations that lay out composite types */

	GraphTable *tables; /* by oid */
	int table_count;
	const char *unfit; /* why an edge table cannot carry a graph, or NULL */
	Oid unfit_table;
	bool is_replayed; /* every change to the rows leaves a heap record in WAL */
	bool captured;    /* every change to the rows is sure to fire our trigger */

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

/* NULL if the table is not in the tree of any edge table. */
extern const GraphTable *graph_definition_table(const GraphDefinition *definition, Oid table);

/* The rules that a trigger has to apply to its table's rows; NIL if it is not the graph's own. */
extern List *graph_rules_of_trigger(const GraphDefinition *definition, Oid table, Oid trigger);

/* Whether a scan of the edge table in the snapshot reads rows from this one. */
extern bool graph_table_has_rows_in(const GraphTable *table, Snapshot snapshot);

/* Changes the graph's fingerprint at commit. The caller has a lock that excludes other callers. */
extern void graph_definition_renew(Oid graph);

/* Raises an error unless the graph's owner may read all of its tables, and they are fit. */
extern void graph_definition_check(const GraphDefinition *definition);

/*
 * An edge table of which the role gets only some rows, or none, when it selects from the graph, on
 * which it has SELECT. InvalidOid if there is none.
 */
extern Oid graph_table_hidden_from(const GraphDefinition *definition, Oid role);

static inline bool
graph_shows_all_rows_to(const GraphDefinition *definition, Oid role)
{
	return !OidIsValid(graph_table_hidden_from(definition, role));
}

/* Why a table, with all below it, cannot carry a graph; or NULL. */
extern const char *table_unfitness(Oid table);
extern _Noreturn void raise_table_unfit(Oid table, const char *reason);

/* The oids of the relations in this database that look like graphs. */
extern List *graph_list(void);

#endif
