#include "postgres.h"

#include <math.h>

#include "follow/outside_rows.h"
#include "follow/stored_table.h"

static Vertex
id_of(OutsideRows *rows, Datum value)
{
	Dictionary *keys = rows->keyed->keys;
	Datum key = key_normalize(&keys->type, value);

	return rows->interns ? dictionary_intern(keys, key) : dictionary_find(keys, key);
}

static Cell
keys_cell(OutsideRows *rows, Datum array)
{
	KeyList members = keys_of_array(&rows->keyed->keys->type, array);
	Cell cell = {.keys = {(uint32) rows->keys.count, (uint32) members.count}};

	for (int i = 0; i < members.count; i++)
	{
		Vertex id = id_of(rows, members.keys[i]);

		VECTOR_PUSH(rows->memory, rows->keys, id);
	}
	return cell;
}

/* A NULL becomes a value that no algorithm gives. */
static Cell
cell_of(OutsideRows *rows, ColumnType type, Datum value, bool is_null)
{
	switch (type)
	{
		case COLUMN_KEY:
			return (Cell){.vertex = is_null ? NO_VERTEX : id_of(rows, value)};
		case COLUMN_REAL:
			return (Cell){.real = is_null ? NAN : DatumGetFloat8(value)};
		case COLUMN_INTEGER:
			return (Cell){.integer = is_null ? -1 : DatumGetInt32(value)};
		case COLUMN_BIGINT:
			return (Cell){.integer = is_null ? -1 : DatumGetInt64(value)};
		case COLUMN_KEYS:
			return is_null ? (Cell){.keys = {0, 0}} : keys_cell(rows, value);
	}
	pg_unreachable();
}

void
outside_rows_add(const RowValues *row, void *context)
{
	OutsideRows *rows = context;

	for (int i = 0; i < rows->algorithm->column_count; i++)
	{
		Cell cell = cell_of(rows, rows->algorithm->columns[i].type, row->values[i], row->nulls[i]);

		VECTOR_PUSH(rows->memory, rows->cells, cell);
	}
}

Rows
outside_rows_finish(OutsideRows *rows)
{
	int width = rows->algorithm->column_count;

	graph_reserve(rows->keyed->graph, rows->keyed->keys->id_limit);
	return (Rows){rows->cells.count / width, width, rows->cells.items, rows->keys.items};
}

void
view_compute_or_resume(View *view, KeyedGraph *keyed, Oid stored, Snapshot snapshot)
{
	if (!OidIsValid(stored) || view->algorithm->resume == NULL)
	{
		view_compute(view, NULL);
		return;
	}

	OutsideRows outside = {view->algorithm, keyed, memory_create_child(view->memory)};

	stored_table_scan(stored, view->algorithm, snapshot, outside_rows_add, &outside);

	Rows rows = outside_rows_finish(&outside);

	view_compute(view, rows.count > 0 ? &rows : NULL);
	memory_destroy(outside.memory);
}
