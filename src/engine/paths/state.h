/*
 * What the files of the selective solver share.
 *
 * The solver always minimises: it negates the values of an INCGRAPH_MAX program, and INFINITY means
 * unreached. A vertex's label is its value and then its level, which starts as the number of tree
 * edges since the value last rose, and may be lowered later. Between runs the parents form a forest
 * of real edges, in which NO VERTEX HAS A GREATER LABEL THAN ITS CHILD. So a vertex with a lesser
 * label than v is not below v, and may become its parent, even where edges are worth nothing.
 *
 * A run works on `values` and `links`, and notes the vertices that it touches. `records` keeps the
 * last result meanwhile, so the run can end by publishing the difference or by undoing it.
 */
#ifndef INCGRAPH_PATHS_STATE_H
#define INCGRAPH_PATHS_STATE_H

#include <math.h>

#include "engine/base/heap.h"
#include "engine/layers/layers.h"
#include "engine/paths/ladder.h"
#include "engine/paths/solver.h"
#include "engine/view/view.h"

/* In Offer.via, beside the parent: the edge left the value as it was. */
#define VIA_PLATEAU ((uint32_t) 1 << 31)

/* So many cells of a shortcut table are folded in about the time of following one edge. */
#define PATH_CELLS_PER_EDGE 48

typedef int32_t Level;

typedef struct TreeLink
{
	Vertex parent; /* NO_VERTEX at a root, and while the vertex is in doubt */
	Level level;
} TreeLink;

typedef struct TreeRecord
{
	double value;
	TreeLink link;
} TreeRecord;

/* A vertex and its label. */
typedef struct Labelled
{
	double value;
	Level level;
	Vertex vertex;
} Labelled;

/* What one thread gathers in a run. */
typedef struct Tally
{
	VertexVector touched; /* may repeat; not kept once the solver is sweeping */
	VertexVector orphans; /* on their way to the doubted */
	uint64_t activations;
	uint64_t cells; /* of shortcut tables; not among the activations above */
	uint64_t settled;
	uint64_t redone; /* improvements of vertices that the current round had already taken */
	char apart[72];  /* keeps threads off each other's cache lines */
} Tally;

/* What selective_repair_in_order() has yet to do. */
typedef struct OrderedQueues
{
	Heap doubts;  /* vertices, by value */
	Heap offers;  /* places in `edges`, by the value that they offer */
	Heap current; /* by level: the doubts at the current value, and the offers that wait for them */
	EdgeVector edges;
	EdgeVector ties; /* inserted edges that offer their heads the values that those have */
} OrderedQueues;

typedef struct Selective
{
	View *view;
	const SelectiveKernels *kernels;
	const IncgraphProgram *program;
	Flow flow;
	const Adjacency *forward; /* the way in which values go */
	const Adjacency *backward;

	Marks sources;
	double source_value; /* the initial values */
	double other_value;

	uint32_t capacity;
	double *values;
	TreeLink *links;
	TreeRecord *records;
	double *totals; /* of the forward weights, if the program uses them */
	bool rounded;   /* values may have come along shortcuts, which round differently from edges */
	bool worn;      /* a level is near its limit, and only starting over brings it down */

	size_t small_batch; /* the most changes for which selective_repair_in_order() is tried */

	struct Shortcuts *shortcuts; /* NULL while the view has none */

	/* The rest lasts for one run. */
	Ladder ladder;
	Tally *tallies; /* one for each lane of the ladder */
	size_t stride;  /* the most offers that the next round should take */
	double horizon; /* about the greatest value that this round took */
	bool sweeping;  /* so much is touched that the run ends with a pass over all ids */

	Marks tails;                /* whose totals the batch changed */
	VECTOR(Labelled) cuts;      /* the vertices whose tree edge the batch took */
	VertexVector doubted;       /* those whose parent has been lost since */
	VertexVector lost;          /* those that found no other */
	VECTOR(Offer) replacements; /* for the lost */
	OrderedQueues ordered;
} Selective;

/* Whether a loop is to pass over the edge to or from this neighbour. NULL skips none. */
typedef bool (*Skip)(const Selective *solver, Vertex neighbor);

/* The kernel that assigns is built for each of these, and the processor's own is picked to run. */
#if defined(__x86_64__) && defined(__GNUC__)
#define FOLD_BY_PROCESSOR
#endif

enum
{
	FOLD_PLAIN,
	FOLD_AVX2,
	FOLD_AVX512,
	FOLD_KINDS,
};

struct Draft;
struct Fold;
struct Shortcut;

typedef void (*FoldRows)(const Selective *solver, const struct Fold *fold);

/* The loops that call the program. selective_kernels.h describes them. */
struct SelectiveKernels
{
	void (*settle)(Selective *solver, int thread, const Offer *offers, size_t count);
	void (*settle_shared)(Selective *solver, int thread, const Offer *offers, size_t count);
	void (*spread)(Selective *solver, Vertex tail, Arcs arcs, Skip skip);
	uint32_t (*adopt)(const Selective *solver, Vertex head, Arcs arcs, Skip skip);
	Offer (*pull)(const Selective *solver, Offer offer, Arcs arcs, Skip skip);
	double (*cross)(const Selective *solver, double value, Vertex tail, double weight);

