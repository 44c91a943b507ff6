#include "postgres.h"

#include "access/stratnum.h"
#include "executor/executor.h"
#include "lib/qunique.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "read/lookup_scan.h"
#include "read/matches.h"
#include "read/ranges.h"
#include "support/private_memory.h"

/* Every label is exact as a double, so a number beyond this is none. */
#define GREATEST_LABEL 0x1p53

/* An expression of the plan that gives a number, or an array of numbers. */
typedef struct NumberExpression
{
	ExprState *state;
	Oid type;
	int strategy; /* or BOUND_ANY, for an array */
} NumberExpression;

struct LookupScan
{
	ViewResult *result;
	KeyExpression keys; /* if the column has keys */
	NumberExpression *numbers;
	int number_count;
	RangeScan *range; /* NULL for an equality */
	Matches *matches; /* NULL if rows are found by vertex, or one by one from the range */

	/* One pass. */
	int64 *values; /* ids or labels */
	size_t value_count;
	size_t next_value;
	bool is_matching; /* `matches` has begun on a value */
	uint32 slot;
	uint32 end_slot;
};

static void
init_numbers(LookupScan *scan, ForeignScanState *node, ScanMethod method)
{
	List *expressions = ((ForeignScan *) node->ss.ps.plan)->fdw_exprs;

	scan->number_count = list_length(expressions);
	scan->numbers = palloc(scan->number_count * sizeof(NumberExpression));
	for (int i = 0; i < scan->number_count; i++)
		scan->numbers[i] =
			(NumberExpression){ExecInitExpr(list_nth(expressions, i), &node->ss.ps),
							   getBaseType(exprType(list_nth(expressions, i))),
							   method == SCAN_KEY    ? BTEqualStrategyNumber
							   : method == SCAN_KEYS ? BOUND_ANY
													 : plan_item(node, PLAN_BOUNDS + i)};
}

LookupScan *
lookup_scan_begin(ForeignScanState *node, Reader *reader, const ViewDefinition *view,
				  ViewResult *result)
{
	LookupScan *scan = palloc0(sizeof(LookupScan));
	ScanMethod method = plan_item(node, PLAN_METHOD);
	int column = plan_item(node, PLAN_COLUMN);

	scan->result = result;
	if (view->algorithm->columns[column].type == COLUMN_KEY)
		scan->keys = key_expression_init(linitial(((ForeignScan *) node->ss.ps.plan)->fdw_exprs),
										 method == SCAN_KEYS, node);
	else
		init_numbers(scan, node, method);

	if (method == SCAN_KEY || method == SCAN_KEYS)
	{
		scan->matches = column > 0 ? matches_create(reader, view, result, column) : NULL;
		return scan;
	}
	scan->range = range_scan_create(result, column,
									method == SCAN_ASCENDING    ? ORDER_ASCENDING
									: method == SCAN_DESCENDING ? ORDER_DESCENDING
																: ORDER_ANY,
									private_memory_create(CurrentMemoryContext));
	if (view->algorithm->access[column] == ACCESS_GROUP_BOUNDS)
		scan->matches = matches_create(reader, view, result, column);
	return scan;
}

/* Without NULLs. Returns how many there are. */
static int
evaluate_numbers(const NumberExpression *expression, ExprContext *context, double **numbers)
{
	bool is_null;
	Datum value = ExecEvalExprSwitchContext(expression->state, context, &is_null);
	Datum *items = &value;
	bool *nulls = &is_null;
	Oid type = expression->type;
	int count = 1;
	int kept = 0;

	if (!is_null && expression->strategy == BOUND_ANY)
	{
		ArrayType *array = DatumGetArrayTypeP(value);
		TypeCacheEntry *item = lookup_type_cache(ARR_ELEMTYPE(array), 0);

		deconstruct_array(array, item->type_id, item->typlen, item->typbyval, item->typalign,
						  &items, &nulls, &count);
		type = getBaseType(item->type_id);
	}
	*numbers = palloc(count * sizeof(double));
	for (int i = 0; i < count; i++)
		if (!nulls[i])
			(*numbers)[kept++] = number_as_double(items[i], type);
	return kept;
}

/* NaN is the greatest number to PostgreSQL, and to a range scan it is the same as infinity. */
static Bounds
values_allowed(int strategy, double number)
{
	double limit = number < INFINITY ? number : INFINITY;

	switch (strategy)
	{
		case BTLessStrategyNumber:
			return (Bounds){-INFINITY, isnan(number) ? limit : nextafter(limit, -INFINITY)};
		case BTLessEqualStrategyNumber:
			return (Bounds){-INFINITY, limit};
		case BTGreaterEqualStrategyNumber:
			return (Bounds){limit, INFINITY};
		case BTGreaterStrategyNumber:
			return (Bounds){nextafter(limit, INFINITY), INFINITY};
		default:
			return (Bounds){limit, limit};
	}
}

