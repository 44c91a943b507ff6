/*
 * Building a spanning forest in parallel, by a union-find that keeps the edges that it joins by.
 *
 * As in Afforest (Sutton, Ben-Nun and Barak), a few arcs of each vertex are joined first. If that
 * makes one set of most vertices, the arcs of that set are never read.
 */
#include <string.h>

#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/solve/forest.h"

#define GRAIN 4096
#define FIRST_ARCS 2
#define SAMPLES 128

/* Set in a root's own pointer while one thread turns its tree round. */
#define LOCKED ((uint32_t) 1 << 31)

typedef struct Builder
{
	Forest *forest;
	const Graph *graph;
	Vertex *sets;
	Vertex giant; /* the root of the set whose arcs are not read, or NO_VERTEX */
	uint64_t arcs;
	VertexVector roots[MAX_THREADS];
} Builder;

static inline Vertex
load_pointer(const Vertex *sets, Vertex vertex)
{
	return __atomic_load_n(&sets[vertex], __ATOMIC_ACQUIRE) & ~LOCKED;
}

static inline void
store_pointer(Vertex *sets, Vertex vertex, Vertex target)
{
	__atomic_store_n(&sets[vertex], target, __ATOMIC_RELEASE);
}

/* Halves the path on its way. */
static inline Vertex
find(Vertex *sets, Vertex vertex)
{
	for (;;)
	{
		Vertex above = load_pointer(sets, vertex);
		Vertex next = load_pointer(sets, above);

		if (next == above)
			return above;
		if (above != vertex)
			store_pointer(sets, vertex, next);
		vertex = next;
	}
}

Vertex
forest_find(Vertex *sets, Vertex vertex)
{
	return find(sets, vertex);
}

/*
 * Hangs one tree from the other by the edge between a and b. The tree that is hung has to be turned
 * round; as a hash of the roots picks it, that befalls a vertex O(log n) times whatever the ids.
 */
static void
join_trees(const Builder *builder, Vertex a, Vertex b)
{
	Vertex *sets = builder->sets;
	Vertex *parents = builder->forest->parents;

	for (;;)
	{
		Vertex root_a = find(sets, a);
		Vertex root_b = find(sets, b);

		if (root_a == root_b)
			return;

		bool a_yields = hash_mix(root_a) > hash_mix(root_b);
		Vertex root = a_yields ? root_a : root_b;
		Vertex expected = root;

		if (!__atomic_compare_exchange_n(&sets[root], &expected, root | LOCKED, false,
										 __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
			continue;
		for (Vertex vertex = a_yields ? a : b, parent = a_yields ? b : a; vertex != NO_VERTEX;)
		{
			Vertex former = parents[vertex];

			parents[vertex] = parent;
			parent = vertex;
			vertex = former;
		}
		store_pointer(sets, root, a_yields ? root_b : root_a);
		return;
	}
}

static inline void
join_arcs(const Builder *builder, Vertex vertex, const Vertex *ends, uint32_t first, uint32_t last)
{
	Vertex *sets = builder->sets;
	Vertex root = find(sets, vertex);

	for (uint32_t i = first; i < last; i++)
	{
		if (load_pointer(sets, ends[i]) == root || find(sets, ends[i]) == root)
			continue;
		join_trees(builder, vertex, ends[i]);
		root = find(sets, vertex);
	}
}

static inline uint32_t
first_arcs(Arcs arcs)
{
	return arcs.degree < FIRST_ARCS ? arcs.degree : FIRST_ARCS;
}

static inline Vertex
least_first_end(const Adjacency *adjacency, Vertex vertex, Vertex least)
{
	Arcs arcs = adjacency_arcs(adjacency, vertex);

	for (uint32_t i = 0; i < first_arcs(arcs); i++)
		least = arcs.ends[i] < least ? arcs.ends[i] : least;
	return least;
}

/* Parents of smaller id cannot make a cycle, so most of the forest needs no union at all. */
static void
hang_from_smaller(void *context, size_t first, size_t end, int thread)
{
	const Builder *builder = context;
	const Graph *graph = builder->graph;
	Vertex *sets = builder->sets;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		Vertex least = least_first_end(&graph->out, vertex, vertex);

		if (least == vertex && graph->directed)
			least = least_first_end(&graph->in, vertex, vertex);
		forest_hang(builder->forest, vertex, least < vertex ? least : NO_VERTEX);
		sets[vertex] = least;
		sets[vertex] = sets[least >= first ? least : vertex];
	}
}

static void
join_first_arcs(void *context, size_t first, size_t end, int thread)
{
	const Builder *builder = context;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		Arcs arcs = adjacency_arcs(&builder->graph->out, vertex);

		join_arcs(builder, vertex, arcs.ends, 0, first_arcs(arcs));
	}
}

