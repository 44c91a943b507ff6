#include "engine/partition/vertex_rows.h"

#include "engine/base/parallel.h"

/* A vertex's slack is at least its degree over this, so scans cost O(1) a change, amortized. */
#define DEGREE_PER_SLACK 8

/* Rebalancing assumes that a vertex with more neighbors is costly to move, and does not scan it. */
#define HEAVY_DEGREE 64

#define CUT_GRAIN 4096 /* vertices that a thread takes at a time */

typedef struct CutCount
{
	const Partition *partition;
	const Part *part_of;
	uint64_t ends;
} CutCount;

static VertexPartition *
state_of(Partition *partition)
{
	return (VertexPartition *) partition;
}

const NeighborCounts *
vertex_rows_count_neighbors(Partition *partition, const Placement *placement, Vertex vertex)
{
	NeighborCounts *neighbors = &state_of(partition)->neighbors;
	Arcs links = vertex_rows_links(partition, vertex);
	const Part *part_of = placement->part_of;
	uint32_t part_count = 0;

	for (uint32_t i = 0; i < neighbors->part_count; i++)
		neighbors->counts[neighbors->parts[i]] = 0;
	for (uint32_t i = 0; i < links.degree; i++)
	{
		Part part = part_of[links.ends[i]];

		neighbors->parts[part_count] = part;
		part_count += neighbors->counts[part]++ == 0;
	}
	neighbors->part_count = part_count;
	neighbors->degree = links.degree;
	view_spend(partition->view, links.degree + 1);
	return neighbors;
}

Part
vertex_rows_best_part(const NeighborCounts *neighbors, const Placement *placement, uint32_t cap,
					  Part except)
{
	Part best = NO_PART;

	for (uint32_t i = 0; i < neighbors->part_count; i++)
	{
		Part part = neighbors->parts[i];

		if (part == NO_PART || part == except || placement->sizes[part] >= cap)
			continue;
		if (best == NO_PART || neighbors->counts[part] > neighbors->counts[best] ||
			(neighbors->counts[part] == neighbors->counts[best] &&
			 placement->sizes[part] < placement->sizes[best]))
			best = part;
	}
	return best;
}

void
vertex_rows_set_slack(Partition *partition, Vertex vertex, int64_t lead)
{
	uint32_t degree = vertex_rows_links(partition, vertex).degree;

	state_of(partition)->slack[vertex] =
		degree / DEGREE_PER_SLACK + (lead > 0 ? (uint32_t) lead : 0);
}

/* A change has made the vertex's part a worse choice for it. */
static void
count_against(Partition *partition, Vertex vertex)
{
	uint32_t *slack = &state_of(partition)->slack[vertex];

	if (*slack > 0)
		--*slack;
	else
		marks_add(&partition->affected, vertex);
}

static void
count_cut_ends(void *context, size_t first, size_t end, int thread)
{
	CutCount *count = context;
	const Part *part_of = count->part_of;
	uint64_t ends = 0;

	(void) thread;
	for (size_t vertex = first; vertex < end; vertex++)
	{
		Arcs links = vertex_rows_links(count->partition, (Vertex) vertex);
		Part part = part_of[vertex];

		if (part >= MAX_PARTS)
			continue;
		for (uint32_t i = 0; i < links.degree; i++)
			ends += part_of[links.ends[i]] < part;
	}
	__atomic_fetch_add(&count->ends, ends, __ATOMIC_RELAXED);
}

void
vertex_rows_count_cut(Partition *partition, Placement *placement)
{
	CutCount count = {partition, placement->part_of, 0};

	parallel_for(partition->view->host, placement->slots, CUT_GRAIN, count_cut_ends, &count);
	placement->cost = count.ends;
}

static void
reserve(Partition *partition)
{
	VertexPartition *state = state_of(partition);
	View *view = partition->view;

	MEMORY_COVER(view->memory, state->slack, view->graph->capacity, 0);
	placement_reserve(partition->placement, view->graph->id_limit);
}

static void
load(Partition *partition)
{
	const Graph *graph = partition->view->graph;

	reserve(partition);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		if (graph_has_vertex(graph, vertex))
			partition_add_row(partition, vertex);
		view_spend(partition->view, 1);
	}
}

/*
 * Returns how many of the pairs are cut. A new pair between two parts counts against both ends, and
 * so does a lost pair within one part.
 */
static uint64_t
follow_pairs(Partition *partition, const PairVector *pairs, bool joined)
{
	const Part *part_of = partition->placement->part_of;
	uint64_t cut = 0;

	for (size_t i = 0; i < pairs->count; i++)
	{
		Pair pair = pairs->items[i];
		Part low = part_of[pair.low];
		Part high = part_of[pair.high];

		view_spend(partition->view, 1);
		if (low >= MAX_PARTS || high >= MAX_PARTS)
			continue;
		cut += low != high;
		if ((low != high) == joined)
		{
			count_against(partition, pair.low);
			count_against(partition, pair.high);
		}
	}
	return cut;
}

