/*
 * The first separator is a greedy vertex cover of the edges between groups. Simulated annealing
 * then shrinks it. In one move a separator node joins a neighboring group, and its neighbors in
 * other groups enter the separator in its place. A move that does not enlarge the separator is
 * always taken, and one that enlarges it by one node with a chance that falls to zero.
 */
#include "engine/cluster/separator.h"

#include "engine/base/hash.h"

/* The cover's first round takes nodes with 2^6 uncovered edges, and each later one half as many. */
#define COVER_ROUNDS 7

/* Annealing ends after so many sweeps, or after reading each link so often on average. */
#define ANNEAL_SWEEPS 120
#define ANNEAL_READS 6

#define ANNEAL_DEGREE 64        /* a node with more neighbors stays in the separator */
#define FIRST_UPHILL_CHANCE 0.4 /* the chance of an enlarging move, at the start */
#define COOLING_SHARE 0.85      /* how far into the annealing that chance reaches zero */

typedef enum SeparatorStage
{
	SEPARATOR_PREPARE,
	SEPARATOR_BOUNDARY,
	SEPARATOR_COVER,
	SEPARATOR_ANNEAL,
	SEPARATOR_DONE,
} SeparatorStage;

struct Separator
{
	Memory *memory;
	uint32_t nodes;
	const LinkRow *rows;
	uint32_t *groups;
	uint32_t max_size;

	uint32_t *sizes;           /* by group */
	VECTOR(uint32_t) boundary; /* boundary nodes, which the next round of the cover tries */
	VECTOR(uint32_t) members;  /* of the separator */
	uint64_t links;

	SeparatorStage stage;
	size_t cursor;
	size_t kept; /* of the boundary, for the next round */
	int round;
	uint64_t work;
	uint64_t anneal_start;
	double uphill_chance; /* the present chance of an enlarging move */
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

/* Counts the neighbors that are in some other group, and not in the separator. */
static uint32_t
count_foreign(Separator *separator, uint32_t node, uint32_t group)
{
	LinkRow row = separator->rows[node];
	uint32_t count = 0;

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t other = separator->groups[row.links[i].end];

		count += other != group && other != IN_SEPARATOR;
	}
	separator->work += row.degree;
	return count;
}

static void
add_to_separator(Separator *separator, uint32_t node)
{
	separator->sizes[separator->groups[node]]--;
	separator->groups[node] = IN_SEPARATOR;
	VECTOR_PUSH(separator->memory, separator->members, node);
}

static void
find_boundary(Separator *separator, uint32_t node)
{
	separator->sizes[separator->groups[node]]++;
	separator->links += separator->rows[node].degree;
	if (count_foreign(separator, node, separator->groups[node]) > 0)
		VECTOR_PUSH(separator->memory, separator->boundary, node);
}

static void
cover(Separator *separator, uint32_t node)
{
	uint32_t foreign = count_foreign(separator, node, separator->groups[node]);

	if (foreign >= 1U << (COVER_ROUNDS - 1 - separator->round))
		add_to_separator(separator, node);
	else if (foreign > 0)
		separator->boundary.items[separator->kept++] = node;
}

/* The group of a random neighbor outside the separator, or IN_SEPARATOR if there is none. */
static uint32_t
pick_group(const Separator *separator, LinkRow row, uint32_t draw)
{
	uint32_t place = (uint32_t) (((uint64_t) draw * row.degree) >> 32);

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t group = separator->groups[row.links[place].end];

		if (group != IN_SEPARATOR)
			return group;
		place = place + 1 < row.degree ? place + 1 : 0;
	}
	return IN_SEPARATOR;
}

/* Tries to move the node at this place in the separator's list into a group. */
static void
try_move(Separator *separator, size_t place)
{
	uint32_t node = separator->members.items[place];
	LinkRow row = separator->rows[node];

	if (row.degree > ANNEAL_DEGREE)
		return;

	uint64_t draw = hash_mix(++separator->draws);
	uint32_t group = pick_group(separator, row, (uint32_t) draw);
	uint32_t tolerated = (double) (draw >> 32) < separator->uphill_chance * UINT32_MAX ? 2 : 1;

	if (group == IN_SEPARATOR || separator->sizes[group] >= separator->max_size ||
		count_foreign(separator, node, group) > tolerated)
		return;

	for (uint32_t i = 0; i < row.degree; i++)
	{
		uint32_t other = separator->groups[row.links[i].end];

		if (other != group && other != IN_SEPARATOR)
			add_to_separator(separator, row.links[i].end);
	}
	separator->groups[node] = group;
	separator->sizes[group]++;
	separator->members.items[place] = separator->members.items[--separator->members.count];
	separator->work += row.degree;
}

/* Cools by the sweeps or the reads used, whichever is further along. The last sweep is cold. */
static void
begin_sweep(Separator *separator)
{
	double by_sweeps = (double) separator->round / ANNEAL_SWEEPS;
	double by_reads = (double) (separator->work - separator->anneal_start) /
					  (double) (ANNEAL_READS * separator->links + 1);
	double progress = by_sweeps > by_reads ? by_sweeps : by_reads;

	if (progress >= 1 && separator->uphill_chance <= 0)
		separator->stage = SEPARATOR_DONE;
	separator->uphill_chance = FIRST_UPHILL_CHANCE * (1 - progress / COOLING_SHARE);
}

static void
end_pass(Separator *separator)
{
	separator->cursor = 0;
	switch (separator->stage)
	{
		case SEPARATOR_PREPARE:
			separator->stage = SEPARATOR_BOUNDARY;
			break;
		case SEPARATOR_BOUNDARY:
			separator->stage = SEPARATOR_COVER;
			break;
		case SEPARATOR_COVER:
			separator->boundary.count = separator->kept;
			separator->kept = 0;
			if (++separator->round < COVER_ROUNDS)
				break;
			separator->round = 0;
			separator->anneal_start = separator->work;
			separator->stage = SEPARATOR_ANNEAL;
			break;
		case SEPARATOR_ANNEAL:
			separator->round++;
			begin_sweep(separator);
			break;
		case SEPARATOR_DONE:
			break;
	}
}

bool
separator_step(Separator *separator, uint64_t work)
{
	uint64_t limit = separator->work + work;

	while (separator->stage != SEPARATOR_DONE && separator->work++ < limit)
	{
		size_t place = separator->cursor++;

		if (separator->stage == SEPARATOR_PREPARE && place < separator->nodes)
			separator->sizes[place] = 0;
		else if (separator->stage == SEPARATOR_BOUNDARY && place < separator->nodes)
			find_boundary(separator, place);
		else if (separator->stage == SEPARATOR_COVER && place < separator->boundary.count)
			cover(separator, separator->boundary.items[place]);
		else if (separator->stage == SEPARATOR_ANNEAL && place < separator->members.count)
			try_move(separator, place);
		else
			end_pass(separator);
	}
	return separator->stage == SEPARATOR_DONE;
}
