/*
 * Times the engine as the server's worker drives it, with idle work between the batches.
 */
#include "contenders.h"
#include "host.h"
#include "quality.h"
#include "verify.h"

static Step
engine_step(const char *name, const Graph *graph, Strategy strategy)
{
	return (Step){
		.system = "incgraph", .name = name, .strategy = strategy_names[strategy], .graph = graph};
}

/* Returns the time at which the graph was changed and the view's update began. */
static double
run_batch(View *view, const Change *first, const Change *end)
{
	for (const Change *change = first; change < end; change++)
	{
		Edge edge = change->edge;

		graph_stage_row(view->graph, &(EdgeRow){edge.from, edge.to, edge.weight, NO_EDGE},
						change->sign);
	}
	if (!engine_apply(view->graph))
		die("the graph refused a batch");

	double applied = clock_ms();

	view_update(view);
	return applied;
}

static void
time_batch(Trial *trial, Step *step, View *view, const Change *first, const Change *end)
{
	double start = clock_ms();
	double applied = run_batch(view, first, end);
	double elapsed = clock_ms() - start;

	VECTOR_PUSH(trial->memory, step->samples, elapsed);
	step->apply_ms += applied - start;
	step_add_run(step, &view->run);
}

static double
pass_idle_time(const Trial *trial, View *view)
{
	double start = clock_ms();

	for (uint32_t i = 0; i < trial->settings->idle_steps && engine_idle(view->graph, &view, 1); i++)
		progress("%s: idle work", trial->query->text);
	return clock_ms() - start;
}

static const Change *
batch_start(const Script *script, size_t batch)
{
	return script->changes.items + script->starts.items[batch];
}

/* `rows` holds the view's rows as the step before left them, if the trial is graded. */
static void
grade_and_report(Trial *trial, Step *step, const View *view, Assignment *rows)
{
	if (trial_is_graded(trial))
		step->grade =
			quality_grade(trial, view->graph, rows, assignment_of_view(trial, view), false);
	report_step(trial, step);
}

static void
time_workload(Trial *trial, View *view, const Workload *workload, Assignment *rows)
{
	const Script *script = trial->script;
	Step step = engine_step(workload->name, view->graph, view->options.strategy);
	bool check_each = trial->settings->checking == CHECK_ALL;
	double left_ms = trial->settings->seconds * 1e3;
	size_t batch = workload->first_batch;

	while (batch < workload->end_batch && left_ms >= 0)
	{
		progress("%s, %s, %s: %zu of %zu", trial->query->text, step.strategy, workload->name,
				 step.samples.count, workload->end_batch - workload->first_batch);

		double idle_ms = pass_idle_time(trial, view);

		time_batch(trial, &step, view, batch_start(script, batch), batch_start(script, batch + 1));
		batch++;
		step.idle_ms += idle_ms;
		left_ms -= idle_ms + step.samples.items[step.samples.count - 1];
		if (check_each)
			verify_view(trial, &step.verdict, view, batch);
	}
	if (!check_each)
		verify_view(trial, &step.verdict, view, batch);
	grade_and_report(trial, &step, view, rows);

	/*
	 * If time ran out, apply the rest untimed: the next workload starts from the same graph for
	 * all.
	 */
	if (batch < workload->end_batch)
		run_batch(view, batch_start(script, batch), batch_start(script, workload->end_batch));
}

void
time_engine(Trial *trial, Strategy strategy)
{
	const Script *script = trial->script;

	progress("loading");

	double start = clock_ms();
	Graph *graph = script_load(script, trial->memory, script->loaded);
	Step step = engine_step("load", graph, strategy);

	VECTOR_PUSH(trial->memory, step.samples, clock_ms() - start);
	report_step(trial, &step);

	progress("%s: computing", trial->query->text);
	step = engine_step("first", graph, strategy);
	start = clock_ms();

	View *view = trial_view(trial, graph, strategy);
	Assignment rows = {0};

	view_compute(view, NULL);
	VECTOR_PUSH(trial->memory, step.samples, clock_ms() - start);
	step_add_run(&step, &view->run);
	step.idle_ms = pass_idle_time(trial, view);
	verify_view(trial, &step.verdict, view, 0);
	grade_and_report(trial, &step, view, &rows);

	for (size_t i = 0; i < script->workloads.count; i++)
		time_workload(trial, view, &script->workloads.items[i], &rows);
	memory_destroy(graph->memory);
}

void
time_recompute(Trial *trial)
{
	const Script *script = trial->script;
	Graph *graph = script_load(script, trial->memory, script->loaded);
	View *view = trial_view(trial, graph, STRATEGY_RECOMPUTE);
	Step step = engine_step("recompute", graph, STRATEGY_RECOMPUTE);

	/*
	 * An empty batch might be skipped, so a second copy of an edge is inserted and deleted by
	 * turns.
	 */
	Change change = {.sign = 1};

	while (!script->loaded[change.row])
		change.row++;
	change.edge = script->rows.items[change.row];

	view_compute(view, NULL);
	for (uint32_t i = 0; i < trial->settings->repeats; i++, change.sign = -change.sign)
	{
		progress("%s: starting over, %u of %u", trial->query->text, i, trial->settings->repeats);
		time_batch(trial, &step, view, &change, &change + 1);
	}
	if (change.sign < 0)
		run_batch(view, &change, &change + 1);
	verify_view(trial, &step.verdict, view, 0);
	report_step(trial, &step);
	memory_destroy(graph->memory);
}
