/*
 * The ordered repair, which small batches try first.
 *
 * The general repair finds all invalidated vertices before it settles any offer. That is fast for
 * each vertex, but it takes a whole subtree apart even if an offer is about to give the subtree's
 * root its value back. Here orphans and offers are handled together in value order, as by
 * Ramalingam and Reps, so an orphan is only decided once all better values are final. Among equal
 * values offers go first, and then orphans by level.
 *
 * An orphan may adopt any neighbor that gives it its value and is not its descendant. Where labels
 * cannot show that, a climb up the neighbor's parents does.
 *
 * This costs more for each vertex and uses one thread, so it gives up after a limited amount of
 * work.
 */
#include "engine/paths/state.h"

/*
 * The limit, in edges read. Work on a repair that gives up is wasted, so the limit is only a few
 * tens of microseconds, plus a small share of a large graph.
 */
#define LEAST_WORK 512
#define GRAPH_SHARE 8192
#define WORK_PER_CUT 8

/* Climbing so many tree edges costs about as much as one edge with its offer. */
#define STEPS_PER_WORK 4

/* The tags of entries in OrderedQueues.current. */
enum
{
	QUEUED_ORPHAN,
	QUEUED_OFFER,
};

typedef struct Ordered
{
	PathSolver *solver;
	OrderedQueues *queues;
	double value;       /* the current value: all lesser ones are final */
	int64_t steps_left; /* negative once the repair has given up */
} Ordered;

