#include "engine/cycles/trees.h"

#include <stdlib.h>

/* Between a new child and its parent: room for a detour of a million vertices. */
#define DEPTH_GAP ((int64_t) 1 << 20)

/* One batch cannot take a depth from here to where differences overflow. */
#define DEPTH_LIMIT ((int64_t) 1 << 60)

#define UNATTACHED INT64_MAX

void
trees_reserve(Trees *trees, uint32_t capacity)
{
	Memory *memory = trees->condensation->view->memory;

	MEMORY_COVER(memory, trees->parents, capacity, 0);
	MEMORY_COVER(memory, trees->depths, capacity, 0);
	marks_reserve(&trees->seen, memory, capacity);
}

static void
set_parent(Trees *trees, Vertex vertex, Vertex parent, int64_t depth)
{
	trees->parents[vertex] = parent;
	trees->depths[vertex] = depth;
	trees->exhausted |= llabs(depth) > DEPTH_LIMIT;
}

static void
make_orphan(Trees *trees, Vertex vertex)
{
	trees->parents[vertex] = NO_VERTEX;
	heap_push(trees->condensation->view->memory, &trees->orphans,
			  (HeapEntry){(double) trees->depths[vertex], vertex, 0});
}

static void
enqueue_child(Trees *trees, Vertex vertex, Vertex parent)
{
	set_parent(trees, vertex, parent, parent == NO_VERTEX ? 0 : trees->depths[parent] + DEPTH_GAP);
	VECTOR_PUSH(trees->condensation->view->memory, trees->queue, vertex);
}

/* Attaches a vertex under its shallowest neighbor in the tree, if it has one. */
static void
attach_to_neighbor(Trees *trees, Vertex vertex)
{
	const uint32_t *numbers = trees->condensation->numbers;
	Arcs arcs = condensation_arcs(trees->condensation, flow_reverse(trees->flow), vertex);
	Vertex best = vertex;

	for (uint32_t i = 0; i < arcs.degree; i++)
		if (numbers[arcs.ends[i]] == numbers[vertex] &&
			trees->depths[arcs.ends[i]] < trees->depths[best])
			best = arcs.ends[i];
	if (best != vertex)
		enqueue_child(trees, vertex, best);
	(void) view_spend(trees->condensation->view, 1 + arcs.degree);
}

static void
attach_children(Trees *trees, Vertex vertex)
{
	const uint32_t *numbers = trees->condensation->numbers;
	const int64_t *depths = trees->depths;
	Arcs arcs = condensation_arcs(trees->condensation, trees->flow, vertex);
	uint32_t number = numbers[vertex];
	bool leads_out = false;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		if (numbers[arcs.ends[i]] != number)
			leads_out = true;
		else if (depths[arcs.ends[i]] == UNATTACHED)
			enqueue_child(trees, arcs.ends[i], vertex);
	}
	if (leads_out)
		condensation_add_boundary(trees->condensation, trees->flow, vertex);
	(void) view_spend(trees->condensation->view, 1 + arcs.degree);
}

void
trees_plant(Trees *trees, Vertex root)
{
	set_parent(trees, root, NO_VERTEX, 0);
}

void
trees_attach(Trees *trees, VertexList vertices)
{
	Condensation *condensation = trees->condensation;
	View *view = condensation->view;
	uint32_t number = condensation->numbers[vertices.items[0]];
	Vertex root = condensation->components.items[number].root;

	for (uint32_t i = 0; i < vertices.count; i++)
	{
		trees->depths[vertices.items[i]] = UNATTACHED;
		host_poll_at(view->host, i);
	}
	trees->queue.count = 0;
	if (trees->depths[root] == UNATTACHED)
		enqueue_child(trees, root, NO_VERTEX);
	else
		for (uint32_t i = 0; i < vertices.count; i++)
			attach_to_neighbor(trees, vertices.items[i]);
	for (size_t i = 0; i < trees->queue.count; i++)
		attach_children(trees, trees->queue.items[i]);

	/* A merge can rest on a component that the same batch has broken. */
	for (uint32_t i = 0; trees->queue.count < vertices.count && i < vertices.count; i++)
	{
		if (trees->depths[vertices.items[i]] == UNATTACHED)
		{
			trees->depths[vertices.items[i]] = trees->depths[root];
			make_orphan(trees, vertices.items[i]);
			condensation_add_boundary(condensation, trees->flow, vertices.items[i]);
		}
		host_poll_at(view->host, i);
	}
	VECTOR_CLEAR(view->memory, trees->queue);
}

