/*
 * php: penalized hitting probability. It is 1 at a source, and elsewhere `decay` times the weighted
 * mean over the vertex's out-neighbors: the chance that a random walk, which survives each step
 * with probability `decay`, reaches a source.
 *
 * The program solves x = decay * Px with the sources fixed, so values flow against the edges. It is
 * one of the two accumulative programs of Yu et al., "Layph".
 */
#include "engine/patch/overlay.h"
#include "engine/sums/check.h"
#include "engine/sums/solver.h"
#include "engine/view/builtin.h"

enum
{
	DECAY,
	TOLERANCE,
	WEIGHTED,
	OPTION_COUNT,
};

static const IncgraphOption options[OPTION_COUNT] = {
	[DECAY] = CONTRACTION_OPTION("decay", 0.8),
	[TOLERANCE] = TOLERANCE_OPTION,
	[WEIGHTED] = WEIGHTED_OPTION,
};

static const IncgraphProgram program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_SUM,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = 1,
	.initial = sums_one_at_sources,
	.edge_value = sums_share,
	.uses_out_total = true,
	.extend = sums_multiply,
	.unit = 1,
	.backward = true,
	.fixed_sources = true,
};

/*
 * A vertex inherits at most `decay` of its neighbors' error, so no error is over r / (1 - decay).
 */
static SumRule
rule_for(const Options *chosen)
{
	const double *values = chosen->values;

	return (SumRule){
		.bound = BOUND_EACH,
		.allowance = values[TOLERANCE] * (1 - values[DECAY]),
		.contraction = values[DECAY],
		.weighted = values[WEIGHTED] != 0,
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

const Algorithm php_algorithm = {
	.name = "php",
	.description = "penalized hitting probability: how near a random walk is to a source",
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = OPTION_COUNT,
	.columns = {{"vertex", COLUMN_KEY}, {"proximity", COLUMN_REAL}},
	.column_count = 2,
	.key_columns = 1,
	.accuracy = ACCURACY_ABSOLUTE,
	.program = &program,
	.compute = compute,
	SUMS_METHODS,
	.read = sums_read_probability,
	.repair_overlay = repair_overlay,
	.check = sums_check_php,
};
