/*
 * The functions that read a graph's edges: shortest_path, neighbors, and both forms of route.
 */
#include "postgres.h"

#include <math.h>

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "engine/paths/solver.h"
#include "engine/search/route.h"
#include "engine/view/builtin.h"
#include "read/functions.h"
#include "support/calls.h"
#include "support/private_memory.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_shortest_path);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_neighbors);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_route);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_view_route);

/* A view may have added a path's weights up in another order than a route does. */
#define ROUNDING 1e-9

typedef struct SearchCall
{
	FunctionCallInfo fcinfo;
	Search search;
	void (*form_row)(const struct SearchCall *call, Datum vertex, size_t row, Datum *values,
					 bool *nulls);

	int key_count;
	Datum *keys;     /* the vertex arguments, or a view's path in the direction of travel */
	double distance; /* of that path */
	uint32 hops;
	SearchDirection direction;

	VisitVector visits;
	Route route;
	size_t rows;
} SearchCall;

/* The searches. Each leaves its result in the current context. */

static VisitVector
path_between_ends(const SearchCall *call, Patch *graph, KeyReader *keys, Memory *memory)
{
	return search_shortest_path(graph, memory, key_reader_find(keys, call->keys[0]),
								key_reader_find(keys, call->keys[call->key_count - 1]));
}

static void
find_path(Patch *graph, KeyReader *keys, void *context)
{
	SearchCall *call = context;

	call->visits =
		path_between_ends(call, graph, keys, private_memory_create(CurrentMemoryContext));
	call->rows = call->visits.count;
}

static void
find_route(Patch *graph, KeyReader *keys, void *context)
{
	SearchCall *call = context;
	Memory *memory = private_memory_create(CurrentMemoryContext);

	call->route = route_along(graph, memory, path_between_ends(call, graph, keys, memory));
	call->rows = call->route.count;
}

/*
 * The graph may be newer than the path: the view may be in the background, or the history may no
 * longer reach back to the statement's version. Where that shows, a search between the same ends
 * takes the path's place, so that a route never names an edge that is gone.
 */
static void
follow_view_path(Patch *graph, KeyReader *keys, void *context)
{
	SearchCall *call = context;
	Memory *memory = private_memory_create(CurrentMemoryContext);
	VisitVector path = {0};

	for (int i = 0; i < call->key_count; i++)
	{
		VECTOR_PUSH(memory, path, (Visit){.vertex = key_reader_find(keys, call->keys[i])});
		patch_spend(graph, 1);
	}
	call->route = route_along(graph, memory, path);
	call->rows = call->route.count;
	if (call->rows == 0 || fabs(call->route.items[call->rows - 1].distance - call->distance) >
							   ROUNDING * call->distance)
		find_route(graph, keys, call);
}

static void
find_neighbors(Patch *graph, KeyReader *keys, void *context)
{
	SearchCall *call = context;

	call->visits =
		search_neighbors(graph, private_memory_create(CurrentMemoryContext),
						 key_reader_find(keys, call->keys[0]), call->hops, call->direction);
	call->rows = call->visits.count;
}

/* The rows. */

#define MOST_COLUMNS 5

/* The keys of so many rows are looked up together, so that their cache misses overlap. */
#define ROWS_TOGETHER 64

static void
form_path_row(const SearchCall *call, Datum vertex, size_t row, Datum *values, bool *nulls)
{
	values[0] = Int32GetDatum((int32) row);
	values[1] = vertex;
	values[2] = Float8GetDatum(call->visits.items[row].distance);
}

static void
form_route_row(const SearchCall *call, Datum vertex, size_t row, Datum *values, bool *nulls)
{
	const RouteStep *step = &call->route.items[row];

	values[0] = Int32GetDatum((int32) row);
	values[1] = vertex;
	values[2] = Int64GetDatum(step->edge.value);
	nulls[2] = !step->edge.is_set;
	values[3] = Float8GetDatum(step->weight);
	nulls[3] = step->weight == NO_EDGE;
	values[4] = Float8GetDatum(step->distance);
}

static void
form_neighbor_row(const SearchCall *call, Datum vertex, size_t row, Datum *values, bool *nulls)
{
	values[0] = vertex;
	values[1] = Int32GetDatum((int32) call->visits.items[row].distance);
}

