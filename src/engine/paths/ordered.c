/*
 * The repair that is tried first, for batches that change few rows.
 *
 * The general repair finds every lost vertex before it settles any offer. That is fast for each
 * vertex, but it takes a whole subtree apart even if an offer is about to give the subtree's root
 * its value back. Here doubts and offers are handled together in value order, as by Ramalingam and
 * Reps, so a vertex is only decided once all better values are final. Among equal values offers go
 * first, and then doubts by level.
 *
 * This costs more for each vertex and uses one thread, so it stops after a limited amount of work.
 */
#include "engine/paths/state.h"

/*
 * The limit, in edges read. What is spent on a larger wave is wasted, so the limit is only a few
 * tens of microseconds, or a small share of a large graph.
 */
#define LEAST_WORK 512
#define GRAPH_SHARE 8192
#define WORK_PER_CUT 8

/* Climbing so many tree edges costs about as much as one edge with its offer. */
#define STEPS_PER_WORK 4

/* The tags of entries in OrderedQueues.current. */
enum
{
	ENTRY_DOUBT,
	ENTRY_OFFER,
};

typedef struct Ordered
{
	Selective *solver;
	OrderedQueues *queues;
	double value;       /* all lesser ones are final */
	int64_t steps_left; /* negative once the repair has given up */
} Ordered;

static bool
spend(Ordered *run, uint32_t edges)
{
	run->steps_left -= (int64_t) edges * STEPS_PER_WORK;
	if (run->steps_left >= 0)
		run->solver->tallies[0].activations += edges;
	return run->steps_left >= 0;
}

static void
push(const Ordered *run, Heap *heap, double priority, uint32_t item, uint32_t tag)
{
	heap_push(run->solver->view->memory, heap, (HeapEntry){priority, item, tag});
}

static double
least_in(const Heap *heap)
{
	return heap->count > 0 ? heap->items[0].priority : INFINITY;
}

/* Whether a vertex has no parent, and a value that it cannot have without one. */
static bool
is_doubted(const Selective *solver, Vertex vertex)
{
	return solver->links[vertex].parent == NO_VERTEX &&
		   solver->values[vertex] < selective_initial(solver, vertex);
}

/* What an edge gives its head. If the program breaks its rules, the general repair reports it. */
static double
value_across(Ordered *run, Edge edge)
{
	const Selective *solver = run->solver;
	double value = solver->values[edge.from];

	if (value == INFINITY)
		return INFINITY;

	double extended = solver->kernels->cross(solver, value, edge.from, edge.weight);

	if (extended >= value)
		return extended;
	run->steps_left = -1;
	return INFINITY;
}

static void
queue_offer(Ordered *run, Edge edge)
{
	double value = value_across(run, edge);
	EdgeVector *edges = &run->queues->edges;

	if (value >= run->solver->values[edge.to])
		return;
	push(run, &run->queues->offers, value, edges->count, ENTRY_OFFER);
	VECTOR_PUSH(run->solver->view->memory, *edges, edge);
}

static void
queue_offers_from(Ordered *run, Vertex tail)
{
	Arcs heads = adjacency_arcs(run->solver->forward, tail);

	if (run->solver->values[tail] == INFINITY || !spend(run, heads.degree))
		return;
	for (uint32_t i = 0; i < heads.degree; i++)
		queue_offer(run, (Edge){tail, heads.ends[i], heads.weights[i]});
}

static void
set_label(Selective *solver, Vertex vertex, double value, TreeLink link)
{
	selective_touch(solver, &solver->tallies[0], vertex);
	solver->values[vertex] = value;
	solver->links[vertex] = link;
}

static bool
precedes(const Ordered *run, Vertex vertex, Level level)
{
	return label_less(run->solver->values[vertex], run->solver->links[vertex].level, run->value,
					  level);
}

/*
 * Climbs from a vertex towards one that precedes the current value at this level. Returns the
 * doubted vertex that ends the climb before that, or NO_VERTEX.
 */
static Vertex
doubted_ancestor(Ordered *run, Vertex vertex, Level level)
{
	Selective *solver = run->solver;

	for (; !precedes(run, vertex, level) && --run->steps_left >= 0;
		 vertex = solver->links[vertex].parent)
	{
		solver->tallies[0].activations++;
		if (solver->links[vertex].parent == NO_VERTEX)
			return is_doubted(solver, vertex) ? vertex : NO_VERTEX;
	}
	return NO_VERTEX;
}

