/*
 * Applies a batch's edges: cancels equal inserts and deletes, and puts the rest into the lists or
 * takes them out.
 *
 * An edge is two arcs, one in the list of each end. Most of the time goes into cache misses, so
 * arcs are handled in groups, whose lists are prefetched together. For a large batch the vertices
 * are hashed into shards, and each thread applies the arcs of one shard. So no list has two
 * writers, and each list gets its arcs in the order of the batch.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/graph/upkeep.h"

#define GROUP_ARCS 32
#define SLICE_EDGES ((size_t) 1 << 16)

/* Edges on their way into the lists or out of them. */
typedef struct EdgeSlice
{
	Graph *graph;
	const Edge *edges;
	const EdgeId *ids; /* may be NULL */
	size_t count;
	bool inserting;
	uint32_t shards;
	atomic_bool missed; /* an arc to be deleted was not there */
} EdgeSlice;

typedef enum ArcSide
{
	SIDE_OUT,
	SIDE_IN, /* an arc stands in the list of its edge's head */
} ArcSide;

/*
 * A hash table of the deleted edges. A slot is 0, or one more than the index of the first edge with
 * that value. It is not an IntMap, since its key is a whole edge, and a batch may have millions.
 */
typedef struct EdgeTable
{
	const Edge *edges;
	const EdgeId *ids; /* may be NULL */
	uint32_t *slots;
	size_t mask;
	bool directed;
} EdgeTable;

/* Ids are passed by address, and NULL stands for none, so that they cost nothing where none are. */
static inline const EdgeId *
id_at(const EdgeId *ids, size_t index)
{
	return ids != NULL ? ids + index : NULL;
}

static const EdgeId *
ids_of(const EdgesWithIds *given)
{
	return given->ids.count > 0 ? given->ids.items : NULL;
}

/* For taking edges out of a vector, by moving those that stay to its front. */
static inline void
move_edge(EdgesWithIds *given, size_t from, size_t to)
{
	given->edges.items[to] = given->edges.items[from];
	if (given->ids.count > 0)
		given->ids.items[to] = given->ids.items[from];
}

static void
truncate_edges(EdgesWithIds *given, size_t count)
{
	given->edges.count = count;
	if (given->ids.count > 0)
		given->ids.count = count;
}

static Edge
reversed(Edge edge)
{
	return (Edge){edge.to, edge.from, edge.weight};
}

static Edge
canonical(const EdgeTable *table, Edge edge)
{
	return table->directed || edge.from <= edge.to ? edge : reversed(edge);
}

static uint32_t *
table_slot(const EdgeTable *table, Edge edge, const EdgeId *id)
{
	uint64_t bits;

	edge = canonical(table, edge);
	memcpy(&bits, &edge.weight, sizeof bits);
	if (id != NULL)
		bits ^= hash_mix((uint64_t) id->value);
	for (size_t i = hash_mix(hash_mix(bits) ^ ((uint64_t) edge.from << 32 | edge.to));; i++)
	{
		uint32_t *slot = &table->slots[i & table->mask];

		if (*slot == 0)
			return slot;

		Edge other = canonical(table, table->edges[*slot - 1]);

		if (other.from == edge.from && other.to == edge.to && other.weight == edge.weight &&
			(id == NULL || edge_ids_equal(table->ids[*slot - 1], *id)))
			return slot;
	}
}

void
edges_net(Graph *graph, EdgesWithIds *inserts, EdgesWithIds *deletes)
{
	const EdgeVector *inserted = &inserts->edges;
	const EdgeId *inserted_ids = ids_of(inserts);
	size_t count = deletes->edges.count;

	if (count == 0 || inserted->count == 0)
		return;

	GraphUpkeep *upkeep = graph->upkeep;
	size_t size = (size_t) 4 << (63 - __builtin_clzll(count));

	VECTOR_RESERVE(graph->memory, upkeep->scratch, size + 2 * count);

	EdgeTable table = {deletes->edges.items, ids_of(deletes), upkeep->scratch.items, size - 1,
					   graph->directed};
	uint32_t *copies = table.slots + size; /* by first edge: its copies not yet canceled */
	uint32_t *firsts = copies + count;     /* by edge: the first edge that equals it */
	size_t kept = 0;

	memset(table.slots, 0, (size + count) * sizeof(uint32_t));
	for (size_t i = 0; i < count; i++)
	{
		uint32_t *slot = table_slot(&table, table.edges[i], id_at(table.ids, i));

		if (*slot == 0)
			*slot = (uint32_t) i + 1;
		firsts[i] = *slot - 1;
		copies[firsts[i]]++;
		host_poll_at(graph->host, i);
	}
	for (size_t i = 0; i < inserted->count; i++)
	{
		uint32_t slot = *table_slot(&table, inserted->items[i], id_at(inserted_ids, i));

		if (slot != 0 && copies[slot - 1] > 0)
			copies[slot - 1]--;
		else
			move_edge(inserts, i, kept++);
		host_poll_at(graph->host, i);
	}
	if (kept < inserted->count)
	{
		truncate_edges(inserts, kept);
		kept = 0;
		for (size_t i = 0; i < count; i++)
			if (copies[firsts[i]] > 0)
			{
				copies[firsts[i]]--;
				move_edge(deletes, i, kept++);
			}
		truncate_edges(deletes, kept);
	}
	VECTOR_CLEAR(graph->memory, upkeep->scratch);
}