/* The others read their incoming arcs in the giant's place, so it pays only for a majority. */
static Vertex
find_giant(const Builder *builder)
{
	Vertex roots[SAMPLES];
	Vertex leader = NO_VERTEX;
	int votes = 0;

	for (int i = 0; i < SAMPLES; i++)
	{
		roots[i] = find(builder->sets, hash_mix(i) % builder->graph->id_limit);
		if (votes == 0)
			leader = roots[i];
		votes += roots[i] == leader ? 1 : -1;
	}
	votes = 0;
	for (int i = 0; i < SAMPLES; i++)
		votes += roots[i] == leader;
	return votes > SAMPLES / 2 ? leader : NO_VERTEX;
}

static void
join_other_arcs(void *context, size_t first, size_t end, int thread)
{
	Builder *builder = context;
	const Graph *graph = builder->graph;
	bool skipping = builder->giant != NO_VERTEX;
	Vertex giant = builder->giant;
	uint64_t examined = 0;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		if (skipping && find(builder->sets, vertex) == giant)
			continue;

		Arcs out = adjacency_arcs(&graph->out, vertex);

		join_arcs(builder, vertex, out.ends, first_arcs(out), out.degree);
		examined += out.degree - first_arcs(out);
		if (skipping && graph->directed)
		{
			Arcs in = adjacency_arcs(&graph->in, vertex);

			join_arcs(builder, vertex, in.ends, 0, in.degree);
			examined += in.degree;
		}
		if (skipping)
			giant = find(builder->sets, giant);
	}
	__atomic_fetch_add(&builder->arcs, examined, __ATOMIC_RELAXED);
}

static void
list_roots(void *context, size_t first, size_t end, int thread)
{
	Builder *builder = context;
	VertexVector roots = builder->roots[thread];

	for (Vertex vertex = first; vertex < end; vertex++)
		if (builder->sets[vertex] == vertex && builder->graph->mentions[vertex] > 0)
			VECTOR_PUSH(builder->forest->view->memory, roots, vertex);
	builder->roots[thread] = roots;
}

void
forest_build(Forest *forest, Vertex *sets, VertexVector *roots)
{
	View *view = forest->view;
	const Graph *graph = view->graph;
	uint32_t ids = graph->id_limit;
	Builder builder = {.forest = forest, .graph = graph, .sets = sets};

	forest->worn = false;
	if (ids == 0)
		return;
	parallel_for(view->host, ids, GRAIN, hang_from_smaller, &builder);
	parallel_for(view->host, ids, GRAIN, join_first_arcs, &builder);
	builder.giant = find_giant(&builder);
	parallel_for(view->host, ids, GRAIN, join_other_arcs, &builder);
	parallel_for(view->host, ids, (size_t) GRAIN * 16, list_roots, &builder);

	for (int thread = 0; thread < MAX_THREADS; thread++)
	{
		for (size_t i = 0; i < builder.roots[thread].count; i++)
			VECTOR_PUSH(view->memory, *roots, builder.roots[thread].items[i]);
		VECTOR_FREE(view->memory, builder.roots[thread]);
	}

	uint64_t sampled = (uint64_t) graph->vertices * FIRST_ARCS;

	(void) view_spend(view, builder.arcs + (sampled < graph->edges ? sampled : graph->edges));
}
