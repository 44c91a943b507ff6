/*
 * Fits new edges and vertices into a hierarchy without moving any node.
 *
 * An edge to an ancestor makes that a head of each node on the way up. An edge to another tree
 * first hangs the lower tree into the higher, which is also how a new vertex comes in. An edge to
 * another branch gets a bridge, so that the separator between the branches grows by one node, as it
 * would in a new order. Plain fill would instead merge the two branches into one long path.
 */
#include <math.h>
#include <string.h>

#include "engine/routing/shape.h"

static void *
grow_shared(Memory *memory, void *block, size_t old_bytes, size_t bytes)
{
	void *grown = memory_alloc_shared(memory, bytes);

	if (old_bytes > 0)
		memcpy(grown, block, old_bytes);
	memory_free_shared(memory, block, old_bytes);
	return grown;
}

/* What moves out of a pool leaves a hole until the next build. */
static PoolPlace
take_words(HierarchyShape *shape, size_t words)
{
	size_t place = shape->annex_words;

	if (place + words > shape->annex_capacity)
	{
		size_t capacity = (place + words) * 3 / 2 + SHARED_PAGE_BYTES / sizeof(uint64_t);

		if (capacity >= IN_ANNEX)
			host_fail(memory_host(shape->memory), FAILURE_TOO_LARGE, "Reload the graph.",
					  "the routing index has outgrown its addresses");
		shape->hierarchy.pools[1] =
			grow_shared(shape->memory, shape->hierarchy.pools[1],
						shape->annex_capacity * sizeof(uint64_t), capacity * sizeof(uint64_t));
		shape->annex_capacity = capacity;
	}
	shape->annex_words += words;
	return (PoolPlace) place + IN_ANNEX;
}

static NodeId
add_node(HierarchyShape *shape, Vertex vertex)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	NodeId id = hierarchy->node_count;

	if (id == shape->node_capacity)
	{
		uint32_t capacity = id + id / 8 + 16;

		hierarchy->nodes = grow_shared(shape->memory, hierarchy->nodes, id * sizeof(TreeNode),
									   capacity * sizeof(TreeNode));
		hierarchy->details = grow_shared(shape->memory, hierarchy->details, id * sizeof(NodeDetail),
										 capacity * sizeof(NodeDetail));
		shape->node_capacity = capacity;
	}
	hierarchy->nodes[id] = (TreeNode){.parent = NO_NODE, .vertex = vertex};
	hierarchy->details[id] =
		(NodeDetail){.changed_in = hierarchy->version, .original = id, .anchor = id};
	return hierarchy->node_count++;
}

/* A built list has no room to spare, and one in the annex has it up to a power of two. */
static void
add_tail(HierarchyShape *shape, NodeId head, NodeId tail)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	NodeDetail *detail = &hierarchy->details[head];
	uint32_t count = detail->tail_count;

	if (detail->tails < IN_ANNEX || (count > 1 && (count & (count - 1)) == 0))
	{
		PoolPlace place = take_words(shape, (size_t) 1 << (31 - __builtin_clz(count | 1)));

		memcpy(hierarchy_words(hierarchy, place), hierarchy_tails(hierarchy, head),
			   count * sizeof(NodeId));
		detail->tails = place;
	}

	NodeId *tails = hierarchy_tails(hierarchy, head);
	uint64_t key = hierarchy_depth_key(hierarchy, tail);

	for (; count > 0 && hierarchy_depth_key(hierarchy, tails[count - 1]) > key; count--)
		tails[count] = tails[count - 1];
	tails[count] = tail;
	detail->tail_count++;
}

static void
move_arcs(NodeRow to, uint32_t to_first, NodeRow from, uint32_t first, uint32_t count,
		  bool directed)
{
	memmove(to.heads + to_first, from.heads + first, count * sizeof(NodeId));
	for (int side = 0; side <= directed; side++)
	{
		memmove(to.weights[side] + to_first, from.weights[side] + first, count * sizeof(double));
		memmove(to.via[side] + to_first, from.via[side] + first, count * sizeof(NodeId));
	}
}

static void
reserve_row(HierarchyShape *shape, NodeId id, uint32_t degree)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	TreeNode *node = &hierarchy->nodes[id];

	if (degree <= node->capacity)
		return;

	uint16_t capacity = (uint16_t) ((degree + degree / 4 + 2) & ~1U);
	PoolPlace place = take_words(shape, row_words(capacity, hierarchy->directed));
	NodeRow old = hierarchy_row(hierarchy, id);

	node->row = place;
	node->capacity = capacity;
	move_arcs(hierarchy_row(hierarchy, id), 0, old, 0, old.degree, hierarchy->directed);
}

/* False if the row has that head already. */
static bool
add_arc(HierarchyShape *shape, NodeId tail, NodeId head)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	NodeRow row = hierarchy_row(hierarchy, tail);
	uint64_t key = hierarchy_depth_key(hierarchy, head);
	uint32_t column = row.degree;

	while (column > 0 && hierarchy_depth_key(hierarchy, row.heads[column - 1]) > key)
		column--;
	if (column > 0 && row.heads[column - 1] == head)
		return false;

	add_tail(shape, head, tail);
	reserve_row(shape, tail, row.degree + 1);
	row = hierarchy_row(hierarchy, tail);
	move_arcs(row, column + 1, row, column, row.degree - column, hierarchy->directed);
	row.heads[column] = head;
	row.weights[FLOW_OUT][column] = row.weights[FLOW_IN][column] = INFINITY;
	row.via[FLOW_OUT][column] = row.via[FLOW_IN][column] = NO_NODE;

	hierarchy->nodes[tail].parent = row.heads[row.degree];
	if (++hierarchy->nodes[tail].degree > hierarchy->most_heads)
		hierarchy->most_heads++;
	hierarchy->details[tail].changed_in = hierarchy->version;
	shape->size.arcs++;
	shape->size.work += row.degree + ARCS_PER_ROW;
	shape->size.search_arcs += hierarchy->details[tail].subtree;
	return true;
}

