/*
 * The state and the terms that the files of the paths solver share.
 *
 * The solver always minimizes: it negates the values of an INCGRAPH_MAX program, and INFINITY means
 * unreached. Each reached vertex has a parent that gives it its value, unless it is a root, and a
 * level. The level starts as the number of tree edges since the value last rose, and may be lowered
 * later. The pair (value, level) is the vertex's label.
 *
 * Between runs the parents form a forest of real edges, in which NO VERTEX HAS A GREATER LABEL THAN
 * ITS CHILD. So a vertex with a lesser label than v is not a descendant of v, and may become its
 * parent without making a cycle, even where edges weigh nothing.
 *
 *   orphan       a vertex that has lost its parent, and has yet to look for another
 *   cut          an orphan whose own tree edge the batch deleted or changed
 *   invalidated  an orphan that found no parent as good, and so has lost its value
 *   offer        a value proposed for a vertex, and the neighbor that it comes from
 *   settling     taking the best offers from the queue, and relaxing the edges of their vertices
 *
 * A run works on `values` and `links`, and lists the vertices that it touches. `records` keeps the
 * last result meanwhile, so the run can end by publishing the difference or by undoing it.
 */
#ifndef INCGRAPH_PATHS_STATE_H
#define INCGRAPH_PATHS_STATE_H

#include <math.h>

#include "engine/base/cpu.h"
#include "engine/base/heap.h"
#include "engine/layers/layers.h"
#include "engine/paths/radix_queue.h"
#include "engine/paths/solver.h"
#include "engine/view/view.h"

/* Offer.via is the parent, with this bit set if the parent has the same value. */
#define VIA_PLATEAU ((uint32_t) 1 << 31)

/* So many cells of a shortcut table are folded in about the time of following one edge. */
#define PATH_CELLS_PER_EDGE 48

/* Sheet 0 holds the TreeRecords, and this one a Vertex for each, if the view has origins. */
#define ORIGINS_SHEET 1

typedef int32_t Level;

typedef struct TreeLink
{
	Vertex parent; /* NO_VERTEX at a root or an orphan */
	Level level;
} TreeLink;

typedef struct TreeRecord
{
	double value;
	TreeLink link;
} TreeRecord;

/* A vertex and its label. */
typedef struct LabeledVertex
{
	double value;
	Level level;
	Vertex vertex;
} LabeledVertex;

/* What one thread gathers in a run. */
typedef struct PathThread
{
	VertexVector touched; /* may repeat; not kept once `scan_all` is set */
	VertexVector orphans; /* found in parallel, for the main thread to queue */
	uint64_t activations;
	uint64_t cells; /* of shortcut tables, counted apart from `activations` */
	uint64_t settled;
	uint64_t resettled; /* how often a vertex that had been settled was improved again */
	char padding[72];   /* keeps threads off each other's cache lines */
} PathThread;

/* The queues of paths_repair_in_order(). */
typedef struct OrderedQueues
{
	Heap orphans; /* by value */
	Heap offers;  /* indexes into `edges`, by the value that they offer */
	Heap current; /* by level: orphans of the current value, and offers that wait for them */
	EdgeVector edges;
	EdgeVector ties; /* inserted edges that offer their head the value that it already has */
} OrderedQueues;

typedef struct PathSolver
{
	View *view;
	const PathKernels *kernels;
	const IncgraphProgram *program;
	Flow flow;
	const Adjacency *forward; /* the edges along which values spread */
	const Adjacency *backward;

	Marks sources;
	double source_value; /* the initial values */
	double other_value;

	uint32_t capacity;
	double *values;
	TreeLink *links;
	TreeRecord *records;
	double *totals;  /* the weight of each vertex's forward edges, if the program uses it */
	Vertex *origins; /* of the published tree; NULL unless the view shows them */
	bool rounded;    /* some values came along shortcuts, which round differently from edges */
	bool levels_near_limit; /* only a recompute brings the levels back */

	size_t small_batch; /* the most changes for which paths_repair_in_order() is tried */

	struct PathShortcuts *shortcuts; /* NULL while the view has none */

	/* The rest lasts for one run. */
	RadixQueue queue;
	PathThread *threads; /* one for each lane of the queue */
	size_t round_size;   /* the most offers that the next round should take */
	double round_max;    /* about the greatest value that this round took */
	bool scan_all;       /* so much is touched that the run will end with a pass over all ids */

	Marks changed_totals;       /* the vertices whose total the batch changed */
	VECTOR(LabeledVertex) cuts; /* in label order, unless there are very many */
	VertexVector orphans;       /* the children of invalidated vertices */
	VertexVector invalidated;
	VECTOR(Offer) replacements; /* the first new offer for each invalidated vertex */
	OrderedQueues ordered;
} PathSolver;

