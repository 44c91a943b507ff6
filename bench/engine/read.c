/*
 * Reads an edge list: works out what its columns are, and numbers its keys.
 */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "edge_list.h"
#include "host.h"
#include "lines.h"

#define NO_COLUMN SIZE_MAX

typedef struct Row
{
	char **fields;
	size_t count;
	size_t line;
} Row;

typedef struct Reader
{
	Memory *memory; /* for what the list keeps; the rest is in that of `lines` */
	Lines lines;
	EdgeList list;

	size_t source, target, weight; /* columns */
	size_t width;                  /* of the header, if there is one */
	bool whole_keys;               /* so far */
	bool noted_point;              /* beside semicolons, a point may be meant to group thousands */

	VECTOR(const char *) texts; /* by id; NULL for an integer key */
	Vertex *slots;              /* a hash table of the ids */
	size_t slot_count;
} Reader;

static const char *const source_names[] = {"source", "src",   "from", "fromnodeid",
										   "start",  "node1", NULL};
static const char *const target_names[] = {"target",   "dst", "dest",  "destination", "to",
										   "tonodeid", "end", "node2", NULL};
static const char *const weight_names[] = {"weight", "cost", NULL};

/* Spreadsheets and data frames may write 7 as 7.0 or 7.0E+00. */
static bool
parse_integer(const char *text, int64_t *value)
{
	char *end;

	errno = 0;
	*value = strtoll(text, &end, 10);
	if (end == text || errno != 0)
		return false;
	if (strstr(end, "E+") != NULL || strstr(end, "e+") != NULL)
	{
		double real = strtod(text, &end);

		if (real != floor(real) || fabs(real) > 0x1p53)
			return false;
		*value = (int64_t) real;
	}
	else if (*end == '.' && end[1] == '0')
		end += 1 + strspn(end + 1, "0");
	return *end == '\0';
}

static bool
is_number(const char *text)
{
	return *text != '\0' && text[strspn(text, "0123456789+-.,eE")] == '\0' &&
		   strpbrk(text, "0123456789") != NULL;
}

static int64_t
hash_text(const char *text)
{
	uint64_t hash = 0;

	for (; *text != '\0'; text++)
		hash = hash_mix(hash + (unsigned char) *text);
	return (int64_t) (hash >> 1);
}

static Vertex *
find_slot(const Reader *reader, int64_t key, const char *text)
{
	for (size_t i = hash_mix((uint64_t) key);; i++)
	{
		Vertex *slot = &reader->slots[i & (reader->slot_count - 1)];

		if (*slot == NO_VERTEX)
			return slot;
		if (reader->list.keys.items[*slot] != key)
			continue;

		const char *other = reader->texts.items[*slot];

		if (text == NULL || other == NULL ? text == other : strcmp(text, other) == 0)
			return slot;
	}
}

static void
grow_slots(Reader *reader)
{
	reader->slot_count = reader->slot_count > 0 ? 2 * reader->slot_count : 1024;
	MEMORY_EXTEND(reader->lines.memory, reader->slots, 0, reader->slot_count, 0xff);
	for (Vertex id = 0; id < reader->texts.count; id++)
		*find_slot(reader, reader->list.keys.items[id], reader->texts.items[id]) = id;
}

static char *
copy_field(const Reader *reader, const char *field)
{
	return memcpy(memory_alloc(reader->lines.memory, strlen(field) + 1), field, strlen(field) + 1);
}

static Vertex
id_of(Reader *reader, const char *field, bool may_add)
{
	int64_t key;
	const char *text = parse_integer(field, &key) ? NULL : field;

	if (text != NULL)
		key = hash_text(text);
	if (2 * reader->texts.count >= reader->slot_count)
		grow_slots(reader);

	Vertex *slot = find_slot(reader, key, text);

	if (*slot != NO_VERTEX || !may_add)
		return *slot;
	if (reader->texts.count == MAX_VERTICES - 1)
		lines_fail(&reader->lines, "a graph can have at most %u vertices", MAX_VERTICES - 1);
	if (text != NULL && reader->whole_keys && reader->list.edges.count > 0)
		note("%s, line %zu: \"%s\" is taken as a key, though those above it are integers",
			 reader->lines.path, reader->lines.number, text);
	reader->whole_keys &= text == NULL;
	*slot = (Vertex) reader->texts.count;
	VECTOR_PUSH(reader->memory, reader->list.keys, key);
	VECTOR_PUSH(reader->lines.memory, reader->texts, text ? copy_field(reader, text) : NULL);
	return *slot;
}

static size_t
find_column(Row header, const char *const *names)
{
	for (; *names != NULL; names++)
		for (size_t column = 0; column < header.count; column++)
			if (strcasecmp(header.fields[column], *names) == 0)
				return column;
	return NO_COLUMN;
}

static bool
names_the_ends(Row row)
{
	return find_column(row, source_names) != NO_COLUMN &&
		   find_column(row, target_names) != NO_COLUMN;
}

/* A header has the usual names, or no number where the next row has one. */
static bool
is_header(Row first, Row second)
{
	bool differs = false;

	for (size_t column = 0; column < first.count; column++)
	{
		if (is_number(first.fields[column]))
			return false;
		differs |= column < second.count && is_number(second.fields[column]);
	}
	return differs || names_the_ends(first);
}

