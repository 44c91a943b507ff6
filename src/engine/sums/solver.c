/*
 * The sums solver computes, for each vertex, a sum over all the paths that end there: the initial
 * value at the path's start, times the values of its edges. That is the solution of the linear
 * system x = b + Ax. PageRank is one such sum.
 *
 * Beside x it keeps each vertex's residual r = b + Ax - x, which is what the vertex has been sent
 * and has not yet added to its value. While all residuals are small, so is the error, whatever the
 * history was. Following a batch therefore takes two steps:
 *
 *   1. batch.c corrects the residuals for the edges that were inserted and deleted.
 *   2. settle.c makes them small again: by local pushes (push.c, hubs.c) while few are large, and
 *      by sweeps over the whole graph (sweep.c) once many are. The layered strategy first does what
 *      it can over the layers (layered.c).
 *
 * This is the accumulative model of Yu et al., "Layph" (ICDE 2023); docs/engine/sums.md has the
 * error bounds. This file holds the methods that the engine calls.
 */
#include "engine/sums/layered.h"

/* The gauge need only be roughly right, which takes few steps. */
#define GAUGE_ALLOWANCE 0.25

/* Under auto, tables may take so many times LayerEvidence.shortcut_ms to build. */
#define UPKEEP_RATIO 4

/* A batch of this size starts enough separate waves to be worth settling by community. */
#define MANY_WAVES 32

/* An estimate looks at so many inserted edges, and as many deleted ones. */
#define SAMPLED_EDGES 32

static void
bind_to_graph(Sum *sum)
{
	const Graph *graph = sum->view->graph;
	bool along = sum->rule.reversed == sum->program->backward;

	sum->graph = graph;
	sum->downstream = along ? &graph->out : &graph->in;
	sum->upstream = along ? &graph->in : &graph->out;
}

void
sums_rebind(View *view)
{
	Sum *sum = view->state;

	bind_to_graph(sum);
	if (sum->gauge != NULL)
		bind_to_graph(sum->gauge);
}

static Sum *
create(View *view, const SumRule *rule)
{
	const IncgraphProgram *program = view->algorithm->program;
	Sum *sum = memory_zeroed(view->memory, sizeof(Sum));

	sum->view = view;
	sum->program = program;
	sum->rule = *rule;
	/* The best over-relaxation for a symmetric matrix (Young). */
	if (sum_is_proportional(sum))
		sum->overshoot = 2 / (1 + sqrt(1 - rule->contraction * rule->contraction)) - 1;
	bind_to_graph(sum);
	for (int is_source = 0; is_source < 2; is_source++)
		sum->initial[is_source] = program->initial(is_source, view->options.values);
	return sum;
}

static Sum *
create_gauge(View *view, const SumRule *rule)
{
	Sum *gauge = create(view, rule);

	gauge->is_gauge = true;
	gauge->rule.allowance = GAUGE_ALLOWANCE;
	gauge->initial[false] = 1;
	gauge->initial[true] = gauge->program->fixed_sources ? 0 : 1;
	return gauge;
}

static void
reserve(Sum *sum)
{
	Memory *memory = sum->view->memory;
	const Options *options = &sum->view->options;
	uint32_t old = sum->capacity;
	uint32_t capacity = sum->graph->capacity;
	bool all_are_sources =
		sum->program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;

	if (capacity <= old)
		return;
	MEMORY_EXTEND(memory, sum->values, old, capacity, 0xff); /* all ones is a NaN */
	MEMORY_EXTEND(memory, sum->residuals, old, capacity, 0);
	MEMORY_EXTEND(memory, sum->totals, old, capacity, 0);
	MEMORY_EXTEND(memory, sum->factors, old, capacity, 0);
	MEMORY_EXTEND(memory, sum->turnover, old, capacity, 0);
	MEMORY_EXTEND(memory, sum->gains, old, capacity, 0);
	MEMORY_EXTEND(memory, sum->flags, old, capacity, all_are_sources ? FLAG_SOURCE : 0);
	sum->scratch = memory_resize(memory, (void *) sum->scratch, capacity * sizeof(double));
	sum->capacity = capacity;
	for (uint32_t i = 0; i < options->source_count && old == 0; i++)
		sum->flags[options->sources[i]] = FLAG_SOURCE;
}

static void
begin_run(Sum *sum)
{
	reserve(sum);
	if (sum->gauge != NULL)
		reserve(sum->gauge);
	sum_hubs_hide(sum);
}