static uint64_t
follow(Partition *partition)
{
	const Graph *graph = partition->view->graph;
	const SimpleGraph *simple = graph->simple;
	const Batch *batch = &graph->batch;

	reserve(partition);
	partition->placement->cost += follow_pairs(partition, &simple->joined, true);
	partition->placement->cost -= follow_pairs(partition, &simple->parted, false);
	for (size_t i = 0; i < batch->removed.count; i++)
		partition_remove_row(partition, batch->removed.items[i]);
	for (size_t i = 0; i < batch->added.count; i++)
		partition_add_row(partition, batch->added.items[i]);
	return simple->joined.count + simple->parted.count + batch->added.count + batch->removed.count;
}

static uint64_t
graph_size(const Partition *partition)
{
	return partition->view->graph->simple->pairs + partition->placement->rows;
}

static uint32_t
find(const Partition *partition, const Cell *cells)
{
	return graph_has_vertex(partition->view->graph, cells[0].vertex) ? cells[0].vertex : NO_SLOT;
}

static void
adopt(Partition *partition)
{
	for (Vertex vertex = 0; vertex < partition->placement->slots; vertex++)
		vertex_rows_set_slack(partition, vertex, 0);
	if (!partition->placement->draft)
		vertex_rows_count_cut(partition, partition->placement);
}

/*
 * Returns a vertex's cut pairs. A vertex that leaves a part counts against its neighbors inside
 * that part, and one that arrives against those outside.
 */
static uint64_t
notify_neighbors(Partition *partition, Vertex vertex, bool inside)
{
	const Part *part_of = partition->placement->part_of;
	Arcs links = vertex_rows_links(partition, vertex);
	Part part = part_of[vertex];
	uint64_t cut = 0;

	for (uint32_t i = 0; i < links.degree; i++)
	{
		Part other = part_of[links.ends[i]];

		if (other >= MAX_PARTS)
			continue;
		cut += other != part;
		if ((other == part) == inside)
			count_against(partition, links.ends[i]);
	}
	view_spend(partition->view, links.degree + 1);
	return cut;
}

static void
put(Partition *partition, uint32_t vertex, Part part)
{
	placement_put(partition->placement, vertex, part);
	partition->placement->cost += notify_neighbors(partition, vertex, false);
	vertex_rows_set_slack(partition, vertex, 0);
}

static void
take(Partition *partition, uint32_t vertex)
{
	partition->placement->cost -= notify_neighbors(partition, vertex, true);
	placement_take(partition->placement, vertex);
}

/* Unplaced neighbors count as a gain: most have just left this part, and will end up together. */
static int32_t
move_cost(Partition *partition, uint32_t vertex)
{
	const Placement *placement = partition->placement;
	uint32_t degree = vertex_rows_links(partition, vertex).degree;

	if (degree > HEAVY_DEGREE)
		return (int32_t) degree + ISOLATION_COST;

	const NeighborCounts *neighbors = vertex_rows_count_neighbors(partition, placement, vertex);
	Part home = placement->part_of[vertex];
	Part away = vertex_rows_best_part(neighbors, placement, placement->limit, home);
	uint32_t pull = neighbors->counts[NO_PART] + (away != NO_PART ? neighbors->counts[away] : 0);

	if (pull == 0 && neighbors->counts[home] > 0)
		return (int32_t) neighbors->counts[home] + ISOLATION_COST;
	return (int32_t) neighbors->counts[home] - (int32_t) pull;
}

static uint32_t
nearby(Partition *partition, uint32_t vertex, uint32_t *slots)
{
	Arcs links = vertex_rows_links(partition, vertex);
	uint32_t count = links.degree < MAX_NEARBY ? links.degree : MAX_NEARBY;

	for (uint32_t i = 0; i < count; i++)
		slots[i] = links.ends[i];
	return count;
}

static double
relative_cost(const Partition *partition)
{
	uint64_t pairs = partition->view->graph->simple->pairs;

	return pairs > 0 ? (double) partition->placement->cost / (double) pairs : 0;
}

static void
show(Partition *partition)
{
	Summary *summary = &partition->view->output.summary;

	summary->slots_per_vertex = 1;
	summary->quality.cut_edges = (double) partition->placement->cost;
}

const RowKind vertex_rows = {
	.state_bytes = sizeof(VertexPartition),
	.load = load,
	.follow = follow,
	.graph_size = graph_size,
	.find = find,
	.adopt = adopt,
	.put = put,
	.take = take,
	.move_cost = move_cost,
	.nearby = nearby,
	.relative_cost = relative_cost,
	.show = show,
};
