#include "harness/paths.h"

#include <math.h>
#include <string.h>

#include "engine/paths/state.h"
#include "harness/grow.h"

#define MAX_ALGORITHMS 32

static double
certain_at_source(bool is_source, const double *options)
{
	(void) options;
	return is_source ? 1 : -INFINITY;
}

static double
reliability(double weight, double out_total, const double *options)
{
	(void) out_total;
	return weight / (weight + options[0]);
}

static double
share(double weight, double out_total, const double *options)
{
	(void) options;
	return out_total > 0 ? weight / out_total : 0;
}

static double
multiply(double a, double b)
{
	return a * b;
}

static double
zero_or_cap(bool is_source, const double *options)
{
	return is_source ? 0 : options[0];
}

static double
length(double weight, double out_total, const double *options)
{
	(void) out_total;
	(void) options;
	return weight;
}

static double
add(double a, double b)
{
	return a + b;
}

static double
zero_at_source(bool is_source, const double *options)
{
	(void) options;
	return is_source ? 0 : INFINITY;
}

static double
infinite_at_source(bool is_source, const double *options)
{
	(void) options;
	return is_source ? INFINITY : -INFINITY;
}

static double
one(double weight, double out_total, const double *options)
{
	(void) weight;
	(void) out_total;
	(void) options;
	return 1;
}

static const IncgraphOption scale = {
	.name = "scale", .fallback = 0.25, .least = 0.01, .greatest = 9};
static const IncgraphOption cap = {.name = "cap", .fallback = 20, .least = -9, .greatest = 1e9};

const IncgraphProgram reliable_program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_MAX,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.options = &scale,
	.option_count = 1,
	.initial = certain_at_source,
	.edge_value = reliability,
	.extend = multiply,
	.unit = 1,
};

const IncgraphProgram likeliest_program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_MAX,
	.sources = INCGRAPH_REQUIRED_SOURCES,
	.initial = certain_at_source,
	.edge_value = share,
	.uses_out_total = true,
	.extend = multiply,
	.unit = 1,
};

const IncgraphProgram capped_program = {
	.version = INCGRAPH_PROGRAM_VERSION,
	.aggregate = INCGRAPH_MIN,
	.sources = INCGRAPH_OPTIONAL_SOURCES,
	.options = &cap,
	.option_count = 1,
	.initial = zero_or_cap,
	.edge_value = length,
	.extend = add,
	.unit = 0,
};

const Algorithm *
paths_algorithm(const IncgraphProgram *program)
{
	static ProgramAlgorithm made[MAX_ALGORITHMS];
	static int count;

	EXPECT(count < MAX_ALGORITHMS);
	EXPECT(algorithm_from_program(&made[count], "program", program) == NULL);
	return &made[count++].algorithm;
}

/* The edges that values cross, from the table's rows. */
static EdgeVector
list_edges(const Table *table, bool inward)
{
	EdgeVector edges = {0};

	for (size_t i = 0; i < table->count; i++)
	{
		EdgeRow row = table_edge_row(table, i);
		Vertex from = inward ? row.target : row.source;
		Vertex to = inward ? row.source : row.target;
		Edge both[] = {{from, to, row.weight}, {to, from, row.reverse_weight}};

		for (int j = 0; j < 2; j++)
		{
			if (from == NO_VERTEX || to == NO_VERTEX || both[j].weight == NO_EDGE)
				continue;
			APPEND(edges, both[j]);
			if (!table->directed && from != to)
				APPEND(edges, (Edge){both[j].to, both[j].from, both[j].weight});
		}
	}
	return edges;
}

/* The built-in algorithms are stated again here, so that a mistake in one of their files shows. */
static IncgraphProgram
definition_of(const Algorithm *algorithm)
{
	IncgraphProgram program = {.sources = INCGRAPH_REQUIRED_SOURCES};
	bool widest = strcmp(algorithm->name, "sswp") == 0;
	bool hops = strcmp(algorithm->name, "bfs") == 0;

	if (!widest && !hops && strcmp(algorithm->name, "sssp") != 0)
		return *algorithm->program;
	program.aggregate = widest ? INCGRAPH_MAX : INCGRAPH_MIN;
	program.initial = widest ? infinite_at_source : zero_at_source;
	program.edge_value = hops ? one : length;
	program.extend = widest ? fmin : add;
	return program;
}

static double *
recompute(const Table *table, const View *view)
{
	const IncgraphProgram definition = definition_of(view->algorithm);
	const IncgraphProgram *program = &definition;
	const Options *options = &view->options;
	double sign = program->aggregate == INCGRAPH_MIN ? 1 : -1;
	bool all = program->sources == INCGRAPH_OPTIONAL_SOURCES && options->source_count == 0;
	EdgeVector edges = list_edges(table, options->values[program->option_count] != 0);
	double *values = zeroed(table->id_limit, sizeof(double));
	double *totals = zeroed(table->id_limit, sizeof(double));

	for (Vertex vertex = 0; vertex < table->id_limit; vertex++)
	{
		bool is_source = all;

		for (uint32_t i = 0; i < options->source_count; i++)
			is_source |= options->sources[i] == vertex;
		values[vertex] = table->mentions[vertex] > 0 ? program->initial(is_source, options->values)
													 : sign * INFINITY;
	}
	for (size_t i = 0; i < edges.count; i++)
		totals[edges.items[i].from] += edges.items[i].weight;
	for (bool moving = true; moving;)
	{
		moving = false;
		for (size_t i = 0; i < edges.count; i++)
		{
			Edge edge = edges.items[i];
			double worth = program->edge_value(edge.weight, totals[edge.from], options->values);
			double value = program->extend(values[edge.from], worth);

			if (sign * values[edge.from] == INFINITY || sign * value >= sign * values[edge.to])
				continue;
			values[edge.to] = value;
			moving = true;
		}
	}
	free(edges.items);
	free(totals);
	return values;
}

