/*
 * Turns rows into vertices and edges. edges.c puts the edges into the lists.
 */
#include "engine/graph/graph.h"

#include <math.h>
#include <string.h>

#include "engine/graph/upkeep.h"

#define LEAST_CAPACITY 16
#define MAX_STAGED_EDGES ((size_t) UINT32_MAX - 1)

/* Set in `mentions` while a batch is applied, for an id that was no vertex before it. */
#define NEW_FLAG ((uint32_t) 1 << 31)

static void
share_if_undirected(Graph *graph)
{
	if (!graph->directed)
		graph->in = graph->out;
}

static uint32_t *
shared_mentions(const Graph *graph, uint32_t capacity)
{
	uint32_t *mentions = memory_alloc_populated(graph->memory, capacity * sizeof(uint32_t));

	if (graph->capacity > 0)
		memcpy(mentions, graph->mentions, graph->capacity * sizeof(uint32_t));
	memset(mentions + graph->capacity, 0, (capacity - graph->capacity) * sizeof(uint32_t));
	return mentions;
}

static void
reserve_lists(Graph *graph, uint32_t capacity)
{
	lists_reserve(&graph->upkeep->out, capacity);
	if (graph->directed)
		lists_reserve(&graph->upkeep->in, capacity);
	share_if_undirected(graph);
}

static void
grow(Graph *graph, uint32_t capacity)
{
	if (graph->upkeep->loading)
		MEMORY_EXTEND(graph->memory, graph->mentions, graph->capacity, capacity, 0);
	else
	{
		reserve_lists(graph, capacity);

		uint32_t *mentions = shared_mentions(graph, capacity);

		memory_free_shared(graph->memory, graph->mentions, graph->capacity * sizeof(uint32_t));
		graph->mentions = mentions;
	}
	graph->capacity = capacity;
}

Graph *
graph_create(Memory *parent, bool directed)
{
	Memory *memory = memory_create_child(parent);
	Graph *graph = memory_alloc(memory, sizeof(Graph));

	*graph = (Graph){.host = memory_host(memory),
					 .memory = memory,
					 .directed = directed,
					 .least_weight = INFINITY,
					 .upkeep = memory_zeroed(memory, sizeof(GraphUpkeep))};
	lists_init(&graph->upkeep->out, memory, &graph->out, LISTS_OF_EDGES);
	if (directed)
		lists_init(&graph->upkeep->in, memory, &graph->in, LISTS_OF_EDGES);
	grow(graph, LEAST_CAPACITY);
	return graph;
}

void
graph_keep_edge_ids(Graph *graph)
{
	lists_keep_ids(&graph->upkeep->out);
	share_if_undirected(graph);
}

static uint32_t
capped(uint32_t capacity)
{
	return capacity < MAX_VERTICES ? capacity : MAX_VERTICES;
}

void
graph_reserve(Graph *graph, uint32_t id_limit)
{
	if (id_limit > MAX_VERTICES)
		host_fail(graph->host, FAILURE_TOO_LARGE, "Split the edges over several graphs.",
				  "a graph can have at most %u vertices", MAX_VERTICES);
	if (id_limit > graph->capacity)
		grow(graph, capped(id_limit + id_limit / 8 + LEAST_CAPACITY));
	if (id_limit > graph->id_limit)
		graph->id_limit = id_limit;
}

/* Makes the id valid. False for NO_VERTEX. */
static inline bool
reserve_end(Graph *graph, Vertex end)
{
	if (end >= graph->id_limit && end != NO_VERTEX)
		graph_reserve(graph, end + 1);
	return end != NO_VERTEX;
}

static _Noreturn void
fail_too_many_rows(const Graph *graph)
{
	host_fail(graph->host, FAILURE_TOO_LARGE, "Split the edges over several graphs.",
			  "the graph has more rows than 32 bits can count");
}

static inline void
push_edge(Graph *graph, EdgeVector *edges, Vertex from, Vertex to, double weight)
{
	if (weight < 0)
		return;
	if (edges->count == MAX_STAGED_EDGES)
		fail_too_many_rows(graph);

	/* Adding zero turns -0.0 into 0.0, so that equal weights hash alike. */
	VECTOR_PUSH(graph->memory, *edges, (Edge){from, to, weight + 0.0});
}

