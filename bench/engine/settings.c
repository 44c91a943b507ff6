#include "settings.h"

#include <getopt.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "host.h"

#define MOVES 24

const char *const strategy_names[] = {"auto", "flat", "layered", "recompute", NULL};

static const char *const help[] = {
	"Usage: engine-bench GRAPH [OPTION]...\n"
	"Times incgraph's engine without a server, and prints tab-separated figures.\n"
	"\n"
	"GRAPH is an edge list, gzipped or not (- is standard input): CSV, or columns split by\n"
	"semicolons, tabs or spaces, with or without a header; lines that begin with # or % are\n"
	"skipped. road:N and power-law:N generate N edges instead, as in road:3M.\n"
	"\n"
	"  --weight COLUMN    a name, a number from 1, or none. By default the column named weight\n"
	"                     or cost, or without a header the third. Without one, weights are\n"
	"                     1 + (source * 31 + target * 17) % 100.\n"
	"  --undirected       every edge runs both ways\n"
	"  --source KEY       for algorithms with a source (the vertex with most edges out)\n"
	"  --algorithms LIST  names with options, as in sssp,pagerank:tolerance=1e-6 (sssp);\n"
	"                     the option :source gives an optional source\n"
	"  --strategies LIST  of auto, flat, layered, recompute (auto)\n"
	"  --threads LIST     (1)\n"
	"  --workloads LIST   run one after another, or none (2,100,10000). A number is the size of\n"
	"                     batches that delete random rows and insert as many that were left out\n"
	"                     of the load; move is the source moving to a random vertex. 100x50\n"
	"                     and movex50 ask for 50 batches, and 10% for a tenth of the edges.\n"
	"  --repeats N        timings of starting over; 0 leaves them out (5)\n"
	"  --seconds S        stop timing a workload after so long, and apply its rest at once (10)\n"
	"  --idle STEPS       the most steps of untimed idle work before a batch (all there are)\n"
	"  --check WHEN       check the rows: all after each batch, ends after the first computation\n"
	"                     and each workload, or none (ends)\n"
	"  --seed N           for the workloads and generated graphs (1)\n"
	"  --quality          grade partitions and communities, beside a run afresh after each\n"
	"                     workload. --seconds does not apply.\n"
	"  --metis            the same, and partition by gpmetis and by hashing too\n"
	"  --routing          time the routing index instead, on all edges and in a table of its own.\n"
	"                     Each step takes up to --seconds. With --repeats 0 no edges are "
	"replaced.\n"
	"  --igraph           time igraph from scratch too\n"
	"  --peer NAME=COMMAND  time another program too; may be repeated\n"
	"  --write DIRECTORY  keep the files that such a program reads there\n"
	"\n",
	"Each algorithm, strategy and thread count runs alone on a graph of its own. The column\n"
	"`step` is load, first (the first computation), recompute (a later one) or a workload.\n"
	"median_ms, mean_ms and p99_ms include putting the batch into the graph, and no key look-up\n"
	"or publishing. apply_ms (the graph's part), idle_ms, activations, changed_rows and phases\n"
	"are means for a batch. `chosen` counts the strategies that ran. memory_bytes and the\n"
	"layers' counts are as the step left them. `error` is the distance from a reference result,\n"
	"measured as `tolerance` is. The exit status is 1 if any `check` says wrong.\n"
	"\n"
	"`quality` is the cut pairs of neighbors, the replication factor or the modularity at the\n"
	"end of a step, and `imbalance` the largest part over the mean, less 1. `moved` is the share\n"
	"of the rows that ended the step in another part than they began it. For a run from scratch,\n"
	"it is counted against the run before, with the parts renumbered to make it small.\n"
	"\n"
	"A peer is run by the shell as COMMAND ALGORITHM THREADS DIRECTORY, with ALGORITHM as given\n"
	"to --algorithms. Vertices are numbered from 0, and an edge is a line FROM TO WEIGHT.\n"
	"  DIRECTORY/graph.txt    a line IDS EDGES DIRECTED SOURCE, then the edges\n"
	"  DIRECTORY/batches.txt  for each batch a line DELETES INSERTS, then those edges\n"
	"An id that no edge names is no vertex. The peer prints these lines, or none at all for an\n"
	"algorithm that it lacks:\n"
	"  load MS                building its graph\n"
	"  first MS               a computation from scratch on graph.txt; it may print several\n"
	"  batch MS               one for each batch, or for none of them\n"
	"  value VERTEX NUMBER    its last result, as in the second column of the view; a\n"
	"                         component's label may be any of its vertices\n",
};

