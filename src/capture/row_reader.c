#include "postgres.h"

#include <math.h>

#include "access/subtrans.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xlog.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "capture/row_reader.h"
#include "shared/replay.h"
#include "support/calls.h"
#include "support/compat.h"
#include "support/owner.h"

/* A plain column is read from the tuple, and only the rest needs the executor. */
typedef struct FieldReader
{
	AttrNumber column;
	const Const *constant;
	ExprState *expression;
} FieldReader;

struct RowReader
{
	const GraphDefinition *graph;
	const EdgeRule *rule;
	FieldReader fields[FIELD_COUNT];
	AttrNumber last_column;
	ExprContext *evaluation; /* NULL if nothing is ever evaluated or detoasted */
	bool switches_user;
	List *settings; /* to apply with each switch */
};

static Expr *
strip_relabeling(Expr *expression)
{
	for (;;)
	{
		if (IsA(expression, RelabelType))
			expression = ((RelabelType *) expression)->arg;
		else if (IsA(expression, CollateExpr))
			expression = ((CollateExpr *) expression)->arg;
		else
			return expression;
	}
}

/*
 * A partition may number its columns differently. This goes by the catalogs, since a write straight
 * to a partition does not lock the edge table, and we must not either.
 */
static Expr *
renumber_for_partition(Expr *expression, Oid root, Relation partition)
{
	TupleDesc columns = RelationGetDescr(partition);
	AttrMap *map = make_attrmap(MaxHeapAttributeNumber);
	bool has_whole_row;

	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);
		AttrNumber in_root = column->attisdropped ? 0 : get_attnum(root, NameStr(column->attname));

		if (in_root > 0)
			map->attnums[in_root - 1] = column->attnum;
	}
	return (Expr *) map_variable_attnos((Node *) expression, 1, 0, map,
										RelationGetForm(partition)->reltype, &has_whole_row);
}

static void
prepare_field(RowReader *reader, GraphField which, Relation table)
{
	FieldReader *field = &reader->fields[which];
	Expr *expression = reader->rule->fields[which];

	if (RelationGetRelid(table) != reader->rule->table)
		expression = renumber_for_partition(expression, reader->rule->table, table);

	Expr *plain = strip_relabeling(expression);

	if (IsA(plain, Var) && ((Var *) plain)->varattno > 0)
	{
		field->column = ((Var *) plain)->varattno;
		reader->last_column = Max(reader->last_column, field->column);
	}
	else if (IsA(plain, Const))
		field->constant = (Const *) plain;
	else
		field->expression = ExecInitExpr(expression_planner(copyObject(expression)), NULL);

	if (reader->evaluation == NULL && (field->expression != NULL || !reader->graph->key.by_value))
		reader->evaluation = CreateStandaloneExprContext();
}

static RowReader *
create_reader(const GraphDefinition *graph, const EdgeRule *rule, Relation table)
{
	RowReader *reader = palloc0(sizeof(RowReader));

	reader->graph = graph;
	reader->rule = rule;
	for (int which = 0; which < FIELD_COUNT; which++)
		if (rule->fields[which] != NULL)
			prepare_field(reader, which, table);
	return reader;
}

/*
 * The server's own immutable functions do not care who runs them, nor for any setting but the text
 * formats. That saves a switch for each row.
 */
RowReader *
row_reader_create(const GraphDefinition *graph, const EdgeRule *rule, Relation table)
{
	if (!rule->survey.runs_user_code && text_formats_are_fixed())
		return create_reader(graph, rule, table);

	OwnerScope scope = owner_enter(graph->owner, rule->settings);
	RowReader *reader = create_reader(graph, rule, table);

	owner_leave(scope);
	reader->switches_user = reader->evaluation != NULL;
	reader->settings = settings_to_change(rule->settings);
	return reader;
}

static inline Datum
read_field(RowReader *reader, GraphField which, TupleTableSlot *slot, bool *is_null)
{
	const FieldReader *field = &reader->fields[which];

	if (field->column > 0)
	{
		*is_null = slot->tts_isnull[field->column - 1];
		return slot->tts_values[field->column - 1];
	}
	if (field->expression != NULL)
		return ExecEvalExpr(field->expression, reader->evaluation, is_null);
	*is_null = field->constant->constisnull;
	return field->constant->constvalue;
}

static inline void
read_weights(RowReader *reader, TupleTableSlot *slot, GraphRow *row)
{
	bool two_way = reader->rule->fields[FIELD_REVERSE_WEIGHT] != NULL;
	bool doubtful = false;

	for (int i = 0; i <= two_way; i++)
	{
		bool is_null;
		Datum value = read_field(reader, FIELD_WEIGHT + i, slot, &is_null);
		double weight = is_null ? NAN : DatumGetFloat8(value);

		if (!row->has_key[0] || !row->has_key[1])
			continue;
		if (weight >= 0 && weight < INFINITY)
			row->weights[i] = weight + 0.0; /* never -0 */
		else
			doubtful |= isnan(weight) || (weight < 0 && !two_way);
	}
	row->suspect = doubtful && row_is_skipped(row);
}

/* Only edges have ids, so a row without one is the same whatever its id. */
static inline void
read_id(RowReader *reader, TupleTableSlot *slot, GraphRow *row)
{
	bool is_null = true;
	Datum value =
		reader->rule->fields[FIELD_ID] != NULL ? read_field(reader, FIELD_ID, slot, &is_null) : 0;

	row->id = !is_null && (row->weights[0] >= 0 || row->weights[1] >= 0)
				  ? (EdgeId){DatumGetInt64(value), true}
				  : NO_EDGE_ID;
}

