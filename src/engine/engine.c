/*
 * Keeps what views share over a graph in step with it, and hands out the idle time.
 */
#include "engine/engine.h"

#include "engine/graph/simple.h"
#include "engine/layers/lifecycle.h"

/* So many layered runs under auto have to have lost time, on balance, to count against layers. */
#define TELLING_RUNS 8

bool
engine_apply(Graph *graph)
{
	if (!graph_apply(graph))
		return false;
	layers_apply(graph);
	if (graph->simple != NULL)
		simple_apply(graph->simple, graph);
	return true;
}

static LayerDemand
demand_of(const View *view)
{
	const LayerEvidence *evidence = &view->evidence;

	if (view->algorithm->repair_layered == NULL)
		return DEMAND_NONE;
	if (view->options.strategy != STRATEGY_AUTO)
		return view->options.strategy == STRATEGY_LAYERED ? DEMAND_FORCED : DEMAND_NONE;
	if (evidence->layered_runs >= TELLING_RUNS && evidence->saved_ms < 0)
		return DEMAND_UNPROFITABLE;
	return view_pauses_upkeep(view) ? DEMAND_PAUSED : DEMAND_IF_GOOD;
}

static LayerDemand
greatest_demand(View *const *views, int count)
{
	LayerDemand greatest = DEMAND_NONE;

	for (int i = 0; i < count; i++)
		if (demand_of(views[i]) > greatest)
			greatest = demand_of(views[i]);
	return greatest;
}

bool
engine_idle(Graph *graph, View *const *views, int count)
{
	LayerDemand demand = greatest_demand(views, count);

	if (layers_idle(graph, demand))
		return true;

	/* What the views found out about the layers was true of another graph. */
	for (int i = 0; i < count && demand == DEMAND_UNPROFITABLE && layers_are_untried(graph); i++)
		views[i]->evidence = (LayerEvidence){0};

	for (int i = 0; i < count; i++)
	{
		View *view = views[i];

		if (view->algorithm->idle == NULL || view->state == NULL)
			continue;

		graph->idle_view = view;
		bool more = view->algorithm->idle(view);
		graph->idle_view = NULL;

		if (more)
			return true;
	}
	return false;
}

View *
engine_idle_failed(Graph *graph)
{
	View *view = graph->idle_view;

	graph->idle_view = NULL;
	if (view != NULL)
		return view;

	/* It was the layers' own work. None are built again unless they are forced. */
	layers_drop(graph);
	graph->layers_given_up = true;
	return NULL;
}

void
engine_trim(Graph *graph, View *const *views, int count)
{
	bool needs_simple = false;

	for (int i = 0; i < count; i++)
		needs_simple |= views[i]->algorithm->needs_simple_graph;

	if (graph->simple != NULL && !needs_simple)
	{
		memory_destroy(graph->simple->memory);
		graph->simple = NULL;
	}
	if (greatest_demand(views, count) == DEMAND_NONE)
		layers_drop(graph);
}

LayerCounts
engine_layer_counts(const Graph *graph)
{
	return layers_count(graph);
}
