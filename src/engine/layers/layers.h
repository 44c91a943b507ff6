/*
 * The layers of a graph, after Layph (Yu et al., ICDE 2023): many small communities, and an upper
 * layer that separates them. They depend on no vertex program, so all views of a graph share them.
 * docs/engine/layers.md says how they are formed.
 *
 * Every id is either a member of one community or an upper vertex, and NO EDGE JOINS MEMBERS OF TWO
 * COMMUNITIES. The upper vertices that have an edge to a member are the community's entries, and
 * those that a member has an edge to are its exits. Entries and exits, together called the
 * community's ports, are not members. A boundary vertex is an upper vertex that is a port of at
 * least one community. It may be a port of many, and stands in each once, however many edges it has
 * there; the paper calls that a proxy.
 *
 * A shortcut therefore runs from an entry, over one or more members, to a member or an exit. The
 * upper layer is the upper vertices, the edges between them, and the shortcuts to exits. Each path
 * between upper vertices is exactly one path of the upper layer, so a sum counts nothing twice, and
 * the members' values follow from the entries' alone. Layers know nothing of sources: one may be a
 * member.
 *
 * A batch does two things only. It gives each community that it touches a new stamp, which is a
 * version number. And it marks a community dirty if it may have changed its ports. Until a dirty
 * community is refreshed, its lists of members and ports are the old ones, so ports may be missing,
 * and its members may have edges to those of other dirty communities. A view keeps each table of
 * shortcuts with the stamp that it was built at (tables.h). Where the stamps differ, it builds the
 * table again or treats the members as upper vertices. The latter is always right, dirty or not.
 *
 * Memory. The structure and one view's shortcuts together take at most twice what the graph does.
 * What the structure leaves of that is shortcut_bytes, which each view may spend in its own region.
 * Communities are sized so that entries x (members + exits) cells of LAYERS_CELL_BYTES fit in it. A
 * view whose cells are larger can run out. Tables get their memory in the order in which they are
 * built, so it then goes without each later table that does not fit in what is left, large or
 * small.
 *
 * Everything here may be read from any thread, and holds until the next batch, idle step or
 * layers_require(). graph->layers is NULL while there are no layers.
 */
#ifndef INCGRAPH_LAYERS_H
#define INCGRAPH_LAYERS_H

#include "engine/graph/graph.h"

#define NO_COMMUNITY UINT32_MAX
#define NO_BOUNDARY UINT32_MAX

/* Limits for one community, which let local indexes fit in 16 bits. */
#define MAX_MEMBERS 8192
#define MAX_PORTS 4096 /* entries, and as many exits */

#define LAYERS_CELL_BYTES 8

/*
 * Where a vertex is. A member has its community, and its index among the members. An upper vertex
 * has NO_COMMUNITY, and its index in Layers.boundary, or NO_BOUNDARY if it is no boundary vertex.
 */
typedef struct Place
{
	uint32_t community;
	uint32_t index;
} Place;

/* A slot without members is free. Slots are reused, but stamps never are. */
typedef struct Community
{
	uint64_t stamp; /* new whenever an edge at a member, or a list below, changes; never 0 */
	uint64_t shape; /* the stamp at which the lists, and so the local indexes, last changed */
	bool dirty;     /* no table may be built; those built earlier have an older stamp */

	uint32_t member_count;
	uint32_t entry_count[2]; /* by Flow; the exits of one flow are the entries of the other */
	uint32_t edges;          /* with an end at a member, when it was last refreshed */
	Vertex *members;         /* these lists are in rising order, and may hold former vertices */
	Vertex *entries[2];

	/* Private to structure.c. */
	uint32_t next;          /* in the list of dirty communities, or of free slots */
	uint32_t first_ports;   /* its entries and exits when it was formed */
	uint32_t lost_members;  /* since then */
	uint32_t inner_changes; /* of edges between members, since it was last refreshed */
} Community;

/* One role of a boundary vertex: it is this entry of this community. */
typedef struct Port
{
	uint32_t community;
	uint32_t entry;
} Port;

