/*
 * Peeling removes dead ends and the inner points of chains, which are half of a road graph. That
 * makes no separator larger. Each round takes points that are not neighbors, so a chain is halved
 * and its elimination tree stays shallow.
 */
#include "engine/routing/mesh.h"

#define NO_POINT UINT32_MAX

/* Peeling goes on while a round removes at least one point in so many. */
#define LEAST_YIELD 16

typedef struct Link
{
	Vertex ends[2];
} Link;

static void
mesh_free(const Mesh *mesh, Memory *memory)
{
	memory_free(memory, mesh->starts);
	memory_free(memory, mesh->ends);
	memory_free(memory, mesh->names);
}

/* Where an edge from `point` to the eliminated `gone` leads on to; `point` if nowhere. */
static uint32_t
beyond(const Mesh *mesh, uint32_t point, uint32_t gone)
{
	const uint32_t *ends = mesh->ends + mesh->starts[gone];

	return ends[0] != point ? ends[0] : ends[mesh_degree(mesh, gone) - 1];
}

/* The mesh of the `count` points that have a new number, without repeats. */
static Mesh
renumber(const Mesh *mesh, const uint32_t *numbers, uint32_t count, Memory *memory)
{
	Mesh result = {count, memory_alloc(memory, ((size_t) count + 1) * sizeof(uint32_t)),
				   memory_alloc(memory, mesh->starts[mesh->count] * sizeof(uint32_t)),
				   memory_alloc(memory, count * sizeof(uint32_t))};
	uint32_t *listed_by = memory_extend(memory, NULL, sizeof(uint32_t), 0, count, 0xff);
	uint32_t filled = 0;

	for (uint32_t point = 0; point < mesh->count; point++)
	{
		uint32_t number = numbers[point];

		host_poll_at(memory_host(memory), point);
		if (number == NO_POINT)
			continue;
		result.starts[number] = filled;
		result.names[number] = mesh->names != NULL ? mesh->names[point] : point;
		listed_by[number] = number;
		for (uint32_t i = mesh->starts[point]; i < mesh->starts[point + 1]; i++)
		{
			uint32_t end = mesh->ends[i];

			end = numbers[numbers[end] != NO_POINT ? end : beyond(mesh, point, end)];
			if (listed_by[end] != number)
				result.ends[filled++] = end;
			listed_by[end] = number;
		}
	}
	result.starts[count] = filled;
	result.ends = memory_resize(memory, result.ends, filled * sizeof(uint32_t));
	memory_free(memory, listed_by);
	return result;
}

/* Each link stands in the lists of both its ends. */
static Mesh
mesh_of_links(const Link *links, size_t link_count, uint32_t ids, Memory *memory)
{
	Mesh mesh = {ids, memory_zeroed(memory, ((size_t) ids + 1) * sizeof(uint32_t)),
				 memory_alloc(memory, 2 * link_count * sizeof(uint32_t)), NULL};

	for (size_t i = 0; i < 2 * link_count; i++)
	{
		mesh.starts[links[i / 2].ends[i % 2]]++;
		host_poll_at(memory_host(memory), i);
	}
	for (uint32_t id = 0; id < ids; id++)
		mesh.starts[id + 1] += mesh.starts[id];
	for (size_t i = 0; i < 2 * link_count; i++)
	{
		mesh.ends[--mesh.starts[links[i / 2].ends[i % 2]]] = links[i / 2].ends[1 - i % 2];
		host_poll_at(memory_host(memory), i);
	}
	return mesh;
}

Mesh
mesh_copy(const Graph *graph, Memory *memory)
{
	uint32_t ids = graph->id_limit;
	VECTOR(Link) links = {0};

	VECTOR_RESERVE(memory, links, graph->edges);
	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		Arcs arcs = adjacency_arcs(&graph->out, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (arcs.ends[i] < ids &&
				(graph->directed ? arcs.ends[i] != vertex : arcs.ends[i] > vertex))
				VECTOR_PUSH(memory, links, (Link){{vertex, arcs.ends[i]}});
		host_poll_at(graph->host, vertex);
	}

	Mesh raw = mesh_of_links(links.items, links.count, ids, memory);
	uint32_t *numbers = memory_alloc(memory, ids * sizeof(uint32_t));
	uint32_t count = 0;

	VECTOR_FREE(memory, links);
	for (Vertex vertex = 0; vertex < ids; vertex++)
		numbers[vertex] = mesh_degree(&raw, vertex) > 0 ? count++ : NO_POINT;

	Mesh mesh = renumber(&raw, numbers, count, memory);

	mesh_free(&raw, memory);
	memory_free(memory, numbers);
	return mesh;
}

static Mesh
peel_once(const Mesh *mesh, uint32_t *order, Memory *memory)
{
	uint32_t *numbers = memory_zeroed(memory, mesh->count * sizeof(uint32_t));
	uint32_t unordered = mesh->count;
	uint32_t kept = 0;

	for (uint32_t point = 0; point < mesh->count; point++)
	{
		bool goes = mesh_degree(mesh, point) <= 2;

		for (uint32_t i = mesh->starts[point]; goes && i < mesh->starts[point + 1]; i++)
			goes = numbers[mesh->ends[i]] != NO_POINT;
		numbers[point] = goes ? NO_POINT : kept++;
		if (goes)
			order[--unordered] = mesh->names != NULL ? mesh->names[point] : point;
		host_poll_at(memory_host(memory), point);
	}

	Mesh rest = renumber(mesh, numbers, kept, memory);

	memory_free(memory, numbers);
	return rest;
}

Mesh
mesh_peel(const Mesh *mesh, uint32_t *order, Memory *memory)
{
	Mesh rest = peel_once(&(Mesh){mesh->count, mesh->starts, mesh->ends, NULL}, order, memory);

	for (uint32_t before = mesh->count; before - rest.count > before / LEAST_YIELD;)
	{
		Mesh last = rest;

		rest = peel_once(&last, order, memory);
		before = last.count;
		mesh_free(&last, memory);
	}
	return rest;
}
