/*
 * Scanning a live view. The version is chosen when the executor starts and is kept until it ends,
 * so values may point straight into shared memory.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "lib/binaryheap.h"
#include "lib/qunique.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "read/fdw.h"
#include "read/pairs_scan.h"
#include "read/reading.h"
#include "support/compat.h"

typedef struct ViewScan
{
	ScanMethod method;
	int order_column;
	int columns;
	KeyExpression keys;
	PairScan *pairs;

	Reader *reader;
	ViewResult result;

	/* One pass over the rows. */
	bool started;
	MemoryContext pass;
	uint32 slot;
	uint32 end_slot;
	Vertex *vertices;
	int vertex_count;
	int next_vertex;
	binaryheap *heap;
	double *priorities; /* by slot */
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

static void
begin_scan(ForeignScanState *node, int flags)
{
	const ForeignScan *plan = (ForeignScan *) node->ss.ps.plan;
	ViewScan *scan = node->fdw_state = palloc0(sizeof(ViewScan));
	const EState *executor = node->ss.ps.state;

	scan->method = list_nth_int(plan->fdw_private, PLAN_METHOD);
	scan->order_column = list_nth_int(plan->fdw_private, PLAN_ORDER_COLUMN);
	scan->columns = list_nth_int(plan->fdw_private, PLAN_COLUMNS);
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;

	const ViewDefinition *view = view_definition_get(RelationGetRelid(node->ss.ss_currentRelation));

	if (scan->method == SCAN_KEY || scan->method == SCAN_KEYS)
		scan->keys =
			key_expression_init(linitial(plan->fdw_exprs), scan->method == SCAN_KEYS, node);
	scan->columns &= (1 << view->algorithm->column_count) - 1;
	scan->pass = AllocSetContextCreate(CurrentMemoryContext, "incgraph pass", ALLOCSET_SMALL_SIZES);
	scan->reader = reader_create(CurrentMemoryContext);
	reader_read_view(scan->reader, view, executor->es_snapshot, &scan->result);
	if (scan->method == SCAN_PAIRS)
		scan->pairs = pair_scan_begin(node, scan->reader, view, &scan->result);
}

static void
find_vertices(ViewScan *scan, ExprContext *context)
{
	KeyReader *keys = &scan->result.keys;
	KeyList list = key_expression_evaluate(&scan->keys, &keys->type, context);

	scan->vertices = palloc(list.count * sizeof(Vertex));
	for (int i = 0; i < list.count; i++)
	{
		scan->vertices[scan->vertex_count] = key_reader_find(keys, list.keys[i]);
		scan->vertex_count += scan->vertices[scan->vertex_count] != NO_VERTEX;
	}
	qsort(scan->vertices, scan->vertex_count, sizeof(Vertex), oid_cmp);
	scan->vertex_count = (int) qunique(scan->vertices, scan->vertex_count, sizeof(Vertex), oid_cmp);
}

static int
compare_priorities(Datum a, Datum b, void *priorities)
{
	double first = ((double *) priorities)[DatumGetUInt32(a)];
	double second = ((double *) priorities)[DatumGetUInt32(b)];

	return (first > second) - (first < second);
}

static void
build_heap(ViewScan *scan)
{
	const Summary *summary = result_summary(&scan->result);
	const Column *column = &scan->result.algorithm->columns[scan->order_column];
	double sign = scan->method == SCAN_DESCENDING ? 1 : -1;
	Cell cells[MAX_COLUMNS];

	scan->priorities = palloc_extended(summary->slots * sizeof(double), MCXT_ALLOC_HUGE);
	scan->heap = binaryheap_allocate((int) summary->rows, compare_priorities, scan->priorities);
	for (uint32 slot = 0; slot < summary->slots; slot++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!result_read(&scan->result, slot, cells))
			continue;
		scan->priorities[slot] = sign * cell_number(column, cells[scan->order_column]);
		binaryheap_add_unordered(scan->heap, UInt32GetDatum(slot));
	}
	binaryheap_build(scan->heap);
}

static void
start_pass(ViewScan *scan, ExprContext *context)
{
	MemoryContextReset(scan->pass);

	MemoryContext caller = MemoryContextSwitchTo(scan->pass);

	scan->slot = scan->end_slot = 0;
	scan->vertex_count = scan->next_vertex = 0;
	if (scan->method == SCAN_ALL)
		scan->end_slot = result_summary(&scan->result)->slots;
	else if (scan->pairs != NULL)
		pair_scan_start(scan->pairs, context);
	else if (scan->keys.state != NULL)
		find_vertices(scan, context);
	else
		build_heap(scan);
	scan->started = true;
	MemoryContextSwitchTo(caller);
}

/* Moves on to the next run of slots. */
static bool
next_run(ViewScan *scan)
{
	const Summary *summary = result_summary(&scan->result);

	if (scan->heap != NULL && !binaryheap_empty(scan->heap))
	{
		scan->slot = DatumGetUInt32(binaryheap_remove_first(scan->heap));
		scan->end_slot = scan->slot + 1;
		return true;
	}
	if (scan->next_vertex == scan->vertex_count)
		return false;

	uint64 first = (uint64) scan->vertices[scan->next_vertex++] * summary->slots_per_vertex;

	scan->slot = (uint32) Min(first, summary->slots);
	scan->end_slot = (uint32) Min(first + summary->slots_per_vertex, summary->slots);
	return true;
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
	do
	{
		while (scan->slot == scan->end_slot)
			if (!next_run(scan))
				return row;
	} while (!result_read(&scan->result, scan->slot++, cells));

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
	static const char *const methods[] = {[SCAN_ALL] = "all rows",
										  [SCAN_KEY] = "look-up",
										  [SCAN_KEYS] = "look-ups",
										  [SCAN_ASCENDING] = "ascending",
										  [SCAN_DESCENDING] = "descending"};
	static const char *const sources[] = {[ROWS_REPAIRED] = "a repair of the published rows",
										  [ROWS_FROM_COPY] = "a copy of the shared graph",
										  [ROWS_FROM_TABLE] = "a scan of the table"};
	const ViewScan *scan = node->fdw_state;

	ExplainPropertyText(
		"Access", scan->method == SCAN_PAIRS ? pair_scan_describe(node) : methods[scan->method],
		explain);
	if (scan->reader == NULL || !explain->analyze)
		return;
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