static const struct option flags[] = {{"weight", required_argument, NULL, 'w'},
									  {"undirected", no_argument, NULL, 'u'},
									  {"source", required_argument, NULL, 'o'},
									  {"algorithms", required_argument, NULL, 'a'},
									  {"strategies", required_argument, NULL, 's'},
									  {"threads", required_argument, NULL, 't'},
									  {"workloads", required_argument, NULL, 'l'},
									  {"repeats", required_argument, NULL, 'r'},
									  {"seconds", required_argument, NULL, 'S'},
									  {"idle", required_argument, NULL, 'i'},
									  {"check", required_argument, NULL, 'c'},
									  {"seed", required_argument, NULL, 'e'},
									  {"quality", no_argument, NULL, 'q'},
									  {"metis", no_argument, NULL, 'm'},
									  {"routing", no_argument, NULL, 'R'},
									  {"igraph", no_argument, NULL, 'g'},
									  {"peer", required_argument, NULL, 'p'},
									  {"write", required_argument, NULL, 'W'},
									  {"help", no_argument, NULL, 'h'},
									  {0}};

typedef void (*ItemParser)(Settings *settings, Memory *memory, char *item);

static char *
copy_text(Memory *memory, const char *text)
{
	return memcpy(memory_alloc(memory, strlen(text) + 1), text, strlen(text) + 1);
}

static double
parse_real(const char *what, const char *text, double least, double greatest)
{
	char *end;
	double value = strtod(text, &end);

	if (end == text || *end != '\0' || !(value >= least && value <= greatest))
		die("%s takes a number from %.10g to %.10g, not \"%s\"", what, least, greatest, text);
	return value;
}

static double
parse_whole(const char *what, const char *text, double least, double greatest)
{
	double value = parse_real(what, text, least, greatest);

	if (value != floor(value))
		die("%s takes a whole number, not \"%s\"", what, text);
	return value;
}

static int
parse_word(const char *what, const char *text, const char *const *words)
{
	char list[512] = "";

	for (int i = 0; words[i] != NULL; i++)
	{
		size_t used = strlen(list);

		if (strcasecmp(words[i], text) == 0)
			return i;
		snprintf(list + used, sizeof list - used, "%s%s", i > 0 ? ", " : "", words[i]);
	}
	die("%s takes one of %s; not \"%s\"", what, list, text);
}

static double
parse_option(const IncgraphOption *option, const char *text)
{
	static const char *const booleans[] = {"false", "true", NULL};
	double least = option->least;
	double greatest = option->greatest;

	if (option->type == INCGRAPH_WORD || option->type == INCGRAPH_BOOLEAN)
		return parse_word(option->name, text,
						  option->type == INCGRAPH_WORD ? option->words : booleans);

	double value = option->type == INCGRAPH_REAL ? parse_real(option->name, text, least, greatest)
												 : parse_whole(option->name, text, least, greatest);

	if (option->exclusive && (value == least || value == greatest))
		die("%s has to lie strictly between %g and %g", option->name, least, greatest);
	return value;
}

int
query_option(const Query *query, const char *name)
{
	for (int i = 0; i < query->algorithm->option_count; i++)
		if (strcasecmp(query->algorithm->options[i].name, name) == 0)
			return i;
	return -1;
}

double
query_value(const Query *query, const char *name, double fallback)
{
	int place = query_option(query, name);

	return place >= 0 ? query->options.values[place] : fallback;
}

static const Algorithm *
parse_algorithm(Memory *memory, const char *name)
{
	VECTOR(const char *) names = {0};

	for (int i = 0; algorithm_table[i] != NULL; i++)
		VECTOR_PUSH(memory, names, algorithm_table[i]->name);
	VECTOR_PUSH(memory, names, NULL);
	return algorithm_table[parse_word("--algorithms", name, names.items)];
}

static void
add_query(Settings *settings, Memory *memory, char *item)
{
	Query query = {.text = copy_text(memory, item)};
	const Algorithm *algorithm = parse_algorithm(memory, strsep(&item, ":"));
	double *values = query.options.values;

	query.algorithm = algorithm;
	query.is_grouping =
		query_option(&query, "parts") >= 0 || strcmp(algorithm->name, "communities") == 0;
	query.has_source = algorithm->sources == INCGRAPH_REQUIRED_SOURCES;
	for (int i = 0; i < algorithm->option_count; i++)
		values[i] = algorithm->options[i].required ? NAN : algorithm->options[i].fallback;
	for (char *value; (value = strsep(&item, ":")) != NULL;)
	{
		const char *name = strsep(&value, "=");
		int place = query_option(&query, name);

		if (place >= 0)
			values[place] = parse_option(&algorithm->options[place], value != NULL ? value : "");
		else if (strcasecmp(name, "source") != 0 || algorithm->sources == INCGRAPH_NO_SOURCES)
			die("%s has no option \"%s\"", algorithm->name, name);
		else if (value != NULL)
			die("write %s:source, and give the key with --source", algorithm->name);
		else
			query.has_source = true;
	}
	for (int i = 0; i < algorithm->option_count; i++)
		if (algorithm->options[i].required && isnan(values[i]))
			die("%s needs an option, as in %s:%s=8", algorithm->name, algorithm->name,
				algorithm->options[i].name);
	query.algorithm = algorithm_variant(algorithm, &query.options);
	VECTOR_PUSH(memory, settings->queries, query);
}

