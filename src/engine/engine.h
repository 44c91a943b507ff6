/*
 * The engine as its host drives it: views over a graph, and batches through both.
 *
 * For each batch the host stages rows, calls engine_apply(), and then view_update() on every view.
 * If a call on a view jumps out, the host destroys that view, and the graph and its other views go
 * on. If a call on the graph does, the host destroys the graph.
 */
#ifndef INCGRAPH_ENGINE_H
#define INCGRAPH_ENGINE_H

#include "engine/layers/lifecycle.h"
#include "engine/view/view.h"

/* graph_apply(), and the same batch for the simple graph and the layers. */
extern bool engine_apply(Graph *graph);

/*
 * Does a short step of the work that is done while no reader waits, such as building layers
 * and repairing shortcuts; true if there is more. It changes no row and does not move the
 * adjacency. If it jumps out, the graph is whole; the host calls engine_idle_failed().
 */
extern bool engine_idle(Graph *graph, View *const *views, int count);

/* Abandons the idle work that failed, for good. Returns its view, to be destroyed, or NULL. */
extern View *engine_idle_failed(Graph *graph);

/* Given all of the graph's views, frees the simple graph and the layers if none needs them. */
extern void engine_trim(Graph *graph, View *const *views, int count);

extern LayerCounts engine_layer_counts(const Graph *graph);

/* A view without rows yet, in `memory`, a region of its own. Destroy the region to end the view. */
extern View *view_create(Graph *graph, Memory *memory, const Algorithm *algorithm,
						 const Options *options);

/* The first computation. `stored` is NULL, or rows to resume from. */
extern void view_compute(View *view, const Rows *stored);

/*
 * Moves a view that has never used layers to another graph, which has the same ids and edges as its
 * own. The old graph is then only fit to be destroyed.
 */
extern void view_move(View *view, Graph *graph);

/* Follows graph->batch by the forced or the cheapest strategy. */
extern void view_update(View *view);

#endif
