/*
 * A plan is a state machine, so that it can stop after any vertex. A node is a vertex of the
 * present round, numbered densely as the clustering needs it.
 */
#include "engine/layers/plan.h"

#include "engine/cluster/louvain.h"
#include "engine/cluster/separator.h"

/* The cap on a group's size, in the first round and the last. */
#define FIRST_CAP 6144
#define LEAST_CAP 12

/* A community is read within one idle step, so it may have only about twice this many arcs. */
#define STEP_ARCS 500000

/* Giving back so much memory takes about as long as reading one arc. */
#define FREED_BYTES_PER_ARC 128

typedef enum PlanStage
{
	STAGE_NONE,
	STAGE_RESERVE, /* new ids get a place */
	STAGE_GATHER,  /* the free candidates become the nodes */
	STAGE_CLUSTER,
	STAGE_SEPARATE,
	STAGE_LIST,    /* the nodes of each group are linked into a list */
	STAGE_FORM,    /* each group is proposed */
	STAGE_BORROW,  /* those over their share of the budget are proposed again */
	STAGE_RELEASE, /* the round's memory, which may be gigabytes, is freed piece by piece */
} PlanStage;

/* A group of nodes that have no links, and share a neighbor: see pack_node(). */
typedef struct Pack
{
	Vertex anchor;
	uint32_t size;
} Pack;

struct Planner
{
	Structure *structure;
	uint32_t *nodes; /* by id: its place in `vertices`, or any number */
	uint32_t node_limit;
	uint32_t node_capacity;

	PlanStage stage;
	uint32_t cursor;
	uint32_t cap;
	bool everything; /* all ids are candidates */
	VertexVector candidates;

	/* One round. */
	Memory *memory;
	VertexVector vertices; /* by node */
	Louvain *louvain;
	Separator *separator;
	uint32_t *firsts;           /* by group: its first node */
	uint32_t *nexts;            /* by node: the next in its group */
	Pack *packs;                /* by the first node of each */
	VECTOR(uint32_t) borrowers; /* the groups for STAGE_BORROW */
	uint64_t links;             /* between nodes */
	uint64_t lifted_links;      /* with both ends lifted */
	uint32_t largest_refused;
	uint32_t stranded; /* nodes left alone by the lifting of their neighbors */
};

Planner *
planner_create(Structure *structure)
{
	Planner *planner = memory_zeroed(structure->memory, sizeof(Planner));

	planner->structure = structure;
	return planner;
}

bool
planner_busy(const Planner *planner)
{
	return planner->stage != STAGE_NONE;
}

static void
enter(Planner *planner, PlanStage stage)
{
	planner->stage = stage;
	planner->cursor = 0;
}

void
planner_start(Planner *planner, VertexVector *vertices)
{
	/* However small the graph, several communities have to fit in it. */
	uint32_t eighth = planner->structure->layers.graph->vertices / 8;

	planner->everything = vertices == NULL;
	if (vertices != NULL)
	{
		planner->candidates = *vertices;
		*vertices = (VertexVector){0};
	}
	planner->cap = eighth > FIRST_CAP ? FIRST_CAP : eighth < 4 * LEAST_CAP ? 4 * LEAST_CAP : eighth;
	enter(planner, STAGE_RESERVE);
}

static void
reserve(Planner *planner, uint64_t work)
{
	Structure *structure = planner->structure;
	const Graph *graph = structure->layers.graph;
	uint32_t left = graph->id_limit - planner->node_limit;
	uint32_t limit = planner->node_limit + (left < work ? left : work);

	if (limit > planner->node_capacity)
	{
		planner->nodes =
			memory_resize(structure->memory, planner->nodes, graph->capacity * sizeof(uint32_t));
		planner->node_capacity = graph->capacity;
	}
	structure_reserve(structure, limit);
	structure->work += limit - planner->node_limit;
	while (planner->node_limit < limit)
		planner->nodes[planner->node_limit++] = NO_NODE;
	if (limit == graph->id_limit)
		enter(planner, STAGE_GATHER);
}

static uint32_t
node_of(const Planner *planner, Vertex vertex)
{
	uint32_t node = vertex < planner->node_limit ? planner->nodes[vertex] : NO_NODE;

	return node < planner->vertices.count && planner->vertices.items[node] == vertex ? node
																					 : NO_NODE;
}

/* How much of the cap a vertex takes: more than 1 if it has many edges, to honor STEP_ARCS. */
static uint32_t
size_of(const Planner *planner, Vertex vertex)
{
	return 1 + total_degree(planner->structure->layers.graph, vertex) * planner->cap / STEP_ARCS;
}

