/*
 * Two vertex programs: one that selects and one that sums.
 */
#include "postgres.h"

#include <math.h>

#include "fmgr.h"

#include "incgraph_program.h"

PG_MODULE_MAGIC;

PG_FUNCTION_INFO_V1(example_reliability);
PG_FUNCTION_INFO_V1(example_katz);

static double
multiply(double a, double b)
{
	return a * b;
}

static double
certain_at_source(bool is_source, const double *options)
{
	return is_source ? 1 : -INFINITY;
}

/*
 * A weight is the chance that the link works. It is capped because no edge may improve a value.
 */
static double
chance(double weight, double out_total, const double *options)
{
	return fmin(weight, 1);
}

static const IncgraphProgram reliability = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.description = "the chance of the most reliable path from a source",
	.aggregate = INCGRAPH_MAX,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.initial = certain_at_source,
	.edge_value = chance,
	.extend = multiply,
	.unit = 1,
};

Datum
example_reliability(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(&reliability);
}

enum
{
	KATZ_ALPHA,
};

static const IncgraphOption katz_options[] = {
	[KATZ_ALPHA] =
		{.name = "alpha", .type = INCGRAPH_REAL, .fallback = 0.1, .least = 0, .greatest = 1},
};

static double
one_everywhere(bool is_source, const double *options)
{
	return 1;
}

static double
attenuated(double weight, double out_total, const double *options)
{
	return options[KATZ_ALPHA] * weight;
}

static const IncgraphProgram katz = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.description = "Katz centrality: the walks that end at a vertex, each worth alpha per step",
	.aggregate = INCGRAPH_SUM,
	.sources = INCGRAPH_NO_SOURCES,
	.options = katz_options,
	.option_count = lengthof(katz_options),
	.initial = one_everywhere,
	.edge_value = attenuated,
	.extend = multiply,
	.unit = 1,
};

Datum
example_katz(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(&katz);
}
