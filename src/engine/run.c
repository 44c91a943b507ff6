/*
 * One run of a view: what has to be in place before its algorithm is called, which of the
 * algorithm's functions runs, and the account of it.
 */
#include <math.h>
#include <string.h>

#include "engine/engine.h"
#include "engine/graph/simple.h"
#include "engine/strategy/cost.h"
#include "engine/strategy/evidence.h"

View *
view_create(Graph *graph, Memory *memory, const Algorithm *algorithm, const Options *options)
{
	View *view = memory_alloc(memory, sizeof(View));
	size_t source_bytes = options->source_count * sizeof(Vertex);

	*view = (View){
		.graph = graph,
		.host = graph->host,
		.memory = memory,
		.algorithm = algorithm_variant(algorithm, options),
		.options = *options,
		.output.summary = {.scale = 1, .quality = {NAN, NAN, NAN, NAN, NAN}},
		.cost = cost_create(memory),
	};
	if (source_bytes > 0)
		view->options.sources =
			memcpy(memory_alloc(memory, source_bytes), options->sources, source_bytes);
	return view;
}

/*
 * The simple graph is built in the view's region, so that it is freed with the view if the build
 * jumps out. Only then does it move to the graph's.
 */
static void
provide_simple_graph(View *view)
{
	Graph *graph = view->graph;

	if (graph->simple != NULL)
	{
		simple_reserve(graph->simple, graph);
		return;
	}

	Memory *memory = memory_create_child(view->memory);

	graph->simple = simple_create(graph, memory);
	memory_move(memory, graph->memory);
}

static void
begin_run(View *view)
{
	Output *output = &view->output;

	view->run = (Run){.predicted_ms = NAN, .budget = UINT64_MAX};
	marks_reserve(&output->changed, view->memory, view->graph->capacity);
	marks_clear(&output->changed);
	output->unlisted = false;
	for (int i = 0; i < MAX_SHEETS; i++)
		if (output->sheets[i].changed != NULL && output->sheets[i].changed != &output->changed)
			marks_clear(output->sheets[i].changed);
	if (view->algorithm->needs_simple_graph)
		provide_simple_graph(view);
}

static void
end_run(View *view, Strategy strategy, double ms)
{
	const Output *output = &view->output;
	Run *run = &view->run;

	run->strategy = strategy;
	run->elapsed_ms = ms;
	if (run->changed_rows == 0)
		run->changed_rows = output->changed.all ? output->summary.rows : output->changed.list.count;
}

void
view_compute(View *view, const Rows *stored)
{
	begin_run(view);

	double start = clock_ms();

	if (stored != NULL && view->algorithm->resume != NULL)
		view->algorithm->resume(view, stored);
	else
		view->algorithm->compute(view);
	view->output.changed.all = true;
	end_run(view, STRATEGY_RECOMPUTE, clock_ms() - start);
	cost_learn_first(view, view->run.elapsed_ms, view->run.work);
}

/* False if the attempt ran out of budget, or could not follow the batch. */
static bool
make_attempt(View *view, const Attempt *attempt)
{
	Run *run = &view->run;

	run->budget = attempt->budget == UINT64_MAX ? UINT64_MAX : run->work + attempt->budget;
	run->changed_rows = 0;
	if (attempt->strategy == STRATEGY_FLAT)
		return view->algorithm->repair(view);
	if (attempt->strategy == STRATEGY_LAYERED)
		return view->algorithm->repair_layered(view);
	view->algorithm->compute(view);
	return true;
}

/*
 * Cascades that come back to back leave no idle time to build the shortcuts that would shorten
 * them. So the shortcuts are then built at the end of a run.
 */
static void
catch_up(View *view, double *since)
{
	double limit = evidence_catch_up_limit(view);

	if (limit == 0 || view->algorithm->catch_up == NULL || !view->algorithm->catch_up(view, limit))
		return;
	view->evidence.cascades = 0;
	view_phase(view, "update", since);
}

void
view_update(View *view)
{
	Decision decision;

	begin_run(view);

	double start = clock_ms();
	double since = start;

	cost_decide(view, &decision);
	view->run.predicted_ms = decision.predicted_ms;
	for (const Attempt *attempt = decision.attempts;; attempt++)
	{
		uint64_t before = view->run.work;
		bool finished = make_attempt(view, attempt);
		double now = clock_ms();

		cost_learn(view, &decision, attempt, finished, now - since, view->run.work - before);
		if (finished)
		{
			catch_up(view, &now);
			end_run(view, attempt->strategy, now - start);
			return;
		}
		since = now;
	}
}

void
view_move(View *view, Graph *graph)
{
	SimpleGraph *simple = view->graph->simple;

	if (graph->simple == NULL && simple != NULL)
	{
		simple_reserve(simple, graph);
		memory_move(simple->memory, graph->memory);
		graph->simple = simple;
	}
	view->graph = graph;
	if (view->algorithm->rebind != NULL)
		view->algorithm->rebind(view);
}
