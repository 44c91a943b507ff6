#include "script.h"

#include <string.h>

#include "host.h"

typedef VECTOR(uint32_t) RowVector;

typedef struct Writer
{
	Script *script;
	Memory *memory;
	uint64_t random;
	size_t edges; /* the list's rows; those after them are the moving source's */
	bool *present;
	RowVector absent;
} Writer;

static uint32_t
draw_present(Writer *writer)
{
	size_t row;

	do
		row = draw_below(&writer->random, writer->edges);
	while (!writer->present[row]);
	return (uint32_t) row;
}

static void
add_change(Writer *writer, uint32_t row, int sign)
{
	VECTOR_PUSH(writer->memory, writer->script->changes, (Change){.row = row, .sign = sign});
}

static void
end_batch(Writer *writer)
{
	VECTOR_PUSH(writer->memory, writer->script->starts, writer->script->changes.count);
}

static void
write_batch(Writer *writer, uint32_t deletes, uint32_t inserts)
{
	RowVector *absent = &writer->absent;
	size_t first = writer->script->changes.count;

	for (uint32_t i = 0; i < deletes; i++)
	{
		uint32_t row = draw_present(writer);

		writer->present[row] = false;
		add_change(writer, row, -1);
	}
	for (uint32_t i = 0; i < inserts; i++)
	{
		uint32_t *drawn = &absent->items[draw_below(&writer->random, absent->count)];

		writer->present[*drawn] = true;
		add_change(writer, *drawn, 1);
		*drawn = absent->items[--absent->count];
	}
	for (uint32_t i = 0; i < deletes; i++)
		VECTOR_PUSH(writer->memory, *absent, writer->script->changes.items[first + i].row);
	end_batch(writer);
}

/* The source is an extra vertex with one edge, which each batch moves. The last moves it back. */
static void
write_moves(Writer *writer, uint32_t moves)
{
	Script *script = writer->script;
	uint32_t home = (uint32_t) writer->edges;
	uint32_t row = home;

	for (uint32_t move = 1; move <= moves; move++)
	{
		Edge edge = {script->source, script->rows.items[draw_present(writer)].from,
					 (double) (1 + draw_below(&writer->random, 100))};

		add_change(writer, row, -1);
		row = move < moves ? (uint32_t) script->rows.count : home;
		if (row != home)
			VECTOR_PUSH(writer->memory, script->rows, edge);
		add_change(writer, row, 1);
		end_batch(writer);
	}
}

static void
write_workload(Writer *writer, WorkloadSetting setting)
{
	Workload workload = {.name = "move", .first_batch = script_batches(writer->script)};

	if (setting.changes == 0)
		write_moves(writer, setting.batches);
	else
	{
		size_t level = writer->absent.count;

		snprintf(workload.name, sizeof workload.name, "batch-%u", setting.changes);
		for (uint32_t i = 0; i < setting.batches; i++)
		{
			/* In batches of odd size, the extra change is a delete and an insert by turns. */
			uint32_t inserts = (setting.changes + (writer->absent.count > level)) / 2;

			write_batch(writer, setting.changes - inserts, inserts);
		}
	}
	workload.end_batch = script_batches(writer->script);
	VECTOR_PUSH(writer->memory, writer->script->workloads, workload);
}

static bool
fits(const Writer *writer, WorkloadSetting setting)
{
	return setting.changes <= writer->edges / 2;
}

/* Keeps 1% of the rows out of the load for later inserts, or as many as the largest batch needs. */
static void
hold_back_rows(Writer *writer, const Settings *settings)
{
	size_t wanted = 0;

	for (size_t i = 0; i < settings->workloads.count; i++)
	{
		WorkloadSetting setting = settings->workloads.items[i];
		size_t needed =
			setting.changes / 2 > writer->edges / 100 ? setting.changes / 2 : writer->edges / 100;

		if (setting.changes > 0 && fits(writer, setting) && needed > wanted)
			wanted = needed;
	}
	while (writer->absent.count < wanted)
	{
		uint32_t row = draw_present(writer);

		writer->present[row] = false;
		VECTOR_PUSH(writer->memory, writer->absent, row);
	}
}

static Vertex
busiest_vertex(Memory *memory, const EdgeList *list)
{
	uint32_t *degrees = memory_zeroed(memory, list->keys.count * sizeof(uint32_t));
	Vertex busiest = 0;

	for (size_t row = 0; row < list->edges.count; row++)
		degrees[list->edges.items[row].from]++;
	for (Vertex vertex = 0; vertex < list->keys.count; vertex++)
		if (degrees[vertex] > degrees[busiest])
			busiest = vertex;
	memory_free(memory, degrees);
	return busiest;
}

