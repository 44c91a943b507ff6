/*
 * What a maintained partition or set of communities is compared with: runs from scratch on the
 * graph as it is loaded and as each workload leaves it, by the engine, by gpmetis and by hashing.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "contenders.h"
#include "engine/graph/simple.h"
#include "host.h"
#include "quality.h"
#include "verify.h"

#define LINE_BYTES 256

/* Sets *rows, and returns the time that counts, in ms. */
typedef double (*Assigner)(const Trial *trial, Graph *graph, Assignment *rows);

static double
assign_by_engine(const Trial *trial, Graph *graph, Assignment *rows)
{
	View *view = trial_view(trial, graph, STRATEGY_RECOMPUTE);

	view_compute(view, NULL);
	*rows = assignment_of_view(trial, view);
	return view->run.elapsed_ms;
}

static double
assign_by_hashing(const Trial *trial, Graph *graph, Assignment *rows)
{
	const int64_t *keys = trial->script->keys;
	uint32_t parts = (uint32_t) query_value(trial->query, "parts", 1);

	*rows = assignment_blank(trial, graph);

	double start = clock_ms();

	for (Assigned *row = rows->items; row < rows->items + rows->count; row++)
		row->part = hash_mix(hash_mix(keys[row->from]) + keys[row->to]) % parts;
	return clock_ms() - start;
}

/* METIS numbers the vertices from 1, without gaps. */
static void
write_metis_graph(const char *path, const Graph *graph, const SimpleGraph *simple)
{
	FILE *file = file_open(path, "w");
	uint32_t *numbers = memory_alloc(graph->memory, graph->id_limit * sizeof(uint32_t));
	uint32_t count = 0;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		numbers[vertex] = count += graph_has_vertex(graph, vertex);
	fprintf(file, "%u %llu\n", count, (unsigned long long) simple->pairs);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs links = adjacency_arcs(&simple->links, vertex);

		for (uint32_t i = 0; i < links.degree; i++)
			fprintf(file, "%u ", numbers[links.ends[i]]);
		if (graph_has_vertex(graph, vertex))
			fputc('\n', file);
	}
	file_close(file, path);
}

/* Returns the time by gpmetis's own clock, which leaves out reading and writing the files. */
static double
run_gpmetis(const char *path, uint32_t parts, double imbalance)
{
	static const char label[] = "  Partitioning:";
	char slack[32];
	char count[32];
	char line[LINE_BYTES];
	double ms = NAN;

	snprintf(slack, sizeof slack, "-ufactor=%.0f", fmax(1, 1000 * imbalance));
	snprintf(count, sizeof count, "%u", parts);

	Child child = child_start((const char *[]){"gpmetis", slack, path, count, NULL});

	while (fgets(line, sizeof line, child.output) != NULL)
		if (strncmp(line, label, strlen(label)) == 0)
			ms = 1000 * strtod(line + strlen(label), NULL);
	if (!child_finish(child) || isnan(ms))
		die("gpmetis gave no result");
	return ms;
}

/* Removes the file when it has read it. */
static uint32_t *
read_metis_parts(const char *path, const Graph *graph)
{
	FILE *file = file_open(path, "r");
	uint32_t *part_of = memory_zeroed(graph->memory, graph->id_limit * sizeof(uint32_t));
	char line[LINE_BYTES];

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		if (!graph_has_vertex(graph, vertex))
			continue;
		if (fgets(line, sizeof line, file) == NULL)
			die("%s has too few lines", path);
		part_of[vertex] = (uint32_t) strtoul(line, NULL, 10);
	}
	file_close(file, path);
	unlink(path);
	return part_of;
}

/* METIS places only vertices. A pair goes with its end of lower degree. */
static double
assign_by_metis(const Trial *trial, Graph *graph, Assignment *rows)
{
	const SimpleGraph *simple = simple_create(graph, memory_create_child(graph->memory));
	const Span *spans = simple->links.spans;
	uint32_t parts = (uint32_t) query_value(trial->query, "parts", 1);
	char path[PATH_BYTES];

	snprintf(path, sizeof path, "%s/metis", trial->settings->directory);
	write_metis_graph(path, graph, simple);

	double ms = run_gpmetis(path, parts, query_value(trial->query, "imbalance", 0));

	unlink(path);
	snprintf(path, sizeof path, "%s/metis.part.%u", trial->settings->directory, parts);

	const uint32_t *part_of = read_metis_parts(path, graph);

	*rows = assignment_blank(trial, graph);
	for (Assigned *row = rows->items; row < rows->items + rows->count; row++)
		row->part = part_of[spans[row->to].degree < spans[row->from].degree ? row->to : row->from];
	return ms;
}

static void
time_assigner(Trial *trial, const char *system, Assigner assign)
{
	const Script *script = trial->script;
	Assignment before = {0};

	for (size_t done = 0; done <= script->workloads.count; done++)
	{
		const Workload *last = done > 0 ? &script->workloads.items[done - 1] : NULL;
		Graph *graph = script_graph_after(script, trial->memory, last ? last->end_batch : 0);
		Step step = {.system = system, .name = last ? last->name : "first"};
		Assignment rows;

		progress("%s: %s, %s", trial->query->text, system, step.name);
		VECTOR_PUSH(trial->memory, step.samples, assign(trial, graph, &rows));
		step.grade = quality_grade(trial, graph, &before, rows, true);
		report_step(trial, &step);
		memory_destroy(graph->memory);
	}
}

void
time_afresh(Trial *trial)
{
	time_assigner(trial, "afresh", assign_by_engine);

	/* gpmetis refuses a single part. */
	if (trial->settings->metis && query_value(trial->query, "parts", 0) > 1)
	{
		time_assigner(trial, "gpmetis", assign_by_metis);
		time_assigner(trial, "hashing", assign_by_hashing);
	}
}
