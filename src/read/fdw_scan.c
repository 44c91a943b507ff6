/*
 * Scanning a live view. The version is chosen when the executor starts and is kept until it ends,
 * so values may point straight into shared memory.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "read/fdw.h"
#include "read/lookup_scan.h"
#include "read/pairs_scan.h"
#include "read/reading.h"
#include "support/compat.h"

typedef struct ViewScan
{
	ScanMethod method;
	int columns;
	LookupScan *lookup;
	PairScan *pairs;

	Reader *reader;
	ViewResult result;

	/* One pass over the rows. */
	bool started;
	MemoryContext pass;
	uint32 slot; /* the next, if it goes over all */
} ViewScan;

KeyExpression
key_expression_init(Expr *expression, bool is_array, ForeignScanState *node)
{
	return (KeyExpression){ExecInitExpr(expression, &node->ss.ps),
						   getBaseType(exprType((Node *) expression)), is_array};
}

KeyList
key_expression_evaluate(KeyExpression *expression, const KeyType *key, ExprContext *context)
{
	bool is_null;
	Datum value = ExecEvalExprSwitchContext(expression->state, context, &is_null);

	if (is_null)
		return (KeyList){0};
	if (expression->is_array)
		return keys_of_array(key,
							 key->by_value ? value : PointerGetDatum(PG_DETOAST_DATUM_COPY(value)));
	value = key_from_value(key, value, key->integer ? expression->type : key->type);
	expression->key = key->by_value ? value : datumCopy(value, false, key->length);
	return (KeyList){&expression->key, 1};
}

double
number_as_double(Datum number, Oid type)
{
	switch (type)
	{
		case INT2OID:
			return DatumGetInt16(number);
		case INT4OID:
			return DatumGetInt32(number);
		case INT8OID:
			return (double) DatumGetInt64(number);
		case FLOAT4OID:
			return DatumGetFloat4(number);
		case FLOAT8OID:
			return DatumGetFloat8(number);
		default:
			return NAN;
	}
}

static void
begin_scan(ForeignScanState *node, int flags)
{
	ViewScan *scan = node->fdw_state = palloc0(sizeof(ViewScan));
	const EState *executor = node->ss.ps.state;

	scan->method = plan_item(node, PLAN_METHOD);
	scan->columns = plan_item(node, PLAN_COLUMNS);
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;

	const ViewDefinition *view = view_definition_get(RelationGetRelid(node->ss.ss_currentRelation));

	scan->columns &= (1 << view->algorithm->column_count) - 1;
	scan->pass = AllocSetContextCreate(CurrentMemoryContext, "incgraph pass", ALLOCSET_SMALL_SIZES);
	scan->reader = reader_create(CurrentMemoryContext);
	reader_read_view(scan->reader, view, executor->es_snapshot, &scan->result);
	if (scan->method == SCAN_PAIRS)
		scan->pairs = pair_scan_begin(node, scan->reader, view, &scan->result);
	else if (scan->method != SCAN_ALL)
		scan->lookup = lookup_scan_begin(node, scan->reader, view, &scan->result);
}

static void
start_pass(ViewScan *scan, ExprContext *context)
{
	MemoryContextReset(scan->pass);

	MemoryContext caller = MemoryContextSwitchTo(scan->pass);

	scan->slot = 0;
	if (scan->pairs != NULL)
		pair_scan_start(scan->pairs, context);
	if (scan->lookup != NULL)
		lookup_scan_start(scan->lookup, context);
	scan->started = true;
	MemoryContextSwitchTo(caller);
}

static inline bool
next_of_all(ViewScan *scan, Cell *cells)
{
	while (scan->slot < result_summary(&scan->result)->slots)
		if (result_read(&scan->result, scan->slot++, cells))
			return true;
	return false;
}

static TupleTableSlot *
next_row(ForeignScanState *node)
{
	ViewScan *scan = node->fdw_state;
	TupleTableSlot *row = ExecClearTuple(node->ss.ss_ScanTupleSlot);
	Cell cells[MAX_COLUMNS];

	if (!scan->started)
	{
		start_pass(scan, node->ss.ps.ps_ExprContext);
		memset(row->tts_isnull, true, row->tts_tupleDescriptor->natts);
	}
	if (scan->pairs != NULL)
		return pair_scan_next(scan->pairs, row);
	if (!(scan->lookup != NULL ? lookup_scan_next(scan->lookup, cells) : next_of_all(scan, cells)))
		return row;

	for (int i = 0; scan->columns >> i != 0; i++)
		if (scan->columns & (1 << i))
			row->tts_values[i] = result_value(&scan->result, i, cells, &row->tts_isnull[i]);
	return ExecStoreVirtualTuple(row);
}

static void
rescan(ForeignScanState *node)
{
	((ViewScan *) node->fdw_state)->started = false;
}

/* The reader lets go with the executor's memory. */
static void
end_scan(ForeignScanState *node)
{
}

static void
explain_scan(ForeignScanState *node, ExplainState *explain)
{
	static const char *const sources[] = {[ROWS_REPAIRED] = "a repair of the published rows",
										  [ROWS_FROM_COPY] = "a copy of the shared graph",
										  [ROWS_FROM_TABLE] = "a scan of the table"};
	const ViewScan *scan = node->fdw_state;
	uint64 reads;

	ExplainPropertyText("Access",
						scan->method == SCAN_ALL     ? "all rows"
						: scan->method == SCAN_PAIRS ? pair_scan_describe(node)
													 : lookup_scan_describe(node),
						explain);
	if (scan->reader == NULL || !explain->analyze)
		return;
	if (scan->lookup != NULL && lookup_scan_reads(scan->lookup, &reads))
		ExplainPropertyUInteger("Rows Examined", NULL, reads, explain);
	ExplainPropertyBool("Computed Privately", scan->reader->is_private, explain);
	if (scan->reader->source != ROWS_PUBLISHED)
	{
		ExplainPropertyText("Rows From", sources[scan->reader->source], explain);
		ExplainPropertyText("Reason", obstacle_reason(scan->reader->why), explain);
	}
	if (scan->reader->source != ROWS_FROM_TABLE)
		ExplainPropertyUInteger("Graph Version", NULL, scan->reader->version, explain);
	if (explain->timing)
		ExplainPropertyFloat("Wait Time", "ms", scan->reader->waited_ms, 3, explain);
}

void
fdw_add_scan_routines(FdwRoutine *routine)
{
	routine->BeginForeignScan = begin_scan;
	routine->IterateForeignScan = next_row;
	routine->ReScanForeignScan = rescan;
	routine->EndForeignScan = end_scan;
	routine->ExplainForeignScan = explain_scan;
}
