/*
 * The paths solver keeps each vertex's best value over all paths from the sources, and the tree of
 * those paths. From scratch it is a parallel form of Dijkstra's algorithm (settle.c). This file has
 * the flat repair, which follows a batch on the real graph, after ACGraph (Jiang et al., DAC 2023):
 *
 *   1. A deleted edge matters only if it is a tree edge. Its head then becomes an orphan.
 *   2. From the top of the tree down, each orphan looks for another parent that is as good. If it
 *      finds one, it keeps its value and its subtree is never read. If not, it is invalidated, and
 *      its children become orphans (trim.c).
 *   3. Invalidated vertices take the best offer of a valid neighbor, and each inserted edge
 *      makes an offer to its head.
 *   4. The offers are settled in value order (settle.c).
 *
 * A small batch first tries ordered.c, which interleaves these steps. layered.c takes the same
 * steps over the layers. state.h defines the terms.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define FIRST_ROUND_SIZE 64

/* Larger batches skip the ordered repair, as they gain more from prefetching and from threads. */
#define MOST_ORDERED_CHANGES 256

/* Sorting the cuts only saves repeated work, and qsort() cannot be canceled. */
#define MOST_SORTED_CUTS 65536

#define CLEAR_GRAIN 65536

const char *const paths_directions[] = {[FLOW_OUT] = "out", [FLOW_IN] = "in", NULL};

void
paths_refuse(const PathSolver *solver, double value, double extended)
{
	const View *view = solver->view;

	if (isnan(extended))
		host_fail(view->host, FAILURE_BAD_PROGRAM,
				  "Make edge_value and extend return a number for every weight in the graph.",
				  "program \"%s\" turned the value %g into NaN", view->algorithm->name,
				  paths_orient(solver->program, value));
	host_fail(view->host, FAILURE_BAD_PROGRAM,
			  "Crossing an edge must never improve a value. Check the program and the weights.",
			  "program \"%s\" improved the value %g to %g across an edge", view->algorithm->name,
			  paths_orient(solver->program, value), paths_orient(solver->program, extended));
}

static double
initial_value(const View *view, bool is_source)
{
	const IncgraphProgram *program = view->algorithm->program;
	double value = program->initial(is_source, view->options.values);

	if (isnan(value))
		host_fail(view->host, FAILURE_BAD_PROGRAM, "Make initial return a number or an infinity.",
				  "program \"%s\" gave NaN as an initial value", view->algorithm->name);
	return paths_orient(program, value);
}

static PathSolver *
create(View *view, const PathKernels *kernels)
{
	const IncgraphProgram *program = view->algorithm->program;
	const Options *options = &view->options;
	Flow flow = paths_flow(view->algorithm, options);
	bool all_sources = program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	PathSolver *solver = memory_alloc(view->memory, sizeof(PathSolver));

	*solver = (PathSolver){
		.view = view,
		.kernels = kernels,
		.program = program,
		.flow = flow,
		.forward = flow_adjacency(view->graph, flow),
		.backward = flow_adjacency(view->graph, flow_reverse(flow)),
		.source_value = initial_value(view, program->sources != INCGRAPH_NO_SOURCES),
		.other_value = initial_value(view, all_sources),
		.small_batch = MOST_ORDERED_CHANGES,
	};
	marks_reserve(&solver->sources, view->memory, view->graph->id_limit);
	for (uint32_t i = 0; i < options->source_count; i++)
		marks_add(&solver->sources, options->sources[i]);
	paths_reserve_threads(solver, 1);
	return solver;
}

static void
grow(PathSolver *solver)
{
	Memory *memory = solver->view->memory;
	size_t capacity = solver->view->graph->capacity;

	solver->values = memory_resize(memory, solver->values, capacity * sizeof(double));
	solver->links = memory_resize(memory, solver->links, capacity * sizeof(TreeLink));
	solver->records = memory_resize(memory, solver->records, capacity * sizeof(TreeRecord));
	if (paths_has_origins(solver->view->algorithm))
		MEMORY_EXTEND(memory, solver->origins, solver->capacity, capacity, 0xff);
	if (solver->program->uses_out_total)
	{
		MEMORY_EXTEND(memory, solver->totals, solver->capacity, capacity, 0);
		marks_reserve(&solver->changed_totals, memory, capacity);
	}
	for (size_t vertex = solver->capacity; vertex < capacity; vertex++)
	{
		solver->values[vertex] = INFINITY;
		solver->links[vertex] = (TreeLink){NO_VERTEX, 0};
		solver->records[vertex] = (TreeRecord){INFINITY, {NO_VERTEX, 0}};
	}
	solver->capacity = capacity;
}

