/*
 * All that a cursor knows of its progress is in keys. The ids and the engine's search only speed it
 * up, since the patch beneath them may be replaced between two fetches, or in the middle of one.
 */
#include "postgres.h"

#include <math.h>

#include "lib/qunique.h"
#include "miscadmin.h"

#include "engine/search/pairs.h"
#include "read/pairs.h"
#include "support/private_memory.h"

/* Fetches double in size, so that a LIMIT wastes little and a long scan seldom takes the lock. */
#define FIRST_FETCH 16
#define LARGEST_FETCH 4096

/* With fewer keys than this at either end, all pairs are tried one by one. */
#define FEWEST_TO_SIFT 16

/* The routing index is asked for so many lines of a matrix at once, unless they are very long. */
#define TABLE_LINES 256
#define TABLE_CELLS ((size_t) 1 << 20)

struct PairCursor
{
	Reader *reader;
	Snapshot snapshot;
	const Algorithm *algorithm;
	Options options;
	KeyReader all_keys;
	Memory *memory;

	PairSearch *search;
	VertexVector ids[2]; /* of the query's keys, or of the roots */
	bool has_ids;
	Vertex last_root; /* within one fetch, or NO_VERTEX */
	Datum last_root_key;

	PairQuery query;
	Flow flow;   /* the given end; if both are, the one that changes least often */
	uint64 next; /* the first pair or root that has not been begun */
	bool is_done;
	size_t fetch;

	/* For sift_line(). */
	IntMap others; /* the ids of the end that changes; empty until they are needed */
	VECTOR(Pair) sifted;
	uint64 next_sifted; /* the first line to try it on */
	uint64 respite;     /* the lines that it left out after its last failure */

	/* The values of some lines of pairs, source by source, if the routing index has given them. */
	VECTOR(double) table;
	uint64 first_line;
	uint64 end_line;

	/* A walk finds all rows of its roots. `rows` has those so far, in case it has to start again.
	 */
	KeyList roots;
	Datum root;
	bool is_walking;
	IntMap known; /* those rows, by their ids, once it has */

	VECTOR(PairRow) rows;
	size_t shown;
	VECTOR(Datum) ancestors;
};

PairCursor *
pair_cursor_create(Reader *reader, const ViewDefinition *view, Snapshot snapshot,
				   const ViewResult *result)
{
	PairCursor *cursor = palloc(sizeof(PairCursor));

	*cursor = (PairCursor){.reader = reader,
						   .snapshot = snapshot,
						   .algorithm = view->algorithm,
						   .options = view->options.engine,
						   .all_keys = result->keys,
						   .memory = private_memory_create(CurrentMemoryContext)};
	return cursor;
}

static void
find_ids(PairCursor *cursor, Patch *graph, KeyReader *keys, KeyList list, VertexVector *ids)
{
	ids->count = 0;
	for (int i = 0; i < list.count; i++)
	{
		VECTOR_PUSH(cursor->memory, *ids, key_reader_find(keys, list.keys[i]));
		patch_spend(graph, 1);
	}
}

/* The end that is searched from seldom changes, and its key would lie on another page. */
static void
add_row(PairCursor *cursor, KeyReader *keys, Pair pair)
{
	Flow flow = cursor->flow;
	PairRow row = {.value = pair.value};

	if (pair.ends[flow] != cursor->last_root)
		cursor->last_root_key = key_reader_key(keys, pair.ends[flow]);
	cursor->last_root = pair.ends[flow];
	row.ends[flow] = cursor->last_root_key;
	row.ends[!flow] = key_reader_key(keys, pair.ends[!flow]);
	VECTOR_PUSH(cursor->memory, cursor->rows, row);
}

/* True if the ids have to be found. */
static bool
prepare(PairCursor *cursor, Patch *graph)
{
	cursor->last_root = NO_VERTEX;
	if (pairs_prepare(&cursor->search, graph, cursor->memory, cursor->algorithm, &cursor->options))
		cursor->has_ids = false;
	return !cursor->has_ids;
}

/* False if the root's search takes more than so many steps. */
static bool
sift_rows(PairCursor *cursor, Patch *graph, Vertex root, uint64 steps)
{
	uint64 start = graph->steps;
	Pair pair;

	cursor->sifted.count = 0;
	pairs_begin(cursor->search, cursor->flow, &root, 1, cursor->query.limit);
	while (pairs_next(cursor->search, &pair))
	{
		if (graph->steps - start > steps)
			return false;
		if (intmap_find(&cursor->others, pair.ends[!cursor->flow]) != NULL)
			VECTOR_PUSH(cursor->memory, cursor->sifted, pair);
	}
	return true;
}

/*
 * A line is the pairs of one root. If the root has fewer rows than that, as in a hierarchy, they
 * are found and sifted instead. Where that fails, it is tried ever less often.
 */
