/*
 * sswp: the greatest smallest weight along a path from a source, and the vertex before on such a
 * path. A source's width is infinite.
 *
 * It is a vertex program for the paths solver (solver.c). Most edges leave a width unchanged, so it
 * relies on the levels in state.h to keep cycles out of the tree.
 */
#include "engine/paths/check.h"
#include "engine/paths/kernels.h"
#include "engine/search/pairs.h"
#include "engine/view/builtin.h"

static double
initial(bool is_source, const double *options)
{
	(void) options;
	return is_source ? INFINITY : -INFINITY;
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
	return a < b ? a : b;
}

static const IncgraphProgram program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_MAX,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.initial = initial,
	.edge_value = edge_value,
	.extend = extend,
	.unit = INFINITY,
};

PATH_KERNELS(&program, NULL)

static const IncgraphOption options[] = {PATH_DIRECTION, ALL_PAIRS_OPTION, PATH_WITH_ORIGIN};

static const Algorithm all_pairs = {
	.name = "sswp",
	.options = options,
	.option_count = 3,
	.program = &program,
	.check = check_sswp,
	ALL_PAIRS_ALGORITHM(&pairs_by_program, "width", COLUMN_REAL),
};

PATH_ORIGIN_VARIANT("sswp", paths_read_max, check_sswp, "width", COLUMN_REAL)

const Algorithm sswp_algorithm = {
	.name = "sswp",
	.description = "greatest smallest weight along a path from a source",
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = 3,
	.variants = {{1, true, &all_pairs}, {2, true, &with_origin}},
	.program = &program,
	.compute = compute,
	.read = paths_read_max,
	.check = check_sswp,
	PATH_ALGORITHM("width", COLUMN_REAL),
};
