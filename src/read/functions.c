/*
 * The functions that read a view: value, path and partition_quality. Also reaches, which like them
 * keeps its state from row to row.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "engine/search/pairs.h"
#include "read/functions.h"
#include "support/calls.h"
#include "support/private_memory.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_value);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_path);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_partition_quality);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_reaches);

typedef struct Call
{
	Reader *reader;
	Oid vertex_type;

	/* For reaches. */
	Memory *memory;
	PairSearch *search;
	Datum ends[2];
	bool reaches;
} Call;

static Call *
call_state(FunctionCallInfo fcinfo)
{
	FmgrInfo *function = fcinfo->flinfo;

	if (function->fn_extra == NULL)
	{
		Call *call = MemoryContextAllocZero(function->fn_mcxt, sizeof(Call));
		Oid *types;
		int count;

		get_func_signature(function->fn_oid, &types, &count);
		call->vertex_type = count > 1 ? types[1] : InvalidOid;
		call->reader = reader_create(function->fn_mcxt);
		call->reader->is_brief = true;
		function->fn_extra = call;
	}
	return function->fn_extra;
}

Reader *
call_reader(FunctionCallInfo fcinfo)
{
	return call_state(fcinfo)->reader;
}

Oid
call_vertex_type(FunctionCallInfo fcinfo)
{
	return call_state(fcinfo)->vertex_type;
}

const ViewDefinition *
view_argument(FunctionCallInfo fcinfo)
{
	Oid view = required_relation(fcinfo, 0, "view");

	require_select(view, GetUserId());
	LockRelationOid(view, AccessShareLock);
	if (check_enable_rls(view, InvalidOid, true) == RLS_ENABLED)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("row-level security hides rows of view \"%s\"", relation_name(view)),
				errhint("Select from the view instead."));
	return view_definition_get(view);
}

const GraphDefinition *
graph_argument(FunctionCallInfo fcinfo)
{
	Oid graph = required_relation(fcinfo, 0, "graph");

	require_select(graph, GetUserId());
	LockRelationOid(graph, AccessShareLock);

	const GraphDefinition *definition = graph_definition_get(graph);

	if (!graph_shows_all_rows_to(definition, GetUserId()))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("graph \"%s\" has security_invoker, and you may not read all rows of \"%s\"",
					   relation_name(graph),
					   relation_name(graph_table_hidden_from(definition, GetUserId()))),
				errhint("Select from the graph instead."));
	return definition;
}

static _Noreturn void
raise_wrong_view(const ViewDefinition *view, const char *lack, const char *hint)
{
	ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
			errmsg("view \"%s\" of %s has no %s", relation_name(view->declared.view),
				   view->algorithm->name, lack),
			errhint("%s", hint));
}

/* Reads the row of the vertex in the second argument. */
static bool
read_vertex(FunctionCallInfo fcinfo, const ViewDefinition *view, ViewResult *result, Cell *cells)
{
	if (PG_ARGISNULL(1))
		return false;

	Datum key = key_from_value(&view->key, PG_GETARG_DATUM(1), call_vertex_type(fcinfo));

	reader_read_view(call_reader(fcinfo), view, GetActiveSnapshot(), result);
	return result_read(result, key_reader_find(&result->keys, key), cells);
}

Datum
incgraph_value(PG_FUNCTION_ARGS)
{
	const ViewDefinition *view = view_argument(fcinfo);
	const Column *column = &view->algorithm->columns[1];
	Cell cells[MAX_COLUMNS];
	ViewResult result;

	if (view->algorithm->key_columns != 1 || !column_is_number(column))
		raise_wrong_view(view, "single number for a vertex", "Select from the view instead.");
	if (!read_vertex(fcinfo, view, &result, cells))
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8(cell_number(column, cells[1]));
}

