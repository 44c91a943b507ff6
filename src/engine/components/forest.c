/*
 * Repairs the spanning forest after deletes and merges. docs/engine/components.md argues that the
 * repair is correct.
 */
#include "engine/components/forest.h"

/* A new level is this far above its parent's, which leaves room to put a path between them. */
#define LEVEL_GAP ((int64_t) 1 << 20)
#define LEVEL_LIMIT ((int64_t) 1 << 61)
#define NO_FLOOR INT64_MIN

/*
 * A search marks a vertex by setting a spare bit of its component number. One load then tells
 * whether a neighbor is in this component, and whether either search has seen it.
 */
#define FIRST_MARK MAX_VERTICES
#define SECOND_MARK (MAX_VERTICES * 2)
#define MARKS (FIRST_MARK | SECOND_MARK)

#define TURN_ARCS 32  /* what one of two searches examines before the other has its turn */
#define SOLO_TURNS 4  /* the orphan mostly finds a parent at once, so its search has these first */
#define FEW_ARCS 16   /* reading so many is cheaper than starting a search */
#define MANY_ARCS 256 /* a vertex with more is a hub, from which a search is costly */

typedef enum SearchStatus
{
	SEARCH_RUNNING,
	SEARCH_EXHAUSTED,   /* it has visited all that is connected to its start */
	SEARCH_FOUND_LOWER, /* `found` is at or below the floor */
	SEARCH_MET_OTHER,   /* the other search has visited `found` */
} SearchStatus;

void
forest_reserve(Forest *forest)
{
	Memory *memory = forest->view->memory;
	uint32_t capacity = forest->view->graph->capacity;

	MEMORY_EXTEND(memory, forest->components, forest->capacity, capacity, 0xff);
	forest->parents = memory_resize(memory, forest->parents, capacity * sizeof(Vertex));
	forest->levels = memory_resize(memory, forest->levels, capacity * sizeof(int64_t));
	forest->capacity = capacity;
}

static inline void
check_level_range(Forest *forest, int64_t level)
{
	forest->levels_exhausted |= level > LEVEL_LIMIT || level < -LEVEL_LIMIT;
}

int64_t
forest_level(Forest *forest, Vertex vertex)
{
	const Vertex *parents = forest->parents;
	int64_t *levels = forest->levels;
	Vertex top = vertex;
	int64_t steps = 0;

	for (; levels[top] == NO_LEVEL && parents[top] != NO_VERTEX; top = parents[top])
		host_poll_at(forest->view->host, steps++);
	if (levels[top] == NO_LEVEL)
		levels[top] = 0;
	for (Vertex below = vertex; below != top; below = parents[below])
	{
		levels[below] = levels[top] + steps * LEVEL_GAP;
		host_poll_at(forest->view->host, steps--);
	}
	check_level_range(forest, levels[vertex]);
	return levels[vertex];
}