static bool
sift_line(PairCursor *cursor, Patch *graph, KeyReader *keys, uint64 line)
{
	const VertexVector *roots = &cursor->ids[cursor->flow];
	const VertexVector *others = &cursor->ids[!cursor->flow];
	uint64 start = graph->steps;

	if (Min(roots->count, others->count) < FEWEST_TO_SIFT || line < cursor->next_sifted)
		return false;
	if (cursor->others.count == 0)
	{
		intmap_reset(&cursor->others, cursor->memory, 0, others->count);
		for (size_t i = 0; i < others->count; i++)
			intmap_add(&cursor->others, others->items[i]);
	}
	if (!sift_rows(cursor, graph, roots->items[line],
				   cursor->algorithm->pairs->solve != NULL ? UINT64_MAX : others->count))
	{
		cursor->respite = Max(2 * cursor->respite, (graph->steps - start) / others->count);
		cursor->next_sifted = line + cursor->respite;
		return false;
	}
	cursor->respite = 0;
	for (size_t i = 0; i < cursor->sifted.count; i++)
		add_row(cursor, keys, cursor->sifted.items[i]);
	return true;
}

static void
fill_table(PairCursor *cursor, uint64 line)
{
	Flow flow = cursor->flow;
	const Vertex *ends[2] = {cursor->ids[0].items, cursor->ids[1].items};
	size_t counts[2] = {cursor->ids[0].count, cursor->ids[1].count};

	ends[flow] += line;
	counts[flow] = Min(counts[flow] - line, Min(TABLE_LINES, TABLE_CELLS / counts[!flow] + 1));
	cursor->table.count = 0;
	if (counts[!flow] > 1 && pairs_favor_table(cursor->search, counts))
	{
		VECTOR_RESERVE(cursor->memory, cursor->table, counts[0] * counts[1]);
		if (pairs_table(cursor->search, ends, counts, cursor->query.limit, cursor->table.items))
			cursor->table.count = counts[0] * counts[1];
	}

	/* The index may be there for the next line, or be worth repairing for the patch by then. */
	cursor->first_line = line;
	cursor->end_line = line + (cursor->table.count > 0 ? counts[flow] : 1);
}

static double
find_value(PairCursor *cursor, Pair pair, uint64 line, uint64 column)
{
	if (line >= cursor->end_line)
		fill_table(cursor, line);
	if (cursor->table.count == 0)
		return pairs_value(cursor->search, pair.ends[0], pair.ends[1], cursor->query.limit);
	line -= cursor->first_line;
	return cursor->table
		.items[cursor->flow == FLOW_OUT ? line * cursor->ids[FLOW_IN].count + column
										: column * (cursor->end_line - cursor->first_line) + line];
}

static void
fetch_pairs(Patch *graph, KeyReader *keys, void *context)
{
	PairCursor *cursor = context;
	Flow flow = cursor->flow;

	for (int end = prepare(cursor, graph) ? 0 : 2; end < 2; end++)
	{
		find_ids(cursor, graph, keys, cursor->query.ends[end], &cursor->ids[end]);
		cursor->others.count = 0;
	}
	cursor->has_ids = true;

	uint64 width = cursor->ids[!flow].count;
	uint64 count = cursor->ids[flow].count * width;

	for (; cursor->next < count && cursor->rows.count < cursor->fetch; cursor->next++)
	{
		Pair pair;

		if (cursor->next % width == 0 && sift_line(cursor, graph, keys, cursor->next / width))
		{
			cursor->next += width - 1;
			continue;
		}
		pair.ends[flow] = cursor->ids[flow].items[cursor->next / width];
		pair.ends[!flow] = cursor->ids[!flow].items[cursor->next % width];
		pair.value = find_value(cursor, pair, cursor->next / width, cursor->next % width);
		if (!isnan(pair.value))
			add_row(cursor, keys, pair);
	}
	cursor->is_done = cursor->next == count;
}

static uint64
pair_number(Vertex source, Vertex target)
{
	return (uint64) source << 32 | target;
}

static void
begin_walk(PairCursor *cursor, Patch *graph, KeyReader *keys)
{
	cursor->rows.count = cursor->shown;
	cursor->known.count = 0;
	if (cursor->rows.count > 0)
		intmap_reset(&cursor->known, cursor->memory, 0, cursor->rows.count);
	for (const PairRow *row = cursor->rows.items; row < cursor->rows.items + cursor->rows.count;
		 row++)
	{
		intmap_add(&cursor->known, pair_number(key_reader_find(keys, row->ends[0]),
											   key_reader_find(keys, row->ends[1])));
		patch_spend(graph, 1);
	}
	find_ids(cursor, graph, keys, cursor->roots, &cursor->ids[0]);
	pairs_begin(cursor->search, cursor->flow, cursor->ids[0].items, cursor->ids[0].count,
				cursor->query.limit);
	cursor->has_ids = true;
}

