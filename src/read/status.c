/*
 * The rows of the four status views. They start no worker, wait for none, and show only what the
 * caller may select from.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "catalog/algorithms.h"
#include "catalog/view_definition.h"
#include "read/health.h"
#include "shared/view_status.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_graph_status);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_wal_lag_bytes);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_edge_tables);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_routing_index);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_view_status);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_batch_status);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_algorithm_status);

#define MOST_COLUMNS 24

typedef struct StatusRow
{
	int count;
	bool hides; /* what is added meanwhile becomes NULL */
	Datum values[MOST_COLUMNS];
	bool nulls[MOST_COLUMNS];
} StatusRow;

static const char *const state_names[] = {[GRAPH_UNLOADED] = "unloaded",
										  [GRAPH_LOADING] = "loading",
										  [GRAPH_READY] = "ready",
										  [GRAPH_FAILED] = "failed"};

static void
add_if(StatusRow *row, bool present, Datum value)
{
	row->nulls[row->count] = !present || row->hides;
	row->values[row->count++] = value;
}

static void
add(StatusRow *row, Datum value)
{
	add_if(row, true, value);
}

static void
add_count(StatusRow *row, uint64 count)
{
	add(row, Int64GetDatum((int64) count));
}

static void
add_text(StatusRow *row, const char *text)
{
	add_if(row, text != NULL, text != NULL ? CStringGetTextDatum(text) : (Datum) 0);
}

/* To the nanosecond, so that a float's noise does not show. */
static double
rounded_ms(float milliseconds)
{
	return rint((double) milliseconds * 1e6) / 1e6;
}

static void
add_ms(StatusRow *row, float milliseconds)
{
	add_if(row, isfinite(milliseconds), Float8GetDatum(rounded_ms(milliseconds)));
}

static void
put(FunctionCallInfo fcinfo, StatusRow *row)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;

	if (row->count != set->setDesc->natts)
		elog(ERROR, "a status function has %d columns, not %d", set->setDesc->natts, row->count);
	tuplestore_putvalues(set->setResult, set->setDesc, row->values, row->nulls);
}

static bool
may_see(Oid relation)
{
	bool missing = false;

	return pg_class_aclcheck_ext(relation, GetUserId(), ACL_SELECT, &missing) == ACLCHECK_OK;
}

static Datum
interval_since(TimestampTz since)
{
	Interval *interval = palloc0(sizeof(Interval));

	interval->time = since != 0 ? Max(GetCurrentTimestamp() - since, 0) : 0;
	return IntervalPGetDatum(interval);
}

/* The figures and errors tell of rows, so they are only for those who may read all of them. */
static void
describe_graph(StatusRow *row, const GraphDefinition *graph, GraphSlot *slot, Health health,
			   bool shows_rows)
{
	const GraphFigures *figures = &slot->figures;
	pid_t pid = slot->worker != NO_WORKER ? registry->workers[slot->worker].pid : 0;

	add(row, ObjectIdGetDatum(graph->graph));
	add(row, ObjectIdGetDatum(graph->table));
	add(row, BoolGetDatum(graph->directed));
	add_text(row, state_names[health.state]);
	row->hides = !shows_rows;
	add_count(row, slot->version);
	add_count(row, figures->vertices);
	add_count(row, figures->edges);
	add_count(row, figures->skipped_rows);
	add_count(row, slot->pending_changes);
	add(row, interval_since(slot->pending_since));
	add_count(row, slot->loads);
	add_count(row, pg_atomic_read_u64(&slot->loaded_rows));
	add_count(row, figures->memory_bytes);
	add_if(row, pid != 0, Int32GetDatum(pid));
	add_text(row, health.error);
	add_count(row, figures->layers.communities);
	add_count(row, figures->layers.upper_vertices);
	add_count(row, figures->layers.upper_edges);
	add_count(row, figures->layers.proxies);
}

Datum
incgraph_wal_lag_bytes(PG_FUNCTION_ARGS)
{
	GraphSlot *slot = may_see(PG_GETARG_OID(0)) ? slot_lock_if_known(PG_GETARG_OID(0)) : NULL;
	XLogRecPtr seen = slot != NULL && slot->current != NULL ? slot->wal_seen : InvalidXLogRecPtr;

	if (slot != NULL)
		slot_unlock(slot);
	if (XLogRecPtrIsInvalid(seen))
		PG_RETURN_NULL();
	PG_RETURN_INT64(replay_position() - seen);
}

