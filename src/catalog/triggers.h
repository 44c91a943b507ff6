/*
 * Our triggers on users' tables: finding them, making them, and mending them after DDL.
 *
 * A graph has one row trigger, which the server clones to partitions. It is a constraint trigger
 * FROM the graph, so it knows its graph and goes with it. TRUNCATE triggers are not cloned, so each
 * table in the tree gets one, which serves all graphs.
 */
#ifndef INCGRAPH_TRIGGERS_H
#define INCGRAPH_TRIGGERS_H

#include "catalog/markers.h"

typedef struct OurTrigger
{
	Oid oid;
	Oid parent; /* the trigger that it is a clone of */
	Oid graph;
	NameData name;
	char enabled;
	int16 type;
	List *arguments;
	bool complete; /* it fires at once, after every insert, update and delete */
	TransactionId xmin;
	TransactionId own_xid;
} OurTrigger;

/* The table's triggers that call the marker, by name. It takes no lock on the table. */
extern List *triggers_of_table(Oid table, Marker marker);

/* The graphs that have a row trigger on the table. */
extern List *triggers_graphs_of_table(Oid table);

/*
 * Makes whatever triggers the graph lacks, and makes them all fire always. It locks the tables
 * against writers, and needs their owner, only if there is something to mend.
 */
extern void triggers_provide(Oid graph);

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
