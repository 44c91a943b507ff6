/*
 * The components stand in a topological order, and each has two spanning trees. An inserted edge
 * matters only if it points backward in the order, and may then merge components (reorder.h). A
 * deleted edge matters only if it is in a tree, and may then split a piece off (trees.h), whose own
 * components Tarjan's algorithm finds.
 *
 * Merges come before splits, so a component whose path is rerouted within a batch stays whole.
 */
#include "engine/cycles/solver.h"

static void
reserve(CycleSolver *solver)
{
	uint32_t capacity = solver->condensation.view->graph->capacity;

	if (capacity < solver->capacity)
		return;
	solver->capacity = capacity + 1;
	condensation_reserve(&solver->condensation, capacity);
	trees_reserve(&solver->trees[FLOW_OUT], capacity);
	trees_reserve(&solver->trees[FLOW_IN], capacity);
	tarjan_reserve(&solver->tarjan, capacity);
	reorder_reserve(&solver->reorder, capacity);
}

static VertexList
list_of(const VertexVector *vertices)
{
	return (VertexList){vertices->items, vertices->count};
}

/* Makes components of vertices that are in none, and puts them after a number in the order. */
static void
decompose(CycleSolver *solver, VertexList vertices, uint32_t after)
{
	Condensation *condensation = &solver->condensation;
	NumberVector *found = &solver->tarjan.found;

	tarjan_run(&solver->tarjan, vertices);
	order_insert(condensation->view, condensation->order, after, found->items, found->count);
	for (size_t i = 0; i < found->count; i++)
	{
		VertexList members = condensation_members(condensation, found->items[i]);

		for (Flow flow = FLOW_OUT; members.count > 1 && flow <= FLOW_IN; flow++)
			trees_attach(&solver->trees[flow], members);
		host_poll_at(condensation->view->host, i);
	}
	VECTOR_CLEAR(condensation->view->memory, *found);
}

void
cycles_compute(CycleSolver *solver, View *view)
{
	Condensation *condensation = &solver->condensation;
	const Graph *graph = view->graph;
	bool compares = view->followed && condensation->view != NULL;

	condensation->view = view;
	solver->tarjan.condensation = solver->reorder.condensation = condensation;
	for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
	{
		Trees *trees = &solver->trees[flow];

		trees->condensation = condensation;
		trees->flow = flow;
		trees->exhausted = false;
		VECTOR_CLEAR(view->memory, trees->orphans);
	}
	reserve(solver);
	condensation->moved.all = !compares;
	condensation_clear(condensation);
	VECTOR_RESERVE(view->memory, solver->scratch, graph->vertices);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		if (graph_has_vertex(graph, vertex))
			VECTOR_PUSH(view->memory, solver->scratch, vertex);
		host_poll_at(view->host, vertex);
	}
	decompose(solver, list_of(&solver->scratch), ORDER_HEAD);
	VECTOR_CLEAR(view->memory, solver->scratch);
}

/* Calls a function for each way in which the edges lead. */
static void
for_each_arc(CycleSolver *solver, const EdgeVector *edges,
			 void (*visit)(CycleSolver *solver, Vertex tail, Vertex head))
{
	View *view = solver->condensation.view;

	for (size_t i = 0; i < edges->count; i++)
	{
		visit(solver, edges->items[i].from, edges->items[i].to);
		if (!view->graph->directed)
			visit(solver, edges->items[i].to, edges->items[i].from);
		(void) view_spend(view, 1);
	}
}

static void
cut_arc(CycleSolver *solver, Vertex tail, Vertex head)
{
	if (tail == head || solver->condensation.numbers[tail] != solver->condensation.numbers[head])
		return;
	trees_cut(&solver->trees[FLOW_OUT], tail, head);
	trees_cut(&solver->trees[FLOW_IN], tail, head);
}

static void
note_boundary(CycleSolver *solver, Vertex tail, Vertex head)
{
	if (solver->condensation.numbers[tail] == solver->condensation.numbers[head])
		return;
	condensation_add_boundary(&solver->condensation, FLOW_OUT, tail);
	condensation_add_boundary(&solver->condensation, FLOW_IN, head);
}

static void
merge(CycleSolver *solver, const NumberVector *cycle)
{
	Condensation *condensation = &solver->condensation;
	StrongComponent survivor = condensation->components.items[cycle->items[0]];

	for (size_t i = 1; i < cycle->count; i++)
		condensation_absorb(condensation, cycle->items[i], cycle->items[0], &solver->scratch);
	for (Flow flow = FLOW_OUT; flow <= FLOW_IN; flow++)
	{
		if (survivor.members == NULL)
			trees_plant(&solver->trees[flow], survivor.root);
		trees_attach(&solver->trees[flow], list_of(&solver->scratch));
	}
	VECTOR_CLEAR(condensation->view->memory, solver->scratch);
}

static bool
order_inserted_edges(CycleSolver *solver)
{
	Condensation *condensation = &solver->condensation;
	const Graph *graph = condensation->view->graph;

	for (size_t i = 0; i < graph->batch.inserted.count; i++)
	{
		uint32_t from = condensation->numbers[graph->batch.inserted.items[i].from];
		uint32_t to = condensation->numbers[graph->batch.inserted.items[i].to];
		bool forward =
			condensation_position(condensation, from) < condensation_position(condensation, to);

		host_poll_at(graph->host, i);
		if (from == to || (forward && graph->directed))
			continue;
		if (!reorder_for_edge(&solver->reorder, forward ? to : from, forward ? from : to))
			return false;
		if (solver->reorder.cycle.count > 0)
			merge(solver, &solver->reorder.cycle);
	}
	return true;
}

/* A piece that the root does not reach goes just before the rest, and any other just after. */
static bool
reconnect_orphans(CycleSolver *solver, Flow flow)
{
	Condensation *condensation = &solver->condensation;
	Trees *trees = &solver->trees[flow];

	while (trees->orphans.count > 0)
	{
		VertexList piece;

		if (!view_spend(condensation->view, 1))
			return false;

		uint32_t rest = trees_reconnect(trees, &piece);

		if (rest != NO_NUMBER)
			decompose(solver, piece, flow == FLOW_OUT ? condensation->order[rest].previous : rest);
	}
	VECTOR_CLEAR(condensation->view->memory, trees->orphans);
	return true;
}

bool
cycles_repair(CycleSolver *solver)
{
	Condensation *condensation = &solver->condensation;
	View *view = condensation->view;
	const Batch *batch = &view->graph->batch;

	if (solver->trees[FLOW_OUT].exhausted || solver->trees[FLOW_IN].exhausted)
		return false;
	reserve(solver);
	for_each_arc(solver, &batch->deleted, cut_arc);
	if (batch->added.count > 0)
		decompose(solver, list_of(&batch->added), condensation->order[ORDER_HEAD].previous);
	for_each_arc(solver, &batch->inserted, note_boundary);
	if (!order_inserted_edges(solver) || !reconnect_orphans(solver, FLOW_OUT) ||
		!reconnect_orphans(solver, FLOW_IN))
		return false;

	/* Having lost all its edges, a removed vertex is alone by now. */
	for (size_t i = 0; i < batch->removed.count; i++)
		condensation_remove(condensation, batch->removed.items[i]);
	view->run.budget = UINT64_MAX;
	return true;
}

void
cycles_rebind(View *view)
{
	((CycleSolver *) view->state)->condensation.heaps.graph = view->graph;
}
