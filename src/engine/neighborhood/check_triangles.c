#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"
#include "engine/view/check_sorted.h"

static int64_t
count_common(SortedList a, SortedList b)
{
	SortedList shorter = a.degree < b.degree ? a : b;
	SortedList longer = a.degree < b.degree ? b : a;
	int64_t count = 0;

	for (uint32_t i = 0; i < shorter.degree; i++)
		count += sorted_find(longer, shorter.arcs[i].end) != NULL;
	return count;
}

uint64_t
check_triangles(const Check *check)
{
	const Graph *graph = check->graph;
	const SortedList *lists = sorted_lists(check, true, true);
	RowIndex index = rows_index(check);
	uint64_t faults = index.surplus + index.missing;

	/* A triangle is counted twice at each corner, once for each side that meets there. */
	int64_t *twice = memory_zeroed(check->memory, graph->id_limit * sizeof(int64_t));

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		for (uint32_t i = 0; i < lists[vertex].degree && lists[vertex].arcs[i].end < vertex; i++)
		{
			Vertex other = lists[vertex].arcs[i].end;
			int64_t common = count_common(lists[vertex], lists[other]);

			twice[vertex] += common;
			twice[other] += common;
			host_poll(graph->host);
		}
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		const Cell *cells = index.by_vertex[vertex];
		double degree = lists[vertex].degree;
		double clustering = degree < 2 ? 0 : (double) twice[vertex] / degree / (degree - 1);

		faults += cells != NULL && (cells[1].integer != twice[vertex] / 2 ||
									!rows_close(cells[2].real, clustering, 1e-9, 0));
		host_poll_at(graph->host, vertex);
	}
	return faults;
}
