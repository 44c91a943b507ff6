/*
 * HDRF, "high degree replicated first" (Petroni, Querzoni, Daudjee, Kamali and Iacoboni), a
 * streaming edge partitioner. Each pair in turn goes to the part with the highest score. A part
 * scores for each end that it holds, more for the end of lower degree, and less than 1 for being
 * small. So a part with both ends beats any with one, which beats any with none, and only the
 * smallest part of each sort has to be compared.
 */
#include "engine/partition/edge_rows.h"

typedef struct PairStream
{
	const Graph *graph;
	Placement *placement;
	uint32_t cap;
	uint32_t largest; /* of the parts' sizes */
} PairStream;

static Part
choose(const PairStream *stream, PairRecord pair)
{
	Placement *placement = stream->placement;
	Part both = copies_lightest(placement, pair.source, pair.target, stream->cap, NO_PART);

	if (both != NO_PART)
		return both;

	Part at_source = copies_lightest(placement, pair.source, pair.source, stream->cap, NO_PART);
	Part at_target = copies_lightest(placement, pair.target, pair.target, stream->cap, NO_PART);

	if (at_source == NO_PART)
		return at_target != NO_PART ? at_target : placement_lightest(placement);
	if (at_target == NO_PART)
		return at_source;

	const uint32_t *sizes = placement->sizes;
	double source_degree = total_degree(stream->graph, pair.source);
	double target_degree = total_degree(stream->graph, pair.target);
	double spread = 1.0 + stream->largest - sizes[placement_lightest(placement)];
	double source_lead = (target_degree - source_degree) / (source_degree + target_degree) +
						 ((double) sizes[at_target] - sizes[at_source]) / spread;

	return source_lead >= 0 ? at_source : at_target;
}

static inline Part
next_part(PairStream *stream, PairRecord pair)
{
	Part part = choose(stream, pair);

	stream->largest += stream->placement->sizes[part] == stream->largest;
	return part;
}

static Vertex
owner_of(const Graph *graph, PairRecord pair)
{
	return graph->directed || pair.source < pair.target ? pair.source : pair.target;
}

/*
 * Sorts the stream so that the pairs of a vertex come together, as they do after a load. Changes
 * scatter them over the slots, and in that order HDRF makes far more copies.
 */
static void
order_by_vertex(Partition *partition, Placement *draft)
{
	const Graph *graph = partition->view->graph;
	const PairRecord *pairs = edge_rows_pairs(partition);
	uint32_t *starts = memory_zeroed(draft->memory, (graph->id_limit + 1) * sizeof(uint32_t));

	for (size_t i = 0; i < draft->unplaced.count; i++)
		starts[owner_of(graph, pairs[draft->unplaced.items[i]]) + 1]++;
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		starts[vertex + 1] += starts[vertex];
	host_poll(graph->host);
	for (uint32_t slot = 0; slot < draft->slots; slot++)
		if (draft->part_of[slot] != VACANT)
			draft->unplaced.items[starts[owner_of(graph, pairs[slot])]++] = slot;
	memory_free(draft->memory, starts);
}

static void
draft_pairs(Partition *partition, Placement *draft)
{
	const PairRecord *pairs = edge_rows_pairs(partition);
	PairStream stream = {partition->view->graph, draft, placement_draft_limit(draft), 0};
	Copies *copies = copies_create(draft, stream.graph->capacity);

	order_by_vertex(partition, draft);
	for (size_t i = 0; i < draft->unplaced.count; i++)
	{
		uint32_t slot = draft->unplaced.items[i];
		PairRecord pair = pairs[slot];
		Part part = next_part(&stream, pair);

		placement_put(draft, slot, part);
		draft->cost += copies_mark(copies, pair.source, part);
		draft->cost += copies_mark(copies, pair.target, part);
		view_spend(partition->view, 1);
	}
}

static void
place(Partition *partition, Placement *placement)
{
	if (placement->draft)
	{
		draft_pairs(partition, placement);
		return;
	}

	PairStream stream = {partition->view->graph, placement, placement->limit,
						 placement_largest_size(placement)};

	for (size_t i = 0; i < placement->unplaced.count; i++)
	{
		uint32_t slot = placement->unplaced.items[i];

		edge_rows_look_ahead(partition, i);
		edge_rows.put(partition, slot, next_part(&stream, edge_rows_pairs(partition)[slot]));
	}
}

const PartitionMethod hdrf_method = {"hdrf", &edge_rows, edge_rows_filter, place};
