#include "verify.h"

#include <math.h>

#include "host.h"

/* The reference is computed with this fraction of the query's tolerance. */
#define REFERENCE_SHARE 1e-3

/* Sums of the same weights in another order round differently. */
#define ROUNDING 1e-9

static View *
query_view(const Trial *trial, Graph *graph, Options options)
{
	options.sources = &trial->script->source;
	options.source_count = trial->query->has_source;
	return view_create(graph, memory_create_child(graph->memory), trial->query->algorithm,
					   &options);
}

View *
trial_view(const Trial *trial, Graph *graph, Strategy strategy)
{
	Options options = trial->query->options;

	options.strategy = strategy;
	return query_view(trial, graph, options);
}

static Rows
read_rows(const View *view, Memory *memory)
{
	Answer answer = answer_of_output(&view->output);
	Rows rows = {.width = view->algorithm->column_count,
				 .keys = view->output.sheets[KEYS_SHEET].records};
	VECTOR(Cell) cells = {0};

	for (uint32_t slot = 0; slot < answer.summary.slots; slot++)
	{
		VECTOR_RESERVE(memory, cells, (rows.count + 1) * (size_t) rows.width);
		rows.count +=
			view->algorithm->read(&answer, slot, cells.items + rows.count * (size_t) rows.width);
	}
	rows.cells = cells.items;
	return rows;
}

static uint64_t
count_faults(const View *view, const Graph *fresh)
{
	Memory *memory = memory_create_child(fresh->memory);
	Check check = {view->algorithm, fresh, &view->options, read_rows(view, memory), 1, memory};
	uint64_t faults = view->algorithm->check(&check);

	memory_destroy(memory);
	return faults;
}

double *
values_create(const Trial *trial)
{
	double *values = memory_alloc(trial->memory, trial->script->id_limit * sizeof(double));

	for (Vertex vertex = 0; vertex < trial->script->id_limit; vertex++)
		values[vertex] = NAN;
	return values;
}

static double *
view_values(const Trial *trial, const View *view)
{
	Answer answer = answer_of_output(&view->output);
	ColumnType type = view->algorithm->columns[1].type;
	double *values = values_create(trial);
	Cell cells[MAX_COLUMNS];

	for (uint32_t slot = 0; slot < answer.summary.slots; slot++)
		if (view->algorithm->read(&answer, slot, cells))
			values[cells[0].vertex] = type == COLUMN_REAL  ? cells[1].real
									  : type == COLUMN_KEY ? (double) cells[1].vertex
														   : (double) cells[1].integer;
	return values;
}

static const double *
reference(Trial *trial, bool after_batches)
{
	if (trial->references[after_batches] != NULL)
		return trial->references[after_batches];

	const Query *query = trial->query;
	Graph *graph = script_graph_after(trial->script, trial->memory,
									  after_batches ? script_batches(trial->script) : 0);
	Options options = query->options;
	int tolerance = query_option(query, "tolerance");

	progress("%s: computing a reference", query->text);
	options.strategy = STRATEGY_FLAT;
	if (tolerance >= 0)
		options.values[tolerance] = fmax(options.values[tolerance] * REFERENCE_SHARE,
										 nextafter(query->algorithm->options[tolerance].least, 1));

	View *view = query_view(trial, graph, options);

	view_compute(view, NULL);
	trial->references[after_batches] = view_values(trial, view);
	memory_destroy(graph->memory);
	return trial->references[after_batches];
}

/* Whether both describe the same groups. Each labels a group with one of its members. */
static bool
same_groups(const double *found, const double *expected, uint32_t ids)
{
	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		if (isnan(expected[vertex]))
			continue;
		if (!(found[vertex] >= 0 && found[vertex] < ids) ||
			expected[(Vertex) found[vertex]] != expected[vertex] ||
			found[(Vertex) expected[vertex]] != found[vertex])
			return false;
	}
	return true;
}

/* The tolerance of a personalized PageRank bounds the sum of the absolute errors. */
static double
measure_error(const Query *query, const double *found, const double *expected, uint32_t ids)
{
	Accuracy accuracy = query->algorithm->accuracy;
	bool summed = accuracy == ACCURACY_RELATIVE && query->has_source;
	double error = 0;

	if (query->algorithm->columns[1].type == COLUMN_KEY)
		return same_groups(found, expected, ids) ? 0 : INFINITY;
	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		double gap = fabs(found[vertex] - expected[vertex]);

		if (found[vertex] == expected[vertex] || (isnan(found[vertex]) && isnan(expected[vertex])))
			continue;
		if (!isfinite(gap))
			return INFINITY;
		if (summed)
			error += gap;
		else
			error = fmax(error, accuracy == ACCURACY_ABSOLUTE ? gap : gap / fabs(expected[vertex]));
	}
	return error;
}

Verdict
verify_values(Trial *trial, const double *values, bool after_batches)
{
	const Query *query = trial->query;
	double allowed = query_value(query, "tolerance", 0);

	if (trial->settings->checking == CHECK_NONE)
		return (Verdict){0};

	double error =
		measure_error(query, values, reference(trial, after_batches), trial->script->id_limit);

	return (Verdict){.checked = true,
					 .wrong = error > allowed * (1 + REFERENCE_SHARE) + ROUNDING,
					 .has_error = true,
					 .error = error};
}

void
verify_view(Trial *trial, Verdict *verdict, const View *view, size_t batches)
{
	if (trial->settings->checking == CHECK_NONE)
		return;
	progress("%s: checking", trial->query->text);

	Graph *fresh = script_graph_after(trial->script, trial->memory, batches);

	verdict->checked = true;
	verdict->wrong |= count_faults(view, fresh) > 0;
	memory_destroy(fresh->memory);

	/* An approximate result's error is reported too, for comparison with the peers' errors. */
	if (batches == 0 && view->algorithm->accuracy != ACCURACY_EXACT)
	{
		double *values = view_values(trial, view);

		verdict->has_error = true;
		verdict->error = verify_values(trial, values, false).error;
		memory_free(trial->memory, values);
	}
}
