/*
 * What the functions over results share.
 */
#ifndef INCGRAPH_FUNCTIONS_H
#define INCGRAPH_FUNCTIONS_H

#include "read/reading.h"

/* The view in the first argument, locked, if the caller may read it. */
extern const ViewDefinition *view_argument(FunctionCallInfo fcinfo);

/* The same for a graph, if the caller may read all of its rows. */
extern const GraphDefinition *graph_argument(FunctionCallInfo fcinfo);

/* One reader for each place in a query, so that its version lasts as long as the query does. */
extern Reader *call_reader(FunctionCallInfo fcinfo);

/* The SQL type of the vertex arguments, which comes second in each overload. */
extern Oid call_vertex_type(FunctionCallInfo fcinfo);

/* The path of the vertex in the second argument: the ids from it up to its source, or none. */
extern List *view_path_upwards(FunctionCallInfo fcinfo, const ViewDefinition *view,
							   ViewResult *result);

#endif
