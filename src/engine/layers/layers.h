/*
 * The layers of a graph: the part that no vertex program enters into, shared by all its views.
 *
 * Every id is either a member of one community or an upper vertex, and NO EDGE JOINS MEMBERS OF TWO
 * COMMUNITIES. The upper vertices that have an edge to a member are the community's entries, and
 * those that a member has an edge to are its exits. Entries and exits, together called ports, are
 * not members. One upper vertex is a port of all the communities that it touches: it stands in each
 * as a proxy, however many edges it has there.
 *
 * A shortcut therefore runs from an entry, over one or more members, to a member or an exit. The
 * upper layer is the upper vertices, the edges between them, and the shortcuts to exits. Each path
 * of the graph is exactly one path of the upper layer, so a sum counts nothing twice, and the
 * members' values follow from the entries' alone. Layers know nothing of sources: one may be a
 * member.
 *
 * A batch only stamps the communities that it touches, and opens those whose ports it may have
 * changed. The members and ports of an open community are still listed, but its ports may be
 * incomplete, and its members may have edges to those of other open communities. A view keeps, with
 * its shortcuts for a community, the stamp that they were made at. Where the stamps differ it makes
 * them again, or treats the members as upper vertices. That is always right, open or not.
 *
 * Memory. The structure and one view's shortcuts together take at most twice what the graph does.
 * Communities are sized so that entries x (members + exits) cells of LAYERS_CELL_BYTES fit in what
 * the structure leaves. That remainder is shortcut_bytes, and each view may spend it, in its own
 * region; a view that runs out goes without the largest tables.
 *
 * Everything here may be read from any thread, and holds until the next batch, idle step or
 * layers_require(). graph->layers is NULL while there are no layers.
 */
#ifndef INCGRAPH_LAYERS_H
#define INCGRAPH_LAYERS_H

#include "engine/graph/graph.h"

#define NO_COMMUNITY UINT32_MAX
#define NO_GATE UINT32_MAX

#define MAX_MEMBERS 8192 /* of one community */
#define MAX_PORTS 4096   /* entries of one community, and exits: local indexes fit in 16 bits */
#define LAYERS_CELL_BYTES 8

/* The way in which a view's values cross edges. In an undirected graph the two are alike. */
typedef enum Flow
{
	FLOW_OUT, /* from tail to head */
	FLOW_IN,
} Flow;

typedef struct Place
{
	uint32_t community; /* NO_COMMUNITY for an upper vertex */
	uint32_t index; /* among the members; or of an upper vertex's gate, NO_GATE if it is no port */
} Place;

/* A slot without members is free. Slots are reused, but stamps never are. */
typedef struct Community
{
	uint64_t stamp; /* new whenever an edge at a member, or anything below, changes; never 0 */
	uint64_t
		shape; /* the stamp at which the members or ports, and so local indexes, last changed */
	bool open; /* no shortcuts may be made; those made earlier have an older stamp */

	uint32_t member_count;
	uint32_t entry_count[2]; /* by Flow; the exits of one flow are the entries of the other */
	uint32_t edges;          /* that have an end at a member, when it was last closed */
	Vertex *members;         /* these lists are in rising order, and may hold former vertices */
	Vertex *entries[2];

	uint32_t next;        /* private: the open communities, or the free slots */
	uint32_t first_ports; /* private: entries and exits when it was formed */
	uint32_t wear;        /* private: members lost since */
	uint32_t touches;     /* private: edges between members that changed since it was closed */
} Community;

/* An upper vertex is the community's entry with this index. */
typedef struct Port
{
	uint32_t community;
	uint32_t entry;
} Port;

typedef struct GateSide
{
	Port *ports;
	double *weights; /* of the edges to upper vertices, whose ends follow in the same block */
	uint32_t port_count;
	uint32_t degree;
} GateSide;

/* What is kept for an upper vertex that is a port. Gates have dense indexes, which are reused. */
typedef struct Gate
{
	GateSide sides[2]; /* by Flow; only FLOW_OUT is filled in an undirected graph */
	Vertex vertex;     /* NO_VERTEX in a free slot */
	bool listed;       /* its edges to upper vertices are up to date; never so for a hub */
	bool queued;       /* private: it waits to be listed */
	uint32_t next;     /* private: the queued gates, or the free slots */
} Gate;

#define LAYERS_LOG_SIZE 1024

