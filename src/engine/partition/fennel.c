/*
 * FENNEL (Tsourakakis, Gkantsidis, Radunovic and Vojnovic). Vertices come as a stream, and each
 * goes to the part that holds most of its neighbours, less a penalty that grows as the square root
 * of the part's size.
 */
#include <math.h>

#include "engine/partition/vertex_rows.h"

typedef struct Choice
{
	Part part;
	double score;
} Choice;

/* The method's alpha times its gamma, for gamma = 3/2 and alpha = sqrt(k) m / n^gamma. */
static double
penalty_factor(const Partition *partition, const Placement *placement)
{
	double pairs = (double) partition->view->graph->simple->pairs;
	double rows = placement->rows;

	return 1.5 * pairs / rows * sqrt(placement->parts / rows);
}

/* The best of the parts that hold a neighbour and fewer than `cap` rows. */
static Choice
best_neighbouring_part(const Tally *tally, const Placement *placement, double factor, uint32_t cap)
{
	Choice best = {NO_PART, -INFINITY};

	for (uint32_t i = 0; i < tally->part_count; i++)
	{
		Part part = tally->parts[i];

		if (part == NO_PART || placement->sizes[part] >= cap)
			continue;

		double score = tally->counts[part] - factor * sqrt(placement->sizes[part]);

		if (score > best.score)
			best = (Choice){part, score};
	}
	return best;
}

static void
place(Partition *partition, Placement *placement)
{
	double factor = penalty_factor(partition, placement);
	uint32_t cap = placement->draft ? placement->comfort : placement->limit;

	for (size_t i = 0; i < placement->unplaced.count; i++)
	{
		Vertex vertex = placement->unplaced.items[i];
		const Tally *tally = vertex_rows_tally(partition, placement, vertex);
		Choice best = best_neighbouring_part(tally, placement, factor, cap);
		Part lightest = placement_lightest(placement);

		/* Of the parts without a neighbour, only the lightest can win. */
		if (-factor * sqrt(placement->sizes[lightest]) > best.score)
			best.part = lightest;
		if (!placement->draft)
			vertex_rows.put(partition, vertex, best.part);
		else
		{
			placement_put(placement, vertex, best.part);
			placement->price += tally->degree - tally->counts[NO_PART] - tally->counts[best.part];
		}
	}
}

/* A better score alone does not move a vertex: the cut has to fall too. */
static void
filter(Partition *partition, Vertex suspect)
{
	const Placement *placement = partition->placement;

	if (!placement_has(placement, suspect))
		return;

	const Tally *tally = vertex_rows_tally(partition, placement, suspect);
	double factor = penalty_factor(partition, placement);
	Part home = placement->part_of[suspect];
	Part rival = vertex_rows_favourite(tally, placement, UINT32_MAX, home);
	int64_t lead = (int64_t) tally->counts[home] - (rival != NO_PART ? tally->counts[rival] : 0);

	vertex_rows_acquit(partition, suspect, lead);
	if (lead >= 0)
		return;

	Choice best = best_neighbouring_part(tally, placement, factor, placement->comfort);

	if (best.part != NO_PART && tally->counts[best.part] > tally->counts[home] &&
		best.score > tally->counts[home] - factor * sqrt(placement->sizes[home] - 1))
		partition_release(partition, suspect);
}

const Method fennel_method = {&vertex_rows, filter, place};
