/*
 * Finds the strong components by Kosaraju's two passes, and compares every member's row with its
 * component's smallest key, size or level. The second pass meets a component after all that lead to
 * it, so their levels are known by then.
 */
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"

/* What the rows of a component's members should say. */
typedef struct Expected
{
	Vertex least;
	int64_t size;
	int64_t level;
} Expected;

typedef struct Kosaraju
{
	const Check *check;
	VertexVector finished; /* in the order in which a depth-first search left them */
	Vertex *leaders;       /* by id: the first vertex of its component, or NO_VERTEX */
	Expected *expected;    /* by leader */
	VertexVector members;
	uint64_t steps;
} Kosaraju;

static void
list_by_finish(Kosaraju *walk)
{
	const Graph *graph = walk->check->graph;
	Memory *memory = walk->check->memory;
	bool *seen = memory_zeroed(memory, graph->id_limit);
	uint32_t *followed = memory_zeroed(memory, graph->id_limit * sizeof(uint32_t));
	VertexVector path = {0};

	for (Vertex start = 0; start < graph->id_limit; start++)
	{
		if (graph_has_vertex(graph, start) && !seen[start])
			VECTOR_PUSH(memory, path, start);
		while (path.count > 0)
		{
			Vertex vertex = path.items[path.count - 1];
			Arcs arcs = adjacency_arcs(&graph->out, vertex);

			seen[vertex] = true;
			if (followed[vertex] == arcs.degree)
				VECTOR_PUSH(memory, walk->finished, path.items[--path.count]);
			else if (!seen[arcs.ends[followed[vertex]++]])
				VECTOR_PUSH(memory, path, arcs.ends[followed[vertex] - 1]);
			host_poll_at(graph->host, walk->steps++);
		}
	}
}

/* Gives the leader all vertices that reach it and have no leader yet. */
static Expected
gather(Kosaraju *walk, Vertex leader)
{
	const Graph *graph = walk->check->graph;
	Expected result = {.least = leader};

	walk->leaders[leader] = leader;
	walk->members.count = 0;
	VECTOR_PUSH(walk->check->memory, walk->members, leader);
	for (size_t i = 0; i < walk->members.count; i++)
	{
		Vertex vertex = walk->members.items[i];
		Arcs arcs = adjacency_arcs(&graph->in, vertex);

		result.size++;
		if (graph_key_less(graph, vertex, result.least))
			result.least = vertex;
		for (uint32_t arc = 0; arc < arcs.degree; arc++)
		{
			Vertex before = walk->leaders[arcs.ends[arc]];

			if (before == NO_VERTEX)
			{
				walk->leaders[arcs.ends[arc]] = leader;
				VECTOR_PUSH(walk->check->memory, walk->members, arcs.ends[arc]);
			}
			else if (before != leader && walk->expected[before].level >= result.level)
				result.level = walk->expected[before].level + 1;
			host_poll_at(graph->host, walk->steps++);
		}
	}
	return result;
}

static uint64_t
count_faults(const Check *check, bool (*agrees)(const Check *, const Cell *, Expected))
{
	uint32_t ids = check->graph->id_limit;
	RowIndex index = rows_index(check);
	Kosaraju walk = {.check = check,
					 .leaders = memory_cover(check->memory, NULL, sizeof(Vertex), ids, 0xff),
					 .expected = memory_alloc(check->memory, ids * sizeof(Expected))};
	uint64_t wrong = index.surplus + index.missing;

	list_by_finish(&walk);
	for (size_t i = walk.finished.count; i-- > 0;)
	{
		Vertex vertex = walk.finished.items[i];
		const Cell *row = index.by_vertex[vertex];

		if (walk.leaders[vertex] == NO_VERTEX)
			walk.expected[vertex] = gather(&walk, vertex);
		wrong += row != NULL && !agrees(check, row, walk.expected[walk.leaders[vertex]]);
		host_poll_at(check->graph->host, walk.steps++);
	}
	return wrong;
}

static bool
has_label(const Check *check, const Cell *row, Expected expected)
{
	return row[1].vertex == expected.least &&
		   (check->rows.width == 2 || row[2].integer == expected.size);
}

static bool
has_level(const Check *check, const Cell *row, Expected expected)
{
	(void) check;
	return row[1].integer == expected.level;
}

uint64_t
check_strong_components(const Check *check)
{
	return count_faults(check, has_label);
}

uint64_t
check_topological(const Check *check)
{
	return count_faults(check, has_level);
}
