/*
 * A placement is right if it has exactly one row for each vertex or pair, every part number is in
 * range, and no part is over the limit.
 */
#include <math.h>

#include "engine/partition/partition.h"
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"

#define END_OF_CHAIN SIZE_MAX

/* The sizes of the parts, and the number of rows whose part is out of range. */
typedef struct Census
{
	int64_t parts;
	uint64_t *sizes;
	uint64_t wrong;
} Census;

typedef enum PairState
{
	PAIR_NOT_DUE,
	PAIR_DUE,
	PAIR_SEEN,
} PairState;

static Census
census_create(const Check *check)
{
	int64_t parts = (int64_t) check->options->values[PARTITION_PARTS];

	return (Census){parts, memory_zeroed(check->memory, (size_t) parts * sizeof(uint64_t)), 0};
}

static void
census_add(Census *census, int64_t part)
{
	if (part >= 0 && part < census->parts)
		census->sizes[part]++;
	else
		census->wrong++;
}

/* Each row by which a part is too large counts as wrong. */
static uint64_t
census_faults(const Census *census, const Check *check, uint64_t due)
{
	double imbalance = check->options->values[PARTITION_IMBALANCE];
	uint64_t limit = (uint64_t) ceil((1 + imbalance) * (double) due / (double) census->parts);
	uint64_t faults = census->wrong;

	for (int64_t part = 0; part < census->parts; part++)
		if (census->sizes[part] > limit)
			faults += census->sizes[part] - limit;
	return faults;
}

uint64_t
check_vertex_partition(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = rows_index(check);
	Census census = census_create(check);

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		host_poll_at(check->graph->host, vertex);
		if (index.by_vertex[vertex] != NULL)
			census_add(&census, index.by_vertex[vertex][1].integer);
	}
	return index.surplus + index.missing + census_faults(&census, check, graph->vertices);
}

/*
 * Chains the rows of each source, from first[source] through next[row]. Returns the number of
 * rows that name no vertex.
 */
static uint64_t
chain_rows(const Check *check, size_t *first, size_t *next)
{
	uint64_t strays = 0;

	for (Vertex vertex = 0; vertex < check->graph->id_limit; vertex++)
		first[vertex] = END_OF_CHAIN;
	for (size_t row = 0; row < check->rows.count; row++)
	{
		const Cell *cells = rows_at(&check->rows, row);

		host_poll_at(check->graph->host, row);
		if (!graph_has_vertex(check->graph, cells[0].vertex) ||
			!graph_has_vertex(check->graph, cells[1].vertex))
		{
			strays++;
			continue;
		}
		next[row] = first[cells[0].vertex];
		first[cells[0].vertex] = row;
	}
	return strays;
}

/* Marks the targets with which the source should have a row, and returns their number. */
static uint64_t
mark_due_targets(const Check *check, Vertex source, PairState *states)
{
	const Graph *graph = check->graph;
	Arcs arcs = adjacency_arcs(&graph->out, source);
	uint64_t due = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		Vertex target = arcs.ends[i];

		host_poll_at(check->graph->host, i + 1);
		if (states[target] == PAIR_NOT_DUE &&
			(graph->directed || !graph_key_less(graph, target, source)))
		{
			states[target] = PAIR_DUE;
			due++;
		}
	}
	return due;
}

uint64_t
check_edge_partition(const Check *check)
{
	const Graph *graph = check->graph;
	size_t ids = (size_t) graph->id_limit + 1;
	size_t *first = memory_alloc(check->memory, ids * sizeof(size_t));
	size_t *next = memory_alloc(check->memory, (check->rows.count + 1) * sizeof(size_t));
	PairState *states = memory_zeroed(check->memory, ids * sizeof(PairState));
	Census census = census_create(check);
	uint64_t surplus = chain_rows(check, first, next);
	uint64_t due = 0;
	uint64_t seen = 0;

	for (Vertex source = 0; source < graph->id_limit; source++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, source);

		host_poll_at(check->graph->host, source);
		due += mark_due_targets(check, source, states);
		for (size_t row = first[source]; row != END_OF_CHAIN; row = next[row])
		{
			const Cell *cells = rows_at(&check->rows, row);

			host_poll_at(check->graph->host, row);
			if (states[cells[1].vertex] != PAIR_DUE)
			{
				surplus++;
				continue;
			}
			states[cells[1].vertex] = PAIR_SEEN;
			seen++;
			census_add(&census, cells[2].integer);
		}
		for (uint32_t i = 0; i < arcs.degree; i++)
			states[arcs.ends[i]] = PAIR_NOT_DUE;
	}
	return surplus + (due - seen) + census_faults(&census, check, due);
}
