/*
 * Nets edges, and puts them into the lists or takes them out.
 *
 * An edge is two arcs, so each job is two passes over the edges, one for either side. The time goes
 * into cache misses, and a pass therefore works in groups whose misses overlap. In a large pass
 * each thread is a lane that picks out the arcs of its own vertices: no list has two writers, and
 * each sees its arcs in the order of the batch.
 */
#include <stdatomic.h>
#include <string.h>

#include "engine/base/hash.h"
#include "engine/base/parallel.h"
#include "engine/graph/upkeep.h"

#define GROUP_ARCS 32
#define SLICE_EDGES ((size_t) 1 << 17)
#define PARALLEL_EDGES 4096
#define POLL_EDGES 65536

/* Every lane reads all the edges, so more of them would gain little. */
#define MAX_LANES 8

typedef struct Pass
{
	Graph *graph;
	Lists *lists;
	bool backward; /* an arc stands in the list of its edge's head */
	bool inserting;
	atomic_bool missed; /* an arc to be deleted was not there */

	const Edge *edges; /* the slice at hand */
	size_t count;
	uint32_t lanes;
} Pass;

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

static void
append_group(Pass *pass, const Edge *arcs, int count, uint32_t lane)
{
	Lists *lists = pass->lists;
	const Adjacency *adjacency = lists->adjacency;

	for (int i = 0; i < count; i++)
	{
		Span span = adjacency->spans[arcs[i].from];

		__builtin_prefetch(adjacency->ends + span.start + span.degree, 1);
		__builtin_prefetch(adjacency->weights + span.start + span.degree, 1);
	}
	for (int i = 0; i < count; i++)
	{
		Edge arc = arcs[i];

		if (lists_try_append(lists, arc.from, arc.to, arc.weight))
			continue;
		if (pass->lanes == 1)
			lists_append(lists, arc.from, arc.to, arc.weight);
		else
			VECTOR_PUSH(lists->memory, pass->graph->upkeep->overflows[lane], arc);
	}
}

static void
remove_group(Pass *pass, const Edge *arcs, int count)
{
	Lists *lists = pass->lists;

	for (int i = 0; i < count; i++)
	{
		Arcs list = adjacency_arcs(lists->adjacency, arcs[i].from);

		__builtin_prefetch(list.ends, 1);
		__builtin_prefetch(list.weights, 1);
		__builtin_prefetch(list.ends + list.degree, 1);
		__builtin_prefetch(list.weights + list.degree, 1);
	}
	for (int i = 0; i < count; i++)
	{
		uint32_t position = lists_find(lists, arcs[i].from, arcs[i].to, arcs[i].weight);

		if (position != NO_POSITION)
			lists_remove(lists, arcs[i].from, position);
		else
			atomic_store_explicit(&pass->missed, true, memory_order_relaxed);
	}
}

/* Neighbouring ids share a lane, as their spans and runs share cache lines. */
static uint32_t
lane_of(Vertex vertex, uint32_t lanes)
{
	return (uint32_t) (((uint64_t) ((vertex / 128) * 0x9e3779b9U) * lanes) >> 32);
}

static void
run_lane(Pass *pass, uint32_t lane)
{
	const Lists *lists = pass->lists;
	bool with_loops = pass->graph->directed || !pass->backward;
	Edge arcs[GROUP_ARCS];

	for (size_t next = 0; next < pass->count;)
	{
		int count = 0;

		for (; count < GROUP_ARCS && next < pass->count; next++)
		{
			Edge arc = pass->backward ? reversed(pass->edges[next]) : pass->edges[next];

			arcs[count] = arc;
			count += (lane_of(arc.from, pass->lanes) == lane) & (with_loops | (arc.from != arc.to));
		}
		for (int i = 0; i < count; i++)
			__builtin_prefetch(&lists->rooms[arcs[i].from]);
		if (pass->inserting)
			append_group(pass, arcs, count, lane);
		else
			remove_group(pass, arcs, count);
	}
}

static void
run_lanes(void *context, size_t first, size_t end, int thread)
{
	(void) thread;
	for (size_t lane = first; lane < end; lane++)
		run_lane(context, (uint32_t) lane);
}

static void
run_in_parallel(Pass *pass)
{
	Graph *graph = pass->graph;
	GraphUpkeep *upkeep = graph->upkeep;

	if (upkeep->overflows == NULL)
		upkeep->overflows = memory_zeroed(graph->memory, MAX_LANES * sizeof(EdgeVector));
	parallel_for(graph->host, pass->lanes, 1, run_lanes, pass);

	/* What is left may move lists. A list that overflowed took no later arc, so order is kept. */
	for (uint32_t lane = 0; lane < pass->lanes; lane++)
	{
		EdgeVector *overflow = &upkeep->overflows[lane];
		Pass rest = {.graph = graph,
					 .lists = pass->lists,
					 .inserting = true,
					 .edges = overflow->items,
					 .count = overflow->count,
					 .lanes = 1};

		run_lane(&rest, 0);
		VECTOR_FREE(graph->memory, *overflow);
	}
}

static Lists *
lists_of_side(const Graph *graph, bool backward)
{
	return backward && graph->directed ? &graph->upkeep->in : &graph->upkeep->out;
}

static bool
run_pass(Graph *graph, const EdgeVector *edges, bool backward, bool inserting)
{
	Pass pass = {.graph = graph,
				 .lists = lists_of_side(graph, backward),
				 .backward = backward,
				 .inserting = inserting};

	for (size_t first = 0; first < edges->count; first += SLICE_EDGES)
	{
		int threads = graph->host->threads;

		pass.edges = edges->items + first;
		pass.count = edges->count - first < SLICE_EDGES ? edges->count - first : SLICE_EDGES;
		pass.lanes = pass.count < PARALLEL_EDGES ? 1 : threads < MAX_LANES ? threads : MAX_LANES;
		if (pass.lanes > 1)
			run_in_parallel(&pass);
		else
			run_lane(&pass, 0);
		if (pass.count >= PARALLEL_EDGES)
			host_poll(graph->host);
	}
	return !atomic_load_explicit(&pass.missed, memory_order_relaxed);
}

/* Lays out the lists of one side, or of an undirected graph, with room for the edges. */
static void
make_room(Graph *graph, const EdgeVector *edges, bool backward)
{
	uint32_t *incoming = memory_zeroed(graph->memory, graph->capacity * sizeof(uint32_t));
	bool both_sides = !graph->directed;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];

		incoming[backward ? edge.to : edge.from]++;
		if (both_sides && edge.from != edge.to)
			incoming[edge.to]++;
		poll_at(graph, i);
	}
	lists_lay_out(lists_of_side(graph, backward), incoming);
	memory_free(graph->memory, incoming);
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

	for (int backward = 0; backward <= 1; backward++)
	{
		if (bulk && (graph->directed || !backward))
			make_room(graph, edges, backward);
		run_pass(graph, edges, backward, true);
		if (bulk && (graph->directed || backward))
			lists_index_hubs(lists_of_side(graph, backward));
	}
	graph->edges += edges->count;
	graph->upkeep->loops += count_loops(graph, edges);
}

bool
edges_delete(Graph *graph, const EdgeVector *edges)
{
	if (!run_pass(graph, edges, false, false) || !run_pass(graph, edges, true, false))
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
