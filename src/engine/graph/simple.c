/*
 * The simple graph is kept in Lists, like the graph itself. An arc's weight counts the edges
 * between its two ends, so the arc goes when the last of them does.
 */
#include "engine/graph/simple.h"

#include "engine/base/cpu.h"
#include "engine/base/parallel.h"
#include "engine/graph/lists.h"

#define GRAIN_VERTICES 1024

typedef struct SimpleBuild
{
	SimpleGraph *simple;
	const Graph *graph;
	uint32_t *degrees; /* the first pass fills these, and the second the lists */
	bool filling;

	/* For each thread, by id: 1 + its position among the neighbors at hand, or 0. */
	uint32_t *positions[MAX_THREADS];
} SimpleBuild;

/* Counts or lists a vertex's distinct neighbors. */
static void
gather_neighbors(SimpleBuild *build, Vertex vertex, uint32_t *positions)
{
	const Graph *graph = build->graph;
	Adjacency *links = &build->simple->links;
	Arcs sides[2] = {adjacency_arcs(&graph->out, vertex),
					 graph->directed ? adjacency_arcs(&graph->in, vertex) : (Arcs){0}};
	uint32_t start = links->spans[vertex].start;
	uint32_t degree = 0;

	for (int side = 0; side < 2; side++)
		for (uint32_t i = 0; i < sides[side].degree; i++)
		{
			Vertex end = sides[side].ends[i];
			bool is_new = positions[end] == 0;

			if (end == vertex)
				continue;
			if (is_new)
				positions[end] = ++degree;
			if (build->filling)
			{
				uint32_t place = start + positions[end] - 1;

				links->ends[place] = end;
				links->weights[place] = is_new ? 1 : links->weights[place] + 1;
			}
		}
	for (int side = 0; side < 2; side++)
		for (uint32_t i = 0; i < sides[side].degree; i++)
			positions[sides[side].ends[i]] = 0;
	if (build->filling)
		links->spans[vertex].degree = degree;
	else
		build->degrees[vertex] = degree;
}

static void
gather_range(void *context, size_t first, size_t end, int thread)
{
	SimpleBuild *build = context;

	MEMORY_COVER(build->simple->memory, build->positions[thread], build->graph->id_limit, 0);
	for (size_t vertex = first; vertex < end; vertex++)
		gather_neighbors(build, (Vertex) vertex, build->positions[thread]);
}

SimpleGraph *
simple_create(const Graph *graph, Memory *memory)
{
	SimpleGraph *simple = memory_zeroed(memory, sizeof(SimpleGraph));
	SimpleBuild build = {.simple = simple,
						 .graph = graph,
						 .degrees = memory_zeroed(memory, graph->capacity * sizeof(uint32_t))};

	simple->memory = memory;
	simple->lists = memory_alloc(memory, sizeof(Lists));
	lists_init(simple->lists, memory, &simple->links, LISTS_OF_NEIGHBORS);
	simple_reserve(simple, graph);

	parallel_for(graph->host, graph->id_limit, GRAIN_VERTICES, gather_range, &build);
	lists_lay_out(simple->lists, build.degrees);
	build.filling = true;
	parallel_for(graph->host, graph->id_limit, GRAIN_VERTICES, gather_range, &build);
	lists_index_hubs(simple->lists);

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		simple->pairs += build.degrees[vertex];
	simple->pairs /= 2;
	memory_free(memory, build.degrees);
	for (int thread = 0; thread < MAX_THREADS; thread++)
		memory_free(memory, build.positions[thread]);
	return simple;
}

void
simple_reserve(SimpleGraph *simple, const Graph *graph)
{
	lists_reserve(simple->lists, graph->capacity);
}

/* Adds `sign` to the count in the vertex's arc to the neighbor. True if the arc came or went. */
static bool
count_edge(SimpleGraph *simple, Vertex vertex, Vertex neighbor, int sign)
{
	Lists *lists = simple->lists;
	uint32_t position = lists_find(lists, vertex, neighbor, 0, NULL);

	if (position == NO_POSITION)
	{
		lists_append(lists, vertex, neighbor, 1, NULL);
		return true;
	}

	double *edges = &simple->links.weights[simple->links.spans[vertex].start + position];

	*edges += sign;
	if (*edges > 0)
		return false;
	lists_remove(lists, vertex, position);
	return true;
}

/*
 * Forced inline: GCC thinks that a function that only prefetches has no effect, and drops the call.
 */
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

		if (i + PREFETCH_DISTANCE < edges->count)
		{
			prefetch_list(&simple->links, edges->items[i + PREFETCH_DISTANCE].from);
			prefetch_list(&simple->links, edges->items[i + PREFETCH_DISTANCE].to);
		}
		host_poll_at(memory_host(simple->memory), i);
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

	/* Inserts go first, so that replacing a pair's only edge does not list the pair as parted. */
	count_edges(simple, &graph->batch.inserted, 1, &simple->joined);
	count_edges(simple, &graph->batch.deleted, -1, &simple->parted);
	simple->pairs += simple->joined.count - simple->parted.count;
	lists_trim(simple->lists, 2 * simple->pairs);
}

bool
simple_adjacent(const SimpleGraph *simple, Vertex a, Vertex b)
{
	const Span *spans = simple->links.spans;
	bool from_a = spans[a].degree <= spans[b].degree;

	return lists_find(simple->lists, from_a ? a : b, from_a ? b : a, 0, NULL) != NO_POSITION;
}
