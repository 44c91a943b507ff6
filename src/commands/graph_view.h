/*
 * Writing a graph's SQL view, in the form that catalog/edge_rule.h reads.
 */
#ifndef INCGRAPH_COMMANDS_GRAPH_VIEW_H
#define INCGRAPH_COMMANDS_GRAPH_VIEW_H

#include "catalog/edge_rule.h"

/* The name is qualified and quoted. */
extern Oid graph_view_create(const char *name, const GraphKind *kind, List *rules);

/* It keeps the view's options and the names of its columns. */
extern void graph_view_replace(Oid graph, const GraphKind *kind, List *rules);

#endif
