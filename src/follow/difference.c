#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "catalog/view_definition.h"
#include "follow/difference.h"
#include "follow/stored_table.h"

/* The key columns of a row, as ids and numbers. */
typedef struct RowName
{
	int64 parts[2];
} RowName;

typedef struct NamedSlot
{
	RowName name;
	uint32 slot;
} NamedSlot;

typedef struct TableComparison
{
	Difference *difference;
	ViewResult *result;
	HTAB *slots; /* by name; made on demand, unless a row's slot is its vertex */
	bool *seen;  /* by slot */
	double *reported;
} TableComparison;

Difference *
difference_create(const Algorithm *algorithm, const KeyType *key, double tolerance)
{
	Difference *difference = palloc(sizeof(Difference));

	*difference = (Difference){.algorithm = algorithm,
							   .key = *key,
							   .row_type = view_row_type(algorithm, key),
							   .put = tuplestore_begin_heap(true, false, maintenance_work_mem),
							   .removed = tuplestore_begin_heap(true, false, maintenance_work_mem),
							   .tolerance = tolerance,
							   .context = CurrentMemoryContext,
							   .row_context = AllocSetContextCreate(
								   CurrentMemoryContext, "incgraph row", ALLOCSET_SMALL_SIZES)};
	return difference;
}

void
difference_end(Difference *difference)
{
	tuplestore_end(difference->put);
	tuplestore_end(difference->removed);
	MemoryContextDelete(difference->row_context);
}

static void
note_value(const Difference *difference, double *reported, uint32 index, const RowValues *row)
{
	if (difference->tolerance > 0)
		reported[index] = DatumGetFloat8(row->values[1]);
}

static void
add_row(Difference *difference, Tuplestorestate *store, const RowValues *row)
{
	tuplestore_putvalues(store, difference->row_type, unconstify(Datum *, row->values + 0),
						 unconstify(bool *, row->nulls + 0));
}

static void
put_row(Difference *difference, double *reported, uint32 index, const RowValues *row)
{
	add_row(difference, difference->put, row);
	note_value(difference, reported, index, row);
}

static bool
same_keys(const KeyType *key, Datum a, Datum b)
{
	KeyList first = keys_of_array(key, a);
	KeyList second = keys_of_array(key, b);

	for (int i = 0; i < Min(first.count, second.count); i++)
		if (!key_equal(key, first.keys[i], second.keys[i]))
			return false;
	return first.count == second.count;
}

static bool
same_real(const Difference *difference, int column, double before, double after)
{
	double allowed = column == 1 ? difference->tolerance * DIFFERENCE_MOVE_SHARE : 0;

	if (difference->algorithm->accuracy == ACCURACY_RELATIVE)
		allowed *= fmin(fabs(before), fabs(after));
	return before == after || fabs(before - after) <= allowed;
}

static bool
same_value(const Difference *difference, int column, Datum before, Datum after)
{
	const KeyType *key = &difference->key;

	switch (difference->algorithm->columns[column].type)
	{
		case COLUMN_KEY:
			return key_equal(key, key_normalize(key, before), key_normalize(key, after));
		case COLUMN_REAL:
			return same_real(difference, column, DatumGetFloat8(before), DatumGetFloat8(after));
		case COLUMN_INTEGER:
			return DatumGetInt32(before) == DatumGetInt32(after);
		case COLUMN_BIGINT:
			return DatumGetInt64(before) == DatumGetInt64(after);
		case COLUMN_KEYS:
			return same_keys(key, before, after);
	}
	pg_unreachable();
}

/* How many of the leading columns agree. */
static int
agreeing_columns(const Difference *difference, const RowValues *before, const RowValues *after)
{
	int i = 0;

	while (i < difference->algorithm->column_count && before->nulls[i] == after->nulls[i] &&
		   (before->nulls[i] || same_value(difference, i, before->values[i], after->values[i])))
		i++;
	return i;
}

void
difference_add_slot(Difference *difference, ViewResult *before, ViewResult *after, uint32 slot,
					double *reported)
{
	MemoryContext caller = MemoryContextSwitchTo(difference->row_context);
	RowValues old_row;
	RowValues new_row;
	bool had = result_form(before, slot, &old_row);
	bool has = result_form(after, slot, &new_row);

	if (had && difference->tolerance > 0)
		old_row.values[1] = Float8GetDatum(*reported);

	int agreeing = had && has ? agreeing_columns(difference, &old_row, &new_row) : 0;

	/* The slot may have passed to another vertex. */
	if (had && agreeing < difference->algorithm->key_columns)
		add_row(difference, difference->removed, &old_row);
	if (has && agreeing < difference->algorithm->column_count)
		put_row(difference, reported, 0, &new_row);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(difference->row_context);
}

