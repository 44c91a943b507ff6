/*
 * The selective solver on the real graph, after ACGraph (Jiang et al., DAC 2023).
 *
 * A deleted edge matters only if it is a tree edge. Its head is then in doubt. Working from the top
 * of the tree down, a doubted vertex that finds as good a parent with a lesser label keeps its
 * value and its whole subtree; one that does not is lost, and its children are in doubt. The lost
 * take what the survivors offer, the inserted edges make their offers, and all settle in value
 * order. Before all that, selective_ordered.c tries to finish the batch with less work.
 */
#include <stdlib.h>

#include "engine/base/parallel.h"
#include "engine/paths/shortcuts.h"

#define FIRST_STRIDE 64
#define SMALL_BATCH 256        /* larger ones gain more from fetching ahead and from threads */
#define MOST_SORTED_CUTS 65536 /* sorting saves rework only, and cannot be cancelled */
#define LOOK_AHEAD 6
#define CLEAR_GRAIN 65536

const char *const selective_directions[] = {[FLOW_OUT] = "out", [FLOW_IN] = "in", NULL};

void
selective_refuse(const Selective *solver, double value, double extended)
{
	const View *view = solver->view;

	if (isnan(extended))
		host_fail(view->host, FAILURE_BAD_PROGRAM,
				  "Make edge_value and extend return a number for every weight in the graph.",
				  "program \"%s\" turned the value %g into NaN", view->algorithm->name,
				  selective_orient(solver->program, value));
	host_fail(view->host, FAILURE_BAD_PROGRAM,
			  "Crossing an edge must never improve a value. Check the program and the weights.",
			  "program \"%s\" improved the value %g to %g across an edge", view->algorithm->name,
			  selective_orient(solver->program, value),
			  selective_orient(solver->program, extended));
}

static double
initial_value(const View *view, bool is_source)
{
	const IncgraphProgram *program = view->algorithm->program;
	double value = program->initial(is_source, view->options.values);

	if (isnan(value))
		host_fail(view->host, FAILURE_BAD_PROGRAM, "Make initial return a number or an infinity.",
				  "program \"%s\" gave NaN as an initial value", view->algorithm->name);
	return selective_orient(program, value);
}

static Selective *
create(View *view, const SelectiveKernels *kernels)
{
	const IncgraphProgram *program = view->algorithm->program;
	const Options *options = &view->options;
	Flow flow = options->values[program->option_count] == FLOW_IN ? FLOW_IN : FLOW_OUT;
	bool all_sources = program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	Selective *solver = memory_alloc(view->memory, sizeof(Selective));

	*solver = (Selective){
		.view = view,
		.kernels = kernels,
		.program = program,
		.flow = flow,
		.forward = flow_adjacency(view->graph, flow),
		.backward = flow_adjacency(view->graph, flow_reverse(flow)),
		.source_value = initial_value(view, program->sources != INCGRAPH_NO_SOURCES),
		.other_value = initial_value(view, all_sources),
		.small_batch = SMALL_BATCH,
	};
	marks_reserve(&solver->sources, view->memory, view->graph->id_limit);
	for (uint32_t i = 0; i < options->source_count; i++)
		marks_add(&solver->sources, options->sources[i]);
	selective_reserve_threads(solver, 1);
	return solver;
}

