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
