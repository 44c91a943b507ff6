/*
 * Nets edges, and puts them into the lists or takes them out.
 *
 * An edge is two arcs, one on either side. The time goes into cache misses, so arcs are handled in
 * groups whose misses overlap. For many edges each thread is a lane that picks out the arcs of its
 * own vertices: no list has two writers, and each sees its arcs in the order of the batch.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/graph/upkeep.h"

#define GROUP_ARCS 32
#define SLICE_EDGES ((size_t) 1 << 16)
#define PARALLEL_EDGES 4096
#define POLL_EDGES 65536
#define STREAM_AHEAD_BYTES 2048

/* Edges on their way into the lists or out of them. */
typedef struct Slice
{
	Graph *graph;
	const Edge *edges;
	size_t count;
	bool inserting;
	uint32_t lanes;
	atomic_bool missed; /* an arc to be deleted was not there */
} Slice;

typedef enum Side
{
	SIDE_OUT,
	SIDE_IN, /* an arc stands in the list of its edge's head */
} Side;

/* Finds the deleted edges by value. A slot is 0, or the index of the first such edge plus one. */
typedef struct Tally
{
	const Edge *edges;
	uint32_t *slots;
	size_t mask;
	bool directed;
} Tally;

static Edge
reversed(Edge edge)
{
	return (Edge){edge.to, edge.from, edge.weight};
}

static Edge
canonical(const Tally *tally, Edge edge)
{
	return tally->directed || edge.from <= edge.to ? edge : reversed(edge);
}

static uint32_t *
tally_slot(const Tally *tally, Edge edge)
{
	uint64_t bits;

	edge = canonical(tally, edge);
	memcpy(&bits, &edge.weight, sizeof bits);
	for (size_t i = hash_mix(hash_mix(bits) ^ ((uint64_t) edge.from << 32 | edge.to));; i++)
	{
		uint32_t *slot = &tally->slots[i & tally->mask];

		if (*slot == 0)
			return slot;

		Edge other = canonical(tally, tally->edges[*slot - 1]);

		if (other.from == edge.from && other.to == edge.to && other.weight == edge.weight)
			return slot;
	}
}

static void
poll_at(const Graph *graph, size_t step)
{
	if (step % POLL_EDGES == POLL_EDGES - 1)
		host_poll(graph->host);
}

void
edges_net(Graph *graph, EdgeVector *inserted, EdgeVector *deleted)
{
	size_t count = deleted->count;

	if (count == 0 || inserted->count == 0)
		return;

	GraphUpkeep *upkeep = graph->upkeep;
	size_t size = (size_t) 4 << (63 - __builtin_clzll(count));

	VECTOR_RESERVE(graph->memory, upkeep->scratch, size + 2 * count);

	Tally tally = {deleted->items, upkeep->scratch.items, size - 1, graph->directed};
	uint32_t *copies = tally.slots + size; /* of each first edge, that no insert has cancelled */
	uint32_t *firsts = copies + count;     /* for each edge, the first that is like it */
	size_t kept = 0;

	memset(tally.slots, 0, (size + count) * sizeof(uint32_t));
	for (size_t i = 0; i < count; i++)
	{
		uint32_t *slot = tally_slot(&tally, deleted->items[i]);

		if (*slot == 0)
			*slot = (uint32_t) i + 1;
		firsts[i] = *slot - 1;
		copies[firsts[i]]++;
		poll_at(graph, i);
	}
	for (size_t i = 0; i < inserted->count; i++)
	{
		uint32_t slot = *tally_slot(&tally, inserted->items[i]);

		if (slot != 0 && copies[slot - 1] > 0)
			copies[slot - 1]--;
		else
			inserted->items[kept++] = inserted->items[i];
		poll_at(graph, i);
	}
	if (kept < inserted->count)
	{
		inserted->count = kept;
		deleted->count = 0;
		for (size_t i = 0; i < count; i++)
			if (copies[firsts[i]] > 0)
			{
				copies[firsts[i]]--;
				deleted->items[deleted->count++] = deleted->items[i];
			}
	}
	VECTOR_CLEAR(graph->memory, upkeep->scratch);
}

