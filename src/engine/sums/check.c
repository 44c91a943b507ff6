/*
 * Each checker iterates its definition from the start, in long doubles, whose range and precision
 * take care of extreme weights and of hubs. Its own error is far below the tolerance.
 */
#include "engine/sums/check.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "engine/view/check_rows.h"

/* The share of the tolerance that the checker's own error may take. */
#define MARGIN 1e-3

#define MAX_PROGRAM_STEPS 1000000

typedef long double Real;

typedef struct SumProblem
{
	const Check *check;
	const Graph *graph;
	const Adjacency *edges;
	bool weighted;
	double tolerance;
	double allowed; /* the error that a row may have */
	bool *is_source;
	uint32_t sources; /* that are vertices */
	Real *totals;
	Real *values;
	Real *next;
} SumProblem;

static double
option(const Check *check, const char *name)
{
	for (int i = 0; i < check->algorithm->option_count; i++)
		if (strcmp(check->algorithm->options[i].name, name) == 0)
			return check->options->values[i];
	return 0;
}

static double
weight_of(const SumProblem *problem, Arcs arcs, uint32_t i)
{
	return problem->weighted ? arcs.weights[i] : 1;
}

static SumProblem
state_problem(const Check *check)
{
	const Graph *graph = check->graph;
	const Options *options = check->options;
	size_t count = (size_t) graph->id_limit + 1;
	bool everywhere =
		check->algorithm->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	SumProblem problem = {
		.check = check,
		.graph = graph,
		.edges = option(check, "direction") != 0 ? &graph->in : &graph->out,
		.weighted = option(check, "weighted") != 0,
		.tolerance = option(check, "tolerance"),
		.allowed = option(check, "tolerance") * (check->slack + MARGIN),
		.is_source = memory_zeroed(check->memory, count * sizeof(bool)),
		.totals = memory_zeroed(check->memory, count * sizeof(Real)),
		.values = memory_zeroed(check->memory, count * sizeof(Real)),
		.next = memory_zeroed(check->memory, count * sizeof(Real)),
	};

	for (uint32_t i = 0; i < options->source_count; i++)
		if (graph_has_vertex(graph, options->sources[i]))
			problem.is_source[options->sources[i]] = true;
	for (Vertex v = 0; v < graph->id_limit; v++)
	{
		Arcs arcs = adjacency_arcs(problem.edges, v);

		host_poll_at(check->graph->host, v);
		problem.is_source[v] |= everywhere && graph_has_vertex(graph, v);
		problem.sources += problem.is_source[v];
		for (uint32_t i = 0; i < arcs.degree; i++)
			problem.totals[v] += weight_of(&problem, arcs, i);
	}
	return problem;
}

/* Makes the next values the present ones, and gives the sum and the greatest of the changes. */
static void
advance(SumProblem *problem, Real *total, Real *greatest)
{
	*total = *greatest = 0;
	for (Vertex v = 0; v < problem->graph->id_limit; v++)
	{
		Real change = fabsl(problem->next[v] - problem->values[v]);

		*total += change;
		if (change > *greatest)
			*greatest = change;
		problem->values[v] = problem->next[v];
		problem->next[v] = 0;
	}
}

/* Counts the rows that are missing, surplus, or further from the values than this. */
static uint64_t
count_wrong(const SumProblem *problem, const RowIndex *index, double relative, double absolute)
{
	uint64_t wrong = index->surplus + index->missing;

	for (Vertex v = 0; v < problem->graph->id_limit; v++)
		if (index->by_vertex[v] != NULL)
			wrong += !rows_close(index->by_vertex[v][1].real, (double) problem->values[v], relative,
								 absolute);
	return wrong;
}

/* The steps after which a contraction has shrunk an error of 2 to `error`. */
static double
steps_needed(double contraction, Real error)
{
	return contraction > 0 ? log((double) error / 2) / log(contraction) + 1 : 1;
}

static void
step_pagerank(SumProblem *problem, Real damping)
{
	Real restarting = 1 - damping;

	for (Vertex v = 0; v < problem->graph->id_limit; v++)
	{
		Arcs arcs = adjacency_arcs(problem->edges, v);
		Real moving = damping * problem->values[v];

		host_poll_at(problem->check->graph->host, v);
		if (problem->totals[v] == 0)
		{
			restarting += moving;
			continue;
		}
		moving /= problem->totals[v];
		for (uint32_t i = 0; i < arcs.degree; i++)
			problem->next[arcs.ends[i]] += moving * weight_of(problem, arcs, i);
	}
	for (Vertex v = 0; v < problem->graph->id_limit; v++)
		if (problem->is_source[v])
			problem->next[v] += restarting / problem->sources;
}

