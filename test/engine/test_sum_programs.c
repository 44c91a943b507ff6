/*
 * Users' sums: their error bound under every strategy, and their failure when the
 * sum does not converge.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "harness/sums.h"

static const IncgraphOption alpha[] = {
	{.name = "alpha", .type = INCGRAPH_REAL, .fallback = 0.02, .least = -10, .greatest = 10},
};

static double
one_at_sources(bool is_source, const double *options)
{
	(void) options;
	return is_source;
}

static double
small_everywhere(bool is_source, const double *options)
{
	(void) options;
	return is_source ? -3e-6 : 1e-6;
}

static double
attenuated(double weight, double out_total, const double *options)
{
	(void) out_total;
	return options[0] * weight;
}

/* It depends on the total, but not as a share does. */
static double
crowded(double weight, double out_total, const double *options)
{
	return options[0] * weight / (1 + out_total);
}

static double
shared(double weight, double out_total, const double *options)
{
	return options[0] * weight / out_total;
}

static double
multiply(double a, double b)
{
	return a * b;
}

#define SUM_PROGRAM                                                                                \
	.version = INCGRAPH_PROGRAM_VERSION, .description = "a test", .aggregate = INCGRAPH_SUM,       \
	.options = alpha, .option_count = 1, .extend = multiply, .unit = 1

static const IncgraphProgram katz = {SUM_PROGRAM, .sources = INCGRAPH_OPTIONAL_SOURCES,
									 .initial = one_at_sources, .edge_value = attenuated};
static const IncgraphProgram rumor = {SUM_PROGRAM, .sources = INCGRAPH_NO_SOURCES,
									  .initial = small_everywhere, .edge_value = crowded,
									  .uses_out_total = true};
static const IncgraphProgram spring = {SUM_PROGRAM,
									   .sources = INCGRAPH_REQUIRED_SOURCES,
									   .initial = small_everywhere,
									   .edge_value = shared,
									   .uses_out_total = true,
									   .fixed_sources = true};
static const IncgraphProgram voltage = {SUM_PROGRAM,
										.sources = INCGRAPH_REQUIRED_SOURCES,
										.initial = one_at_sources,
										.edge_value = shared,
										.uses_out_total = true,
										.backward = true,
										.fixed_sources = true};

static const Algorithm *
adopt(ProgramAlgorithm *made, const IncgraphProgram *program)
{
	EXPECT(algorithm_from_program(made, "program", program) == NULL);
	return &made->algorithm;
}

static void
test_histories(void)
{
	static const char *const strategies[] = {"flat", "layered", "recompute", "auto"};
	static const struct
	{
		const IncgraphProgram *program;
		const char *options;
	} cases[] = {
		{&katz, "alpha=0.004"},
		{&katz, "weighted=false direction=in tolerance=1e-9"},
		{&katz, "alpha=-0.004 source=1,2"},
		{&rumor, "alpha=0.8"},
		{&rumor, "alpha=0.8 weighted=false direction=in"},
		{&spring, "alpha=-0.7 source=1,4"},
		{&voltage, "alpha=0.9 source=3 direction=in"},
		{&voltage, "alpha=0.7 source=1,2 weighted=false"},
	};
	uint64_t salt = 0;

	for (size_t i = 0; i < COUNT_OF(cases); i++)
		for (size_t strategy = 0; strategy < COUNT_OF(strategies); strategy++)
			for (uint32_t vertices = 5; vertices < 1000; vertices *= 50, salt++)
			{
				ProgramAlgorithm made;
				char options[128];

				snprintf(options, sizeof options, "%s strategy=%s", cases[i].options,
						 strategies[strategy]);
				sums_run_history(adopt(&made, cases[i].program), options,
								 (Plan){.shape = (i + strategy) % SHAPE_POWER_LAW,
										.weights = i % 2 ? WEIGHTS_TIED : WEIGHTS_REAL,
										.directed = salt % 3 != 0,
										.salt = salt,
										.vertices = vertices,
										.rows = 3 * vertices,
										.batches = vertices < 10 ? 50 : 15,
										.changes = 4});
			}
}