/* Layers save work, which does not depend on weights, so every edge counts as one. */
static Load
describe_vertex(void *context, uint32_t node, Tally *links)
{
	Planner *planner = context;
	const Graph *graph = planner->structure->layers.graph;
	Vertex vertex = planner->vertices.items[node];

	for (int flow = 0; flow < flow_count(graph); flow++)
	{
		Arcs arcs = adjacency_arcs(flow_adjacency(graph, flow), vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t other = node_of(planner, arcs.ends[i]);

			if (other != NO_NODE)
				tally_add(links, other, 1);
		}
		planner->structure->work += arcs.degree;
	}
	return (Load){.strength = (double) total_degree(graph, vertex),
				  .size = size_of(planner, vertex)};
}

static void
gather(Planner *planner)
{
	Structure *structure = planner->structure;

	if (planner->cursor < (planner->everything ? planner->node_limit : planner->candidates.count))
	{
		Vertex vertex =
			planner->everything ? planner->cursor : planner->candidates.items[planner->cursor];

		planner->cursor++;
		if (structure_is_free(structure, vertex) && node_of(planner, vertex) == NO_NODE)
		{
			planner->nodes[vertex] = planner->vertices.count;
			VECTOR_PUSH(structure->memory, planner->vertices, vertex);
		}
		return;
	}

	Objective objective = {1 / (2 * (double) structure->layers.graph->edges + 1), planner->cap};

	planner->everything = false;
	planner->candidates.count = 0;
	planner->memory = memory_create_child(structure->memory);
	planner->louvain = louvain_create(planner->memory, planner->vertices.count, objective, 1,
									  describe_vertex, planner);
	enter(planner, STAGE_CLUSTER);
}

static void
cluster(Planner *planner, uint64_t work)
{
	uint32_t count = planner->vertices.count;
	uint64_t before = louvain_work(planner->louvain);
	bool done = louvain_step(planner->louvain, work);

	planner->structure->work += louvain_work(planner->louvain) - before;
	if (!done)
		return;

	/* Some room above the cap lets the border of a full group move. */
	planner->separator =
		separator_create(planner->memory, count, louvain_rows(planner->louvain),
						 louvain_groups(planner->louvain), planner->cap + planner->cap / 4);
	planner->firsts = memory_alloc(planner->memory, count * sizeof(uint32_t));
	planner->nexts = memory_alloc(planner->memory, count * sizeof(uint32_t));
	planner->links = planner->lifted_links = 0;
	planner->packs = memory_alloc(planner->memory, count * sizeof(Pack));
	planner->largest_refused = planner->stranded = 0;
	enter(planner, STAGE_SEPARATE);
}

/* Of the neighbors that are no nodes, the one with the fewest edges, which is the most telling. */
static Vertex
find_anchor(Planner *planner, Vertex vertex)
{
	const Graph *graph = planner->structure->layers.graph;
	Vertex anchor = NO_VERTEX;
	uint64_t best = UINT64_MAX;

	for (int flow = 0; flow < flow_count(graph); flow++)
	{
		Arcs arcs = adjacency_arcs(flow_adjacency(graph, flow), vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			Vertex end = arcs.ends[i];
			uint64_t rank = total_degree(graph, end) << 32 | end;

			if (rank < best && end < planner->node_limit && node_of(planner, end) == NO_NODE)
			{
				best = rank;
				anchor = end;
			}
		}
		planner->structure->work += arcs.degree;
	}
	return anchor;
}

/*
 * A node whose neighbors are all ports or hubs, such as a hub's leaf, has no links to be clustered
 * by. It is grouped with others that have the same anchor instead. An anchor is no node, so its
 * cell in `nodes` is spare, and holds the first node of its latest pack.
 */
static void
pack_node(Planner *planner, uint32_t node, uint32_t *groups)
{
	Vertex anchor = find_anchor(planner, planner->vertices.items[node]);
	uint32_t size = size_of(planner, planner->vertices.items[node]);

	if (anchor == NO_VERTEX)
		return;

	uint32_t first = planner->nodes[anchor];

	if (first > node && first < planner->vertices.count && planner->packs[first].anchor == anchor &&
		planner->packs[first].size + size <= planner->cap)
	{
		groups[node] = groups[first];
		planner->packs[first].size += size;
		return;
	}
	planner->nodes[anchor] = node;
	planner->packs[node] = (Pack){anchor, size};
}

