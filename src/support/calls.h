/*
 * What the SQL-callable functions have in common: arguments, rights, names and generated SQL.
 */
#ifndef INCGRAPH_CALLS_H
#define INCGRAPH_CALLS_H

#include "fmgr.h"
#include "storage/lockdefs.h"
#include "utils/jsonb.h"

/* The argument's value; NULL is an error that names it. */
extern Datum required_argument(FunctionCallInfo fcinfo, int number, const char *name);
extern char *required_text(FunctionCallInfo fcinfo, int number, const char *name);

/* NULL for NULL, and for an argument that the function lacks until the extension is updated. */
extern char *optional_text(FunctionCallInfo fcinfo, int number);

/* A required boolean that the function gained in an update. Until then it is false. */
extern bool added_flag(FunctionCallInfo fcinfo, int number, const char *name);

/* A required regclass, which has to exist. */
extern Oid required_relation(FunctionCallInfo fcinfo, int number, const char *name);

extern void require_ownership(Oid relation);

/*
 * Locks it until the transaction ends. Someone who does not own it cannot even queue for the lock.
 */
extern void lock_owned_relation(Oid relation, LOCKMODE mode);

extern void require_select(Oid relation, Oid role);

/* For messages; the number if the relation is gone. */
extern char *relation_name(Oid relation);

/* Qualified and quoted, for users to read. */
extern char *relation_qualified_name(Oid relation);

/* The same for SQL. It locks the relation, so that the name goes on meaning it. */
extern char *relation_sql_name(Oid relation);

/* Reads a name as CREATE does, and returns it qualified and quoted. It has to be free. */
extern char *new_relation_sql_name(text *name);
extern Oid relation_by_sql_name(const char *name);

/*
 * Reads a name as CREATE OR REPLACE does; InvalidOid if it is free. Of two transactions that ask
 * for the same free name, the second waits for the first, and so finds what that has made.
 */
extern Oid relation_to_replace(text *name);

/* The value, or NULL, as a constant in SQL. */
extern char *json_literal(Jsonb *json);

/*
 * Runs one generated statement as the caller and under the caller's settings, which event triggers
 * may rely on. So every name in it has to be qualified.
 */
extern void run_sql(const char *format, ...) pg_attribute_printf(1, 2);

/* Drops a table or view of any kind by such a statement. */
extern void drop_relation(Oid relation, bool cascade);

#endif