/*
 * An arc whose list is full goes to `overflow`, as only the main thread may move a list. If
 * `overflow` is NULL, the list is moved.
 */
static void
append_group(Lists *lists, const Edge *arcs, const EdgeId *ids, int count, EdgesWithIds *overflow)
{
	const Adjacency *adjacency = lists->adjacency;

	for (int i = 0; i < count; i++)
	{
		Span span = adjacency->spans[arcs[i].from];

		__builtin_prefetch(adjacency->ends + span.start + span.degree, 1);
		__builtin_prefetch(adjacency->weights + span.start + span.degree, 1);
		if (ids != NULL)
			__builtin_prefetch(adjacency->ids + span.start + span.degree, 1);
		lists_prefetch_index(lists, arcs[i].from, arcs[i].to, arcs[i].weight, id_at(ids, i));
	}
	for (int i = 0; i < count; i++)
	{
		Edge arc = arcs[i];

		if (lists_try_append(lists, arc.from, arc.to, arc.weight, id_at(ids, i)))
			continue;
		if (overflow == NULL)
		{
			lists_append(lists, arc.from, arc.to, arc.weight, id_at(ids, i));
			continue;
		}
		VECTOR_PUSH(lists->memory, overflow->edges, arc);
		if (ids != NULL)
			VECTOR_PUSH(lists->memory, overflow->ids, ids[i]);
	}
}

/*
 * Three passes, so that each finds in the cache what the one before it prefetched: fetch the lists,
 * guess the arcs' positions, confirm and remove. False if an arc is not there.
 */
static bool
remove_group(Lists *lists, const Edge *arcs, const EdgeId *ids, int count)
{
	uint32_t guesses[GROUP_ARCS];

	for (int i = 0; i < count; i++)
	{
		Arcs list = adjacency_arcs(lists->adjacency, arcs[i].from);
		uint32_t last = list.degree - (list.degree > 0);

		__builtin_prefetch(list.ends, 1);
		__builtin_prefetch(list.ends + last, 1);
		__builtin_prefetch(list.weights + last, 1);
		if (ids != NULL)
			__builtin_prefetch(adjacency_ids(lists->adjacency, arcs[i].from) + last, 1);
		lists_prefetch_index(lists, arcs[i].from, arcs[i].to, arcs[i].weight, id_at(ids, i));
	}
	for (int i = 0; i < count; i++)
		guesses[i] = lists_guess(lists, arcs[i].from, arcs[i].to, arcs[i].weight, id_at(ids, i));
	for (int i = 0; i < count; i++)
	{
		Edge arc = arcs[i];
		Arcs list = adjacency_arcs(lists->adjacency, arc.from);
		uint32_t position = guesses[i];

		if (position >= list.degree || list.ends[position] != arc.to ||
			list.weights[position] != arc.weight ||
			(ids != NULL &&
			 !edge_ids_equal(adjacency_ids(lists->adjacency, arc.from)[position], ids[i])))
			position = lists_find(lists, arc.from, arc.to, arc.weight, id_at(ids, i));
		if (position == NO_POSITION)
			return false;
		lists_remove(lists, arc.from, position);
	}
	return true;
}

/* Nearby ids share a shard, since their spans and lists share cache lines. */
static uint32_t
shard_of(Vertex vertex, uint32_t shards)
{
	return (uint32_t) (((uint64_t) ((vertex / 128) * 0x9e3779b9U) * shards) >> 32);
}

static Lists *
lists_on(const Graph *graph, ArcSide side)
{
	return side == SIDE_IN && graph->directed ? &graph->upkeep->in : &graph->upkeep->out;
}

static void
run_side(EdgeSlice *slice, uint32_t shard, ArcSide side)
{
	Lists *lists = lists_on(slice->graph, side);
	EdgesWithIds *overflow =
		slice->shards > 1 ? &slice->graph->upkeep->overflows[shard][side] : NULL;
	bool with_loops = slice->graph->directed || side == SIDE_OUT;
	Edge arcs[GROUP_ARCS];
	EdgeId id_space[GROUP_ARCS];
	EdgeId *ids = slice->ids != NULL && lists->adjacency->ids != NULL ? id_space : NULL;

	for (size_t next = 0; next < slice->count;)
	{
		int count = 0;

		for (; count < GROUP_ARCS && next < slice->count; next++)
		{
			Edge arc = side == SIDE_IN ? reversed(slice->edges[next]) : slice->edges[next];
			bool wanted = with_loops || arc.from != arc.to;

			arcs[count] = arc;
			if (ids != NULL)
				ids[count] = slice->ids[next];
			count += wanted & (shard_of(arc.from, slice->shards) == shard);
		}
		for (int i = 0; i < count; i++)
		{
			__builtin_prefetch(&lists->rooms[arcs[i].from]);
			__builtin_prefetch(&lists->adjacency->spans[arcs[i].from], 1);
		}
		if (slice->inserting)
			append_group(lists, arcs, ids, count, overflow);
		else if (!remove_group(lists, arcs, ids, count))
			atomic_store_explicit(&slice->missed, true, memory_order_relaxed);
	}
}