	void (*search_row)(const Selective *solver, struct Draft *draft, uint32_t entry, double unit);
	bool (*take_shortcuts)(Selective *solver, Vertex entry, const struct Shortcut *shortcuts,
						   size_t count, const Vertex *members);
	FoldRows folds[FOLD_KINDS];

	/* Optional: a faster way to fill the cleared arrays. */
	void (*search)(Selective *solver);
};

/* selective.c: the steps of a repair, which the layered one takes too. */

extern void selective_begin(Selective *solver);
extern void selective_find_cuts(Selective *solver);
extern void selective_offer_batch(Selective *solver);
/* Publishes a run that did not go through the shortcuts. */
extern void selective_publish_flat(Selective *solver);
extern _Noreturn void selective_refuse(const Selective *solver, double value, double extended);

/* selective_ordered.c */

/*
 * After selective_find_cuts(), does all the rest of a repair if that is little work. If not, it
 * returns false and leaves the tree and the cuts as they were.
 */
extern bool selective_repair_in_order(Selective *solver);

/* selective_trim.c: from the cuts to the lost, and their first new values. */

/* How a layered run sees the graph. NULL stands for the real one. */
typedef struct Overlay
{
	Arcs (*tails)(const Selective *solver, Vertex vertex); /* the edges into a vertex */
	Skip skip;
	void (*orphan)(Selective *solver, Vertex vertex); /* doubts the children of a lost vertex */
} Overlay;

/* Works down from the cuts; false if the budget ran out first. */
extern bool selective_trim(Selective *solver, const Overlay *overlay);

extern void selective_doubt_children(Selective *solver, Vertex parent, Arcs arcs, Skip skip);

/* Gives each lost vertex its initial value, or with `pull` the best of that and its neighbours'. */
extern void selective_replace_lost(Selective *solver, const Overlay *overlay, bool pull);

/* selective_wave.c */

extern void selective_reserve_threads(Selective *solver, int threads);

/* Takes the offers of the next round into ladder.taken; false if there are none. */
extern bool selective_next_round(Selective *solver);

/* Hands the tallies' activations to the view; false once it is over its budget. */
extern bool selective_spend(Selective *solver);

/* Settles all offers on the real graph; false if the budget ran out first. */
extern bool selective_settle(Selective *solver);

/* selective_publish.c: a run ends with one of these. */

extern void selective_publish(Selective *solver);
extern void selective_undo(Selective *solver);

/* Whether an edge from `parent` gives the vertex its value. It reads the shorter of their lists. */
extern bool selective_gives_value(const Selective *solver, Vertex parent, Vertex vertex);

/* selective_breadth.c: SelectiveKernels.search for a program that counts edges from 0. */

extern void selective_search_breadth(Selective *solver);

static inline bool
label_less(double value, Level level, double other_value, Level other_level)
{
	return value < other_value || (value == other_value && level < other_level);
}

/* For qsort(), over Labelled items. */
extern int selective_compare_labels(const void *a, const void *b);

#define KERNEL static inline __attribute__((always_inline))

/* Between a program's values and the solver's, either way. */
KERNEL double
selective_orient(const IncgraphProgram *program, double value)
{
	return program->aggregate == INCGRAPH_MAX ? -value : value;
}

KERNEL double
selective_extend(const IncgraphProgram *program, double a, double b)
{
	return selective_orient(
		program, program->extend(selective_orient(program, a), selective_orient(program, b)));
}

/* How far ahead in a list of vertices loops fetch the edges, and then what is at their ends. */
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

/* The processor runs ahead by itself in a long list, so three cover what it would miss. */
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
selective_along_flow(const Selective *solver, Edge edge)
{
	return solver->flow == FLOW_OUT ? edge : (Edge){edge.to, edge.from, edge.weight};
}

static inline bool
selective_is_source(const Selective *solver, Vertex vertex)
{
	return vertex < solver->sources.range && marks_has(&solver->sources, vertex);
}

static inline double
selective_initial(const Selective *solver, Vertex vertex)
{
	double value = selective_is_source(solver, vertex) ? solver->source_value : solver->other_value;

	return value < INFINITY && graph_has_vertex(solver->view->graph, vertex) ? value : INFINITY;
}

static inline void
selective_touch(Selective *solver, Tally *tally, Vertex vertex)
{
	if (!solver->sweeping)
		VECTOR_PUSH(solver->view->memory, tally->touched, vertex);
}

/* Cuts a vertex off from its parent, and queues it to look for another. */
static inline void
selective_doubt(Selective *solver, Vertex vertex)
{
	solver->links[vertex].parent = NO_VERTEX;
	VECTOR_PUSH(solver->view->memory, solver->doubted, vertex);
}

static inline uint32_t
offer_via(Vertex parent, double parent_value, double value)
{
	return parent | (value == parent_value ? VIA_PLATEAU : 0);
}

/* The parent's level is read atomically, as another thread may be improving that vertex. */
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
selective_accept(Selective *solver, Offer offer, TreeLink link)
{
	solver->values[offer.vertex] = offer.value;
	solver->links[offer.vertex] = link;
	ladder_push(&solver->ladder, solver->ladder.lanes[0], offer);
}

#endif
