/*
 * Dijkstra's search gives the values. Then the rows' tree is grown from its roots along the edges
 * that bear it out, so a row with a false parent, or on a cycle of parents, is never reached.
 */
#include "engine/paths/check.h"

#include <float.h>
#include <math.h>

#include "engine/base/heap.h"
#include "engine/view/check_rows.h"

#define RELATIVE_ERROR 1e-9

typedef struct Paths
{
	const Check *check;
	const IncgraphProgram *program;
	const Adjacency *edges;
	double sign; /* times a value, less is better */
	double absolute_error;
	double *initial;
	double *best;
	const Cell **rows;
	uint64_t steps;
} Paths;

static bool
better(const Paths *paths, double a, double b)
{
	return paths->sign * a < paths->sign * b;
}

static bool
reached(const Paths *paths, double value)
{
	return paths->sign * value < INFINITY;
}

static bool
agree(const Paths *paths, double found, double expected)
{
	return rows_close(found, expected, RELATIVE_ERROR, paths->absolute_error);
}

static double
total_weight(Arcs arcs)
{
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += arcs.weights[i];
	return total;
}

static double
across(Paths *paths, double value, double weight, double total)
{
	const IncgraphProgram *program = paths->program;

	rows_poll(paths->check, paths->steps++);
	return program->extend(value, program->edge_value(weight, program->uses_out_total ? total : 0,
													  paths->check->options->values));
}

static void
set_initial_values(Paths *paths)
{
	const Graph *graph = paths->check->graph;
	const Options *options = paths->check->options;
	const IncgraphProgram *program = paths->program;
	bool all = program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	double at_source = program->initial(program->sources != INCGRAPH_NO_SOURCES, options->values);
	double elsewhere = program->initial(all, options->values);

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		paths->initial[vertex] =
			graph_has_vertex(graph, vertex) ? elsewhere : paths->sign * INFINITY;
	for (uint32_t i = 0; i < options->source_count; i++)
		if (graph_has_vertex(graph, options->sources[i]))
			paths->initial[options->sources[i]] = at_source;

	/* Values that start on the far side of the unit lose their digits as they pass it. */
	paths->absolute_error = DBL_MIN;
	if (isfinite(at_source) && better(paths, at_source, program->unit))
		paths->absolute_error += RELATIVE_ERROR * fabs(at_source);
}

static void
find_best_values(Paths *paths)
{
	Memory *memory = paths->check->memory;
	uint32_t ids = paths->check->graph->id_limit;
	bool *settled = memory_zeroed(memory, ids);
	Heap heap = {0};

	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		paths->best[vertex] = paths->initial[vertex];
		if (reached(paths, paths->best[vertex]))
			heap_push(memory, &heap, (HeapEntry){paths->sign * paths->best[vertex], vertex, 0});
		rows_poll(paths->check, paths->steps++);
	}
	while (heap.count > 0)
	{
		Vertex tail = heap_pop(&heap).item;

		rows_poll(paths->check, paths->steps++);
		if (settled[tail])
			continue;
		settled[tail] = true;

		Arcs arcs = adjacency_arcs(paths->edges, tail);
		double total = total_weight(arcs);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex head = arcs.ends[i];
			double value = across(paths, paths->best[tail], arcs.weights[i], total);

			if (settled[head] || !better(paths, value, paths->best[head]))
				continue;
			paths->best[head] = value;
			heap_push(memory, &heap, (HeapEntry){paths->sign * value, head, 0});
		}
	}
}

static double
row_value(const Paths *paths, const Cell *row)
{
	return paths->check->algorithm->columns[1].type == COLUMN_REAL ? row[1].real
																   : (double) row[1].integer;
}

/* Whether each vertex's parents lead to a root along best edges. */
static bool *
find_rooted(Paths *paths)
{
	Memory *memory = paths->check->memory;
	uint32_t ids = paths->check->graph->id_limit;
	bool *rooted = memory_zeroed(memory, ids);
	VertexVector tree = {0};

	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		const Cell *row = paths->rows[vertex];

		rooted[vertex] = row != NULL && row[2].vertex == NO_VERTEX &&
						 agree(paths, paths->best[vertex], paths->initial[vertex]);
		if (rooted[vertex])
			VECTOR_PUSH(memory, tree, vertex);
		rows_poll(paths->check, paths->steps++);
	}
	for (size_t next = 0; next < tree.count; next++)
	{
		Vertex tail = tree.items[next];
		Arcs arcs = adjacency_arcs(paths->edges, tail);
		double total = total_weight(arcs);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex head = arcs.ends[i];
			const Cell *row = paths->rows[head];
			double value = across(paths, paths->best[tail], arcs.weights[i], total);

			if (rooted[head] || row == NULL || row[2].vertex != tail ||
				row_value(paths, row) == paths->initial[head] ||
				!agree(paths, value, paths->best[head]))
				continue;
			rooted[head] = true;
			VECTOR_PUSH(memory, tree, head);
		}
	}
	return rooted;
}

uint64_t
check_paths(const Check *check)
{
	const Graph *graph = check->graph;
	const IncgraphProgram *program = check->algorithm->program;
	bool inward = check->options->values[program->option_count] != 0;
	RowIndex index = rows_index(check);
	Paths paths = {
		.check = check,
		.program = program,
		.edges = inward ? &graph->in : &graph->out,
		.sign = program->aggregate == INCGRAPH_MIN ? 1 : -1,
		.initial = memory_alloc(check->memory, graph->id_limit * sizeof(double)),
		.best = memory_alloc(check->memory, graph->id_limit * sizeof(double)),
		.rows = index.by_vertex,
	};

	set_initial_values(&paths);
	find_best_values(&paths);

	const bool *rooted = find_rooted(&paths);
	uint64_t wrong = index.surplus;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		const Cell *row = paths.rows[vertex];

		if (!reached(&paths, paths.best[vertex]))
			wrong += row != NULL;
		else
			wrong += !rooted[vertex] || !agree(&paths, row_value(&paths, row), paths.best[vertex]);
		rows_poll(check, paths.steps++);
	}
	return wrong;
}