Datum
incgraph_graph_status(PG_FUNCTION_ARGS)
{
	GraphSlot unloaded = {.worker = NO_WORKER};
	ListCell *cell;

	pg_atomic_init_u64(&unloaded.loaded_rows, 0);
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, graph_list())
	{
		const GraphDefinition *graph = graph_definition_find(lfirst_oid(cell));
		StatusRow row = {0};

		if (graph == NULL || !may_see(graph->graph))
			continue;

		Health health = graph_health(graph);
		bool shows_rows = graph_shows_all_rows_to(graph, GetUserId());
		GraphSlot *slot = slot_lock_if_known(graph->graph);

		describe_graph(&row, graph, slot != NULL ? slot : &unloaded, health, shows_rows);
		if (slot != NULL)
			slot_unlock(slot);
		put(fcinfo, &row);
	}
	return (Datum) 0;
}

/* NULL for a graph that has just been dropped, as for anything else that the caller cannot see. */
Datum
incgraph_edge_tables(PG_FUNCTION_ARGS)
{
	const GraphDefinition *graph = graph_definition_find(PG_GETARG_OID(0));
	ArrayBuildState *array = NULL;
	ListCell *cell;

	if (graph == NULL || !may_see(graph->graph))
		PG_RETURN_NULL();
	foreach (cell, graph->edge_tables)
		array = accumArrayResult(array, ObjectIdGetDatum(lfirst_oid(cell)), false, REGCLASSOID,
								 CurrentMemoryContext);
	return makeArrayResult(array, CurrentMemoryContext);
}

Datum
incgraph_routing_index(PG_FUNCTION_ARGS)
{
	const GraphDefinition *graph = graph_definition_find(PG_GETARG_OID(0));

	if (graph == NULL || !may_see(graph->graph) || !graph_shows_all_rows_to(graph, GetUserId()))
		PG_RETURN_NULL();

	const char *state = routing_describe(slot_figures(PG_GETARG_OID(0)).index.state);

	if (state == NULL)
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(cstring_to_text(state));
}

static List *
visible_views(void)
{
	List *views = NIL;
	ListCell *graph;
	ListCell *view;

	foreach (graph, graph_list())
	{
		foreach (view, view_list(lfirst_oid(graph)))
		{
			ViewDeclaration *declaration = palloc(sizeof(ViewDeclaration));

			if (may_see(lfirst_oid(view)) && view_declaration_read(lfirst_oid(view), declaration) &&
				declaration->graph == lfirst_oid(graph))
				views = lappend(views, declaration);
		}
	}
	return views;
}

static void
describe_view_state(StatusRow *row, const ViewDeclaration *view)
{
	Health health = view_health(view);
	GraphSlot *slot = slot_lock_if_known(view->graph);
	const ViewStatus *status = slot != NULL ? view_status_find(slot, view->view) : NULL;
	bool has_rows = status != NULL && slot->current != NULL;

	add_text(row, state_names[health.state]);
	add_count(row, has_rows ? status->rows : 0);
	add_count(row, has_rows ? status->memory_bytes : 0);
	add_text(row, health.error);
	if (slot != NULL)
		slot_unlock(slot);
}

static Datum
text_array(List *texts)
{
	ArrayBuildState *array = initArrayResult(TEXTOID, CurrentMemoryContext, false);
	ListCell *cell;

	foreach (cell, texts)
		accumArrayResult(array, CStringGetTextDatum(lfirst(cell)), false, TEXTOID,
						 CurrentMemoryContext);
	return makeArrayResult(array, CurrentMemoryContext);
}

