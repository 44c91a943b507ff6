/*
 * The triggers on an edge table.
 */
#include "postgres.h"

#include "catalog/partition.h"
#include "commands/trigger.h"
#include "utils/rel.h"

#include "capture/buffer.h"
#include "catalog/triggers.h"
#include "shared/locks.h"
#include "shared/registry.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_capture_row);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_capture_truncate);

/* For one trigger during one statement. */
typedef struct Capture
{
	const GraphDefinition *graph; /* NULL if the trigger is not the graph's own */
	ChangeBuffer *buffer;
	RowReader *reader;
	bool skips_old_rows;
} Capture;

static TriggerData *
trigger_data(FunctionCallInfo fcinfo, bool for_rows)
{
	TriggerData *data = (TriggerData *) fcinfo->context;

	if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_AFTER(data->tg_event) ||
		(for_rows ? !TRIGGER_FIRED_FOR_ROW(data->tg_event)
				  : !TRIGGER_FIRED_BY_TRUNCATE(data->tg_event)))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called by the triggers of a graph"),
				errhint("incgraph.create_graph() makes them."));
	return data;
}

/*
 * A row that came past the triggers may make an expression raise an error. That fails the graph,
 * and it must still be possible to mend or delete the row.
 */
static bool
has_failed(Oid graph)
{
	GraphSlot *slot = registry != NULL ? slot_lock(graph, LW_SHARED) : NULL;
	bool failed = slot != NULL && slot->state == GRAPH_FAILED;

	if (slot != NULL)
		slot_unlock(slot);
	return failed;
}

static Capture *
start_capture(const TriggerData *data, MemoryContext context)
{
	MemoryContext caller = MemoryContextSwitchTo(context);
	Capture *capture = palloc0(sizeof(Capture));
	Oid oid = RelationGetRelid(data->tg_relation);
	const GraphDefinition *graph = graph_definition_find(data->tg_trigger->tgconstrrelid);
	const GraphTable *table = graph != NULL ? graph_definition_table(graph, oid) : NULL;

	if (graph != NULL)
		capture->buffer = buffer_of(graph);

	/* The graph may be redefined over this table before we commit, and its load has to find us. */
	if (graph != NULL && table == NULL)
		committer_announce(llast_oid(lcons_oid(oid, get_partition_ancestors(oid))));

	/* Not a second trigger that someone added, nor one on a table that has left the graph. */
	if (table != NULL && table->trigger == data->tg_trigger->tgoid)
	{
		capture->graph = graph;
		capture->reader = row_reader_create(graph, data->tg_relation);
		capture->skips_old_rows =
			!TRIGGER_FIRED_BY_INSERT(data->tg_event) && has_failed(graph->graph);
	}
	MemoryContextSwitchTo(caller);
	return capture;
}

Datum
incgraph_capture_row(PG_FUNCTION_ARGS)
{
	TriggerData *data = trigger_data(fcinfo, true);

	if (fcinfo->flinfo->fn_extra == NULL)
		fcinfo->flinfo->fn_extra = start_capture(data, fcinfo->flinfo->fn_mcxt);

	Capture *capture = fcinfo->flinfo->fn_extra;
	bool inserts = TRIGGER_FIRED_BY_INSERT(data->tg_event);
	TupleTableSlot *new_slot = inserts ? data->tg_trigslot : data->tg_newslot;
	GraphRow old_row;
	GraphRow new_row;

	if (capture->graph == NULL)
		return PointerGetDatum(NULL);
	buffer_count_row(capture->buffer);
	if (capture->skips_old_rows)
		buffer_add_unknown(capture->buffer, capture->graph);

	bool had = !inserts && !capture->skips_old_rows &&
			   row_reader_read(capture->reader, data->tg_trigslot, &old_row);
	bool has = !TRIGGER_FIRED_BY_DELETE(data->tg_event) &&
			   row_reader_read(capture->reader, new_slot, &new_row);

	if (had && has && rows_identical(&capture->graph->key, &old_row, &new_row))
		had = has = false;
	if (had)
		buffer_add(capture->buffer, capture->graph, &old_row, -1);
	if (has)
		buffer_add(capture->buffer, capture->graph, &new_row, 1);
	row_reader_reset(capture->reader);
	return PointerGetDatum(NULL);
}

Datum
incgraph_capture_truncate(PG_FUNCTION_ARGS)
{
	Oid table = RelationGetRelid(trigger_data(fcinfo, false)->tg_relation);
	ListCell *cell;

	foreach (cell, triggers_graphs_of_table(table))
	{
		const GraphDefinition *graph = graph_definition_find(lfirst_oid(cell));

		if (graph != NULL && graph_definition_table(graph, table) != NULL)
			buffer_add_unknown(buffer_of(graph), graph);
	}
	return PointerGetDatum(NULL);
}
