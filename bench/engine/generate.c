/*
 * Graphs of any size whose shape does not change with it.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "edge_list.h"
#include "host.h"

#define STREET_CHANCE 0.68
#define HIGHWAY_SPACING 32
#define POWER_LAW_DEGREE 12

static void
add_edge(EdgeList *list, Vertex from, Vertex to, double weight)
{
	if (list->edges.count < list->edges.capacity)
		list->edges.items[list->edges.count++] = (Edge){from, to, weight};
}

static void
add_street(EdgeList *list, uint64_t *random, Vertex from, Vertex to, uint32_t line)
{
	bool highway = line % HIGHWAY_SPACING == 0;

	if (!highway && draw_fraction(random) >= STREET_CHANCE)
		return;

	double length = (double) (100 + draw_below(random, highway ? 400 : 1900));

	add_edge(list, from, to, length);
	add_edge(list, to, from, length);
}

/*
 * A square grid of two-way streets, a third of them missing, crossed by fast highways. Like a road
 * network it has 2.8 edges a vertex, and paths about as long as the square root of
 * the number of vertices.
 */
static uint32_t
generate_roads(EdgeList *list, uint64_t *random)
{
	uint32_t width = (uint32_t) sqrt((double) list->edges.capacity / (4 * STREET_CHANCE)) + 2;
	uint32_t y = 0;

	for (; list->edges.count < list->edges.capacity; y++)
		for (uint32_t x = 0; x < width; x++)
		{
			if (x > 0)
				add_street(list, random, y * width + x - 1, y * width + x, y);
			if (y > 0)
				add_street(list, random, (y - 1) * width + x, y * width + x, x);
		}
	return y * width;
}

/* Both ends are drawn so that degrees follow a power law of exponent 2.5 (the Chung-Lu model). */
static uint32_t
generate_power_law(EdgeList *list, uint64_t *random)
{
	uint32_t vertices = (uint32_t) (list->edges.capacity / POWER_LAW_DEGREE) + 2;

	while (list->edges.count < list->edges.capacity)
	{
		double from = draw_fraction(random);
		double to = draw_fraction(random);

		add_edge(list, (Vertex) (from * from * from * vertices), (Vertex) (to * to * to * vertices),
				 (double) (1 + draw_below(random, 100)));
	}
	return vertices;
}

static size_t
parse_size(const char *text)
{
	char *end;
	double size = strtod(text, &end);

	if (*end == 'k' || *end == 'K' || *end == 'm' || *end == 'M')
	{
		size *= *end == 'k' || *end == 'K' ? 1e3 : 1e6;
		end++;
	}
	if (*end != '\0' || !(size >= 1 && size <= 2e9))
		die("\"%s\" is no number of edges from 1 to 2000M; write it as 5000, 300k or 3M", text);
	return (size_t) size;
}

bool
edge_list_generate(EdgeList *list, Memory *memory, const Settings *settings)
{
	const char *name = settings->graph;
	bool roads = strncmp(name, "road:", strlen("road:")) == 0;
	uint64_t random = hash_mix(~settings->seed);

	if (!roads && strncmp(name, "power-law:", strlen("power-law:")) != 0)
		return false;
	if (settings->source != NULL || settings->weight != NULL)
		die("--source and --weight are for files, not for generated graphs");

	size_t edges = parse_size(strchr(name, ':') + 1);

	progress("generating %s", name);
	*list = (EdgeList){.edges = {memory_alloc(memory, edges * sizeof(Edge)), 0, edges},
					   .source = NO_VERTEX};

	uint32_t ids = roads ? generate_roads(list, &random) : generate_power_law(list, &random);

	for (uint32_t id = 0; id < ids; id++)
		VECTOR_PUSH(memory, list->keys, id);
	return true;
}
