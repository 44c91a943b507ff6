#include "engine/partition/pair_table.h"

/* DNE lists each unplaced pair at both its ends, and indexes those lists with 32 bits. */
#define MAX_PAIRS ((uint32_t) 1 << 30)

static void
rebuild_buckets(PairTable *table)
{
	size_t count = 64;

	while (count < table->records.count + table->records.count / 8)
		count *= 2;
	memory_free(table->memory, table->buckets);
	table->buckets = memory_extend(table->memory, NULL, sizeof(uint32_t), 0, count, 0xff);
	table->mask = count - 1;
	for (uint32_t slot = 0; slot < table->records.count; slot++)
	{
		PairRecord *record = &table->records.items[slot];

		host_poll_at(table->graph->host, slot);
		if (record->edges == 0)
			continue;

		uint32_t *bucket = pair_table_bucket(table, record->source, record->target);

		record->next = *bucket;
		*bucket = slot;
	}
}

static PairRecord
new_record(const Graph *graph, Vertex from, Vertex to)
{
	if (!graph->directed && from != to && graph_key_less(graph, to, from))
		return (PairRecord){to, from, 1, NO_SLOT};
	return (PairRecord){from, to, 1, NO_SLOT};
}

static uint32_t
append_record(PairTable *table, PairRecord record)
{
	if (table->records.count >= MAX_PAIRS)
		host_fail(table->graph->host, FAILURE_TOO_LARGE, "Use vertex_partition, or fewer edges.",
				  "edge_partition cannot place more than %u pairs", MAX_PAIRS);
	VECTOR_PUSH(table->memory, table->records, record);
	return (uint32_t) table->records.count - 1;
}

void
pair_table_load(PairTable *table, Memory *memory, const Graph *graph)
{
	/* By vertex, one more than the latest slot that leads to it. This finds parallel edges. */
	uint32_t *latest = memory_zeroed(memory, ((size_t) graph->id_limit + 1) * sizeof(uint32_t));
	uint64_t steps = 0;

	*table = (PairTable){.memory = memory, .graph = graph, .free_slot = NO_SLOT};
	VECTOR_RESERVE(memory, table->records, 1);
	for (Vertex from = 0; from < graph->id_limit; from++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, from);
		size_t first_slot = table->records.count;

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex to = arcs.ends[i];

			host_poll_at(graph->host, steps++);
			if (!graph->directed && to < from)
				continue;
			if (latest[to] > first_slot)
				table->records.items[latest[to] - 1].edges++;
			else
				latest[to] = append_record(table, new_record(graph, from, to)) + 1;
		}
	}
	memory_free(memory, latest);
	rebuild_buckets(table);
}

uint32_t
pair_table_insert(PairTable *table, Vertex from, Vertex to)
{
	uint32_t slot = pair_table_find(table, from, to);

	if (slot != NO_SLOT)
	{
		table->records.items[slot].edges++;
		return NO_SLOT;
	}

	uint32_t *bucket = pair_table_bucket(table, from, to);
	PairRecord record = new_record(table->graph, from, to);

	record.next = *bucket;
	slot = table->free_slot;
	if (slot == NO_SLOT)
		slot = append_record(table, record);
	else
	{
		table->free_slot = table->records.items[slot].next;
		table->records.items[slot] = record;
	}
	*bucket = slot;
	if (table->records.count > table->mask + 1)
		rebuild_buckets(table);
	return slot;
}

uint32_t
pair_table_delete(PairTable *table, Vertex from, Vertex to)
{
	uint32_t *link = pair_table_link(table, from, to);
	uint32_t slot = *link;
	PairRecord *record = &table->records.items[slot];

	if (--record->edges > 0)
		return NO_SLOT;
	*link = record->next;
	record->next = table->free_slot;
	table->free_slot = slot;
	return slot;
}