static void
add_strategy(Settings *settings, Memory *memory, char *item)
{
	VECTOR_PUSH(memory, settings->strategies,
				(Strategy) parse_word("--strategies", item, strategy_names));
}

static void
add_threads(Settings *settings, Memory *memory, char *item)
{
	VECTOR_PUSH(memory, settings->threads, (int) parse_whole("--threads", item, 1, MAX_THREADS));
}

static void
add_workload(Settings *settings, Memory *memory, char *item)
{
	char *kind = strsep(&item, "x");
	char *suffix = kind + strcspn(kind, "%");
	WorkloadSetting workload = {.percent = strcmp(suffix, "%") == 0};

	if (strcmp(kind, "none") == 0)
		return;
	if (workload.percent)
		*suffix = '\0';
	if (strcmp(kind, "move") != 0)
		workload.changes = (uint32_t) parse_whole("--workloads, besides move,", kind, 1,
												  workload.percent ? 50 : 1e9);
	if (item != NULL)
		workload.batches = (uint32_t) parse_whole("a workload's count of batches", item, 1, 1e8);
	VECTOR_PUSH(memory, settings->workloads, workload);
}

void
settings_size_workloads(Settings *settings, size_t edges)
{
	for (size_t i = 0; i < settings->workloads.count; i++)
	{
		WorkloadSetting *workload = &settings->workloads.items[i];

		if (workload->percent)
			workload->changes = (uint32_t) ((edges * workload->changes + 99) / 100);
		if (workload->batches == 0)
			workload->batches = workload->changes == 0
									? MOVES
									: (uint32_t) fmax(10, fmin(5000, 50000.0 / workload->changes));
	}
}

static void
add_peer(Settings *settings, Memory *memory, char *argument)
{
	const char *name = strsep(&argument, "=");

	if (argument == NULL || *name == '\0' || *argument == '\0')
		die("--peer takes NAME=COMMAND");
	VECTOR_PUSH(memory, settings->peers, (Peer){name, argument});
}

static void
parse_list(Settings *settings, Memory *memory, const char *list, ItemParser parser)
{
	char *rest = copy_text(memory, list);

	for (char *item; (item = strsep(&rest, ",")) != NULL;)
		parser(settings, memory, item);
}

Settings
settings_parse(Memory *memory, int argc, char **argv)
{
	static const char *const checkings[] = {"none", "ends", "all", NULL};
	Settings settings = {.directed = true,
						 .seed = 1,
						 .repeats = 5,
						 .seconds = 10,
						 .idle_steps = UINT32_MAX,
						 .checking = CHECK_ENDS};
	const char *queries = "sssp";
	const char *strategies = "auto";
	const char *threads = "1";
	const char *workloads = "2,100,10000";

	for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;)
		switch (flag)
		{
			case 'w':
				settings.weight = optarg;
				break;
			case 'u':
				settings.directed = false;
				break;
			case 'o':
				settings.source = optarg;
				break;
			case 'a':
				queries = optarg;
				break;
			case 's':
				strategies = optarg;
				break;
			case 't':
				threads = optarg;
				break;
			case 'l':
				workloads = optarg;
				break;
			case 'r':
				settings.repeats = (uint32_t) parse_whole("--repeats", optarg, 0, 1e6);
				break;
			case 'S':
				settings.seconds = parse_real("--seconds", optarg, 0, 1e9);
				break;
			case 'i':
				settings.idle_steps = (uint32_t) parse_whole("--idle", optarg, 0, UINT32_MAX);
				break;
			case 'c':
				settings.checking = (Checking) parse_word("--check", optarg, checkings);
				break;
			case 'e':
				settings.seed = (uint64_t) parse_whole("--seed", optarg, 0, UINT32_MAX);
				break;
			case 'q':
				settings.quality = true;
				break;
			case 'm':
				settings.quality = settings.metis = true;
				break;
			case 'R':
				settings.routing = true;
				break;
			case 'g':
				settings.igraph = true;
				break;
			case 'p':
				add_peer(&settings, memory, copy_text(memory, optarg));
				break;
			case 'W':
				settings.directory = optarg;
				break;
			case 'h':
				printf("%s%s", help[0], help[1]);
				exit(0);
			default:
				die("see engine-bench --help");
		}
	if (optind != argc - 1)
		die("name one graph; see engine-bench --help");
	settings.graph = argv[optind];
	if (settings.quality)
		settings.seconds = INFINITY;
	parse_list(&settings, memory, queries, add_query);
	parse_list(&settings, memory, strategies, add_strategy);
	parse_list(&settings, memory, threads, add_threads);
	parse_list(&settings, memory, workloads, add_workload);
	return settings;
}
