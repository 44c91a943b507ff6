#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "acyclic/ask.h"
#include "acyclic/constraint.h"
#include "capture/own_changes.h"
#include "capture/statement_end.h"
#include "read/statement.h"
#include "support/calls.h"
#include "support/compat.h"

/* What a transaction has checked of one graph. */
typedef struct Checked
{
	Oid graph;
	BufferPlace place; /* the buffer's changes before it have passed, or are exempt */
	uint64 overflow;   /* the buffer's last, when they did */
	bool has_put_off;  /* a cycle was found, which rows yet to come may break */
	bool has_asked;
	uint64 version; /* against which they all passed; 0 if there is no one such version */
	TableGraph *table;
	CommandId whole; /* the command at which all edges have passed, or 0 */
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
}

/* The buffer's changes after `first`, but for those of a replica. */
static List *
unreplicated_changes(const BufferContents *buffer, BufferPlace first)
{
	size_t next = buffer->stretch_count;
	Changes *run = NULL;
	List *runs = NIL;

	while (next > 0 && buffer->stretches[next - 1].end.changes > first.changes)
		next--;
	for (; next < buffer->stretch_count; first = buffer->stretches[next++].end)
	{
		if (buffer->stretches[next].is_replicated)
		{
			run = NULL;
			continue;
		}
		if (run == NULL)
		{
			run = changes_of(buffer->changes + first.bytes, 0, InvalidTransactionId);
			runs = lappend(runs, run);
		}
		run->count += buffer->stretches[next].end.changes - first.changes;
	}
	return runs;
}

/* DETACH CONCURRENTLY does not wait for writers, and takes away edges that they have deleted. */
static bool
was_redefined(const GraphDefinition *graph, const Handover *handover)
{
	return handover->chunk.earlier_fingerprint != 0 ||
		   handover->chunk.fingerprint != graph->fingerprint;
}

/* Before the hand-over, only what is new is in question. After it, all is. */
static CycleQuestion
question_of(const Checked *checked, const GraphDefinition *graph, const BufferContents *buffer)
{
	bool is_final = buffer->handover != NULL;

	return (CycleQuestion){
		.own = unreplicated_changes(buffer, is_final ? (BufferPlace){0} : checked->place),
		.is_of_all = buffer->last_overflow > (is_final ? 0 : checked->overflow),
		.nets = !is_final || !was_redefined(graph, buffer->handover)};
}

static bool
may_select_from(const GraphDefinition *graph)
{
	return pg_class_aclcheck(graph->graph, GetUserId(), ACL_SELECT) == ACLCHECK_OK &&
		   graph_shows_all_rows_to(graph, GetUserId());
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
	bool may_see = may_select_from(graph);
	char *detail = may_see ? describe_cycle(cycle, &graph->key) : NULL;

	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			errmsg("acyclic graph \"%s\" would have a cycle", relation_name(graph->graph)),
			may_see ? errdetail("The cycle is %s.", detail) : 0,
			errhint("Leave out or delete one of the cycle's edges."),
			err_generic_string(PG_DIAG_SCHEMA_NAME,
							   get_namespace_name(get_rel_namespace(graph->graph))),
			err_generic_string(PG_DIAG_CONSTRAINT_NAME, get_rel_name(graph->graph)));
}

/* A deadlock, a timeout or a request to cancel says nothing about the graph. */
static bool
is_interruption(int sqlstate)
{
	return ERRCODE_TO_CATEGORY(sqlstate) == ERRCODE_TRANSACTION_ROLLBACK ||
		   ERRCODE_TO_CATEGORY(sqlstate) == ERRCODE_OPERATOR_INTERVENTION ||
		   sqlstate == ERRCODE_LOCK_NOT_AVAILABLE;
}

/* In a PG_CATCH block. An expression's error may quote another's row. */
static _Noreturn void
raise_cannot_check(const char *name, bool may_see, MemoryContext context)
{
	MemoryContextSwitchTo(context);

	ErrorData *cause = CopyErrorData();

	if (is_interruption(cause->sqlerrcode))
		PG_RE_THROW();
	may_see |= ERRCODE_TO_CATEGORY(cause->sqlerrcode) == ERRCODE_INSUFFICIENT_RESOURCES;
	FlushErrorState();
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot check graph \"%s\" for cycles: %s", name,
				   may_see ? cause->message : "the server's log says why"),
			may_see ? 0 : errdetail_log("%s", cause->message),
			errhint("%s", may_see && cause->hint != NULL ? cause->hint
														 : "Remove the cause, and try again."));
}

/* Returns the version whose committed edges answered, or 0 if they are no version's. */
static uint64
ask(CycleQuestion *question, Checked *checked, const GraphDefinition *graph,
	const BufferContents *buffer)
{
	MemoryContext context = CurrentMemoryContext;
	const char *name = relation_name(graph->graph);
	bool may_see = may_select_from(graph);
	volatile uint64 version = 0;

	CommandCounterIncrement();
	PushActiveSnapshot(GetLatestSnapshot());
	PG_TRY();
	{
		if (!question->is_of_all)
			version = ask_shared_graph(question, graph, buffer);
		if (version == 0)
			version = ask_table(question, graph, buffer, &checked->table);
	}
	PG_CATCH();
	{
		raise_cannot_check(name, may_see, context);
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
	return own_changes_may_be_pending(graph) &&
		   !(ActiveSnapshotSet() && statement_is_outermost_at(GetActiveSnapshot(), 1));
}

/* False if it found a cycle, and was not to raise an error for it. */
static bool
check_changes(Checked *checked, const GraphDefinition *graph, const BufferContents *buffer,
			  bool raises)
{
	CycleQuestion question = question_of(checked, graph, buffer);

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

/* A cycle that has been put off is not looked for again until it can be refused. */
static bool
check_statement(const GraphDefinition *graph, bool is_last_call)
{
	Checked *checked = checked_of(graph->graph);
	bool raises = is_last_call && !may_be_broken(graph);

	if (raises || !checked->has_put_off)
	{
		BufferContents buffer = buffer_contents(graph->graph);

		follow_rollbacks(checked, &buffer);
		checked->has_put_off = !check_in_scratch(checked, graph, &buffer, raises);
	}
	return !checked->has_put_off || is_last_call;
}

/* Nothing more is needed if no other writer has come between the statements' checks and this. */
static void
check_commit(Checked *checked)
{
	AcceptInvalidationMessages();

	const GraphDefinition *graph = graph_definition_find(checked->graph);
	BufferContents buffer = buffer_contents(checked->graph);

	if (graph == NULL || !graph->acyclic || buffer.handover == NULL)
		return;
	follow_rollbacks(checked, &buffer);

	bool is_alone = checked->version != 0 &&
					checked->version == buffer.handover->sole_successor_of &&
					!was_redefined(graph, buffer.handover);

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

	/* One call may come here twice. A fingerprint can recur within a transaction, with other rows.
	 */
	CommandCounterIncrement();
	if (checked == NULL || checked->whole == GetCurrentCommandId(false))
		return;

	/* A lock may bring news of another partition. */
	for (uint64 locked = 0; locked != definition->fingerprint;
		 definition = graph_definition_get(graph))
	{
		locked = definition->fingerprint;
		for (int i = 0; i < definition->table_count; i++)
			LockRelationOid(definition->tables[i].oid, ShareRowExclusiveLock);
	}

	own_changes_recount(definition);

	BufferContents buffer = buffer_contents(graph);

	ask(&question, checked, definition, &buffer);
	if (question.length > 0)
		raise_cycle(&question, definition);
	checked->whole = GetCurrentCommandId(false);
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
