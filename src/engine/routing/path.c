/*
 * A distance is where two climbs meet. The path is found by walking back down each climb, and its
 * arcs are then split at their highest inner nodes until only edges are left.
 */
#include <math.h>

#include "engine/base/cpu.h"
#include "engine/routing/climb.h"
#include "engine/routing/query.h"

#define NO_LEG UINT32_MAX

/* Splitting an arc misses the cache, and takes as long as reading so many arcs. */
#define ARCS_PER_SPLIT 64
#define SPLITS_PER_SLICE 1024

/* An edge that is this much lighter than the path may be lost in rounding. */
#define NEGLIGIBLE 1e-9

/* An arc of the path. */
typedef struct Leg
{
	NodeId from;
	NodeId to;
	NodeId via;
	uint32_t next;
	double weight;
} Leg;

typedef struct Unpacking
{
	IndexReader *reader;
	Memory *memory;
	VECTOR(Leg) legs;       /* a list that starts with the first */
	VECTOR(uint32_t) queue; /* of the legs to be split */
} Unpacking;

/* The reader, with climbs that have read no outdated row; NULL if the index cannot serve. */
static IndexReader *
find_summit(Patch *graph, Vertex source, Vertex target, Summit *summit)
{
	IndexReader *reader;

	for (int tries = 0; tries < MOST_TRIES && (reader = reader_open(graph)) != NULL; tries++)
	{
		NodeId from = hierarchy_node_of(graph->base.index, source);
		NodeId to = hierarchy_node_of(graph->base.index, target);

		*summit = (Summit){source == target && patch_has_vertex(graph, source) ? 0 : INFINITY,
						   NO_NODE, 0};
		if (source != target && from != NO_NODE && to != NO_NODE)
			*summit = climb_together(reader, from, to);
		if (reader->outdated.count == 0)
			return reader;
		reader_restore_rows(reader);
	}
	return NULL;
}

bool
index_distance(Patch *graph, Vertex source, Vertex target, double *distance)
{
	Summit summit;
	IndexReader *reader = find_summit(graph, source, target, &summit);

	if (reader == NULL)
		return false;
	*distance = summit.distance;
	reader_spend(reader, summit.arcs);
	return true;
}

static inline Leg
leg_of(NodeId tail, NodeRow row, Flow side, uint32_t column)
{
	NodeId head = row.heads[column];

	return (Leg){side == FLOW_OUT ? tail : head, side == FLOW_OUT ? head : tail,
				 row.via[side][column], NO_LEG, row.weights[side][column]};
}

/*
 * Adds the legs from the summit down to where the climb started. Sums come out the same each time,
 * so the arc that gave a node its distance is found by equality.
 */
static void
walk_down(Unpacking *unpacking, Flow side, NodeId top)
{
	const Climb *climb = &unpacking->reader->climbs[side];
	const double *distances = climb->distances.items;
	uint32_t upper = position_of(climb->nodes.items, (uint32_t) climb->nodes.count, top);
	uint32_t column = 0;

	for (uint32_t step = upper; step-- > 0;)
	{
		if (distances[step] > distances[upper])
			continue;

		NodeRow row = reader_row(unpacking->reader, climb->nodes.items[step]);

		if (column >= row.degree || row.heads[column] != climb->nodes.items[upper])
			column = position_of(row.heads, row.degree, climb->nodes.items[upper]);
		if (column == row.degree || distances[step] + row.weights[side][column] != distances[upper])
			continue;
		VECTOR_PUSH(unpacking->memory, unpacking->legs,
					leg_of(climb->nodes.items[step], row, side, column));
		upper = step;
	}
}

static inline void
queue_leg(Unpacking *unpacking, uint32_t leg)
{
	NodeId via = unpacking->legs.items[leg].via;

	if (via == NO_NODE)
		return;
	__builtin_prefetch(&unpacking->reader->metric.hierarchy->nodes[via]);
	VECTOR_PUSH(unpacking->memory, unpacking->queue, leg);
}

static void
list_legs(Unpacking *unpacking, NodeId top)
{
	unpacking->legs.count = unpacking->queue.count = 0;
	walk_down(unpacking, FLOW_OUT, top);
	for (size_t low = 0, high = unpacking->legs.count; low + 1 < high; low++, high--)
	{
		Leg leg = unpacking->legs.items[low];

		unpacking->legs.items[low] = unpacking->legs.items[high - 1];
		unpacking->legs.items[high - 1] = leg;
	}
	walk_down(unpacking, FLOW_IN, top);
	for (uint32_t i = 0; i < unpacking->legs.count; i++)
	{
		unpacking->legs.items[i].next = i + 1 < unpacking->legs.count ? i + 1 : NO_LEG;
		queue_leg(unpacking, i);
	}
}

