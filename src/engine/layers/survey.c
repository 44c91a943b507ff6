#include "engine/layers/survey.h"

#include <string.h>

#define SHARED_PORT                                                                                \
	(-1.0) /* in the tally of ports; other weights are the one member that has it                  \
			*/

/* Lifting a member makes it an entry, an exit and an upper vertex; it has to save more. */
#define LEAST_OWN_PORTS 8

/* What the structure takes for each vertex: a place, a member, and two indexes of scratch. */
#define STRUCTURE_VERTEX_BYTES 24

/* A community's tables may take so many times its own part of the budget. */
#define MOST_BORROWED 3

/* Rough prices, in steps along an edge: cells are read in a row, and a vertex passes a queue. */
#define CELLS_PER_STEP 16
#define STEPS_PER_VERTEX 8

/* Up to this size any gain is taken, as the pieces would hardly do better. */
#define SMALL_COMMUNITY 256

/* Lists the entries of one flow in structure->ports, and counts the arcs that it reads. */
static void
survey_flow(Structure *structure, Flow flow, uint64_t *arcs_read, uint64_t *port_arcs)
{
	const Layers *layers = &structure->layers;
	const Adjacency *back = flow_adjacency(layers->graph, flow_reverse(flow));

	tally_clear(&structure->ports);
	for (uint32_t member = 0; member < structure->members.count; member++)
	{
		Arcs arcs = adjacency_arcs(back, structure->members.items[member]);

		*arcs_read += arcs.degree;
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			if (layers->places[arcs.ends[i]].community != NO_COMMUNITY)
				continue;

			Subtotal *port = tally_find(&structure->ports, arcs.ends[i]);

			if (port == NULL)
				tally_add(&structure->ports, arcs.ends[i], member);
			else if (port->weight != member)
				port->weight = SHARED_PORT;
			++*port_arcs;
		}
		if (member % 256 == 255)
			host_poll(layers->graph->host);
	}
}

Community
survey_ports(Structure *structure)
{
	const Graph *graph = structure->layers.graph;
	size_t members = structure->members.count;
	uint64_t arcs = 0;
	uint64_t port_arcs = 0;

	VECTOR_RESERVE(structure->memory, structure->own_ports, members + 1);
	memset(structure->own_ports.items, 0, members * sizeof(uint32_t));
	for (int flow = 0; flow < flow_count(graph); flow++)
	{
		survey_flow(structure, flow, &arcs, &port_arcs);
		structure->entries[flow].count = 0;
		for (size_t i = 0; i < structure->ports.sums.count; i++)
		{
			Subtotal port = structure->ports.sums.items[i];

			VECTOR_PUSH(structure->memory, structure->entries[flow], port.key);
			if (port.weight != SHARED_PORT)
				structure->own_ports.items[(uint32_t) port.weight] += graph->directed ? 1 : 2;
		}
	}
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

/* The part of the budget that goes with so much of the graph, less its part of the structure. */
static double
earnings(const Graph *graph, uint64_t members, uint64_t edges)
{
	double share = (2 * (double) edges + (double) members) /
				   (2 * (double) graph->edges + (double) graph->vertices);

	return (double) structure_budget(graph) * share - (double) members * STRUCTURE_VERTEX_BYTES;
}

/* Counts the entry x member cells too, which the filter leaves out and which grow with the size. */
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

Verdict
survey_judge(const Structure *structure, const Community *community, bool may_borrow)
{
	const Layers *layers = &structure->layers;
	const Graph *graph = layers->graph;

	if (!survey_passes_filter(graph, community) || is_better_split(graph, community))
		return VERDICT_REFUSED;

	double earned = earnings(graph, community->member_count, community->edges);
	double pooled = earnings(graph, layers->members, layers->lower_edges) + earned;

	for (int flow = 0; flow < flow_count(graph); flow++)
	{
		double bytes = ((double) community->entry_count[flow] * community->member_count +
						(double) shortcut_count(community)) *
					   LAYERS_CELL_BYTES;
		double spent = (double) (layers->cells[flow] + layers->shortcuts) * LAYERS_CELL_BYTES;

		if (bytes <= earned)
			continue;
		if (bytes > MOST_BORROWED * earned)
			return VERDICT_REFUSED;
		if (!may_borrow || spent + bytes > pooled)
			return VERDICT_NEEDY;
	}
	return VERDICT_FORMED;
}

bool
survey_lift_busy_members(Structure *structure)
{
	VertexVector *members = &structure->members;
	size_t count = members->count;

	members->count = 0;
	for (size_t i = 0; i < count; i++)
	{
		if (structure->own_ports.items[i] >= LEAST_OWN_PORTS)
			structure->layers.places[members->items[i]] = UPPER;
		else
			members->items[members->count++] = members->items[i];
	}
	return members->count < count;
}
