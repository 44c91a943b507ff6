/*
 * partition-bench: sets the four partitioners beside METIS and hashing, as Markdown tables.
 */
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../engine/host.h"
#include "../engine/script.h"
#include "engine/graph/simple.h"
#include "engine/partition/partition.h"
#include "engine/view/builtin.h"
#include "layout.h"
#include "metis.h"

#define METHODS 4
#define SMALL_BATCH 100
#define TIMED_TENTHS 5
#define FRESH_REPEATS 3
#define LEAST_EDGES (2 * SMALL_BATCH)

static const char help[] =
	"Usage: partition-bench GRAPH [OPTION]...\n"
	"Sets incgraph's partitioners beside gpmetis and hashing, and prints Markdown tables.\n"
	"\n"
	"GRAPH is an edge list or a generator, as for engine-bench. A twentieth of its edges is held\n"
	"back. Then a tenth changes in one batch, and then a stream of batches of 100 follows. Half "
	"of\n"
	"a batch deletes random edges, and half inserts edges that were held back or deleted.\n"
	"\n"
	"  --undirected    every edge runs both ways\n"
	"  --parts N       (32)\n"
	"  --imbalance X   (0.1)\n"
	"  --migration X   (8)\n"
	"  --turnover X    the changes in the stream, as a multiple of the edges (3)\n"
	"  --threads N     for more than one, set OMP_WAIT_POLICY=passive as the server does (1)\n"
	"  --seed N        (1)\n"
	"\n"
	"`moved` is the share of the rows there at first and now that are in another part, pairs that\n"
	"were deleted and came back included; a fresh run's parts are renumbered to make it small.\n"
	"`moves` adds up moved_rows over all batches so far, as `ms` does their times for a kept\n"
	"placement. A time is the lesser of wall and processor time, and does not include changing "
	"the\n"
	"graph or publishing rows.\n";

static const char *const method_names[METHODS] = {"kgggp", "fennel", "dne", "hdrf"};

typedef VECTOR(double) Samples;

/* A method's view, which follows every batch. */
typedef struct Kept
{
	View *view;
	Layout first;
	double moves;
	double ms;
	double fresh_ms;  /* the best time of starting over */
	Samples batch_ms; /* of the last workload */
} Kept;

typedef struct Bench
{
	Memory *memory;
	Settings settings;
	Options options;
	double turnover;
	Script script;
	Graph *graph;
	Kept kept[METHODS];
	Layout first_metis[2]; /* of vertices and of pairs */
} Bench;

static double
parse_number(const char *name, double least, double greatest)
{
	char *end;
	double value = strtod(optarg, &end);

	if (end == optarg || *end != '\0' || !(value >= least && value <= greatest))
		die("--%s takes a number from %g to %g, not \"%s\"", name, least, greatest, optarg);
	return value;
}

static void
parse_arguments(Bench *bench, int argc, char **argv)
{
	static const struct option flags[] = {{"undirected", no_argument, NULL, 'u'},
										  {"parts", required_argument, NULL, 'p'},
										  {"imbalance", required_argument, NULL, 'i'},
										  {"migration", required_argument, NULL, 'm'},
										  {"turnover", required_argument, NULL, 'o'},
										  {"threads", required_argument, NULL, 't'},
										  {"seed", required_argument, NULL, 's'},
										  {"help", no_argument, NULL, 'h'},
										  {0}};
	double *values = bench->options.values;

	for (int flag; (flag = getopt_long(argc, argv, "", flags, NULL)) != -1;)
		switch (flag)
		{
			case 'u':
				bench->settings.directed = false;
				break;
			case 'p':
				values[PARTITION_PARTS] = floor(parse_number("parts", 2, MAX_PARTS));
				break;
			case 'i':
				values[PARTITION_IMBALANCE] = parse_number("imbalance", 0, MAX_PARTS);
				break;
			case 'm':
				values[PARTITION_MIGRATION] = parse_number("migration", 0, 1e6);
				break;
			case 'o':
				bench->turnover = parse_number("turnover", 0.001, 100);
				break;
			case 't':
				memory_host(bench->memory)->threads = (int) parse_number("threads", 1, MAX_THREADS);
				break;
			case 's':
				bench->settings.seed = (uint64_t) parse_number("seed", 0, 1e15);
				break;
			case 'h':
				fputs(help, stdout);
				exit(0);
			default:
				die("see --help");
		}
	if (optind != argc - 1)
		die("name one graph; see --help");
	bench->settings.graph = argv[optind];
}