static inline int64_t
level_of(Forest *forest, Vertex vertex)
{
	int64_t level = forest->levels[vertex];

	return level != NO_LEVEL ? level : forest_level(forest, vertex);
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

/* Whether an edge joins the two, either way round. It reads the lists of `vertex`. */
static inline bool
adjacent(View *view, Vertex vertex, Vertex other)
{
	const Graph *graph = view->graph;

	(void) view_spend(view, total_degree(graph, vertex));
	return list_holds(&graph->out, vertex, other) ||
		   (graph->directed && list_holds(&graph->in, vertex, other));
}

/*
 * Whether an opposite or parallel edge still joins the ends of a deleted tree edge. It looks only
 * where that is cheaper than a search from the child, and otherwise says no.
 */
static inline bool
still_joined(View *view, const Edge *edge, Vertex child, Vertex parent)
{
	const Graph *graph = view->graph;

	if (total_degree(graph, edge->to) <= FEW_ARCS)
		return adjacent(view, edge->to, edge->from);
	return total_degree(graph, child) > MANY_ARCS && total_degree(graph, parent) <= MANY_ARCS &&
		   adjacent(view, parent, child);
}

static void
unmark(Forest *forest, const VertexVector *vertices)
{
	for (size_t i = 0; i < vertices->count; i++)
	{
		forest->components[vertices->items[i]] &= ~MARKS;
		host_poll_at(forest->view->host, i);
	}
}

/* Makes `parent` the parent of `vertex` if that is a marked orphan on a higher level. */
static void
offer_parent(Forest *forest, Vertex vertex, Vertex parent)
{
	uint32_t component = forest->components[parent];

	if (component != NO_COMPONENT && forest->components[vertex] == (component | FIRST_MARK) &&
		level_of(forest, parent) < forest->levels[vertex])
		forest->parents[vertex] = parent;
}

/*
 * Tries the batch's inserted edges as the orphans' new tree edges. A reweighted edge is a delete
 * and an insert, so this puts it back without a search through a hub's list.
 */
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
		host_poll_at(forest->view->host, i);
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

		host_poll_at(forest->view->host, i);

		if (!downward && parents[edge->from] != edge->to)
			continue;

		Vertex child = downward ? edge->to : edge->from;

		if (still_joined(view, edge, child, parents[child]))
			continue;
		cut_hub |= total_degree(view->graph, child) > MANY_ARCS;

		/*
		 * Fix its level while it has a parent. As a root it would get level 0, and no neighbor
		 * would be lower.
		 */
		(void) level_of(forest, child);
		parents[child] = NO_VERTEX;
		VECTOR_PUSH(view->memory, *orphans, child);
	}
	if (cut_hub)
		offer_inserted_edges(forest, orphans);
}

static void
search_add(Forest *forest, ForestSearch *search, Vertex vertex)
{
	VECTOR_PUSH(forest->view->memory, search->vertices, vertex);
	VECTOR_PUSH(forest->view->memory, search->origins, search->place);
	forest->components[vertex] |= search->mark;
}

static ForestSearch *
search_start(Forest *forest, int number, Vertex start, int64_t floor)
{
	ForestSearch *search = &forest->searches[number];

	VECTOR_CLEAR(forest->view->memory, search->vertices);
	VECTOR_CLEAR(forest->view->memory, search->origins);
	search->place = 0;
	search->arc = 0;
	search->mark = number == 0 ? FIRST_MARK : SECOND_MARK;
	search->floor = floor;
	search_add(forest, search, start);
	return search;
}

/* Continues the search for about TURN_ARCS arcs. */
static SearchStatus
search_advance(Forest *forest, ForestSearch *search, uint32_t component)
{
	const Graph *graph = forest->view->graph;
	uint32_t in_other = component | (search->mark ^ MARKS);

	for (uint32_t left = TURN_ARCS; left > 0;)
	{
		Vertex vertex = search->vertices.items[search->place];
		Arcs arcs = adjacency_arcs(&graph->out, vertex);
		uint64_t first = search->arc;

		if (first >= arcs.degree && graph->directed)
		{
			first -= arcs.degree;
			arcs = adjacency_arcs(&graph->in, vertex);
		}
		if (first == arcs.degree)
		{
			search->arc = 0;
			if (++search->place == search->vertices.count)
				return SEARCH_EXHAUSTED;
			continue;
		}

		uint32_t count = arcs.degree - first < left ? arcs.degree - first : left;

		for (const Vertex *end = arcs.ends + first; end < arcs.ends + first + count; end++)
		{
			uint32_t state = forest->components[*end];

			search->found = *end;
			if (state == in_other)
				return SEARCH_MET_OTHER;
			if (state != component)
				continue;
			if (search->floor != NO_FLOOR && level_of(forest, *end) <= search->floor)
				return SEARCH_FOUND_LOWER;
			search_add(forest, search, *end);
		}
		search->arc += count;
		left -= count;
	}
	return SEARCH_RUNNING;
}

/*
 * Sets the parents along the search's path, so that they lead from its start to `found`. Returns
 * the number of parents set.
 */
