/*
 * Times igraph from scratch on the loaded graph. Its default error handler ends the program.
 */
#ifdef HAVE_IGRAPH
#include <igraph.h>

/* The engine has a macro of this name too. */
#undef VECTOR
#endif

#include <math.h>
#include <string.h>

#include "contenders.h"
#include "host.h"
#include "verify.h"

#ifdef HAVE_IGRAPH

typedef struct Problem
{
	const Trial *trial;
	igraph_t graph;
	igraph_vector_t weights;
	igraph_vs_t source;
	igraph_neimode_t mode;
	double *values;
} Problem;

typedef struct Method
{
	const char *algorithm;
	void (*solve)(Problem *problem);
} Method;

static void
take_paths(Problem *problem, igraph_matrix_t *found, double unreached)
{
	for (igraph_integer_t vertex = 0; vertex < igraph_matrix_ncol(found); vertex++)
		if (MATRIX(*found, 0, vertex) != unreached)
			problem->values[vertex] = MATRIX(*found, 0, vertex);
	igraph_matrix_destroy(found);
}

static void
take_vector(Problem *problem, igraph_vector_t *found)
{
	igraph_vector_copy_to(found, problem->values);
	igraph_vector_destroy(found);
}

static void
solve_sssp(Problem *problem)
{
	igraph_matrix_t found;

	igraph_matrix_init(&found, 0, 0);
	igraph_distances_dijkstra(&problem->graph, &found, problem->source, igraph_vss_all(),
							  &problem->weights, problem->mode);
	take_paths(problem, &found, INFINITY);
}

static void
solve_bfs(Problem *problem)
{
	igraph_matrix_t found;

	igraph_matrix_init(&found, 0, 0);
	igraph_distances(&problem->graph, &found, problem->source, igraph_vss_all(), problem->mode);
	take_paths(problem, &found, INFINITY);
}

static void
solve_sswp(Problem *problem)
{
	igraph_matrix_t found;

	igraph_matrix_init(&found, 0, 0);
	igraph_widest_path_widths_dijkstra(&problem->graph, &found, problem->source, igraph_vss_all(),
									   &problem->weights, problem->mode);
	take_paths(problem, &found, -INFINITY);
}

static void
find_components(Problem *problem, igraph_connectedness_t kind)
{
	igraph_vector_int_t groups;
	igraph_vector_int_t members; /* by group: one of them */

	igraph_vector_int_init(&groups, 0);
	igraph_vector_int_init(&members, igraph_vcount(&problem->graph));
	igraph_connected_components(&problem->graph, &groups, NULL, NULL, kind);

	const igraph_integer_t *group_of = igraph_vector_int_get_ptr(&groups, 0);
	igraph_integer_t *member_of = igraph_vector_int_get_ptr(&members, 0);

	for (igraph_integer_t vertex = 0; vertex < igraph_vector_int_size(&groups); vertex++)
		member_of[group_of[vertex]] = vertex;
	for (igraph_integer_t vertex = 0; vertex < igraph_vector_int_size(&groups); vertex++)
		problem->values[vertex] = (double) member_of[group_of[vertex]];
	igraph_vector_int_destroy(&groups);
	igraph_vector_int_destroy(&members);
}

static void
solve_components(Problem *problem)
{
	find_components(problem, IGRAPH_WEAK);
}

static void
solve_strong_components(Problem *problem)
{
	find_components(problem, IGRAPH_STRONG);
}

static void
solve_pagerank(Problem *problem)
{
	igraph_vector_t found;

	igraph_vector_init(&found, 0);
	igraph_personalized_pagerank_vs(
		&problem->graph, IGRAPH_PAGERANK_ALGO_PRPACK, &found, NULL, igraph_vss_all(), true,
		query_value(problem->trial->query, "damping", 0.85),
		problem->trial->query->has_source ? problem->source : igraph_vss_all(),
		query_value(problem->trial->query, "weighted", 1) != 0 ? &problem->weights : NULL, NULL);
	take_vector(problem, &found);
}

static void
solve_triangles(Problem *problem)
{
	igraph_vector_t found;

	igraph_vector_init(&found, 0);
	igraph_adjacent_triangles(&problem->graph, &found, igraph_vss_all());
	take_vector(problem, &found);
}

static const Method methods[] = {{"sssp", solve_sssp},
								 {"bfs", solve_bfs},
								 {"sswp", solve_sswp},
								 {"components", solve_components},
								 {"strong_components", solve_strong_components},
								 {"pagerank", solve_pagerank},
								 {"triangles", solve_triangles},
								 {0}};

/*
 * igraph would count an undirected loop twice, so it gets a directed graph, with two arcs for an
 * undirected edge and one for a loop.
 */
static void
build_graph(Problem *problem)
{
	const Script *script = problem->trial->script;
	bool simple = problem->trial->query->algorithm->needs_simple_graph;
	igraph_vector_int_t ends;

	igraph_vector_int_init(&ends, 0);
	igraph_vector_init(&problem->weights, 0);
	for (size_t row = 0; row < script->rows.count; row++)
	{
		Edge edge = script->rows.items[row];
		int copies = script->directed || simple || edge.from == edge.to ? 1 : 2;

		for (int copy = 0; script->loaded[row] && copy < copies; copy++)
		{
			igraph_vector_int_push_back(&ends, copy == 0 ? edge.from : edge.to);
			igraph_vector_int_push_back(&ends, copy == 0 ? edge.to : edge.from);
			igraph_vector_push_back(&problem->weights, edge.weight);
		}
	}
	igraph_create(&problem->graph, &ends, script->loaded_vertices, !simple);
	igraph_vector_int_destroy(&ends);
	if (simple)
		igraph_simplify(&problem->graph, true, true, NULL);
}

static igraph_neimode_t
direction_of(const Query *query)
{
	int place = query_option(query, "direction");

	if (place < 0)
		return IGRAPH_OUT;

	const char *word = query->algorithm->options[place].words[(int) query->options.values[place]];

	return strcmp(word, "in") == 0 ? IGRAPH_IN : IGRAPH_OUT;
}

void
time_igraph(Trial *trial)
{
	const Query *query = trial->query;
	const Method *method = methods;

	while (method->algorithm != NULL && strcmp(method->algorithm, query->algorithm->name) != 0)
		method++;
	if (method->algorithm == NULL ||
		(query->has_source && trial->script->source >= trial->script->loaded_vertices))
		return;

	Problem problem = {.trial = trial,
					   .source = igraph_vss_1(trial->script->source),
					   .mode = direction_of(query),
					   .values = values_create(trial)};
	Step step = {.system = "igraph", .name = "load"};
	double start = clock_ms();

	progress("%s: running igraph", query->text);
	build_graph(&problem);
	VECTOR_PUSH(trial->memory, step.samples, clock_ms() - start);
	report_step(trial, &step);

	step.name = "first";
	do
	{
		start = clock_ms();
		method->solve(&problem);
		VECTOR_PUSH(trial->memory, step.samples, clock_ms() - start);
	} while (step.samples.count < trial->settings->repeats);
	igraph_destroy(&problem.graph);
	igraph_vector_destroy(&problem.weights);
	step.verdict = verify_values(trial, problem.values, false);
	report_step(trial, &step);
}

#else

void
time_igraph(Trial *trial)
{
	(void) trial;
	die("this build has no igraph; install libigraph-dev, then run make clean and make");
}

#endif
