/*
 * A patch: a graph that is read through a few changes, without being copied or written.
 *
 * The base is another graph's adjacency, as a rule the worker's in shared memory. The patch keeps
 * its own lists only for the vertices that a change touches. The base may go on changing while the
 * patch is in use: the host lets that happen in `pause`, and then hides each change that the base
 * has taken, so that the patched graph stays as it was.
 *
 * All of this is arithmetic on multisets of arcs. So it does not matter if the base later gives out
 * an id that the patch already uses for a key of its own.
 */
#ifndef INCGRAPH_PATCH_PATCH_H
#define INCGRAPH_PATCH_PATCH_H

#include "engine/base/intmap.h"
#include "engine/graph/graph.h"

/* What a patch reads of a graph. Another process can, once it has translated the pointers. */
typedef struct PatchBase
{
	Adjacency sides[2];
	const uint32_t *mentions;
	uint32_t id_limit;
	const struct Hierarchy *index; /* the routing index of these arrays, or NULL */
} PatchBase;

/* A row of the edge table that came (+1) or went (-1). */
typedef struct RowChange
{
	EdgeRow row;
	int sign;
} RowChange;

typedef VECTOR(RowChange) RowChanges;

/* So many copies of an arc came, or if negative went. */
typedef struct ArcChange
{
	Vertex from;
	Vertex to;
	double weight;
	int64_t count;
} ArcChange;

typedef VECTOR(ArcChange) ArcChanges;

/* One vertex's arcs, in memory of our own. All zeroes is an empty list. */
typedef struct ArcList
{
	VertexVector ends;
	VECTOR(double) weights;
} ArcList;

typedef struct Patch Patch;
struct Patch
{
	Memory *memory;
	uint64_t serial; /* no two patches of a process have the same */
	bool directed;
	uint32_t id_limit; /* the host raises it for the ids that it adds */
	KeyOrder order;

	/* The host sets these, and may replace the base whenever it has control. */
	PatchBase base;
	void (*pause)(Patch *patch);   /* may be NULL, and may jump out */
	void (*release)(Patch *patch); /* may be NULL; the base is not read again before a pause */

	RowChanges log; /* all that patch_change() was given, in order */
	uint64_t steps; /* all that patch_spend() was given */

	/* A change took away what was not there. Nothing crashes, but no result can be trusted. */
	bool mismatched;

	IntMap lists;    /* by vertex and side */
	IntMap mentions; /* by vertex: what to add to the base's count */
	IntMap ids;      /* edge_ids.c's, by the two ends; not set up while it is empty */

	struct IndexReader *index_reader; /* routing/'s; NULL until a query has used the index */
};

static inline PatchBase
patch_base_of(const Graph *graph)
{
	return (PatchBase){{graph->out, graph->in}, graph->mentions, graph->id_limit, NULL};
}

/* Makes a patch without changes, in place. Its memory hangs from `memory`. */
extern void patch_init(Patch *patch, Memory *memory, bool directed, uint32_t id_limit);

/* What work that is continued later keeps, to tell whether the graph and its ids are the same. */
typedef struct PatchState
{
	uint64_t serial;
	size_t changes;
	uint32_t id_limit;
} PatchState;

static inline PatchState
patch_state(const Patch *patch)
{
	return (PatchState){patch->serial, patch->log.count, patch->id_limit};
}

static inline bool
patch_is_in_state(const Patch *patch, PatchState state)
{
	return patch->serial == state.serial && patch->log.count == state.changes &&
		   patch->id_limit == state.id_limit;
}

/* Changes the patched graph. Neither call reads the base. */
extern void patch_change(Patch *patch, const EdgeRow *row, int sign);

/* The base has taken this change, and the patched graph is not to show it. */
extern void patch_hide(Patch *patch, const EdgeRow *row, int sign);

extern bool patch_has_vertex(const Patch *patch, Vertex vertex);

/* At least the vertex's degree, without the cost of bringing its list up to date. */
extern uint64_t patch_degree_bound(const Patch *patch, Flow side, Vertex vertex);

/* The vertex whose list is in a slot below patch->lists.slots, or NO_VERTEX. */
extern Vertex patch_touched_vertex(const Patch *patch, size_t slot);

/* For patch_arcs(). */
extern Arcs patch_own_arcs(Patch *patch, Flow side, Vertex vertex);

static inline Arcs
patch_base_arcs(const Patch *patch, Flow side, Vertex vertex)
{
	return vertex < patch->base.id_limit ? adjacency_arcs(&patch->base.sides[side], vertex)
										 : (Arcs){0};
}

/* The pointers hold until the next patch_spend(), poll or change. */
static inline Arcs
patch_arcs(Patch *patch, Flow side, Vertex vertex)
{
	return patch->lists.count == 0 ? patch_base_arcs(patch, side, vertex)
								   : patch_own_arcs(patch, side, vertex);
}

/* Some tens of microseconds of work, which is as long as the base's owner is to be kept waiting. */
#define PAUSE_INTERVAL 2048

/* Counts steps, such as arcs read. Now and then it polls, and lets the base move on. */
static inline void
patch_spend(Patch *patch, uint64_t steps)
{
	uint64_t before = patch->steps;

	patch->steps += steps;
	if (before / PAUSE_INTERVAL == patch->steps / PAUSE_INTERVAL)
		return;
	host_poll(memory_host(patch->memory));
	if (patch->pause != NULL)
		patch->pause(patch);
}

/* The net effect of a stretch of the log, which the patched graph already shows. */
typedef struct PatchBatch
{
	ArcChanges arcs; /* sorted by `from`; an undirected edge stands here both ways, a loop once */
	VertexVector added;
	VertexVector removed;
} PatchBatch;

/* Of the log from `first` to its end. The batch lies in `memory`. */
extern PatchBatch patch_batch(Patch *patch, size_t first, Memory *memory);

/* The run of a batch's arcs that starts at `first` and has one tail. Returns its end. */
extern size_t patch_batch_run(const PatchBatch *batch, size_t first);

/* A vertex's outgoing arcs before the batch, given its run. They lie in `list`. */
extern Arcs patch_former_arcs(Patch *patch, const ArcChange *run, size_t count, ArcList *list,
							  Memory *memory);

/* The patched graph as a graph of its own with the same ids, in a child of `parent`. */
extern Graph *patch_copy(Patch *patch, Memory *parent);

#endif