static void
put_rows(const SearchCall *call, KeyReader *keys)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) call->fcinfo->resultinfo;
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph row", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	Datum values[MOST_COLUMNS];
	bool nulls[MOST_COLUMNS] = {0};
	Datum found[ROWS_TOGETHER];
	Oid type = call_vertex_type(call->fcinfo);

	for (size_t first = 0; first < call->rows; first += ROWS_TOGETHER)
	{
		size_t end = Min(first + ROWS_TOGETHER, call->rows);

		CHECK_FOR_INTERRUPTS();
		for (size_t row = first; row < end; row++)
			found[row - first] = key_reader_key(keys, call->form_row == form_route_row
														  ? call->route.items[row].vertex
														  : call->visits.items[row].vertex);
		for (size_t row = first; row < end; row++)
		{
			call->form_row(call, key_to_value(&keys->type, found[row - first], type), row, values,
						   nulls);
			tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
		}
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
}

/* The calls. */

static void
search_and_put_rows(SearchCall *call, Oid graph)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph search", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	KeyReader keys;

	reader_search(call_reader(call->fcinfo), graph, GetActiveSnapshot(), call->search, call, &keys);
	put_rows(call, &keys);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/* For a function whose arguments begin with a graph and `key_count` vertices. */
static Datum
run_search(SearchCall *call)
{
	FunctionCallInfo fcinfo = call->fcinfo;
	const GraphDefinition *definition = graph_argument(fcinfo);
	Oid graph = definition->graph;
	KeyType key = definition->key;

	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	call->keys = palloc(call->key_count * sizeof(Datum));
	for (int i = 0; i < call->key_count; i++)
	{
		if (PG_ARGISNULL(i + 1))
			return (Datum) 0;
		call->keys[i] = key_from_value(&key, PG_GETARG_DATUM(i + 1), call_vertex_type(fcinfo));
	}
	search_and_put_rows(call, graph);
	return (Datum) 0;
}

Datum
incgraph_shortest_path(PG_FUNCTION_ARGS)
{
	return run_search(&(SearchCall){fcinfo, find_path, form_path_row, .key_count = 2});
}

Datum
incgraph_route(PG_FUNCTION_ARGS)
{
	return run_search(&(SearchCall){fcinfo, find_route, form_route_row, .key_count = 2});
}

/* The path is kept as keys, since the search may number the vertices differently from the view. */
static void
read_view_path(SearchCall *call, const ViewDefinition *view)
{
	const KeyType *key = &view->key;
	bool inward = paths_flow(view->algorithm, &view->options.engine) == FLOW_IN;
	Cell cells[MAX_COLUMNS];
	ViewResult result;
	List *upwards = view_path_upwards(call->fcinfo, view, &result);

	call->key_count = list_length(upwards);
	call->keys = palloc_extended(call->key_count * sizeof(Datum), MCXT_ALLOC_HUGE);
	for (int i = 0; i < call->key_count; i++)
	{
		Vertex vertex = list_nth_oid(upwards, inward ? i : call->key_count - 1 - i);

		call->keys[i] = datumCopy(key_reader_key(&result.keys, vertex), key->by_value, key->length);
	}
	if (upwards != NIL && result_read(&result, linitial_oid(upwards), cells))
		call->distance = cells[1].real;
}

Datum
incgraph_view_route(PG_FUNCTION_ARGS)
{
	const ViewDefinition *view = view_argument(fcinfo);
	SearchCall call = {fcinfo, follow_view_path, form_route_row};

	if (view->algorithm->program != sssp_algorithm.program || !view->algorithm->has_paths)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("view \"%s\" of %s has no routes", relation_name(view->declared.view),
					   view->algorithm->name),
				errhint("Use a view of sssp that has a source, or route(graph, source, target)."));
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	read_view_path(&call, view);
	if (call.key_count > 0)
		search_and_put_rows(&call, view->declared.graph);
	return (Datum) 0;
}

static SearchDirection
parse_direction(const char *word)
{
	static const char *const words[] = {
		[SEARCH_OUT] = "out", [SEARCH_IN] = "in", [SEARCH_BOTH] = "both"};

	for (size_t i = 0; i < lengthof(words); i++)
		if (pg_strcasecmp(word, words[i]) == 0)
			return (SearchDirection) i;
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("unknown direction \"%s\"", word), errhint("Use \"out\", \"in\" or \"both\"."));
}

Datum
incgraph_neighbors(PG_FUNCTION_ARGS)
{
	int32 hops = DatumGetInt32(required_argument(fcinfo, 2, "hops"));

	if (hops < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"hops\" must not be negative, and is %d", hops),
				errhint("Use 1 for a vertex's direct neighbors."));
	return run_search(
		&(SearchCall){fcinfo, find_neighbors, form_neighbor_row, .key_count = 1, .hops = hops,
					  .direction = parse_direction(required_text(fcinfo, 3, "direction"))});
}