void
trees_cut(Trees *trees, Vertex tail, Vertex head)
{
	Vertex child = trees->flow == FLOW_OUT ? head : tail;
	Vertex parent = trees->flow == FLOW_OUT ? tail : head;

	if (trees->parents[child] == parent)
		make_orphan(trees, child);
}

/* Hangs the search's path, from the vertex seen at `place` back to the orphan, under `parent`. */
static void
attach_path(Trees *trees, Vertex parent, uint32_t place)
{
	const Vertex *seen = trees->seen.list.items;
	const Trail *trails = trees->trails.items;
	int64_t depth = trees->depths[seen[0]];
	int64_t hops = trails[place].hops + 1;

	/* Only a root is taken without room, and it can make as much as it likes. */
	if (depth - trees->depths[parent] < hops)
		set_parent(trees, parent, NO_VERTEX, depth - hops * DEPTH_GAP);

	int64_t step = (depth - trees->depths[parent]) / hops;

	for (; hops > 0; parent = seen[place], place = trails[place].origin)
	{
		set_parent(trees, seen[place], parent, depth - --hops * step);
		host_poll_at(trees->condensation->view->host, hops);
	}
}

static void
visit(Trees *trees, Vertex vertex, Trail trail)
{
	Memory *memory = trees->condensation->view->memory;

	if (!marks_add(&trees->seen, vertex))
		return;
	heap_push(memory, &trees->frontier,
			  (HeapEntry){(double) trees->depths[vertex], trees->trails.count, 0});
	VECTOR_PUSH(memory, trees->trails, trail);
}

/*
 * Searches against the flow, shallowest vertex first, for one that is so much shallower than the
 * orphan that the path between them fits. The vertices passed on the way did not fit, so attaching
 * the path makes each of them shallower. False if there is none, and `seen` then lacks the root.
 */
static bool
find_parent(Trees *trees, Vertex orphan, Vertex root)
{
	Condensation *condensation = trees->condensation;
	const uint32_t *numbers = condensation->numbers;

	marks_clear(&trees->seen);
	VECTOR_CLEAR(condensation->view->memory, trees->trails);
	VECTOR_CLEAR(condensation->view->memory, trees->frontier);
	visit(trees, orphan, (Trail){0});
	while (trees->frontier.count > 0)
	{
		uint32_t place = heap_pop(&trees->frontier).item;
		Trail trail = {place, trees->trails.items[place].hops + 1};
		Arcs arcs = condensation_arcs(condensation, flow_reverse(trees->flow),
									  trees->seen.list.items[place]);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex end = arcs.ends[i];

			(void) view_spend(condensation->view, 1);
			if (numbers[end] != numbers[orphan] || marks_has(&trees->seen, end))
				continue;
			if (end == root || trees->depths[orphan] - trees->depths[end] >= trail.hops)
			{
				attach_path(trees, end, place);
				return true;
			}
			visit(trees, end, trail);
		}
	}
	return false;
}

/*
 * No arc of this flow leads into the piece from the rest of the component. So the rest has no
 * parent in it in the other tree, and only this one gets orphans.
 */
static void
remove_piece(Trees *trees, VertexList piece, uint32_t number)
{
	Condensation *condensation = trees->condensation;

	for (uint32_t i = 0; i < piece.count; i++)
		condensation_remove(condensation, piece.items[i]);
	for (uint32_t i = 0; i < piece.count; i++)
	{
		Arcs arcs = condensation_arcs(condensation, trees->flow, piece.items[i]);

		for (uint32_t arc = 0; arc < arcs.degree; arc++)
		{
			Vertex end = arcs.ends[arc];

			if (condensation->numbers[end] != number)
				continue;
			condensation_add_boundary(condensation, flow_reverse(trees->flow), end);
			if (trees->parents[end] == piece.items[i])
				make_orphan(trees, end);
		}
		(void) view_spend(condensation->view, arcs.degree);
	}
}

uint32_t
trees_reconnect(Trees *trees, VertexList *piece)
{
	Vertex orphan = heap_pop(&trees->orphans).item;
	uint32_t number = trees->condensation->numbers[orphan];
	Vertex root = trees->condensation->components.items[number].root;

	if (orphan == root || trees->parents[orphan] != NO_VERTEX || find_parent(trees, orphan, root))
		return NO_NUMBER;
	*piece = (VertexList){trees->seen.list.items, trees->seen.list.count};
	remove_piece(trees, *piece, number);
	return number;
}
