#include "quality.h"

#include <math.h>
#include <stdlib.h>

/* Pairs of other numbers are counted in the same structure: `part` is then how often one came. */
typedef Assigned PairCount;
typedef Assignment PairCounts;

static int
compare_ends(const void *left, const void *right)
{
	const Assigned *a = left;
	const Assigned *b = right;

	if (a->from != b->from)
		return a->from < b->from ? -1 : 1;
	return (a->to > b->to) - (a->to < b->to);
}

static int
commonest_first(const void *left, const void *right)
{
	const PairCount *a = left;
	const PairCount *b = right;

	return a->part != b->part ? (a->part > b->part ? -1 : 1) : compare_ends(a, b);
}

/* Sorts by the ends, and merges items with equal ends by adding up their third fields. */
static Assignment
sort_and_merge(Assignment list)
{
	size_t count = list.count;

	if (count > 0)
		qsort(list.items, count, sizeof(Assigned), compare_ends);
	list.count = 0;
	for (size_t i = 0; i < count; i++)
		if (list.count > 0 && compare_ends(&list.items[list.count - 1], &list.items[i]) == 0)
			list.items[list.count - 1].part += list.items[i].part;
		else
			list.items[list.count++] = list.items[i];
	return list;
}

Assignment
assignment_of_view(const Trial *trial, const View *view)
{
	int keys = view->algorithm->key_columns;
	Answer answer = answer_of_output(&view->output);
	Assignment rows = {0};
	Cell cells[MAX_COLUMNS];

	for (uint32_t slot = 0; slot < answer.summary.slots; slot++)
		if (view->algorithm->read(&answer, slot, cells))
			VECTOR_PUSH(trial->memory, rows,
						(Assigned){cells[0].vertex, cells[keys - 1].vertex, cells[keys].integer});
	return sort_and_merge(rows);
}

Assignment
assignment_blank(const Trial *trial, const Graph *graph)
{
	bool of_pairs = trial->query->algorithm->key_columns == 2;
	Assignment rows = {0};

	for (Vertex from = 0; from < graph->id_limit; from++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, from);

		if (!of_pairs && graph_has_vertex(graph, from))
			VECTOR_PUSH(trial->memory, rows, (Assigned){from, from, 0});
		for (uint32_t i = 0; of_pairs && i < arcs.degree; i++)
			if (graph->directed || from <= arcs.ends[i])
				VECTOR_PUSH(trial->memory, rows, (Assigned){from, arcs.ends[i], 0});
	}
	return sort_and_merge(rows);
}

/* One more than the highest part. */
static size_t
part_limit(Assignment rows)
{
	size_t limit = 0;

	for (size_t i = 0; i < rows.count; i++)
		limit = rows.items[i].part < limit ? limit : (size_t) rows.items[i].part + 1;
	return limit;
}

static uint32_t *
parts_by_vertex(Memory *memory, const Graph *graph, Assignment rows)
{
	uint32_t *part_of = memory_zeroed(memory, graph->id_limit * sizeof(uint32_t));

	for (size_t i = 0; i < rows.count; i++)
		part_of[rows.items[i].from] = rows.items[i].part;
	return part_of;
}

static double
cut_pairs(Memory *memory, const Graph *graph, Assignment rows)
{
	const uint32_t *part_of = parts_by_vertex(memory, graph, rows);
	PairCounts cut = {0};

	for (Vertex from = 0; from < graph->id_limit; from++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, from);

		for (const Vertex *to = arcs.ends; to < arcs.ends + arcs.degree; to++)
			if (part_of[from] != part_of[*to])
				VECTOR_PUSH(memory, cut,
							(PairCount){from < *to ? from : *to, from < *to ? *to : from, 1});
	}
	return (double) sort_and_merge(cut).count;
}

