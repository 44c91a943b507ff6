/*
 * Gates: for each upper vertex that is a port, where it is one, and its edges on the upper layer.
 *
 * Any change puts a gate in the queue of those to be listed, and only leaving the queue frees it.
 * So a gate is on one list at most, and never has to be taken from the middle of one.
 */
#include <string.h>

#include "engine/layers/structure.h"

#define ARC_BYTES (sizeof(double) + sizeof(Vertex))

static Gate *
gate_of(const Structure *structure, Vertex vertex)
{
	Place place = layers_place(&structure->layers, vertex);

	return place.community == NO_COMMUNITY && place.index != NO_GATE
			   ? &structure->layers.gates[place.index]
			   : NULL;
}

void
gate_unlist(Structure *structure, Vertex vertex)
{
	Gate *gate = gate_of(structure, vertex);

	if (gate == NULL || gate->queued)
		return;
	gate->listed = false;
	gate->queued = true;
	gate->next = structure->unlisted_gate;
	structure->unlisted_gate = gate - structure->layers.gates;
}

void
gate_abandon(Structure *structure, Vertex vertex)
{
	Gate *gate = gate_of(structure, vertex);

	if (gate == NULL)
		return;
	gate_unlist(structure, vertex);
	gate->vertex = NO_VERTEX;
	structure->layers.places[vertex].index = NO_GATE;
}

static Gate *
make_gate(Structure *structure, Vertex vertex)
{
	Layers *layers = &structure->layers;
	uint32_t index = structure->free_gate;

	if (index != NO_GATE)
		structure->free_gate = layers->gates[index].next;
	else
	{
		layers->gates = structure_grow(structure, layers->gates, sizeof(Gate), layers->gate_limit,
									   &structure->gate_capacity, layers->gate_limit + 1);
		index = layers->gate_limit++;
	}
	layers->gates[index] =
		(Gate){.vertex = vertex, .queued = true, .next = structure->unlisted_gate};
	structure->unlisted_gate = index;
	layers->places[vertex].index = index;
	return &layers->gates[index];
}

static size_t
port_bytes(uint32_t count)
{
	return count <= 2 ? (count > 0 ? 2 * sizeof(Port) : 0)
					  : sizeof(Port) << (32 - __builtin_clz(count - 1));
}

static void
resize_ports(Structure *structure, GateSide *side, uint32_t count)
{
	size_t old_bytes = port_bytes(side->port_count);
	size_t bytes = port_bytes(count);

	if (bytes != old_bytes)
	{
		Port *ports = bytes > 0 ? memory_alloc_shared(structure->memory, bytes) : NULL;

		if (bytes > 0 && old_bytes > 0)
			memcpy(ports, side->ports, bytes < old_bytes ? bytes : old_bytes);
		memory_free_shared(structure->memory, side->ports, old_bytes);
		side->ports = ports;
	}
	side->port_count = count;
}

void
gate_add_port(Structure *structure, Vertex vertex, Flow flow, Port port)
{
	uint32_t index = structure->layers.places[vertex].index;
	Gate *gate = index != NO_GATE ? &structure->layers.gates[index] : make_gate(structure, vertex);

	gate_unlist(structure, vertex);
	structure->layers.gate_count += gate_port_count(gate) == 0;

	GateSide *side = &gate->sides[flow];

	resize_ports(structure, side, side->port_count + 1);
	side->ports[side->port_count - 1] = port; /* NOLINT: the count cannot have wrapped to 0 */
}

void
gate_remove_port(Structure *structure, Vertex vertex, Flow flow, uint32_t community)
{
	Gate *gate = &structure->layers.gates[structure->layers.places[vertex].index];
	GateSide *side = &gate->sides[flow];
	uint32_t at = side->port_count - 1;

	while (side->ports[at].community != community)
		at--;
	structure->work += side->port_count - at;
	side->ports[at] = side->ports[side->port_count - 1];
	resize_ports(structure, side, side->port_count - 1);
	structure->layers.gate_count -= gate_port_count(gate) == 0;
	gate_unlist(structure, vertex);
}

static void
list_side(Structure *structure, GateSide *side, Arcs arcs)
{
	const Layers *layers = &structure->layers;
	uint32_t degree = 0;

	for (uint32_t i = 0; i < arcs.degree; i++)
		degree += layers_place(layers, arcs.ends[i]).community == NO_COMMUNITY;
	if (degree != side->degree)
	{
		memory_free_shared(structure->memory, side->weights, side->degree * ARC_BYTES);
		side->weights =
			degree > 0 ? memory_alloc_shared(structure->memory, degree * ARC_BYTES) : NULL;
		side->degree = degree;
	}
	for (uint32_t i = 0, at = 0; at < degree; i++)
	{
		if (layers_place(layers, arcs.ends[i]).community != NO_COMMUNITY)
			continue;
		((Vertex *) (side->weights + degree))[at] = arcs.ends[i];
		side->weights[at++] = arcs.weights[i];
	}
	structure->work += 2 * (uint64_t) arcs.degree + 8;
}

void
structure_list_next(Structure *structure)
{
	Layers *layers = &structure->layers;
	uint32_t index = structure->unlisted_gate;
	Gate *gate = &layers->gates[index];
	bool needed = gate_port_count(gate) > 0;

	structure->unlisted_gate = gate->next;
	gate->queued = false;
	gate->listed = needed && total_degree(layers->graph, gate->vertex) <= HUB_DEGREE;
	for (int flow = 0; flow < flow_count(layers->graph); flow++)
		list_side(structure, &gate->sides[flow],
				  gate->listed ? adjacency_arcs(flow_adjacency(layers->graph, flow), gate->vertex)
							   : (Arcs){0});
	if (needed)
		return;

	if (gate->vertex != NO_VERTEX)
		layers->places[gate->vertex].index = NO_GATE;
	gate->vertex = NO_VERTEX;
	gate->next = structure->free_gate;
	structure->free_gate = index;
}
