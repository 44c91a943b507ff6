/*
 * A load must end up with each transaction either in its snapshot or in its backlog. So it first
 * starts capturing, then finds the transactions that were already past their hand-over, and only
 * then takes the snapshot. Those of them that the snapshot does not see ask for another load if
 * they commit, and since they are nearly done it is worth a short wait to have none.
 *
 * A helper is sent a ScanRequest. It replies with a ScanHeader if the table is a graph's, then with
 * rows, and last with an empty message and a ScanEnd.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xlog.h"
#include "catalog/pg_class.h"
#include "lib/stringinfo.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/datum.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "capture/row_reader.h"
#include "follow/stored_table.h"
#include "shared/locks.h"
#include "worker/backlog.h"
#include "worker/helper.h"
#include "worker/job.h"
#include "worker/open_writers.h"
#include "worker/process.h"
#include "worker/scan.h"

extern PGDLLEXPORT void incgraph_scan_main(Datum argument);

#define EXPRESSION_LOCK_TIMEOUT "2s"

/* Loading so many pages takes about as long as the worker needs to start a helper. */
#define QUICK_SCAN_PAGES 32

#define MESSAGE_BYTES (32 * 1024)

typedef struct ScanRequest
{
	Oid graph;
	Oid view; /* InvalidOid for the graph's own table */
	uint64 view_fingerprint;
} ScanRequest;

typedef struct ScanEnd
{
	bool scanned;
	Problem problem;
} ScanEnd;

typedef struct Scan
{
	ScanRequest request;
	ScanOutput graph_rows;
	void (*add_stored_row)(const RowValues *row, void *context);
	void *stored_rows;
	ScanEnd end;

	/* On the way from a helper to the worker. */
	KeyType key;
	const Algorithm *algorithm;
	StringInfoData unsent;
	Helper *helper;
	HelperNews news;
	GraphSlot *slot;
} Scan;

static List *
await_committers(const GraphDefinition *graph)
{
	double deadline = clock_ms() + COMMIT_PATIENCE_MS;
	List *committers = committers_of(graph->edge_tables);
	ListCell *cell;

	foreach (cell, committers)
	{
		Committer *committer = lfirst(cell);

		while (!(committer->has_queued = committer_is_awaiting(committer)) &&
			   !committer->prepared && !committer_has_finished(committer) && clock_ms() < deadline)
			process_pause(1);
	}
	return committers;
}

static ScanHeader *
make_header(const GraphDefinition *definition, List *committers, Snapshot snapshot)
{
	Size bytes = sizeof(ScanHeader) + list_length(committers) * sizeof(Committer) +
				 EstimateSnapshotSpace(snapshot);
	ScanHeader *header = palloc0(bytes);
	ListCell *cell;

	header->bytes = bytes;
	header->key_type = definition->key.type;
	header->collation = definition->key.collation;
	header->directed = definition->directed;
	header->has_ids = definition->has_ids;
	header->fingerprint = definition->fingerprint;
	foreach (cell, committers)
		header->committers[header->committer_count++] = *(Committer *) lfirst(cell);
	SerializeSnapshot(snapshot, scan_header_snapshot(header));
	return header;
}

static bool
read_graph(Oid graph, const ScanOutput *output)
{
	bool on_standby = RecoveryInProgress();

	replay_begin_giving_way();

	/* TRUNCATE and rewrites are not safe under MVCC, so the locks come before the snapshot. */
	const GraphDefinition *definition = graph_lock_tables(graph, false);

	if (definition == NULL)
		return false;

	List *committers = await_committers(definition);

	AcceptInvalidationMessages();
	definition = graph_lock_tables(graph, false);
	if (definition == NULL || !definition->captured || (on_standby && !definition->is_replayed))
		return false;

	/* A function in an expression may read a table that the waiting reader has locked. */
	int level = fixed_settings_enter();

	fix_setting("lock_timeout", EXPRESSION_LOCK_TIMEOUT);
	PushActiveSnapshot(GetLatestSnapshot());
	if (on_standby)
		committers = open_writers_of(definition, GetActiveSnapshot());
	output->begin(make_header(definition, committers, GetActiveSnapshot()), output->context);
	rows_scan(definition, GetActiveSnapshot(), output->add_row, output->context);
	PopActiveSnapshot();
	fixed_settings_leave(level);
	return true;
}

