/*
 * A rule says how the rows of one table give edges. A graph's SQL view is one rule, or a UNION ALL
 * of several, each of the form
 *
 *     SELECT source, target, weight, reverse_weight [, id]
 *     FROM edge_table, incgraph.graph_definition(directed => ..., ...) WHERE filter
 *
 * The function in FROM marks the view, makes it read-only and ties it to the extension.
 */
#ifndef INCGRAPH_CATALOG_EDGE_RULE_H
#define INCGRAPH_CATALOG_EDGE_RULE_H

#include "nodes/parsenodes.h"

#include "catalog/survey.h"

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

/* As the view's columns and the arguments of create_graph are called. */
extern const char *const field_names[FIELD_COUNT];

/* What all rules of a graph agree on. */
typedef struct GraphKind
{
	Oid key_type;
	Oid collation;
	bool directed;
	bool acyclic;
	bool has_ids; /* the view has the column id */
} GraphKind;

typedef struct EdgeRule
{
	Oid table;

	/* Over the table's row. The reverse weight, the id and the filter may be NULL. */
	Expr *fields[FIELD_COUNT];
	Survey survey;       /* of the fields */
	List *kept_settings; /* as texts */
	List *settings;      /* the same for owner_enter() */
} EdgeRule;

/* The rules in the query of a view, or NIL unless it has the form of a graph. */
extern List *edge_rules_read(Query *query, GraphKind *kind);

/*
 * Leaves out a reverse weight or id that is the constant NULL, and fills in the survey. False if a
 * field reads anything but the table's ordinary columns.
 */
extern bool edge_rule_finish(EdgeRule *rule);

/* The oids of the rules' tables, each once, in the order of their first rules. */
extern List *edge_rules_tables(List *rules);

#endif