List *
view_path_upwards(FunctionCallInfo fcinfo, const ViewDefinition *view, ViewResult *result)
{
	Cell cells[MAX_COLUMNS];
	List *upwards = NIL;

	for (bool more = read_vertex(fcinfo, view, result, cells); more;
		 more = result_read(result, cells[2].vertex, cells))
	{
		CHECK_FOR_INTERRUPTS();
		upwards = lappend_oid(upwards, cells[0].vertex);
		if ((uint64) list_length(upwards) > result_summary(result)->rows)
			elog(ERROR, "the parents of view \"%s\" form a cycle",
				 relation_name(view->declared.view));
	}
	return upwards;
}

Datum
incgraph_path(PG_FUNCTION_ARGS)
{
	const ViewDefinition *view = view_argument(fcinfo);
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Cell cells[MAX_COLUMNS];
	ViewResult result;

	if (!view->algorithm->has_paths)
		raise_wrong_view(view, "paths",
						 "Use a view with a column \"parent\", such as one of sssp.");
	InitMaterializedSRF(fcinfo, 0);

	List *upwards = view_path_upwards(fcinfo, view, &result);

	for (int step = 0; step < list_length(upwards); step++)
	{
		Vertex vertex = list_nth_oid(upwards, list_length(upwards) - 1 - step);

		result_read(&result, vertex, cells);

		Datum values[] = {Int32GetDatum(step),
						  key_to_value(&view->key, key_reader_key(&result.keys, vertex),
									   call_vertex_type(fcinfo)),
						  Float8GetDatum(cell_number(&view->algorithm->columns[1], cells[1]))};

		tuplestore_putvalues(set->setResult, set->setDesc, values, (bool[3]){0});
	}
	return (Datum) 0;
}

Datum
incgraph_partition_quality(PG_FUNCTION_ARGS)
{
	const ViewDefinition *view = view_argument(fcinfo);
	ViewResult result;
	TupleDesc row_type;

	Quality quality = {NAN};

	if (view->algorithm->pairs == NULL)
	{
		reader_read_view(call_reader(fcinfo), view, GetActiveSnapshot(), &result);
		quality = result_summary(&result)->quality;
	}

	if (isnan(quality.parts))
		raise_wrong_view(view, "parts", "Use a view of vertex_partition or edge_partition.");

	bool nulls[] = {false, isnan(quality.imbalance), isnan(quality.cut_edges),
					isnan(quality.replication_factor), isnan(quality.moved_rows)};
	Datum values[] = {Int32GetDatum((int32) quality.parts), Float8GetDatum(quality.imbalance),
					  Int64GetDatum(nulls[2] ? 0 : (int64) quality.cut_edges),
					  Float8GetDatum(quality.replication_factor),
					  Int64GetDatum(nulls[4] ? 0 : (int64) quality.moved_rows)};

	get_call_result_type(fcinfo, NULL, &row_type);
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(row_type), values, nulls)));
}

static void
search_between_ends(Patch *graph, KeyReader *keys, void *context)
{
	Call *call = context;

	pairs_prepare(&call->search, graph, call->memory, &reach_algorithm, NULL);
	call->reaches = !isnan(pairs_value(call->search, key_reader_find(keys, call->ends[0]),
									   key_reader_find(keys, call->ends[1]), NAN));
}

Datum
incgraph_reaches(PG_FUNCTION_ARGS)
{
	const GraphDefinition *graph = graph_argument(fcinfo);
	Call *call = call_state(fcinfo);
	KeyReader keys;

	if (PG_ARGISNULL(1) || PG_ARGISNULL(2))
		PG_RETURN_NULL();
	for (int i = 0; i < 2; i++)
		call->ends[i] = key_from_value(&graph->key, PG_GETARG_DATUM(i + 1), call->vertex_type);
	if (call->memory == NULL)
		call->memory = private_memory_create(fcinfo->flinfo->fn_mcxt);
	reader_search(call->reader, graph->graph, GetActiveSnapshot(), search_between_ends, call,
				  &keys);
	PG_RETURN_BOOL(call->reaches);
}
