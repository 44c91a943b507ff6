/*
 * Finding our triggers on users' tables.
 *
 * A graph has one row trigger on each edge table, which the server clones to partitions. It is a
 * constraint trigger FROM the graph, so it knows its graph and goes with it. TRUNCATE triggers are
 * not cloned, so each table in the tree gets one, which serves all graphs.
 */
#ifndef INCGRAPH_TRIGGERS_H
#define INCGRAPH_TRIGGERS_H

#include "catalog/pg_trigger.h"

#include "catalog/markers.h"

#define ANY_WRITE (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)
#define EVERY_ROW_CHANGE (TRIGGER_TYPE_ROW | ANY_WRITE)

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

#endif
