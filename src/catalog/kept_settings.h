/*
 * The settings under which users' code runs, kept from the session that made a graph or a stored
 * view. They are stored as texts of the form name=value, which any dump can carry.
 */
#ifndef INCGRAPH_KEPT_SETTINGS_H
#define INCGRAPH_KEPT_SETTINGS_H

#include "fmgr.h"
#include "nodes/pg_list.h"

/* A list of such texts, from a text[]. */
extern List *kept_settings_from_array(Datum array);

/* Those that the argument gives, or else this session's. */
extern List *kept_settings_argument(FunctionCallInfo fcinfo, int number);

/* The list as a constant text[] in SQL. */
extern char *kept_settings_literal(List *texts);

/*
 * Turns stored texts into what owner_enter() takes, for the relation that holds them. If a schema
 * of the path has lost its name, the schemas in `successors` are searched as well.
 */
extern List *kept_settings_read(List *texts, Oid relation, Oid owner, List *successors);

#endif