/* The workloads are one tenth, the stream, and more tenths for timing. */
static void
load_graph(Bench *bench)
{
	Settings *settings = &bench->settings;
	Memory *memory = bench->memory;
	EdgeList list;

	if (!edge_list_generate(&list, memory, settings))
		list = edge_list_read(memory, settings);
	if (list.edges.count < LEAST_EDGES)
		die("%s has fewer than %d edges", settings->graph, LEAST_EDGES);

	uint32_t tenth = (uint32_t) (list.edges.count / 10);
	uint32_t batches = (uint32_t) ceil(bench->turnover * (double) list.edges.count / SMALL_BATCH);

	VECTOR_PUSH(memory, settings->workloads, (WorkloadSetting){tenth, 1});
	VECTOR_PUSH(memory, settings->workloads, (WorkloadSetting){SMALL_BATCH, batches});
	VECTOR_PUSH(memory, settings->workloads, (WorkloadSetting){tenth, TIMED_TENTHS});
	bench->script = script_create(memory, list, settings);
	bench->graph = script_load(&bench->script, memory, bench->script.loaded);
}

static bool
places_pairs(int method)
{
	return method >= 2;
}

static View *
compute_view(const Bench *bench, int method, Strategy strategy)
{
	Options options = bench->options;

	options.strategy = strategy;
	options.values[PARTITION_METHOD] = method % 2;

	View *view = view_create(
		bench->graph, memory_create_child(bench->graph->memory),
		places_pairs(method) ? &edge_partition_algorithm : &vertex_partition_algorithm, &options);

	view_compute(view, NULL);
	return view;
}

static void
apply_staged(Graph *graph)
{
	if (!engine_apply(graph))
		die("the graph refused a batch");
}

/* On a busy machine the processor time is the truer one, and it is what gpmetis reports. */
static double
timed_update(View *view)
{
	clock_t start = clock();

	view_update(view);
	return fmin(view->run.elapsed_ms, 1000.0 * (double) (clock() - start + 1) / CLOCKS_PER_SEC);
}

/* Starting over at its cheapest: the view has its rows already, and no batch to follow. */
static View *
start_over(Bench *bench, int method, double *ms)
{
	View *view = compute_view(bench, method, STRATEGY_RECOMPUTE);

	apply_staged(bench->graph);
	*ms = INFINITY;
	for (int i = 0; i < FRESH_REPEATS; i++)
		*ms = fmin(*ms, timed_update(view));
	bench->kept[method].fresh_ms = fmin(bench->kept[method].fresh_ms, *ms);
	return view;
}

static void
run_workload(Bench *bench, const Workload *workload)
{
	const Script *script = &bench->script;

	for (int method = 0; method < METHODS; method++)
		bench->kept[method].batch_ms.count = 0;
	for (size_t batch = workload->first_batch; batch < workload->end_batch; batch++)
	{
		progress("batch %zu of %zu", batch + 1, script_batches(script));
		for (size_t i = script->starts.items[batch]; i < script->starts.items[batch + 1]; i++)
		{
			Change change = script->changes.items[i];
			EdgeRow row = {change.edge.from, change.edge.to, change.edge.weight, NO_EDGE};

			graph_stage_row(bench->graph, &row, change.sign);
		}
		apply_staged(bench->graph);
		for (Kept *kept = bench->kept; kept < bench->kept + METHODS; kept++)
		{
			double ms = timed_update(kept->view);

			kept->moves += kept->view->output.summary.quality.moved_rows;
			kept->ms += ms;
			VECTOR_PUSH(bench->memory, kept->batch_ms, ms);
		}
	}
	progress_clear();
}

static void
print_cell(double value, int decimals, const char *unit)
{
	if (isnan(value))
		printf(" |");
	else
		printf(" %.*f%s |", decimals, value, unit);
}

/* `first` is NULL in the first table, and `moves` NAN for a fresh run. */
static void
print_line(const Bench *bench, const char *name, const char *manner, const Layout *layout,
		   const Layout *first, double moves, double ms)
{
	Memory *memory = bench->memory;
	bool of_pairs = layout->of_pairs;

	printf("| %s | %s%s |", of_pairs ? "pairs" : "vertices", name, manner);
	print_cell(of_pairs ? NAN : (double) layout_cut(layout, memory, bench->graph), 0, "");
	print_cell(of_pairs ? layout_replication(layout, memory) : NAN, 3, "");
	print_cell(100 * layout_imbalance(layout, memory), 1, "%");
	print_cell(first != NULL ? 100 * layout_moved(first, layout, memory, isnan(moves)) : NAN, 2,
			   "%");
	print_cell(100 * moves / (double) layout->rows.count, 2, "%");
	print_cell(ms, 1, "");
	putchar('\n');
}

static void
print_method(Bench *bench, Memory *scratch, int method, bool changed)
{
	Kept *kept = &bench->kept[method];
	double ms;
	View *fresh = start_over(bench, method, &ms);
	Layout layout = layout_of_view(scratch, kept->view);

	if (changed)
		print_line(bench, method_names[method], ", kept", &layout, &kept->first, kept->moves,
				   kept->ms);
	layout = changed ? layout_of_view(scratch, fresh) : kept->first;
	print_line(bench, method_names[method], changed ? ", afresh" : "", &layout,
			   changed ? &kept->first : NULL, NAN, ms);
	memory_destroy(fresh->memory);
}

