/*
 * Whether a graph or a view is being kept up, and if not, why. It starts and waits for nothing.
 */
#ifndef INCGRAPH_HEALTH_H
#define INCGRAPH_HEALTH_H

#include "catalog/view_definition.h"
#include "shared/registry.h"

typedef struct Health
{
	GraphState state;
	const char *error; /* NULL if all is well */
} Health;

extern Health graph_health(const GraphDefinition *graph);
extern Health view_health(const ViewDeclaration *view);

#endif
