/*
 * Dijkstra's algorithm gives the best values. Then the tree that the rows claim is walked down from
 * its roots, following only edges that give the child its best value. A row with a false parent, or
 * on a cycle of parents, is never reached by that walk and counts as wrong.
 */
#include "engine/paths/check.h"

#include <float.h>
#include <math.h>

#include "engine/base/heap.h"
#include "engine/view/check_rows.h"

#define RELATIVE_ERROR 1e-9

/* What the checker takes a path to be worth. */
typedef struct PathRules
{
	enum
	{
		TOTAL_WEIGHT,
		EDGE_COUNT,
		LEAST_WEIGHT,
		BY_PROGRAM,
	} measure;
	double sign; /* times a value, less is better */
	double at_source;
	double elsewhere; /* the initial value of other vertices */
} PathRules;

typedef struct PathCheck
{
	const Check *check;
	PathRules rules;
	const Adjacency *edges;
	double absolute_error;
	double *initial;
	double *best;
	const Cell **rows;
	uint64_t steps;
} PathCheck;

static bool
better(const PathCheck *paths, double a, double b)
{
	return paths->rules.sign * a < paths->rules.sign * b;
}

static bool
reached(const PathCheck *paths, double value)
{
	return paths->rules.sign * value < INFINITY;
}

static bool
agree(const PathCheck *paths, double found, double expected)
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

/* The value of a path after one more edge, whose tail's edges have the given total weight. */
static double
across(PathCheck *paths, double value, double weight, double total)
{
	const IncgraphProgram *program = paths->check->algorithm->program;

	host_poll_at(paths->check->graph->host, paths->steps++);
	if (paths->rules.measure == TOTAL_WEIGHT)
		return value + weight;
	if (paths->rules.measure == EDGE_COUNT)
		return value + 1;
	if (paths->rules.measure == LEAST_WEIGHT)
		return fmin(value, weight);
	return program->extend(value, program->edge_value(weight, program->uses_out_total ? total : 0,
													  paths->check->options->values));
}

static void
set_initial_values(PathCheck *paths)
{
	const Graph *graph = paths->check->graph;
	const Options *options = paths->check->options;
	double at_source = paths->rules.at_source;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		paths->initial[vertex] =
			graph_has_vertex(graph, vertex) ? paths->rules.elsewhere : paths->rules.sign * INFINITY;
	for (uint32_t i = 0; i < options->source_count; i++)
		if (graph_has_vertex(graph, options->sources[i]))
			paths->initial[options->sources[i]] = at_source;

	/*
	 * A source's value that is better than the unit, such as a negative distance, cancels against
	 * the edges that follow. What is left is only accurate relative to the source's value.
	 */
	paths->absolute_error = DBL_MIN;
	if (isfinite(at_source) && better(paths, at_source, paths->check->algorithm->program->unit))
		paths->absolute_error += RELATIVE_ERROR * fabs(at_source);
}

static void
find_best_values(PathCheck *paths)
{
	Memory *memory = paths->check->memory;
	uint32_t ids = paths->check->graph->id_limit;
	bool *settled = memory_zeroed(memory, ids);
	Heap heap = {0};

	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		paths->best[vertex] = paths->initial[vertex];
		if (reached(paths, paths->best[vertex]))
			heap_push(memory, &heap,
					  (HeapEntry){paths->rules.sign * paths->best[vertex], vertex, 0});
		host_poll_at(paths->check->graph->host, paths->steps++);
	}
	while (heap.count > 0)
	{
		Vertex tail = heap_pop(&heap).item;

		host_poll_at(paths->check->graph->host, paths->steps++);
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
			heap_push(memory, &heap, (HeapEntry){paths->rules.sign * value, head, 0});
		}
	}
}

static double
row_value(const PathCheck *paths, const Cell *row)
{
	return paths->rules.measure == EDGE_COUNT ? (double) row[1].integer : row[1].real;
}

/* `tree` lists each vertex after its parent. */
static void
reject_wrong_origins(PathCheck *paths, VertexVector tree, bool *rooted)
{
	Vertex *roots =
		memory_alloc(paths->check->memory, paths->check->graph->id_limit * sizeof(Vertex));

	for (size_t i = 0; i < tree.count; i++)
	{
		Vertex vertex = tree.items[i];
		const Cell *row = paths->rows[vertex];

		roots[vertex] = row[2].vertex == NO_VERTEX ? vertex : roots[row[2].vertex];
		rooted[vertex] = row[3].vertex == roots[vertex];
		host_poll_at(paths->check->graph->host, paths->steps++);
	}
}

/* Whether each vertex's parents lead along best edges to a root, its origin if it names one. */
static bool *
find_rooted(PathCheck *paths)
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
		host_poll_at(paths->check->graph->host, paths->steps++);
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
	if (paths->check->algorithm->column_count > 3)
		reject_wrong_origins(paths, tree, rooted);
	return rooted;
}

static uint64_t
count_wrong_rows(const Check *check, PathRules rules)
{
	const Graph *graph = check->graph;
	bool inward = check->options->values[check->algorithm->program->option_count] != 0;
	RowIndex index = rows_index(check);
	PathCheck paths = {
		.check = check,
		.rules = rules,
		.edges = inward ? &graph->in : &graph->out,
		.initial = memory_alloc(check->memory, graph->id_limit * sizeof(double)),
		.best = memory_alloc(check->memory, graph->id_limit * sizeof(double)),
		.rows = index.by_vertex,
	};

	set_initial_values(&paths);
	find_best_values(&paths);

	const bool *rooted = check->algorithm->has_paths ? find_rooted(&paths) : NULL;
	uint64_t wrong = index.surplus;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		const Cell *row = paths.rows[vertex];

		if (!reached(&paths, paths.best[vertex]))
			wrong += row != NULL;
		else
			wrong += row == NULL || (rooted != NULL && !rooted[vertex]) ||
					 !agree(&paths, row_value(&paths, row), paths.best[vertex]);
		host_poll_at(check->graph->host, paths.steps++);
	}
	return wrong;
}

uint64_t
check_sssp(const Check *check)
{
	return count_wrong_rows(check, (PathRules){TOTAL_WEIGHT, 1, 0, INFINITY});
}

uint64_t
check_bfs(const Check *check)
{
	return count_wrong_rows(check, (PathRules){EDGE_COUNT, 1, 0, INFINITY});
}

uint64_t
check_sswp(const Check *check)
{
	return count_wrong_rows(check, (PathRules){LEAST_WEIGHT, -1, INFINITY, -INFINITY});
}

uint64_t
check_path_program(const Check *check)
{
	const IncgraphProgram *program = check->algorithm->program;
	const Options *options = check->options;
	bool all = program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	PathRules rules = {
		.measure = BY_PROGRAM,
		.sign = program->aggregate == INCGRAPH_MIN ? 1 : -1,
		.at_source = program->initial(program->sources != INCGRAPH_NO_SOURCES, options->values),
		.elsewhere = program->initial(all, options->values),
	};

	if (check->algorithm->pairs != NULL)
	{
		rules.at_source = program->initial(true, options->values);
		rules.elsewhere = rules.sign * INFINITY;
	}
	return count_wrong_rows(check, rules);
}
