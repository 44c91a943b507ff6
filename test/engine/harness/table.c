#include "harness/table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/base/hash.h"
#include "harness/expect.h"
#include "harness/grow.h"

typedef struct IdState
{
	Vertex next; /* in its hash bucket, or among the free ids */
	bool taken;
	bool pinned;
} IdState;

typedef struct TableIds
{
	size_t row_capacity;
	uint32_t capacity; /* of the arrays by id and of `buckets`; a power of two */
	IdState *states;
	Vertex *buckets;
	Vertex first_free;
	VertexVector unmentioned; /* since the last table_settle() */
} TableIds;

static Vertex *
bucket_of(const Table *table, int64_t key)
{
	return &table->ids->buckets[hash_mix((uint64_t) key) & (table->ids->capacity - 1)];
}

static void
link_id(Table *table, Vertex id)
{
	Vertex *bucket = bucket_of(table, table->keys[id]);

	table->ids->states[id].next = *bucket;
	*bucket = id;
}

static int
compare_keys(void *context, Vertex a, Vertex b)
{
	const Table *table = context;

	EXPECT(a < table->id_limit && b < table->id_limit);
	return (table->keys[a] > table->keys[b]) - (table->keys[a] < table->keys[b]);
}

static KeyOrder
key_order(Table *table)
{
	return (KeyOrder){table->opaque_keys ? NULL : table->keys, compare_keys, table};
}

/* Only when no id is free. */
static void
grow_ids(Table *table)
{
	TableIds *ids = table->ids;

	ids->capacity = ids->capacity > 0 ? 2 * ids->capacity : 16;
	RESIZE(table->keys, ids->capacity);
	RESIZE(table->mentions, ids->capacity);
	RESIZE(ids->states, ids->capacity);
	RESIZE(ids->buckets, ids->capacity);
	memset(ids->buckets, 0xff, ids->capacity * sizeof(Vertex));
	for (Vertex id = 0; id < table->id_limit; id++)
		link_id(table, id);
	if (table->graph != NULL)
		table->graph->order = key_order(table);
}

Table *
table_create(bool directed)
{
	Table *table = zeroed(1, sizeof(Table));

	table->directed = directed;
	table->ids = zeroed(1, sizeof(TableIds));
	table->ids->first_free = NO_VERTEX;
	grow_ids(table);
	return table;
}

void
table_destroy(Table *table)
{
	free(table->ids->states);
	free(table->ids->buckets);
	free(table->ids->unmentioned.items);
	free(table->ids);
	free(table->rows);
	free(table->keys);
	free(table->mentions);
	free(table);
}

Vertex
table_vertex(const Table *table, int64_t key)
{
	Vertex id = *bucket_of(table, key);

	while (id != NO_VERTEX && table->keys[id] != key)
		id = table->ids->states[id].next;
	return id;
}

static Vertex
intern(Table *table, int64_t key)
{
	TableIds *ids = table->ids;
	Vertex id = table_vertex(table, key);

	if (id != NO_VERTEX)
		return id;
	id = ids->first_free;
	if (id != NO_VERTEX)
		ids->first_free = ids->states[id].next;
	else
	{
		if (table->id_limit == ids->capacity)
			grow_ids(table);
		id = table->id_limit++;
	}
	table->keys[id] = key;
	table->mentions[id] = 0;
	ids->states[id] = (IdState){.taken = true};
	link_id(table, id);
	return id;
}

Vertex
table_pin(Table *table, int64_t key)
{
	Vertex id = intern(table, key);

	table->ids->states[id].pinned = true;
	if (table->graph != NULL)
		graph_reserve(table->graph, id + 1);
	return id;
}

void
table_settle(Table *table)
{
	TableIds *ids = table->ids;

	for (size_t i = 0; i < ids->unmentioned.count; i++)
	{
		Vertex id = ids->unmentioned.items[i];
		IdState *state = &ids->states[id];

		if (!state->taken || state->pinned || table->mentions[id] > 0)
			continue;

		Vertex *link = bucket_of(table, table->keys[id]);

		while (*link != id)
			link = &ids->states[*link].next;
		*link = state->next;
		*state = (IdState){.next = ids->first_free};
		ids->first_free = id;
	}
	ids->unmentioned.count = 0;
}

EdgeRow
table_edge_row(const Table *table, size_t row)
{
	const TableRow *found = &table->rows[row];

	return (EdgeRow){table_vertex(table, found->source), table_vertex(table, found->target),
					 found->weight, found->reverse_weight};
}

static Vertex
mention(Table *table, int64_t key, int sign)
{
	if (key == NULL_KEY)
		return NO_VERTEX;

	Vertex id = intern(table, key);

	table->mentions[id] += (uint32_t) sign;
	if (table->mentions[id] == 0)
		APPEND(table->ids->unmentioned, id);
	return id;
}

static void
note_change(Table *table, TableRow row, int sign)
{
	EdgeRow edge = {.weight = row.weight, .reverse_weight = row.reverse_weight};

	edge.source = mention(table, row.source, sign);
	edge.target = mention(table, row.target, sign);
	if (table->graph != NULL)
		graph_stage_row(table->graph, &edge, sign);
	if (table->observer != NULL)
		table->observer(table->observer_context, &edge, sign);
}

void
table_observe(Table *table, TableObserver observer, void *context)
{
	table->observer = observer;
	table->observer_context = context;
}

void
table_insert_row(Table *table, TableRow row)
{
	if (table->count == table->ids->row_capacity)
		RESIZE(table->rows, table->ids->row_capacity = 2 * table->count + 16);
	table->rows[table->count++] = row;
	note_change(table, row, 1);
}

void
table_insert(Table *table, int64_t source, int64_t target, double weight)
{
	table_insert_row(table, (TableRow){source, target, weight, NO_EDGE});
}

void
table_delete(Table *table, size_t row)
{
	EXPECT(row < table->count);

	TableRow deleted = table->rows[row];

	table->rows[row] = table->rows[--table->count];
	note_change(table, deleted, -1);
}

void
table_delete_edge(Table *table, int64_t source, int64_t target)
{
	size_t row = 0;

	while (row < table->count &&
		   (table->rows[row].source != source || table->rows[row].target != target))
		row++;
	table_delete(table, row);
}

void
table_delete_vertex(Table *table, int64_t key)
{
	for (size_t row = table->count; row-- > 0;)
		if (table->rows[row].source == key || table->rows[row].target == key)
			table_delete(table, row);
}

Graph *
table_fresh_graph(Table *table, Memory *parent)
{
	Graph *graph = graph_create(parent, table->directed);

	graph->order = key_order(table);
	for (size_t row = 0; row < table->count; row++)
	{
		EdgeRow edge = table_edge_row(table, row);

		graph_load_row(graph, &edge);
	}
	graph_reserve(graph, table->id_limit);
	graph_load_finish(graph);
	return graph;
}

void
table_load(Table *table, Memory *parent)
{
	table->graph = NULL;
	table_settle(table);
	table->graph = table_fresh_graph(table, parent);
}