static Bounds
evaluate_range(const LookupScan *scan, ExprContext *context)
{
	Bounds range = ALL_VALUES;

	for (int i = 0; i < scan->number_count; i++)
	{
		Bounds allowed = NO_VALUES;
		double *numbers;

		for (int n = evaluate_numbers(&scan->numbers[i], context, &numbers); n-- > 0;)
			allowed = bounds_union(allowed, values_allowed(scan->numbers[i].strategy, numbers[n]));
		range = bounds_intersection(range, allowed);
	}
	return range;
}

static void
evaluate_labels(LookupScan *scan, ExprContext *context)
{
	double *numbers;
	int count = evaluate_numbers(scan->numbers, context, &numbers);

	scan->values = palloc(count * sizeof(int64));
	for (int i = 0; i < count; i++)
		if (fabs(numbers[i]) < GREATEST_LABEL)
			scan->values[scan->value_count++] = (int64) numbers[i];
}

static void
evaluate_ids(LookupScan *scan, ExprContext *context)
{
	KeyReader *keys = &scan->result->keys;
	KeyList list = key_expression_evaluate(&scan->keys, &keys->type, context);

	scan->values = palloc(list.count * sizeof(int64));
	for (int i = 0; i < list.count; i++)
	{
		scan->values[scan->value_count] = key_reader_find(keys, list.keys[i]);
		scan->value_count += scan->values[scan->value_count] != NO_VERTEX;
	}
}

static int
compare_values(const void *a, const void *b)
{
	return (*(const int64 *) a > *(const int64 *) b) - (*(const int64 *) a < *(const int64 *) b);
}

void
lookup_scan_start(LookupScan *scan, ExprContext *context)
{
	scan->value_count = scan->next_value = 0;
	scan->slot = scan->end_slot = 0;
	scan->is_matching = false;
	if (scan->range != NULL)
	{
		range_scan_begin(scan->range, evaluate_range(scan, context));
		return;
	}
	(scan->keys.state != NULL ? evaluate_ids : evaluate_labels)(scan, context);
	qsort(scan->values, scan->value_count, sizeof(int64), compare_values);
	scan->value_count = qunique(scan->values, scan->value_count, sizeof(int64), compare_values);
}

static bool
next_by_vertex(LookupScan *scan, Cell *cells)
{
	const Summary *summary = result_summary(scan->result);

	for (;;)
	{
		while (scan->slot < scan->end_slot)
			if (result_read(scan->result, scan->slot++, cells))
				return true;
		if (scan->next_value == scan->value_count)
			return false;

		uint64 first = (uint64) scan->values[scan->next_value++] * summary->slots_per_vertex;

		scan->slot = (uint32) Min(first, summary->slots);
		scan->end_slot = (uint32) Min(first + summary->slots_per_vertex, summary->slots);
	}
}

/* Begins on the range's next group, or else on the next value that the query gave. */
static bool
begin_matches(LookupScan *scan)
{
	Cell cells[MAX_COLUMNS];

	if (scan->range != NULL && range_scan_next(scan->range, cells))
	{
		matches_begin_group(scan->matches, cells[0].vertex);
		return true;
	}
	if (scan->next_value == scan->value_count)
		return false;

	int64 value = scan->values[scan->next_value++];

	matches_begin(scan->matches, scan->keys.state != NULL ? (Cell){.vertex = (Vertex) value}
														  : (Cell){.integer = value});
	return true;
}

bool
lookup_scan_next(LookupScan *scan, Cell *cells)
{
	if (scan->matches == NULL)
		return scan->range != NULL ? range_scan_next(scan->range, cells)
								   : next_by_vertex(scan, cells);
	while (!scan->is_matching || !matches_next(scan->matches, cells))
	{
		scan->is_matching = begin_matches(scan);
		if (!scan->is_matching)
			return false;
	}
	return true;
}

const char *
lookup_scan_describe(const ForeignScanState *node)
{
	static const char *const methods[] = {[SCAN_KEY] = "look-up",
										  [SCAN_KEYS] = "look-ups",
										  [SCAN_RANGE] = "range",
										  [SCAN_ASCENDING] = "ascending",
										  [SCAN_DESCENDING] = "descending"};
	int column = plan_item(node, PLAN_COLUMN);
	TupleDesc columns = RelationGetDescr(node->ss.ss_currentRelation);
	const char *method = methods[plan_item(node, PLAN_METHOD)];

	return column > 0 && plan_item(node, PLAN_METHOD) <= SCAN_RANGE
			   ? psprintf("%s by %s", method, NameStr(TupleDescAttr(columns, column)->attname))
			   : method;
}

bool
lookup_scan_reads(const LookupScan *scan, uint64 *reads)
{
	*reads = (scan->range != NULL ? range_scan_reads(scan->range) : 0) +
			 (scan->matches != NULL ? matches_reads(scan->matches) : 0);
	return scan->range != NULL || scan->matches != NULL;
}
