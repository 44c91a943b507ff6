/*
 * Inertial flow (Schild and Sommer) without coordinates. That method sorts the points along a line,
 * takes those at one end as sources and those at the other as sinks, and finds a minimum cut
 * between them. Here a point's position on a line is the difference of its hops from two far apart
 * landmarks. Four landmarks give two axes and two diagonals, and the best of the four cuts is kept.
 *
 * Each point carries one unit of flow, from its entry to its exit. Paths are augmented in phases of
 * depth-first searches that share their marks and head for the sinks, so that a phase reads the
 * cell at most once and finds many paths.
 */
#include "engine/routing/cut.h"

#include <math.h>
#include <string.h>

#include "engine/base/cpu.h"
#include "engine/base/hash.h"

#define STEP_POINTS 2048
#define LANDMARKS 4
#define BUCKETS 1024

/* The share of a cell that is sources, and again sinks. So no side is smaller than about this. */
#define TERMINAL_SHARE 0.27

/*
 * A flow that needs more phases than this has found no bottleneck, as in a grid, and would take
 * time in proportion to its width. One cut is then about as good as another, so a large cell starts
 * again with only a narrow band between its sources and sinks. Its large parts inherit that.
 */
#define MOST_WIDE_PHASES 16
#define LARGE_CELL 32768
#define NARROW_TERMINAL_SHARE 0.47

/*
 * A hub has more neighbors than the root of all points, and so many times the mean. Hops through it
 * say nothing of where points lie, so if hubs are few they are the first separator.
 */
#define HUB_OVER_MEAN 8
#define MOST_HUBS 32

/* Marks that no clock reaches, so that searches pass these points by. */
#define MARK_SEPARATOR UINT32_MAX
#define MARK_SOURCE (UINT32_MAX - 1)

#define SINK_POSITION INT32_MAX
#define FED_BY_SOURCE UINT32_MAX

static const int lines[][LANDMARKS] = {
	{1, -1, 0, 0}, {0, 0, 1, -1}, {1, -1, 1, -1}, {1, -1, -1, 1}};

#define LINES ((int) (sizeof lines / sizeof *lines))

typedef struct Point
{
	uint32_t entered; /* the clock of the last search that reached its entry */
	uint32_t left;    /* and its exit */
	uint32_t feeder;  /* the point whose flow it takes, or itself if it carries none */
	int32_t position;
} Point;

/* A step of a depth-first search: into one point's entry, and from there to its feeder's exit. */
typedef struct Frame
{
	uint32_t entry;
	uint32_t exit;
	uint32_t next; /* in mesh->ends */
} Frame;

/* Each stage but the flow is one pass over the cell. */
typedef enum Stage
{
	STAGE_HOPS,
	STAGE_PROJECT,
	STAGE_TERMINALS,
	STAGE_ROOTS,
	STAGE_FLOW,
	STAGE_HARVEST,
	STAGE_SPLIT,
} Stage;

/* The buckets before this one, and `quota` points of it. */
typedef struct Threshold
{
	int32_t bucket;
	uint32_t quota;
} Threshold;

struct Cutter
{
	Memory *memory;
	Mesh mesh;
	WidthLimit widest;
	Point *points;
	int32_t (*hops)[LANDMARKS];
	uint32_t *order;
	uint32_t *queues; /* by place in the order */

	MeshCell cell;
	uint32_t most_flow;
	uint32_t *members; /* the cell's part of the order */
	uint32_t *queue;   /* and of the queues */
	Stage stage;
	uint32_t done;   /* of the stage's items */
	uint32_t queued; /* by a breadth-first search */

	int landmark;
	int32_t radius; /* the most hops from any landmark */
	uint32_t aside; /* the point that is farthest from the first two landmarks */
	int32_t aside_hops;

	int line;
	int shift; /* from positions to buckets */
	uint32_t histogram[BUCKETS];
	Threshold sources;
	Threshold sinks;

	VertexVector roots; /* the sources that have other neighbors */
	VECTOR(Frame) stack;
	uint32_t flow;
	uint32_t flow_before; /* this phase */
	int phases;

	VertexVector cut;
	uint32_t near_side;
	VertexVector best_cut;
	double best_score;

	uint32_t seed;       /* in the queue: no point before it is left to start a part from */
	uint32_t part_start; /* in the members */
	MeshCells parts;
};

static void
enter(Cutter *cutter, Stage stage)
{
	cutter->stage = stage;
	cutter->done = 0;
}

