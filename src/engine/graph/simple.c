/*
 * The simple graph is one more set of lists, whose weights count edges.
 */
#include "engine/graph/simple.h"

#include <string.h>

#include "engine/base/parallel.h"
#include "engine/graph/lists.h"

#define GRAIN_VERTICES 1024
#define POLL_EDGES 16384
#define LOOKAHEAD 8

typedef struct SimpleUpkeep
{
	Lists lists;
} SimpleUpkeep;

typedef struct Neighbour
{
	Vertex vertex; /* NO_VERTEX in an empty slot */
	uint32_t position;
} Neighbour;

typedef struct Build
{
	SimpleGraph *simple;
	const Graph *graph;
	uint32_t *degrees; /* the first pass fills these, and the second the lists */
	bool filling;
	VECTOR(Neighbour) tables[MAX_THREADS];
} Build;

/* Tells a vertex's neighbours apart in a hash table that is just large enough, to stay in cache. */
static void
gather_neighbours(Build *build, Vertex vertex, int thread)
{
	const Graph *graph = build->graph;
	Adjacency *links = &build->simple->links;
	Arcs sides[2] = {adjacency_arcs(&graph->out, vertex),
					 graph->directed ? adjacency_arcs(&graph->in, vertex) : (Arcs){0}};
	uint64_t most = (uint64_t) sides[0].degree + sides[1].degree;

	if (most == 0)
		return;

	int bits = 65 - __builtin_clzll(most < graph->vertices ? most : graph->vertices);
	size_t size = (size_t) 1 << bits;

	VECTOR_RESERVE(build->simple->memory, build->tables[thread], size);

	Neighbour *table = memset(build->tables[thread].items, 0xff, size * sizeof(Neighbour));
	uint32_t start = links->spans[vertex].start;
	uint32_t degree = 0;

	for (int side = 0; side < 2; side++)
		for (uint32_t i = 0; i < sides[side].degree; i++)
		{
			Vertex end = sides[side].ends[i];
			size_t slot = (end * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - bits);

			if (end == vertex)
				continue;
			while (table[slot].vertex != end && table[slot].vertex != NO_VERTEX)
				slot = (slot + 1) & (size - 1);

			bool is_new = table[slot].vertex == NO_VERTEX;

			if (is_new)
				table[slot] = (Neighbour){end, degree++};
			if (build->filling)
			{
				uint32_t place = start + table[slot].position;

				links->ends[place] = end;
				links->weights[place] = is_new ? 1 : links->weights[place] + 1;
			}
		}
	if (build->filling)
		links->spans[vertex].degree = degree;
	else
		build->degrees[vertex] = degree;
}

static void
gather_range(void *context, size_t first, size_t end, int thread)
{
	for (size_t vertex = first; vertex < end; vertex++)
		gather_neighbours(context, (Vertex) vertex, thread);
}

SimpleGraph *
simple_create(const Graph *graph, Memory *memory)
{
	SimpleGraph *simple = memory_zeroed(memory, sizeof(SimpleGraph));
	Build build = {.simple = simple,
				   .graph = graph,
				   .degrees = memory_zeroed(memory, graph->capacity * sizeof(uint32_t))};

	simple->memory = memory;
	simple->upkeep = memory_alloc(memory, sizeof(SimpleUpkeep));
	lists_init(&simple->upkeep->lists, memory, &simple->links, LISTS_OF_NEIGHBOURS);
	simple_reserve(simple, graph);

	parallel_for(graph->host, graph->id_limit, GRAIN_VERTICES, gather_range, &build);
	lists_lay_out(&simple->upkeep->lists, build.degrees);
	build.filling = true;
	parallel_for(graph->host, graph->id_limit, GRAIN_VERTICES, gather_range, &build);
	lists_index_hubs(&simple->upkeep->lists);

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		simple->pairs += build.degrees[vertex];
	simple->pairs /= 2;
	memory_free(memory, build.degrees);
	for (int thread = 0; thread < MAX_THREADS; thread++)
		VECTOR_FREE(memory, build.tables[thread]);
	return simple;
}

void
simple_reserve(SimpleGraph *simple, const Graph *graph)
{
	lists_reserve(&simple->upkeep->lists, graph->capacity);
}

/* Changes the count of edges on one side of a pair; true if that made or unmade the link. */
static bool
count_edge(SimpleGraph *simple, Vertex vertex, Vertex neighbour, int sign)
{
	Lists *lists = &simple->upkeep->lists;
	uint32_t position = lists_find(lists, vertex, neighbour, 0);

	if (position == NO_POSITION)
	{
		lists_append(lists, vertex, neighbour, 1);
		return true;
	}

	double *edges = &simple->links.weights[simple->links.spans[vertex].start + position];

	*edges += sign;
	if (*edges > 0)
		return false;
	lists_remove(lists, vertex, position);
	return true;
}

/* GCC takes a function that only prefetches for one without effect, and drops calls of it. */
static inline __attribute__((always_inline)) void
prefetch_list(const Adjacency *links, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(links, vertex);

	__builtin_prefetch(arcs.ends);
	__builtin_prefetch(arcs.weights);
}

static void
count_edges(SimpleGraph *simple, const EdgeVector *edges, int sign, PairVector *changed)
{
	VECTOR_CLEAR(simple->memory, *changed);
	for (size_t i = 0; i < edges->count; i++)
	{
		Vertex a = edges->items[i].from;
		Vertex b = edges->items[i].to;

		if (i + LOOKAHEAD < edges->count)
		{
			prefetch_list(&simple->links, edges->items[i + LOOKAHEAD].from);
			prefetch_list(&simple->links, edges->items[i + LOOKAHEAD].to);
		}
		if (i % POLL_EDGES == POLL_EDGES - 1)
			host_poll(memory_host(simple->memory));
		if (a == b)
			continue;
		count_edge(simple, a, b, sign);
		if (count_edge(simple, b, a, sign))
			VECTOR_PUSH(simple->memory, *changed, a < b ? (Pair){a, b} : (Pair){b, a});
	}
}

void
simple_apply(SimpleGraph *simple, const Graph *graph)
{
	simple_reserve(simple, graph);

	/* Inserts go first, so that a pair whose only edge is replaced never parts. */
	count_edges(simple, &graph->batch.inserted, 1, &simple->joined);
	count_edges(simple, &graph->batch.deleted, -1, &simple->parted);
	simple->pairs += simple->joined.count - simple->parted.count;
	lists_trim(&simple->upkeep->lists, 2 * simple->pairs);
}

bool
simple_adjacent(const SimpleGraph *simple, Vertex a, Vertex b)
{
	const Span *spans = simple->links.spans;
	bool from_a = spans[a].degree <= spans[b].degree;

	return lists_find(&simple->upkeep->lists, from_a ? a : b, from_a ? b : a, 0) != NO_POSITION;
}
