/*
 * KGGGP, k-way greedy graph growing (Predari and Esnard), as in section 6 of Fan et al. A growing
 * part takes the vertex with the best score: its neighbors in the part less its unplaced neighbors.
 * We divide that by the sum of the two. Otherwise a part would leave a dense community for any
 * vertex of low degree.
 *
 * In a GrowthVertex, `waiting` is one more than the number of unplaced neighbors. `note` packs the
 * part that last took a neighbor with the number of neighbors that this part took, its votes.
 */
#include "engine/partition/growth.h"
#include "engine/partition/vertex_rows.h"

#define KEY_STEPS 31 /* keys run from minus this to this */
#define VOTE_BITS 20
#define MAX_VOTES ((1U << VOTE_BITS) - 1)

/* find_piece() gives up beyond any of these. They keep its cost constant. */
#define MAX_PIECE 64    /* vertices */
#define PIECE_DEGREE 8  /* neighbors of one vertex */
#define PIECE_DEFICIT 4 /* pairs that moving the piece so far would add to the cut */

static uint32_t
note_of(Part part, uint32_t votes)
{
	return (uint32_t) part << VOTE_BITS | (votes < MAX_VOTES ? votes : MAX_VOTES);
}

static int32_t
key_of(uint32_t waiting, uint32_t note)
{
	int64_t unplaced = (int64_t) waiting - 1;
	int64_t votes = note & MAX_VOTES;

	return (int32_t) (KEY_STEPS * (unplaced - votes) / (unplaced + votes + 1));
}

static Part
choose(Growth *growth, Vertex vertex)
{
	const Placement *placement = growth->placement;
	const NeighborCounts *neighbors =
		vertex_rows_count_neighbors(growth->partition, placement, vertex);

	return vertex_rows_best_part(neighbors, placement, placement->limit, NO_PART);
}

static void
expand(Grower *grower, Vertex vertex)
{
	GrowthVertex *states = grower->growth->states;
	Arcs links = vertex_rows_links(grower->growth->partition, vertex);
	Part part = grower->part;

	RELAXED_STORE(states[vertex].waiting, 0);
	if (!growth_claim(grower, vertex))
		return;
	for (uint32_t i = 0; i < links.degree; i++)
	{
		GrowthVertex *state = &states[links.ends[i]];
		uint32_t waiting = RELAXED_LOAD(state->waiting);

		/* An unplaced neighbor would count this vertex, and so be at 2 or more. */
		if (waiting <= 1)
			continue;

		uint32_t note = RELAXED_LOAD(state->note);

		note = note_of(part, note >> VOTE_BITS == part ? (note & MAX_VOTES) + 1 : 1);
		RELAXED_STORE(state->waiting, --waiting);
		RELAXED_STORE(state->note, note);
		bucket_queue_push(&grower->frontier, links.ends[i], key_of(waiting, note));
	}
	grower->work += links.degree;
}

/* A vertex that touches a part with room starts on the frontier. */
static void
score_against_parts(Growth *growth, Vertex vertex)
{
	const Placement *placement = growth->placement;
	const NeighborCounts *neighbors =
		vertex_rows_count_neighbors(growth->partition, placement, vertex);
	Part part = vertex_rows_best_part(neighbors, placement, placement->limit, NO_PART);
	GrowthVertex *state = &growth->states[vertex];

	*state = (GrowthVertex){.waiting = neighbors->counts[NO_PART] + 1};
	if (part == NO_PART)
		return;
	state->note = note_of(part, neighbors->counts[part]);
	bucket_queue_push(&growth->first.frontier, vertex, key_of(state->waiting, state->note));
}

static void
place(Partition *partition, Placement *placement)
{
	static const GrowthRules rules = {choose, expand};
	Growth *growth = growth_begin(partition, placement);

	growth->rules = &rules;
	growth->vertices = placement->unplaced.items;
	growth->vertex_count = placement->unplaced.count;
	for (size_t i = 0; i < growth->vertex_count; i++)
	{
		Vertex vertex = growth->vertices[i];

		if (placement->draft)
			growth->states[vertex] =
				(GrowthVertex){vertex_rows_links(partition, vertex).degree + 1, 0};
		else
			score_against_parts(growth, vertex);
	}
	growth_run(growth, 2 * partition->view->graph->simple->pairs);
	if (placement->draft)
		vertex_rows_count_cut(partition, placement);
}

/*
 * In a sparse graph such as a road network, moving a whole branch may reduce the cut although
 * moving any one of its vertices does not. Searches breadth first from piece[0] within its part.
 * Returns the length of the first prefix whose move to `away` reduces the cut, or 0.
 */
static uint32_t
find_piece(Partition *partition, Vertex *piece, Part away)
{
	const Placement *placement = partition->placement;
	Part home = placement->part_of[piece[0]];
	uint32_t room = placement->soft_limit - placement->sizes[away];
	uint32_t size = 1;
	int gain = 0;

	for (uint32_t next = 0; next < size && next < room && gain >= -PIECE_DEFICIT; next++)
	{
		Arcs links = vertex_rows_links(partition, piece[next]);

		if (links.degree > PIECE_DEGREE)
			break;
		for (uint32_t i = 0; i < links.degree; i++)
		{
			Part part = placement->part_of[links.ends[i]];

			gain += part == away;
			if (part != home)
				continue;

			uint32_t position = position_of(piece, size, links.ends[i]);

			gain += position < next ? 1 : -1;
			if (position == size && size < MAX_PIECE)
				piece[size++] = links.ends[i];
		}
		view_spend(partition->view, links.degree);
		if (gain > 0)
			return next + 1;
	}
	return 0;
}

static void
filter(Partition *partition, Vertex vertex)
{
	const Placement *placement = partition->placement;

	if (!placement_has(placement, vertex))
		return;

	const NeighborCounts *neighbors = vertex_rows_count_neighbors(partition, placement, vertex);
	Part home = placement->part_of[vertex];
	Part away = vertex_rows_best_part(neighbors, placement, placement->soft_limit, home);
	int64_t lead =
		(int64_t) neighbors->counts[home] - (away != NO_PART ? neighbors->counts[away] : 0);
	Vertex piece[MAX_PIECE];
	uint32_t size = lead < 0;

	piece[0] = vertex;
	vertex_rows_set_slack(partition, vertex, lead - PIECE_DEFICIT);
	if (size == 0 && away != NO_PART)
		size = find_piece(partition, piece, away);
	for (uint32_t i = 0; i < size; i++)
		partition_release(partition, piece[i]);
}

const PartitionMethod kgggp_method = {"kgggp", &vertex_rows, filter, place};
