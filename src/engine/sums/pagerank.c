/*
 * pagerank: the share of its time that a random walk spends at each vertex. With probability
 * `damping` it follows an edge, chosen by weight. Otherwise, and at a sink, it restarts at a
 * source, or anywhere if there are none.
 *
 * The program solves x = b + damping * P'x, with b = 1 at each source, and lets the sinks' share
 * drop (the accumulative form in Yu et al., "Layph", section II). Restarting from sinks would only
 * scale x, so dividing by its sum on read gives the ranks, and a new vertex stays a local event.
 *
 * This file only declares the program, and solver.c keeps it solved. For what happens when an edge
 * is deleted or inserted, see batch.c.
 */
#include "engine/patch/overlay.h"
#include "engine/search/pairs.h"
#include "engine/sums/check.h"
#include "engine/sums/local_push.h"
#include "engine/sums/solver.h"
#include "engine/view/builtin.h"

enum
{
	DAMPING,
	TOLERANCE,
	WEIGHTED,
	ALL_PAIRS,
	OPTION_COUNT,
};

static const IncgraphOption options[OPTION_COUNT] = {
	[DAMPING] = CONTRACTION_OPTION("damping", 0.85),
	[TOLERANCE] = TOLERANCE_OPTION,
	[WEIGHTED] = WEIGHTED_OPTION,
	[ALL_PAIRS] = ALL_PAIRS_OPTION,
};

static const IncgraphProgram program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_SUM,
	.sources = INCGRAPH_OPTIONAL_SOURCES,
	.options = options,
	.option_count = 1,
	.initial = sums_one_at_sources,
	.edge_value = sums_share,
	.uses_out_total = true,
	.extend = sums_multiply,
	.unit = 1,
};

/*
 * Derives the allowance from the tolerance. With b = 1 everywhere, residuals of at most e leave
 * every value, and so their sum, within e relatively; the quotient is then within 2e / (1 - e).
 * With sources, the errors sum to at most the residuals' sum over 1 - damping, and normalizing
 * doubles that too.
 */
static SumRule
rule_for(const Options *chosen)
{
	const double *values = chosen->values;
	double tolerance = values[TOLERANCE];
	bool personalized = chosen->source_count > 0;

	return (SumRule){
		.bound = personalized ? BOUND_TOTAL : BOUND_EACH,
		.allowance = tolerance * (personalized ? 1 - values[DAMPING] : 1) / (2 + tolerance),
		.contraction = values[DAMPING],
		.weighted = values[WEIGHTED] != 0,
		.normalized = true,
	};
}

static void
compute(View *view)
{
	SumRule rule = rule_for(&view->options);

	sums_compute(view, &rule);
}

static bool
repair_overlay(Overlay *overlay, const PatchBatch *batch)
{
	SumRule rule = rule_for(&overlay->options);

	return sums_repair_overlay(overlay, batch, &rule);
}

static VisitVector
solve_source(Patch *graph, Memory *memory, const Options *chosen, Vertex source)
{
	const double *values = chosen->values;

	return sums_push_locally(graph, memory, source, values[DAMPING], values[TOLERANCE],
							 values[WEIGHTED] != 0);
}

static const PairRules by_pushes = {.solve = solve_source};

static const Algorithm all_pairs = {
	.name = "pagerank",
	.options = options,
	.option_count = OPTION_COUNT,
	.program = &program,
	.check = sums_check_pagerank,
	ALL_PAIRS_ALGORITHM(&by_pushes, "rank", COLUMN_REAL),
};

const Algorithm pagerank_algorithm = {
	.name = "pagerank",
	.description = "PageRank, summing to 1; personalized if there is a source",
	.sources = INCGRAPH_OPTIONAL_SOURCES,
	.options = options,
	.option_count = OPTION_COUNT,
	.variants = {{ALL_PAIRS, true, &all_pairs}},
	.columns = {{"vertex", COLUMN_KEY}, {"rank", COLUMN_REAL}},
	.column_count = 2,
	.key_columns = 1,
	.accuracy = ACCURACY_RELATIVE,
	.program = &program,
	.compute = compute,
	SUMS_METHODS,
	.read = sums_read_probability,
	.repair_overlay = repair_overlay,
	.check = sums_check_pagerank,
};
