/*
 * The functions that search a graph and need no view: shortest_path and neighbors.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "engine/search/search.h"
#include "read/functions.h"
#include "support/calls.h"
#include "support/private_memory.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_shortest_path);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_neighbors);

typedef struct SearchCall
{
	FunctionCallInfo fcinfo;
	int key_count;
	Datum keys[2];
	uint32 hops;
	SearchDirection direction;
	VisitVector visits;
} SearchCall;

static void
put_visits(const SearchCall *call, KeyReader *keys)
{
	VisitVector visits = call->visits;
	const ReturnSetInfo *set = (ReturnSetInfo *) call->fcinfo->resultinfo;
	Oid type = call_vertex_type(call->fcinfo);
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph row", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);

	for (size_t i = 0; i < visits.count; i++)
	{
		Visit visit = visits.items[i];
		Datum vertex = key_to_value(&keys->type, key_reader_key(keys, visit.vertex), type);
		Datum step[] = {Int32GetDatum((int32) i), vertex, Float8GetDatum(visit.distance)};
		Datum neighbor[] = {vertex,
							call->key_count == 1 ? Int32GetDatum((int32) visit.distance) : 0};

		CHECK_FOR_INTERRUPTS();
		tuplestore_putvalues(set->setResult, set->setDesc, call->key_count == 2 ? step : neighbor,
							 (bool[3]){0});
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
}

static void
search(Patch *graph, KeyReader *keys, void *context)
{
	SearchCall *call = context;
	Memory *memory = private_memory_create(CurrentMemoryContext);
	Vertex start = key_reader_find(keys, call->keys[0]);

	call->visits =
		call->key_count == 2
			? search_shortest_path(graph, memory, start, key_reader_find(keys, call->keys[1]))
			: search_neighbors(graph, memory, start, call->hops, call->direction);
}

static Datum
run_search(SearchCall *call)
{
	FunctionCallInfo fcinfo = call->fcinfo;
	Oid graph = required_relation(fcinfo, 0, "graph");

	require_select(graph, GetUserId());
	LockRelationOid(graph, AccessShareLock);

	const GraphDefinition *definition = graph_definition_get(graph);
	KeyType key = definition->key;

	if (!graph_shows_all_rows_to(definition, GetUserId()))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("graph \"%s\" has security_invoker, and you may not read all rows of \"%s\"",
					   relation_name(graph), relation_name(definition->table)),
				errhint("Select from the graph instead."));
	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < call->key_count; i++)
	{
		if (PG_ARGISNULL(i + 1))
			return (Datum) 0;
		call->keys[i] = key_from_value(&key, PG_GETARG_DATUM(i + 1), call_vertex_type(fcinfo));
	}

	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph search", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	KeyReader keys;

	reader_search(call_reader(fcinfo), graph, GetActiveSnapshot(), search, call, &keys);
	put_visits(call, &keys);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return (Datum) 0;
}

Datum
incgraph_shortest_path(PG_FUNCTION_ARGS)
{
	return run_search(&(SearchCall){.fcinfo = fcinfo, .key_count = 2});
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
		&(SearchCall){.fcinfo = fcinfo,
					  .key_count = 1,
					  .hops = hops,
					  .direction = parse_direction(required_text(fcinfo, 3, "direction"))});
}
