#include "postgres.h"

#include "utils/array.h"

#include "shared/result.h"

void
key_reader_init_shared(KeyReader *reader, const KeyType *type, const Version *version,
					   Mapping *mapping)
{
	reader->type = *type;
	reader->dictionary = NULL;
	reader->shared_ids = version->keys[DICTIONARY_KEYS].count;
	sheet_reader_init(&reader->sheets, version->keys, mapping);
}

void
key_reader_init_private(KeyReader *reader, const Dictionary *dictionary)
{
	*reader = (KeyReader){.type = dictionary->type, .dictionary = dictionary};
}

Datum
key_reader_key(KeyReader *reader, Vertex id)
{
	if (id >= reader->shared_ids && reader->dictionary != NULL)
		return reader->dictionary->keys[id - reader->shared_ids];

	Datum key = *(const Datum *) answer_record(&reader->sheets.answer, DICTIONARY_KEYS, id);

	return reader->type.by_value
			   ? key
			   : PointerGetDatum(mapping_reach(reader->sheets.mapping, DatumGetPointer(key)));
}

static Vertex
find_shared(KeyReader *reader, Datum key)
{
	uint32 mask = reader->sheets.sheets[DICTIONARY_TABLE].count - 1;

	for (uint32 bucket = key_hash(&reader->type, key) & mask;; bucket = (bucket + 1) & mask)
	{
		Vertex id =
			*(const Vertex *) answer_record(&reader->sheets.answer, DICTIONARY_TABLE, bucket);

		if (id == NO_VERTEX || key_equal(&reader->type, key_reader_key(reader, id), key))
			return id;
	}
}

Vertex
key_reader_find(KeyReader *reader, Datum key)
{
	Vertex id = reader->shared_ids > 0 ? find_shared(reader, key) : NO_VERTEX;

	if (id != NO_VERTEX || reader->dictionary == NULL)
		return id;
	id = dictionary_find(reader->dictionary, key);
	return id != NO_VERTEX ? reader->shared_ids + id : NO_VERTEX;
}

/* Published ids may be free, so those are taken from the hash table. A session frees none. */
bool
key_reader_next(KeyReader *reader, uint64 *position, Datum *key)
{
	uint64 buckets = reader->shared_ids > 0 ? reader->sheets.sheets[DICTIONARY_TABLE].count : 0;
	Vertex id = NO_VERTEX;

	while (id == NO_VERTEX && *position < buckets)
		id = *(const Vertex *) answer_record(&reader->sheets.answer, DICTIONARY_TABLE,
											 (*position)++);
	if (id == NO_VERTEX && reader->dictionary != NULL &&
		*position - buckets < reader->dictionary->id_limit)
		id = reader->shared_ids + ((*position)++ - buckets);
	if (id != NO_VERTEX)
		*key = key_reader_key(reader, id);
	return id != NO_VERTEX;
}

bool
result_init_shared(ViewResult *result, const Algorithm *algorithm, const KeyType *type, Oid view,
				   uint64 fingerprint, const Version *version, Mapping *mapping)
{
	const PublishedView *published = version_view(version, view, fingerprint);

	if (published == NULL)
		return false;
	*result = (ViewResult){.algorithm = algorithm};
	sheet_reader_init(&result->sheets, published->sheets, mapping);
	result->sheets.answer.summary = published->summary;
	key_reader_init_shared(&result->keys, type, version, mapping);
	return true;
}

void
result_init_private(ViewResult *result, const View *view, const PagedSheet *pages,
					const KeyReader *keys)
{
	*result = (ViewResult){.algorithm = view->algorithm,
						   .sheets = {.answer = answer_of_output(&view->output), .sheets = pages},
						   .keys = *keys,
						   .graph = view->graph};
}

static int
compare_keys(const void *a, const void *b, void *type)
{
	return key_compare(type, *(const Datum *) a, *(const Datum *) b);
}

static Datum
sorted_array(ViewResult *result, Cell cell)
{
	KeyType *type = &result->keys.type;
	Datum *keys = palloc(cell.keys.count * sizeof(Datum));

	for (uint32 i = 0; i < cell.keys.count; i++)
	{
		const Vertex *id = answer_record(&result->sheets.answer, KEYS_SHEET, cell.keys.first + i);

		keys[i] = key_reader_key(&result->keys, *id);
	}
	qsort_arg(keys, cell.keys.count, sizeof(Datum), compare_keys, type);
	return PointerGetDatum(construct_array(keys, (int) cell.keys.count, type->type, type->length,
										   type->by_value, type->operations->typalign));
}

Datum
result_value(ViewResult *result, int column, const Cell *cells, bool *is_null)
{
	Cell cell = cells[column];

	*is_null = false;
	switch (result->algorithm->columns[column].type)
	{
		case COLUMN_KEY:
			*is_null = cell.vertex == NO_VERTEX;
			return *is_null ? (Datum) 0 : key_reader_key(&result->keys, cell.vertex);
		case COLUMN_REAL:
			return Float8GetDatum(cell.real);
		case COLUMN_INTEGER:
		case COLUMN_BIGINT:
			return Int64GetDatum(cell.integer);
		case COLUMN_KEYS:
			return sorted_array(result, cell);
	}
	pg_unreachable();
}

bool
result_form(ViewResult *result, uint32 slot, RowValues *row)
{
	Cell cells[MAX_COLUMNS];

	if (!result_read(result, slot, cells))
		return false;
	for (int i = 0; i < result->algorithm->column_count; i++)
		row->values[i] = result_value(result, i, cells, &row->nulls[i]);
	return true;
}