/* Ends a run. A row is its record times summary.scale, so normalizing rewrites no record. */
static void
publish(Sum *sum)
{
	Output *output = &sum->view->output;
	double mass = compensated_value(sum->mass) + sum_hubs_show(sum);

	sum->unfinished = false;
	sum->past_work += sum->view->run.work;
	view_show_vertex_rows(sum->view, sum->values, sizeof(double),
						  sum->dormant ? 0 : sum->graph->vertices);
	output->summary.scale = sum->rule.normalized && output->summary.rows > 0 ? 1 / mass : 1;
}

static bool
needs_a_source(const Sum *sum)
{
	return sum->view->options.source_count > 0 ||
		   sum->program->sources == INCGRAPH_REQUIRED_SOURCES;
}

static uint32_t
count_sources(const Sum *sum, const VertexVector *vertices)
{
	uint32_t count = 0;

	for (size_t i = 0; i < vertices->count; i++)
		count += (sum->flags[vertices->items[i]] & FLAG_SOURCE) != 0;
	return count;
}

static void
solve_from_scratch(Sum *sum)
{
	uint64_t before = sum->view->run.work;

	sum_restart(sum);
	sum_settle(sum);
	sum->restart_work = sum->view->run.work - before;
}

static void
start_over(Sum *sum)
{
	View *view = sum->view;
	bool was_dormant = sum->dormant;

	view->run.budget = UINT64_MAX;
	sum->withheld_count = sum->hubs.count = 0;
	sum->dormant = needs_a_source(sum);
	for (uint32_t i = 0; i < view->options.source_count; i++)
		sum->dormant &= !graph_has_vertex(sum->graph, view->options.sources[i]);
	if (sum->dormant && was_dormant)
		return;

	view->output.changed.all = true;
	if (sum->dormant)
	{
		sum->live_sources = 0;
		for (Vertex vertex = 0; vertex < sum->graph->id_limit; vertex++)
			sum->values[vertex] = NAN;
		return;
	}
	if (sum->gauge != NULL)
		solve_from_scratch(sum->gauge);
	solve_from_scratch(sum);
}

void
sums_compute(View *view, const SumRule *rule)
{
	if (view->state == NULL)
	{
		Sum *sum = create(view, rule);

		if (rule->bound == BOUND_ERROR)
			sum->gauge = create_gauge(view, rule);
		view->state = sum;
	}
	begin_run(view->state);
	start_over(view->state);
	publish(view->state);
	if (view->options.strategy == STRATEGY_LAYERED)
		sum_follow_layers(view->state, layers_require(view->graph));
}

/*
 * Applies the batch, unless a repair that ran out of budget already has. False if there is nothing
 * left to settle.
 */
static bool
take_batch(Sum *sum)
{
	const Batch *batch = &sum->graph->batch;

	if (sum->unfinished)
		return true;
	begin_run(sum);

	/* When the first source comes or the last goes, so do all rows. */
	if (needs_a_source(sum) && sum->live_sources == count_sources(sum, &batch->removed))
	{
		if (!sum->dormant || count_sources(sum, &batch->added) > 0)
			start_over(sum);
		return false;
	}
	if (sum->gauge != NULL)
		sum_apply_batch(sum->gauge);
	sum_apply_batch(sum);
	sum->unfinished = true;
	return true;
}

static bool
settle_gauge(Sum *sum)
{
	return sum->gauge == NULL || sum_settle(sum->gauge);
}

bool
sums_repair(View *view)
{
	Sum *sum = view->state;

	if (take_batch(sum) && !(settle_gauge(sum) && sum_settle(sum)))
		return false;
	publish(sum);
	return true;
}

/*
 * A view that is forced to be layered builds the tables that idle time has not got to. Under auto
 * they are only built in idle time, and a run takes them as it finds them.
 */
static void
update_shortcuts(Sum *sum, const Layers *layers)
{
	SumShortcuts *shortcuts = sum_follow_layers(sum, layers);

	if (shortcuts != NULL && sum->view->options.strategy == STRATEGY_LAYERED)
	{
		view_spend(sum->view, tables_build_all(&shortcuts->tables));
		shortcuts->batch_start = layers->clock;
	}
}

