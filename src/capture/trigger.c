/*
 * The triggers on an edge table.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/partition.h"
#include "commands/trigger.h"
#include "utils/rel.h"

#include "capture/buffer.h"
#include "capture/own_changes.h"
#include "capture/statement_end.h"
#include "catalog/triggers.h"
#include "shared/locks.h"
#include "shared/registry.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_capture_row);
PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_capture_truncate);

/* For one trigger during one statement. */
typedef struct Capture
{
	const GraphDefinition *graph;
	ChangeBuffer *buffer;
	List *readers; /* one for each rule of the table; NIL if the trigger is not the graph's own */
	bool skips_old_rows;
	bool awaits_end;    /* statement_end_request() has been called */
	CommandId last_end; /* the command id when that event last came; 0 if a row has come since */
} Capture;

static TriggerData *
trigger_data(FunctionCallInfo fcinfo, bool for_rows)
{
	TriggerData *data = (TriggerData *) fcinfo->context;

	if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_AFTER(data->tg_event) ||
		(for_rows ? !TRIGGER_FIRED_FOR_ROW(data->tg_event) && !is_statement_end(data)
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
start_capture(const TriggerData *data)
{
	Capture *capture = palloc0(sizeof(Capture));
	Oid oid = RelationGetRelid(data->tg_relation);
	const GraphDefinition *graph = graph_definition_find(data->tg_trigger->tgconstrrelid);
	ListCell *cell;

	if (graph == NULL)
		return capture;
	capture->graph = graph;
	capture->buffer = buffer_of(graph);

	/* The graph may be redefined over this table before we commit, and its load has to find us. */
	if (graph_definition_table(graph, oid) == NULL)
		committer_announce(llast_oid(lcons_oid(oid, get_partition_ancestors(oid))));

	/* None for a second trigger that someone added, nor on a table that has left the graph. */
	foreach (cell, graph_rules_of_trigger(graph, oid, data->tg_trigger->tgoid))
	{
		const EdgeRule *rule = lfirst(cell);

		buffer_note_table(capture->buffer, rule->table);
		capture->readers =
			lappend(capture->readers, row_reader_create(graph, rule, data->tg_relation));
	}
	capture->skips_old_rows = !TRIGGER_FIRED_BY_INSERT(data->tg_event) && has_failed(graph->graph);
	return capture;
}

static void
capture_under_rule(const Capture *capture, RowReader *reader, const TriggerData *data)
{
	bool inserts = TRIGGER_FIRED_BY_INSERT(data->tg_event);
	TupleTableSlot *new_slot = inserts ? data->tg_trigslot : data->tg_newslot;
	GraphRow old_row;
	GraphRow new_row;
	bool had = !inserts && !capture->skips_old_rows &&
			   row_reader_read(reader, data->tg_trigslot, &old_row);
	bool has =
		!TRIGGER_FIRED_BY_DELETE(data->tg_event) && row_reader_read(reader, new_slot, &new_row);

	if (had && has && rows_identical(&capture->graph->key, &old_row, &new_row))
		had = has = false;
	if (had)
		buffer_add(capture->buffer, capture->graph, &old_row, -1);
	if (has)
		buffer_add(capture->buffer, capture->graph, &new_row, 1);
	row_reader_reset(reader);
}

/*
 * Events fire in the order in which they were queued. So if no command has written since the last
 * call, no cascade or trigger is left.
 */
static void
end_statement(Capture *capture, const TriggerData *data)
{
	CommandCounterIncrement();

	CommandId command = GetCurrentCommandId(false);

	capture->awaits_end = !statement_end_hook(capture->graph, capture->last_end == command);
	capture->last_end = command;
	if (capture->awaits_end)
		statement_end_request(data);
}

Datum
incgraph_capture_row(PG_FUNCTION_ARGS)
{
	TriggerData *data = trigger_data(fcinfo, true);
	ListCell *cell;

	if (fcinfo->flinfo->fn_extra == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);

		fcinfo->flinfo->fn_extra = start_capture(data);
		MemoryContextSwitchTo(caller);
	}

	Capture *capture = fcinfo->flinfo->fn_extra;

	if (capture->readers == NIL)
		return PointerGetDatum(NULL);
	if (is_statement_end(data))
	{
		end_statement(capture, data);
		return PointerGetDatum(NULL);
	}
	if (capture->graph->acyclic && !capture->awaits_end)
		statement_end_request(data);
	capture->awaits_end = true;
	capture->last_end = 0;
	buffer_count_row(capture->buffer);
	if (capture->skips_old_rows)
		buffer_add_unknown(capture->buffer, capture->graph);
	foreach (cell, capture->readers)
		capture_under_rule(capture, lfirst(cell), data);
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
		const GraphTable *member = graph != NULL ? graph_definition_table(graph, table) : NULL;

		if (member == NULL)
			continue;

		ChangeBuffer *buffer = buffer_of(graph);

		buffer_note_table(buffer, member->edge_table);
		buffer_add_unknown(buffer, graph);
		if (graph->acyclic)
			own_changes_recount(graph);
	}
	return PointerGetDatum(NULL);
}