static void
begin_hops(Cutter *cutter, int landmark, uint32_t point)
{
	enter(cutter, STAGE_HOPS);
	cutter->landmark = landmark;
	cutter->queue[0] = point;
	cutter->queued = 1;
	cutter->points[point].entered = ++cutter->cell.clock;
	cutter->hops[point][landmark] = 0;
}

static void
count_hops(Cutter *cutter, uint32_t first, uint32_t end)
{
	const Mesh mesh = cutter->mesh;
	const uint32_t clock = cutter->cell.clock;
	const int landmark = cutter->landmark;
	uint32_t queued = cutter->queued;

	for (uint32_t i = first; i < end; i++)
	{
		uint32_t point = cutter->queue[i];
		const int32_t *hops = cutter->hops[point];

		for (uint32_t j = mesh.starts[point]; j < mesh.starts[point + 1]; j++)
		{
			uint32_t next = mesh.ends[j];

			if (cutter->points[next].entered >= clock)
				continue;
			cutter->points[next].entered = clock;
			cutter->hops[next][landmark] = hops[landmark] + 1;
			cutter->queue[queued++] = next;
		}
		if (landmark == 1 && hops[0] > cutter->aside_hops && hops[1] > cutter->aside_hops)
		{
			cutter->aside = point;
			cutter->aside_hops = hops[0] < hops[1] ? hops[0] : hops[1];
		}
	}
	cutter->queued = queued;
}

/* Two landmarks differ by at most the radius, and a line adds up two such differences. */
static int32_t
bucket_count(const Cutter *cutter)
{
	return (int32_t) ((4 * (int64_t) cutter->radius) >> cutter->shift) + 1;
}

static void
begin_line(Cutter *cutter, int line)
{
	enter(cutter, STAGE_PROJECT);
	cutter->line = line;
	for (cutter->shift = 0; (4 * (int64_t) cutter->radius) >> cutter->shift >= BUCKETS;)
		cutter->shift++;
	memset(cutter->histogram, 0, bucket_count(cutter) * sizeof(uint32_t));
}

static void
end_hops(Cutter *cutter)
{
	uint32_t farthest = cutter->queue[cutter->cell.count - 1];

	if (cutter->hops[farthest][cutter->landmark] > cutter->radius)
		cutter->radius = cutter->hops[farthest][cutter->landmark];
	if (cutter->landmark + 1 == LANDMARKS)
		begin_line(cutter, 0);
	else
		begin_hops(cutter, cutter->landmark + 1, cutter->landmark == 1 ? cutter->aside : farthest);
}

static inline int32_t
bucket_of(const Cutter *cutter, int32_t position)
{
	return (int32_t) ((position + 2 * (int64_t) cutter->radius) >> cutter->shift);
}

static void
project(Cutter *cutter, uint32_t first, uint32_t end)
{
	const int *line = lines[cutter->line];

	for (uint32_t i = first; i < end; i++)
	{
		uint32_t point = cutter->members[i];
		const int32_t *hops = cutter->hops[point];
		int32_t position = line[0] * (hops[0] - hops[1]) + line[2] * (hops[2] - hops[3]);

		cutter->points[point] = (Point){.feeder = point, .position = position};
		cutter->histogram[bucket_of(cutter, position)]++;
	}
}

static Threshold
find_threshold(const Cutter *cutter, int32_t bucket, int direction)
{
	double share = cutter->cell.is_narrow ? NARROW_TERMINAL_SHARE : TERMINAL_SHARE;
	uint32_t quota = (uint32_t) (share * cutter->cell.count);

	for (; cutter->histogram[bucket] < quota; bucket += direction)
		quota -= cutter->histogram[bucket];
	return (Threshold){bucket, quota};
}

static void
end_projection(Cutter *cutter)
{
	enter(cutter, STAGE_TERMINALS);
	cutter->sources = find_threshold(cutter, 0, 1);
	cutter->sinks = find_threshold(cutter, bucket_count(cutter) - 1, -1);
}

static inline bool
takes(Threshold *threshold, int32_t bucket, int direction)
{
	if (bucket != threshold->bucket || threshold->quota == 0)
		return (threshold->bucket - bucket) * direction > 0;
	threshold->quota--;
	return true;
}

static void
choose_terminals(Cutter *cutter, uint32_t first, uint32_t end)
{
	for (uint32_t i = first; i < end; i++)
	{
		Point *point = &cutter->points[cutter->members[i]];
		int32_t bucket = bucket_of(cutter, point->position);

		if (takes(&cutter->sources, bucket, 1))
			point->entered = MARK_SOURCE;
		else if (takes(&cutter->sinks, bucket, -1))
			point->position = SINK_POSITION;
	}
}

