/*
 * The engine as its host drives it: views over a graph, and batches through both.
 *
 * For each batch the host stages rows, calls engine_apply(), and then view_update() on every view.
 * If a call on a view jumps out, the host destroys that view, and the graph and its other views go
 * on. If a call on the graph does, the host destroys the graph.
 */
#ifndef INCGRAPH_ENGINE_H
#define INCGRAPH_ENGINE_H

#include "engine/view/algorithm.h"

#define MAX_PHASES 6

typedef struct Phase
{
	const char *name; /* a constant of at most 15 characters */
	double ms;
} Phase;

/* What the last run of a view did. */
typedef struct Run
{
	Strategy strategy;   /* the one that gave the result; never STRATEGY_AUTO */
	double predicted_ms; /* NAN for a first computation */
	double elapsed_ms;
	uint64_t activations;  /* edges and shortcuts examined */
	uint64_t budget;       /* the activations at which a repair is to give way */
	uint64_t changed_rows; /* set from output.changed unless the algorithm has counted them */
	Phase phases[MAX_PHASES];
	int phase_count;
} Run;

/* What a view under auto has had from layers, or might. */
typedef struct LayerEvidence
{
	double wave_ms;        /* spent, without layers, on small batches that sent large waves */
	double saved_ms;       /* by layered runs, against the best other prediction; may be negative */
	uint64_t layered_runs; /* that auto chose */

	/* A flood is a wave from a few changes that takes most of the time of a recompute. */
	double floods;      /* lately, without layers; each other run halves it */
	uint64_t calm_runs; /* since the last flood, or layered run that saved time */
} LayerEvidence;

/* After so many calm runs, a view that can catch up stops keeping its shortcuts current. */
#define CALM_RUNS_TO_REST 16

struct View
{
	Graph *graph;
	Host *host;
	Memory *memory;
	const Algorithm *algorithm;
	Options options; /* the host may change the strategy between runs */

	/*
	 * Set by the host while it needs every changed row listed. Without it, rows that change through
	 * a second sheet, like a component's label, need not be marked; the run sets output.unlisted.
	 */
	bool followed;
	uint32_t worth_listing; /* without `followed`, the host still wants so many such rows marked */

	void *state; /* the algorithm's */
	Output output;
	Run run;
	struct CostModel *cost;
	LayerEvidence evidence;
};

/* The size of a graph's layers; zeroes while it has none. */
typedef struct LayerCounts
{
	uint64_t communities;
	uint64_t upper_vertices;
	uint64_t upper_edges;
	uint64_t proxies;
} LayerCounts;

/* graph_apply(), and the same batch for the simple graph and the layers. */
extern bool engine_apply(Graph *graph);

/*
 * Does a short step of the work that is kept off a waiting reader's path, such as building layers
 * and repairing shortcuts; true if there is more. It changes no row and does not move the
 * adjacency. If it jumps out, the graph is whole; the host calls engine_idle_failed().
 */
extern bool engine_idle(Graph *graph, View *const *views, int count);

/* Drops what the step was building, for good. Returns a view to be destroyed, or NULL. */
extern View *engine_idle_failed(Graph *graph);

/* Frees the simple graph and the layers unless one of these views, all the graph has, needs them.
 */
extern void engine_trim(Graph *graph, View *const *views, int count);

extern LayerCounts engine_layer_counts(const Graph *graph);

/* A view without rows yet, in `memory`, a region of its own. Destroy the region to end the view. */
extern View *view_create(Graph *graph, Memory *memory, const Algorithm *algorithm,
						 const Options *options);

/* The first computation. `stored` is NULL, or rows to resume from. */
extern void view_compute(View *view, const Rows *stored);

/* Follows graph->batch by the forced or the cheapest strategy. */
extern void view_update(View *view);

/* Whether the view has had no use for layers for so long that their upkeep can wait. */
static inline bool
view_rests(const View *view)
{
	return view->options.strategy == STRATEGY_AUTO && view->algorithm->catch_up != NULL &&
		   view->evidence.calm_runs >= CALM_RUNS_TO_REST;
}

/* For algorithms: adds the time since *since to the named phase, and sets *since to now. */
extern void view_phase(View *view, const char *name, double *since);

/* For algorithms, on the main thread: counts activations, and polls. False once over the budget. */
static inline bool
view_spend(View *view, uint64_t activations)
{
	uint64_t before = view->run.activations;

	view->run.activations += activations;
	if ((before ^ view->run.activations) >> 16)
		host_poll(view->host);
	return view->run.activations <= view->run.budget;
}

#endif