static size_t
choose_weight(const Reader *reader, Row first, bool header, const char *wish)
{
	int64_t number;

	if (wish == NULL && header)
		return find_column(first, weight_names);
	if (wish == NULL)
		return first.count > 2 ? 2 : NO_COLUMN;
	if (strcmp(wish, "none") == 0)
		return NO_COLUMN;
	if (parse_integer(wish, &number) && number >= 1 && (uint64_t) number <= first.count)
		return (size_t) number - 1;

	size_t column = header ? find_column(first, (const char *const[]){wish, NULL}) : NO_COLUMN;

	if (column == NO_COLUMN)
		die("%s has no column \"%s\" for --weight", reader->lines.path, wish);
	return column;
}

static void
choose_columns(Reader *reader, Row first, bool header, const char *weight)
{
	const char *path = reader->lines.path;
	bool named = header && names_the_ends(first);

	reader->source = named ? find_column(first, source_names) : 0;
	reader->target = named ? find_column(first, target_names) : 1;
	reader->weight = choose_weight(reader, first, header, weight);
	reader->width = header ? first.count : NO_COLUMN;
	if (reader->weight != NO_COLUMN)
		note("%s: %s header; edges run from column %zu to %zu, with weights in %zu", path,
			 header ? "a" : "no", reader->source + 1, reader->target + 1, reader->weight + 1);
	else
		note("%s: %s header; edges run from column %zu to %zu, with made-up weights%s", path,
			 header ? "a" : "no", reader->source + 1, reader->target + 1,
			 first.count > 2 && weight == NULL ? " (--weight names a column)" : "");
}

static char *
field_of(const Reader *reader, Row row, size_t column, const char *what)
{
	if (column >= row.count || *row.fields[column] == '\0')
		lines_fail(&reader->lines, "there is no %s in column %zu", what, column + 1);
	return row.fields[column];
}

static double
parse_weight(Reader *reader, char *text)
{
	char *comma = reader->lines.separator == ';' ? strchr(text, ',') : NULL;
	char *end;

	if (reader->lines.separator == ';' && !reader->noted_point && strchr(text, '.') != NULL)
	{
		note("%s, line %zu: the point in \"%s\" is read as a decimal point", reader->lines.path,
			 reader->lines.number, text);
		reader->noted_point = true;
	}
	if (comma != NULL)
		*comma = '.';

	double weight = strtod(text, &end);

	if (comma != NULL)
		*comma = ',';
	if (*end != '\0' || !isfinite(weight) || weight < 0)
		lines_fail(&reader->lines,
				   "the weight \"%s\" is not a plain number of at least 0; mend it, or choose "
				   "another column with --weight",
				   text);
	return weight;
}

static void
add_row(Reader *reader, Row row)
{
	EdgeList *list = &reader->list;
	Edge edge;

	if (row.count > reader->width)
		lines_fail(&reader->lines, "there are %zu fields, but the header has %zu", row.count,
				   reader->width);
	edge.from = id_of(reader, field_of(reader, row, reader->source, "source"), true);
	edge.to = id_of(reader, field_of(reader, row, reader->target, "target"), true);
	edge.weight = reader->weight != NO_COLUMN
					  ? parse_weight(reader, field_of(reader, row, reader->weight, "weight"))
					  : made_up_weight(list->keys.items[edge.from], list->keys.items[edge.to]);
	VECTOR_PUSH(reader->memory, list->edges, edge);
	if (list->edges.count % 65536 == 0)
		progress("reading %s: %zu edges", reader->lines.path, list->edges.count);
}

/* The row is valid until the next one is read, and has no fields at the end of the file. */
static Row
next_row(Reader *reader)
{
	Lines *lines = &reader->lines;

	return lines_next(lines) ? (Row){lines->fields.items, lines->fields.count, lines->number}
							 : (Row){0};
}

static Row
lasting_row(const Reader *reader, Row row)
{
	Row copy = row;

	copy.fields = memory_alloc(reader->lines.memory, row.count * sizeof(char *));
	for (size_t column = 0; column < row.count; column++)
		copy.fields[column] = copy_field(reader, row.fields[column]);
	return copy;
}

EdgeList
edge_list_read(Memory *memory, const Settings *settings)
{
	Reader reader = {.memory = memory,
					 .lines = lines_open(memory_create_child(memory), settings->graph),
					 .list.source = NO_VERTEX,
					 .whole_keys = true};
	Row first = lasting_row(&reader, next_row(&reader));

	if (first.count == 0)
		die("%s holds no edges", settings->graph);
	if (first.count == 1)
		lines_fail(&reader.lines, "expected two columns; if this is a title, put # before it");

	Row row = next_row(&reader);
	bool header = is_header(first, row);

	if (row.count > 0 && names_the_ends(row))
		lines_fail(&reader.lines, "this looks like a header; put # before the line above it");
	choose_columns(&reader, first, header, settings->weight);
	if (!header)
	{
		reader.lines.number = first.line;
		add_row(&reader, first);
		reader.lines.number = row.line;
	}
	for (; row.count > 0; row = next_row(&reader))
		add_row(&reader, row);

	if (reader.list.edges.count == 0)
		die("%s holds no edges", settings->graph);
	if (settings->source != NULL)
	{
		reader.list.source = id_of(&reader, settings->source, false);
		if (reader.list.source == NO_VERTEX)
			die("%s has no vertex \"%s\" for --source", settings->graph, settings->source);
	}
	memory_destroy(reader.lines.memory);
	return reader.list;
}