static void
fetch_walk(Patch *graph, KeyReader *keys, void *context)
{
	PairCursor *cursor = context;
	Pair pair;

	/* Ranks are approximate, so all of a source's have to come from one search. */
	size_t wanted =
		cursor->algorithm->pairs->solve != NULL ? SIZE_MAX : cursor->shown + cursor->fetch;

	if (prepare(cursor, graph))
		begin_walk(cursor, graph, keys);
	while (cursor->rows.count < wanted && (cursor->is_walking = pairs_next(cursor->search, &pair)))
		if (cursor->known.count == 0 ||
			intmap_find(&cursor->known, pair_number(pair.ends[0], pair.ends[1])) == NULL)
			add_row(cursor, keys, pair);
}

static bool
choose_roots(PairCursor *cursor)
{
	KeyList given = cursor->query.ends[cursor->flow];

	cursor->has_ids = false;
	if (!cursor->query.is_given[cursor->flow])
	{
		cursor->reader->is_bound = true;
		cursor->roots = (KeyList){&cursor->root, 1};
		return key_reader_next(&cursor->all_keys, &cursor->next, &cursor->root);
	}
	if (cursor->next == (uint64) given.count)
		return false;
	cursor->roots = cursor->query.best_first ? given : (KeyList){given.keys + cursor->next, 1};
	cursor->next += cursor->roots.count;
	return true;
}

static void
find_ancestors(Patch *graph, KeyReader *keys, void *context)
{
	PairCursor *cursor = context;
	PairSearch *search = NULL;
	Memory *scratch = memory_create_child(cursor->memory);
	IntMap seen = {0};
	Pair pair;

	cursor->ancestors.count = 0;
	intmap_reset(&seen, scratch, sizeof(bool), 0);
	find_ids(cursor, graph, keys, cursor->query.ends[FLOW_IN], &cursor->ids[0]);
	pairs_prepare(&search, graph, scratch, &reach_algorithm, NULL);
	for (size_t i = 0; i < cursor->ids[0].count; i++)
		for (pairs_begin(search, FLOW_IN, &cursor->ids[0].items[i], 1, NAN);
			 pairs_next(search, &pair);)
		{
			bool *is_seen = intmap_add(&seen, pair.ends[FLOW_OUT]);

			if (!*is_seen)
				VECTOR_PUSH(cursor->memory, cursor->ancestors,
							key_reader_key(keys, pair.ends[FLOW_OUT]));
			*is_seen = true;
		}
	memory_destroy(scratch);
}

static int
compare_keys(const void *a, const void *b, void *type)
{
	return key_compare(type, *(const Datum *) a, *(const Datum *) b);
}

static void
drop_repeats(KeyType *type, KeyList *list)
{
	if (list->count < 2)
		return;
	qsort_interruptible(list->keys, list->count, sizeof(Datum), compare_keys, type);
	list->count = (int) qunique_arg(list->keys, list->count, sizeof(Datum), compare_keys, type);
}

void
pair_cursor_start(PairCursor *cursor, const PairQuery *query)
{
	PairQuery *own = &cursor->query;
	bool needs_source = cursor->algorithm->pairs->solve != NULL;

	*own = *query;
	for (int end = 0; end < 2; end++)
		drop_repeats(&cursor->all_keys.type, &own->ends[end]);
	if (needs_source && own->is_given[FLOW_IN] && !own->is_given[FLOW_OUT])
	{
		reader_search_on(cursor->reader, cursor->snapshot, find_ancestors, cursor);
		own->ends[FLOW_OUT] = (KeyList){cursor->ancestors.items, (int) cursor->ancestors.count};
		own->is_given[FLOW_OUT] = true;
	}

	bool from_target =
		own->is_given[FLOW_IN] && !needs_source &&
		(!own->is_given[FLOW_OUT] || own->ends[FLOW_IN].count < own->ends[FLOW_OUT].count);

	cursor->flow = from_target ? FLOW_IN : FLOW_OUT;
	cursor->next = cursor->end_line = cursor->rows.count = cursor->shown = 0;
	cursor->has_ids = cursor->is_walking = cursor->is_done = false;
	cursor->fetch = FIRST_FETCH;
	cursor->next_sifted = cursor->respite = 0;
}

const PairRow *
pair_cursor_next(PairCursor *cursor)
{
	bool has_both = cursor->query.is_given[FLOW_OUT] && cursor->query.is_given[FLOW_IN];

	while (cursor->shown == cursor->rows.count)
	{
		CHECK_FOR_INTERRUPTS();
		if (!cursor->is_walking)
			cursor->shown = cursor->rows.count = 0;
		if (!has_both && !cursor->is_walking && !cursor->is_done)
			cursor->is_done = !choose_roots(cursor);
		if (cursor->is_done)
			return NULL;
		reader_search_on(cursor->reader, cursor->snapshot, has_both ? fetch_pairs : fetch_walk,
						 cursor);
		cursor->fetch = Min(2 * cursor->fetch, LARGEST_FETCH);
	}
	return &cursor->rows.items[cursor->shown++];
}
