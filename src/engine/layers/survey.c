/*
 * Counts a proposed community's ports and edges, and weighs what its shortcuts would save against
 * the time and memory that they would take.
 */
#include "engine/layers/structure.h"

/* What the structure takes for each vertex: its place, its entry in a list, and scratch. */
#define STRUCTURE_VERTEX_BYTES 24

/* A community's tables may take so many times its own share of the budget. */
#define MOST_BORROWED 3

/*
 * Rough costs, relative to following one edge: a table's cells are read in sequence, which is
 * cheap, and a vertex has to pass through a queue, which is not.
 */
#define CELLS_PER_STEP 16
#define STEPS_PER_VERTEX 8

/* A community up to this size is never split for speed, as the pieces would hardly do better. */
#define SMALL_COMMUNITY 256

/* Lists the entries of one flow. Counts the members' arcs, and those of them that are at a port. */
static void
survey_flow(Structure *structure, Flow flow, uint64_t *arcs_read, uint64_t *port_arcs)
{
	const Layers *layers = &structure->layers;
	const Adjacency *back = flow_adjacency(layers->graph, flow_reverse(flow));

	structure->entries[flow].count = 0;
	for (uint32_t member = 0; member < structure->members.count; member++)
	{
		Arcs arcs = adjacency_arcs(back, structure->members.items[member]);

		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			host_poll_at(layers->graph->host, ++*arcs_read);
			if (layers->places[arcs.ends[i]].community != NO_COMMUNITY)
				continue;
			if (marks_add(&structure->seen_ports, arcs.ends[i]))
				VECTOR_PUSH(structure->memory, structure->entries[flow], arcs.ends[i]);
			++*port_arcs;
		}
	}
	marks_clear(&structure->seen_ports);
}

Community
survey_ports(Structure *structure)
{
	const Graph *graph = structure->layers.graph;
	size_t members = structure->members.count;
	uint64_t arcs = 0;
	uint64_t port_arcs = 0;

	marks_reserve(&structure->seen_ports, structure->memory, graph->capacity);
	for (int flow = 0; flow < flow_count(graph); flow++)
		survey_flow(structure, flow, &arcs, &port_arcs);
	structure->work += arcs + members;
	return (Community){
		.member_count = members,
		.entry_count = {structure->entries[FLOW_OUT].count,
						structure->entries[flow_count(graph) - 1].count},
		.edges = (arcs + port_arcs) / 2,
	};
}

/* The edges that a wave follows to cross it: an undirected one, both ways. */
static uint64_t
crossings(const Graph *graph, const Community *community)
{
	return (uint64_t) community->edges * (graph->directed ? 1 : 2);
}

bool
survey_passes_filter(const Graph *graph, const Community *community)
{
	return community->member_count >= LEAST_MEMBERS &&
		   community->entry_count[FLOW_OUT] <= MAX_PORTS &&
		   community->entry_count[FLOW_IN] <= MAX_PORTS &&
		   shortcut_count(community) < crossings(graph, community);
}

/*
 * The bytes for the tables of so many members and edges: their proportion of the budget, less what
 * the structure takes for them.
 */
static double
budget_share(const Graph *graph, uint64_t members, uint64_t edges)
{
	double share = (2 * (double) edges + (double) members) /
				   (2 * (double) graph->edges + (double) graph->vertices);

	return (double) structure_budget(graph) * share - (double) members * STRUCTURE_VERTEX_BYTES;
}

/*
 * Whether crossing a large community by shortcuts saves less than half of the work. Unlike the
 * filter, this counts the cells from entries to members, which grow fastest with the size.
 */
static bool
is_better_split(const Graph *graph, const Community *community)
{
	uint64_t members = community->member_count;
	uint64_t cells =
		members * (community->entry_count[FLOW_OUT] + community->entry_count[FLOW_IN]) / 2;
	uint64_t layered = shortcut_count(community) + cells / CELLS_PER_STEP;
	uint64_t flat = crossings(graph, community) + members * STEPS_PER_VERTEX;

	return members > SMALL_COMMUNITY && 2 * layered > flat;
}

Admission
survey_judge(const Structure *structure, const Community *community, bool may_borrow)
{
	const Layers *layers = &structure->layers;
	const Graph *graph = layers->graph;

	if (!survey_passes_filter(graph, community) || is_better_split(graph, community))
		return REFUSED;

	double own_share = budget_share(graph, community->member_count, community->edges);
	double pooled = budget_share(graph, layers->members, layers->lower_edges) + own_share;

	for (int flow = 0; flow < flow_count(graph); flow++)
	{
		double bytes = ((double) community->entry_count[flow] * community->member_count +
						(double) shortcut_count(community)) *
					   LAYERS_CELL_BYTES;
		double spent = (double) (layers->cells[flow] + layers->shortcuts) * LAYERS_CELL_BYTES;

		if (bytes <= own_share)
			continue;
		if (bytes > MOST_BORROWED * own_share)
			return REFUSED;
		if (!may_borrow || spent + bytes > pooled)
			return OVER_ITS_SHARE;
	}
	return ADMITTED;
}