static void
print_table(Bench *bench, bool changed)
{
	Memory *scratch = memory_create_child(bench->memory);
	uint32_t parts = (uint32_t) bench->options.values[PARTITION_PARTS];
	MetisResult metis =
		metis_partition(scratch, bench->graph, parts, bench->options.values[PARTITION_IMBALANCE]);

	if (metis.part_of == NULL)
		note("left out: gpmetis, which is not installed or gave no result");
	printf("| rows | placed by | cut edges | replication | imbalance | moved | moves | ms |\n"
		   "|---|---|--:|--:|--:|--:|--:|--:|\n");
	for (int of_pairs = 0; of_pairs < 2; of_pairs++)
	{
		Layout hashed = layout_by_hash(scratch, bench->graph, parts, of_pairs);
		Layout *first = &bench->first_metis[of_pairs];

		print_method(bench, scratch, 2 * of_pairs, changed);
		print_method(bench, scratch, 2 * of_pairs + 1, changed);
		if (metis.part_of != NULL)
		{
			Layout layout = layout_by_vertex(changed ? scratch : bench->memory, bench->graph, parts,
											 of_pairs, metis.part_of);

			print_line(bench, "gpmetis", of_pairs ? ", by the end of lower degree" : "", &layout,
					   first->parts > 0 ? first : NULL, NAN, metis.ms);
			if (!changed)
				*first = layout;
		}
		print_line(bench, "hashing", "", &hashed, changed ? &hashed : NULL, NAN, NAN);
	}
	putchar('\n');
	memory_destroy(scratch);
}

static int
compare_samples(const void *a, const void *b)
{
	return (*(const double *) a > *(const double *) b) -
		   (*(const double *) a < *(const double *) b);
}

static double
quantile(Samples *samples, double share)
{
	qsort(samples->items, samples->count, sizeof(double), compare_samples);
	return samples->items[(size_t) (share * (double) (samples->count - 1))];
}

/* The stream has just ended. */
static void
print_upkeep(Bench *bench)
{
	double small[METHODS];
	double slowest[METHODS];

	for (int method = 0; method < METHODS; method++)
	{
		small[method] = quantile(&bench->kept[method].batch_ms, 0.5);
		slowest[method] = quantile(&bench->kept[method].batch_ms, 1);
	}
	run_workload(bench, &bench->script.workloads.items[2]);
	printf("Upkeep against starting over, in ms (median batches, and the best fresh run):\n\n"
		   "| method | afresh | %d changes | ratio | slowest of those | a tenth changes | ratio |\n"
		   "|---|--:|--:|--:|--:|--:|--:|\n",
		   SMALL_BATCH);
	for (int method = 0; method < METHODS; method++)
	{
		double fresh = bench->kept[method].fresh_ms;
		double tenth = quantile(&bench->kept[method].batch_ms, 0.5);

		printf("| %s | %.1f | %.4f | %.0f× | %.1f | %.2f | %.1f× |\n", method_names[method], fresh,
			   small[method], fresh / small[method], slowest[method], tenth, fresh / tenth);
	}
}

int
main(int argc, char **argv)
{
	Bench bench = {
		.memory = bench_memory_create(),
		.settings = {.weight = "none", .directed = true, .seed = 1},
		.options.values =
			{[PARTITION_PARTS] = 32, [PARTITION_IMBALANCE] = 0.1, [PARTITION_MIGRATION] = 8},
		.turnover = 3,
	};

	parse_arguments(&bench, argc, argv);
	load_graph(&bench);
	for (int method = 0; method < METHODS; method++)
	{
		View *view = compute_view(&bench, method, STRATEGY_AUTO);

		bench.kept[method] =
			(Kept){.view = view, .first = layout_of_view(bench.memory, view), .fresh_ms = INFINITY};
	}

	const Workload *workloads = bench.script.workloads.items;

	printf("Afresh, with %u vertices, %llu edges, %llu pairs of neighbours and %.0f parts:\n\n",
		   bench.graph->vertices, (unsigned long long) bench.graph->edges,
		   (unsigned long long) bench.graph->simple->pairs, bench.options.values[PARTITION_PARTS]);
	print_table(&bench, false);

	run_workload(&bench, &workloads[0]);
	printf("After a tenth of the edges has changed in one batch:\n\n");
	print_table(&bench, true);

	run_workload(&bench, &workloads[1]);
	printf("After %zu more batches of %d changes:\n\n",
		   workloads[1].end_batch - workloads[1].first_batch, SMALL_BATCH);
	print_table(&bench, true);

	print_upkeep(&bench);
	memory_destroy(bench.memory);
	return 0;
}
