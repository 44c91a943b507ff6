/*
 * Building a spanning forest in parallel, by a union-find that keeps the edges that it joins by.
 *
 * As in Afforest (Sutton, Ben-Nun and Barak), a few arcs of each vertex are joined first. If that
 * makes one set of most vertices, the arcs of that set are never read.
 */
#include <string.h>

#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/components/forest.h"
#include "engine/components/sets.h"

#define GRAIN 4096
#define LIGHT_GRAIN 32768
#define FIRST_ARCS 2
#define BLOCK 256
#define SAMPLES 128

typedef struct Couple
{
	Vertex a;
	Vertex b;
} Couple;

typedef struct Builder
{
	Forest *forest;
	const Graph *graph;
	Vertex *sets;
	Vertex giant; /* the root of the set whose arcs are not read, or NO_VERTEX */
	uint64_t arcs;
	VertexVector roots[MAX_THREADS];
} Builder;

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
		Vertex root_a = sets_find(sets, a);
		Vertex root_b = sets_find(sets, b);

		if (root_a == root_b)
			return;

		bool a_yields = hash_mix(root_a) > hash_mix(root_b);
		Vertex root = a_yields ? root_a : root_b;
		Vertex expected = root;

		if (!__atomic_compare_exchange_n(&sets[root], &expected, root | SETS_LOCKED, false,
										 __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
			continue;
		for (Vertex vertex = a_yields ? a : b, parent = a_yields ? b : a; vertex != NO_VERTEX;)
		{
			Vertex former = parents[vertex];

			parents[vertex] = parent;
			parent = vertex;
			vertex = former;
		}
		sets_point(sets, root, a_yields ? root_b : root_a);
		return;
	}
}

static inline void
join_arcs(const Builder *builder, Vertex vertex, const Vertex *ends, uint32_t first, uint32_t last)
{
	Vertex *sets = builder->sets;
	Vertex root = sets_find(sets, vertex);

	for (uint32_t i = first; i < last; i++)
	{
		if (sets_find(sets, ends[i]) == root)
			continue;
		join_trees(builder, vertex, ends[i]);
		root = sets_find(sets, vertex);
	}
}

static inline uint32_t
first_arcs(Arcs arcs)
{
	return arcs.degree < FIRST_ARCS ? arcs.degree : FIRST_ARCS;
}

/* The ends of the first two arcs; for want of them, the same end twice or the vertex itself. */
static inline Couple
first_ends(const Adjacency *adjacency, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(adjacency, vertex);

	return arcs.degree > 0 ? (Couple){arcs.ends[0], arcs.ends[arcs.degree > 1]}
						   : (Couple){vertex, vertex};
}

static inline Vertex
least_of(Couple ends, Vertex vertex)
{
	Vertex least = ends.a < ends.b ? ends.a : ends.b;

	return least < vertex ? least : vertex;
}

/* Parents of smaller id cannot make a cycle, so most of the forest needs no union at all. */
static void
hang_from_smaller(void *context, size_t first, size_t end, int thread)
{
	const Builder *builder = context;
	const Adjacency out = builder->graph->out;
	const Adjacency in = builder->graph->in;
	Vertex *parents = builder->forest->parents;
	Vertex *sets = builder->sets;

	(void) thread;
	for (; first < end; first += BLOCK)
	{
		size_t last = first + BLOCK < end ? first + BLOCK : end;
		Vertex lowest[BLOCK];
		size_t count = 0;

		for (Vertex vertex = first; vertex < last; vertex++)
		{
			Vertex least = least_of(first_ends(&out, vertex), vertex);

			sets[vertex] = parents[vertex] = least;
			builder->forest->levels[vertex] = NO_LEVEL;
			lowest[count] = vertex;
			count += least == vertex;
		}
		for (size_t i = 0; i < count; i++)
		{
			Vertex least = least_of(first_ends(&in, lowest[i]), lowest[i]);

			sets[lowest[i]] = least;
			parents[lowest[i]] = least < lowest[i] ? least : NO_VERTEX;
		}
	}
}

/* Brings nearly every pointer to its root, so that the next pass can tell sets apart at a glance.
 */
static void
flatten(void *context, size_t first, size_t end, int thread)
{
	Vertex *sets = context;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
		sets_point(sets, vertex, sets_above(sets, sets_glance(sets, vertex)));
}

/* Which arcs may join two sets is hard to predict, so they are picked out without a branch. */
static void
join_first_arcs(void *context, size_t first, size_t end, int thread)
{
	const Builder *builder = context;
	const Adjacency out = builder->graph->out;
	const Vertex *sets = builder->sets;

	(void) thread;
	for (; first < end; first += BLOCK)
	{
		size_t last = first + BLOCK < end ? first + BLOCK : end;
		Couple arcs[BLOCK * FIRST_ARCS];
		size_t count = 0;

		for (Vertex vertex = first; vertex < last; vertex++)
		{
			Couple ends = first_ends(&out, vertex);
			Vertex own = sets_glance(sets, vertex);

			arcs[count] = (Couple){vertex, ends.a};
			count += sets_glance(sets, ends.a) != own;
			arcs[count] = (Couple){vertex, ends.b};
			count += sets_glance(sets, ends.b) != own;
		}
		for (size_t i = 0; i < count; i++)
			join_trees(builder, arcs[i].a, arcs[i].b);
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
		roots[i] = sets_find(builder->sets, hash_mix(i) % builder->graph->id_limit);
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
		if (skipping && sets_find(builder->sets, vertex) == giant)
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
			giant = sets_find(builder->sets, giant);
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
	parallel_for(view->host, ids, LIGHT_GRAIN, flatten, sets);
	parallel_for(view->host, ids, GRAIN, join_first_arcs, &builder);
	parallel_for(view->host, ids, LIGHT_GRAIN, flatten, sets);
	builder.giant = find_giant(&builder);
	parallel_for(view->host, ids, GRAIN, join_other_arcs, &builder);
	parallel_for(view->host, ids, LIGHT_GRAIN, list_roots, &builder);

	for (int thread = 0; thread < MAX_THREADS; thread++)
	{
		for (size_t i = 0; i < builder.roots[thread].count; i++)
			VECTOR_PUSH(view->memory, *roots, builder.roots[thread].items[i]);
		VECTOR_FREE(view->memory, builder.roots[thread]);
	}

	uint64_t sampled = (uint64_t) graph->vertices * FIRST_ARCS;

	(void) view_spend(view, builder.arcs + (sampled < graph->edges ? sampled : graph->edges));
}