static bool
read_stored_view(const Scan *scan)
{
	Oid view = scan->request.view;

	if (!ConditionalLockRelationOid(view, AccessShareLock) ||
		view_definition_get(view)->fingerprint != scan->request.view_fingerprint)
		return false;
	PushActiveSnapshot(GetLatestSnapshot());
	stored_table_scan(view, view_definition_get(view)->algorithm, GetActiveSnapshot(),
					  scan->add_stored_row, scan->stored_rows);
	PopActiveSnapshot();
	return true;
}

static void
read_table(void *argument)
{
	Scan *scan = argument;

	scan->end.scanned = OidIsValid(scan->request.view)
							? read_stored_view(scan)
							: read_graph(scan->request.graph, &scan->graph_rows);
}

/* The helper's side. */

static void
send_header(const ScanHeader *header, void *context)
{
	key_type_init(&((Scan *) context)->key, header->key_type, header->collation);
	helper_reply(header, header->bytes);
}

static void
send_if_over(StringInfo unsent, int bytes)
{
	if (unsent->len <= bytes)
		return;
	helper_reply(unsent->data, unsent->len);
	resetStringInfo(unsent);
}

static bool
send_graph_row(const GraphRow *row, void *context)
{
	Scan *scan = context;
	StringInfo unsent = &scan->unsent;

	enlargeStringInfo(unsent, (int) change_size(&scan->key, row));
	unsent->len =
		(int) (change_encode(unsent->data + unsent->len, &scan->key, row, 1) - unsent->data);
	send_if_over(unsent, MESSAGE_BYTES);
	return true;
}

/* Arrays of keys are sent as NULL: no algorithm that resumes has any. */
static void
send_stored_row(const RowValues *row, void *context)
{
	Scan *scan = context;
	StringInfo unsent = &scan->unsent;

	if (scan->algorithm == NULL)
	{
		scan->algorithm = view_definition_get(scan->request.view)->algorithm;
		scan->key = view_definition_get(scan->request.view)->key;
	}
	for (int i = 0; i < scan->algorithm->column_count; i++)
	{
		ColumnType type = scan->algorithm->columns[i].type;
		bool is_null = row->nulls[i] || type == COLUMN_KEYS;
		bool by_value = is_null || type != COLUMN_KEY || scan->key.by_value;
		Datum value = by_value ? row->values[i] : key_normalize(&scan->key, row->values[i]);

		enlargeStringInfo(unsent,
						  (int) datumEstimateSpace(value, is_null, by_value, scan->key.length));

		char *end = unsent->data + unsent->len;

		datumSerialize(value, is_null, by_value, scan->key.length, &end);
		unsent->len = (int) (end - unsent->data);
	}
	send_if_over(unsent, MESSAGE_BYTES);
}

static void
handle_request(Message request)
{
	Scan scan = {*(ScanRequest *) request.bytes,
				 {send_header, send_graph_row, &scan},
				 send_stored_row,
				 &scan};

	pgstat_report_activity(STATE_RUNNING, "scanning a table");
	initStringInfo(&scan.unsent);
	attempt(read_table, &scan, &scan.end.problem);
	send_if_over(&scan.unsent, 0);
	helper_reply("", 0);
	helper_reply(&scan.end, sizeof scan.end);
}

void
incgraph_scan_main(Datum argument)
{
	helper_main(argument, handle_request);
}

/* The worker's side. */

static void
take_graph_rows(Scan *scan, Message message)
{
	const ScanOutput *output = &scan->graph_rows;
	GraphRow row;
	int sign;

	if (!OidIsValid(scan->key.type))
	{
		const ScanHeader *header = message.bytes;

		output->begin(header, output->context);
		key_type_init(&scan->key, header->key_type, header->collation);
		return;
	}
	for (const char *next = message.bytes; next < (char *) message.bytes + message.size;)
	{
		next = change_decode(next, &scan->key, &row, &sign);
		output->add_row(&row, output->context);
	}
}