static void
end_terminals(Cutter *cutter)
{
	enter(cutter, STAGE_ROOTS);
	cutter->roots.count = 0;
}

static void
find_roots(Cutter *cutter, uint32_t first, uint32_t end)
{
	const Mesh mesh = cutter->mesh;

	for (uint32_t i = first; i < end; i++)
	{
		uint32_t point = cutter->members[i];
		bool is_root = false;

		if (cutter->points[point].entered != MARK_SOURCE)
			continue;
		for (uint32_t j = mesh.starts[point]; j < mesh.starts[point + 1]; j++)
			is_root |= cutter->points[mesh.ends[j]].entered < MARK_SOURCE;
		if (is_root)
			VECTOR_PUSH(cutter->memory, cutter->roots, point);
	}
}

static void
begin_phase(Cutter *cutter)
{
	enter(cutter, STAGE_FLOW);
	cutter->cell.clock++;
	cutter->flow_before = cutter->flow;
}

static void
end_roots(Cutter *cutter)
{
	cutter->flow = 0;
	cutter->phases = 0;
	begin_phase(cutter);
}

static void
augment(Cutter *cutter)
{
	uint32_t feeder = FED_BY_SOURCE;

	for (size_t i = 0; i < cutter->stack.count; i++)
	{
		cutter->points[cutter->stack.items[i].entry].feeder = feeder;
		feeder = cutter->stack.items[i].exit;
	}
	cutter->stack.count = 0;
	cutter->flow++;
}

/* The neighbor nearest to the sinks that the phase has not entered; `point` if there is none. */
static inline uint32_t
best_neighbor(const Cutter *cutter, uint32_t point)
{
	uint32_t best = point;
	int32_t best_position = INT32_MIN;

	for (uint32_t i = cutter->mesh.starts[point]; i < cutter->mesh.starts[point + 1]; i++)
	{
		const Point *next = &cutter->points[cutter->mesh.ends[i]];
		int32_t position = next->entered < cutter->cell.clock ? next->position : INT32_MIN;

		best = position > best_position ? cutter->mesh.ends[i] : best;
		best_position = position > best_position ? position : best_position;
	}
	return best;
}

/* Goes through an entry, and returns the one to try next. */
static inline uint32_t
descend(Cutter *cutter, uint32_t entry)
{
	uint32_t exit = cutter->points[entry].feeder;

	cutter->points[exit].left = cutter->cell.clock;
	VECTOR_PUSH(cutter->memory, cutter->stack, (Frame){entry, exit, cutter->mesh.starts[exit]});
	if (cutter->points[exit].position != SINK_POSITION)
		return best_neighbor(cutter, exit);
	augment(cutter);
	return entry;
}

/* The next entry to try from the innermost exit. The last is its own, against its flow. */
static inline uint32_t
go_on(Cutter *cutter)
{
	Frame *frame = &cutter->stack.items[cutter->stack.count - 1];
	uint32_t exit = frame->exit;

	while (frame->next < cutter->mesh.starts[exit + 1])
	{
		uint32_t next = cutter->mesh.ends[frame->next++];

		if (cutter->points[next].entered < cutter->cell.clock)
			return next;
	}
	cutter->stack.count -= cutter->points[exit].entered >= cutter->cell.clock;
	return exit;
}

/* Less is better. */
static double
score_of(double cut, double near_side, double far_side)
{
	return cut / ((near_side + 1) * (far_side + 1));
}

static bool
is_hopeless(const Cutter *cutter)
{
	double half = cutter->cell.count / 2.0;

	return cutter->flow > cutter->most_flow ||
		   score_of(cutter->flow, half, half) >= cutter->best_score;
}

/* True at the end of the phase, which comes early if the cut can no longer win. */
static bool
search_paths(Cutter *cutter)
{
	for (int steps = 0; steps < STEP_POINTS; steps++)
	{
		uint32_t entry;

		if (cutter->stack.count > 0)
			entry = go_on(cutter);
		else if (cutter->done == cutter->roots.count || is_hopeless(cutter))
			return true;
		else if (entry = cutter->roots.items[cutter->done++], cutter->points[entry].feeder == entry)
			entry = descend(cutter, entry);
		for (; cutter->points[entry].entered < cutter->cell.clock; steps++)
		{
			cutter->points[entry].entered = cutter->cell.clock;
			entry = descend(cutter, entry);
		}
	}
	return false;
}

