/*
 * Making our triggers on users' tables, and mending them after DDL. catalog/triggers.h says which
 * there are.
 */
#ifndef INCGRAPH_COMMANDS_TRIGGERS_H
#define INCGRAPH_COMMANDS_TRIGGERS_H

#include "catalog/triggers.h"

/*
 * Makes whatever triggers the graph lacks on one of its edge tables, and makes them all fire
 * always. It locks the table against writers, and needs its owner, only if there is something to
 * mend.
 */
extern void triggers_provide(Oid graph, Oid table);

/* Drops the triggers of a table that is to leave the graph. */
extern void triggers_withdraw(Oid graph, Oid table);

/*
 * A stored view's guard is a trigger for TRUNCATE, whose arguments are the view's kept settings,
 * and one for rows, which can come after the fill.
 */
extern void triggers_guard_truncate(Oid view, List *settings);
extern void triggers_guard_rows(Oid view);

/* Replaces the guard of 0.1.0, which refuses whole statements, if the table has one. */
extern void triggers_update_guard(Oid table);

/* Gives the table and all below it a TRUNCATE trigger where there is none. */
extern void triggers_cover_truncate(Oid table);

/* ENABLE TRIGGER makes a trigger skip replicated rows; this makes ours fire always again. */
extern void triggers_restore_always(Oid table);

/* Drops the clones that DETACH PARTITION leaves on the detached table. */
extern void triggers_drop_orphans(Oid table);

/* Drops the TRUNCATE triggers, on the table and below it, that no graph needs any more. */
extern void triggers_drop_unused(Oid table);

#endif
