/*
 * A guess at the size of a batch's wave, for the cost model, which needs it only to grow with the
 * truth. An edge that the tree loses or gains sends a wave over the subtree below it. Keeping the
 * subtrees' sizes would cost a walk to the root for each change, so they are guessed: a root has
 * its share of the graph below it, and each vertex deals its own evenly among its edges.
 */
#include "engine/paths/shortcuts.h"

#define MOST_SAMPLES 32
#define MOST_ANCESTORS 4
#define ORDINARY_WAVE 16.0 /* in activations */
#define LEAST_SHUT_SHARE 0.25
#define LEAST_LAYERED_SHARE 0.1
#define OPEN_OVERHEAD 1.5

static double
wave_below(const Selective *solver, Vertex tail)
{
	const View *view = solver->view;
	double roots = solver->other_value < INFINITY && view->options.source_count == 0
					   ? view->graph->vertices
					   : view->options.source_count;
	double wave = (double) view->graph->edges / (roots > 1 ? roots : 1);

	for (int i = 0; i < MOST_ANCESTORS && wave > ORDINARY_WAVE; i++)
	{
		uint32_t degree = solver->forward->spans[tail].degree;

		wave /= degree > 1 ? degree : 1;
		tail = tail < solver->capacity ? solver->links[tail].parent : NO_VERTEX;
		if (tail == NO_VERTEX)
			return wave + ORDINARY_WAVE;
	}
	return ORDINARY_WAVE;
}

/* The arrays have not grown for the batch yet. */
static double
value_before(const Selective *solver, Vertex vertex)
{
	double value = vertex < solver->capacity ? solver->values[vertex] : INFINITY;

	return value < INFINITY ? value : selective_initial(solver, vertex);
}

static double
wave_of_edge(const Selective *solver, Vertex tail, Vertex head, double weight, bool inserted)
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
	return matters ? wave_below(solver, tail) : 0;
}

static double
wave_of_edges(const Selective *solver, const EdgeVector *edges, bool inserted)
{
	bool directed = solver->view->graph->directed;
	size_t step = edges->count / MOST_SAMPLES + 1;
	double wave = 0;

	for (size_t i = 0; i < edges->count; i += step)
	{
		Edge edge = edges->items[i];

		if (!directed || solver->flow == FLOW_OUT)
			wave += wave_of_edge(solver, edge.from, edge.to, edge.weight, inserted);
		if (!directed || solver->flow == FLOW_IN)
			wave += wave_of_edge(solver, edge.to, edge.from, edge.weight, inserted);
	}
	return wave * (double) step;
}

/*
 * What a wave of this flat cost takes over the layers as they are now. It starts in the communities
 * that the batch has opened, where it costs more than flat, and gains only by what goes beyond
 * them.
 */
static double
layered_cost(const Selective *solver, double flat)
{
	const Graph *graph = solver->view->graph;
	const Layers *layers = graph->layers;
	const Shortcuts *shortcuts = solver->shortcuts;

	if (layers == NULL || shortcuts == NULL || shortcuts->tables.epoch != layers->epoch)
		return INFINITY;

	double due = tables_outdated(&shortcuts->tables, layers);
	double shut = (shortcuts->tables.allocated - due) / (layers->community_count + 1.0);
	double saved =
		(double) layers->lower_edges - (double) layers->shortcuts -
		((double) layers->members + (double) layers->cells[solver->flow] / PATH_CELLS_PER_EDGE) / 2;

	if (shut < LEAST_SHUT_SHARE)
		return INFINITY;

	double share = fmax(1 - shut * saved / ((double) graph->edges + 1), LEAST_LAYERED_SHARE);
	double opened =
		fmin(flat, due * (double) layers->lower_edges / (layers->community_count + 1.0));

	return opened * OPEN_OVERHEAD + (flat - opened) * share;
}

double
selective_estimate(View *view, Strategy strategy)
{
	const Selective *solver = view->state;
	const Batch *batch = &view->graph->batch;

	/* A lost vertex has its edges read to find a parent, to find its children, and to settle. */
	double waves = 3 * wave_of_edges(solver, &batch->deleted, false) +
				   wave_of_edges(solver, &batch->inserted, true);
	double flat = (double) batch_size(batch) + waves + 1;

	return strategy == STRATEGY_LAYERED ? layered_cost(solver, flat) : flat;
}
