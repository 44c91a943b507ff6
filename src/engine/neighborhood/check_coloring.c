#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"
#include "engine/view/check_sorted.h"

uint64_t
check_coloring(const Check *check)
{
	const SortedList *lists = sorted_lists(check, true, true);
	RowIndex index = rows_index(check);
	uint64_t faults = index.surplus + index.missing;

	for (Vertex vertex = 0; vertex < check->graph->id_limit; vertex++)
	{
		if (index.by_vertex[vertex] == NULL)
			continue;

		int64_t color = index.by_vertex[vertex][1].integer;
		bool wrong = color < 0 || color > lists[vertex].degree;

		for (uint32_t i = 0; i < lists[vertex].degree; i++)
		{
			const Cell *other = index.by_vertex[lists[vertex].arcs[i].end];

			wrong |= other != NULL && other[1].integer == color;
		}
		faults += wrong;
		host_poll(check->graph->host);
	}
	return faults;
}