static void
split_leg(Unpacking *unpacking, uint32_t index)
{
	Leg leg = unpacking->legs.items[index];
	NodeRow row = reader_row(unpacking->reader, leg.via);
	Leg down = leg_of(leg.via, row, FLOW_IN, position_of(row.heads, row.degree, leg.from));
	Leg up = leg_of(leg.via, row, FLOW_OUT, position_of(row.heads, row.degree, leg.to));

	down.next = (uint32_t) unpacking->legs.count;
	up.next = leg.next;
	unpacking->legs.items[index] = down;
	VECTOR_PUSH(unpacking->memory, unpacking->legs, up);
	queue_leg(unpacking, index);
	queue_leg(unpacking, down.next);
}

/*
 * Splits breadth first, so that the cache misses overlap. False if the reader had to start over, or
 * if rounding has made the path run in so many circles that it is longer than any simple one.
 */
static bool
split_legs(Unpacking *unpacking)
{
	IndexReader *reader = unpacking->reader;
	uint64_t starts = reader->starts;

	for (size_t i = 0; i < unpacking->queue.count; i++)
	{
		if (i + PREFETCH_DISTANCE < unpacking->queue.count)
		{
			uint32_t ahead = unpacking->queue.items[i + PREFETCH_DISTANCE];
			NodeRow row = hierarchy_row(reader->metric.hierarchy, unpacking->legs.items[ahead].via);

			__builtin_prefetch(row.weights[FLOW_OUT]);
			__builtin_prefetch(row.heads);
			__builtin_prefetch(row.via[FLOW_IN]);
		}
		split_leg(unpacking, unpacking->queue.items[i]);
		if (i % SPLITS_PER_SLICE != SPLITS_PER_SLICE - 1)
			continue;
		reader_spend(reader, (uint64_t) SPLITS_PER_SLICE * ARCS_PER_SPLIT);
		if (reader_open(reader->graph) == NULL || reader->starts != starts ||
			i > 2 * (size_t) reader->node_count)
			return false;
	}
	return true;
}

/* Cuts out the circles, which edges that weigh next to nothing can form. */
static void
remove_circles(EdgeVector *path, Memory *memory)
{
	IntMap last_exits = {0};
	size_t kept = 0;
	Vertex target = path->items[path->count - 1].to;

	intmap_reset(&last_exits, memory, sizeof(size_t), path->count);
	for (size_t i = 0; i < path->count; i++)
		*(size_t *) intmap_add(&last_exits, path->items[i].from) = i;
	for (Vertex vertex = path->items[0].from; vertex != target; vertex = path->items[kept++].to)
		path->items[kept] = path->items[*(size_t *) intmap_find(&last_exits, vertex)];
	path->count = kept;
}

static EdgeVector
list_edges(const Unpacking *unpacking, double distance, Memory *memory)
{
	const TreeNode *nodes = unpacking->reader->metric.hierarchy->nodes;
	size_t count = unpacking->legs.count;
	EdgeVector path = {memory_alloc(memory, count * sizeof(Edge)), 0, count};
	bool may_circle = false;

	for (uint32_t i = 0; i < count; i = unpacking->legs.items[i].next)
	{
		Leg leg = unpacking->legs.items[i];
		Edge edge = {nodes[leg.from].vertex, nodes[leg.to].vertex, leg.weight};

		/* Between a bridge and its original there is no edge. */
		if (edge.from == edge.to)
			continue;
		path.items[path.count++] = edge;
		may_circle |= edge.weight <= distance * NEGLIGIBLE;
	}
	if (may_circle)
		remove_circles(&path, unpacking->memory);
	return path;
}

bool
index_path(Patch *graph, Vertex source, Vertex target, Memory *memory, EdgeVector *path)
{
	Unpacking unpacking = {0};
	Summit summit;
	bool found = false;

	*path = (EdgeVector){0};
	for (int tries = 0; tries < MOST_TRIES && !found; tries++)
	{
		IndexReader *reader = unpacking.reader = find_summit(graph, source, target, &summit);

		found = reader != NULL && summit.node == NO_NODE;
		if (reader == NULL || found)
			break;
		if (unpacking.memory == NULL)
			unpacking.memory = memory_create_child(memory);
		list_legs(&unpacking, summit.node);
		if (!split_legs(&unpacking))
			break;
		found = reader->outdated.count == 0;
		if (found)
			*path = list_edges(&unpacking, summit.distance, memory);
		else
			reader_restore_rows(reader);
		reader_spend(reader,
					 summit.arcs + unpacking.legs.count % SPLITS_PER_SLICE * ARCS_PER_SPLIT);
	}
	memory_destroy(unpacking.memory);
	return found;
}
