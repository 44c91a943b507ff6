/*
 * Contraction, which is a sparse matrix's symbolic factorization. The elimination tree comes first,
 * by Liu's algorithm. A node is then a head of exactly the nodes on the tree's paths from its lower
 * neighbors up to it. One walk over those paths counts the arcs, and a second stores them.
 */
#include <string.h>

#include "engine/routing/shape.h"

/* Room for later nodes, as a share of the built ones. */
#define SPARE_NODES 64

typedef struct Contraction
{
	HierarchyShape *shape;
	Host *host;
	const Mesh *mesh;
	NodeId *node_of_point;
	uint32_t *point_of_node;
	NodeId *walked_by; /* by node */
} Contraction;

/* By place in the order: the parent's place, or NO_NODE. */
static uint32_t *
find_parents(const Mesh *mesh, const uint32_t *order, const uint32_t *places, Memory *memory)
{
	uint32_t *parents = memory_alloc(memory, mesh->count * sizeof(uint32_t));
	uint32_t *ancestors = memory_alloc(memory, mesh->count * sizeof(uint32_t));

	for (uint32_t place = mesh->count; place-- > 0;)
	{
		parents[place] = ancestors[place] = NO_NODE;
		for (uint32_t i = mesh->starts[order[place]]; i < mesh->starts[order[place] + 1]; i++)
			for (uint32_t below = places[mesh->ends[i]], next; below > place; below = next)
			{
				next = ancestors[below];
				ancestors[below] = place;
				if (next == NO_NODE)
					next = parents[below] = place;
			}
		host_poll_at(memory_host(memory), place);
	}
	memory_free(memory, ancestors);
	return parents;
}

/* Numbers the nodes in preorder, so that a search from below reads runs of neighboring rows. */
static void
plant_tree(Contraction *contraction, const uint32_t *order, Memory *scratch)
{
	Hierarchy *hierarchy = &contraction->shape->hierarchy;
	uint32_t count = contraction->mesh->count;
	NodeId *node_of = contraction->node_of_point;
	NodeId next_root = 0;

	for (uint32_t place = 0; place < count; place++)
	{
		node_of[order[place]] = place;
		host_poll_at(contraction->host, place);
	}

	uint32_t *parents = find_parents(contraction->mesh, order, node_of, scratch);

	/* By place: the size of its subtree, and once it has a number, that of its next child. */
	uint32_t *next = memory_zeroed(scratch, count * sizeof(uint32_t));

	for (uint32_t place = count; place-- > 0;)
	{
		next[place]++;
		if (parents[place] != NO_NODE)
			next[parents[place]] += next[place];
		host_poll_at(contraction->host, place);
	}
	for (uint32_t place = 0; place < count; place++)
	{
		bool is_root = parents[place] == NO_NODE;
		NodeId *free_id = is_root ? &next_root : &next[parents[place]];
		NodeId id = node_of[order[place]] = *free_id;

		contraction->point_of_node[id] = order[place];
		hierarchy->nodes[id] =
			(TreeNode){.parent = is_root ? NO_NODE : node_of[order[parents[place]]],
					   .vertex = contraction->mesh->names[order[place]]};
		hierarchy->details[id] = (NodeDetail){.subtree = next[place], .original = id, .anchor = id};
		hierarchy->node_of[hierarchy->nodes[id].vertex] = id;
		*free_id += next[place];
		next[place] = id + 1;
		host_poll_at(contraction->host, place);
	}
	memory_free(scratch, parents);
	memory_free(scratch, next);
}

/* Adds `head` to the degree, or also to the row, of each of its tails. Returns how many it has. */
static inline uint32_t
walk_tails(Contraction *contraction, NodeId head, bool stores)
{
	Hierarchy *hierarchy = &contraction->shape->hierarchy;
	const Mesh *mesh = contraction->mesh;
	uint32_t point = contraction->point_of_node[head];
	uint32_t count = 0;

	for (uint32_t i = mesh->starts[point]; i < mesh->starts[point + 1]; i++)
		for (NodeId id = contraction->node_of_point[mesh->ends[i]];
			 id > head && contraction->walked_by[id] != head; id = hierarchy->nodes[id].parent)
		{
			TreeNode *node = &hierarchy->nodes[id];

			contraction->walked_by[id] = head;
			if (stores)
				hierarchy_row(hierarchy, id).heads[node->degree] = head;
			node->degree += node->degree < MOST_HEADS;
			count++;
		}
	return count;
}

