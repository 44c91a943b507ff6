/*
 * sssp: the least total weight from the nearest source, and the vertex before on such a path. A
 * total that overflows counts as no path.
 *
 * It is a vertex program for the paths solver (solver.c).
 */
#include "engine/paths/check.h"
#include "engine/paths/kernels.h"
#include "engine/search/pairs.h"
#include "engine/view/builtin.h"

static double
initial(bool is_source, const double *options)
{
	(void) options;
	return is_source ? 0 : INFINITY;
}

static double
edge_value(double weight, double out_total, const double *options)
{
	(void) out_total;
	(void) options;
	return weight;
}

static double
extend(double a, double b)
{
	return a + b;
}

static const IncgraphProgram program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_MIN,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.initial = initial,
	.edge_value = edge_value,
	.extend = extend,
	.unit = 0,
};

PATH_KERNELS(&program, NULL)

static const IncgraphOption options[] = {PATH_DIRECTION, ALL_PAIRS_OPTION, PATH_WITH_ORIGIN};

static const PairRules pair_rules = {.adds_weights = true};

static const Algorithm all_pairs = {
	.name = "sssp",
	.options = options,
	.option_count = 3,
	.program = &program,
	.check = check_sssp,
	ALL_PAIRS_ALGORITHM(&pair_rules, "distance", COLUMN_REAL),
};

PATH_ORIGIN_VARIANT("sssp", paths_read_min, check_sssp, "distance", COLUMN_REAL)

const Algorithm sssp_algorithm = {
	.name = "sssp",
	.description = "least total weight from the nearest source",
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = 3,
	.variants = {{1, true, &all_pairs}, {2, true, &with_origin}},
	.program = &program,
	.compute = compute,
	.read = paths_read_min,
	.check = check_sssp,
	PATH_ALGORITHM("distance", COLUMN_REAL),
};
