/*
 * An edge lies on a cycle if its head reaches its tail. For a few edges, a search from both ends of
 * each is cheapest. For many, it is Tarjan's search for strong components, from their heads or
 * backwards from their tails. Which of the three wins depends on the graph, so they take turns, on
 * a budget that doubles.
 */
#include "engine/search/cycle.h"

#include "engine/search/labels.h"
#include "engine/search/pairs.h"

/* The first budget for each edge: about what a search of a shallow hierarchy takes. */
#define FIRST_STEPS 64

/* A vertex on the depth-first path. */
typedef struct Descent
{
	Vertex vertex;
	double lowest;    /* the least number that its subtree has an arc to */
	size_t first_end; /* its part of Tarjan.ends */
} Descent;

/*
 * A label's distance is the vertex's number in preorder. Once it is `scanned`, its parent is the
 * root of its component.
 */
typedef struct Tarjan
{
	LabelSpace space;
	Labels labels;
	Flow flow;
	double count;
	VECTOR(Descent) path;
	VertexVector open;
	VertexVector ends; /* of arcs yet to follow; copied, since a pause may reorder a list */
} Tarjan;

static void
tarjan_init(Tarjan *tarjan, Patch *graph, Memory *parent, Flow flow)
{
	*tarjan = (Tarjan){.space = {graph, memory_create_child(parent), 1}, .flow = flow};
	tarjan->labels = labels_create(&tarjan->space, 0);
}

static void
descend(Tarjan *tarjan, Vertex vertex)
{
	Memory *memory = tarjan->space.memory;

	if (!labels_have_room(&tarjan->labels, 1))
		labels_grow(&tarjan->labels, 1);
	labels_claim(&tarjan->labels, vertex)->distance = ++tarjan->count;
	VECTOR_PUSH(memory, tarjan->path, (Descent){vertex, tarjan->count, tarjan->ends.count});
	VECTOR_PUSH(memory, tarjan->open, vertex);

	Arcs arcs = patch_arcs(tarjan->space.graph, tarjan->flow, vertex);

	for (uint32_t i = 0; i < arcs.degree; i++)
		VECTOR_PUSH(memory, tarjan->ends, arcs.ends[i]);
}

static void
ascend(Tarjan *tarjan)
{
	Descent done = tarjan->path.items[--tarjan->path.count];

	if (done.lowest < labels_find(&tarjan->labels, done.vertex)->distance)
	{
		Descent *parent = &tarjan->path.items[tarjan->path.count - 1];

		parent->lowest = fmin(parent->lowest, done.lowest);
		return;
	}
	for (Vertex member = NO_VERTEX; member != done.vertex;)
	{
		member = tarjan->open.items[--tarjan->open.count];

		Label *label = labels_find(&tarjan->labels, member);

		label->scanned = true;
		label->parent = done.vertex;
		patch_spend(tarjan->space.graph, 1);
	}
}

/* Finds the components of all that the root reaches. False once the patch's steps pass `budget`. */
static bool
explore(Tarjan *tarjan, Vertex root, uint64_t budget)
{
	Patch *graph = tarjan->space.graph;

	if (labels_find(&tarjan->labels, root)->distance == INFINITY)
		descend(tarjan, root);
	for (; tarjan->path.count > 0 && graph->steps <= budget; patch_spend(graph, 1))
	{
		Descent *last = &tarjan->path.items[tarjan->path.count - 1];

		if (tarjan->ends.count == last->first_end)
		{
			ascend(tarjan);
			continue;
		}

		Vertex end = tarjan->ends.items[--tarjan->ends.count];
		const Label *label = labels_find(&tarjan->labels, end);

		if (label->distance == INFINITY)
			descend(tarjan, end);
		else if (!label->scanned)
			last->lowest = fmin(last->lowest, label->distance);
	}
	return tarjan->path.count == 0;
}

/* One of them has to be explored. */
static bool
share_component(const Tarjan *tarjan, Vertex a, Vertex b)
{
	const Label *first = labels_find(&tarjan->labels, a);
	const Label *second = labels_find(&tarjan->labels, b);

	return first->scanned && second->scanned && first->parent == second->parent;
}

static bool
has_edge(Patch *graph, Edge edge)
{
	Arcs arcs = patch_arcs(graph, FLOW_OUT, edge.from);
	bool found = position_of(arcs.ends, arcs.degree, edge.to) < arcs.degree;

	patch_spend(graph, arcs.degree);
	return found;
}

/* The edges that are left to decide. The first is on a cycle once `is_found`. */
typedef struct Suspects
{
	const Edge *first;
	const Edge *end;
	bool is_found;
} Suspects;

static bool
is_open(const Suspects *suspects)
{
	return !suspects->is_found && suspects->first < suspects->end;
}

static void
decide_first(Suspects *suspects, Patch *graph, bool head_reaches_tail)
{
	suspects->is_found = head_reaches_tail && has_edge(graph, *suspects->first);
	suspects->first += !suspects->is_found;
	patch_spend(graph, 1);
}

static void
try_each(Suspects *suspects, Patch *graph, PairSearch *search, uint64_t budget)
{
	while (is_open(suspects) && graph->steps <= budget)
		decide_first(suspects, graph,
					 !isnan(pairs_value(search, suspects->first->to, suspects->first->from, NAN)));
}

static void
try_together(Suspects *suspects, Patch *graph, Memory *memory, Flow flow, uint64_t budget)
{
	Tarjan tarjan;

	tarjan_init(&tarjan, graph, memory, flow);
	while (is_open(suspects) &&
		   explore(&tarjan, flow == FLOW_OUT ? suspects->first->to : suspects->first->from, budget))
		decide_first(suspects, graph,
					 share_component(&tarjan, suspects->first->from, suspects->first->to));
	memory_destroy(tarjan.space.memory);
}

VisitVector
cycle_through(Patch *graph, Memory *memory, const Edge *edges, size_t count)
{
	if (count == 0)
		return (VisitVector){0};

	Memory *scratch = memory_create_child(memory);
	Suspects suspects = {edges, edges + count, false};
	PairSearch *search = NULL;

	pairs_prepare(&search, graph, scratch, &reach_algorithm, NULL);
	for (uint64_t steps = FIRST_STEPS * count; is_open(&suspects); steps *= 2)
	{
		try_each(&suspects, graph, search, graph->steps + steps);
		for (Flow flow = FLOW_OUT; flow <= FLOW_IN && is_open(&suspects); flow++)
			try_together(&suspects, graph, scratch, flow, graph->steps + steps);
	}
	memory_destroy(scratch);
	return suspects.is_found
			   ? search_shortest_path(graph, memory, suspects.first->to, suspects.first->from)
			   : (VisitVector){0};
}

VisitVector
cycle_anywhere(Patch *graph, Memory *memory)
{
	Edge found = {.from = NO_VERTEX, .to = NO_VERTEX};
	Tarjan tarjan;

	tarjan_init(&tarjan, graph, memory, FLOW_OUT);
	for (Vertex tail = 0; tail < graph->id_limit && found.from == NO_VERTEX; tail++)
	{
		explore(&tarjan, tail, UINT64_MAX);

		Arcs arcs = patch_arcs(graph, FLOW_OUT, tail);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (share_component(&tarjan, tail, arcs.ends[i]))
				found = (Edge){.from = tail, .to = arcs.ends[i]};
		patch_spend(graph, 1 + arcs.degree);
	}
	memory_destroy(tarjan.space.memory);
	return search_shortest_path(graph, memory, found.to, found.from);
}
