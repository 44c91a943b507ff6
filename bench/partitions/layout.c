#include "layout.h"

#include <stdlib.h>

#include "engine/base/hash.h"
#include "engine/graph/simple.h"

/* Two numbers, and in `part` how often they came together. */
typedef LayoutRow Count;
typedef VECTOR(Count) CountVector;

static int
compare_ends(const void *left, const void *right)
{
	const LayoutRow *a = left;
	const LayoutRow *b = right;

	if (a->from != b->from)
		return a->from < b->from ? -1 : 1;
	return (a->to > b->to) - (a->to < b->to);
}

static int
commonest_first(const void *left, const void *right)
{
	const Count *a = left;
	const Count *b = right;

	return a->part != b->part ? (a->part > b->part ? -1 : 1) : compare_ends(a, b);
}

/* Sorts, and folds items with equal ends into one, adding up their third fields. */
static size_t
fold(LayoutRow *items, size_t count)
{
	size_t kept = 0;

	if (count == 0)
		return 0;
	qsort(items, count, sizeof *items, compare_ends);
	for (size_t i = 0; i < count; i++)
		if (kept > 0 && compare_ends(&items[kept - 1], &items[i]) == 0)
			items[kept - 1].part += items[i].part;
		else
			items[kept++] = items[i];
	return kept;
}

static void
add_row(Layout *layout, Memory *memory, const Graph *graph, LayoutRow row)
{
	if (!graph->directed && row.to < row.from)
		row = (LayoutRow){row.to, row.from, row.part};
	VECTOR_PUSH(memory, layout->rows, row);
}

Layout
layout_of_view(Memory *memory, const View *view)
{
	const Summary *summary = &view->output.summary;
	int keys = view->algorithm->key_columns;
	Layout layout = {.of_pairs = keys == 2, .parts = (uint32_t) summary->quality.parts};
	Answer answer = answer_of_output(&view->output);
	Cell cells[MAX_COLUMNS];

	for (uint32_t slot = 0; slot < summary->slots; slot++)
		if (view->algorithm->read(&answer, slot, cells))
			add_row(&layout, memory, view->graph,
					(LayoutRow){cells[0].vertex, cells[keys - 1].vertex, cells[keys].integer});
	layout.rows.count = fold(layout.rows.items, layout.rows.count);
	return layout;
}

/* With every row in part 0. */
static Layout
list_rows(Memory *memory, const Graph *graph, uint32_t parts, bool of_pairs)
{
	size_t most = of_pairs ? 2 * graph->edges : graph->vertices;
	Layout layout = {of_pairs, parts, {memory_alloc(memory, most * sizeof(LayoutRow)), 0, most}};

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		if (!of_pairs && graph_has_vertex(graph, vertex))
			add_row(&layout, memory, graph, (LayoutRow){vertex, vertex, 0});
		for (uint32_t i = 0; of_pairs && i < arcs.degree; i++)
			add_row(&layout, memory, graph, (LayoutRow){vertex, arcs.ends[i], 0});
	}
	layout.rows.count = fold(layout.rows.items, layout.rows.count);
	return layout;
}

Layout
layout_by_hash(Memory *memory, const Graph *graph, uint32_t parts, bool of_pairs)
{
	Layout layout = list_rows(memory, graph, parts, of_pairs);
	const int64_t *keys = graph->order.integers;

	for (size_t i = 0; i < layout.rows.count; i++)
	{
		LayoutRow *row = &layout.rows.items[i];

		row->part = hash_mix(hash_mix(keys[row->from]) + keys[row->to]) % parts;
	}
	return layout;
}

Layout
layout_by_vertex(Memory *memory, const Graph *graph, uint32_t parts, bool of_pairs,
				 const uint32_t *part_of)
{
	Layout layout = list_rows(memory, graph, parts, of_pairs);
	const Span *spans = graph->simple->links.spans;

	for (size_t i = 0; i < layout.rows.count; i++)
	{
		LayoutRow *row = &layout.rows.items[i];

		row->part = part_of[spans[row->to].degree < spans[row->from].degree ? row->to : row->from];
	}
	return layout;
}

double
layout_imbalance(const Layout *layout, Memory *memory)
{
	size_t *sizes = memory_zeroed(memory, layout->parts * sizeof(size_t));
	size_t largest = 0;

	for (size_t i = 0; i < layout->rows.count; i++)
		if (++sizes[layout->rows.items[i].part] > largest)
			largest++;
	memory_free(memory, sizes);
	return (double) largest * layout->parts / (double) layout->rows.count - 1;
}

uint64_t
layout_cut(const Layout *layout, Memory *memory, const Graph *graph)
{
	uint32_t *part_of = memory_zeroed(memory, graph->id_limit * sizeof(uint32_t));
	uint64_t cut = 0;

	for (size_t i = 0; i < layout->rows.count; i++)
		part_of[layout->rows.items[i].from] = layout->rows.items[i].part;
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs links = adjacency_arcs(&graph->simple->links, vertex);

		for (uint32_t i = 0; i < links.degree; i++)
			cut += part_of[links.ends[i]] < part_of[vertex];
	}
	memory_free(memory, part_of);
	return cut;
}

double
layout_replication(const Layout *layout, Memory *memory)
{
	Count *copies = memory_alloc(memory, 2 * layout->rows.count * sizeof(Count));
	size_t count = 0;
	size_t vertices = 0;

	for (size_t i = 0; i < layout->rows.count; i++)
	{
		LayoutRow row = layout->rows.items[i];

		copies[count++] = (Count){row.from, row.part, 1};
		copies[count++] = (Count){row.to, row.part, 1};
	}
	count = fold(copies, count);
	for (size_t i = 0; i < count; i++)
		vertices += i == 0 || copies[i].from != copies[i - 1].from;
	memory_free(memory, copies);
	return (double) count / (double) vertices;
}

/* How many rows went from each part to each, the most first. */
static CountVector
count_flows(const Layout *before, const Layout *after, Memory *memory)
{
	size_t most = before->rows.count;
	CountVector flows = {memory_alloc(memory, most * sizeof(Count)), 0, most};

	for (size_t i = 0, j = 0; i < before->rows.count && j < after->rows.count;)
	{
		int order = compare_ends(&before->rows.items[i], &after->rows.items[j]);

		if (order == 0)
			VECTOR_PUSH(memory, flows,
						(Count){before->rows.items[i].part, after->rows.items[j].part, 1});
		i += order <= 0;
		j += order >= 0;
	}
	flows.count = fold(flows.items, flows.count);
	qsort(flows.items, flows.count, sizeof(Count), commonest_first);
	return flows;
}

double
layout_moved(const Layout *before, const Layout *after, Memory *memory, bool renumber)
{
	CountVector flows = count_flows(before, after, memory);
	bool *matched = memory_zeroed(memory, 2 * before->parts * sizeof(bool));
	uint64_t common = 0;
	uint64_t moved = 0;

	for (size_t i = 0; i < flows.count; i++)
	{
		Count flow = flows.items[i];
		bool *from = &matched[flow.from];
		bool *to = &matched[before->parts + flow.to];

		common += flow.part;
		if (renumber ? !*from && !*to : flow.from == flow.to)
			*from = *to = true;
		else
			moved += flow.part;
	}
	memory_free(memory, matched);
	VECTOR_FREE(memory, flows);
	return common > 0 ? (double) moved / (double) common : 0;
}
