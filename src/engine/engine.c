/*
 * Keeps what views share over a graph in step with it, and hands out the idle time.
 */
#include "engine/engine.h"

#include "engine/graph/simple.h"

bool
engine_apply(Graph *graph)
{
	if (!graph_apply(graph))
		return false;
	if (graph->simple != NULL)
		simple_apply(graph->simple, graph);
	return true;
}

bool
engine_idle(Graph *graph, View *const *views, int count)
{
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
	return view;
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
}

LayerCounts
engine_layer_counts(const Graph *graph)
{
	(void) graph;
	return (LayerCounts){0};
}