/* Calls `visit` for each way in which values cross each of the edges. */
static inline __attribute__((always_inline)) void
visit_edges(PathSolver *solver, const EdgeVector *edges, void (*visit)(PathSolver *, Edge))
{
	bool directed = solver->view->graph->directed;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = paths_along_flow(solver, edges->items[i]);

		if (i + PREFETCH_DISTANCE < edges->count)
		{
			Edge coming = paths_along_flow(solver, edges->items[i + PREFETCH_DISTANCE]);

			__builtin_prefetch(&solver->values[coming.from]);
			__builtin_prefetch(&solver->values[coming.to]);
			__builtin_prefetch(&solver->links[coming.to]);
		}
		visit(solver, edge);
		if (!directed)
			visit(solver, (Edge){edge.to, edge.from, edge.weight});
		view_spend(solver->view, 1);
	}
}

/*
 * A running total would drift. Summing afresh costs no more than the rest of the repair, since a
 * new total changes the values of all the tail's edges.
 */
static void
sum_weights(PathSolver *solver, Vertex tail)
{
	Arcs arcs = adjacency_arcs(solver->forward, tail);
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += arcs.weights[i];
	solver->totals[tail] = total;
}

static void
renew_total(PathSolver *solver, Edge edge)
{
	if (!marks_add(&solver->changed_totals, edge.from))
		return;
	sum_weights(solver, edge.from);
	view_spend(solver->view, solver->forward->spans[edge.from].degree);
}

void
paths_begin(PathSolver *solver)
{
	const Graph *graph = solver->view->graph;

	if (solver->capacity < graph->capacity)
		grow(solver);
	solver->round_size = FIRST_ROUND_SIZE;
	solver->round_max = -INFINITY;
	if (solver->program->uses_out_total)
	{
		marks_clear(&solver->changed_totals);
		visit_edges(solver, &graph->batch.deleted, renew_total);
		visit_edges(solver, &graph->batch.inserted, renew_total);
	}
	if (solver->shortcuts != NULL)
		shortcuts_begin(solver);
	if (solver->shortcuts != NULL)
	{
		visit_edges(solver, &graph->batch.deleted, shortcuts_note_tail);
		visit_edges(solver, &graph->batch.inserted, shortcuts_note_tail);
	}
}

static void
clear_vertices(void *context, size_t first, size_t end, int thread)
{
	PathSolver *solver = context;

	(void) thread;
	for (size_t vertex = first; vertex < end; vertex++)
	{
		solver->values[vertex] = INFINITY;
		solver->links[vertex] = (TreeLink){NO_VERTEX, 0};
	}
	for (size_t vertex = first; solver->totals != NULL && vertex < end; vertex++)
		sum_weights(solver, vertex);
}

static void
offer_initial(PathSolver *solver, Vertex vertex)
{
	double value = paths_initial(solver, vertex);

	if (value < solver->values[vertex])
		paths_accept(solver, (Offer){value, vertex, NO_VERTEX}, (TreeLink){NO_VERTEX, 0});
	view_spend(solver->view, 1);
}

static void
search(PathSolver *solver)
{
	const View *view = solver->view;

	if (solver->other_value < INFINITY)
		for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
			offer_initial(solver, vertex);
	else
		for (uint32_t i = 0; i < view->options.source_count; i++)
			offer_initial(solver, view->options.sources[i]);
	paths_settle(solver);
}

void
paths_compute(View *view, const PathKernels *kernels)
{
	if (view->state == NULL)
		view->state = create(view, kernels);

	PathSolver *solver = view->state;

	paths_begin(solver);
	solver->scan_all = true;
	solver->rounded = solver->levels_near_limit = false;
	parallel_for(view->host, view->graph->id_limit, CLEAR_GRAIN, clear_vertices, solver);
	(kernels->search != NULL ? kernels->search : search)(solver);
	paths_publish_flat(solver);
	if (view->options.strategy == STRATEGY_LAYERED)
	{
		shortcuts_attach(solver, layers_require(view->graph));
		tables_build_all(&solver->shortcuts->tables);
	}
}

static void
cut(PathSolver *solver, Vertex vertex)
{
	solver->links[vertex].parent = NO_VERTEX;
	VECTOR_PUSH(solver->view->memory, solver->cuts,
				(LabeledVertex){solver->values[vertex], solver->links[vertex].level, vertex});
}

static void
cut_if_tree_edge(PathSolver *solver, Edge edge)
{
	if (solver->links[edge.to].parent != edge.from)
		return;

	/*
	 * The deleted edge may be a worse one that runs parallel to the tree edge. That can only be
	 * told where the head's value is exactly what the tree edge gives now.
	 */
	if (solver->rounded || solver->totals != NULL ||
		solver->kernels->cross(solver, solver->values[edge.from], edge.from, edge.weight) <=
			solver->values[edge.to])
		cut(solver, edge.to);
}