/* Once a row has the head, so have all those above it. */
static void
add_arcs_up_to(HierarchyShape *shape, NodeId tail, NodeId ancestor)
{
	while (tail != ancestor && add_arc(shape, tail, ancestor))
		tail = shape->hierarchy.nodes[tail].parent;
}

/* So many more vertices lie at or below the node. */
static void
count_vertices(HierarchyShape *shape, NodeId id, uint32_t vertices)
{
	Hierarchy *hierarchy = &shape->hierarchy;

	for (; id != NO_NODE; id = hierarchy->nodes[id].parent)
	{
		hierarchy->details[id].subtree += vertices;
		shape->size.work += ARCS_PER_ROW;
		shape->size.search_arcs +=
			(uint64_t) vertices * (hierarchy->nodes[id].degree + ARCS_PER_ROW);
	}
}

static void
hang(HierarchyShape *shape, NodeId root, NodeId parent)
{
	add_arc(shape, root, parent);
	count_vertices(shape, parent, shape->hierarchy.details[root].subtree);
}

/* The other neighbors are likely to be its ancestors, and then need no bridge. */
static NodeId
lowest_neighbor(const Hierarchy *hierarchy, const Graph *graph, Vertex vertex)
{
	NodeId lowest = NO_NODE;

	for (int side = 0; side <= graph->directed; side++)
	{
		Arcs arcs = adjacency_arcs(side == FLOW_OUT ? &graph->out : &graph->in, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			NodeId id = hierarchy_node_of(hierarchy, arcs.ends[i]);

			if (id != NO_NODE && (lowest == NO_NODE || id > lowest))
				lowest = id;
		}
	}
	return lowest;
}

static NodeId
provide_node(HierarchyShape *shape, const Graph *graph, Vertex vertex)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	uint32_t ids = hierarchy->id_limit;

	if (hierarchy_node_of(hierarchy, vertex) != NO_NODE)
		return hierarchy->node_of[vertex];
	if (vertex >= ids)
	{
		uint32_t limit = vertex + vertex / 8 + 16;

		hierarchy->node_of = grow_shared(shape->memory, hierarchy->node_of, ids * sizeof(NodeId),
										 limit * sizeof(NodeId));
		memset(hierarchy->node_of + ids, 0xff, (limit - ids) * sizeof(NodeId));
		hierarchy->id_limit = limit;
	}

	NodeId parent = lowest_neighbor(hierarchy, graph, vertex);
	NodeId id = hierarchy->node_of[vertex] = add_node(shape, vertex);

	shape->size.vertices++;
	count_vertices(shape, id, 1);
	if (parent != NO_NODE)
		hang(shape, id, parent);
	return id;
}

/* The lowest common ancestor, which two trees get by hanging the lower root where it belongs. */
static NodeId
meet(HierarchyShape *shape, NodeId a, NodeId b, NodeId first_new)
{
	Hierarchy *hierarchy = &shape->hierarchy;

	while (a != b)
	{
		bool a_is_lower = hierarchy_depth_key(hierarchy, a) > hierarchy_depth_key(hierarchy, b);
		NodeId lower = a_is_lower ? a : b;

		b = a_is_lower ? b : a;
		if (hierarchy->nodes[lower].parent == NO_NODE)
		{
			hang(shape, lower, b);
			hierarchy->epoch += hierarchy->details[lower].anchor < first_new;
		}
		a = hierarchy->nodes[lower].parent;
		shape->size.work += ARCS_PER_ROW;
	}
	return a;
}

/* It takes over the anchor's heads, and becomes its parent. */
static NodeId
add_bridge(HierarchyShape *shape, NodeId original, NodeId anchor)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	NodeId bridge = add_node(shape, hierarchy->nodes[original].vertex);
	uint32_t degree = hierarchy->nodes[anchor].degree;

	hierarchy->details[bridge].original = original;
	hierarchy->details[bridge].anchor = anchor;
	count_vertices(shape, bridge, hierarchy->details[anchor].subtree);
	reserve_row(shape, bridge, degree);
	for (uint32_t i = 0; i < degree; i++)
		add_arc(shape, bridge, hierarchy_row(hierarchy, anchor).heads[i]);
	add_arc(shape, anchor, bridge);
	return bridge;
}

void
shape_forget(HierarchyShape *shape, Vertex vertex)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	NodeId id = hierarchy_node_of(hierarchy, vertex);

	if (id == NO_NODE)
		return;
	hierarchy->nodes[id].vertex = NO_VERTEX;
	hierarchy->node_of[vertex] = NO_NODE;
	hierarchy->epoch++;
}

NodeId
shape_join(HierarchyShape *shape, const Graph *graph, Vertex a, Vertex b, NodeId first_new)
{
	NodeId one = provide_node(shape, graph, a);
	NodeId other = provide_node(shape, graph, b);
	NodeId high = one < other ? one : other;
	NodeId low = one < other ? other : one;

	if (hierarchy_joins(&shape->hierarchy, low, high))
		return NO_NODE;

	NodeId top = meet(shape, low, high, first_new);

	if (top != high)
		top = add_bridge(shape, high, top);
	add_arcs_up_to(shape, low, top);
	add_arcs_up_to(shape, high, top);
	return top != high ? high : NO_NODE;
}
