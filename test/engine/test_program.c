/*
 * Users' path programs: what is refused, what fails, and what runs.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "harness/paths.h"

static const char *const strategies[] = {"flat", "recompute", "layered", "auto"};

static void
expect_refused(const IncgraphProgram *program, const char *words)
{
	ProgramAlgorithm made;
	const char *fault = algorithm_from_program(&made, "program", program);

	EXPECT_THAT(fault != NULL && strstr(fault, words) != NULL, "\"%s\" does not say \"%s\"",
				fault != NULL ? fault : "", words);
}

#define EXPECT_REFUSED(field, value, words)                                                        \
	do                                                                                             \
	{                                                                                              \
		IncgraphProgram spoilt = reliable_program;                                                 \
		spoilt.field = (value);                                                                    \
		expect_refused(&spoilt, words);                                                            \
	} while (0)

static void
test_validation(void)
{
	static const char *const no_words[] = {NULL};
	static const char *const twice[] = {"a", "a", NULL};
	static const char *const upper[] = {"A", NULL};
	static const char *const two[] = {"a", "b", NULL};
	static const struct
	{
		IncgraphOption option;
		const char *words;
	} options[] = {
		{{.name = NULL}, "name"},
		{{.name = ""}, "name"},
		{{.name = "Scale"}, "lower case"},
		{{.name = "direction"}, "incgraph adds"},
		{{.name = "x", .type = (IncgraphOptionType) 9}, "type"},
		{{.name = "x", .least = 1}, "range"},
		{{.name = "x", .least = NAN}, "range"},
		{{.name = "x", .exclusive = true}, "range"},
		{{.name = "x", .type = INCGRAPH_INTEGER, .fallback = 0.5}, "integer"},
		{{.name = "x", .type = INCGRAPH_BOOLEAN, .fallback = 2}, "boolean"},
		{{.name = "x", .type = INCGRAPH_WORD}, "no words"},
		{{.name = "x", .type = INCGRAPH_WORD, .words = no_words}, "no words"},
		{{.name = "x", .type = INCGRAPH_WORD, .words = twice}, "twice"},
		{{.name = "x", .type = INCGRAPH_WORD, .words = upper}, "lower case"},
		{{.name = "x", .type = INCGRAPH_WORD, .words = two, .fallback = 2}, "index"},
	};
	static const IncgraphOption twins[] = {{.name = "x"}, {.name = "x"}};
	IncgraphProgram program = reliable_program;

	expect_refused(NULL, "no program");
	EXPECT_REFUSED(version, 0, "version");
	EXPECT_REFUSED(version, INCGRAPH_PROGRAM_VERSION + 1, "version");
	EXPECT_REFUSED(aggregate, (IncgraphAggregate) 3, "aggregate");
	EXPECT_REFUSED(sources, (IncgraphSources) 3, "sources");
	EXPECT_REFUSED(initial, NULL, "lacks");
	EXPECT_REFUSED(edge_value, NULL, "lacks");
	EXPECT_REFUSED(extend, NULL, "lacks");
	EXPECT_REFUSED(unit, 2, "unit");
	EXPECT_REFUSED(unit, NAN, "unit");
	EXPECT_REFUSED(backward, true, "Only a sum");
	EXPECT_REFUSED(option_count, -1, "option_count");
	EXPECT_REFUSED(option_count, INCGRAPH_MAX_PROGRAM_OPTIONS + 1, "option_count");
	EXPECT_REFUSED(options, NULL, "lists none");
	for (size_t i = 0; i < COUNT_OF(options); i++)
		EXPECT_REFUSED(options, &options[i].option, options[i].words);
	program.options = twins;
	program.option_count = 2;
	expect_refused(&program, "same name");
}

static void
test_most_reliable_path(void)
{
	const Algorithm *algorithm = paths_algorithm(&reliable_program);
	World *world = world_create(true, 1);

	EXPECT(algorithm->has_paths && algorithm->column_count == 3 && algorithm->option_count == 3);
	EXPECT(algorithm->variants[0].algorithm->pairs != NULL);
	EXPECT(strcmp(algorithm->columns[1].name, "value") == 0);
	table_insert(world->table, 1, 2, 3);
	table_insert(world->table, 2, 3, 3);
	table_insert(world->table, 1, 3, 1);
	world_load(world);

	Subject *subject = world_add_view(world, algorithm, "source=1 scale=1");

	EXPECT(subject_row(subject, 3)[1].real == 0.75 * 0.75);
	table_delete_edge(world->table, 2, 3);
	paths_commit(world);
	EXPECT(subject_row(subject, 3)[1].real == 0.5);
	EXPECT(subject_row(subject, 3)[2].vertex == table_vertex(world->table, 1));
	world_destroy(world);
}

static void
test_histories(void)
{
	static IncgraphProgram sourceless;

	sourceless = capped_program;
	sourceless.sources = INCGRAPH_NO_SOURCES;

	const Algorithm *capped = paths_algorithm(&capped_program);
	const struct
	{
		const Algorithm *algorithm;
		const char *options;
	} views[] = {
		{paths_algorithm(&reliable_program), "source=1,40"},
		{paths_algorithm(&likeliest_program), "source=1"},
		{paths_algorithm(&likeliest_program), "source=1 direction=in"},
		{paths_algorithm(&sourceless), ""},
		{capped, ""},
		{capped, "source=3 cap=6"},
		{capped, "source=3,4,5 cap=-2"}, /* the sources start worse off than the others */
	};

	for (int i = 0; i < 12; i++)
	{
		World *world = world_create(i % 2, 1);
		History history = history_begin(world->table, (Plan){.shape = i % SHAPE_COUNT,
															 .weights = i % 3,
															 .vertices = 130,
															 .rows = 400,
															 .salt = i});

		world_load(world);
		for (size_t j = 0; j < COUNT_OF(views); j++)
		{
			char options[100];

			snprintf(options, sizeof options, "%s strategy=%s", views[j].options,
					 strategies[(i / 4 + j) % COUNT_OF(strategies)]);
			world_add_view(world, views[j].algorithm, options);
		}
		for (int batch = 0; batch < 30; batch++)
		{
			expect_context("programs: history=%d batch=%d", i, batch);
			history_change(&history, 1 + random_below(&history.random, 6));
			paths_commit(world);
			world_idle(world, batch % 3);
		}
		world_destroy(world);
	}
}