typedef struct Layers
{
	const Graph *graph;
	uint64_t epoch; /* never 0; under another epoch, all that a view kept is void */
	uint64_t clock; /* the newest stamp */

	Place *places; /* by id; read it through layers_place() */
	uint32_t place_count;
	Community *communities;
	uint32_t community_limit; /* slots, free ones included; it only grows within an epoch */
	Gate *gates;
	uint32_t gate_limit; /* likewise */

	size_t shortcut_bytes; /* what each view may spend */

	/* Sums over the communities as they were last closed, for estimates and for status. */
	uint32_t community_count;
	uint32_t open_count;
	uint32_t gate_count;
	uint64_t members;
	uint64_t lower_edges; /* edges with an end at a member */
	uint64_t shortcuts;   /* entries x exits */
	uint64_t cells[2];    /* entries x members, by Flow */
	uint64_t proxies;     /* a vertex that is a port of n communities counts n - 1 */

	uint32_t log[LAYERS_LOG_SIZE]; /* the community that got each of the latest stamps */
} Layers;

/*
 * For a view whose strategy is forced to be layered, at the start of each run, on the main thread.
 * Builds layers if there are none, closes every community, and does the upkeep that is due. Never
 * NULL, but there may be no community. Under auto a view takes graph->layers as it finds it.
 */
extern const Layers *layers_require(Graph *graph);

static inline Place
layers_place(const Layers *layers, Vertex vertex)
{
	return vertex < layers->place_count ? layers->places[vertex] : (Place){NO_COMMUNITY, NO_GATE};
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

/* The ways on from an upper vertex. */
typedef struct UpperEdges
{
	const Port *ports; /* where it is an entry */
	uint32_t port_count;
	Arcs arcs;
	bool filtered; /* arcs holds the edges to upper vertices only; else it holds all edges */
} UpperEdges;

/*
 * A solver follows the shortcuts of each port, and then the arcs. If it has no current shortcuts
 * for one of the ports, it takes the graph's own arcs instead. Among arcs that are not filtered, it
 * skips those to members of communities for which it has current shortcuts: a port covers them.
 * For a member of a community that the solver treats as opened, this gives the graph's own arcs.
 */
static inline UpperEdges
layers_upper_edges(const Layers *layers, Flow flow, Vertex vertex)
{
	Place place = layers_place(layers, vertex);
	UpperEdges edges = {0};

	if (place.community == NO_COMMUNITY && place.index != NO_GATE)
	{
		const Gate *gate = &layers->gates[place.index];
		const GateSide *side = &gate->sides[layers->graph->directed ? flow : FLOW_OUT];

		edges.ports = side->ports;
		edges.port_count = side->port_count;
		edges.filtered = gate->listed;
		if (gate->listed && side->degree > 0)
			edges.arcs = (Arcs){(const Vertex *) (side->weights + side->degree), side->weights,
								side->degree};
	}
	if (!edges.filtered)
		edges.arcs = adjacency_arcs(flow_adjacency(layers->graph, flow), vertex);
	return edges;
}

/* Where a view is in the stream of stamps. All zeroes is before the first. */
typedef struct LayersCursor
{
	uint64_t epoch;
	uint64_t seen;
	uint32_t sweep; /* slots still to be visited, after falling behind the log */
} LayersCursor;

/*
 * Yields each slot whose stamp has changed since the cursor last passed it (touched, closed, formed
 * or freed), at O(1) each, and false when there is none. It may yield a slot that has not changed.
 * An open community comes again once it is closed.
 */
extern bool layers_next_stamped(const Layers *layers, LayersCursor *cursor, uint32_t *community);

/*
 * A closed community's edges in one flow, as a matrix of rows with local indexes. Index i below
 * `members` is member i. From there on, row members + e is entry e, and the end members + x is
 * exit x. An entry's row leads to members only. Parallel edges and self-loops are kept.
 */
typedef struct LocalGraph
{
	uint32_t members;
	uint32_t entries;
	uint32_t exits;
	VECTOR(uint32_t) starts; /* row r is [starts[r], starts[r + 1]) */
	VECTOR(uint16_t) ends;
	VECTOR(double) weights;
} LocalGraph;

/*
 * Fills `local`, which starts zeroed and may be used again, growing it in `memory`. It reads the
 * members' edges once in each direction, and no port's. Any thread may call.
 */
extern void layers_local_graph(const Layers *layers, uint32_t community, Flow flow,
							   LocalGraph *local, Memory *memory);

/*
 * For reports, at a cost of O(edges): the upper vertices that there would be without proxies. Each
 * then belongs to the community where it has most edges, and its neighbours in others are lifted.
 */
extern uint64_t layers_upper_without_proxies(const Layers *layers, Memory *parent);

#endif
