/*
 * Finds groups of high modularity by the Louvain method (Blondel et al., "Fast unfolding of
 * communities in large networks", 2008). Every node starts as a group of its own. Sweeps move each
 * node to the neighboring group that gains most modularity, until few move. The groups then become
 * the nodes of a coarser level, and the same happens there. When a level moves nothing, we go back
 * down, and refine the result with more sweeps at each level.
 *
 * The code is a state machine whose stages each loop over the nodes of one level. A stage can stop
 * after any node, which is how louvain_step() works, and the two costly ones can run in parallel.
 *
 * Threads move nodes at the same time, and may read a group's totals just before they change. That
 * costs a little modularity, which later sweeps win back. Room in a group is claimed atomically, so
 * max_size always holds.
 */
#include "engine/cluster/louvain.h"

#include "engine/base/cpu.h"
#include "engine/base/parallel.h"

#define MAX_LEVELS 24
#define MAX_SWEEPS 12
#define SETTLED_SHARE 500 /* sweeping ends when fewer than one node in so many moves */
#define LARGEST_BLOCK_LINKS ((size_t) 1 << 19) /* links are allocated in growing blocks */
#define STEP_GRAIN 16 /* nodes of the first level between two looks at a step's work */
#define PARALLEL_GRAIN 512

/* A gain below this share of a node's strength may be rounding, and could move it to and fro. */
#define ROUNDING_GAIN 1e-9

typedef enum LouvainStage
{
	LOUVAIN_PREPARE, /* makes every node a group of its own */
	LOUVAIN_READ,    /* gets the links from the caller, or by merging the level below */
	LOUVAIN_MOVE,    /* one sweep */
	LOUVAIN_NUMBER,  /* the groups become the nodes of the next level */
	LOUVAIN_PROJECT, /* on the way down, nodes take the group of the node that they went into */
	LOUVAIN_DONE,
} LouvainStage;

typedef struct LouvainLevel
{
	uint32_t count;
	LinkRow *rows;
	Load *loads;
	uint32_t *groups; /* by node, its group; once there is a level above, its node there */
} LouvainLevel;

typedef struct LouvainThread
{
	Tally tally;
	Link *room; /* the unused end of its latest block */
	size_t room_left;
	size_t room_taken;
	uint64_t work;
	uint64_t moves;
	THREAD_PADDING;
} LouvainThread;

struct Louvain
{
	Memory *memory;
	Objective objective;
	DescribeNode describe;
	void *context;

	LouvainLevel levels[MAX_LEVELS];
	int depth;
	bool descending;
	LouvainStage stage;
	uint32_t cursor;
	int sweeps;
	uint32_t group_count;

	/* Sized for the first level, and used by each in turn. */
	Load *totals;      /* by group */
	uint8_t *active;   /* by node: a neighbor has moved since it was last tried */
	uint32_t *numbers; /* by group: its node in the next level */
	uint32_t *firsts;  /* by node of the next level: the head of the list of its parts */
	uint32_t *nexts;

	int threads;
	LouvainThread *workers;
};

static void
add_level(Louvain *louvain, uint32_t count)
{
	Memory *memory = louvain->memory;

	louvain->levels[louvain->depth] = (LouvainLevel){
		.count = count,
		.rows = memory_alloc(memory, count * sizeof(LinkRow)),
		.loads = memory_alloc(memory, count * sizeof(Load)),
		.groups = memory_alloc(memory, count * sizeof(uint32_t)),
	};
	louvain->stage = LOUVAIN_PREPARE;
}

Louvain *
louvain_create(Memory *memory, uint32_t nodes, Objective objective, int threads,
			   DescribeNode describe, void *context)
{
	Louvain *louvain = memory_zeroed(memory, sizeof(Louvain));
	size_t index_bytes = nodes * sizeof(uint32_t);

	louvain->memory = memory;
	louvain->objective = objective;
	louvain->describe = describe;
	louvain->context = context;
	louvain->totals = memory_alloc(memory, nodes * sizeof(Load));
	louvain->active = memory_alloc(memory, nodes);
	louvain->numbers = memory_alloc(memory, index_bytes);
	louvain->firsts = memory_alloc(memory, index_bytes);
	louvain->nexts = memory_alloc(memory, index_bytes);
	louvain->threads = threads;
	louvain->workers = memory_zeroed(memory, threads * sizeof(LouvainThread));
	for (int i = 0; i < threads; i++)
		louvain->workers[i].tally =
			(Tally){.memory = memory, .slots = memory_alloc(memory, index_bytes)};
	add_level(louvain, nodes);
	return louvain;
}

static void
prepare_node(Louvain *louvain, LouvainLevel *level, uint32_t node)
{
	level->groups[node] = node;
	louvain->active[node] = true;
	louvain->numbers[node] = NO_NODE;
	for (int i = 0; i < louvain->threads; i++)
		louvain->workers[i].tally.slots[node] = 0;
}