static inline bool
read_fields(RowReader *reader, TupleTableSlot *slot, GraphRow *row)
{
	bool is_null;

	slot_getsomeattrs(slot, reader->last_column);
	if (reader->rule->fields[FIELD_FILTER] != NULL &&
		(!DatumGetBool(read_field(reader, FIELD_FILTER, slot, &is_null)) || is_null))
		return false;

	for (int i = 0; i < 2; i++)
	{
		Datum value = read_field(reader, FIELD_SOURCE + i, slot, &is_null);

		row->has_key[i] = !is_null;
		row->keys[i] = is_null ? (Datum) 0 : key_normalize(&reader->graph->key, value);
		row->weights[i] = NO_EDGE;
	}
	read_weights(reader, slot, row);
	read_id(reader, slot, row);
	return row->has_key[0] || row->has_key[1];
}

bool
row_reader_read(RowReader *reader, TupleTableSlot *slot, GraphRow *row)
{
	MemoryContext caller = CurrentMemoryContext;
	OwnerScope scope = {0};

	if (reader->evaluation != NULL)
	{
		reader->evaluation->ecxt_scantuple = slot;
		MemoryContextSwitchTo(reader->evaluation->ecxt_per_tuple_memory);
	}
	if (reader->switches_user)
		scope = owner_enter(reader->graph->owner, reader->settings);

	bool counts = read_fields(reader, slot, row);

	if (reader->switches_user)
		owner_leave(scope);
	MemoryContextSwitchTo(caller);
	return counts;
}

void
row_reader_reset(RowReader *reader)
{
	if (reader->evaluation != NULL)
		ResetExprContext(reader->evaluation);
}

void
warn_of_suspect_rows(Oid graph, uint64 count)
{
	if (count > 0)
		ereport(WARNING, errcode(ERRCODE_WARNING),
				errmsg_plural("%llu row gives no edge in graph \"%s\"",
							  "%llu rows give no edge in graph \"%s\"", count,
							  (unsigned long long) count, relation_name(graph)),
				errdetail("A weight that is NULL, NaN or negative cannot be used."),
				errhint("Use Infinity, or the graph's filter, to leave an edge out on purpose."));
}

static bool
is_from_listed_writer(TupleTableSlot *slot, Snapshot dirty, TransactionId next_xid)
{
	bool is_null;
	TransactionId xid =
		DatumGetTransactionId(slot_getsysattr(slot, MinTransactionIdAttributeNumber, &is_null));

	/* A frozen row's may be any number. */
	if (TransactionIdPrecedes(xid, TransactionXmin) || !TransactionIdPrecedes(xid, next_xid))
		return false;
	dirty->xmin = SubTransGetTopmostTransaction(xid);
	for (uint32 i = 0; i < dirty->xcnt; i++)
		if (dirty->xip[i] == dirty->xmin)
			return true;
	return false;
}

static bool
scan_table(const GraphDefinition *graph, const EdgeRule *rule, Oid oid, Snapshot snapshot,
		   bool (*visit)(const GraphRow *row, void *context), void *context)
{
	Relation table = table_open(oid, NoLock);

	if (!RelationIsPermanent(table) && RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot read unlogged table \"%s\" on a standby", relation_name(oid)),
				errhint("Make it logged, or read a stored view."));

	RowReader *reader = create_reader(graph, rule, table);
	TupleTableSlot *slot = table_slot_create(table, NULL);
	/* From the first block on, so that the same table gives the same vertex ids. */
	TableScanDesc scan = table_beginscan_strat(table, snapshot, 0, NULL, true, false);
	bool is_dirty = snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE;
	TransactionId next_xid = is_dirty ? ReadNextTransactionId() : InvalidTransactionId;
	bool more = true;

	for (uint64 rows = 0; more && table_scan_getnextslot(scan, ForwardScanDirection, slot); rows++)
	{
		GraphRow row;

		CHECK_FOR_INTERRUPTS();
		if (rows % ROWS_PER_LOOK_AT_REPLAY == 0)
			replay_give_way();
		if ((!is_dirty || is_from_listed_writer(slot, snapshot, next_xid)) &&
			row_reader_read(reader, slot, &row))
			more = visit(&row, context);
		row_reader_reset(reader);
	}
	table_endscan(scan);
	ExecDropSingleTupleTableSlot(slot);
	table_close(table, NoLock);
	return more;
}

bool
rows_scan_rule(const GraphDefinition *graph, const EdgeRule *rule, Snapshot snapshot,
			   bool (*visit)(const GraphRow *row, void *context), void *context)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "incgraph scan", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	OwnerScope scope = owner_enter(graph->owner, rule->settings);
	bool more = true;

	for (int i = 0; more && i < graph->table_count; i++)
		if (graph->tables[i].edge_table == rule->table &&
			graph_table_has_rows_in(&graph->tables[i], snapshot))
			more = scan_table(graph, rule, graph->tables[i].oid, snapshot, visit, context);
	owner_leave(scope);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return more;
}

void
rows_scan(const GraphDefinition *graph, Snapshot snapshot,
		  bool (*visit)(const GraphRow *row, void *context), void *context)
{
	ListCell *cell;

	graph_definition_check(graph);
	foreach (cell, graph->rules)
		if (!rows_scan_rule(graph, lfirst(cell), snapshot, visit, context))
			break;
}

static bool
load_row(const GraphRow *row, void *load)
{
	keyed_load_row(load, row);
	return true;
}

void
rows_load(const GraphDefinition *graph, Snapshot snapshot, KeyedLoad *load)
{
	rows_scan(graph, snapshot, load_row, load);
	keyed_load_end(load);
}