Datum
incgraph_view_status(PG_FUNCTION_ARGS)
{
	ListCell *cell;
	ListCell *watch;

	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, visible_views())
	{
		ViewDeclaration *view = lfirst(cell);
		List *channels = NIL;
		StatusRow row = {0};

		foreach (watch, view->watches)
			channels = lappend(channels, ((WatchDeclaration *) lfirst(watch))->channel);
		add(&row, ObjectIdGetDatum(view->view));
		add(&row, ObjectIdGetDatum(view->graph));
		add_text(&row, view->algorithm_name);
		add(&row, JsonbPGetDatum(view->options));
		add(&row, BoolGetDatum(view->stored));
		describe_view_state(&row, view);
		add(&row, text_array(channels));
		put(fcinfo, &row);
	}
	return (Datum) 0;
}

static Datum
phases_json(const ViewStatus *status, const BatchRecord *batch)
{
	StringInfoData json;

	initStringInfo(&json);
	for (int i = 0; i < batch->phase_count; i++)
		appendStringInfo(&json, "%s\"%s\": %.6f", i > 0 ? ", " : "",
						 status->phase_names[batch->phase_names[i]], batch->phase_ms[i]);
	return DirectFunctionCall1(jsonb_in, CStringGetDatum(psprintf("{%s}", json.data)));
}

static void
put_batches(FunctionCallInfo fcinfo, const ViewStatus *status)
{
	for (uint64 i = status->batch_count - Min(status->batch_count, BATCH_HISTORY);
		 i < status->batch_count; i++)
	{
		const BatchRecord *batch = &status->batches[i % BATCH_HISTORY];
		StatusRow row = {0};

		add(&row, ObjectIdGetDatum(status->view));
		add_count(&row, batch->version);
		add_count(&row, batch->changes);
		add_text(&row, strategy_name(batch->strategy));
		add_ms(&row, batch->apply_ms);
		add_ms(&row, batch->predicted_ms);
		add_ms(&row, batch->elapsed_ms);
		add_count(&row, batch->activations);
		add_count(&row, batch->changed_rows);
		add(&row, phases_json(status, batch));
		put(fcinfo, &row);
	}
}

Datum
incgraph_batch_status(PG_FUNCTION_ARGS)
{
	ViewStatus *copy = palloc(sizeof(ViewStatus));
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, visible_views())
	{
		const ViewDeclaration *view = lfirst(cell);
		GraphSlot *slot = slot_lock_if_known(view->graph);
		const ViewStatus *status = slot != NULL ? view_status_find(slot, view->view) : NULL;

		if (status != NULL)
			memcpy(copy, status, sizeof(ViewStatus));
		if (slot != NULL)
			slot_unlock(slot);
		if (status != NULL)
			put_batches(fcinfo, copy);
	}
	return (Datum) 0;
}

static void
put_algorithm(FunctionCallInfo fcinfo, const char *name, const Algorithm *algorithm)
{
	static const char *const type_names[] = {[COLUMN_KEY] = "K",
											 [COLUMN_REAL] = "float8",
											 [COLUMN_INTEGER] = "int",
											 [COLUMN_BIGINT] = "bigint",
											 [COLUMN_KEYS] = "K[]"};
	List *columns = NIL;
	StatusRow row = {0};

	for (int i = 0; i < algorithm->column_count; i++)
		columns = lappend(columns, psprintf("%s %s", algorithm->columns[i].name,
											type_names[algorithm->columns[i].type]));
	add_text(&row, name);
	add_text(&row, algorithm->description);
	add(&row, JsonbPGetDatum(options_describe(algorithm)));
	add(&row, text_array(columns));
	put(fcinfo, &row);
}

typedef struct ProgramLookup
{
	Oid function;
	const Algorithm *algorithm;
} ProgramLookup;

static void
load_program(void *argument)
{
	ProgramLookup *lookup = argument;

	lookup->algorithm = algorithm_of_program(lookup->function);
}

Datum
incgraph_algorithm_status(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	for (const Algorithm *const *algorithm = algorithm_table; *algorithm != NULL; algorithm++)
		put_algorithm(fcinfo, (*algorithm)->name, *algorithm);
	foreach (cell, program_functions())
	{
		ProgramLookup lookup = {lfirst_oid(cell)};

		/* One that is broken says why in create_view, and must not hide the others. */
		if (attempt(load_program, &lookup, NULL))
			put_algorithm(
				fcinfo,
				DatumGetCString(DirectFunctionCall1(regprocout, ObjectIdGetDatum(lookup.function))),
				lookup.algorithm);
	}
	return (Datum) 0;
}