static void
take_stored_rows(Scan *scan, Message message)
{
	RowValues row;

	for (char *next = message.bytes; next < (char *) message.bytes + message.size;)
	{
		for (int i = 0; i < scan->algorithm->column_count; i++)
			row.values[i] = datumRestore(&next, &row.nulls[i]);
		scan->add_stored_row(&row, scan->stored_rows);
	}
}

/* False if the helper has gone. */
static bool
await_message(Scan *scan, Message *message)
{
	job_poll();
	while ((scan->news = helper_news(scan->helper, message)) == HELPER_BUSY)
	{
		scan->slot->scanner = helper_pid(scan->helper);
		job_wait();
	}
	return scan->news == HELPER_REPLIED;
}

static void
receive(void *argument)
{
	Scan *scan = argument;
	MemoryContext keys =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph rows", ALLOCSET_DEFAULT_SIZES);
	Message message;

	MemoryContextSwitchTo(keys);
	helper_ask(scan->helper, (Message){&scan->request, sizeof scan->request});
	for (; await_message(scan, &message) && message.size > 0; MemoryContextReset(keys))
		(OidIsValid(scan->request.view) ? take_stored_rows : take_graph_rows)(scan, message);
	if (scan->news == HELPER_REPLIED && await_message(scan, &message))
		scan->end = *(const ScanEnd *) message.bytes;
}

static uint64
count_pages(Oid table)
{
	Relation relation = table_open(table, NoLock);
	uint64 pages =
		relation->rd_rel->relkind == RELKIND_RELATION ? RelationGetNumberOfBlocks(relation) : 0;

	table_close(relation, NoLock);
	return pages;
}

static bool
may_be_slow(ScanRequest request)
{
	if (OidIsValid(request.view))
		return ConditionalLockRelationOid(request.view, AccessShareLock) &&
			   count_pages(request.view) > QUICK_SCAN_PAGES;

	const GraphDefinition *definition = graph_lock_tables(request.graph, false);
	uint64 pages = 0;

	for (int i = 0; definition != NULL && i < definition->table_count; i++)
		pages += count_pages(definition->tables[i].oid);
	return pages > (definition != NULL && definition->runs_user_code ? 0 : QUICK_SCAN_PAGES);
}

static void
start_helper_if_useful(void *argument)
{
	Scan *scan = argument;
	bool has_graphs_to_serve = false;
	ListCell *cell;

	foreach (cell, residents)
		has_graphs_to_serve |=
			((Resident *) lfirst(cell))->shown != NULL && !((Resident *) lfirst(cell))->is_held;
	if (has_graphs_to_serve && may_be_slow(scan->request))
		scan->helper = helper_start("incgraph_scan_main");
}

/* A job that began beneath this one would pause the helper, which holds a lock on the table. */
static Outcome
run(Scan *scan, Problem *problem)
{
	scan->news = HELPER_NEVER_RAN;
	job_forbid_nesting(true);

	bool going = attempt(start_helper_if_useful, scan, problem) &&
				 (scan->helper == NULL || job_attempt(receive, scan, problem));

	job_forbid_nesting(false);
	helper_stop(scan->helper, going);
	scan->slot->scanner = 0;
	if (!going || (scan->news == HELPER_NEVER_RAN && !attempt(read_table, scan, problem)))
		return OUTCOME_FAILED;
	*problem = scan->end.problem;
	return problem->sqlstate != 0 ? OUTCOME_FAILED
		   : scan->end.scanned    ? OUTCOME_CURRENT
								  : OUTCOME_BLOCKED;
}

Outcome
scan_graph(const Resident *resident, const ScanOutput *output, Problem *problem)
{
	return run(&(Scan){{resident->oid}, *output, .slot = resident->slot}, problem);
}

Outcome
scan_stored_view(const Resident *resident, const ResidentView *view, OutsideRows *rows,
				 Problem *problem)
{
	return run(&(Scan){{resident->oid, view->oid, view->fingerprint},
					   .add_stored_row = outside_rows_add,
					   .stored_rows = rows,
					   .algorithm = view->algorithm,
					   .slot = resident->slot},
			   problem);
}
