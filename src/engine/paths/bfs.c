/*
 * bfs: the fewest edges from the nearest source, and the vertex before on such a path.
 *
 * It is a vertex program for the paths solver (solver.c), but computes from scratch with breadth.c.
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
	(void) weight;
	(void) out_total;
	(void) options;
	return 1;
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

PATH_KERNELS(&program, paths_search_breadth)

static bool
read_depth(Answer *answer, uint32_t slot, Cell *cells)
{
	if (!paths_read_min(answer, slot, cells))
		return false;
	cells[1] = (Cell){.integer = (int64_t) cells[1].real};
	return true;
}

static const IncgraphOption options[] = {PATH_DIRECTION, ALL_PAIRS_OPTION, PATH_WITH_ORIGIN};

static const PairRules by_edges = {.counts_edges = true};

static const Algorithm all_pairs = {
	.name = "bfs",
	.options = options,
	.option_count = 3,
	.program = &program,
	.check = check_bfs,
	ALL_PAIRS_ALGORITHM(&by_edges, "depth", COLUMN_INTEGER),
};

PATH_ORIGIN_VARIANT("bfs", read_depth, check_bfs, "depth", COLUMN_INTEGER)

const Algorithm bfs_algorithm = {
	.name = "bfs",
	.description = "fewest edges from the nearest source",
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = options,
	.option_count = 3,
	.variants = {{1, true, &all_pairs}, {2, true, &with_origin}},
	.program = &program,
	.compute = compute,
	.read = read_depth,
	.check = check_bfs,
	PATH_ALGORITHM("depth", COLUMN_INTEGER),
};
