/*
 * FENNEL (Tsourakakis, Gkantsidis, Radunovic and Vojnovic), a streaming vertex partitioner. Each
 * vertex in turn goes to the part that holds most of its neighbors, less a penalty that grows as
 * the square root of the part's size.
 */
#include <math.h>

#include "engine/partition/vertex_rows.h"

typedef struct ScoredPart
{
	Part part;
	double score;
} ScoredPart;

/* alpha * gamma, for k parts, m pairs and n vertices: gamma = 3/2, alpha = sqrt(k) m / n^gamma. */
static double
penalty_factor(const Partition *partition, const Placement *placement)
{
	double pairs = (double) partition->view->graph->simple->pairs;
	double rows = placement->rows;

	return 1.5 * pairs / rows * sqrt(placement->parts / rows);
}

/* The best of the parts that hold a neighbor and fewer than `cap` rows. */
static ScoredPart
best_neighboring_part(const NeighborCounts *neighbors, const Placement *placement, double factor,
					  uint32_t cap)
{
	ScoredPart best = {NO_PART, -INFINITY};

	for (uint32_t i = 0; i < neighbors->part_count; i++)
	{
		Part part = neighbors->parts[i];

		if (part == NO_PART || placement->sizes[part] >= cap)
			continue;

		double score = neighbors->counts[part] - factor * sqrt(placement->sizes[part]);

		if (score > best.score)
			best = (ScoredPart){part, score};
	}
	return best;
}

static void
place(Partition *partition, Placement *placement)
{
	double factor = penalty_factor(partition, placement);
	uint32_t cap = placement->draft ? placement->soft_limit : placement->limit;

	for (size_t i = 0; i < placement->unplaced.count; i++)
	{
		Vertex vertex = placement->unplaced.items[i];
		const NeighborCounts *neighbors = vertex_rows_count_neighbors(partition, placement, vertex);
		ScoredPart best = best_neighboring_part(neighbors, placement, factor, cap);
		Part lightest = placement_lightest(placement);

		/* Of the parts without a neighbor, only the lightest can win. */
		if (-factor * sqrt(placement->sizes[lightest]) > best.score)
			best.part = lightest;
		if (!placement->draft)
			vertex_rows.put(partition, vertex, best.part);
		else
		{
			placement_put(placement, vertex, best.part);
			placement->cost +=
				neighbors->degree - neighbors->counts[NO_PART] - neighbors->counts[best.part];
		}
	}
}

/* A better score alone does not move a vertex: the cut has to fall too. */
static void
filter(Partition *partition, Vertex vertex)
{
	const Placement *placement = partition->placement;

	if (!placement_has(placement, vertex))
		return;

	const NeighborCounts *neighbors = vertex_rows_count_neighbors(partition, placement, vertex);
	double factor = penalty_factor(partition, placement);
	Part home = placement->part_of[vertex];
	Part rival = vertex_rows_best_part(neighbors, placement, UINT32_MAX, home);
	int64_t lead =
		(int64_t) neighbors->counts[home] - (rival != NO_PART ? neighbors->counts[rival] : 0);

	vertex_rows_set_slack(partition, vertex, lead);
	if (lead >= 0)
		return;

	ScoredPart best = best_neighboring_part(neighbors, placement, factor, placement->soft_limit);

	if (best.part != NO_PART && neighbors->counts[best.part] > neighbors->counts[home] &&
		best.score > neighbors->counts[home] - factor * sqrt(placement->sizes[home] - 1))
		partition_release(partition, vertex);
}

const PartitionMethod fennel_method = {"fennel", &vertex_rows, filter, place};
