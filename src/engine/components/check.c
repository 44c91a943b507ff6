/*
 * Walks each component breadth first, and compares every member's row with its smallest key.
 */
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"

uint64_t
check_components(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = rows_index(check);
	PieceWalk walk = {.check = check, .seen = memory_zeroed(check->memory, graph->id_limit)};
	uint64_t wrong = index.surplus + index.missing;

	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (!graph_has_vertex(graph, start) || walk.seen[start])
			continue;

		Vertex least = start;

		walk_piece(&walk, start);
		for (size_t i = 0; i < walk.members.count; i++)
		{
			if (graph_key_less(graph, walk.members.items[i], least))
				least = walk.members.items[i];
			host_poll_at(graph->host, walk.steps++);
		}
		for (size_t i = 0; i < walk.members.count; i++)
		{
			const Cell *row = index.by_vertex[walk.members.items[i]];

			wrong += row != NULL && row[1].vertex != least;
			host_poll_at(graph->host, walk.steps++);
		}
	}
	return wrong;
}
