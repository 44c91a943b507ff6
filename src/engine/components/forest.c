/*
 * Repairing a spanning forest. docs/engine/components.md argues why it holds.
 */
#include "engine/components/forest.h"

#define LEVEL_GAP ((int64_t) 1 << 20)
#define LEVEL_LIMIT ((int64_t) 1 << 61)
#define NO_FLOOR INT64_MIN

/* A flood sets a spare bit in the component numbers, so one load tells it all about a neighbour. */
#define FIRST_MARK MAX_VERTICES
#define SECOND_MARK (MAX_VERTICES * 2)
#define MARKS (FIRST_MARK | SECOND_MARK)

#define TURN_ARCS 32
#define SMALL_DEGREE 16
#define HUB_DEGREE 256
#define LOOKAHEAD 12
#define POLL_STEPS 16384

typedef enum Progress
{
	PROGRESS_GOING,
	PROGRESS_DRY,   /* it has all that is connected to its start */
	PROGRESS_LOWER, /* `found` is at or below the floor */
	PROGRESS_MET,   /* `found` is in the other flood */
} Progress;

void
forest_reserve(Forest *forest)
{
	Memory *memory = forest->view->memory;
	uint32_t capacity = forest->view->graph->capacity;

	if (capacity <= forest->capacity && forest->components != NULL)
		return;
	MEMORY_EXTEND(memory, forest->components, forest->capacity, capacity, 0xff);
	forest->parents = memory_resize(memory, forest->parents, capacity * sizeof(Vertex));
	forest->levels = memory_resize(memory, forest->levels, capacity * sizeof(int64_t));
	forest->capacity = capacity;
}

static inline void
poll_at(const Forest *forest, uint64_t step)
{
	if (step % POLL_STEPS == POLL_STEPS - 1)
		host_poll(forest->view->host);
}

static inline void
note_drift(Forest *forest, int64_t level)
{
	forest->worn |= level > LEVEL_LIMIT || level < -LEVEL_LIMIT;
}

int64_t
forest_level(Forest *forest, Vertex vertex)
{
	const Vertex *parents = forest->parents;
	int64_t *levels = forest->levels;
	Vertex top = vertex;
	int64_t steps = 0;

	for (; levels[top] == NO_LEVEL && parents[top] != NO_VERTEX; top = parents[top])
		poll_at(forest, steps++);
	if (levels[top] == NO_LEVEL)
		levels[top] = 0;
	for (Vertex below = vertex; below != top; below = parents[below])
	{
		levels[below] = levels[top] + steps * LEVEL_GAP;
		poll_at(forest, steps--);
	}
	note_drift(forest, levels[vertex]);
	return levels[vertex];
}

static inline int64_t
level_of(Forest *forest, Vertex vertex)
{
	int64_t level = forest->levels[vertex];

	return level != NO_LEVEL ? level : forest_level(forest, vertex);
}

static uint64_t
degree_of(const Graph *graph, Vertex vertex)
{
	return (uint64_t) graph->out.spans[vertex].degree +
		   (graph->directed ? graph->in.spans[vertex].degree : 0);
}

static inline bool
list_holds(const Adjacency *adjacency, Vertex vertex, Vertex end)
{
	Arcs arcs = adjacency_arcs(adjacency, vertex);
	bool holds = false;

	for (uint32_t i = 0; i < arcs.degree; i++)
		holds |= arcs.ends[i] == end;
	return holds;
}

/* Reads the lists of the first vertex. */
static inline bool
adjacent(View *view, Vertex vertex, Vertex other)
{
	const Graph *graph = view->graph;

	(void) view_spend(view, degree_of(graph, vertex));
	return list_holds(&graph->out, vertex, other) ||
		   (graph->directed && list_holds(&graph->in, vertex, other));
}

/* Whether an opposite or parallel edge is left, where short lists can tell. */
static inline bool
still_joined(View *view, const Edge *edge, Vertex child, Vertex parent)
{
	const Graph *graph = view->graph;

	if (degree_of(graph, edge->to) <= SMALL_DEGREE)
		return adjacent(view, edge->to, edge->from);
	return degree_of(graph, child) > HUB_DEGREE && degree_of(graph, parent) <= HUB_DEGREE &&
		   adjacent(view, parent, child);
}

/* Asks for what the cuts of later edges will read. */
static inline __attribute__((always_inline)) void
look_ahead(const Forest *forest, const EdgeVector *deleted, size_t place)
{
	const Adjacency *out = &forest->view->graph->out;

	if (place + LOOKAHEAD < deleted->count)
	{
		const Edge *edge = &deleted->items[place + LOOKAHEAD];

		__builtin_prefetch(&forest->parents[edge->from]);
		__builtin_prefetch(&forest->parents[edge->to]);
		__builtin_prefetch(&out->spans[edge->to]);
	}
	if (place + LOOKAHEAD / 2 < deleted->count)
		__builtin_prefetch(adjacency_arcs(out, deleted->items[place + LOOKAHEAD / 2].to).ends);
}

