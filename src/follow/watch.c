#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/async.h"
#include "common/jsonapi.h"
#include "common/shortest_dec.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "utils/json.h"
#include "utils/memutils.h"

#include "follow/watch.h"
#include "support/attempt.h"
#include "support/calls.h"
#include "support/compat.h"
#include "support/owner.h"
#include "support/private_memory.h"

/* The server's limit, which it does not export; the terminator counts. */
#define MAX_PAYLOAD_BYTES (BLCKSZ - NAMEDATALEN - 128)

typedef struct Watch
{
	char *channel;
	bool with_rows;
	Dictionary *vertices; /* NULL for all */
} Watch;

struct WatchSet
{
	MemoryContext context; /* holds this struct */
	Oid view;
	uint64 serial; /* of the definition */
	bool whole;
	List *watches;
};

typedef struct WatchReading
{
	WatchSet *set;
	const ViewDefinition *definition;
	const WatchDeclaration *declaration;
} WatchReading;

static void
explain_watch(void *channel)
{
	if (ERRCODE_TO_CATEGORY(geterrcode()) == ERRCODE_DATA_EXCEPTION)
		errhint("Call incgraph.watch() for channel \"%s\" again, with valid vertices.",
				(char *) channel);
}

static KeyList
parse_vertices(const ViewDefinition *definition, const WatchDeclaration *watch)
{
	ErrorContextCallback callback = {error_context_stack, explain_watch, watch->channel};
	OwnerScope scope = view_owner_enter(&definition->declared);

	error_context_stack = &callback;

	KeyList list = keys_from_json(&definition->key, watch->vertices, "vertices");

	error_context_stack = callback.previous;
	owner_leave(scope);
	return list;
}

void
watches_check(const ViewDefinition *definition)
{
	ListCell *cell;

	foreach (cell, definition->declared.watches)
		if (((WatchDeclaration *) lfirst(cell))->vertices != NULL)
			parse_vertices(definition, lfirst(cell));
}

static Dictionary *
read_vertices(const WatchReading *reading)
{
	const KeyType *key = &reading->definition->key;
	KeyList list = parse_vertices(reading->definition, reading->declaration);
	Memory *memory = private_memory_create(reading->set->context);
	Dictionary *vertices = dictionary_create(key, memory, memory);

	for (int i = 0; i < list.count; i++)
		dictionary_intern(vertices, list.keys[i]);
	return vertices;
}

static void
read_watch(void *argument)
{
	WatchReading *reading = argument;
	const WatchDeclaration *declaration = reading->declaration;
	Dictionary *vertices = declaration->vertices != NULL ? read_vertices(reading) : NULL;
	MemoryContext caller = MemoryContextSwitchTo(reading->set->context);
	Watch *watch = palloc(sizeof(Watch));

	*watch = (Watch){pstrdup(declaration->channel), declaration->with_rows, vertices};
	reading->set->watches = lappend(reading->set->watches, watch);
	MemoryContextSwitchTo(caller);
}

WatchSet *
watch_set_update(WatchSet *old, const ViewDefinition *definition, MemoryContext parent)
{
	ListCell *cell;

	if (old != NULL && old->serial == definition->serial)
		return old;

	MemoryContext context = AllocSetContextCreate(parent, "incgraph watches", ALLOCSET_SMALL_SIZES);
	WatchSet *set = MemoryContextAlloc(context, sizeof(WatchSet));

	*set = (WatchSet){context, definition->declared.view, definition->serial, true, NIL};
	foreach (cell, definition->declared.watches)
	{
		WatchReading reading = {set, definition, lfirst(cell)};

		set->whole &= attempt(read_watch, &reading, NULL);
	}
	return set;
}

void
watch_set_free(WatchSet *set)
{
	if (set != NULL)
		MemoryContextDelete(set->context);
}

bool
watch_set_is_whole(const WatchSet *set)
{
	return set->whole;
}

uint32
watch_set_size(const WatchSet *set)
{
	uint64 size = 0;
	ListCell *cell;

	foreach (cell, set->watches)
	{
		const Dictionary *vertices = ((const Watch *) lfirst(cell))->vertices;

		size += vertices != NULL ? vertices->count : UINT32_MAX;
	}
	return (uint32) Min(size, UINT32_MAX);
}

void
watch_set_mark_slots(const WatchSet *set, ViewResult *result, Marks *slots)
{
	const Summary *summary = result_summary(result);
	ListCell *cell;

	foreach (cell, set->watches)
	{
		const Dictionary *vertices = ((const Watch *) lfirst(cell))->vertices;

		for (uint32 i = 0; i < vertices->count; i++)
		{
			uint64 first = (uint64) key_reader_find(&result->keys, vertices->keys[i]) *
						   summary->slots_per_vertex;

			for (uint64 slot = first; slot < Min(first + summary->slots_per_vertex, summary->slots);
				 slot++)
				marks_add(slots, (uint32) slot);
		}
	}
}

/* Infinity and NaN are strings, as in to_json(). */
static void
append_number(StringInfo json, const char *text)
{
	if (IsValidJsonNumber(text, (int) strlen(text)))
		appendStringInfoString(json, text);
	else
		escape_json(json, text);
}

