#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/fmgrprotos.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "acyclic/ask.h"
#include "acyclic/constraint.h"
#include "capture/own_changes.h"
#include "capture/statement_end.h"
#include "support/calls.h"
#include "support/compat.h"

/* A part of the buffer that was written under session_replication_role = replica. */
typedef struct Exemption
{
	BufferPlace first;
	BufferPlace end;
} Exemption;

/* What a transaction has checked of one graph. */
typedef struct Checked
{
	Oid graph;
	BufferPlace place; /* the buffer's changes before it have passed, or are exempt */
	uint64 overflow;   /* the buffer's last, when they did */
	List *exemptions;
	bool has_asked;
	uint64 version; /* against which they all passed; 0 if there is no one such version */
	TableGraph *table;
	uint64 whole; /* the fingerprint under which all edges have passed, or 0 */
} Checked;

/* In TopTransactionContext. */
static List *checked_graphs;

static Checked *
checked_of(Oid graph)
{
	ListCell *cell;

	foreach (cell, checked_graphs)
		if (((Checked *) lfirst(cell))->graph == graph)
			return lfirst(cell);

	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Checked *checked = palloc0(sizeof(Checked));

	checked->graph = graph;
	checked_graphs = lappend(checked_graphs, checked);
	MemoryContextSwitchTo(caller);
	return checked;
}

/* What has been rolled back has not been checked, whatever now lies in its place. */
static void
follow_rollbacks(Checked *checked, const BufferContents *buffer)
{
	const char *next;

	checked->place = buffer_common_place(checked->graph, checked->place, buffer->end, &next);
	while (checked->exemptions != NIL)
	{
		Exemption *last = llast(checked->exemptions);

		if (last->end.changes > checked->place.changes)
			last->end = checked->place;
		if (last->first.changes < last->end.changes)
			return;
		checked->exemptions = list_delete_last(checked->exemptions);
	}
}

static void
exempt_latest(Checked *checked, const BufferContents *buffer)
{
	Exemption *last = checked->exemptions != NIL ? llast(checked->exemptions) : NULL;

	if (last == NULL || last->end.changes < checked->place.changes)
	{
		MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);

		last = palloc(sizeof(Exemption));
		last->first = checked->place;
		checked->exemptions = lappend(checked->exemptions, last);
		MemoryContextSwitchTo(caller);
	}
	last->end = checked->place = buffer->end;
	checked->overflow = buffer->last_overflow;
}

static List *
append_changes(List *runs, const BufferContents *buffer, BufferPlace first, BufferPlace end)
{
	return first.changes == end.changes
			   ? runs
			   : lappend(runs, changes_of(buffer->changes + first.bytes,
										  end.changes - first.changes, InvalidTransactionId));
}

/* Before the hand-over, only what is new is in question. After it, all that is not exempt. */
static CycleQuestion
question_of(const Checked *checked, const BufferContents *buffer)
{
	bool is_final = buffer->handover != NULL;
	CycleQuestion question = {.is_of_all = buffer->last_overflow > checked->overflow ||
										   (is_final && buffer->last_overflow > 0)};
	BufferPlace first = is_final ? (BufferPlace){0} : checked->place;
	ListCell *cell;

	foreach (cell, is_final ? checked->exemptions : NIL)
	{
		question.own =
			append_changes(question.own, buffer, first, ((Exemption *) lfirst(cell))->first);
		first = ((Exemption *) lfirst(cell))->end;
	}
	question.own = append_changes(question.own, buffer, first, buffer->end);
	return question;
}

static char *
describe_cycle(const CycleQuestion *cycle, const KeyType *key)
{
	size_t shown = Min(cycle->length, lengthof(cycle->shown));
	StringInfoData text;

	initStringInfo(&text);
	for (size_t i = 0; i < shown; i++)
	{
		if (i == SHOWN_OF_CYCLE && shown < cycle->length)
			appendStringInfo(&text, "(%zu more) -> ", cycle->length - shown);
		appendStringInfo(&text, "%s -> ", key_to_text(key, cycle->shown[i]));
	}
	appendStringInfoString(&text, key_to_text(key, cycle->shown[0]));
	return text.data;
}

static _Noreturn void
raise_cycle(const CycleQuestion *cycle, const GraphDefinition *graph)
{
	bool may_see = pg_class_aclcheck(graph->graph, GetUserId(), ACL_SELECT) == ACLCHECK_OK &&
				   graph_shows_all_rows_to(graph, GetUserId());
	char *detail = may_see ? describe_cycle(cycle, &graph->key) : NULL;

	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			errmsg("acyclic graph \"%s\" would have a cycle", relation_name(graph->graph)),
			may_see ? errdetail("The cycle is %s.", detail) : 0,
			errhint("Leave out or delete one of the cycle's edges."),
			err_generic_string(PG_DIAG_SCHEMA_NAME,
							   get_namespace_name(get_rel_namespace(graph->graph))),
			err_generic_string(PG_DIAG_CONSTRAINT_NAME, get_rel_name(graph->graph)));
}