/* The ways on from a boundary vertex, in one flow. */
typedef struct BoundarySide
{
	Port *ports;
	double *weights; /* of the edges to upper vertices, whose ends follow in the same block */
	uint32_t port_count;
	uint32_t degree;
} BoundarySide;

/*
 * A boundary vertex lists its ports and has a copy of its edges to upper vertices, so a wave on the
 * upper layer need not read its edges into communities. Slots are reused.
 */
typedef struct BoundaryVertex
{
	BoundarySide sides[2]; /* by Flow; only FLOW_OUT is filled in an undirected graph */
	Vertex vertex;         /* NO_VERTEX in a free slot */
	bool listed;           /* the copy is up to date; never so above MAX_MEMBER_DEGREE */

	/* Private to boundary.c. */
	bool queued;   /* it waits to be listed */
	uint32_t next; /* in that queue, or in the list of free slots */
} BoundaryVertex;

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
	BoundaryVertex *boundary;
	uint32_t boundary_limit; /* likewise */

	size_t shortcut_bytes; /* what each view may spend */

	/* Sums over the communities as they were last refreshed, for estimates and for status. */
	uint32_t community_count;
	uint32_t dirty_count;
	uint32_t boundary_count;
	uint64_t members;
	uint64_t lower_edges; /* edges with an end at a member */
	uint64_t shortcuts;   /* entries x exits */
	uint64_t cells[2];    /* entries x members, by Flow */
	uint64_t proxies;     /* a vertex that is a port of n communities counts n - 1 */

	uint32_t log[LAYERS_LOG_SIZE]; /* the community that got each of the latest stamps */
} Layers;

/*
 * For a view whose strategy is forced to be layered, at the start of each run, on the main thread.
 * Builds layers if there are none, refreshes every dirty community, and does the upkeep that is
 * due. Never NULL, but there may be no community. Under auto a view takes graph->layers as it finds
 * it.
 */
extern const Layers *layers_require(Graph *graph);

static inline Place
layers_place(const Layers *layers, Vertex vertex)
{
	return vertex < layers->place_count ? layers->places[vertex]
										: (Place){NO_COMMUNITY, NO_BOUNDARY};
}

/* Binary search in a list of ports. For one that is not there, it gives a neighboring index. */
static inline uint32_t
find_port(const Vertex *ports, uint32_t count, Vertex port)
{
	uint32_t first = 0;

	while (count > 1)
	{
		uint32_t half = count / 2;

		first += ports[first + half] <= port ? half : 0;
		count -= half;
	}
	return first;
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
 * A solver follows the shortcuts of each port, and then the arcs. If it has no current table for
 * one of the ports, it must take all of the graph's own arcs instead. Among arcs that are not
 * filtered, it skips those into communities for which it has a current table, since a port covers
 * them. For a member, which a solver treats as an upper vertex if it has no table, this gives the
 * graph's own arcs.
 */
static inline UpperEdges
layers_upper_edges(const Layers *layers, Flow flow, Vertex vertex)
{
	Place place = layers_place(layers, vertex);
	UpperEdges edges = {0};

	if (place.community == NO_COMMUNITY && place.index != NO_BOUNDARY)
	{
		const BoundaryVertex *boundary = &layers->boundary[place.index];
		const BoundarySide *side = &boundary->sides[layers->graph->directed ? flow : FLOW_OUT];

		edges.ports = side->ports;
		edges.port_count = side->port_count;
		edges.filtered = boundary->listed;
		if (boundary->listed && side->degree > 0)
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
 * Yields each slot whose stamp has changed since the cursor last passed it (touched, refreshed,
 * formed or freed), at O(1) each, and false when there is none. It may yield a slot that has not
 * changed. A dirty community comes again once it is refreshed.
 */
extern bool layers_next_stamped(const Layers *layers, LayersCursor *cursor, uint32_t *community);

/*
 * The edges of a community that is not dirty, in one flow, as compressed rows with local indexes.
 * Index i below `members` is member i. From there on, row members + e is entry e, and the end
 * members + x is exit x. An entry's row leads to members only. Parallel edges and self-loops are
 * kept.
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

#endif