uint64_t
sums_check_pagerank(const Check *check)
{
	SumProblem problem = state_problem(check);
	double damping = option(check, "damping");
	bool personalized = check->options->source_count > 0;

	if (problem.sources == 0)
		return check->rows.count;

	/* No rank is below (1 - damping) / vertices, unless they are personalized. */
	Real error = MARGIN * problem.tolerance * (personalized ? 1 : (1 - damping) / problem.sources);
	Real total = INFINITY;
	Real greatest;

	for (Vertex v = 0; v < problem.graph->id_limit; v++)
		problem.values[v] = problem.is_source[v] / (Real) problem.sources;
	for (int step = 0; step < steps_needed(damping, error) && total > error * (1 - damping); step++)
	{
		step_pagerank(&problem, damping);
		advance(&problem, &total, &greatest);
	}

	RowIndex index = rows_index(check);
	double allowed = problem.allowed;

	if (!personalized)
		return count_wrong(&problem, &index, allowed, 0);

	Real off = 0;
	const Cell zero[2] = {{0}, {.real = 0}};

	for (Vertex v = 0; v < problem.graph->id_limit; v++)
	{
		if (index.by_vertex[v] == NULL && check->algorithm->pairs != NULL &&
			graph_has_vertex(problem.graph, v))
		{
			index.by_vertex[v] = zero;
			index.missing--;
		}
		if (index.by_vertex[v] != NULL)
			off += fabsl(index.by_vertex[v][1].real - problem.values[v]);
	}
	return count_wrong(&problem, &index, 0,
					   off <= allowed ? allowed : allowed / problem.graph->vertices);
}

static void
step_php(SumProblem *problem, Real decay)
{
	for (Vertex v = 0; v < problem->graph->id_limit; v++)
	{
		Arcs arcs = adjacency_arcs(problem->edges, v);
		Real sum = 0;

		host_poll_at(problem->check->graph->host, v);
		for (uint32_t i = 0; i < arcs.degree; i++)
			sum += weight_of(problem, arcs, i) * problem->values[arcs.ends[i]];
		if (problem->is_source[v])
			problem->next[v] = 1;
		else if (problem->totals[v] > 0)
			problem->next[v] = decay * sum / problem->totals[v];
	}
}

uint64_t
sums_check_php(const Check *check)
{
	SumProblem problem = state_problem(check);
	double decay = option(check, "decay");
	Real error = MARGIN * problem.tolerance;
	Real total;
	Real greatest = INFINITY;

	if (problem.sources == 0)
		return check->rows.count;
	for (int step = 0; step < steps_needed(decay, error) && greatest > error * (1 - decay); step++)
	{
		step_php(&problem, decay);
		advance(&problem, &total, &greatest);
	}

	RowIndex index = rows_index(check);

	return count_wrong(&problem, &index, 0, problem.allowed);
}

/* Takes every value across one more edge. */
static void
step_program(SumProblem *problem)
{
	const IncgraphProgram *program = problem->check->algorithm->program;

	for (Vertex tail = 0; tail < problem->graph->id_limit; tail++)
	{
		Arcs arcs = adjacency_arcs(problem->edges, tail);
		double total = program->uses_out_total ? (double) problem->totals[tail] : 0;

		host_poll_at(problem->check->graph->host, tail);
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex from = program->backward ? arcs.ends[i] : tail;
			Vertex to = program->backward ? tail : arcs.ends[i];
			double worth = program->edge_value(weight_of(problem, arcs, i), total,
											   problem->check->options->values);

			if (!isfinite(worth) && program->uses_out_total && total == 0)
				continue;
			if (!(program->fixed_sources && problem->is_source[to]))
				problem->next[to] += problem->values[from] * worth;
		}
	}
}

uint64_t
sums_check_program(const Check *check)
{
	const IncgraphProgram *program = check->algorithm->program;
	SumProblem problem = state_problem(check);
	uint32_t id_limit = check->graph->id_limit;
	Real *initial = memory_zeroed(check->memory, ((size_t) id_limit + 1) * sizeof(Real));
	double largest = 0;

	if (problem.sources == 0 && program->sources != INCGRAPH_NO_SOURCES)
		return check->rows.count;
	for (Vertex v = 0; v < id_limit; v++)
		if (graph_has_vertex(check->graph, v))
		{
			initial[v] = program->initial(problem.is_source[v], check->options->values);
			largest = fmax(largest, fabs((double) initial[v]));
		}

	/*
	 * The rate of convergence is unknown, so it goes on until even a million further steps like the
	 * last would not matter, or until the values no longer change as doubles.
	 */
	double unit = largest > 0 && largest < 1 ? largest : 1;
	Real negligible = unit * problem.tolerance * MARGIN / MAX_PROGRAM_STEPS;
	bool moving = true;

	for (int step = 0; moving; step++)
	{
		Real total;
		Real greatest;

		step_program(&problem);
		moving = false;
		for (Vertex v = 0; v < id_limit; v++)
		{
			problem.next[v] += initial[v];
			moving |= !(fabsl(problem.next[v] - problem.values[v]) <=
						negligible + DBL_EPSILON * fabsl(problem.next[v]));
		}
		advance(&problem, &total, &greatest);
		if (!(total <= DBL_MAX) || step == MAX_PROGRAM_STEPS + (int) id_limit)
			return check->rows.count;
	}

	RowIndex index = rows_index(check);

	/* The relative part is for values so large that a double cannot hold them to the tolerance. */
	return count_wrong(&problem, &index, 1e-11, unit * problem.allowed);
}
