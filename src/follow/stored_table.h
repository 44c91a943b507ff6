/*
 * Reading and writing the table of a stored view. The caller has locked it, and has checked its
 * columns since by getting its definition.
 */
#ifndef INCGRAPH_FOLLOW_STORED_TABLE_H
#define INCGRAPH_FOLLOW_STORED_TABLE_H

#include "catalog/view_definition.h"
#include "follow/difference.h"

/* `visit` runs in a context that is reset after each row. */
extern void stored_table_scan(Oid table, const Algorithm *algorithm, Snapshot snapshot,
							  void (*visit)(const RowValues *row, void *context), void *context);

/* Writes the difference, as the table's owner. */
extern void stored_table_write(const ViewDeclaration *view, Difference *difference);

#endif