static void
end_phase(Cutter *cutter)
{
	if (cutter->flow == cutter->flow_before || is_hopeless(cutter))
	{
		enter(cutter, STAGE_HARVEST);
		cutter->cut.count = cutter->near_side = 0;
	}
	else if (++cutter->phases >= MOST_WIDE_PHASES && !cutter->cell.is_narrow &&
			 cutter->cell.count >= LARGE_CELL)
	{
		cutter->cell.is_narrow = true;
		begin_line(cutter, cutter->line);
	}
	else
		begin_phase(cutter);
}

/* The last phase found no path. The cut is the points that it entered and could not leave. */
static void
harvest(Cutter *cutter, uint32_t first, uint32_t end)
{
	for (uint32_t i = first; i < end; i++)
	{
		uint32_t member = cutter->members[i];
		Point *point = &cutter->points[member];

		if (point->entered < cutter->cell.clock)
			continue;
		point->entered = 0;
		if (point->feeder != member && point->left != cutter->cell.clock)
			VECTOR_PUSH(cutter->memory, cutter->cut, member);
		else
			cutter->near_side++;
	}
}

static void
begin_split(Cutter *cutter)
{
	uint32_t width = (uint32_t) cutter->best_cut.count;

	for (uint32_t i = 0; i < width; i++)
	{
		cutter->members[i] = cutter->best_cut.items[i];
		cutter->points[cutter->members[i]].entered = MARK_SEPARATOR;
	}
	cutter->stage = STAGE_SPLIT;
	cutter->done = cutter->queued = cutter->part_start = width;
	cutter->seed = 0;
	cutter->cell.clock++;
}

static void
end_harvest(Cutter *cutter)
{
	VertexVector cut = cutter->cut;
	double score = score_of(cutter->flow, cutter->near_side,
							cutter->cell.count - cutter->near_side - (double) cut.count);

	if (!is_hopeless(cutter) && score < cutter->best_score)
	{
		cutter->cut = cutter->best_cut;
		cutter->best_cut = cut;
		cutter->best_score = score;
	}
	if (cutter->line + 1 < LINES)
		begin_line(cutter, cutter->line + 1);
	else
		begin_split(cutter);
}

/*
 * Eliminates the point with the fewest neighbors, again and again. A set of neighbors is a word: a
 * bit for each member, and the other bits for the separators around the cell, by hash.
 */
static void
order_small_cell(const Mesh *mesh, uint32_t *members, uint32_t count)
{
	uint32_t points[SMALL_CELL];
	uint64_t neighbors[SMALL_CELL] = {0};
	uint64_t left = ((uint64_t) 1 << count) - 1;

	memcpy(points, members, count * sizeof(uint32_t));
	for (uint32_t i = 0; i < count; i++)
		for (uint32_t j = mesh->starts[points[i]]; j < mesh->starts[points[i] + 1]; j++)
		{
			uint64_t bit = position_of(points, count, mesh->ends[j]);

			if (bit == count)
				bit = SMALL_CELL + hash_mix(mesh->ends[j]) % (64 - SMALL_CELL);
			neighbors[i] |= (uint64_t) 1 << bit;
		}
	while (left != 0)
	{
		int least = __builtin_ctzll(left);

		for (uint64_t rest = left; rest != 0; rest &= rest - 1)
			if (count_bits(neighbors[__builtin_ctzll(rest)]) < count_bits(neighbors[least]))
				least = __builtin_ctzll(rest);
		members[--count] = points[least];
		left ^= (uint64_t) 1 << least;
		for (uint64_t rest = neighbors[least] & left; rest != 0; rest &= rest - 1)
		{
			uint64_t *set = &neighbors[__builtin_ctzll(rest)];

			*set = (*set | neighbors[least]) & ~((uint64_t) 1 << least | (rest & -rest));
		}
	}
}

static void
end_part(Cutter *cutter)
{
	uint32_t count = cutter->queued - cutter->part_start;

	if (count <= SMALL_CELL)
		order_small_cell(&cutter->mesh, cutter->members + cutter->part_start, count);
	else
		VECTOR_PUSH(cutter->memory, cutter->parts,
					(MeshCell){cutter->cell.first + cutter->part_start, count, cutter->cell.clock,
							   cutter->cell.is_narrow && count >= LARGE_CELL});
	cutter->part_start = cutter->queued;
}

static inline void
add_to_part(Cutter *cutter, uint32_t point)
{
	if (cutter->points[point].entered >= cutter->cell.clock)
		return;
	cutter->points[point].entered = cutter->cell.clock;
	cutter->members[cutter->queued++] = point;
}