static void
run_shards(void *context, size_t first, size_t end, int thread)
{
	(void) thread;
	for (uint32_t shard = first; shard < end; shard++)
	{
		run_side(context, shard, SIDE_OUT);
		run_side(context, shard, SIDE_IN);
	}
}

/* A full list also refused all its later arcs, so appending them now keeps the batch's order. */
static void
append_overflow(Graph *graph, uint32_t shard, ArcSide side)
{
	EdgesWithIds *overflow = &graph->upkeep->overflows[shard][side];

	for (size_t first = 0; first < overflow->edges.count; first += GROUP_ARCS)
	{
		size_t left = overflow->edges.count - first;

		append_group(lists_on(graph, side), overflow->edges.items + first,
					 id_at(ids_of(overflow), first), left < GROUP_ARCS ? (int) left : GROUP_ARCS,
					 NULL);
	}
	VECTOR_FREE(graph->memory, overflow->edges);
	VECTOR_FREE(graph->memory, overflow->ids);
}

static void
run_in_shards(EdgeSlice *slice)
{
	Graph *graph = slice->graph;

	slice->shards = graph->host->threads < MAX_SHARDS ? graph->host->threads : MAX_SHARDS;
	parallel_for(graph->host, slice->shards, 1, run_shards, slice);
	for (uint32_t shard = 0; shard < slice->shards; shard++)
	{
		append_overflow(graph, shard, SIDE_OUT);
		append_overflow(graph, shard, SIDE_IN);
	}
}

/*
 * Applies the edges in slices that are short enough to stay in the cache between the pass for their
 * tails and the pass for their heads. False if an edge to be deleted was not there.
 */
static bool
run_slices(Graph *graph, const EdgesWithIds *given, bool inserting)
{
	const EdgeVector *edges = &given->edges;

	for (size_t first = 0; first < edges->count; first += SLICE_EDGES)
	{
		size_t left = edges->count - first;
		EdgeSlice slice = {.graph = graph,
						   .edges = edges->items + first,
						   .ids = id_at(ids_of(given), first),
						   .count = left < SLICE_EDGES ? left : SLICE_EDGES,
						   .inserting = inserting,
						   .shards = 1};

		if (parallel_pays(graph->host, slice.count * WORK_PER_VERTEX))
			run_in_shards(&slice);
		else
			run_shards(&slice, 0, 1, 0);
		if (slice.count == SLICE_EDGES)
			host_poll(graph->host);
		if (atomic_load_explicit(&slice.missed, memory_order_relaxed))
			return false;
	}
	return true;
}

/* Lays the lists out anew, with room for the edges. */
static void
make_room(Graph *graph, const EdgeVector *edges)
{
	bool directed = graph->directed;
	size_t ids = graph->capacity;
	uint32_t *out = memory_zeroed(graph->memory, (directed ? 2 : 1) * ids * sizeof(uint32_t));
	uint32_t *in = directed ? out + ids : out;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];

		out[edge.from]++;
		in[edge.to] += directed || edge.from != edge.to;
		host_poll_at(graph->host, i);
	}
	lists_lay_out(&graph->upkeep->out, out);
	if (directed)
		lists_lay_out(&graph->upkeep->in, in);
	memory_free(graph->memory, out);
}

static uint64_t
count_loops(const Graph *graph, const EdgeVector *edges)
{
	uint64_t loops = 0;

	for (size_t i = 0; !graph->directed && i < edges->count; i++)
		loops += edges->items[i].from == edges->items[i].to;
	return loops;
}

void
edges_insert(Graph *graph, const EdgesWithIds *inserts)
{
	const EdgeVector *edges = &inserts->edges;

	/*
	 * So many would use up the pool's free tail, maybe several times, so lay it out once instead.
	 */
	bool bulk = graph->upkeep->loading ||
				edges->count > graph->edges / 8 + graph->capacity / 16 + GROUP_ARCS;

	if (bulk)
		make_room(graph, edges);
	run_slices(graph, inserts, true);
	if (bulk)
		lists_index_hubs(&graph->upkeep->out);
	if (bulk && graph->directed)
		lists_index_hubs(&graph->upkeep->in);
	graph->edges += edges->count;
	graph->upkeep->loops += count_loops(graph, edges);
}

bool
edges_delete(Graph *graph, const EdgesWithIds *deletes)
{
	if (!run_slices(graph, deletes, false))
		return false;
	graph->edges -= deletes->edges.count;
	graph->upkeep->loops -= count_loops(graph, &deletes->edges);
	return true;
}
