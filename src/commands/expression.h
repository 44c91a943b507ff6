/*
 * Between the texts that a user gives for a rule and the SQL of the graph's view. A text is parsed,
 * checked and written out again, so it never reaches a statement as it came.
 */
#ifndef INCGRAPH_COMMANDS_EXPRESSION_H
#define INCGRAPH_COMMANDS_EXPRESSION_H

#include "catalog/edge_rule.h"

/* What the edge table is called in that SQL. */
#define EDGE_ALIAS "edge"

/* What create_graph and add_edges are told about a rule. */
typedef struct RuleCall
{
	const char *function; /* for messages */
	Oid table;
	char *texts[FIELD_COUNT];
	List *settings; /* to keep, if the rule runs users' code */
} RuleCall;

/*
 * Makes a rule of the texts that are not NULL, for a table that is locked. Names resolve by the
 * caller's search_path. The keys are cast to the kind's type, or else give it one if it has none.
 */
extern EdgeRule *rule_parse(const RuleCall *call, GraphKind *kind, Oid owner);

/*
 * Raises an error for a rule that rule_parse() would refuse. Both call the functions that have
 * constant arguments, and do so as `owner`.
 */
extern void rule_check(const EdgeRule *rule, Oid owner);

extern char *rule_field_sql(const EdgeRule *rule, GraphField field);

/*
 * The texts of which rule_parse() makes the rule again. They leave out the casts that it would add
 * by itself, so they still hold after a column has been widened.
 */
extern void rule_texts(const EdgeRule *rule, bool gives_key_type, char *texts[FIELD_COUNT]);

/* Whether they have the same table and expressions. Their kept settings do not count. */
extern bool rules_equal(const EdgeRule *a, const EdgeRule *b);

#endif
