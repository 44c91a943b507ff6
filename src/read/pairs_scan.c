#include "postgres.h"

#include <math.h>

#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"

#include "read/pairs.h"
#include "read/pairs_scan.h"

struct PairScan
{
	PairCursor *cursor;
	KeyType key;
	bool has_integer_values;
	KeyExpression ends[2];
	ExprState *limit;
	Oid limit_type;
	StrategyNumber limit_strategy;
	bool best_first;
};

PairScan *
pair_scan_begin(ForeignScanState *node, Reader *reader, const ViewDefinition *view,
				const ViewResult *result)
{
	List *expressions = ((ForeignScan *) node->ss.ps.plan)->fdw_exprs;
	PairScan *scan = palloc(sizeof(PairScan));
	int next = 0;

	*scan = (PairScan){.cursor =
						   pair_cursor_create(reader, view, node->ss.ps.state->es_snapshot, result),
					   .key = view->key,
					   .has_integer_values = view->algorithm->columns[2].type != COLUMN_REAL,
					   .limit_strategy = plan_item(node, PLAN_LIMIT),
					   .best_first = plan_item(node, PLAN_BEST_FIRST)};
	for (int end = 0; end < 2; end++)
		if (plan_item(node, PLAN_SOURCES + end) != SCAN_ALL)
			scan->ends[end] =
				key_expression_init(list_nth(expressions, next++),
									plan_item(node, PLAN_SOURCES + end) == SCAN_KEYS, node);
	if (scan->limit_strategy != 0)
	{
		scan->limit = ExecInitExpr(list_nth(expressions, next), &node->ss.ps);
		scan->limit_type = getBaseType(exprType(list_nth(expressions, next)));
	}
	return scan;
}

/* The clause is also a filter, so the limit may let too much through. */
double
pair_scan_limit(Datum number, Oid type, StrategyNumber strategy)
{
	double limit = number_as_double(number, type);

	if (strategy == BTLessStrategyNumber)
		return nextafter(limit, -INFINITY);
	return strategy == BTGreaterStrategyNumber ? nextafter(limit, INFINITY) : limit;
}

static double
evaluate_limit(const PairScan *scan, ExprContext *context, bool *is_null)
{
	Datum number = ExecEvalExprSwitchContext(scan->limit, context, is_null);

	return *is_null ? NAN : pair_scan_limit(number, scan->limit_type, scan->limit_strategy);
}

void
pair_scan_start(PairScan *scan, ExprContext *context)
{
	PairQuery query = {.limit = NAN, .best_first = scan->best_first};
	bool has_no_rows = false;

	if (scan->limit != NULL)
		query.limit = evaluate_limit(scan, context, &has_no_rows);
	for (int end = 0; end < 2; end++)
	{
		query.is_given[end] = scan->ends[end].state != NULL || has_no_rows;
		if (query.is_given[end] && !has_no_rows)
			query.ends[end] = key_expression_evaluate(&scan->ends[end], &scan->key, context);
	}
	pair_cursor_start(scan->cursor, &query);
}

TupleTableSlot *
pair_scan_next(PairScan *scan, TupleTableSlot *row)
{
	const PairRow *pair = pair_cursor_next(scan->cursor);

	if (pair == NULL)
		return row;
	row->tts_values[0] = pair->ends[0];
	row->tts_values[1] = pair->ends[1];
	row->tts_values[2] =
		scan->has_integer_values ? Int32GetDatum((int32) pair->value) : Float8GetDatum(pair->value);
	row->tts_isnull[0] = row->tts_isnull[1] = row->tts_isnull[2] = false;
	return ExecStoreVirtualTuple(row);
}

const char *
pair_scan_describe(const ForeignScanState *node)
{
	static const char *const ways[2][2] = {{"all pairs", "search from the target"},
										   {"search from the source", "search between both ends"}};

	return psprintf(
		"%s%s%s",
		ways[plan_item(node, PLAN_SOURCES) != SCAN_ALL][plan_item(node, PLAN_TARGETS) != SCAN_ALL],
		plan_item(node, PLAN_LIMIT) != 0 ? ", bounded" : "",
		plan_item(node, PLAN_BEST_FIRST) ? ", best first" : "");
}