static void
test_large(void)
{
	ProgramAlgorithm made;

	sums_run_history(adopt(&made, &rumor), "alpha=0.5 strategy=layered",
					 (Plan){.shape = SHAPE_GRID,
							.weights = WEIGHTS_REAL,
							.threads = 2,
							.vertices = 10000,
							.rows = 25000,
							.batches = 3,
							.changes = 100});
}

typedef struct Trial
{
	World *world;
	const Algorithm *algorithm;
	const char *options;
} Trial;

static void
add_view(void *context)
{
	Trial *trial = context;

	world_add_view(trial->world, trial->algorithm, trial->options);
}

static void
commit(void *context)
{
	world_commit(((Trial *) context)->world);
}

/* A path of 3000 edges from key 1 to key 3001, in a scrambled id order. */
static void
insert_path(Table *table)
{
	for (int i = 0; i < 3000; i++)
		table_insert(table, i * 1237 % 3000 + 1, i * 1237 % 3000 + 2, 1);
}

static void
expect_divergence(Trial *trial, void (*action)(void *))
{
	World *world = trial->world;

	expect_context("divergence, %s", trial->options);
	EXPECT(test_host_try(&world->host, action, trial) == OUTCOME_FAILED);
	EXPECT(world->host.failure == FAILURE_DIVERGES);
	EXPECT(strstr(world->host.message, "does not converge") != NULL);
	EXPECT(world->subjects[0]->view->run.activations < 1000 * (world->graph->edges + 3000));
	world_destroy(world);
}

/* A cycle that keeps or multiplies what goes round it is there from the start, or comes later. */
static void
test_divergence(const char *options, int64_t closing_target)
{
	ProgramAlgorithm made;

	for (int later = 0; later < 2; later++)
	{
		Trial trial = {world_create(true, 1), adopt(&made, &katz), options};

		insert_path(trial.world->table);
		if (!later)
			table_insert(trial.world->table, 3001, closing_target, 100);
		world_load(trial.world);
		if (later)
		{
			add_view(&trial);
			table_insert(trial.world->table, 3001, closing_target, 100);
		}
		expect_divergence(&trial, later ? commit : add_view);
	}
}

/* Without a cycle the sum is finite, though nothing shrinks on the way. */
static void
test_long_path_converges(void)
{
	ProgramAlgorithm made;
	World *world = world_create(true, 1);

	expect_context("long path");
	insert_path(world->table);
	world_load(world);

	Subject *paths = world_add_view(world, adopt(&made, &katz), "alpha=1");

	EXPECT(fabs(subject_row(paths, 3001)[1].real - 3001) <= 1e-4);
	world_destroy(world);
}

/*
 * The values are 1000 times the initial ones, and so would the errors be, were that not allowed
 * for.
 */
static void
test_slow_convergence(void)
{
	ProgramAlgorithm made;
	World *world = world_create(true, 1);

	expect_context("slow convergence");
	for (int key = 0; key < 3; key++)
		table_insert(world->table, key, (key + 1) % 3, 1);
	world_load(world);

	Subject *cycle = world_add_view(world, adopt(&made, &katz), "alpha=0.999");
	Rows rows = published_rows(&cycle->published, cycle->memory);

	EXPECT(fabs(subject_row(cycle, 1)[1].real - 1000) <= 1e-4);
	((Cell *) rows.cells)[1].real += 3e-4;
	EXPECT(subject_faults(cycle, rows) == 1);
	world_destroy(world);
}

int
main(void)
{
	test_histories();
	test_large();
	test_divergence("alpha=0.5 strategy=flat", 3000);
	test_divergence("alpha=0.5 strategy=layered", 3000);
	test_divergence("alpha=-0.5 source=1", 2999);
	test_divergence("alpha=0.01 strategy=flat", 3001);
	test_divergence("alpha=0.1 strategy=flat", 3000);
	test_divergence("alpha=0.10001", 3000);
	test_long_path_converges();
	test_slow_convergence();
	return 0;
}
