/*
 * Telling statements apart. The server has no name for one: its timestamp is set again by every
 * Execute and FETCH, and never within a procedure. But each statement has its own copy of a
 * snapshot, which its cursor and the stable functions that it calls share. So that copy is
 * numbered.
 */
#ifndef INCGRAPH_STATEMENT_H
#define INCGRAPH_STATEMENT_H

#include "utils/snapshot.h"

typedef struct Statement
{
	uint32 number;
	CommandId command; /* the queries that rules make of a statement differ by this alone */
} Statement;

/* The snapshot is the active one, or an executor's. */
extern Statement statement_of(Snapshot snapshot);

/* Whether an executor still runs it, or holds it as a cursor. `own` is the caller's snapshot. */
extern bool statement_is_running(Statement statement, Snapshot own);

/* True only if no statement that is still running has written rows that the snapshot sees. */
extern bool statement_is_outermost(Snapshot snapshot);

/* The same, asked from within so many of the statement's own triggers. */
extern bool statement_is_outermost_at(Snapshot snapshot, int trigger_depth);

static inline bool
statement_equals(Statement a, Statement b)
{
	return a.number == b.number && a.command == b.command;
}

#endif
