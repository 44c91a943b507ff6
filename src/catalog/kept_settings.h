/*
 * The settings under which users' code runs, kept from the session that made a graph or a stored
 * view. They are stored as texts of the form name=value, which any dump can carry.
 */
#ifndef INCGRAPH_KEPT_SETTINGS_H
#define INCGRAPH_KEPT_SETTINGS_H

#include "nodes/pg_list.h"

/* This session's, as a list of such texts. */
extern List *kept_settings_of_session(void);

/* Between such a list and a text[]. */
extern List *kept_settings_from_array(Datum array);
extern Datum kept_settings_to_array(List *texts);

/* That array as a constant in SQL. */
extern char *kept_settings_literal(List *texts);

/* Applies them until the transaction ends, and returns the settings that they replace. */
extern List *kept_settings_swap(List *texts);

/*
 * Turns stored texts into what owner_enter() takes, for the relation that holds them. If a schema
 * of the path has lost its name, the schemas in `successors` are searched as well.
 */
extern List *kept_settings_read(List *texts, Oid relation, Oid owner, List *successors);

#endif