static bool
walk_all_tails(Contraction *contraction, bool stores, uint64_t most_arcs)
{
	Hierarchy *hierarchy = &contraction->shape->hierarchy;
	uint64_t arcs = 0;

	memset(contraction->walked_by, 0xff, hierarchy->node_count * sizeof(NodeId));
	for (NodeId head = 0; head < hierarchy->node_count && arcs <= most_arcs; head++)
	{
		uint32_t count = walk_tails(contraction, head, stores);

		hierarchy->details[head].tail_count = stores ? 0 : count;
		if (arcs / POLL_INTERVAL != (arcs + count) / POLL_INTERVAL)
			host_poll(contraction->host);
		host_poll_at(contraction->host, head);
		arcs += count;
	}
	contraction->shape->size.arcs = arcs;
	return arcs <= most_arcs;
}

/* Gives the rows their places, and after them the lists of tails. False if they do not fit. */
static bool
lay_out(HierarchyShape *shape)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	size_t words = 0;

	for (NodeId id = 0; id < hierarchy->node_count; id++)
	{
		TreeNode *node = &hierarchy->nodes[id];

		if (node->degree > hierarchy->most_heads)
			hierarchy->most_heads = node->degree;
		shape->size.search_arcs +=
			(uint64_t) hierarchy->details[id].subtree * (node->degree + ARCS_PER_ROW);
		shape->size.work += (uint64_t) node->degree * (node->degree / 2 + ARCS_PER_ROW);
		node->row = (PoolPlace) words;
		node->capacity = node->degree + node->degree % 2;
		node->degree = 0;
		words += row_words(node->capacity, hierarchy->directed);
		host_poll_at(memory_host(shape->memory), id);
	}
	for (NodeId id = 0; id < hierarchy->node_count; id++)
	{
		hierarchy->details[id].tails = (PoolPlace) words;
		words += (hierarchy->details[id].tail_count + 1) / 2;
		host_poll_at(memory_host(shape->memory), id);
	}
	if (words >= IN_ANNEX || hierarchy->most_heads > MOST_HEADS / 2)
		return false;
	hierarchy->pools[0] = memory_alloc_populated(shape->memory, words * sizeof(uint64_t));
	return true;
}

static void
list_tails(Hierarchy *hierarchy, Host *host)
{
	uint64_t steps = 0;

	for (NodeId id = 0; id < hierarchy->node_count; id++)
	{
		NodeRow row = hierarchy_row(hierarchy, id);

		for (uint32_t i = 0; i < row.degree; i++)
		{
			NodeId head = row.heads[i];

			hierarchy_tails(hierarchy, head)[hierarchy->details[head].tail_count++] = id;
			host_poll_at(host, steps++);
		}
	}
}

static void
allocate_nodes(HierarchyShape *shape, const Mesh *mesh)
{
	Hierarchy *hierarchy = &shape->hierarchy;
	uint32_t ids = mesh->count > 0 ? mesh->names[mesh->count - 1] + 1 : 0;

	shape->size.vertices = hierarchy->node_count = hierarchy->built_count = mesh->count;
	shape->node_capacity = mesh->count + mesh->count / SPARE_NODES + 1;
	hierarchy->id_limit = ids + ids / SPARE_NODES + 1;
	hierarchy->nodes =
		memory_alloc_populated(shape->memory, shape->node_capacity * sizeof(TreeNode));
	hierarchy->details =
		memory_alloc_populated(shape->memory, shape->node_capacity * sizeof(NodeDetail));
	hierarchy->node_of =
		memory_alloc_populated(shape->memory, hierarchy->id_limit * sizeof(NodeId));
	memset(hierarchy->node_of, 0xff, hierarchy->id_limit * sizeof(NodeId));
}

bool
shape_contract(HierarchyShape *shape, const Mesh *mesh, const uint32_t *order, uint64_t most_arcs,
			   Memory *scratch)
{
	Contraction contraction = {.shape = shape, .host = memory_host(scratch), .mesh = mesh};

	contraction.node_of_point = memory_alloc(scratch, mesh->count * sizeof(NodeId));
	contraction.point_of_node = memory_alloc(scratch, mesh->count * sizeof(uint32_t));
	contraction.walked_by = memory_alloc(scratch, mesh->count * sizeof(NodeId));
	allocate_nodes(shape, mesh);
	plant_tree(&contraction, order, scratch);
	if (!walk_all_tails(&contraction, false, most_arcs) || !lay_out(shape))
		return false;
	walk_all_tails(&contraction, true, most_arcs);
	list_tails(&shape->hierarchy, contraction.host);
	return true;
}
