/*
 * What the values of a graph's expressions depend on, besides the row: the bodies of users'
 * functions, and the attributes of composite types. It locks nothing and runs no user's code.
 */
#ifndef INCGRAPH_SURVEY_H
#define INCGRAPH_SURVEY_H

#include "nodes/pg_list.h"

/* It starts as zeroes, and gathers over several expressions. */
typedef struct Survey
{
	uint64 fingerprint;    /* of all that it has found */
	uint64 labels;         /* a hash of the labels of its enums, which only users' code can see */
	TransactionId own_xid; /* set if the current transaction wrote some of that */
	List *composites;      /* the relations that lay out the composite types */
	List *functions;       /* the users' */
	bool runs_user_code;
} Survey;

/* False if the expression reads anything but the ordinary columns of range table entry 1. */
extern bool survey_expression(Survey *survey, Node *expression);

/*
 * Whether the keys keep their layout for as long as the graph lasts. Only a table's column stops
 * ALTER TYPE from changing a composite under the values that are in memory.
 */
extern bool key_layout_is_fixed(Node *source, Node *target);

#endif