static inline void
push_edges(Graph *graph, EdgesWithIds *given, const EdgeRow *row, EdgeId id)
{
	if (row->source == NO_VERTEX || row->target == NO_VERTEX)
		return;
	push_edge(graph, &given->edges, row->source, row->target, row->weight);
	push_edge(graph, &given->edges, row->target, row->source, row->reverse_weight);
	while (graph_keeps_edge_ids(graph) && given->ids.count < given->edges.count)
		VECTOR_PUSH(graph->memory, given->ids, id);
}

/* Counts one more row end that names the vertex. True if it is the first. */
static inline bool
add_mention(Graph *graph, Vertex vertex)
{
	uint32_t before = graph->mentions[vertex]++;

	if ((before & ~NEW_FLAG) == NEW_FLAG - 1)
		fail_too_many_rows(graph);
	return before == 0;
}

/* Widens the graph's range of weights to cover the edges from `first` on. */
static inline void
widen_weight_range(Graph *graph, const EdgeVector *edges, size_t first)
{
	for (size_t i = first; i < edges->count; i++)
	{
		double weight = edges->items[i].weight;

		if (weight < graph->least_weight)
			graph->least_weight = weight;
		if (weight > graph->greatest_weight)
			graph->greatest_weight = weight;
	}
}

static void
begin_loading(Graph *graph)
{
	uint32_t *mentions = memory_zeroed(graph->memory, graph->capacity * sizeof(uint32_t));

	memory_free_shared(graph->memory, graph->mentions, graph->capacity * sizeof(uint32_t));
	graph->mentions = mentions;
	graph->upkeep->loading = true;
}

void
graph_load_row_with_id(Graph *graph, const EdgeRow *row, EdgeId id)
{
	EdgesWithIds *given = &graph->upkeep->inserts.given;
	size_t first = given->edges.count;

	if (!graph->upkeep->loading)
		begin_loading(graph);
	if (reserve_end(graph, row->source))
		graph->vertices += add_mention(graph, row->source);
	if (reserve_end(graph, row->target))
		graph->vertices += add_mention(graph, row->target);
	push_edges(graph, given, row, id);
	widen_weight_range(graph, &given->edges, first);
}

void
graph_load_row(Graph *graph, const EdgeRow *row)
{
	graph_load_row_with_id(graph, row, NO_EDGE_ID);
}

void
graph_load_finish(Graph *graph)
{
	GraphUpkeep *upkeep = graph->upkeep;
	EdgeVector *edges = &upkeep->inserts.given.edges;
	EdgeIdVector *ids = &upkeep->inserts.given.ids;

	if (!upkeep->loading)
		return;

	/* Building the lists is the peak of memory use, so first give back the vectors' spare room. */
	edges->items = memory_resize(graph->memory, edges->items, edges->count * sizeof(Edge));
	edges->capacity = edges->count;
	if (ids->count > 0)
		ids->items = memory_resize(graph->memory, ids->items, ids->count * sizeof(EdgeId));
	ids->capacity = ids->count;

	/* Leave spare ids, or the first new vertex would make every array of every view grow. */
	uint32_t capacity = capped(graph->id_limit + graph->id_limit / 32);

	if (capacity < graph->capacity)
		capacity = graph->capacity;

	uint32_t *mentions = shared_mentions(graph, capacity);

	memory_free(graph->memory, graph->mentions);
	graph->mentions = mentions;
	graph->capacity = capacity;
	reserve_lists(graph, capacity);

	edges_insert(graph, &upkeep->inserts.given);
	share_if_undirected(graph);
	VECTOR_FREE(graph->memory, *edges);
	VECTOR_FREE(graph->memory, *ids);
	upkeep->loading = false;
}

static inline void
stage_end(Graph *graph, Staged *staged, Vertex end)
{
	if (!reserve_end(graph, end))
		return;
	VECTOR_PUSH(graph->memory, staged->ends, end);

	/* A small batch spends its time on cache misses, so start these now. */
	__builtin_prefetch(&graph->mentions[end]);
	__builtin_prefetch(&graph->out.spans[end]);
	__builtin_prefetch(&graph->in.spans[end]);
}

void
graph_stage_row_with_id(Graph *graph, const EdgeRow *row, EdgeId id, int sign)
{
	Staged *staged = sign > 0 ? &graph->upkeep->inserts : &graph->upkeep->deletes;

	stage_end(graph, staged, row->source);
	stage_end(graph, staged, row->target);
	push_edges(graph, &staged->given, row, id);
}

void
graph_stage_row(Graph *graph, const EdgeRow *row, int sign)
{
	graph_stage_row_with_id(graph, row, NO_EDGE_ID, sign);
}

