#include "engine/cluster/separator.h"

#include "engine/base/hash.h"

#define COVER_ROUNDS 7    /* the first lifts nodes with 2^6 edges to cover, the last with one */
#define WANDER_SWEEPS 120 /* at most; wandering also ends at a multiple of the links */
#define WANDER_READS 6    /* of each link, on average */
#define WANDER_DEGREE 64  /* a node with more neighbours stays lifted */
#define UPHILL_SHARE 0.4  /* of the moves that lift one node more, taken in the first sweep */

typedef enum Stage
{
	STAGE_PREPARE,
	STAGE_BORDER,
	STAGE_COVER,
	STAGE_WANDER,
	STAGE_DONE,
} Stage;

struct Separator
{
	Memory *memory;
	uint32_t nodes;
	const LinkRow *rows;
	uint32_t *groups;
	uint32_t max_size;

	uint32_t *sizes;         /* by group */
	VECTOR(uint32_t) border; /* the nodes that the next round of the cover tries */
	VECTOR(uint32_t) lifted;
	uint64_t links;

	Stage stage;
	size_t cursor;
	size_t kept; /* of the border, for the next round */
	int round;
	uint64_t work;
	uint64_t wander_start;
	double heat; /* the chance of a move that lifts one node more */
	uint64_t draws;
};

Separator *
separator_create(Memory *memory, uint32_t nodes, const LinkRow *rows, uint32_t *groups,
				 uint32_t max_size)
{
	Separator *separator = memory_alloc(memory, sizeof(Separator));

	*separator = (Separator){
		.memory = memory,
		.nodes = nodes,
		.rows = rows,
		.groups = groups,
		.max_size = max_size,
		.sizes = memory_alloc(memory, nodes * sizeof(uint32_t)),
	};
	return separator;
}

/* The neighbours that are neither lifted nor in the group. */
static uint32_t
count_strangers(Separator *separator, uint32_t node, uint32_t group)
{
	LinkRow row = separator->rows[node];
	uint32_t count = 0;

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t other = separator->groups[row.links[i].end];

		count += other != group && other != LIFTED;
	}
	separator->work += row.degree;
	return count;
}

static void
lift(Separator *separator, uint32_t node)
{
	separator->sizes[separator->groups[node]]--;
	separator->groups[node] = LIFTED;
	VECTOR_PUSH(separator->memory, separator->lifted, node);
}

static void
find_border(Separator *separator, uint32_t node)
{
	separator->sizes[separator->groups[node]]++;
	separator->links += separator->rows[node].degree;
	if (count_strangers(separator, node, separator->groups[node]) > 0)
		VECTOR_PUSH(separator->memory, separator->border, node);
}

static void
cover(Separator *separator, uint32_t node)
{
	uint32_t strangers = count_strangers(separator, node, separator->groups[node]);

	if (strangers >= 1U << (COVER_ROUNDS - 1 - separator->round))
		lift(separator, node);
	else if (strangers > 0)
		separator->border.items[separator->kept++] = node;
}

/* The group of a random neighbour that is not lifted, or LIFTED if there is none. */
static uint32_t
pick_group(const Separator *separator, LinkRow row, uint32_t draw)
{
	uint32_t place = (uint32_t) (((uint64_t) draw * row.degree) >> 32);

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t group = separator->groups[row.links[place].end];

		if (group != LIFTED)
			return group;
		place = place + 1 < row.degree ? place + 1 : 0;
	}
	return LIFTED;
}

/* Tries to drop the lifted node at this place in the list. */
static void
wander(Separator *separator, size_t place)
{
	uint32_t node = separator->lifted.items[place];
	LinkRow row = separator->rows[node];

	if (row.degree > WANDER_DEGREE)
		return;

	uint64_t draw = hash_mix(++separator->draws);
	uint32_t group = pick_group(separator, row, (uint32_t) draw);
	uint32_t tolerated = (double) (draw >> 32) < separator->heat * UINT32_MAX ? 2 : 1;

	if (group == LIFTED || separator->sizes[group] >= separator->max_size ||
		count_strangers(separator, node, group) > tolerated)
		return;

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t other = separator->groups[row.links[i].end];

		if (other != group && other != LIFTED)
			lift(separator, row.links[i].end);
	}
	separator->groups[node] = group;
	separator->sizes[group]++;
	separator->lifted.items[place] = separator->lifted.items[--separator->lifted.count];
	separator->work += row.degree;
}

/* The heat falls to nothing as the sweeps or the reads run out, whichever do first. */
static void
begin_sweep(Separator *separator)
{
	double by_sweeps = (double) separator->round / WANDER_SWEEPS;
	double by_reads = (double) (separator->work - separator->wander_start) /
					  (double) (WANDER_READS * separator->links + 1);
	double progress = by_sweeps > by_reads ? by_sweeps : by_reads;

	if (progress >= 1 && separator->heat <= 0)
		separator->stage = STAGE_DONE;
	separator->heat = UPHILL_SHARE * (1 - progress / 0.85);
}

static void
end_pass(Separator *separator)
{
	separator->cursor = 0;
	switch (separator->stage)
	{
		case STAGE_PREPARE:
			separator->stage = STAGE_BORDER;
			break;
		case STAGE_BORDER:
			separator->stage = STAGE_COVER;
			break;
		case STAGE_COVER:
			separator->border.count = separator->kept;
			separator->kept = 0;
			if (++separator->round < COVER_ROUNDS)
				break;
			separator->round = 0;
			separator->wander_start = separator->work;
			separator->stage = STAGE_WANDER;
			break;
		case STAGE_WANDER:
			separator->round++;
			begin_sweep(separator);
			break;
		case STAGE_DONE:
			break;
	}
}

bool
separator_step(Separator *separator, uint64_t work)
{
	uint64_t limit = separator->work + work;

	while (separator->stage != STAGE_DONE && separator->work++ < limit)
	{
		size_t place = separator->cursor++;

		if (separator->stage == STAGE_PREPARE && place < separator->nodes)
			separator->sizes[place] = 0;
		else if (separator->stage == STAGE_BORDER && place < separator->nodes)
			find_border(separator, place);
		else if (separator->stage == STAGE_COVER && place < separator->border.count)
			cover(separator, separator->border.items[place]);
		else if (separator->stage == STAGE_WANDER && place < separator->lifted.count)
			wander(separator, place);
		else
			end_pass(separator);
	}
	return separator->stage == STAGE_DONE;
}