static Load
merge_parts(const Louvain *louvain, uint32_t node, LouvainThread *worker)
{
	const LouvainLevel *below = &louvain->levels[louvain->depth - 1];
	Load load = {0};

	for (uint32_t part = louvain->firsts[node]; part != NO_NODE; part = louvain->nexts[part])
	{
		LinkRow row = below->rows[part];

		for (uint32_t i = 0; i < row.degree; i++)
			tally_add(&worker->tally, below->groups[row.links[i].end], row.links[i].weight);
		load.strength += below->loads[part].strength;
		load.size += below->loads[part].size;
		load.pinned |= below->loads[part].pinned;
		worker->work += row.degree;
	}
	return load;
}

static void
read_node(Louvain *louvain, LouvainLevel *level, uint32_t node, LouvainThread *worker)
{
	Tally *tally = &worker->tally;

	tally_clear(tally);
	level->loads[node] = louvain->depth == 0 ? louvain->describe(louvain->context, node, tally)
											 : merge_parts(louvain, node, worker);
	louvain->totals[node] = level->loads[node];

	if (worker->room_left < tally->sums.count)
	{
		size_t share = worker->room_taken / 2 + 256;

		worker->room_left =
			tally->sums.count + (share < LARGEST_BLOCK_LINKS ? share : LARGEST_BLOCK_LINKS);
		worker->room = memory_alloc(louvain->memory, worker->room_left * sizeof(Link));
		worker->room_taken += worker->room_left;
	}

	LinkRow row = {worker->room, 0};

	for (size_t i = 0; i < tally->sums.count; i++)
		if (tally->sums.items[i].key != node)
			row.links[row.degree++] =
				(Link){tally->sums.items[i].key, (float) tally->sums.items[i].weight};
	level->rows[node] = row;
	if (row.degree > 0)
		worker->room += row.degree;
	worker->room_left -= row.degree;
	worker->work += 2 * tally->sums.count;
}

static double
strength_of(const Load *group)
{
	double strength;

	__atomic_load(&group->strength, &strength, __ATOMIC_RELAXED);
	return strength;
}

GroupChoice
louvain_choose(const Objective *objective, const Load *groups, const Tally *links, Load node,
			   uint32_t own)
{
	double pull = node.strength * objective->resolution;
	double best = tally_weight(links, own) - pull * (strength_of(&groups[own]) - node.strength) +
				  node.strength * ROUNDING_GAIN;
	double staying = best;
	double second = 0;
	uint32_t choice = own;

	for (size_t i = 0; i < links->sums.count; i++)
	{
		Subtotal sum = links->sums.items[i];

		/* The gain is at most the weight, so most groups' totals need not be read. */
		if (sum.key == own || (sum.weight <= second && sum.weight <= best))
			continue;

		double gain = sum.weight - pull * strength_of(&groups[sum.key]);

		if (RELAXED_LOAD(groups[sum.key].size) + node.size > objective->max_size)
			continue;
		if (gain > best)
		{
			second = best > second ? best : second;
			best = gain;
			choice = sum.key;
		}
		else if (gain > second)
			second = gain;
	}
	return (GroupChoice){choice, best - staying, best - second};
}

static void
add_strength(Load *group, double strength)
{
	double before = strength_of(group);
	double after;

	do
		after = before + strength;
	while (!__atomic_compare_exchange(&group->strength, &before, &after, true, __ATOMIC_RELAXED,
									  __ATOMIC_RELAXED));
}

/* False if other threads have filled the group meanwhile. */
static bool
transfer(const Objective *objective, Load load, Load *from, Load *to)
{
	bool fits = __atomic_add_fetch(&to->size, load.size, __ATOMIC_RELAXED) <= objective->max_size;

	__atomic_sub_fetch(fits ? &from->size : &to->size, load.size, __ATOMIC_RELAXED);
	if (fits)
	{
		add_strength(from, -load.strength);
		add_strength(to, load.strength);
	}
	return fits;
}

static void
move_node(Louvain *louvain, LouvainLevel *level, uint32_t node, LouvainThread *worker)
{
	if (!RELAXED_LOAD(louvain->active[node]) || level->loads[node].pinned)
		return;
	RELAXED_STORE(louvain->active[node], false);

	LinkRow row = level->rows[node];
	Load load = level->loads[node];
	uint32_t *groups = level->groups;
	uint32_t own = groups[node];
	uint32_t inside = 0;

	worker->work += row.degree;

	/* A node with all its neighbors in its own group stays, and needs no sums. */
	while (inside < row.degree && RELAXED_LOAD(groups[row.links[inside].end]) == own)
		inside++;
	if (inside == row.degree)
		return;

	tally_clear(&worker->tally);
	for (uint32_t i = 0; i < row.degree; i++)
		tally_add(&worker->tally, RELAXED_LOAD(groups[row.links[i].end]), row.links[i].weight);

	Load *totals = louvain->totals;
	uint32_t best = louvain_choose(&louvain->objective, totals, &worker->tally, load, own).group;

	if (best == own || !transfer(&louvain->objective, load, &totals[own], &totals[best]))
		return;
	RELAXED_STORE(groups[node], best);
	worker->moves++;
	for (uint32_t i = 0; i < row.degree; i++)
		if (RELAXED_LOAD(groups[row.links[i].end]) != best)
			RELAXED_STORE(louvain->active[row.links[i].end], true);
}