/*
 * Updates the counts of row ends, and lists the vertices that the batch adds and removes. Inserts
 * are counted first, so a count that falls to zero stays there. False if one would fall below zero.
 */
static bool
apply_mentions(Graph *graph)
{
	const VertexVector *inserts = &graph->upkeep->inserts.ends;
	const VertexVector *deletes = &graph->upkeep->deletes.ends;
	VertexVector *added = &graph->batch.added;
	uint32_t *mentions = graph->mentions;
	size_t kept = 0;

	for (size_t i = 0; i < inserts->count; i++)
	{
		if (add_mention(graph, inserts->items[i]))
		{
			mentions[inserts->items[i]] |= NEW_FLAG;
			VECTOR_PUSH(graph->memory, *added, inserts->items[i]);
		}
		host_poll_at(graph->host, i);
	}
	for (size_t i = 0; i < deletes->count; i++)
	{
		Vertex vertex = deletes->items[i];

		if ((mentions[vertex] & ~NEW_FLAG) == 0)
			return false;
		if (--mentions[vertex] == 0)
			VECTOR_PUSH(graph->memory, graph->batch.removed, vertex);
		host_poll_at(graph->host, i);
	}
	for (size_t i = 0; i < added->count; i++)
	{
		mentions[added->items[i]] &= ~NEW_FLAG;
		if (mentions[added->items[i]] > 0)
			added->items[kept++] = added->items[i];
	}
	added->count = kept;
	graph->vertices += (uint32_t) added->count - (uint32_t) graph->batch.removed.count;
	return true;
}

/* Leaves in the staged edges what views have to follow. False if one to be deleted is not there. */
static bool
apply_edges(Graph *graph)
{
	EdgesWithIds *inserts = &graph->upkeep->inserts.given;
	EdgesWithIds *deletes = &graph->upkeep->deletes.given;

	edges_net(graph, inserts, deletes);
	if (!edges_delete(graph, deletes))
		return false;
	edges_insert(graph, inserts);
	if (graph_keeps_edge_ids(graph))
	{
		/* Without their ids, the edges that only got another id cancel as well. */
		VECTOR_CLEAR(graph->memory, inserts->ids);
		VECTOR_CLEAR(graph->memory, deletes->ids);
		edges_net(graph, inserts, deletes);
	}
	return true;
}

/* Swaps the staged edges into the batch. The last batch's vector is reused for staging. */
static void
take_edges(EdgeVector *edges, Staged *staged)
{
	EdgeVector spare = *edges;

	*edges = staged->given.edges;
	staged->given.edges = spare;
}

/*
 * Deleting rows that never existed can bring a vertex's count of row ends to zero while it still
 * has edges. False if that has happened.
 */
static bool
edges_have_vertices(const Graph *graph)
{
	const Batch *batch = &graph->batch;

	for (size_t i = 0; i < batch->removed.count; i++)
	{
		Vertex vertex = batch->removed.items[i];

		if (graph->out.spans[vertex].degree > 0 || graph->in.spans[vertex].degree > 0)
			return false;
	}
	for (size_t i = 0; i < batch->inserted.count; i++)
	{
		Edge edge = batch->inserted.items[i];

		if (graph->mentions[edge.from] == 0 || graph->mentions[edge.to] == 0)
			return false;
	}
	return true;
}

bool
graph_apply(Graph *graph)
{
	GraphUpkeep *upkeep = graph->upkeep;
	Batch *batch = &graph->batch;

	VECTOR_CLEAR(graph->memory, batch->added);
	VECTOR_CLEAR(graph->memory, batch->removed);
	if (!apply_mentions(graph))
		return false;

	VECTOR_CLEAR(graph->memory, upkeep->inserts.ends);
	VECTOR_CLEAR(graph->memory, upkeep->deletes.ends);
	VECTOR_CLEAR(graph->memory, batch->inserted);
	VECTOR_CLEAR(graph->memory, batch->deleted);
	if (!apply_edges(graph))
		return false;
	take_edges(&batch->inserted, &upkeep->inserts);
	take_edges(&batch->deleted, &upkeep->deletes);
	lists_trim(&upkeep->out, graph->directed ? graph->edges : 2 * graph->edges - upkeep->loops);
	if (graph->directed)
		lists_trim(&upkeep->in, graph->edges);
	share_if_undirected(graph);
	widen_weight_range(graph, &batch->inserted, 0);
	return edges_have_vertices(graph);
}
