/*
 * Checks what is promised of any answer, not the modularity.
 *
 * It finds the connected pieces of vertices with the same label. A label's largest piece is taken
 * to be its group. The rows of its other pieces are wrong, and so are those beyond max_size. If
 * rows are missing, a label's pieces count as one, since the missing vertices may be what joins
 * them.
 */
#include "engine/base/intmap.h"
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"

uint64_t
check_communities(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = rows_index(check);
	PieceWalk walk = {check, memory_zeroed(check->memory, graph->id_limit),
					  .rows = index.by_vertex};
	IntMap largest = {0}; /* by label, the size of its largest piece */
	uint64_t max_size = (uint64_t) check->options->values[0];
	uint64_t rows = 0;
	uint64_t right = 0;

	intmap_reset(&largest, check->memory, sizeof(uint64_t), 0);
	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (index.by_vertex[start] == NULL || walk.seen[start])
			continue;

		walk_piece(&walk, start);

		int64_t label = index.by_vertex[start][1].integer;
		uint64_t size = walk.members.count;

		rows += size;
		if (label < 0)
			continue;

		uint64_t *best = intmap_add(&largest, label);

		if (index.missing > 0)
			size += *best;
		if (max_size > 0 && size > max_size)
			size = max_size;
		if (size > *best)
		{
			right += size - *best;
			*best = size;
		}
	}
	return index.surplus + index.missing + rows - right;
}
