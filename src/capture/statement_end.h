/*
 * Calling back when a statement that wrote an acyclic graph's table ends.
 *
 * A trigger FOR EACH STATEMENT would not do. It is not cloned to partitions, and it can fire before
 * the row triggers of the statement's other parts, or of its cascades. So the row trigger puts one
 * more event for itself at the end of the statement's queue.
 */
#ifndef INCGRAPH_CAPTURE_STATEMENT_END_H
#define INCGRAPH_CAPTURE_STATEMENT_END_H

#include "catalog/pg_trigger.h"
#include "commands/trigger.h"

#include "catalog/graph_definition.h"

/* It returns false to be called again after the events queued meanwhile, until none are left. */
typedef bool (*StatementEndHook)(const GraphDefinition *graph, bool is_last_call);

extern StatementEndHook statement_end_hook;

/* From a row trigger. */
extern void statement_end_request(const TriggerData *data);

/* Whether a call of the row trigger is that event. No real TRUNCATE fires a row trigger. */
static inline bool
is_statement_end(const TriggerData *data)
{
	return TRIGGER_FIRED_BY_TRUNCATE(data->tg_event) && TRIGGER_FOR_ROW(data->tg_trigger->tgtype);
}

#endif