static void
append_key(StringInfo json, const KeyType *key, Datum value)
{
	if (key->integer || key->type == NUMERICOID || key->type == FLOAT8OID || key->type == FLOAT4OID)
		append_number(json, key_to_text(key, value));
	else
		escape_json(json, key_to_text(key, value));
}

static void
append_value(StringInfo json, const KeyType *key, ColumnType type, Datum value)
{
	KeyList members;

	switch (type)
	{
		case COLUMN_KEY:
			append_key(json, key, value);
			break;
		case COLUMN_REAL:
			append_number(json, double_to_shortest_decimal(DatumGetFloat8(value)));
			break;
		case COLUMN_INTEGER:
			appendStringInfo(json, "%d", DatumGetInt32(value));
			break;
		case COLUMN_BIGINT:
			appendStringInfo(json, INT64_FORMAT, DatumGetInt64(value));
			break;
		case COLUMN_KEYS:
			members = keys_of_array(key, value);
			appendStringInfoChar(json, '[');
			for (int i = 0; i < members.count; i++)
			{
				appendStringInfoString(json, i > 0 ? ", " : "");
				append_key(json, key, members.keys[i]);
			}
			appendStringInfoChar(json, ']');
			break;
	}
}

static void
append_row(StringInfo json, const Difference *difference, const TupleTableSlot *row, int columns)
{
	for (int i = 0; i < columns; i++)
	{
		const Column *column = &difference->algorithm->columns[i];

		appendStringInfo(json, "%s\"%s\": ",
						 i > 0           ? ", "
						 : json->len > 0 ? ", {"
										 : "{",
						 column->name);
		if (row->tts_isnull[i])
			appendStringInfoString(json, "null");
		else
			append_value(json, &difference->key, column->type, row->tts_values[i]);
	}
	appendStringInfoChar(json, '}');
}

/* An edge is watched if either end is. */
static bool
is_watched(const Watch *watch, const Difference *difference, const TupleTableSlot *row)
{
	if (watch->vertices == NULL)
		return true;
	for (int i = 0; i < difference->algorithm->key_columns; i++)
		if (difference->algorithm->columns[i].type == COLUMN_KEY && !row->tts_isnull[i] &&
			dictionary_find(watch->vertices, key_normalize(&difference->key, row->tts_values[i])) !=
				NO_VERTEX)
			return true;
	return false;
}

/* Counts the watched rows, and lists them until the list is too long to be sent. */
static uint64
gather_rows(const Watch *watch, Difference *difference, Tuplestorestate *rows, int columns,
			StringInfo json)
{
	uint64 count = 0;

	initStringInfo(json);
	if (watch->vertices == NULL && !watch->with_rows)
		return tuplestore_tuple_count(rows);

	TupleTableSlot *row = MakeSingleTupleTableSlot(difference->row_type, &TTSOpsMinimalTuple);

	tuplestore_select_read_pointer(rows, 0);
	tuplestore_rescan(rows);
	while (tuplestore_gettupleslot(rows, true, false, row))
	{
		CHECK_FOR_INTERRUPTS();
		slot_getallattrs(row);
		if (!is_watched(watch, difference, row))
			continue;
		count++;
		if (watch->with_rows && json->len < MAX_PAYLOAD_BYTES)
			append_row(json, difference, row, columns);
	}
	ExecDropSingleTupleTableSlot(row);
	return count;
}

static char *
make_payload(const WatchSet *set, const Watch *watch, uint64 version, uint64 changed,
			 const char *rows, const char *removed, bool truncated)
{
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfoString(&json, "{\"view\": ");
	escape_json(&json, relation_qualified_name(set->view));
	appendStringInfo(&json, ", \"version\": " UINT64_FORMAT ", \"changed\": " UINT64_FORMAT,
					 version, changed);
	if (watch->with_rows)
		appendStringInfo(&json, ", \"rows\": [%s], \"removed\": [%s]", rows, removed);
	appendStringInfo(&json, ", \"truncated\": %s}", truncated ? "true" : "false");
	return json.data;
}

void
watch_set_notify(WatchSet *set, uint64 version, Difference *difference)
{
	const Algorithm *algorithm = difference->algorithm;
	int level = fixed_settings_enter();
	ListCell *cell;

	fix_text_formats();
	foreach (cell, set != NULL ? set->watches : NIL)
	{
		const Watch *watch = lfirst(cell);
		StringInfoData rows;
		StringInfoData removed;
		uint64 changed =
			gather_rows(watch, difference, difference->put, algorithm->column_count, &rows) +
			gather_rows(watch, difference, difference->removed, algorithm->key_columns, &removed);

		if (changed == 0)
			continue;

		char *payload = make_payload(set, watch, version, changed, rows.data, removed.data, false);

		if (strlen(payload) >= MAX_PAYLOAD_BYTES)
			payload = make_payload(set, watch, version, changed, "", "", true);
		Async_Notify(watch->channel, payload);
	}
	fixed_settings_leave(level);
}

void
watch_set_notify_unknown(WatchSet *set, uint64 version, uint64 rows)
{
	ListCell *cell;

	foreach (cell, set != NULL ? set->watches : NIL)
	{
		const Watch *watch = lfirst(cell);
		uint64 changed = watch->vertices != NULL ? watch->vertices->count : rows;

		Async_Notify(watch->channel, make_payload(set, watch, version, changed, "", "", true));
	}
}