static void
grow(Selective *solver)
{
	Memory *memory = solver->view->memory;
	size_t capacity = solver->view->graph->capacity;

	solver->values = memory_resize(memory, solver->values, capacity * sizeof(double));
	solver->links = memory_resize(memory, solver->links, capacity * sizeof(TreeLink));
	solver->records = memory_resize(memory, solver->records, capacity * sizeof(TreeRecord));
	if (solver->program->uses_out_total)
	{
		MEMORY_EXTEND(memory, solver->totals, solver->capacity, capacity, 0);
		marks_reserve(&solver->tails, memory, capacity);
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
visit_edges(Selective *solver, const EdgeVector *edges, void (*visit)(Selective *, Edge))
{
	bool directed = solver->view->graph->directed;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = selective_along_flow(solver, edges->items[i]);

		if (i + LOOK_AHEAD < edges->count)
		{
			Edge coming = selective_along_flow(solver, edges->items[i + LOOK_AHEAD]);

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

/* A total is summed afresh, as a running one drifts, and all the tail's edges change with it
 * anyway. */
static void
sum_weights(Selective *solver, Vertex tail)
{
	Arcs arcs = adjacency_arcs(solver->forward, tail);
	double total = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		total += arcs.weights[i];
	solver->totals[tail] = total;
}

static void
renew_total(Selective *solver, Edge edge)
{
	if (!marks_add(&solver->tails, edge.from))
		return;
	sum_weights(solver, edge.from);
	view_spend(solver->view, solver->forward->spans[edge.from].degree);
}

static void
note_tail(Selective *solver, Edge edge)
{
	shortcuts_note_tail(solver, edge.from);
}

void
selective_begin(Selective *solver)
{
	const Graph *graph = solver->view->graph;

	if (solver->capacity < graph->capacity)
		grow(solver);
	solver->stride = FIRST_STRIDE;
	solver->horizon = -INFINITY;
	if (solver->program->uses_out_total)
	{
		marks_clear(&solver->tails);
		visit_edges(solver, &graph->batch.deleted, renew_total);
		visit_edges(solver, &graph->batch.inserted, renew_total);
	}
	if (solver->shortcuts != NULL)
		shortcuts_begin(solver);
	if (solver->shortcuts != NULL)
	{
		visit_edges(solver, &graph->batch.deleted, note_tail);
		visit_edges(solver, &graph->batch.inserted, note_tail);
	}
}

static void
clear_vertices(void *context, size_t first, size_t end, int thread)
{
	Selective *solver = context;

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
offer_initial(Selective *solver, Vertex vertex)
{
	double value = selective_initial(solver, vertex);

	if (value < solver->values[vertex])
		selective_accept(solver, (Offer){value, vertex, NO_VERTEX}, (TreeLink){NO_VERTEX, 0});
	view_spend(solver->view, 1);
}

static void
search(Selective *solver)
{
	const View *view = solver->view;

	if (solver->other_value < INFINITY)
		for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
			offer_initial(solver, vertex);
	else
		for (uint32_t i = 0; i < view->options.source_count; i++)
			offer_initial(solver, view->options.sources[i]);
	selective_settle(solver);
}

void
selective_publish_flat(Selective *solver)
{
	selective_publish(solver);
	if (solver->shortcuts != NULL)
		shortcuts_note_changes(solver);
}

void
selective_compute(View *view, const SelectiveKernels *kernels)
{
	if (view->state == NULL)
		view->state = create(view, kernels);

	Selective *solver = view->state;

	selective_begin(solver);
	solver->sweeping = true;
	solver->rounded = solver->worn = false;
	parallel_for(view->host, view->graph->id_limit, CLEAR_GRAIN, clear_vertices, solver);
	(kernels->search != NULL ? kernels->search : search)(solver);
	selective_publish_flat(solver);
	if (view->options.strategy == STRATEGY_LAYERED)
	{
		shortcuts_attach(solver, layers_require(view->graph));
		tables_build_all(&solver->shortcuts->tables);
	}
}

static void
cut(Selective *solver, Vertex vertex)
{
	solver->links[vertex].parent = NO_VERTEX;
	VECTOR_PUSH(solver->view->memory, solver->cuts,
				(Labelled){solver->values[vertex], solver->links[vertex].level, vertex});
}

static void
cut_if_tree_edge(Selective *solver, Edge edge)
{
	if (solver->links[edge.to].parent != edge.from)
		return;

	/* Where values are exact, a worse edge beside the tree edge can be told from it. */
	if (solver->rounded || solver->totals != NULL ||
		solver->kernels->cross(solver, solver->values[edge.from], edge.from, edge.weight) <=
			solver->values[edge.to])
		cut(solver, edge.to);
}

int
selective_compare_labels(const void *a, const void *b)
{
	const Labelled *x = a;
	const Labelled *y = b;

	return label_less(y->value, y->level, x->value, x->level) -
		   label_less(x->value, x->level, y->value, y->level);
}

void
selective_find_cuts(Selective *solver)
{
	const Batch *batch = &solver->view->graph->batch;

	/* Any other vertex that goes loses its tree edge too. */
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		Vertex vertex = batch->removed.items[i];

		if (solver->values[vertex] < INFINITY && solver->links[vertex].parent == NO_VERTEX)
			cut(solver, vertex);
	}
	visit_edges(solver, &batch->deleted, cut_if_tree_edge);
	for (size_t i = 0; i < solver->tails.list.count; i++)
	{
		Vertex tail = solver->tails.list.items[i];
		Arcs arcs = adjacency_arcs(solver->forward, tail);

		for (uint32_t j = 0; j < arcs.degree; j++)
			if (solver->links[arcs.ends[j]].parent == tail)
				cut(solver, arcs.ends[j]);
		view_spend(solver->view, arcs.degree);
	}
	if (solver->cuts.count > 1 && solver->cuts.count <= MOST_SORTED_CUTS)
		qsort(solver->cuts.items, solver->cuts.count, sizeof(Labelled), selective_compare_labels);
}

/* In place of the doubted, which are all decided. */
static void
list_survivors(Selective *solver)
{
	View *view = solver->view;

	solver->doubted.count = 0;
	for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
	{
		if (solver->values[vertex] < INFINITY)
			VECTOR_PUSH(view->memory, solver->doubted, vertex);
		if (vertex % CLEAR_GRAIN == CLEAR_GRAIN - 1)
			host_poll(view->host);
	}
}

static void
spread(Selective *solver, Vertex tail)
{
	if (solver->values[tail] < INFINITY)
		solver->kernels->spread(solver, tail, adjacency_arcs(solver->forward, tail), NULL);
	selective_spend(solver);
}

static void
offer_edge(Selective *solver, Edge edge)
{
	if (solver->values[edge.from] < INFINITY)
		solver->kernels->spread(solver, edge.from, (Arcs){&edge.to, &edge.weight, 1}, NULL);
}

static void
offer_added(Selective *solver)
{
	const VertexVector *added = &solver->view->graph->batch.added;

	for (size_t i = 0; i < added->count; i++)
		offer_initial(solver, added->items[i]);
}

void
selective_offer_batch(Selective *solver)
{
	const Batch *batch = &solver->view->graph->batch;

	offer_added(solver);
	if (solver->totals == NULL)
		visit_edges(solver, &batch->inserted, offer_edge);
	for (size_t i = 0; i < solver->tails.list.count; i++)
		spread(solver, solver->tails.list.items[i]);
}

/* The edges from survivors to the lost are found from whichever side has fewer vertices. */
static void
replace_lost(Selective *solver)
{
	const View *view = solver->view;
	size_t lost = solver->lost.count;

	if (lost <= view->output.summary.rows / 4 * 3 || lost <= view->graph->id_limit / 16)
	{
		selective_replace_lost(solver, NULL, true);
		return;
	}
	list_survivors(solver);
	selective_replace_lost(solver, NULL, false);

	/* First, or a new source could take an equal value from a survivor, and with it a parent. */
	offer_added(solver);
	for (size_t i = 0; i < solver->doubted.count; i++)
		spread(solver, solver->doubted.items[i]);
}

bool
selective_repair(View *view)
{
	Selective *solver = view->state;

	if (solver->worn)
		return false;
	selective_begin(solver);
	selective_find_cuts(solver);
	if (selective_repair_in_order(solver))
	{
		selective_publish_flat(solver);
		return true;
	}

	bool finished = selective_trim(solver, NULL);

	if (finished)
	{
		replace_lost(solver);
		selective_offer_batch(solver);
		finished = selective_settle(solver);
	}
	(finished ? selective_publish_flat : selective_undo)(solver);
	return finished;
}