/* Goes over the nodes twice: first to empty the lists, then to fill them. */
static void
list_node(Planner *planner)
{
	uint32_t count = planner->vertices.count;
	uint32_t cursor = planner->cursor++;

	if (cursor < count)
	{
		planner->firsts[cursor] = NO_NODE;
		return;
	}
	if (cursor == 2 * count)
	{
		enter(planner, STAGE_FORM);
		return;
	}

	uint32_t node = 2 * count - 1 - cursor;
	uint32_t *groups = louvain_groups(planner->louvain);
	LinkRow row = louvain_rows(planner->louvain)[node];

	planner->links += row.degree;
	planner->packs[node].anchor = NO_VERTEX;
	if (row.degree == 0 && groups[node] != IN_SEPARATOR)
		pack_node(planner, node, groups);
	if (groups[node] != IN_SEPARATOR)
	{
		planner->nexts[node] = planner->firsts[groups[node]];
		planner->firsts[groups[node]] = node;
		return;
	}
	for (uint32_t i = 0; i < row.degree; i++)
		planner->lifted_links += groups[row.links[i].end] == IN_SEPARATOR;
	planner->structure->work += row.degree;
	VECTOR_PUSH(planner->structure->memory, planner->candidates, planner->vertices.items[node]);
}

/* Proposes a group. If it is refused, its vertices become candidates for the next round. */
static void
form_group(Planner *planner, uint32_t group, bool may_borrow)
{
	Structure *structure = planner->structure;
	uint32_t size = 0;

	structure->members.count = 0;
	for (uint32_t node = planner->firsts[group]; node != NO_NODE;
		 node = planner->nexts[node], size++)
		VECTOR_PUSH(structure->memory, structure->members, planner->vertices.items[node]);

	Admission admission = size >= LEAST_MEMBERS ? structure_form(structure, may_borrow) : REFUSED;

	if (admission == ADMITTED)
		return;
	if (admission == OVER_ITS_SHARE && !may_borrow)
	{
		VECTOR_PUSH(structure->memory, planner->borrowers, group);
		return;
	}

	for (uint32_t node = planner->firsts[group]; node != NO_NODE; node = planner->nexts[node])
		VECTOR_PUSH(structure->memory, planner->candidates, planner->vertices.items[node]);
	if (size == 1)
		planner->stranded += louvain_rows(planner->louvain)[planner->firsts[group]].degree > 0;
	if (size > planner->largest_refused)
		planner->largest_refused = size;
}

/*
 * The next cap is well below the largest group that was refused, and lower still if this round
 * placed almost no vertex.
 */
static void
end_round(Planner *planner)
{
	Memory *memory = planner->structure->memory;
	bool little_formed =
		planner->candidates.count > planner->vertices.count - planner->vertices.count / 32;

	memory_destroy(planner->memory);
	VECTOR_CLEAR(memory, planner->vertices);

	uint32_t stranded = planner->stranded < planner->cap ? planner->stranded : planner->cap;
	uint32_t largest = stranded > planner->largest_refused ? stranded : planner->largest_refused;

	planner->cap = little_formed ? largest / 5 : largest * 2 / 5;

	/* A lower cap only cuts more edges, so stop once most of them lie within the separator. */
	if (planner->cap >= LEAST_CAP && planner->lifted_links <= planner->links / 2)
	{
		enter(planner, STAGE_GATHER);
		return;
	}
	VECTOR_FREE(memory, planner->candidates);
	enter(planner, STAGE_NONE);
}

static void
release(Planner *planner)
{
	size_t before = memory_own_bytes(planner->memory);

	if (memory_shed(planner->memory))
		planner->structure->work +=
			(before - memory_own_bytes(planner->memory)) / FREED_BYTES_PER_ARC;
	else
		end_round(planner);
}

void
planner_step(Planner *planner, uint64_t work)
{
	Structure *structure = planner->structure;
	uint64_t limit = structure->work + work;

	while (planner->stage != STAGE_NONE && structure->work < limit)
	{
		uint64_t left = limit - structure->work++;

		switch (planner->stage)
		{
			case STAGE_RESERVE:
				reserve(planner, left);
				break;
			case STAGE_GATHER:
				gather(planner);
				break;
			case STAGE_CLUSTER:
				cluster(planner, left);
				break;
			case STAGE_SEPARATE:
				if (separator_step(planner->separator, left))
					enter(planner, STAGE_LIST);
				else
					structure->work += left;
				break;
			case STAGE_LIST:
				list_node(planner);
				break;
			case STAGE_FORM:
				if (planner->cursor < planner->vertices.count)
					form_group(planner, planner->cursor++, false);
				else
					enter(planner, STAGE_BORROW);
				break;
			case STAGE_BORROW:
				if (planner->borrowers.count > 0)
					form_group(planner, planner->borrowers.items[--planner->borrowers.count], true);
				else
					enter(planner, STAGE_RELEASE);
				break;
			case STAGE_RELEASE:
				release(planner);
				break;
			case STAGE_NONE:
				break;
		}
	}
}
