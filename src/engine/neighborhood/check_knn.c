/*
 * A vertex's rows are right if they name distinct vertices, their distances are those that
 * Dijkstra's search settles first, and each has a path of its distance that starts with `via`.
 */
#include <stdlib.h>

#include "engine/base/heap.h"
#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"
#include "engine/view/check_sorted.h"

#define ROUNDING 1e-9

enum
{
	CELL_VERTEX,
	CELL_ORDINAL,
	CELL_NEIGHBOR,
	CELL_DISTANCE,
	CELL_VIA,
};

/* The queue has only the lightest untried arc of each settled vertex, so a hub costs no more. */
typedef struct KnnWalk
{
	const Check *check;
	const SortedList *by_end;
	SortedList *by_weight;
	Heap queue; /* of tails, each tagged with an arc */
	Marks settled;
	double *distances;
	uint64_t steps;
} KnnWalk;

static int
compare_weights(const void *a, const void *b)
{
	double left = ((const SortedArc *) a)->weight;
	double right = ((const SortedArc *) b)->weight;

	return (left > right) - (left < right);
}

static void
queue_arc(KnnWalk *walk, Vertex tail, uint32_t arc)
{
	SortedList list = walk->by_weight[tail];

	if (arc < list.degree)
		heap_push(walk->check->memory, &walk->queue,
				  (HeapEntry){walk->distances[tail] + list.arcs[arc].weight, tail, arc});
}

static void
walk_start(KnnWalk *walk, Vertex start, double distance)
{
	marks_clear(&walk->settled);
	marks_add(&walk->settled, start);
	walk->queue.count = 0;
	walk->distances[start] = distance;
	queue_arc(walk, start, 0);
}

/* Settles the next nearest vertex, if there is one. */
static Vertex
walk_next(KnnWalk *walk)
{
	while (walk->queue.count > 0)
	{
		HeapEntry entry = heap_pop(&walk->queue);
		Vertex head = walk->by_weight[entry.item].arcs[entry.tag].end;

		host_poll_at(walk->check->graph->host, walk->steps++);
		queue_arc(walk, entry.item, entry.tag + 1);
		if (marks_add(&walk->settled, head))
		{
			walk->distances[head] = entry.priority;
			queue_arc(walk, head, 0);
			return head;
		}
	}
	return NO_VERTEX;
}

/* Whether an arc from a vertex at this distance completes the row's path. */
static bool
completes(KnnWalk *walk, Vertex tail, double distance, const Cell *row)
{
	const SortedArc *arc = sorted_find(walk->by_end[tail], row[CELL_NEIGHBOR].vertex);

	host_poll_at(walk->check->graph->host, walk->steps++);
	return arc != NULL && rows_close(row[CELL_DISTANCE].real, distance + arc->weight, ROUNDING, 0);
}

/*
 * Whether a path of the row's distance starts with its `via`. The earlier rows are right or NULL,
 * and most paths add one arc to one of theirs. Otherwise it searches from `via`.
 */
static bool
has_path(KnnWalk *walk, const Cell **rows, uint32_t place)
{
	const Cell *row = rows[place];
	Vertex via = row[CELL_VIA].vertex;
	const SortedArc *hop = sorted_find(walk->by_end[row[CELL_VERTEX].vertex], via);

	if (hop == NULL)
		return false;
	if (via == row[CELL_NEIGHBOR].vertex)
		return rows_close(row[CELL_DISTANCE].real, hop->weight, ROUNDING, 0);
	for (uint32_t i = place; i-- > 0;)
		if (rows[i] != NULL && rows[i][CELL_VIA].vertex == via &&
			completes(walk, rows[i][CELL_NEIGHBOR].vertex, rows[i][CELL_DISTANCE].real, row))
			return true;
	walk_start(walk, via, hop->weight);
	for (Vertex tail = via;
		 tail != NO_VERTEX && walk->distances[tail] <= row[CELL_DISTANCE].real * (1 + ROUNDING);
		 tail = walk_next(walk))
		if (completes(walk, tail, walk->distances[tail], row))
			return true;
	return false;
}

static uint64_t
count_faults(KnnWalk *walk, Marks *named, Vertex vertex, const Cell **rows, uint32_t k)
{
	uint64_t faults = 0;

	walk_start(walk, vertex, 0);
	marks_clear(named);
	marks_add(named, vertex);
	for (uint32_t i = 0; i < k; i++)
	{
		Vertex nearest = walk_next(walk);
		const Cell *row = rows[i];

		if (nearest == NO_VERTEX && row == NULL)
			continue;
		if (nearest == NO_VERTEX || row == NULL ||
			!rows_close(row[CELL_DISTANCE].real, walk->distances[nearest], ROUNDING, 0) ||
			!graph_has_vertex(walk->check->graph, row[CELL_NEIGHBOR].vertex) ||
			!marks_add(named, row[CELL_NEIGHBOR].vertex))
		{
			faults++;
			rows[i] = NULL;
		}
	}
	for (uint32_t i = 0; i < k; i++)
		if (rows[i] != NULL && !has_path(walk, rows, i))
		{
			faults++;
			rows[i] = NULL;
		}
	return faults;
}

uint64_t
check_knn(const Check *check)
{
	const Graph *graph = check->graph;
	uint32_t k = (uint32_t) check->options->values[0];
	bool inward = check->options->values[1] != 0;
	const Cell **rows = memory_zeroed(check->memory, sizeof(Cell *) * graph->id_limit * k);
	KnnWalk walk = {.check = check,
					.by_end = sorted_lists(check, !inward, inward),
					.by_weight = sorted_lists(check, !inward, inward),
					.distances = memory_alloc(check->memory, graph->id_limit * sizeof(double))};
	Marks named = {0};
	uint64_t faults = 0;

	marks_reserve(&walk.settled, check->memory, graph->id_limit);
	marks_reserve(&named, check->memory, graph->id_limit);
	for (size_t i = 0; i < check->rows.count; i++)
	{
		const Cell *row = rows_at(&check->rows, i);
		Vertex vertex = row[CELL_VERTEX].vertex;
		int64_t ordinal = row[CELL_ORDINAL].integer;

		if (graph_has_vertex(graph, vertex) && ordinal >= 1 && ordinal <= k &&
			rows[(size_t) vertex * k + ordinal - 1] == NULL)
			rows[(size_t) vertex * k + ordinal - 1] = row;
		else
			faults++;
		host_poll_at(graph->host, i);
	}
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		SortedList list = walk.by_weight[vertex];

		qsort(list.arcs, list.degree, sizeof(SortedArc), compare_weights);
		host_poll(graph->host);
	}
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		faults += count_faults(&walk, &named, vertex, rows + (size_t) vertex * k, k);
		host_poll(graph->host);
	}
	return faults;
}
