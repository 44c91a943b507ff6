/*
 * sswp: the greatest smallest weight along a path from a source, and the vertex before on such a
 * path. A source's width is infinite.
 *
 * A vertex program for the selective solver: ACGraph's repair on the real graph, and Layph's over
 * the layers. Most edges leave a width as it is, so here the levels are what keeps the tree a tree.
 */
#include "engine/paths/check.h"
#include "engine/paths/kernels.h"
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

SELECTIVE_KERNELS(&program, NULL)

static const IncgraphOption options[] = {SELECTIVE_DIRECTION};

const Algorithm sswp_algorithm = {
	.name = "sswp",
	.description = "greatest smallest weight along a path from a source",
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = 1,
	.program = &program,
	.compute = compute,
	.read = selective_read_max,
	.check = check_sswp,
	SELECTIVE_ALGORITHM("width", COLUMN_REAL),
};
