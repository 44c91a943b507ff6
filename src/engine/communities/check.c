/*
 * Finds the connected pieces of vertices with the same label. A label's largest piece is taken to
 * be its group. The rows of its other pieces are wrong, and so are those beyond max_size. If rows
 * are missing, a label's pieces count as one, since the missing vertices may be what joins them.
 */
#include "engine/communities/check.h"

#include "engine/base/intmap.h"
#include "engine/view/check_rows.h"

typedef struct PieceSearch
{
	const Check *check;
	RowIndex index;
	bool *seen;
	VertexVector members;
	uint64_t steps;
} PieceSearch;

static void
reach(PieceSearch *walk, Vertex vertex, int64_t label)
{
	const Cell *row = walk->index.by_vertex[vertex];

	host_poll_at(walk->check->graph->host, walk->steps++);
	if (walk->seen[vertex] || row == NULL || row[1].integer != label)
		return;
	walk->seen[vertex] = true;
	VECTOR_PUSH(walk->check->memory, walk->members, vertex);
}

/* Returns the size of the piece. */
static uint64_t
walk_piece(PieceSearch *walk, Vertex start, int64_t label)
{
	const Graph *graph = walk->check->graph;

	walk->members.count = 0;
	reach(walk, start, label);
	for (size_t next = 0; next < walk->members.count; next++)
	{
		Arcs out = adjacency_arcs(&graph->out, walk->members.items[next]);
		Arcs in = adjacency_arcs(&graph->in, walk->members.items[next]);

		for (uint32_t i = 0; i < out.degree; i++)
			reach(walk, out.ends[i], label);
		for (uint32_t i = 0; i < in.degree; i++)
			reach(walk, in.ends[i], label);
	}
	return walk->members.count;
}

uint64_t
communities_check(const Check *check)
{
	const Graph *graph = check->graph;
	PieceSearch walk = {check, rows_index(check),
						.seen = memory_zeroed(check->memory, graph->id_limit)};
	IntMap largest = {0}; /* by label, the size of its largest piece */
	uint64_t max_size = (uint64_t) check->options->values[0];
	uint64_t rows = 0;
	uint64_t right = 0;

	intmap_reset(&largest, check->memory, sizeof(uint64_t), 0);
	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (walk.index.by_vertex[start] == NULL || walk.seen[start])
			continue;

		int64_t label = walk.index.by_vertex[start][1].integer;
		uint64_t size = walk_piece(&walk, start, label);

		rows += size;
		if (label < 0)
			continue;

		uint64_t *best = intmap_add(&largest, label);

		if (walk.index.missing > 0)
			size += *best;
		if (max_size > 0 && size > max_size)
			size = max_size;
		if (size > *best)
		{
			right += size - *best;
			*best = size;
		}
	}
	return walk.index.surplus + walk.index.missing + rows - right;
}
