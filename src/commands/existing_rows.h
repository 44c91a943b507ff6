/*
 * Rows that join a graph through DDL, and so pass no trigger. Every command that brings such rows
 * comes through here, after it has changed the catalogs.
 */
#ifndef INCGRAPH_COMMANDS_EXISTING_ROWS_H
#define INCGRAPH_COMMANDS_EXISTING_ROWS_H

typedef enum Arrival
{
	ARRIVAL_BY_FIRST_RULE, /* the graph is new, or its first rule is */
	ARRIVAL_BY_LAST_RULE,  /* a rule has been added */
	ARRIVAL_BY_ATTACH,     /* a table has become a partition of one of its tables */
} Arrival;

/* Raises an error if the graph cannot take its tables' rows. */
extern void existing_rows_admit(Oid graph, Arrival arrival);

#endif
