/*
 * A weighted multigraph, with adjacency both ways in shared memory, that changes in batches.
 *
 * The host chooses the vertex ids. It keeps them dense, and reuses one only after the batch that
 * removed it. Parallel edges are separate arcs. In an undirected graph `out` and `in` are the same
 * arrays, an edge stands in the lists of both its ends, and a self-loop stands there once.
 * Weights are finite and not negative.
 */
#ifndef INCGRAPH_GRAPH_H
#define INCGRAPH_GRAPH_H

#include "engine/graph/adjacency.h"

/* The weight of a direction in which a row gives no edge. */
#define NO_EDGE (-1.0)

typedef struct Edge
{
	Vertex from;
	Vertex to;
	double weight;
} Edge;

typedef VECTOR(Edge) EdgeVector;
typedef VECTOR(Vertex) VertexVector;

/* A row of the edge table. Its ends are vertices while it lasts; either may be NO_VERTEX. */
typedef struct EdgeRow
{
	Vertex source;
	Vertex target;
	double weight;         /* of source to target, or NO_EDGE */
	double reverse_weight; /* of target to source, or NO_EDGE */
} EdgeRow;

/*
 * The net effect of the last batch, which the graph already shows. No edge is in both lists, and no
 * vertex. A reweight is a delete and an insert. Parallel edges are listed each, and an undirected
 * edge once, either way round. All edges of a removed vertex are among the deleted. An edge that
 * only got another id is not listed, though it may have moved within its ends' lists.
 */
typedef struct Batch
{
	EdgeVector inserted;
	EdgeVector deleted;
	VertexVector added;
	VertexVector removed;
} Batch;

/*
 * The order of the users' keys. The host keeps it current for every vertex, and for those that the
 * last batch removed. `compare` may be slow, and is not for parallel regions.
 */
typedef struct KeyOrder
{
	const int64_t *integers; /* by vertex, if the keys are integers; else NULL */
	int (*compare)(void *context, Vertex a, Vertex b);
	void *context;
} KeyOrder;

typedef struct Graph
{
	Host *host;
	Memory *memory;
	bool directed;
	KeyOrder order;

	uint32_t id_limit; /* every id in use is below this; it never falls */
	uint32_t capacity; /* at least id_limit, and grows in steps: size per-vertex arrays by it */
	uint32_t vertices;
	uint64_t edges;

	Adjacency out;
	Adjacency in;
	uint32_t *mentions; /* by id: the row ends that name it; 0 if it is no vertex */

	/* No edge is lighter or heavier than these. Deletes do not tighten them. */
	double least_weight;
	double greatest_weight;

	Batch batch;

	/* What views build over the graph and share. engine.h keeps them in step with it. */
	struct SimpleGraph *simple;
	struct Router *router; /* private to routing/ */
	struct Layers *layers;
	struct LayerLifecycle *layer_lifecycle; /* private to layers/; it outlasts the layers */
	bool layers_given_up;   /* building them in idle time has failed, likely for memory */
	struct View *idle_view; /* the one whose idle step is running, should that jump out */

	struct GraphUpkeep *upkeep; /* private to graph/ */
} Graph;

/* An empty graph in a child of `parent`. Destroy graph->memory to end it and its views. */
extern Graph *graph_create(Memory *parent, bool directed);

/* Has a graph that is still empty keep its rows' edge ids, in graph->out. Others ignore them. */
extern void graph_keep_edge_ids(Graph *graph);

/* Makes the ids below `id_limit` valid indexes, vertices or not. Rows do so for their own ends. */
extern void graph_reserve(Graph *graph, uint32_t id_limit);

/* Filling a new graph: give it every row, then have it build its adjacency in parallel. */
extern void graph_load_row(Graph *graph, const EdgeRow *row);
extern void graph_load_row_with_id(Graph *graph, const EdgeRow *row, EdgeId id);
extern void graph_load_finish(Graph *graph);

/* Notes that a row inserts (+1) or deletes (-1), for the next batch. The order does not matter. */
extern void graph_stage_row(Graph *graph, const EdgeRow *row, int sign);
extern void graph_stage_row_with_id(Graph *graph, const EdgeRow *row, EdgeId id, int sign);

/*
 * Applies the net effect of the staged rows and fills graph->batch, at an amortized cost in
 * proportion to the batch. False if they delete what is not there; the graph must then be
 * destroyed.
 */
extern bool graph_apply(Graph *graph);

/* Fills in the row's edges, and returns how many there are. Adding zero turns -0.0 into 0.0. */
static inline int
edges_of_row(const EdgeRow *row, Edge edges[2])
{
	int count = 0;

	if (row->source == NO_VERTEX || row->target == NO_VERTEX)
		return 0;
	if (row->weight >= 0)
		edges[count++] = (Edge){row->source, row->target, row->weight + 0.0};
	if (row->reverse_weight >= 0)
		edges[count++] = (Edge){row->target, row->source, row->reverse_weight + 0.0};
	return count;
}

static inline bool
graph_has_vertex(const Graph *graph, Vertex vertex)
{
	return vertex < graph->id_limit && graph->mentions[vertex] > 0;
}

static inline bool
graph_keeps_edge_ids(const Graph *graph)
{
	return graph->out.ids != NULL;
}

static inline bool
key_order_less(const KeyOrder *order, Vertex a, Vertex b)
{
	return order->integers != NULL ? order->integers[a] < order->integers[b]
								   : order->compare(order->context, a, b) < 0;
}

static inline Flow
flow_reverse(Flow flow)
{
	return flow == FLOW_OUT ? FLOW_IN : FLOW_OUT;
}

static inline const Adjacency *
flow_adjacency(const Graph *graph, Flow flow)
{
	return flow == FLOW_OUT ? &graph->out : &graph->in;
}

/* The edges that leave the vertex or enter it. Each of several parallel edges counts. */
static inline uint64_t
total_degree(const Graph *graph, Vertex vertex)
{
	return (uint64_t) graph->out.spans[vertex].degree +
		   (graph->directed ? graph->in.spans[vertex].degree : 0);
}

static inline bool
graph_key_less(const Graph *graph, Vertex a, Vertex b)
{
	return key_order_less(&graph->order, a, b);
}

static inline size_t
batch_size(const Batch *batch)
{
	return batch->inserted.count + batch->deleted.count + batch->added.count + batch->removed.count;
}

#endif
