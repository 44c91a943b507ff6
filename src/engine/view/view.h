/*
 * A view as its algorithm sees it: the graph, the options, its own state, and the figures of a run.
 */
#ifndef INCGRAPH_VIEW_VIEW_H
#define INCGRAPH_VIEW_VIEW_H

#include "engine/view/algorithm.h"

#define MAX_PHASES 6

typedef struct Phase
{
	const char *name; /* a constant of at most 15 characters */
	double ms;
	uint64_t activations;
} Phase;

/* What the last run of a view did. */
typedef struct Run
{
	Strategy strategy;   /* the one that gave the result; never STRATEGY_AUTO */
	double predicted_ms; /* NAN for a first computation */
	double elapsed_ms;
	uint64_t activations;  /* edges and shortcuts examined; this is what users see */
	uint64_t work;         /* the same, with shortcut cells discounted: see view_spend_cells() */
	uint64_t budget;       /* the work at which a repair is to give way */
	uint64_t changed_rows; /* set from output.changed unless the algorithm has counted them */
	Phase phases[MAX_PHASES];
	int phase_count;
} Run;

/*
 * What layers have gained a view under auto, or might. It decides how much upkeep they get.
 *
 * A cascade is a batch of a few changes that affects so much of the graph that following it takes
 * at least half the time of a recompute. It is the case in which layers gain most.
 */
typedef struct LayerEvidence
{
	double shortcut_ms; /* on batches of few changes: long repairs' time, and what layers saved */
	double saved_ms;    /* by layered runs, against the best other prediction; may be negative */
	uint64_t layered_runs; /* that auto chose */
	double cascades;       /* recent ones that ran without layers; each other run halves it */
	uint64_t calm_runs;    /* since the last cascade, or layered run that saved time */
} LayerEvidence;

/* Enough to tell a lull from the gaps between cascades, and few enough to waste little upkeep. */
#define CALM_RUNS_TO_PAUSE 16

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
	uint32_t
		worth_listing; /* even without `followed`, mark such rows if there are at most so many */

	bool is_provisional; /* it is one session's, so labels that it makes up will not last */

	void *state; /* the algorithm's */
	Output output;
	Run run;
	struct CostModel *cost;
	LayerEvidence evidence;
};

/*
 * Whether the view has had no use for layers for so long that their upkeep should pause. Upkeep
 * between small batches evicts their data from the caches, and about doubles their time. Only a
 * view that can catch up afterwards pauses.
 */
static inline bool
view_pauses_upkeep(const View *view)
{
	return view->options.strategy == STRATEGY_AUTO && view->algorithm->catch_up != NULL &&
		   view->evidence.calm_runs >= CALM_RUNS_TO_PAUSE;
}

/*
 * For algorithms: adds to the named phase the time since *since, and the activations that no phase
 * has had yet. Sets *since to now.
 */
extern void view_phase(View *view, const char *name, double *since);

/*
 * For algorithms with at most one row for each vertex: shows `records`, an array by vertex, as
 * sheet 0. `rows` of them hold a row. Call it in every run, after the array has last moved.
 */
extern void view_show_vertex_rows(View *view, const void *records, uint32_t width, uint64_t rows);

/* For algorithms, on the main thread: counts activations, and polls. False once over the budget. */
static inline bool
view_spend(View *view, uint64_t activations)
{
	uint64_t before = view->run.work;

	view->run.activations += activations;
	view->run.work += activations;
	if (before / POLL_INTERVAL != view->run.work / POLL_INTERVAL)
		host_poll(view->host);
	return view->run.work <= view->run.budget;
}

/*
 * Like view_spend(), for the cells of shortcut tables, each a shortcut from an entry to a member.
 * Every cell is an activation. But cells lie in dense rows, and `cells_per_edge` of them are read
 * in the time that one edge takes, so only that fraction of them counts as work.
 */
static inline bool
view_spend_cells(View *view, uint64_t cells, uint64_t cells_per_edge)
{
	uint64_t work = cells / cells_per_edge;

	view->run.activations += cells - work;
	return view_spend(view, work);
}

#endif
