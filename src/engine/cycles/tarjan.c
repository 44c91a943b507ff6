/*
 * Tarjan, "Depth-first search and linear graph algorithms" (1972). The search goes against the
 * edges, so that a component is complete before any that it leads to.
 */
#include "engine/cycles/tarjan.h"

#include "engine/base/hash.h"

#define UNVISITED 0

/* The index of every id outside the search. It lowers no `low`, so an arc needs no other test. */
#define FINISHED UINT32_MAX

/*
 * A split costs the side without the root, so the root should be hard to cut off. It is the best
 * connected of a sample, since always taking the greatest hub would lose it whenever hubs go first.
 */
#define ROOT_SAMPLES 16

void
tarjan_reserve(Tarjan *tarjan, uint32_t capacity)
{
	MEMORY_COVER(tarjan->condensation->view->memory, tarjan->indexes, capacity, 0xff);
}

static uint64_t
paths_through(const Graph *graph, Vertex vertex)
{
	return (uint64_t) graph->in.spans[vertex].degree * graph->out.spans[vertex].degree;
}

static void
put_root_first(const Graph *graph, Vertex *members, size_t count)
{
	for (size_t i = 1; i < count && i < ROOT_SAMPLES; i++)
	{
		size_t place = count <= ROOT_SAMPLES ? i : hash_mix(count * ROOT_SAMPLES + i) % count;
		Vertex candidate = members[place];

		if (paths_through(graph, candidate) > paths_through(graph, members[0]))
		{
			members[place] = members[0];
			members[0] = candidate;
		}
	}
}

/* Makes a component of the stack from this index on. */
static void
pop_component(Tarjan *tarjan, uint32_t index)
{
	View *view = tarjan->condensation->view;
	Vertex *members = tarjan->stack.items + index - 1;
	size_t count = tarjan->stack.count - (index - 1);

	for (size_t i = 0; i < count; i++)
	{
		tarjan->indexes[members[i]] = FINISHED;
		host_poll_at(view->host, i);
	}
	put_root_first(view->graph, members, count);
	VECTOR_PUSH(view->memory, tarjan->found,
				condensation_add(tarjan->condensation, members, count));
	tarjan->stack.count -= count;
}

static TarjanFrame
open_frame(Tarjan *tarjan, Vertex vertex)
{
	View *view = tarjan->condensation->view;

	VECTOR_PUSH(view->memory, tarjan->stack, vertex);
	tarjan->indexes[vertex] = tarjan->stack.count;
	(void) view_spend(view, 1 + view->graph->in.spans[vertex].degree);
	return (TarjanFrame){vertex, 0, tarjan->stack.count};
}

/* Follows the frame's arcs up to the next unvisited vertex, and returns that or NO_VERTEX. */
static Vertex
next_unvisited(const Tarjan *tarjan, TarjanFrame *frame)
{
	Arcs arcs = condensation_arcs(tarjan->condensation, FLOW_IN, frame->vertex);

	while (frame->arc < arcs.degree)
	{
		Vertex end = arcs.ends[frame->arc++];
		uint32_t index = tarjan->indexes[end];

		if (index == UNVISITED)
			return end;
		frame->low = index < frame->low ? index : frame->low;
	}
	return NO_VERTEX;
}

static void
search(Tarjan *tarjan, Vertex start)
{
	View *view = tarjan->condensation->view;
	TarjanFrame frame = open_frame(tarjan, start);

	for (uint64_t step = 0;; step++)
	{
		Vertex next = next_unvisited(tarjan, &frame);
		uint32_t low = frame.low;

		host_poll_at(view->host, step);
		if (next != NO_VERTEX)
		{
			VECTOR_PUSH(view->memory, tarjan->path, frame);
			frame = open_frame(tarjan, next);
			continue;
		}
		if (low == tarjan->indexes[frame.vertex])
			pop_component(tarjan, low);
		if (tarjan->path.count == 0)
			return;
		frame = tarjan->path.items[--tarjan->path.count];
		frame.low = low < frame.low ? low : frame.low;
	}
}

void
tarjan_run(Tarjan *tarjan, VertexList vertices)
{
	View *view = tarjan->condensation->view;

	tarjan->found.count = 0;
	for (uint32_t i = 0; i < vertices.count; i++)
	{
		tarjan->indexes[vertices.items[i]] = UNVISITED;
		host_poll_at(view->host, i);
	}
	for (uint32_t i = 0; i < vertices.count; i++)
	{
		if (tarjan->indexes[vertices.items[i]] == UNVISITED)
			search(tarjan, vertices.items[i]);
		host_poll_at(view->host, i);
	}
	VECTOR_CLEAR(view->memory, tarjan->stack);
	VECTOR_CLEAR(view->memory, tarjan->path);
}
