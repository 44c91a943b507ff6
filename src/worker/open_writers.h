/*
 * A standby has neither its primary's locks nor a list of its prepared transactions. So a load
 * finds the writers that it does not see by the xids in the tables' rows.
 */
#ifndef INCGRAPH_WORKER_OPEN_WRITERS_H
#define INCGRAPH_WORKER_OPEN_WRITERS_H

#include "catalog/graph_definition.h"

/* A list of Committer, some of which may be subtransactions. The tables are locked heaps. */
extern List *open_writers_of(const GraphDefinition *graph, Snapshot snapshot);

#endif
