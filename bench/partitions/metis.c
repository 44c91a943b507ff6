#include "metis.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../engine/host.h"
#include "engine/graph/simple.h"

#define PATH_BYTES 4096
#define LINE_BYTES 256

extern char **environ;

typedef struct Files
{
	char directory[PATH_BYTES];
	char graph[PATH_BYTES + 32];
	char parts[PATH_BYTES + 32];
	char log[PATH_BYTES + 32];
} Files;

static void
make_files(Files *files, uint32_t parts)
{
	const char *parent = getenv("TMPDIR");

	snprintf(files->directory, sizeof files->directory, "%s/partition-bench-XXXXXX",
			 parent != NULL ? parent : "/tmp");
	if (mkdtemp(files->directory) == NULL)
		die("cannot make %s: %s", files->directory, strerror(errno));
	snprintf(files->graph, sizeof files->graph, "%s/graph", files->directory);
	snprintf(files->parts, sizeof files->parts, "%s/graph.part.%u", files->directory, parts);
	snprintf(files->log, sizeof files->log, "%s/log", files->directory);
}

static void
remove_files(const Files *files)
{
	unlink(files->graph);
	unlink(files->parts);
	unlink(files->log);
	rmdir(files->directory);
}

/* METIS numbers the vertices from 1, without gaps. */
static bool
write_graph(const char *path, Memory *memory, const Graph *graph)
{
	FILE *file = fopen(path, "w");

	if (file == NULL)
		return false;

	uint32_t *numbers = memory_alloc(memory, graph->id_limit * sizeof(uint32_t));
	uint32_t count = 0;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
		numbers[vertex] = count += graph_has_vertex(graph, vertex);
	fprintf(file, "%u %llu\n", count, (unsigned long long) graph->simple->pairs);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		Arcs links = adjacency_arcs(&graph->simple->links, vertex);

		for (uint32_t i = 0; i < links.degree; i++)
			fprintf(file, "%u ", numbers[links.ends[i]]);
		if (graph_has_vertex(graph, vertex))
			fputc('\n', file);
	}
	memory_free(memory, numbers);
	return fclose(file) == 0;
}

static bool
run_gpmetis(Files *files, uint32_t parts, double imbalance)
{
	char slack[32];
	char count[32];
	char *arguments[] = {"gpmetis", slack, files->graph, count, NULL};
	posix_spawn_file_actions_t actions;
	pid_t child;
	int status;

	snprintf(slack, sizeof slack, "-ufactor=%.0f", fmax(1, 1000 * imbalance));
	snprintf(count, sizeof count, "%u", parts);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, files->log, O_WRONLY | O_CREAT, 0600);

	int error = posix_spawnp(&child, arguments[0], &actions, NULL, arguments, environ);

	posix_spawn_file_actions_destroy(&actions);
	return error == 0 && waitpid(child, &status, 0) == child && status == 0;
}

static uint32_t *
read_parts(const char *path, Memory *memory, const Graph *graph, uint32_t parts)
{
	FILE *file = fopen(path, "r");

	if (file == NULL)
		return NULL;

	uint32_t *part_of = memory_zeroed(memory, graph->id_limit * sizeof(uint32_t));
	char line[LINE_BYTES];
	bool whole = true;

	for (Vertex vertex = 0; vertex < graph->id_limit && whole; vertex++)
		if (graph_has_vertex(graph, vertex))
		{
			whole = fgets(line, sizeof line, file) != NULL;
			part_of[vertex] = whole ? (uint32_t) strtoul(line, NULL, 10) : 0;
			whole &= part_of[vertex] < parts;
		}
	fclose(file);
	return whole ? part_of : NULL;
}

static double
read_ms(const char *path)
{
	static const char label[] = "  Partitioning:";
	FILE *file = fopen(path, "r");
	char line[LINE_BYTES];
	double ms = NAN;

	if (file == NULL)
		return ms;
	while (fgets(line, sizeof line, file) != NULL)
		if (strncmp(line, label, strlen(label)) == 0)
			ms = 1000 * strtod(line + strlen(label), NULL);
	fclose(file);
	return ms;
}

MetisResult
metis_partition(Memory *memory, const Graph *graph, uint32_t parts, double imbalance)
{
	MetisResult result = {NULL, NAN};
	Files files;

	make_files(&files, parts);
	if (write_graph(files.graph, memory, graph) && run_gpmetis(&files, parts, imbalance))
		result = (MetisResult){read_parts(files.parts, memory, graph, parts), read_ms(files.log)};
	remove_files(&files);
	return result;
}