static bool
spend(Ordered *run, uint32_t edges)
{
	run->steps_left -= (int64_t) edges * STEPS_PER_WORK;
	if (run->steps_left >= 0)
		run->solver->threads[0].activations += edges;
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

/* A root has no parent either, but it has its initial value. */
static bool
is_orphan(const PathSolver *solver, Vertex vertex)
{
	return solver->links[vertex].parent == NO_VERTEX &&
		   solver->values[vertex] < paths_initial(solver, vertex);
}

/*
 * What an edge gives its head. If that breaks the program's rules, it gives up, and the general
 * repair reports the error.
 */
static double
value_across(Ordered *run, Edge edge)
{
	const PathSolver *solver = run->solver;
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
	push(run, &run->queues->offers, value, edges->count, QUEUED_OFFER);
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
set_label(PathSolver *solver, Vertex vertex, double value, TreeLink link)
{
	paths_touch(solver, &solver->threads[0], vertex);
	solver->values[vertex] = value;
	solver->links[vertex] = link;
}

/* Whether the vertex's label is less than (current value, level). */
static bool
precedes(const Ordered *run, Vertex vertex, Level level)
{
	return label_less(run->solver->values[vertex], run->solver->links[vertex].level, run->value,
					  level);
}

/*
 * Climbs from a vertex through its parents, until one precedes `level`. Returns the orphan at which
 * the climb ends before that, or NO_VERTEX.
 */
static Vertex
orphan_ancestor(Ordered *run, Vertex vertex, Level level)
{
	PathSolver *solver = run->solver;

	for (; !precedes(run, vertex, level) && --run->steps_left >= 0;
		 vertex = solver->links[vertex].parent)
	{
		solver->threads[0].activations++;
		if (solver->links[vertex].parent == NO_VERTEX)
			return is_orphan(solver, vertex) ? vertex : NO_VERTEX;
	}
	return NO_VERTEX;
}

/*
 * Lowers the levels along that climb until they all precede `level`, which restores the invariant
 * for a child at that level. Their other descendants need no change, since a lower level never
 * gives a parent a greater label than its child.
 */
static void
lower_ancestors(Ordered *run, Vertex vertex, Level level)
{
	PathSolver *solver = run->solver;

	for (; vertex != NO_VERTEX && !precedes(run, vertex, level) && run->steps_left >= 0;
		 vertex = solver->links[vertex].parent)
	{
		paths_touch(solver, &solver->threads[0], vertex);
		solver->links[vertex].level = level - 1;
		if (is_orphan(solver, vertex))
			push(run, &run->queues->current, level - 1, vertex, QUEUED_ORPHAN);
	}
}

static void
take_offer(Ordered *run, uint32_t index)
{
	PathSolver *solver = run->solver;
	Heap *current = &run->queues->current;
	Edge edge = run->queues->edges.items[index];

	if (run->value >= solver->values[edge.to] || value_across(run, edge) != run->value)
		return;
	if (current->count > 0)
	{
		/* The least level of a waiting orphan. A vertex that precedes it descends from none. */
		Level level = (Level) floor(least_in(current));
		Vertex orphan = orphan_ancestor(run, edge.from, level);

		/* The offer depends on that orphan, so it is queued to come just after it. */
		if (orphan != NO_VERTEX)
		{
			push(run, current, solver->links[orphan].level + 0.5, index, QUEUED_OFFER);
			return;
		}
		lower_ancestors(run, edge.from, level);
	}

	Offer offer = {run->value, edge.to,
				   offer_via(edge.from, solver->values[edge.from], run->value)};

	set_label(solver, edge.to, run->value, offer_link(solver->links, offer));
	queue_offers_from(run, edge.to);
}

/* Any neighbor that gives the orphan its value will do, unless it is a descendant. */
static bool
find_parent(Ordered *run, Vertex vertex)
{
	PathSolver *solver = run->solver;
	Arcs tails = adjacency_arcs(solver->backward, vertex);
	Level level = solver->links[vertex].level;

	/* Backwards, since the batch's own edges are the last in a list. */
	for (uint32_t i = tails.degree; i-- > 0 && spend(run, 1);)
	{
		Vertex tail = tails.ends[i];

		if (value_across(run, (Edge){tail, vertex, tails.weights[i]}) > run->value ||
			orphan_ancestor(run, tail, level) == vertex)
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
	const PathSolver *solver = run->solver;
	uint32_t heads = solver->forward->spans[vertex].degree;
	uint32_t tails = solver->backward->spans[parent].degree;

	return spend(run, heads < tails ? heads : tails) && paths_gives_value(solver, vertex, parent);
}

/*
 * Gives a vertex a new parent, and reverses the tree edges above it for as long as the graph has
 * the opposite edge, so that its former ancestors become its descendants.
 */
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

/* An inserted edge may have joined the orphan's subtree to the tree again, at a descendant. */
static bool
find_parent_below(Ordered *run, Vertex vertex)
{
	const PathSolver *solver = run->solver;
	const EdgeVector *ties = &run->queues->ties;
	Level level = solver->links[vertex].level;

	for (size_t i = 0; i < ties->count && --run->steps_left >= 0; i++)
	{
		Edge edge = ties->items[i];

		if (solver->values[edge.to] != run->value || value_across(run, edge) != run->value ||
			orphan_ancestor(run, edge.to, level) != vertex ||
			orphan_ancestor(run, edge.from, level) == vertex || run->steps_left < 0)
			continue;
		lower_ancestors(run, edge.from, level);
		reverse_path(run, edge.from, edge.to, level);
		if (!is_orphan(solver, vertex))
			return true;
	}
	return false;
}

static void
queue_orphan(Ordered *run, Vertex vertex)
{
	PathSolver *solver = run->solver;

	paths_touch(solver, &solver->threads[0], vertex);
	solver->links[vertex].parent = NO_VERTEX;
	prefetch_arcs(adjacency_arcs(solver->backward, vertex));
	prefetch_arcs(adjacency_arcs(solver->forward, vertex));
	push(run, &run->queues->orphans, solver->values[vertex], vertex, QUEUED_ORPHAN);
}

static void
decide(Ordered *run, Vertex vertex)
{
	PathSolver *solver = run->solver;
	Arcs heads = adjacency_arcs(solver->forward, vertex);
	Arcs tails = adjacency_arcs(solver->backward, vertex);

	if (!is_orphan(solver, vertex) || find_parent(run, vertex) || find_parent_below(run, vertex) ||
		!spend(run, heads.degree) || !spend(run, tails.degree))
		return;
	set_label(solver, vertex, paths_initial(solver, vertex), (TreeLink){NO_VERTEX, 0});
	for (uint32_t i = 0; i < heads.degree; i++)
		if (solver->links[heads.ends[i]].parent == vertex)
			queue_orphan(run, heads.ends[i]);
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
	PathSolver *solver = run->solver;
	const Graph *graph = solver->view->graph;
	const Batch *batch = &graph->batch;

	for (size_t i = 0; i < solver->cuts.count; i++)
		queue_orphan(run, solver->cuts.items[i].vertex);
	for (size_t i = 0; i < batch->added.count; i++)
		set_label(solver, batch->added.items[i], paths_initial(solver, batch->added.items[i]),
				  (TreeLink){NO_VERTEX, 0});
	for (size_t i = 0; i < batch->inserted.count && spend(run, 1); i++)
	{
		Edge edge = paths_along_flow(solver, batch->inserted.items[i]);

		queue_inserted(run, edge);
		if (!graph->directed)
			queue_inserted(run, (Edge){edge.to, edge.from, edge.weight});
	}
	for (size_t i = 0; i < solver->changed_totals.list.count; i++)
		queue_offers_from(run, solver->changed_totals.list.items[i]);
}

/* False once there is nothing left to do. */
static bool
take_next(Ordered *run)
{
	OrderedQueues *queues = run->queues;

	if (queues->current.count == 0)
		run->value = fmin(least_in(&queues->orphans), least_in(&queues->offers));
	if (run->value == INFINITY)
		return false;
	while (least_in(&queues->orphans) <= run->value)
	{
		Vertex vertex = heap_pop(&queues->orphans).item;

		push(run, &queues->current, run->solver->links[vertex].level, vertex, QUEUED_ORPHAN);
	}

	HeapEntry entry =
		heap_pop(least_in(&queues->offers) <= run->value ? &queues->offers : &queues->current);

	(entry.tag == QUEUED_OFFER ? take_offer : decide)(run, entry.item);
	return true;
}

bool
paths_repair_in_order(PathSolver *solver)
{
	const Graph *graph = solver->view->graph;
	OrderedQueues *queues = &solver->ordered;
	uint64_t work = LEAST_WORK + graph->edges / GRAPH_SHARE + WORK_PER_CUT * solver->cuts.count;
	Ordered run = {solver, queues, -INFINITY, (int64_t) work * STEPS_PER_WORK};

	if (solver->cuts.count == 0 || solver->cuts.count > solver->small_batch ||
		batch_size(&graph->batch) > solver->small_batch)
		return false;
	queues->orphans.count = queues->offers.count = queues->current.count = 0;
	queues->edges.count = queues->ties.count = 0;
	queue_batch(&run);
	while (run.steps_left >= 0 && take_next(&run))
		continue;
	if (run.steps_left >= 0)
		return true;
	paths_undo(solver);
	paths_find_cuts(solver);
	return false;
}
