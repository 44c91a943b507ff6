/*
 * Times another program, by the protocol that --help describes.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "contenders.h"
#include "host.h"
#include "verify.h"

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
	progress("writing %s", path);
	return file_open(path, "w");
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
	file_close(file, directory);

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
	file_close(file, directory);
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

/* The arguments are passed through "$@", so that the shell does not interpret them. */
static Child
start_peer(const Trial *trial, const Peer *peer, const char *directory)
{
	size_t bytes = strlen(peer->command) + sizeof " \"$@\"";
	char *command = memory_alloc(trial->memory, bytes);
	char threads[16];

	snprintf(command, bytes, "%s \"$@\"", peer->command);
	snprintf(threads, sizeof threads, "%d", trial->threads);
	return child_start((const char *[]){"sh", "-c", command, peer->name, trial->query->text,
										threads, directory, NULL});
}

/* True if the line is `word` followed by exactly `count` numbers, which it reads. */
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
	Child child = start_peer(trial, peer, directory);
	char line[256];

	progress("%s: running %s", trial->query->text, peer->name);
	while (fgets(line, sizeof line, child.output) != NULL)
	{
		line[strcspn(line, "\n")] = '\0';
		if (!take_line(trial, &reply, line))
			die("%s printed \"%s\", which the protocol in --help does not have", peer->name, line);
	}
	if (!child_finish(child))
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