/* The processor's own prefetching stops at the end of each page. */
static inline __attribute__((always_inline)) void
prefetch_edges(const Edge *edge)
{
	__builtin_prefetch((const void *) ((uintptr_t) edge + STREAM_AHEAD_BYTES));
}

/* Arcs whose lists are full go to `overflow`, or without one make their lists move. */
static void
append_group(Lists *lists, const Edge *arcs, int count, EdgeVector *overflow)
{
	const Adjacency *adjacency = lists->adjacency;

	for (int i = 0; i < count; i++)
	{
		Span span = adjacency->spans[arcs[i].from];

		__builtin_prefetch(adjacency->ends + span.start + span.degree, 1);
		__builtin_prefetch(adjacency->weights + span.start + span.degree, 1);
		lists_prefetch_index(lists, arcs[i].from, arcs[i].to, arcs[i].weight);
	}
	for (int i = 0; i < count; i++)
	{
		Edge arc = arcs[i];

		if (lists_try_append(lists, arc.from, arc.to, arc.weight))
			continue;
		if (overflow != NULL)
			VECTOR_PUSH(lists->memory, *overflow, arc);
		else
			lists_append(lists, arc.from, arc.to, arc.weight);
	}
}

/* False if one of them is not there. */
static bool
remove_group(Lists *lists, const Edge *arcs, int count)
{
	uint32_t guesses[GROUP_ARCS];

	for (int i = 0; i < count; i++)
	{
		Arcs list = adjacency_arcs(lists->adjacency, arcs[i].from);
		uint32_t last = list.degree - (list.degree > 0);

		__builtin_prefetch(list.ends, 1);
		__builtin_prefetch(list.ends + last, 1);
		__builtin_prefetch(list.weights + last, 1);
		lists_prefetch_index(lists, arcs[i].from, arcs[i].to, arcs[i].weight);
	}
	for (int i = 0; i < count; i++)
		guesses[i] = lists_guess(lists, arcs[i].from, arcs[i].to, arcs[i].weight);
	for (int i = 0; i < count; i++)
	{
		Edge arc = arcs[i];
		Arcs list = adjacency_arcs(lists->adjacency, arc.from);
		uint32_t position = guesses[i];

		if (position >= list.degree || list.ends[position] != arc.to ||
			list.weights[position] != arc.weight)
			position = lists_find(lists, arc.from, arc.to, arc.weight);
		if (position == NO_POSITION)
			return false;
		lists_remove(lists, arc.from, position);
	}
	return true;
}

/* Neighbouring ids share a lane, as their spans and runs share cache lines. */
static uint32_t
lane_of(Vertex vertex, uint32_t lanes)
{
	return (uint32_t) (((uint64_t) ((vertex / 128) * 0x9e3779b9U) * lanes) >> 32);
}

static Lists *
lists_on(const Graph *graph, Side side)
{
	return side == SIDE_IN && graph->directed ? &graph->upkeep->in : &graph->upkeep->out;
}

static EdgeVector *
overflow_of(const Graph *graph, uint32_t lane, Side side)
{
	return &graph->upkeep->overflows[2 * lane + side];
}

static void
run_side(Slice *slice, uint32_t lane, Side side)
{
	Lists *lists = lists_on(slice->graph, side);
	EdgeVector *overflow = slice->lanes > 1 ? overflow_of(slice->graph, lane, side) : NULL;
	bool with_loops = slice->graph->directed || side == SIDE_OUT;
	Edge arcs[GROUP_ARCS];

	for (size_t next = 0; next < slice->count;)
	{
		int count = 0;

		for (; count < GROUP_ARCS && next < slice->count; next++)
		{
			Edge arc = side == SIDE_IN ? reversed(slice->edges[next]) : slice->edges[next];
			bool wanted = with_loops || arc.from != arc.to;

			prefetch_edges(&slice->edges[next]);
			arcs[count] = arc;
			count += wanted & (lane_of(arc.from, slice->lanes) == lane);
		}
		for (int i = 0; i < count; i++)
		{
			__builtin_prefetch(&lists->rooms[arcs[i].from]);
			__builtin_prefetch(&lists->adjacency->spans[arcs[i].from], 1);
		}
		if (slice->inserting)
			append_group(lists, arcs, count, overflow);
		else if (!remove_group(lists, arcs, count))
			atomic_store_explicit(&slice->missed, true, memory_order_relaxed);
	}
}