int
paths_compare_labels(const void *a, const void *b)
{
	const LabeledVertex *x = a;
	const LabeledVertex *y = b;

	return label_less(y->value, y->level, x->value, x->level) -
		   label_less(x->value, x->level, y->value, y->level);
}

void
paths_find_cuts(PathSolver *solver)
{
	const Batch *batch = &solver->view->graph->batch;

	/*
	 * A removed root has no tree edge. Other removed vertices are cut through their deleted edges.
	 */
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		Vertex vertex = batch->removed.items[i];

		if (solver->values[vertex] < INFINITY && solver->links[vertex].parent == NO_VERTEX)
			cut(solver, vertex);
	}
	visit_edges(solver, &batch->deleted, cut_if_tree_edge);
	for (size_t i = 0; i < solver->changed_totals.list.count; i++)
	{
		Vertex tail = solver->changed_totals.list.items[i];
		Arcs arcs = adjacency_arcs(solver->forward, tail);

		for (uint32_t j = 0; j < arcs.degree; j++)
			if (solver->links[arcs.ends[j]].parent == tail)
				cut(solver, arcs.ends[j]);
		view_spend(solver->view, arcs.degree);
	}
	if (solver->cuts.count > 1 && solver->cuts.count <= MOST_SORTED_CUTS)
		qsort(solver->cuts.items, solver->cuts.count, sizeof(LabeledVertex), paths_compare_labels);
}

/* Lists the vertices that are still valid. It reuses `orphans`, whose vertices are all decided. */
static void
list_valid(PathSolver *solver)
{
	View *view = solver->view;

	solver->orphans.count = 0;
	for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
	{
		if (solver->values[vertex] < INFINITY)
			VECTOR_PUSH(view->memory, solver->orphans, vertex);
		host_poll_at(view->host, vertex);
	}
}

static void
spread(PathSolver *solver, Vertex tail)
{
	if (solver->values[tail] < INFINITY)
		solver->kernels->spread(solver, tail, adjacency_arcs(solver->forward, tail), NULL);
	paths_spend(solver);
}

static void
offer_edge(PathSolver *solver, Edge edge)
{
	if (solver->values[edge.from] < INFINITY)
		solver->kernels->spread(solver, edge.from, (Arcs){&edge.to, &edge.weight, 1}, NULL);
}

static void
offer_added(PathSolver *solver)
{
	const VertexVector *added = &solver->view->graph->batch.added;

	for (size_t i = 0; i < added->count; i++)
		offer_initial(solver, added->items[i]);
}

void
paths_offer_batch(PathSolver *solver)
{
	const Batch *batch = &solver->view->graph->batch;

	offer_added(solver);
	if (solver->totals == NULL)
		visit_edges(solver, &batch->inserted, offer_edge);
	for (size_t i = 0; i < solver->changed_totals.list.count; i++)
		spread(solver, solver->changed_totals.list.items[i]);
}

/*
 * Step 3 for the invalidated vertices. They pull from their neighbors, unless they are most of the
 * tree: then it reads fewer edges to have the valid vertices push.
 */
static void
replace_invalidated(PathSolver *solver)
{
	const View *view = solver->view;
	size_t invalidated = solver->invalidated.count;

	if (invalidated <= view->output.summary.rows / 4 * 3 ||
		invalidated <= view->graph->id_limit / 16)
	{
		paths_replace_invalidated(solver, NULL, true);
		return;
	}
	list_valid(solver);
	paths_replace_invalidated(solver, NULL, false);

	/*
	 * New sources go first. Otherwise one could take an equal value from a neighbor, and with it a
	 * parent.
	 */
	offer_added(solver);
	for (size_t i = 0; i < solver->orphans.count; i++)
		spread(solver, solver->orphans.items[i]);
}

bool
paths_repair(View *view)
{
	PathSolver *solver = view->state;

	if (solver->levels_near_limit)
		return false;
	paths_begin(solver);
	paths_find_cuts(solver);
	if (paths_repair_in_order(solver))
	{
		paths_publish_flat(solver);
		return true;
	}

	bool finished = paths_trim(solver, NULL);

	if (finished)
	{
		replace_invalidated(solver);
		paths_offer_batch(solver);
		finished = paths_settle(solver);
	}
	(finished ? paths_publish_flat : paths_undo)(solver);
	return finished;
}

void
paths_rebind(View *view)
{
	PathSolver *solver = view->state;

	solver->forward = flow_adjacency(view->graph, solver->flow);
	solver->backward = flow_adjacency(view->graph, flow_reverse(solver->flow));
}
