#include "engine/view/check_rows.h"

#include <math.h>

RowIndex
rows_index(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = {.by_vertex = memory_zeroed(check->memory, graph->id_limit * sizeof(Cell *)),
					  .missing = graph->vertices};

	for (size_t row = 0; row < check->rows.count; row++)
	{
		const Cell *cells = rows_at(&check->rows, row);
		Vertex vertex = cells[0].vertex;

		if (graph_has_vertex(graph, vertex) && index.by_vertex[vertex] == NULL)
		{
			index.by_vertex[vertex] = cells;
			index.missing--;
		}
		else
			index.surplus++;
		host_poll_at(graph->host, row);
	}
	return index;
}

bool
rows_close(double found, double expected, double relative, double absolute)
{
	if (!isfinite(found) || !isfinite(expected))
		return found == expected;
	return fabs(found - expected) <= absolute + relative * fabs(expected);
}

static void
reach(PieceWalk *walk, Vertex start, Vertex vertex)
{
	const Cell **rows = walk->rows;

	host_poll_at(walk->check->graph->host, walk->steps++);
	if (walk->seen[vertex] || (rows != NULL && (rows[vertex] == NULL ||
												rows[vertex][1].integer != rows[start][1].integer)))
		return;
	walk->seen[vertex] = true;
	VECTOR_PUSH(walk->check->memory, walk->members, vertex);
}

void
walk_piece(PieceWalk *walk, Vertex start)
{
	walk->members.count = 0;
	reach(walk, start, start);
	for (size_t next = 0; next < walk->members.count; next++)
	{
		Arcs out = adjacency_arcs(&walk->check->graph->out, walk->members.items[next]);
		Arcs in = adjacency_arcs(&walk->check->graph->in, walk->members.items[next]);

		for (uint32_t i = 0; i < out.degree; i++)
			reach(walk, start, out.ends[i]);
		for (uint32_t i = 0; i < in.degree; i++)
			reach(walk, start, in.ends[i]);
	}
}