static void
expect_recomputed(const Subject *subject)
{
	const Algorithm *algorithm = subject->view->algorithm;
	const Table *table = subject->world->table;
	const Snapshot *rows = &subject->published.rows;
	double worst = algorithm->program->aggregate == INCGRAPH_MIN ? INFINITY : -INFINITY;
	double *expected = recompute(table, subject->view);

	for (Vertex vertex = 0; vertex < table->id_limit; vertex++)
	{
		double found = worst;

		if (vertex < rows->slots && rows->held[vertex])
		{
			Cell cell = rows->cells[(size_t) vertex * rows->width + 1];

			found = algorithm->columns[1].type == COLUMN_REAL ? cell.real : (double) cell.integer;
		}
		EXPECT_THAT(found == expected[vertex] ||
						fabs(found - expected[vertex]) < 1e-10 * fabs(found) + 1e-308,
					"%s: id %u has %.17g for %.17g", algorithm->name, vertex, found,
					expected[vertex]);
	}
	free(expected);
}

static void
expect_labels_in_order(const PathSolver *solver)
{
	for (Vertex vertex = 0; vertex < solver->view->graph->id_limit; vertex++)
	{
		TreeLink link = solver->links[vertex];

		EXPECT_THAT(link.parent == NO_VERTEX ||
						!label_less(solver->values[vertex], link.level, solver->values[link.parent],
									solver->links[link.parent].level),
					"id %u has a lesser label than its parent", vertex);
	}
}

void
paths_allow_ordered_repair(World *world, bool allowed)
{
	for (int i = 0; i < world->subject_count; i++)
		((PathSolver *) world->subjects[i]->view->state)->small_batch = allowed ? SIZE_MAX : 0;
}

/* A slot's value, parent and origin, or zeroes and no vertices. */
typedef struct Remembered
{
	int64_t value_bits;
	Vertex parent;
	Vertex origin;
	bool held;
} Remembered;

static Remembered
remember(const Snapshot *rows, uint32_t slot)
{
	if (slot >= rows->slots || !rows->held[slot])
		return (Remembered){0, NO_VERTEX, NO_VERTEX, false};

	const Cell *cells = rows->cells + (size_t) slot * rows->width;

	return (Remembered){cells[1].integer, cells[2].vertex,
						rows->width > 3 ? cells[3].vertex : NO_VERTEX, true};
}

void
paths_commit(World *world)
{
	size_t slots = world->table->id_limit;
	Remembered *before = zeroed(slots * world->subject_count, sizeof(Remembered));

	for (size_t i = 0; i < slots * world->subject_count; i++)
		before[i] = remember(&world->subjects[i / slots]->published.rows, i % slots);
	world_commit(world);
	for (int i = 0; i < world->subject_count; i++)
	{
		const Subject *subject = world->subjects[i];
		uint64_t changed = 0;

		expect_recomputed(subject);
		expect_labels_in_order(subject->view->state);
		for (uint32_t slot = 0; slot < slots; slot++)
		{
			Remembered old = before[i * slots + slot];
			Remembered new = remember(&subject->published.rows, slot);

			changed += old.held != new.held || old.value_bits != new.value_bits ||
					   old.parent != new.parent || old.origin != new.origin;
		}
		EXPECT_THAT(
			subject->view->run.changed_rows == changed, "view %d counts %llu of %llu changes", i,
			(unsigned long long) subject->view->run.changed_rows, (unsigned long long) changed);
	}
	free(before);
}

static void
add_street(History *history, int64_t from, int64_t to, bool one_way)
{
	double weight = fabs(history_row(history).weight);

	if (!one_way)
		table_insert_row(history->table, (TableRow){from, to, weight, weight});
	else if (random_chance(&history->random, 0.5))
		table_insert(history->table, from, to, weight);
	else
		table_insert(history->table, to, from, weight);
}

void
paths_add_towns(History *history, uint32_t side, uint32_t town, double one_way)
{
	table_insert(history->table, 0, 1, 1);
	for (uint32_t y = 0; y < side; y++)
		for (uint32_t x = 0; x < side; x++)
		{
			int64_t key = 1 + (int64_t) y * side + x;

			if (x + 1 < side && ((x + 1) % town != 0 || y % town == town / 2))
				add_street(history, key, key + 1, random_chance(&history->random, one_way));
			if (y + 1 < side && ((y + 1) % town != 0 || x % town == town / 2))
				add_street(history, key, key + side, random_chance(&history->random, one_way));
		}
}

World *
paths_grid(uint32_t side, Weights weights, int threads)
{
	World *world = world_create(true, threads);
	History history = history_begin(world->table, (Plan){.weights = weights, .vertices = side});

	paths_add_towns(&history, side, 9, 0);
	world_load(world);
	return world;
}

void
paths_move_source(World *world, int64_t target, double weight)
{
	for (size_t row = world->table->count; row-- > 0;)
		if (world->table->rows[row].source == 0)
			table_delete(world->table, row);
	table_insert(world->table, 0, target, weight);
}