static void
add_moving_source(Script *script, Memory *memory, EdgeList *list)
{
	Edge edge = {(Vertex) list->keys.count, script->source, 1};

	VECTOR_PUSH(memory, list->keys, INT64_MIN);
	VECTOR_PUSH(memory, script->rows, edge);
	script->source = edge.from;
}

static void
name_vertex(Script *script, Vertex *ids, Vertex vertex)
{
	if (ids[vertex] == NO_VERTEX)
		ids[vertex] = script->id_limit++;
}

static void
name_ends(Script *script, Vertex *ids, size_t row)
{
	name_vertex(script, ids, script->rows.items[row].from);
	name_vertex(script, ids, script->rows.items[row].to);
}

static void
renumber(Script *script, Memory *memory, const EdgeList *list)
{
	Vertex *ids = memory_extend(memory, NULL, sizeof(Vertex), 0, list->keys.count, 0xff);

	for (size_t row = 0; row < script->rows.count; row++)
		if (script->loaded[row])
			name_ends(script, ids, row);
	script->loaded_vertices = script->id_limit;
	name_vertex(script, ids, script->source);
	for (size_t i = 0; i < script->changes.count; i++)
		name_ends(script, ids, script->changes.items[i].row);

	for (Edge *edge = script->rows.items; edge < script->rows.items + script->rows.count; edge++)
		*edge = (Edge){ids[edge->from], ids[edge->to], edge->weight};
	for (size_t i = 0; i < script->changes.count; i++)
		script->changes.items[i].edge = script->rows.items[script->changes.items[i].row];
	script->source = ids[script->source];
	script->keys = memory_alloc(memory, script->id_limit * sizeof(int64_t));
	for (Vertex vertex = 0; vertex < list->keys.count; vertex++)
		if (ids[vertex] != NO_VERTEX)
			script->keys[ids[vertex]] = list->keys.items[vertex];
	memory_free(memory, ids);
}

Script
script_create(Memory *memory, EdgeList list, const Settings *settings)
{
	Script script = {.directed = settings->directed, .rows = list.edges, .source = list.source};
	Writer writer = {&script, memory, hash_mix(settings->seed), .edges = list.edges.count};

	progress("drawing the workloads");
	if (script.source == NO_VERTEX)
		script.source = busiest_vertex(memory, &list);
	for (size_t i = 0; i < settings->workloads.count; i++)
		if (settings->workloads.items[i].changes == 0 && script.rows.count == writer.edges)
			add_moving_source(&script, memory, &list);

	size_t rows = script.rows.count;

	MEMORY_EXTEND(memory, writer.present, 0, rows, true);
	hold_back_rows(&writer, settings);
	script.loaded = memcpy(memory_alloc(memory, rows), writer.present, rows);
	script.loaded_rows = rows - writer.absent.count;

	end_batch(&writer);
	for (size_t i = 0; i < settings->workloads.count; i++)
		if (fits(&writer, settings->workloads.items[i]))
			write_workload(&writer, settings->workloads.items[i]);
		else
			note("left out: batches of %u, which is over half of the graph's %zu edges",
				 settings->workloads.items[i].changes, writer.edges);
	MEMORY_EXTEND(memory, script.loaded, rows, script.rows.count, false);

	renumber(&script, memory, &list);
	memory_free(memory, writer.present);
	VECTOR_FREE(memory, list.keys);
	return script;
}

Graph *
script_graph_after(const Script *script, Memory *memory, size_t batches)
{
	bool *present = memcpy(memory_alloc(memory, script->rows.count), script->loaded,
						   script->rows.count * sizeof(bool));

	for (size_t i = 0; i < script->starts.items[batches]; i++)
		present[script->changes.items[i].row] = script->changes.items[i].sign > 0;

	Graph *graph = script_load(script, memory, present);

	graph_reserve(graph, script->id_limit);
	memory_free(memory, present);
	return graph;
}

Graph *
script_load(const Script *script, Memory *memory, const bool *present)
{
	Graph *graph = graph_create(memory, script->directed);

	graph->order.integers = script->keys;
	for (size_t row = 0; row < script->rows.count; row++)
	{
		Edge edge = script->rows.items[row];

		if (present[row])
			graph_load_row(graph, &(EdgeRow){edge.from, edge.to, edge.weight, NO_EDGE});
	}
	graph_reserve(graph, script->source + 1);
	graph_load_finish(graph);
	return graph;
}
