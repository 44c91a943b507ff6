/*
 * Builds a spanning forest in parallel, with a union-find that keeps the edge of each union as a
 * tree edge.
 *
 * As in Afforest (Sutton, Ben-Nun and Barak), the first two arcs of each vertex are joined first.
 * If that puts most vertices into one set, the giant, the other arcs of its members are never read.
 */
#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/components/forest.h"
#include "engine/components/sets.h"

#define JOIN_GRAIN 4096
#define LIGHT_GRAIN 32768
#define FIRST_ARCS 2
#define JOIN_BLOCK 256
#define GIANT_SAMPLES 128

typedef struct TwoVertices
{
	Vertex a;
	Vertex b;
} TwoVertices;

typedef struct ForestBuilder
{
	Forest *forest;
	const Graph *graph;
	Vertex *sets;
	Vertex giant;  /* the root of the set whose arcs are not read, or NO_VERTEX */
	uint64_t arcs; /* examined by join_other_arcs() */
} ForestBuilder;

/*
 * Joins two trees by the edge between a and b. One of them is re-rooted at its end of the edge,
 * which reverses the path to its old root. A hash of the roots picks which one, so a vertex's tree
 * is re-rooted O(log n) times in expectation, whatever the order of the ids.
 */
static void
join_trees(const ForestBuilder *builder, Vertex a, Vertex b)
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
		sets_set_parent(sets, root, a_yields ? root_b : root_a);
		return;
	}
}

static inline void
join_arcs(const ForestBuilder *builder, Vertex vertex, const Vertex *ends, uint32_t first,
		  uint32_t last)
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

/* The ends of the first two arcs. With one arc, its end twice; with none, the vertex itself. */
static inline TwoVertices
first_ends(const Adjacency *adjacency, Vertex vertex)
{
	Arcs arcs = adjacency_arcs(adjacency, vertex);

	return arcs.degree > 0 ? (TwoVertices){arcs.ends[0], arcs.ends[arcs.degree > 1]}
						   : (TwoVertices){vertex, vertex};
}

static inline Vertex
least_of(TwoVertices ends, Vertex vertex)
{
	Vertex least = ends.a < ends.b ? ends.a : ends.b;

	return least < vertex ? least : vertex;
}

/*
 * Gives each vertex a parent of smaller id, if one of its first arcs leads to one. Such parents
 * cannot form a cycle, so most of the forest is built without a union.
 */
static void
link_to_smaller_ids(void *context, size_t first, size_t end, int thread)
{
	const ForestBuilder *builder = context;
	const Adjacency out = builder->graph->out;
	const Adjacency in = builder->graph->in;
	Vertex *parents = builder->forest->parents;
	Vertex *sets = builder->sets;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		Vertex least = least_of(first_ends(&out, vertex), vertex);

		if (least == vertex)
			least = least_of(first_ends(&in, vertex), vertex);
		sets[vertex] = least;
		parents[vertex] = least < vertex ? least : NO_VERTEX;
		builder->forest->levels[vertex] = NO_LEVEL;
	}
}

/* Points nearly every vertex at its root, so that sets_grandparent() mostly finds the root. */
static void
flatten(void *context, size_t first, size_t end, int thread)
{
	Vertex *sets = context;

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
		sets_set_parent(sets, vertex, sets_parent(sets, sets_grandparent(sets, vertex)));
}

/*
 * Whether an arc joins two sets is hard to predict, so the arcs that may are first collected
 * without a branch.
 */
static void
join_first_arcs(void *context, size_t first, size_t end, int thread)
{
	const ForestBuilder *builder = context;
	const Adjacency out = builder->graph->out;
	const Vertex *sets = builder->sets;

	(void) thread;
	for (; first < end; first += JOIN_BLOCK)
	{
		size_t last = first + JOIN_BLOCK < end ? first + JOIN_BLOCK : end;
		TwoVertices arcs[JOIN_BLOCK * FIRST_ARCS];
		size_t count = 0;

		for (Vertex vertex = first; vertex < last; vertex++)
		{
			TwoVertices ends = first_ends(&out, vertex);
			Vertex own = sets_grandparent(sets, vertex);

			arcs[count] = (TwoVertices){vertex, ends.a};
			count += sets_grandparent(sets, ends.a) != own;
			arcs[count] = (TwoVertices){vertex, ends.b};
			count += sets_grandparent(sets, ends.b) != own;
		}
		for (size_t i = 0; i < count; i++)
			join_trees(builder, arcs[i].a, arcs[i].b);
	}
}

/*
 * The root of a set that holds most of a sample of the vertices, by majority vote, or NO_VERTEX. If
 * a set's arcs are skipped, all other vertices have to read their incoming arcs too, which pays
 * only if the set is a majority.
 */
static Vertex
find_giant(const ForestBuilder *builder)
{
	Vertex roots[GIANT_SAMPLES];
	Vertex leader = NO_VERTEX;
	int votes = 0;

	for (int i = 0; i < GIANT_SAMPLES; i++)
	{
		roots[i] = sets_find(builder->sets, hash_mix(i) % builder->graph->id_limit);
		if (votes == 0)
			leader = roots[i];
		votes += roots[i] == leader ? 1 : -1;
	}
	votes = 0;
	for (int i = 0; i < GIANT_SAMPLES; i++)
		votes += roots[i] == leader;
	return votes > GIANT_SAMPLES / 2 ? leader : NO_VERTEX;
}

static void
join_other_arcs(void *context, size_t first, size_t end, int thread)
{
	ForestBuilder *builder = context;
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

		join_arcs(builder, vertex, out.ends, FIRST_ARCS, out.degree);
		examined += out.degree > FIRST_ARCS ? out.degree - FIRST_ARCS : 0;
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

void
forest_build(Forest *forest, Vertex *sets, VertexVector *roots)
{
	View *view = forest->view;
	const Graph *graph = view->graph;
	uint32_t ids = graph->id_limit;
	ForestBuilder builder = {.forest = forest, .graph = graph, .sets = sets};

	forest->levels_exhausted = false;
	if (ids == 0)
		return;
	parallel_for(view->host, ids, JOIN_GRAIN, link_to_smaller_ids, &builder);
	parallel_for(view->host, ids, LIGHT_GRAIN, flatten, sets);
	parallel_for(view->host, ids, JOIN_GRAIN, join_first_arcs, &builder);
	parallel_for(view->host, ids, LIGHT_GRAIN, flatten, sets);
	builder.giant = find_giant(&builder);
	parallel_for(view->host, ids, JOIN_GRAIN, join_other_arcs, &builder);
	for (Vertex vertex = 0; vertex < ids; vertex++)
		if (sets[vertex] == vertex && graph->mentions[vertex] > 0)
			VECTOR_PUSH(view->memory, *roots, vertex);

	uint64_t sampled = (uint64_t) graph->vertices * FIRST_ARCS;

	(void) view_spend(view, builder.arcs + (sampled < graph->edges ? sampled : graph->edges));
}
