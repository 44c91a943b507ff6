/*
 * Walks each component breadth first, and compares every member's row with its smallest key.
 */
#include "engine/components/check.h"

#include "engine/view/check_rows.h"

typedef struct ComponentWalk
{
	const Check *check;
	bool *seen;
	VertexVector members;
	uint64_t steps;
} ComponentWalk;

static void
reach(ComponentWalk *walk, Vertex vertex)
{
	host_poll_at(walk->check->graph->host, walk->steps++);
	if (walk->seen[vertex])
		return;
	walk->seen[vertex] = true;
	VECTOR_PUSH(walk->check->memory, walk->members, vertex);
}

/* Lists the members, and returns the one with the smallest key. */
static Vertex
walk_component(ComponentWalk *walk, Vertex start)
{
	const Graph *graph = walk->check->graph;
	Vertex least = start;

	walk->members.count = 0;
	reach(walk, start);
	for (size_t next = 0; next < walk->members.count; next++)
	{
		Vertex vertex = walk->members.items[next];
		Arcs out = adjacency_arcs(&graph->out, vertex);
		Arcs in = adjacency_arcs(&graph->in, vertex);

		if (graph_key_less(graph, vertex, least))
			least = vertex;
		for (uint32_t i = 0; i < out.degree; i++)
			reach(walk, out.ends[i]);
		for (uint32_t i = 0; i < in.degree; i++)
			reach(walk, in.ends[i]);
	}
	return least;
}

uint64_t
components_check(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = rows_index(check);
	ComponentWalk walk = {.check = check, .seen = memory_zeroed(check->memory, graph->id_limit)};
	uint64_t wrong = index.surplus + index.missing;

	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (!graph_has_vertex(graph, start) || walk.seen[start])
			continue;

		Vertex least = walk_component(&walk, start);

		for (size_t i = 0; i < walk.members.count; i++)
		{
			const Cell *row = index.by_vertex[walk.members.items[i]];

			wrong += row != NULL && row[1].vertex != least;
			host_poll_at(graph->host, walk.steps++);
		}
	}
	return wrong;
}