/* The weight 1000 is a gain, and 2000 is no number. */
static double
treacherous_length(double weight, double out_total, const double *options)
{
	(void) out_total;
	(void) options;
	return weight == 1000 ? -500 : weight == 2000 ? NAN : weight;
}

static double
zero_or_unreached(bool is_source, const double *options)
{
	return is_source ? (options[0] == 0 ? NAN : 0) : INFINITY;
}

static void
commit(void *world)
{
	world_commit(world);
}

static void
add_view_with_nan(void *context)
{
	World *world = context;

	world_add_view(world, world->subjects[0]->view->algorithm, "source=0 cap=0");
}

static void
test_broken_rules(void)
{
	static IncgraphProgram program;

	program = capped_program;
	program.initial = zero_or_unreached;
	program.edge_value = treacherous_length;

	const Algorithm *algorithm = paths_algorithm(&program);

	for (size_t i = 0; i < 2 * COUNT_OF(strategies); i++)
	{
		World *world = paths_grid(20, WEIGHTS_POSITIVE, 2);
		char options[100];

		snprintf(options, sizeof options, "source=0 strategy=%s", strategies[i / 2]);
		expect_context("broken rules: %s", options);
		world_add_view(world, algorithm, options);
		EXPECT(test_host_try(&world->host, add_view_with_nan, world) == OUTCOME_FAILED);
		EXPECT(world->host.failure == FAILURE_BAD_PROGRAM);
		world_drop_view(world, world->subjects[1]);

		/* The edge does no harm until the source can reach it. */
		paths_move_source(world, -1, 1);
		table_insert(world->table, 210, 211, i % 2 ? 1000 : 2000);
		world_commit(world);
		EXPECT(!world_idle(world, 100000));
		paths_move_source(world, 1, 1);
		EXPECT(test_host_try(&world->host, commit, world) == OUTCOME_FAILED);
		EXPECT(world->host.failure == FAILURE_BAD_PROGRAM);
		world_destroy(world);
	}
}

int
main(void)
{
	test_validation();
	test_most_reliable_path();
	test_histories();
	test_broken_rules();
	return 0;
}