static void
number_node(Louvain *louvain, LouvainLevel *level, uint32_t node)
{
	uint32_t *number = &louvain->numbers[level->groups[node]];

	if (*number == NO_NODE)
	{
		*number = louvain->group_count++;
		louvain->firsts[*number] = NO_NODE;
	}
	level->groups[node] = *number;
	louvain->nexts[node] = louvain->firsts[*number];
	louvain->firsts[*number] = node;
}

static void
run_stage(void *context, size_t first, size_t end, int thread)
{
	Louvain *louvain = context;
	LouvainLevel *level = &louvain->levels[louvain->depth];
	LouvainThread *worker = &louvain->workers[thread];

	for (uint32_t node = first; node < end; node++)
	{
		switch (louvain->stage)
		{
			case LOUVAIN_PREPARE:
				prepare_node(louvain, level, node);
				break;
			case LOUVAIN_READ:
				read_node(louvain, level, node, worker);
				break;
			case LOUVAIN_MOVE:
				move_node(louvain, level, node, worker);
				break;
			case LOUVAIN_NUMBER:
				number_node(louvain, level, node);
				break;
			case LOUVAIN_PROJECT:
				level->groups[node] = level[1].groups[level->groups[node]];
				louvain->active[node] = true;
				break;
			case LOUVAIN_DONE:
				break;
		}
	}
	worker->work += end - first;
}

static void
end_sweep(Louvain *louvain)
{
	uint64_t moves = 0;

	for (int i = 0; i < louvain->threads; i++)
	{
		moves += louvain->workers[i].moves;
		louvain->workers[i].moves = 0;
	}

	bool idle_level = moves == 0 && louvain->sweeps == 0;

	if (++louvain->sweeps < MAX_SWEEPS &&
		moves > louvain->levels[louvain->depth].count / SETTLED_SHARE)
		return;
	louvain->sweeps = 0;
	louvain->group_count = 0;
	louvain->descending |= idle_level || louvain->depth == MAX_LEVELS - 1;
	if (!louvain->descending)
		louvain->stage = LOUVAIN_NUMBER;
	else if (louvain->depth == 0)
		louvain->stage = LOUVAIN_DONE;
	else
	{
		louvain->stage = LOUVAIN_PROJECT;
		louvain->depth--;
	}
}

static void
end_stage(Louvain *louvain)
{
	louvain->cursor = 0;
	switch (louvain->stage)
	{
		case LOUVAIN_PREPARE:
			louvain->stage = LOUVAIN_READ;
			break;
		case LOUVAIN_READ:
		case LOUVAIN_PROJECT:
			louvain->stage = LOUVAIN_MOVE;
			break;
		case LOUVAIN_MOVE:
			end_sweep(louvain);
			break;
		case LOUVAIN_NUMBER:
			louvain->depth++;
			add_level(louvain, louvain->group_count);
			break;
		case LOUVAIN_DONE:
			break;
	}
}

uint64_t
louvain_work(const Louvain *louvain)
{
	uint64_t work = 0;

	for (int i = 0; i < louvain->threads; i++)
		work += louvain->workers[i].work;
	return work;
}

bool
louvain_step(Louvain *louvain, uint64_t work)
{
	uint64_t limit = louvain->workers[0].work + work;

	while (louvain->stage != LOUVAIN_DONE && louvain->workers[0].work < limit)
	{
		uint32_t count = louvain->levels[louvain->depth].count;
		uint32_t first = louvain->cursor;
		uint32_t grain = louvain->depth == 0 ? STEP_GRAIN : 1;

		louvain->cursor = count - first < grain ? count : first + grain;
		run_stage(louvain, first, louvain->cursor, 0);
		if (louvain->cursor == count)
			end_stage(louvain);
	}
	return louvain->stage == LOUVAIN_DONE;
}

void
louvain_run(Louvain *louvain)
{
	Host *host = memory_host(louvain->memory);

	while (louvain->stage != LOUVAIN_DONE)
	{
		uint32_t count = louvain->levels[louvain->depth].count;
		bool shared = louvain->threads > 1 &&
					  (louvain->stage == LOUVAIN_READ || louvain->stage == LOUVAIN_MOVE);
		uint64_t work = shared ? (uint64_t) count * WORK_PER_VERTEX : 0;

		parallel_for_work(host, work, count, PARALLEL_GRAIN, run_stage, louvain);
		end_stage(louvain);
	}
}

uint32_t *
louvain_groups(Louvain *louvain)
{
	return louvain->levels[0].groups;
}

const LinkRow *
louvain_rows(const Louvain *louvain)
{
	return louvain->levels[0].rows;
}