/*
 * Makes the vertices of that climb precede the level. A lower level never puts a vertex behind its
 * children, so their subtrees are left alone, and the next climb ends here.
 */
static void
lower_ancestors(Ordered *run, Vertex vertex, Level level)
{
	Selective *solver = run->solver;

	for (; vertex != NO_VERTEX && !precedes(run, vertex, level) && run->steps_left >= 0;
		 vertex = solver->links[vertex].parent)
	{
		selective_touch(solver, &solver->tallies[0], vertex);
		solver->links[vertex].level = level - 1;
		if (is_doubted(solver, vertex))
			push(run, &run->queues->current, level - 1, vertex, ENTRY_DOUBT);
	}
}

static void
take_offer(Ordered *run, uint32_t index)
{
	Selective *solver = run->solver;
	Heap *current = &run->queues->current;
	Edge edge = run->queues->edges.items[index];

	if (run->value >= solver->values[edge.to] || value_across(run, edge) != run->value)
		return;
	if (current->count > 0)
	{
		/* A vertex that precedes this level is below no doubted one. */
		Level level = (Level) floor(least_in(current));
		Vertex doubted = doubted_ancestor(run, edge.from, level);

		/* The offer may be false, so it waits until that vertex is decided. */
		if (doubted != NO_VERTEX)
		{
			push(run, current, solver->links[doubted].level + 0.5, index, ENTRY_OFFER);
			return;
		}
		lower_ancestors(run, edge.from, level);
	}

	Offer offer = {run->value, edge.to,
				   offer_via(edge.from, solver->values[edge.from], run->value)};

	set_label(solver, edge.to, run->value, offer_link(solver->links, offer));
	queue_offers_from(run, edge.to);
}

/* Any neighbour that gives the vertex its value will do, unless it is below the vertex. */
static bool
find_parent(Ordered *run, Vertex vertex)
{
	Selective *solver = run->solver;
	Arcs tails = adjacency_arcs(solver->backward, vertex);
	Level level = solver->links[vertex].level;

	/* Backwards, since the batch's own edges are the last in a list. */
	for (uint32_t i = tails.degree; i-- > 0 && spend(run, 1);)
	{
		Vertex tail = tails.ends[i];

		if (value_across(run, (Edge){tail, vertex, tails.weights[i]}) > run->value ||
			doubted_ancestor(run, tail, level) == vertex)
			continue;
		lower_ancestors(run, tail, level);
		solver->links[vertex].parent = tail;
		return true;
	}
	return false;
}

/* Whether a vertex could be the parent of its own parent, which has the same value. */
static bool
leads_back(Ordered *run, Vertex vertex, Vertex parent)
{
	const Selective *solver = run->solver;
	uint32_t heads = solver->forward->spans[vertex].degree;
	uint32_t tails = solver->backward->spans[parent].degree;

	return spend(run, heads < tails ? heads : tails) &&
		   selective_gives_value(solver, vertex, parent);
}

/* Hangs a vertex from a new parent, and its former ancestors from it, as far as edges lead back. */
static void
reverse_path(Ordered *run, Vertex parent, Vertex vertex, Level level)
{
	for (;;)
	{
		Vertex above = run->solver->links[vertex].parent;

		set_label(run->solver, vertex, run->value, (TreeLink){parent, level});
		if (above == NO_VERTEX || !leads_back(run, vertex, above))
			return;
		parent = vertex;
		vertex = above;
	}
}

/* The batch may have joined the vertex's subtree to the tree again at one of its descendants. */
static bool
find_parent_below(Ordered *run, Vertex vertex)
{
	const Selective *solver = run->solver;
	const EdgeVector *ties = &run->queues->ties;
	Level level = solver->links[vertex].level;

	for (size_t i = 0; i < ties->count && --run->steps_left >= 0; i++)
	{
		Edge edge = ties->items[i];

		if (solver->values[edge.to] != run->value || value_across(run, edge) != run->value ||
			doubted_ancestor(run, edge.to, level) != vertex ||
			doubted_ancestor(run, edge.from, level) == vertex || run->steps_left < 0)
			continue;
		lower_ancestors(run, edge.from, level);
		reverse_path(run, edge.from, edge.to, level);
		if (!is_doubted(solver, vertex))
			return true;
	}
	return false;
}

