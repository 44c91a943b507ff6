/*
 * Boundary vertices: the communities that each is a port of, and its edges on the upper layer.
 *
 * Any change queues the vertex to be listed again, and its slot is freed only as it leaves that
 * queue. So a slot is on one linked list at most, and never has to be taken from the middle of one.
 */
#include <string.h>

#include "engine/layers/structure.h"

#define ARC_BYTES (sizeof(double) + sizeof(Vertex))

static BoundaryVertex *
find_boundary(const Structure *structure, Vertex vertex)
{
	Place place = layers_place(&structure->layers, vertex);

	return place.community == NO_COMMUNITY && place.index != NO_BOUNDARY
			   ? &structure->layers.boundary[place.index]
			   : NULL;
}

void
boundary_unlist(Structure *structure, Vertex vertex)
{
	BoundaryVertex *boundary = find_boundary(structure, vertex);

	if (boundary == NULL || boundary->queued)
		return;
	boundary->listed = false;
	boundary->queued = true;
	boundary->next = structure->first_unlisted;
	structure->first_unlisted = boundary - structure->layers.boundary;
}

void
boundary_abandon(Structure *structure, Vertex vertex)
{
	BoundaryVertex *boundary = find_boundary(structure, vertex);

	if (boundary == NULL)
		return;
	boundary_unlist(structure, vertex);
	boundary->vertex = NO_VERTEX;
	structure->layers.places[vertex].index = NO_BOUNDARY;
}

static BoundaryVertex *
add_boundary(Structure *structure, Vertex vertex)
{
	Layers *layers = &structure->layers;
	uint32_t index = structure->free_boundary;

	if (index != NO_BOUNDARY)
		structure->free_boundary = layers->boundary[index].next;
	else
	{
		layers->boundary = structure_grow(structure, layers->boundary, sizeof(BoundaryVertex),
										  layers->boundary_limit, &structure->boundary_capacity,
										  layers->boundary_limit + 1);
		index = layers->boundary_limit++;
	}
	layers->boundary[index] =
		(BoundaryVertex){.vertex = vertex, .queued = true, .next = structure->first_unlisted};
	structure->first_unlisted = index;
	layers->places[vertex].index = index;
	return &layers->boundary[index];
}

/* The room for so many ports: the next power of two, and at least two. */
static size_t
port_bytes(uint32_t count)
{
	return count <= 2 ? (count > 0 ? 2 * sizeof(Port) : 0)
					  : sizeof(Port) << (32 - __builtin_clz(count - 1));
}

static void
resize_ports(Structure *structure, BoundarySide *side, uint32_t count)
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
boundary_add_port(Structure *structure, Vertex vertex, Flow flow, Port port)
{
	uint32_t index = structure->layers.places[vertex].index;
	BoundaryVertex *boundary =
		index != NO_BOUNDARY ? &structure->layers.boundary[index] : add_boundary(structure, vertex);

	boundary_unlist(structure, vertex);
	structure->layers.boundary_count += boundary_port_count(boundary) == 0;

	BoundarySide *side = &boundary->sides[flow];

	resize_ports(structure, side, side->port_count + 1);
	side->ports[side->port_count - 1] = port; /* NOLINT: the count cannot have wrapped to 0 */
}

void
boundary_remove_port(Structure *structure, Vertex vertex, Flow flow, uint32_t community)
{
	BoundaryVertex *boundary = &structure->layers.boundary[structure->layers.places[vertex].index];
	BoundarySide *side = &boundary->sides[flow];
	uint32_t at = side->port_count - 1;

	while (side->ports[at].community != community)
		at--;
	structure->work += side->port_count - at;
	side->ports[at] = side->ports[side->port_count - 1];
	resize_ports(structure, side, side->port_count - 1);
	structure->layers.boundary_count -= boundary_port_count(boundary) == 0;
	boundary_unlist(structure, vertex);
}

/* Copies those of the arcs that lead to upper vertices. */
static void
list_side(Structure *structure, BoundarySide *side, Arcs arcs)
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
	uint32_t index = structure->first_unlisted;
	BoundaryVertex *boundary = &layers->boundary[index];
	bool needed = boundary_port_count(boundary) > 0;

	structure->first_unlisted = boundary->next;
	boundary->queued = false;
	boundary->listed = needed && total_degree(layers->graph, boundary->vertex) <= MAX_MEMBER_DEGREE;
	for (int flow = 0; flow < flow_count(layers->graph); flow++)
		list_side(structure, &boundary->sides[flow],
				  boundary->listed
					  ? adjacency_arcs(flow_adjacency(layers->graph, flow), boundary->vertex)
					  : (Arcs){0});
	if (needed)
		return;

	if (boundary->vertex != NO_VERTEX)
		layers->places[boundary->vertex].index = NO_BOUNDARY;
	boundary->vertex = NO_VERTEX;
	boundary->next = structure->free_boundary;
	structure->free_boundary = index;
}