static void
unmark(Forest *forest, const VertexVector *vertices)
{
	for (size_t i = 0; i < vertices->count; i++)
	{
		forest->components[vertices->items[i]] &= ~MARKS;
		poll_at(forest, i);
	}
}

/* A reweighted edge is deleted and inserted, and is back in the tree without a search. */
static void
offer_parent(Forest *forest, Vertex vertex, Vertex parent)
{
	uint32_t component = forest->components[parent];

	if (component != NO_COMPONENT && forest->components[vertex] == (component | FIRST_MARK) &&
		level_of(forest, parent) < forest->levels[vertex])
		forest->parents[vertex] = parent;
}

static void
offer_inserted_edges(Forest *forest, const VertexVector *orphans)
{
	const EdgeVector *inserted = &forest->view->graph->batch.inserted;

	for (size_t i = 0; i < orphans->count; i++)
		forest->components[orphans->items[i]] |= FIRST_MARK;
	for (size_t i = 0; i < inserted->count; i++)
	{
		offer_parent(forest, inserted->items[i].from, inserted->items[i].to);
		offer_parent(forest, inserted->items[i].to, inserted->items[i].from);
		poll_at(forest, i);
	}
	unmark(forest, orphans);
}

void
forest_cut(Forest *forest, VertexVector *orphans)
{
	View *view = forest->view;
	const EdgeVector *deleted = &view->graph->batch.deleted;
	Vertex *parents = forest->parents;
	bool cut_hub = false;

	for (size_t i = 0; i < deleted->count; i++)
	{
		const Edge *edge = &deleted->items[i];
		bool downward = parents[edge->to] == edge->from;

		poll_at(forest, i);
		look_ahead(forest, deleted, i);
		if (!downward && parents[edge->from] != edge->to)
			continue;

		Vertex child = downward ? edge->to : edge->from;

		if (still_joined(view, edge, child, parents[child]))
			continue;
		cut_hub |= degree_of(view->graph, child) > HUB_DEGREE;

		/* It is to keep its height among its neighbours, so that a lower one is near. */
		(void) level_of(forest, child);
		parents[child] = NO_VERTEX;
		VECTOR_PUSH(view->memory, *orphans, child);
	}
	if (cut_hub)
		offer_inserted_edges(forest, orphans);
}

static void
flood_add(Forest *forest, Flood *flood, Vertex vertex)
{
	VECTOR_PUSH(forest->view->memory, flood->vertices, vertex);
	VECTOR_PUSH(forest->view->memory, flood->origins, flood->place);
	forest->components[vertex] |= flood->mark;
}

static Flood *
flood_start(Forest *forest, int number, Vertex start, int64_t floor)
{
	Flood *flood = &forest->floods[number];

	VECTOR_CLEAR(forest->view->memory, flood->vertices);
	VECTOR_CLEAR(forest->view->memory, flood->origins);
	flood->place = 0;
	flood->arc = 0;
	flood->mark = number == 0 ? FIRST_MARK : SECOND_MARK;
	flood->floor = floor;
	flood_add(forest, flood, start);
	return flood;
}

/* Looks at about TURN_ARCS arcs. */
static Progress
flood_advance(Forest *forest, Flood *flood, uint32_t component)
{
	const Graph *graph = forest->view->graph;
	uint32_t in_other = component | (flood->mark ^ MARKS);

	for (uint32_t left = TURN_ARCS; left > 0;)
	{
		Vertex vertex = flood->vertices.items[flood->place];
		Arcs arcs = adjacency_arcs(&graph->out, vertex);
		uint64_t first = flood->arc;

		if (first >= arcs.degree && graph->directed)
		{
			first -= arcs.degree;
			arcs = adjacency_arcs(&graph->in, vertex);
		}
		if (first == arcs.degree)
		{
			flood->arc = 0;
			if (++flood->place == flood->vertices.count)
				return PROGRESS_DRY;
			continue;
		}

		uint32_t count = arcs.degree - first < left ? arcs.degree - first : left;

		for (const Vertex *end = arcs.ends + first; end < arcs.ends + first + count; end++)
		{
			uint32_t state = forest->components[*end];

			flood->found = *end;
			if (state == in_other)
				return PROGRESS_MET;
			if (state != component)
				continue;
			if (flood->floor != NO_FLOOR && level_of(forest, *end) <= flood->floor)
				return PROGRESS_LOWER;
			flood_add(forest, flood, *end);
		}
		flood->arc += count;
		left -= count;
	}
	return PROGRESS_GOING;
}