static int64_t
link_start_to_found(Forest *forest, const ForestSearch *search)
{
	Vertex parent = search->found;

	for (int64_t place = search->place, length = 1;; place = search->origins.items[place], length++)
	{
		forest->parents[search->vertices.items[place]] = parent;
		parent = search->vertices.items[place];
		host_poll_at(forest->view->host, length);
		if (place == 0)
			return length;
	}
}

/* Likewise, so that they lead from a vertex that the search has visited to its start. */
static int64_t
link_to_start(Forest *forest, const ForestSearch *search, Vertex vertex)
{
	size_t place = search->vertices.count - 1;
	int64_t length = 0;

	while (search->vertices.items[place] != vertex)
		place--;
	for (; place != 0; place = search->origins.items[place])
	{
		forest->parents[search->vertices.items[place]] =
			search->vertices.items[search->origins.items[place]];
		host_poll_at(forest->view->host, length++);
	}
	return length;
}

/*
 * Restores the order of levels after a vertex and its next ancestors, `length` in all, got new
 * parents. It walks up to an ancestor that is low enough to fit the path above it, and spaces the
 * path's levels out evenly. The farther it has to walk, the wider a gap it demands, so that the
 * same ancestors are not lowered again soon.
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
		host_poll_at(forest->view->host, steps++);
	}
	for (int64_t step = 0; step < steps; step++, vertex = parents[vertex])
	{
		if (levels[parents[vertex]] > levels[vertex] - gap)
			levels[parents[vertex]] = levels[vertex] - gap;
		host_poll_at(forest->view->host, step);
	}
	check_level_range(forest, levels[vertex]);
	(void) view_spend(forest->view, steps);
}

Reconnection
forest_reconnect(Forest *forest, Vertex orphan, Vertex root)
{
	uint32_t component = forest->components[orphan];
	ForestSearch *search = search_start(forest, 0, orphan, level_of(forest, orphan));
	ForestSearch *other = search_start(forest, 1, root, level_of(forest, root));
	SearchStatus status;

	for (uint64_t turn = 1; (status = search_advance(forest, search, component)) == SEARCH_RUNNING;
		 turn++)
	{
		if (!view_spend(forest->view, TURN_ARCS))
			break;
		if (turn >= SOLO_TURNS)
		{
			ForestSearch *waiting = other;

			other = search;
			search = waiting;
		}
	}
	unmark(forest, &search->vertices);
	unmark(forest, &other->vertices);
	if (status == SEARCH_RUNNING || !view_spend(forest->view, TURN_ARCS / 2))
		return (Reconnection){NO_VERTEX, NULL};
	if (status == SEARCH_EXHAUSTED)
		return (Reconnection){other->vertices.items[0], &search->vertices};

	int64_t length = link_start_to_found(forest, search);

	if (status == SEARCH_MET_OTHER)
		length += link_to_start(forest, other, search->found);
	lower_ancestors(forest, search->vertices.items[0], length);
	return (Reconnection){other->vertices.items[0], NULL};
}

const VertexVector *
forest_list_component(Forest *forest, Vertex member)
{
	uint32_t component = forest->components[member];
	ForestSearch *search = search_start(forest, 0, member, NO_FLOOR);
	SearchStatus status;

	do
		status = search_advance(forest, search, component);
	while (view_spend(forest->view, TURN_ARCS) && status == SEARCH_RUNNING);
	unmark(forest, &search->vertices);
	return status == SEARCH_EXHAUSTED ? &search->vertices : NULL;
}

const VertexVector *
forest_attach_component(Forest *forest, Vertex member, Vertex onto)
{
	const VertexVector *members = forest_list_component(forest, member);
	const uint32_t *origins = forest->searches[0].origins.items;

	for (size_t i = 0; members != NULL && i < members->count; i++)
	{
		forest_set_parent(forest, members->items[i], i > 0 ? members->items[origins[i]] : onto);
		host_poll_at(forest->view->host, i);
	}
	return members;
}
