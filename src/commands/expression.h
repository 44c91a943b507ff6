/*
 * From the text that a user gives create_graph to the SQL of the graph's view. The text is parsed,
 * checked and written out again, so it never reaches a statement as it came.
 */
#ifndef INCGRAPH_COMMANDS_EXPRESSION_H
#define INCGRAPH_COMMANDS_EXPRESSION_H

#include "utils/relcache.h"

#include "catalog/graph_definition.h"

/* What the edge table is called in that SQL. */
#define EDGE_ALIAS "edge"

/*
 * Fills in the SQL of each field whose text is not NULL. Names resolve by the caller's search_path.
 * True if they may run users' code.
 */
extern bool expressions_to_sql(Relation table, char *const texts[FIELD_COUNT],
							   char *sql[FIELD_COUNT]);

/* Raises an error for an expression that create_graph would refuse. */
extern void expression_check(Node *expression, GraphField field, Relation table);

#endif