static double
replication_factor(Memory *memory, Assignment rows)
{
	PairCounts copies = {0};
	size_t vertices = 0;

	for (size_t i = 0; i < rows.count; i++)
	{
		VECTOR_PUSH(memory, copies, (PairCount){rows.items[i].from, rows.items[i].part, 1});
		VECTOR_PUSH(memory, copies, (PairCount){rows.items[i].to, rows.items[i].part, 1});
	}
	copies = sort_and_merge(copies);
	for (size_t i = 0; i < copies.count; i++)
		vertices += i == 0 || copies.items[i].from != copies.items[i - 1].from;
	return (double) copies.count / (double) vertices;
}

static double
modularity(Memory *memory, const Graph *graph, Assignment rows, bool weighted)
{
	const uint32_t *part_of = parts_by_vertex(memory, graph, rows);
	size_t limit = part_limit(rows);
	double *strengths = memory_zeroed(memory, limit * sizeof(double));
	double total = 0;
	double inside = 0;

	for (Vertex from = 0; from < graph->id_limit; from++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, from);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			double weight = weighted ? arcs.weights[i] : 1;

			if (!graph->directed && arcs.ends[i] < from)
				continue;
			strengths[part_of[from]] += weight;
			strengths[part_of[arcs.ends[i]]] += weight;
			inside += part_of[from] == part_of[arcs.ends[i]] ? weight : 0;
			total += weight;
		}
	}

	double result = inside / total;

	for (size_t part = 0; part < limit; part++)
		result -= pow(strengths[part] / (2 * total), 2);
	return result;
}

static double
imbalance(Memory *memory, Assignment rows, double parts)
{
	size_t *sizes = memory_zeroed(memory, part_limit(rows) * sizeof(size_t));
	size_t largest = 0;

	for (size_t i = 0; i < rows.count; i++)
		largest += ++sizes[rows.items[i].part] > largest;
	return (double) largest * parts / (double) rows.count - 1;
}

/* Of the rows that are in both, the share that changed part. Renumbering is a greedy matching. */
static double
moved_share(Memory *memory, Assignment before, Assignment now, bool renumber)
{
	bool *old_matched = memory_zeroed(memory, part_limit(before));
	bool *new_matched = memory_zeroed(memory, part_limit(now));
	PairCounts flows = {0}; /* how many rows went from each old part to each new one */
	size_t moved = 0;

	for (size_t i = 0, j = 0; i < before.count && j < now.count;)
	{
		int order = compare_ends(&before.items[i], &now.items[j]);

		if (order == 0)
			VECTOR_PUSH(memory, flows, (PairCount){before.items[i].part, now.items[j].part, 1});
		i += order <= 0;
		j += order >= 0;
	}

	size_t common = flows.count;

	if (common == 0)
		return NAN;
	flows = sort_and_merge(flows);
	qsort(flows.items, flows.count, sizeof(PairCount), commonest_first);
	for (const PairCount *flow = flows.items; flow < flows.items + flows.count; flow++)
		if (renumber ? !old_matched[flow->from] && !new_matched[flow->to] : flow->from == flow->to)
			old_matched[flow->from] = new_matched[flow->to] = true;
		else
			moved += flow->part;
	return (double) moved / (double) common;
}

Grade
quality_grade(const Trial *trial, const Graph *graph, Assignment *before, Assignment now,
			  bool renumber)
{
	Memory *memory = memory_create_child(trial->memory);
	double parts = query_value(trial->query, "parts", 0);
	Grade grade = {.graded = true,
				   .imbalance = parts > 0 ? imbalance(memory, now, parts) : NAN,
				   .moved = moved_share(memory, *before, now, renumber)};

	if (parts == 0)
		grade.quality = modularity(memory, graph, now, query_value(trial->query, "weighted", 1));
	else if (trial->query->algorithm->key_columns == 2)
		grade.quality = replication_factor(memory, now);
	else
		grade.quality = cut_pairs(memory, graph, now);
	memory_destroy(memory);
	VECTOR_FREE(trial->memory, *before);
	*before = now;
	return grade;
}
