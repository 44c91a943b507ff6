/*
 * Walks each piece of like-labelled neighbours. Of a label's pieces the largest is taken to be its
 * group; the rows of the others are wrong, and so are those by which a group is too large. While
 * rows are missing, pieces are not held against a label: the missing ones may be what joins them.
 */
#include "engine/communities/check.h"

#include "engine/base/hash.h"
#include "engine/view/check_rows.h"

typedef struct Piece
{
	int64_t label;
	uint64_t size; /* 0 in an unused place of the table */
} Piece;

typedef struct Walk
{
	const Check *check;
	RowIndex index;
	bool *seen;
	VertexVector members;
	uint64_t steps;
} Walk;

static void
reach(Walk *walk, Vertex vertex, int64_t label)
{
	const Cell *row = walk->index.by_vertex[vertex];

	rows_poll(walk->check, walk->steps++);
	if (walk->seen[vertex] || row == NULL || row[1].integer != label)
		return;
	walk->seen[vertex] = true;
	VECTOR_PUSH(walk->check->memory, walk->members, vertex);
}

static Piece
walk_piece(Walk *walk, Vertex start)
{
	const Graph *graph = walk->check->graph;
	int64_t label = walk->index.by_vertex[start][1].integer;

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
	return (Piece){label, walk->members.count};
}

uint64_t
communities_check(const Check *check)
{
	const Graph *graph = check->graph;
	Walk walk = {check, rows_index(check), .seen = memory_zeroed(check->memory, graph->id_limit)};
	size_t places = 2 * (size_t) graph->vertices + 1;
	Piece *largest = memory_zeroed(check->memory, places * sizeof(Piece));
	uint64_t max_size = (uint64_t) check->options->values[0];
	uint64_t rows = 0;
	uint64_t right = 0;

	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (walk.index.by_vertex[start] == NULL || walk.seen[start])
			continue;

		Piece piece = walk_piece(&walk, start);
		size_t at = hash_mix(piece.label) % places;

		rows += piece.size;
		while (largest[at].size > 0 && largest[at].label != piece.label)
			at = (at + 1) % places;
		if (walk.index.missing > 0)
			piece.size += largest[at].size;
		if (piece.size > largest[at].size)
			largest[at] = piece;
	}
	for (size_t at = 0; at < places; at++)
		if (largest[at].label >= 0)
			right += max_size > 0 && largest[at].size > max_size ? max_size : largest[at].size;
	return walk.index.surplus + walk.index.missing + rows - right;
}
