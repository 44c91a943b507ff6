/*
 * K-way greedy graph growing (Predari and Esnard), as in section 6 of the paper. A part takes the
 * vertex with the most neighbours in it, less those that are still unplaced. Here that is taken
 * as a share of both, or else a part would leave a dense community for any vertex of low degree.
 *
 * A bud's `waiting` is one more than its unplaced neighbours. Its `note` names the part that last
 * took a neighbour, and counts the neighbours taken by it.
 */
#include "engine/partition/growth.h"
#include "engine/partition/vertex_rows.h"

#define KEY_STEPS 31 /* keys run from minus this to this */
#define VOTE_BITS 20
#define MAX_VOTES ((1U << VOTE_BITS) - 1)

/* The search for a piece gives up beyond this size, these degrees, or this far from a gain. */
#define MAX_PIECE 64
#define PIECE_DEGREE 8
#define PIECE_DEFICIT 4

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
	const Tally *tally = vertex_rows_tally(growth->partition, placement, vertex);

	return vertex_rows_favourite(tally, placement, placement->limit, NO_PART);
}

static void
expand(Grower *grower, Vertex vertex)
{
	Bud *buds = grower->growth->buds;
	Arcs links = vertex_rows_links(grower->growth->partition, vertex);
	Part part = grower->part;

	growth_store(&buds[vertex].waiting, 0);
	if (!growth_claim(grower, vertex))
		return;
	for (uint32_t i = 0; i < links.degree; i++)
	{
		Bud *bud = &buds[links.ends[i]];
		uint32_t waiting = growth_load(&bud->waiting);

		/* It is placed: else it would count this vertex among its unplaced neighbours. */
		if (waiting <= 1)
			continue;

		uint32_t note = growth_load(&bud->note);

		note = note_of(part, note >> VOTE_BITS == part ? (note & MAX_VOTES) + 1 : 1);
		growth_store(&bud->waiting, --waiting);
		growth_store(&bud->note, note);
		frontier_push(&grower->frontier, links.ends[i], key_of(waiting, note));
	}
	grower->work += links.degree;
}

/* A vertex that touches a part with room starts on the frontier. */
static void
score_against_parts(Growth *growth, Vertex vertex)
{
	const Placement *placement = growth->placement;
	const Tally *tally = vertex_rows_tally(growth->partition, placement, vertex);
	Part part = vertex_rows_favourite(tally, placement, placement->limit, NO_PART);
	Bud *bud = &growth->buds[vertex];

	*bud = (Bud){.waiting = tally->counts[NO_PART] + 1};
	if (part == NO_PART)
		return;
	bud->note = note_of(part, tally->counts[part]);
	frontier_push(&growth->first.frontier, vertex, key_of(bud->waiting, bud->note));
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
			growth->buds[vertex] = (Bud){vertex_rows_links(partition, vertex).degree + 1, 0};
		else
			score_against_parts(growth, vertex);
	}
	growth_run(growth, 2 * partition->view->graph->simple->pairs);
	if (placement->draft)
		vertex_rows_count_cut(partition, placement);
}

static uint32_t
position_in(const Vertex *piece, uint32_t size, Vertex vertex)
{
	uint32_t position = 0;

	while (position < size && piece[position] != vertex)
		position++;
	return position;
}

/*
 * Where the graph is thin, a branch may belong to another part although none of its vertices gains
 * by going alone. Searches breadth first from piece[0], and returns how many of the first vertices
 * would gain by going to `away` together, or 0.
 */
static uint32_t
find_piece(Partition *partition, Vertex *piece, Part away)
{
	const Placement *placement = partition->placement;
	Part home = placement->part_of[piece[0]];
	uint32_t room = placement->comfort - placement->sizes[away];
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

			uint32_t position = position_in(piece, size, links.ends[i]);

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
filter(Partition *partition, Vertex suspect)
{
	const Placement *placement = partition->placement;

	if (!placement_has(placement, suspect))
		return;

	const Tally *tally = vertex_rows_tally(partition, placement, suspect);
	Part home = placement->part_of[suspect];
	Part away = vertex_rows_favourite(tally, placement, placement->comfort, home);
	int64_t lead = (int64_t) tally->counts[home] - (away != NO_PART ? tally->counts[away] : 0);
	Vertex piece[MAX_PIECE];
	uint32_t size = lead < 0;

	piece[0] = suspect;
	vertex_rows_acquit(partition, suspect, lead - PIECE_DEFICIT);
	if (size == 0 && away != NO_PART)
		size = find_piece(partition, piece, away);
	for (uint32_t i = 0; i < size; i++)
		partition_release(partition, piece[i]);
}

const Method kgggp_method = {&vertex_rows, filter, place};