/* Lists the components one after the other, each breadth first. The queue has all the points. */
static void
split(Cutter *cutter, uint32_t first, uint32_t end)
{
	for (uint32_t i = first; i < end; i++)
	{
		while (cutter->queued == i)
			add_to_part(cutter, cutter->queue[cutter->seed++]);

		uint32_t point = cutter->members[i];

		for (uint32_t j = cutter->mesh.starts[point]; j < cutter->mesh.starts[point + 1]; j++)
			add_to_part(cutter, cutter->mesh.ends[j]);
		if (cutter->queued == i + 1)
			end_part(cutter);
	}
}

static const struct
{
	void (*pass)(Cutter *cutter, uint32_t first, uint32_t end);
	void (*end)(Cutter *cutter);
} stages[] = {
	[STAGE_HOPS] = {count_hops, end_hops},
	[STAGE_PROJECT] = {project, end_projection},
	[STAGE_TERMINALS] = {choose_terminals, end_terminals},
	[STAGE_ROOTS] = {find_roots, end_roots},
	[STAGE_HARVEST] = {harvest, end_harvest},
	[STAGE_SPLIT] = {split, NULL},
};

CutOutcome
cutter_step(Cutter *cutter)
{
	if (cutter->stage == STAGE_FLOW)
	{
		if (search_paths(cutter))
			end_phase(cutter);
		return CUT_UNFINISHED;
	}
	if (cutter->stage == STAGE_SPLIT && cutter->best_score == INFINITY)
		return CUT_TOO_WIDE;

	uint32_t first = cutter->done;
	uint32_t count = cutter->cell.count;

	cutter->done = count - first > STEP_POINTS ? first + STEP_POINTS : count;
	stages[cutter->stage].pass(cutter, first, cutter->done);
	if (cutter->done < count)
		return CUT_UNFINISHED;
	if (cutter->stage == STAGE_SPLIT)
		return CUT_DONE;
	stages[cutter->stage].end(cutter);
	return CUT_UNFINISHED;
}

static void
take_cell(Cutter *cutter, MeshCell cell)
{
	cutter->cell = cell;
	cutter->members = cutter->order + cell.first;
	cutter->queue = cutter->queues + cell.first;
	cutter->parts.count = 0;
}

/* The cell is listed breadth first, so its last point lies at its rim. */
void
cutter_begin(Cutter *cutter, MeshCell cell)
{
	take_cell(cutter, cell);
	cutter->most_flow =
		(uint32_t) (cutter->widest.base + cutter->widest.per_root * sqrt(cell.count));
	cutter->radius = 0;
	cutter->aside_hops = -1;
	cutter->best_score = INFINITY;
	begin_hops(cutter, 0, cutter->members[cell.count - 1]);
}

const MeshCells *
cutter_parts(const Cutter *cutter)
{
	return &cutter->parts;
}

static bool
is_hub(const Mesh *mesh, uint32_t point)
{
	uint64_t degree = mesh_degree(mesh, point);

	return degree * degree > mesh->count &&
		   degree * mesh->count > HUB_OVER_MEAN * (uint64_t) mesh->starts[mesh->count];
}

void
cutters_create(Cutter **cutters, int count, const Mesh *mesh, uint32_t *order, WidthLimit widest,
			   Memory *memory)
{
	Point *points = memory_alloc(memory, mesh->count * sizeof(Point));
	int32_t(*hops)[LANDMARKS] = memory_alloc(memory, mesh->count * sizeof *hops);
	uint32_t *queues = memory_alloc(memory, mesh->count * sizeof(uint32_t));
	VertexVector hubs = {0};

	for (uint32_t point = 0; point < mesh->count; point++)
	{
		if (is_hub(mesh, point))
			VECTOR_PUSH(memory, hubs, point);
		points[point] = (Point){0};
		queues[point] = point;
		host_poll_at(memory_host(memory), point);
	}
	for (int i = 0; i < count; i++)
	{
		cutters[i] = memory_alloc(memory, sizeof(Cutter));
		*cutters[i] = (Cutter){.memory = memory,
							   .mesh = *mesh,
							   .widest = widest,
							   .points = points,
							   .hops = hops,
							   .order = order,
							   .queues = queues};
	}
	if (hubs.count <= MOST_HUBS)
		cutters[0]->best_cut = hubs;
	take_cell(cutters[0], (MeshCell){.count = mesh->count});
	begin_split(cutters[0]);
}