/* In a PG_CATCH block. */
static _Noreturn void
raise_cannot_check(const char *name, MemoryContext context)
{
	MemoryContextSwitchTo(context);

	ErrorData *cause = CopyErrorData();

	if (ERRCODE_TO_CATEGORY(cause->sqlerrcode) != ERRCODE_INSUFFICIENT_RESOURCES)
		PG_RE_THROW();
	FlushErrorState();
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot check graph \"%s\" for cycles: %s", name, cause->message),
			errhint("%s", cause->hint != NULL ? cause->hint : "Try again."));
}

/* Returns the version that answered, or 0 if the table did. */
static uint64
ask(CycleQuestion *question, Checked *checked, const GraphDefinition *graph,
	const BufferContents *buffer)
{
	MemoryContext context = CurrentMemoryContext;
	const char *name = relation_name(graph->graph);
	volatile uint64 version = 0;

	CommandCounterIncrement();
	PushActiveSnapshot(GetLatestSnapshot());
	PG_TRY();
	{
		if (!question->is_of_all)
			version = ask_shared_graph(question, graph, buffer);
		if (version == 0)
			ask_table(question, graph, buffer, &checked->table);
	}
	PG_CATCH();
	{
		raise_cannot_check(name, context);
	}
	PG_END_TRY();
	PopActiveSnapshot();
	return version;
}

/*
 * Rows that have yet to reach the buffer may break a cycle. Those of the statement's cascades come
 * by the last call. Those of a statement around it bring a check of their own.
 */
static bool
may_be_broken(const GraphDefinition *graph)
{
	return DatumGetInt32(DirectFunctionCall1(pg_trigger_depth, (Datum) 0)) > 1 &&
		   own_changes_may_be_pending(graph);
}

/* False if it found a cycle, and was not to raise an error for it. */
static bool
check_changes(Checked *checked, const GraphDefinition *graph, const BufferContents *buffer,
			  bool raises)
{
	CycleQuestion question = question_of(checked, buffer);

	while (question.is_of_all || changes_insert_edge(question.own, &graph->key))
	{
		uint64 version = ask(&question, checked, graph, buffer);

		checked->version = !checked->has_asked || checked->version == version ? version : 0;
		checked->has_asked = true;
		if (question.length == 0)
			break;
		if (TransactionIdIsValid(question.through))
			XactLockTableWait(question.through, NULL, NULL, XLTW_None);
		else if (raises || buffer->handover != NULL)
			raise_cycle(&question, graph);
		else
			return false;
	}
	checked->place = buffer->end;
	checked->overflow = buffer->last_overflow;
	return true;
}

static bool
check_in_scratch(Checked *checked, const GraphDefinition *graph, const BufferContents *buffer,
				 bool raises)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph acyclic", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	bool passed = check_changes(checked, graph, buffer, raises);

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return passed;
}

static bool
check_statement(const GraphDefinition *graph, bool is_last_call)
{
	Checked *checked = checked_of(graph->graph);
	BufferContents buffer = buffer_contents(graph->graph);

	follow_rollbacks(checked, &buffer);
	if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA)
	{
		exempt_latest(checked, &buffer);
		return true;
	}
	return check_in_scratch(checked, graph, &buffer, is_last_call && !may_be_broken(graph)) ||
		   is_last_call;
}

/* Nothing more is needed if no other writer has come between the statements' checks and this one.
 */
static void
check_commit(Checked *checked)
{
	const GraphDefinition *graph = graph_definition_find(checked->graph);
	BufferContents buffer = buffer_contents(checked->graph);

	if (graph == NULL || !graph->acyclic || buffer.handover == NULL)
		return;
	follow_rollbacks(checked, &buffer);

	bool is_alone = checked->version != 0 && checked->version == buffer.handover->sole_successor_of;

	if ((checked->has_asked && !is_alone) || checked->place.serial != buffer.end.serial ||
		buffer.last_overflow > checked->overflow)
		check_in_scratch(checked, graph, &buffer, true);
}

void
constraint_check_all(Oid graph)
{
	const GraphDefinition *definition = graph_definition_find(graph);
	CycleQuestion question = {.is_of_all = true};
	Checked *checked = definition != NULL && definition->acyclic ? checked_of(graph) : NULL;

	if (checked == NULL || checked->whole == definition->fingerprint)
		return;

	/* A lock may bring news of another partition. */
	for (uint64 locked = 0; locked != definition->fingerprint;
		 definition = graph_definition_get(graph))
	{
		locked = definition->fingerprint;
		for (int i = 0; i < definition->table_count; i++)
			LockRelationOid(definition->tables[i].oid, ShareRowExclusiveLock);
	}

	BufferContents buffer = buffer_contents(graph);

	ask(&question, checked, definition, &buffer);
	if (question.length > 0)
		raise_cycle(&question, definition);
	checked->whole = definition->fingerprint;
}

static void
on_transaction(XactEvent event, void *argument)
{
	ListCell *cell;

	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		foreach (cell, checked_graphs)
			check_commit(lfirst(cell));
	else
		checked_graphs = NIL;
}

void
constraint_register_callbacks(void)
{
	statement_end_hook = check_statement;
	RegisterXactCallback(on_transaction, NULL);
}
