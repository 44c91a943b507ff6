/*
 * Times another program, by the protocol that --help describes.
 */
#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "contenders.h"
#include "host.h"
#include "verify.h"

#define PATH_BYTES 4096

extern char **environ;

typedef struct Reply
{
	Step load;
	Step first;
	VECTOR(double) batches;
	double *values; /* NULL if it gave none */
} Reply;

static FILE *
create_file(const char *directory, const char *name)
{
	char path[PATH_BYTES];

	snprintf(path, sizeof path, "%s/%s", directory, name);

	FILE *file = fopen(path, "w");

	if (file == NULL)
		die("cannot write %s: %s", path, strerror(errno));
	progress("writing %s", path);
	return file;
}

static void
close_file(FILE *file, const char *directory)
{
	if (ferror(file) || fclose(file) != 0)
		die("cannot write in %s: %s", directory, strerror(errno));
}

static void
write_edge(FILE *file, Edge edge)
{
	fprintf(file, "%u %u %.17g\n", edge.from, edge.to, edge.weight);
}

void
peer_write_files(const Script *script, const char *directory)
{
	if (mkdir(directory, 0777) != 0 && errno != EEXIST)
		die("cannot make %s: %s", directory, strerror(errno));

	FILE *file = create_file(directory, "graph.txt");

	fprintf(file, "%u %zu %d %u\n", script->id_limit, script->loaded_rows, script->directed,
			script->source);
	for (size_t row = 0; row < script->rows.count; row++)
		if (script->loaded[row])
			write_edge(file, script->rows.items[row]);
	close_file(file, directory);

	file = create_file(directory, "batches.txt");
	for (size_t batch = 0; batch < script_batches(script); batch++)
	{
		const Change *changes = script->changes.items + script->starts.items[batch];
		size_t count = script->starts.items[batch + 1] - script->starts.items[batch];
		size_t deletes = 0;

		while (deletes < count && changes[deletes].sign < 0)
			deletes++;
		fprintf(file, "%zu %zu\n", deletes, count - deletes);
		for (size_t i = 0; i < count; i++)
			write_edge(file, changes[i].edge);
	}
	close_file(file, directory);
}

void
peer_remove_files(const char *directory)
{
	char path[PATH_BYTES];

	snprintf(path, sizeof path, "%s/graph.txt", directory);
	unlink(path);
	snprintf(path, sizeof path, "%s/batches.txt", directory);
	unlink(path);
	rmdir(directory);
}

/* The arguments reach the command as they are, whatever the shell would make of them. */
static FILE *
start_peer(const Trial *trial, const Peer *peer, const char *directory, pid_t *child)
{
	size_t bytes = strlen(peer->command) + sizeof " \"$@\"";
	char *command = memory_alloc(trial->memory, bytes);
	char threads[16];
	const char *arguments[] = {"sh",    "-c",      command, peer->name, trial->query->text,
							   threads, directory, NULL};
	posix_spawn_file_actions_t actions;
	int ends[2];

	snprintf(command, bytes, "%s \"$@\"", peer->command);
	snprintf(threads, sizeof threads, "%d", trial->threads);
	if (pipe(ends) != 0)
		die("cannot make a pipe: %s", strerror(errno));
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_addclose(&actions, ends[0]);
	errno = posix_spawnp(child, "sh", &actions, NULL, (char *const *) arguments, environ);
	if (errno != 0)
		die("cannot start %s: %s", peer->name, strerror(errno));
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	return fdopen(ends[0], "r");
}

/* Reads the numbers that follow the word, if the line begins with it and has just so many. */
static bool
parse_line(const char *line, const char *word, double *numbers, int count)
{
	if (strncmp(line, word, strlen(word)) != 0)
		return false;
	line += strlen(word);
	for (int i = 0; i < count; i++)
	{
		char *end;

		numbers[i] = strtod(line, &end);
		if (end == line)
			return false;
		line = end;
	}
	return line[strspn(line, " \r")] == '\0';
}

static bool
take_line(const Trial *trial, Reply *reply, const char *line)
{
	double numbers[2];

	if (parse_line(line, "load ", numbers, 1))
		VECTOR_PUSH(trial->memory, reply->load.samples, numbers[0]);
	else if (parse_line(line, "first ", numbers, 1))
		VECTOR_PUSH(trial->memory, reply->first.samples, numbers[0]);
	else if (parse_line(line, "batch ", numbers, 1))
		VECTOR_PUSH(trial->memory, reply->batches, numbers[0]);
	else if (parse_line(line, "value ", numbers, 2) && numbers[0] >= 0 &&
			 numbers[0] < trial->script->id_limit)
	{
		if (reply->values == NULL)
			reply->values = values_create(trial);
		reply->values[(Vertex) numbers[0]] = numbers[1];
	}
	else
		return *line == '\0';
	return true;
}

static Reply
ask_peer(const Trial *trial, const Peer *peer, const char *directory)
{
	Reply reply = {.load = {.system = peer->name, .name = "load"},
				   .first = {.system = peer->name, .name = "first"}};
	pid_t child;
	FILE *output = start_peer(trial, peer, directory, &child);
	char line[256];
	int status;

	progress("%s: running %s", trial->query->text, peer->name);
	while (fgets(line, sizeof line, output) != NULL)
	{
		line[strcspn(line, "\n")] = '\0';
		if (!take_line(trial, &reply, line))
			die("%s printed \"%s\", which the protocol in --help does not have", peer->name, line);
	}
	fclose(output);
	if (waitpid(child, &status, 0) != child || status != 0)
		die("%s failed on %s", peer->name, trial->query->text);
	if (reply.batches.count != 0 && reply.batches.count != script_batches(trial->script))
		die("%s timed %zu of %zu batches", peer->name, reply.batches.count,
			script_batches(trial->script));
	return reply;
}

void
time_peer(Trial *trial, const Peer *peer, const char *directory)
{
	const Script *script = trial->script;
	Reply reply = ask_peer(trial, peer, directory);
	bool followed = reply.batches.count > 0;
	Verdict verdict =
		reply.values != NULL ? verify_values(trial, reply.values, followed) : (Verdict){0};

	if (!followed)
		reply.first.verdict = verdict;
	report_step(trial, &reply.load);
	report_step(trial, &reply.first);
	for (size_t i = 0; followed && i < script->workloads.count; i++)
	{
		const Workload *workload = &script->workloads.items[i];
		Step step = {.system = peer->name, .name = workload->name};

		for (size_t batch = workload->first_batch; batch < workload->end_batch; batch++)
			VECTOR_PUSH(trial->memory, step.samples, reply.batches.items[batch]);
		if (i + 1 == script->workloads.count)
			step.verdict = verdict;
		report_step(trial, &step);
	}
}