bool
sums_repair_layered(View *view)
{
	static const char *const phases[] = {"update", "upload", "upper", "assign"};
	Sum *sum = view->state;
	double since = clock_ms();

	/* Every layered run reports all four, in this order, even if some have nothing to do. */
	for (size_t i = 0; i < sizeof phases / sizeof *phases; i++)
		view_phase(view, phases[i], &since);

	const Layers *layers = view->options.strategy == STRATEGY_LAYERED ? layers_require(view->graph)
																	  : view->graph->layers;

	if (take_batch(sum))
	{
		if (!settle_gauge(sum))
			return false;
		update_shortcuts(sum, layers);
		view_phase(view, "update", &since);
		if ((layers != NULL && !sum_settle_layered(sum, &since)) || !sum_settle(sum))
			return false;

		/* sum_settle() ignores the communities, so its work counts as that of the upper layer. */
		view_phase(view, "upper", &since);
	}
	publish(sum);
	view_phase(view, "update", &since);
	return true;
}

/*
 * Most waves of a sum die out inside the communities that they start in, where no table helps.
 * Under auto, the idle time spent on tables is therefore limited by UPKEEP_RATIO.
 */
bool
sums_idle(View *view)
{
	Sum *sum = view->state;
	Strategy strategy = view->options.strategy;
	double earned_ms = UPKEEP_RATIO * view->evidence.shortcut_ms;

	/* A set without tables stays, since it holds the scratch of the runs that need none. */
	bool has_tables = sum->shortcuts != NULL && sum->shortcuts->tables.allocated > 0;
	bool wanted = strategy == STRATEGY_LAYERED ||
				  (strategy == STRATEGY_AUTO && (earned_ms > 0 || !has_tables));

	if (view->graph->layers == NULL || !wanted)
	{
		sum_follow_layers(sum, NULL);
		sum->upkeep_ms = 0;
		return false;
	}
	if (sum->dormant || (strategy == STRATEGY_AUTO && sum->upkeep_ms >= earned_ms))
		return false;

	double start = clock_ms();

	sum_follow_layers(sum, view->graph->layers)->batch_start = view->graph->layers->clock;

	bool more = tables_build_some(&sum->shortcuts->tables);

	if (strategy == STRATEGY_AUTO)
		sum->upkeep_ms += clock_ms() - start;
	return more;
}

/*
 * Layers help if most communities have tables. With many waves they need none: each community
 * settles its own while its members are in the cache, and in parallel with the others.
 */
static bool
layers_may_help(const Sum *sum)
{
	const Layers *layers = sum->graph->layers;
	const TableSet *tables = sum->shortcuts != NULL ? &sum->shortcuts->tables : NULL;

	if (layers == NULL || sum->dormant)
		return false;
	return batch_size(&sum->graph->batch) >= MANY_WAVES ||
		   (tables != NULL && tables->epoch == layers->epoch && tables->complete &&
			tables_outdated(tables, layers) <= layers->community_count / 2.0);
}

/* Roughly the amount that an edge carries, or is about to, as a multiple of the threshold. */
static double
edge_load(const Sum *sum, Edge edge)
{
	bool along = sum->downstream == &sum->graph->out;
	Vertex sender = along ? edge.from : edge.to;
	Vertex tail = sum->rule.reversed ? edge.to : edge.from;

	if (sender >= sum->capacity)
		return 1;

	double value = isnan(sum->values[sender]) ? sum_initial(sum, sender) : sum->values[sender];

	return fabs(value) / (sum->threshold * (sum_own_arcs(sum, tail).degree + 1));
}

/* A wave spreads until its parts are below the threshold, so its size grows with its load. */
static double
wave_sizes(const Sum *sum, const EdgeVector *edges)
{
	size_t stride = edges->count / SAMPLED_EDGES + 1;
	double sizes = 0;

	for (size_t i = 0; i < edges->count; i += stride)
		sizes += 1 + sqrt(edge_load(sum, edges->items[i]));
	return sizes * (double) stride;
}

/* A rough guess at the work, which the cost model scales by what it has seen. Sweeps cap it. */
double
sums_estimate(View *view, Strategy strategy)
{
	const Sum *sum = view->state;
	const Batch *batch = &view->graph->batch;

	if (strategy == STRATEGY_LAYERED && !layers_may_help(sum))
		return INFINITY;
	if (sum->dormant)
		return (double) batch_size(batch);

	double guess = wave_sizes(sum, &batch->inserted) + wave_sizes(sum, &batch->deleted);

	return fmin(8 * guess + (double) batch_size(batch), 32.0 * (double) sum_sweep_cost(sum));
}
