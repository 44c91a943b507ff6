/*
 * A route: a path together with the edges that it takes.
 */
#ifndef INCGRAPH_SEARCH_ROUTE_H
#define INCGRAPH_SEARCH_ROUTE_H

#include "engine/search/search.h"

typedef struct RouteStep
{
	Vertex vertex;
	EdgeId edge;     /* by which the route leaves the vertex; NULL at the end */
	double weight;   /* of that edge; NO_EDGE at the end */
	double distance; /* the sum of the weights before */
} RouteStep;

typedef VECTOR(RouteStep) Route;

/*
 * Takes the lightest edge from each vertex of the path to the next, and of those the one with the
 * least id. It reads only the path's vertices, and each one's outgoing edges. The route lies in
 * `memory`, and is empty if the graph lacks one of the edges or vertices.
 */
extern Route route_along(Patch *graph, Memory *memory, VisitVector path);

#endif