static HTAB *
index_slots(ViewResult *result)
{
	const Algorithm *algorithm = result->algorithm;
	HASHCTL control = {
		.keysize = sizeof(RowName), .entrysize = sizeof(NamedSlot), .hcxt = CurrentMemoryContext};
	HTAB *slots = hash_create("incgraph rows", (long) result_summary(result)->rows + 1, &control,
							  HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	Cell cells[MAX_COLUMNS];

	for (uint32 slot = 0; slot < result_summary(result)->slots; slot++)
	{
		RowName name = {{0, 0}};

		CHECK_FOR_INTERRUPTS();
		if (!result_read(result, slot, cells))
			continue;
		for (int i = 0; i < algorithm->key_columns; i++)
			name.parts[i] =
				algorithm->columns[i].type == COLUMN_KEY ? cells[i].vertex : cells[i].integer;
		((NamedSlot *) hash_search(slots, &name, HASH_ENTER, NULL))->slot = slot;
	}
	return slots;
}

/* UINT32_MAX, which holds no row, if the result has none of that name. */
static uint32
slot_of_row(TableComparison *comparison, const RowValues *row)
{
	const Algorithm *algorithm = comparison->result->algorithm;
	KeyReader *keys = &comparison->result->keys;
	RowName name = {{0, 0}};

	for (int i = 0; i < algorithm->key_columns; i++)
	{
		if (row->nulls[i])
			return UINT32_MAX;
		name.parts[i] =
			algorithm->columns[i].type == COLUMN_KEY
				? (int64) key_reader_find(keys, key_normalize(&keys->type, row->values[i]))
				: DatumGetInt32(row->values[i]);
	}
	if (result_summary(comparison->result)->slots_per_vertex == 1)
		return (uint32) name.parts[0];
	if (comparison->slots == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(comparison->difference->context);

		comparison->slots = index_slots(comparison->result);
		MemoryContextSwitchTo(caller);
	}

	NamedSlot *found = hash_search(comparison->slots, &name, HASH_FIND, NULL);

	return found != NULL ? found->slot : UINT32_MAX;
}

static void
compare_stored_row(const RowValues *stored, void *context)
{
	TableComparison *comparison = context;
	Difference *difference = comparison->difference;
	uint32 slot = slot_of_row(comparison, stored);
	RowValues wanted;

	difference->only_new = false;
	if (!result_form(comparison->result, slot, &wanted))
	{
		add_row(difference, difference->removed, stored);
		return;
	}
	/* Dropping an attribute of a composite key can do this, and it breaks the primary key too. */
	if (comparison->seen[slot])
		ereport(ERROR, errcode(ERRCODE_UNIQUE_VIOLATION),
				errmsg("the stored view has two rows with the same key"),
				errhint("Drop the view and create it again."));
	comparison->seen[slot] = true;
	if (agreeing_columns(difference, stored, &wanted) < difference->algorithm->column_count)
		put_row(difference, comparison->reported, slot, &wanted);
	else
		note_value(difference, comparison->reported, slot, stored);
}

void
difference_add_table(Difference *difference, Oid table, Snapshot snapshot, ViewResult *result,
					 double *reported)
{
	uint32 slots = result_summary(result)->slots;
	TableComparison comparison = {
		difference, result, .reported = reported,
		.seen = palloc_extended((size_t) slots + 1, MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO)};

	difference->only_new = true;
	stored_table_scan(table, result->algorithm, snapshot, compare_stored_row, &comparison);

	MemoryContext caller = MemoryContextSwitchTo(difference->row_context);

	for (uint32 slot = 0; slot < slots; slot++)
	{
		RowValues row;

		CHECK_FOR_INTERRUPTS();
		if (!comparison.seen[slot] && result_form(result, slot, &row))
			put_row(difference, reported, slot, &row);
		MemoryContextReset(difference->row_context);
	}
	MemoryContextSwitchTo(caller);
}