static void
run_lanes(void *context, size_t first, size_t end, int thread)
{
	(void) thread;
	for (uint32_t lane = first; lane < end; lane++)
	{
		run_side(context, lane, SIDE_OUT);
		run_side(context, lane, SIDE_IN);
	}
}

/* A list that overflowed took no later arc either, so this keeps the order. */
static void
append_overflow(Graph *graph, uint32_t lane, Side side)
{
	EdgeVector *overflow = overflow_of(graph, lane, side);

	for (size_t first = 0; first < overflow->count; first += GROUP_ARCS)
	{
		size_t left = overflow->count - first;

		append_group(lists_on(graph, side), overflow->items + first,
					 left < GROUP_ARCS ? (int) left : GROUP_ARCS, NULL);
	}
	VECTOR_FREE(graph->memory, *overflow);
}

static void
run_large_slice(Slice *slice)
{
	Graph *graph = slice->graph;

	slice->lanes = graph->host->threads < MAX_LANES ? graph->host->threads : MAX_LANES;
	parallel_for(graph->host, slice->lanes, 1, run_lanes, slice);
	for (uint32_t lane = 0; lane < slice->lanes; lane++)
	{
		append_overflow(graph, lane, SIDE_OUT);
		append_overflow(graph, lane, SIDE_IN);
	}
}

/* A slice is short enough to stay in the cache for its second side. False if a delete missed. */
static bool
run_slices(Graph *graph, const EdgeVector *edges, bool inserting)
{
	for (size_t first = 0; first < edges->count; first += SLICE_EDGES)
	{
		size_t left = edges->count - first;
		Slice slice = {.graph = graph,
					   .edges = edges->items + first,
					   .count = left < SLICE_EDGES ? left : SLICE_EDGES,
					   .inserting = inserting,
					   .lanes = 1};

		if (slice.count < PARALLEL_EDGES)
			run_lanes(&slice, 0, 1, 0);
		else
			run_large_slice(&slice);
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

		prefetch_edges(&edges->items[i]);
		out[edge.from]++;
		in[edge.to] += directed || edge.from != edge.to;
		poll_at(graph, i);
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
edges_insert(Graph *graph, const EdgeVector *edges)
{
	/* So many would use up the pool's tail, maybe several times over. */
	bool bulk = graph->upkeep->loading ||
				edges->count > graph->edges / 8 + graph->capacity / 16 + GROUP_ARCS;

	if (bulk)
		make_room(graph, edges);
	run_slices(graph, edges, true);
	if (bulk)
		lists_index_hubs(&graph->upkeep->out);
	if (bulk && graph->directed)
		lists_index_hubs(&graph->upkeep->in);
	graph->edges += edges->count;
	graph->upkeep->loops += count_loops(graph, edges);
}

bool
edges_delete(Graph *graph, const EdgeVector *edges)
{
	if (!run_slices(graph, edges, false))
		return false;
	graph->edges -= edges->count;
	graph->upkeep->loops -= count_loops(graph, edges);
	return true;
}

void
edges_trim(Graph *graph)
{
	GraphUpkeep *upkeep = graph->upkeep;

	if (graph->directed)
	{
		lists_trim(&upkeep->out, graph->edges);
		lists_trim(&upkeep->in, graph->edges);
	}
	else
		lists_trim(&upkeep->out, 2 * graph->edges - upkeep->loops);
}