/* Whether a loop is to skip the edge to or from this neighbor. NULL skips none. */
typedef bool (*Skip)(const PathSolver *solver, Vertex neighbor);

struct PathTableBuilder;
struct Fold;
struct Shortcut;

typedef void (*FoldRows)(const PathSolver *solver, const struct Fold *fold);

/* The loops that call the program. kernels.h describes them. */
struct PathKernels
{
	void (*settle)(PathSolver *solver, int thread, const Offer *offers, size_t count);
	void (*settle_shared)(PathSolver *solver, int thread, const Offer *offers, size_t count);
	void (*spread)(PathSolver *solver, Vertex tail, Arcs arcs, Skip skip);
	uint32_t (*adopt)(const PathSolver *solver, Vertex head, Arcs arcs, Skip skip);
	Offer (*pull)(const PathSolver *solver, Offer offer, Arcs arcs, Skip skip);
	double (*cross)(const PathSolver *solver, double value, Vertex tail, double weight);

	void (*search_row)(const PathSolver *solver, struct PathTableBuilder *builder, uint32_t entry,
					   double unit);
	bool (*take_shortcuts)(PathSolver *solver, Vertex entry, const struct Shortcut *shortcuts,
						   size_t count, const Vertex *members);
	FoldRows fold;
	FoldRows fold_avx2;

	/* Optional: a faster way to compute from scratch, once the arrays are cleared. */
	void (*search)(PathSolver *solver);
};

/* solver.c: the steps of a flat repair that a layered one takes too. */

extern void paths_begin(PathSolver *solver);
extern void paths_find_cuts(PathSolver *solver);
extern void paths_offer_batch(PathSolver *solver);

/* Fails the view, because crossing an edge has improved a value or given NaN. */
extern _Noreturn void paths_refuse(const PathSolver *solver, double value, double extended);

/* ordered.c */

/*
 * After paths_find_cuts(), does all the rest of a repair if that is little work. If not, it
 * returns false and leaves the tree and the cuts as they were.
 */
extern bool paths_repair_in_order(PathSolver *solver);

/* trim.c */

/* The upper layer, as trimming sees it in a layered run. NULL stands for the real graph. */
typedef struct UpperLayerHooks
{
	Arcs (*tails)(const PathSolver *solver, Vertex vertex); /* the edges into a vertex */
	Skip skip;
	void (*orphan_children)(PathSolver *solver, Vertex vertex); /* of an invalidated vertex */
} UpperLayerHooks;

/* Finds all invalidated vertices, starting from the cuts; false if the budget ran out first. */
extern bool paths_trim(PathSolver *solver, const UpperLayerHooks *overlay);

extern void paths_orphan_children(PathSolver *solver, Vertex parent, Arcs arcs, Skip skip);

/*
 * Offers each invalidated vertex its initial value, or with `pull` the best of that and what its
 * valid neighbors give it.
 */
extern void paths_replace_invalidated(PathSolver *solver, const UpperLayerHooks *overlay,
									  bool pull);

/* settle.c */

extern void paths_reserve_threads(PathSolver *solver, int threads);

/* Takes the offers of the next round into queue.taken; false if there are none. */
extern bool paths_next_round(PathSolver *solver);

/* Passes the threads' activations to view_spend(); false once the view is over its budget. */
extern bool paths_spend(PathSolver *solver);

/* Settles all offers on the real graph; false if the budget ran out first. */
extern bool paths_settle(PathSolver *solver);

/* publish.c: a run ends with one of these. */

extern void paths_publish(PathSolver *solver);
extern void paths_undo(PathSolver *solver);

/* Whether an edge from `parent` gives the vertex its value. It reads the shorter of their lists. */
extern bool paths_gives_value(const PathSolver *solver, Vertex parent, Vertex vertex);

/* origins.c: the last step of paths_publish(). It marks the rows whose origin changes. */

extern void paths_publish_origins(PathSolver *solver);