static void
queue_doubt(Ordered *run, Vertex vertex)
{
	Selective *solver = run->solver;

	selective_touch(solver, &solver->tallies[0], vertex);
	solver->links[vertex].parent = NO_VERTEX;
	prefetch_arcs(adjacency_arcs(solver->backward, vertex));
	prefetch_arcs(adjacency_arcs(solver->forward, vertex));
	push(run, &run->queues->doubts, solver->values[vertex], vertex, ENTRY_DOUBT);
}

static void
decide(Ordered *run, Vertex vertex)
{
	Selective *solver = run->solver;
	Arcs heads = adjacency_arcs(solver->forward, vertex);
	Arcs tails = adjacency_arcs(solver->backward, vertex);

	if (!is_doubted(solver, vertex) || find_parent(run, vertex) || find_parent_below(run, vertex) ||
		!spend(run, heads.degree) || !spend(run, tails.degree))
		return;
	set_label(solver, vertex, selective_initial(solver, vertex), (TreeLink){NO_VERTEX, 0});
	for (uint32_t i = 0; i < heads.degree; i++)
		if (solver->links[heads.ends[i]].parent == vertex)
			queue_doubt(run, heads.ends[i]);
	for (uint32_t i = 0; i < tails.degree; i++)
		queue_offer(run, (Edge){tails.ends[i], vertex, tails.weights[i]});
	queue_offers_from(run, vertex);
}

static void
queue_inserted(Ordered *run, Edge edge)
{
	double held = run->solver->values[edge.to];

	if (held < INFINITY && value_across(run, edge) == held)
		VECTOR_PUSH(run->solver->view->memory, run->queues->ties, edge);
	else
		queue_offer(run, edge);
}

static void
queue_batch(Ordered *run)
{
	Selective *solver = run->solver;
	const Graph *graph = solver->view->graph;
	const Batch *batch = &graph->batch;

	for (size_t i = 0; i < solver->cuts.count; i++)
		queue_doubt(run, solver->cuts.items[i].vertex);
	for (size_t i = 0; i < batch->added.count; i++)
		set_label(solver, batch->added.items[i], selective_initial(solver, batch->added.items[i]),
				  (TreeLink){NO_VERTEX, 0});
	for (size_t i = 0; i < batch->inserted.count && spend(run, 1); i++)
	{
		Edge edge = selective_along_flow(solver, batch->inserted.items[i]);

		queue_inserted(run, edge);
		if (!graph->directed)
			queue_inserted(run, (Edge){edge.to, edge.from, edge.weight});
	}
	for (size_t i = 0; i < solver->tails.list.count; i++)
		queue_offers_from(run, solver->tails.list.items[i]);
}

/* False once there is nothing left to do. */
static bool
take_next(Ordered *run)
{
	OrderedQueues *queues = run->queues;

	if (queues->current.count == 0)
		run->value = fmin(least_in(&queues->doubts), least_in(&queues->offers));
	if (run->value == INFINITY)
		return false;
	while (least_in(&queues->doubts) <= run->value)
	{
		Vertex vertex = heap_pop(&queues->doubts).item;

		push(run, &queues->current, run->solver->links[vertex].level, vertex, ENTRY_DOUBT);
	}

	HeapEntry entry =
		heap_pop(least_in(&queues->offers) <= run->value ? &queues->offers : &queues->current);

	(entry.tag == ENTRY_OFFER ? take_offer : decide)(run, entry.item);
	return true;
}

bool
selective_repair_in_order(Selective *solver)
{
	const Graph *graph = solver->view->graph;
	OrderedQueues *queues = &solver->ordered;
	uint64_t work = LEAST_WORK + graph->edges / GRAPH_SHARE + WORK_PER_CUT * solver->cuts.count;
	Ordered run = {solver, queues, -INFINITY, (int64_t) work * STEPS_PER_WORK};

	if (solver->cuts.count == 0 || solver->cuts.count > solver->small_batch ||
		batch_size(&graph->batch) > solver->small_batch)
		return false;
	queues->doubts.count = queues->offers.count = queues->current.count = 0;
	queues->edges.count = queues->ties.count = 0;
	queue_batch(&run);
	while (run.steps_left >= 0 && take_next(&run))
		continue;
	if (run.steps_left >= 0)
		return true;
	selective_undo(solver);
	selective_find_cuts(solver);
	return false;
}