/* Points the way from the flood's start to what it found. Returns its length. */
static int64_t
lead_out(Forest *forest, const Flood *flood)
{
	Vertex parent = flood->found;

	for (int64_t place = flood->place, length = 1;; place = flood->origins.items[place], length++)
	{
		forest->parents[flood->vertices.items[place]] = parent;
		parent = flood->vertices.items[place];
		poll_at(forest, length);
		if (place == 0)
			return length;
	}
}

/* Points the way from one of the flood's vertices to its start. Returns its length. */
static int64_t
lead_in(Forest *forest, const Flood *flood, Vertex vertex)
{
	size_t place = flood->vertices.count - 1;
	int64_t length = 0;

	while (flood->vertices.items[place] != vertex)
		place--;
	for (; place != 0; place = flood->origins.items[place])
	{
		forest->parents[flood->vertices.items[place]] =
			flood->vertices.items[flood->origins.items[place]];
		poll_at(forest, length++);
	}
	return length;
}

/*
 * Makes the levels fall along the `length` new parents above a vertex. If there is no room, older
 * ancestors are lowered too, and the more of them, the wider the gaps that they must leave.
 */
static void
lower_ancestors(Forest *forest, Vertex vertex, int64_t length)
{
	const Vertex *parents = forest->parents;
	int64_t *levels = forest->levels;
	int64_t gap = LEVEL_GAP;
	int64_t steps = 1;

	for (Vertex above = parents[vertex]; parents[above] != NO_VERTEX; above = parents[above])
	{
		int64_t room = steps >= length ? (levels[vertex] - levels[above]) / steps : 0;

		if (room >= steps || room >= LEVEL_GAP)
		{
			gap = room < LEVEL_GAP ? room : LEVEL_GAP;
			break;
		}
		poll_at(forest, steps++);
	}
	for (int64_t step = 0; step < steps; step++, vertex = parents[vertex])
	{
		if (levels[parents[vertex]] > levels[vertex] - gap)
			levels[parents[vertex]] = levels[vertex] - gap;
		poll_at(forest, step);
	}
	note_drift(forest, levels[vertex]);
	(void) view_spend(forest->view, steps);
}

Reunion
forest_reunite(Forest *forest, Vertex orphan, Vertex root)
{
	uint32_t component = forest->components[orphan];
	Flood *flood = flood_start(forest, 0, orphan, level_of(forest, orphan));
	Flood *other = flood_start(forest, 1, root, level_of(forest, root));
	Progress progress;

	/* The orphan mostly finds its way at once, so it has the first turns to itself. */
	for (uint64_t turn = 1; (progress = flood_advance(forest, flood, component)) == PROGRESS_GOING;
		 turn++)
	{
		if (!view_spend(forest->view, TURN_ARCS))
			break;
		if (turn >= 4)
		{
			Flood *waiting = other;

			other = flood;
			flood = waiting;
		}
	}
	unmark(forest, &flood->vertices);
	unmark(forest, &other->vertices);
	if (progress == PROGRESS_GOING || !view_spend(forest->view, TURN_ARCS / 2))
		return (Reunion){NO_VERTEX, NULL};
	if (progress == PROGRESS_DRY)
		return (Reunion){other->vertices.items[0], &flood->vertices};

	int64_t length = lead_out(forest, flood);

	if (progress == PROGRESS_MET)
		length += lead_in(forest, other, flood->found);
	lower_ancestors(forest, flood->vertices.items[0], length);
	return (Reunion){other->vertices.items[0], NULL};
}

const VertexVector *
forest_gather(Forest *forest, Vertex member)
{
	uint32_t component = forest->components[member];
	Flood *flood = flood_start(forest, 0, member, NO_FLOOR);
	Progress progress;

	do
		progress = flood_advance(forest, flood, component);
	while (view_spend(forest->view, TURN_ARCS) && progress == PROGRESS_GOING);
	unmark(forest, &flood->vertices);
	return progress == PROGRESS_DRY ? &flood->vertices : NULL;
}

const VertexVector *
forest_graft(Forest *forest, Vertex member, Vertex onto)
{
	const VertexVector *members = forest_gather(forest, member);
	const uint32_t *origins = forest->floods[0].origins.items;

	for (size_t i = 0; members != NULL && i < members->count; i++)
	{
		forest_hang(forest, members->items[i], i > 0 ? members->items[origins[i]] : onto);
		poll_at(forest, i);
	}
	return members;
}