/* breadth.c: PathKernels.search for a program that counts edges from 0. */

extern void paths_search_breadth(PathSolver *solver);

static inline bool
label_less(double value, Level level, double other_value, Level other_level)
{
	return value < other_value || (value == other_value && level < other_level);
}

/* For qsort(), over LabeledVertex items. */
extern int paths_compare_labels(const void *a, const void *b);

#define KERNEL static inline __attribute__((always_inline))

/* Converts between a program's values and the solver's, in either direction. */
KERNEL double
paths_orient(const IncgraphProgram *program, double value)
{
	return program->aggregate == INCGRAPH_MAX ? -value : value;
}

KERNEL double
paths_extend(const IncgraphProgram *program, double a, double b)
{
	return paths_orient(program,
						program->extend(paths_orient(program, a), paths_orient(program, b)));
}

/*
 * A loop over vertices prefetches the edges of the one ARCS_AHEAD places on, and the data at the
 * ends of the edges of the one ENDS_AHEAD places on.
 */
#define ARCS_AHEAD 12
#define ENDS_AHEAD 5
#define CACHE_LINE 64

KERNEL void
prefetch_arcs(Arcs arcs)
{
	__builtin_prefetch(arcs.ends);
	__builtin_prefetch(arcs.weights);
	__builtin_prefetch(arcs.ends + arcs.degree);
	__builtin_prefetch(arcs.weights + arcs.degree);
}

KERNEL void
prefetch_bytes(const void *start, size_t bytes)
{
	for (size_t offset = 0; offset < bytes; offset += CACHE_LINE)
		__builtin_prefetch((const char *) start + offset);
}

/* Three prefetches cover a short list. In a long one the processor runs ahead by itself. */
KERNEL void
prefetch_ends(const void *array, size_t width, Arcs arcs)
{
	if (arcs.degree == 0)
		return;
	__builtin_prefetch((const char *) array + width * arcs.ends[0]);
	__builtin_prefetch((const char *) array + width * arcs.ends[arcs.degree / 2]);
	__builtin_prefetch((const char *) array + width * arcs.ends[arcs.degree - 1]);
}

/* The edge as values cross it. In an undirected graph they also cross it the other way. */
static inline Edge
paths_along_flow(const PathSolver *solver, Edge edge)
{
	return solver->flow == FLOW_OUT ? edge : (Edge){edge.to, edge.from, edge.weight};
}

static inline bool
paths_is_source(const PathSolver *solver, Vertex vertex)
{
	return vertex < solver->sources.range && marks_has(&solver->sources, vertex);
}

static inline double
paths_initial(const PathSolver *solver, Vertex vertex)
{
	double value = paths_is_source(solver, vertex) ? solver->source_value : solver->other_value;

	return value < INFINITY && graph_has_vertex(solver->view->graph, vertex) ? value : INFINITY;
}

static inline void
paths_touch(PathSolver *solver, PathThread *own, Vertex vertex)
{
	if (!solver->scan_all)
		VECTOR_PUSH(solver->view->memory, own->touched, vertex);
}

/* Detaches a vertex from its parent, and queues it to look for another. */
static inline void
paths_orphan(PathSolver *solver, Vertex vertex)
{
	solver->links[vertex].parent = NO_VERTEX;
	VECTOR_PUSH(solver->view->memory, solver->orphans, vertex);
}

static inline uint32_t
offer_via(Vertex parent, double parent_value, double value)
{
	return parent | (value == parent_value ? VIA_PLATEAU : 0);
}

/* The link that an offer gives its vertex. Another thread may be writing the parent's level. */
static inline TreeLink
offer_link(const TreeLink *links, Offer offer)
{
	if (offer.via < VIA_PLATEAU || offer.via == NO_VERTEX)
		return (TreeLink){offer.via, 0};

	Vertex parent = offer.via - VIA_PLATEAU;

	return (TreeLink){parent, __atomic_load_n(&links[parent].level, __ATOMIC_RELAXED) + 1};
}

/* Gives a vertex a better value, and queues it to pass that on. Main thread only. */
static inline void
paths_accept(PathSolver *solver, Offer offer, TreeLink link)
{
	solver->values[offer.vertex] = offer.value;
	solver->links[offer.vertex] = link;
	radix_push(&solver->queue, solver->queue.lanes[0], offer);
}

#endif
