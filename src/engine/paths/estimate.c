/*
 * Guesses the work of a repair for the cost model, which only needs the guess to grow with the
 * truth. When the tree loses or gains an edge, the whole subtree below it is affected. Keeping the
 * subtrees' sizes would cost a walk to the root for each change, so they are guessed: each root has
 * an equal share of the graph below it, and each vertex divides its share evenly among its edges.
 */
#include "engine/paths/shortcuts.h"

/* These bound the time of a guess. A deeper subtree is taken to have ORDINARY_SUBTREE edges. */
#define MOST_SAMPLES 32
#define MOST_ANCESTORS 4
#define ORDINARY_SUBTREE 16.0

/* A layered repair is ruled out while a smaller share of the communities has current tables. */
#define LEAST_CONTRACTED_SHARE 0.25

/* Layered work over flat work: the least on the upper layer, and within expanded communities. */
#define LEAST_LAYERED_SHARE 0.1
#define EXPANDED_OVERHEAD 1.5

/* The edges in the subtree below one edge of this tail. */
static double
edges_below(const PathSolver *solver, Vertex tail)
{
	const View *view = solver->view;
	double roots = solver->other_value < INFINITY && view->options.source_count == 0
					   ? view->graph->vertices
					   : view->options.source_count;
	double affected = (double) view->graph->edges / (roots > 1 ? roots : 1);

	for (int i = 0; i < MOST_ANCESTORS && affected > ORDINARY_SUBTREE; i++)
	{
		uint32_t degree = solver->forward->spans[tail].degree;

		affected /= degree > 1 ? degree : 1;
		tail = tail < solver->capacity ? solver->links[tail].parent : NO_VERTEX;
		if (tail == NO_VERTEX)
			return affected + ORDINARY_SUBTREE;
	}
	return ORDINARY_SUBTREE;
}

/* The arrays have not grown for the batch yet. */
static double
value_before(const PathSolver *solver, Vertex vertex)
{
	double value = vertex < solver->capacity ? solver->values[vertex] : INFINITY;

	return value < INFINITY ? value : paths_initial(solver, vertex);
}

static double
affected_by_edge(const PathSolver *solver, Vertex tail, Vertex head, double weight, bool inserted)
{
	bool matters;

	if (!inserted)
		matters = head < solver->capacity && solver->links[head].parent == tail;
	else
	{
		double value = value_before(solver, tail);

		matters = value < INFINITY &&
				  (solver->totals != NULL || solver->kernels->cross(solver, value, tail, weight) <
												 value_before(solver, head));
	}
	return matters ? edges_below(solver, tail) : 0;
}

static double
affected_by_edges(const PathSolver *solver, const EdgeVector *edges, bool inserted)
{
	bool directed = solver->view->graph->directed;
	size_t step = edges->count / MOST_SAMPLES + 1;
	double affected = 0;

	for (size_t i = 0; i < edges->count; i += step)
	{
		Edge edge = edges->items[i];

		if (!directed || solver->flow == FLOW_OUT)
			affected += affected_by_edge(solver, edge.from, edge.to, edge.weight, inserted);
		if (!directed || solver->flow == FLOW_IN)
			affected += affected_by_edge(solver, edge.to, edge.from, edge.weight, inserted);
	}
	return affected * (double) step;
}

/*
 * The work of a layered repair, given that of a flat one. The repair starts in communities without
 * a current table, where it costs more than flat, and gains only on what spreads beyond them.
 */
static double
layered_cost(const PathSolver *solver, double flat)
{
	const Graph *graph = solver->view->graph;
	const Layers *layers = graph->layers;
	const PathShortcuts *shortcuts = solver->shortcuts;

	if (layers == NULL || shortcuts == NULL || shortcuts->tables.epoch != layers->epoch)
		return INFINITY;

	double outdated = tables_outdated(&shortcuts->tables, layers);
	double contracted = (shortcuts->tables.allocated - outdated) / (layers->community_count + 1.0);
	double saved =
		(double) layers->lower_edges - (double) layers->shortcuts -
		((double) layers->members + (double) layers->cells[solver->flow] / PATH_CELLS_PER_EDGE) / 2;

	if (contracted < LEAST_CONTRACTED_SHARE)
		return INFINITY;

	double share = fmax(1 - contracted * saved / ((double) graph->edges + 1), LEAST_LAYERED_SHARE);
	double expanded =
		fmin(flat, outdated * (double) layers->lower_edges / (layers->community_count + 1.0));

	return expanded * EXPANDED_OVERHEAD + (flat - expanded) * share;
}

double
paths_estimate(View *view, Strategy strategy)
{
	const PathSolver *solver = view->state;
	const Batch *batch = &view->graph->batch;

	/*
	 * An invalidated vertex's edges are read three times: for a parent, for children, and to
	 * settle.
	 */
	double affected = 3 * affected_by_edges(solver, &batch->deleted, false) +
					  affected_by_edges(solver, &batch->inserted, true);
	double flat = (double) batch_size(batch) + affected + 1;

	return strategy == STRATEGY_LAYERED ? layered_cost(solver, flat) : flat;
}
