/*
 * The functions that the built-in sums share, and what turns a user's program into an algorithm.
 *
 * A user's program has values within tolerance * min(1, its largest initial value) of the exact
 * ones, absolutely. Its sum has to converge from every vertex, with the edge values' signs ignored.
 */
#include <math.h>

#include "engine/sums/check.h"
#include "engine/sums/solver.h"

/* The options that follow the program's own. */
enum
{
	DIRECTION,
	TOLERANCE,
	WEIGHTED,
};

double
sums_one_at_sources(bool is_source, const double *options)
{
	(void) options;
	return is_source ? 1 : 0;
}

double
sums_share(double weight, double out_total, const double *options)
{
	return options[0] * (weight / out_total);
}

double
sums_multiply(double a, double b)
{
	return a * b;
}

static bool
read_value(Answer *answer, uint32_t slot, Cell *cells)
{
	double value = *(const double *) answer_record(answer, 0, slot);

	cells[0].vertex = slot;
	cells[1].real = value * answer->summary.scale;
	return !isnan(value);
}

bool
sums_read_probability(Answer *answer, uint32_t slot, Cell *cells)
{
	if (!read_value(answer, slot, cells))
		return false;
	if (cells[1].real < 0 || cells[1].real > 1)
		cells[1].real = cells[1].real > 1;
	return true;
}

static void
compute(View *view)
{
	const IncgraphProgram *program = view->algorithm->program;
	const double *added = view->options.values + program->option_count;
	double largest = 0;

	/* By is_source: whether the view can have such a vertex. */
	bool occurs[2] = {
		program->sources != INCGRAPH_OPTIONAL_SOURCES || view->options.source_count > 0,
		program->sources != INCGRAPH_NO_SOURCES,
	};

	for (int is_source = 0; is_source < 2; is_source++)
	{
		double initial = occurs[is_source] ? program->initial(is_source, view->options.values) : 0;

		if (!isfinite(initial))
			host_fail(view->host, FAILURE_BAD_PROGRAM, "A sum starts from finite values.",
					  "the initial value of \"%s\" is %g", view->algorithm->name, initial);
		largest = fmax(largest, fabs(initial));
	}
	sums_compute(view,
				 &(SumRule){
					 .bound = BOUND_ERROR,
					 .allowance = added[TOLERANCE] * (largest > 0 && largest < 1 ? largest : 1),
					 .weighted = added[WEIGHTED] != 0,
					 .reversed = added[DIRECTION] != 0,
				 });
}

const char *
sums_adopt(ProgramAlgorithm *result)
{
	static const char *const directions[] = {"out", "in", NULL};
	Algorithm *algorithm = &result->algorithm;

	result->options[algorithm->option_count++] =
		(IncgraphOption){.name = "direction", .type = INCGRAPH_WORD, .words = directions};
	result->options[algorithm->option_count++] = (IncgraphOption) TOLERANCE_OPTION;
	result->options[algorithm->option_count++] = (IncgraphOption) WEIGHTED_OPTION;
	*algorithm = (Algorithm){
		.name = algorithm->name,
		.description = algorithm->description,
		.sources = algorithm->sources,
		.options = algorithm->options,
		.option_count = algorithm->option_count,
		.columns = {{"vertex", COLUMN_KEY}, {"value", COLUMN_REAL}},
		.column_count = 2,
		.key_columns = 1,
		.accuracy = ACCURACY_ABSOLUTE,
		.program = algorithm->program,
		.compute = compute,
		SUMS_METHODS,
		.read = read_value,
		.check = sums_check_program,
	};
	return NULL;
}
