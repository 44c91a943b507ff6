/*
 * Walks each component breadth first, and compares every member's row with the component's smallest
 * key and size. A stable label is right if it is that of the smallest key's row, and no other
 * component's.
 */
#include "engine/base/intmap.h"
#include "engine/components/records.h"
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"

static Vertex
least_member(PieceWalk *walk)
{
	Vertex least = walk->members.items[0];

	for (size_t i = 0; i < walk->members.count; i++)
	{
		if (graph_key_less(walk->check->graph, walk->members.items[i], least))
			least = walk->members.items[i];
		host_poll_at(walk->check->graph->host, walk->steps++);
	}
	return least;
}

/* NO_STABLE_LABEL if the row has none, or one that is taken already. */
static int64_t
take_label(IntMap *taken, const Cell *row)
{
	if (row == NULL || row[1].integer == INT64_MIN)
		return NO_STABLE_LABEL;

	/* The offset keeps -1 apart from the one key that a map cannot hold. */
	uint64_t *uses = intmap_add(taken, (uint64_t) row[1].integer + INT64_MAX);

	return (*uses)++ == 0 ? row[1].integer : NO_STABLE_LABEL;
}

uint64_t
check_components(const Check *check)
{
	const Graph *graph = check->graph;
	bool is_stable = shows_stable_labels(check->options);
	RowIndex index = rows_index(check);
	PieceWalk walk = {.check = check, .seen = memory_zeroed(check->memory, graph->id_limit)};
	uint64_t wrong = index.surplus + index.missing;
	IntMap taken = {0};

	intmap_reset(&taken, check->memory, sizeof(uint64_t), 0);
	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (!graph_has_vertex(graph, start) || walk.seen[start])
			continue;
		walk_piece(&walk, start);

		Vertex least = least_member(&walk);
		int64_t label = is_stable ? take_label(&taken, index.by_vertex[least]) : NO_STABLE_LABEL;

		for (size_t i = 0; i < walk.members.count; i++)
		{
			const Cell *row = index.by_vertex[walk.members.items[i]];

			host_poll_at(graph->host, walk.steps++);
			if (row == NULL)
				continue;
			if (is_stable ? label == NO_STABLE_LABEL || row[1].integer != label
						  : row[1].vertex != least)
				wrong++;
			else if (shows_sizes(check->options))
				wrong += row[2].integer != (int64_t) walk.members.count;
		}
	}
	return wrong;
}
