/*
 * engine-bench: times the engine, and others on the same workloads. settings.c has the manual.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "contenders.h"
#include "host.h"

static char scratch_directory[PATH_BYTES];

/* The server runs with OMP_WAIT_POLICY=passive. libgomp reads that before main(), so restart. */
static void
wait_passively(char **argv)
{
	if (getenv("OMP_WAIT_POLICY") != NULL)
		return;
	setenv("OMP_WAIT_POLICY", "passive", 1);
	execvp(argv[0], argv);
	note("could not restart with OMP_WAIT_POLICY=passive, so idle threads will spin");
}

static void
remove_scratch_directory(void)
{
	peer_remove_files(scratch_directory);
}

static const char *
make_scratch_directory(void)
{
	const char *parent = getenv("TMPDIR");

	snprintf(scratch_directory, sizeof scratch_directory, "%s/engine-bench-XXXXXX",
			 parent != NULL ? parent : "/tmp");
	if (mkdtemp(scratch_directory) == NULL)
		die("cannot make %s: %s", scratch_directory, strerror(errno));
	atexit(remove_scratch_directory);
	return scratch_directory;
}

static void
run_trial(Trial *trial, bool with_igraph)
{
	const Settings *settings = trial->settings;

	memory_host(trial->memory)->threads = trial->threads;
	for (size_t i = 0; i < settings->strategies.count; i++)
	{
		Strategy strategy = settings->strategies.items[i];

		if (strategy != STRATEGY_LAYERED || trial->query->algorithm->repair_layered != NULL)
			time_engine(trial, strategy);
		else
			note("left out: %s has no layered strategy", trial->query->text);
	}
	if (settings->repeats > 0)
		time_recompute(trial);
	if (trial_is_graded(trial))
		time_afresh(trial);
	if (with_igraph)
		time_igraph(trial);
	for (size_t i = 0; i < settings->peers.count; i++)
		time_peer(trial, &settings->peers.items[i], settings->directory);
}

int
main(int argc, char **argv)
{
	wait_passively(argv);

	Memory *memory = bench_memory_create();
	Settings settings = settings_parse(memory, argc, argv);
	EdgeList list;
	bool wrong = false;

	if (!edge_list_generate(&list, memory, &settings))
		list = edge_list_read(memory, &settings);
	if (settings.routing)
	{
		wrong = !time_routing(memory, &list, &settings);
		memory_destroy(memory);
		return wrong;
	}

	settings_size_workloads(&settings, list.edges.count);

	Script script = script_create(memory, list, &settings);
	bool write_files = settings.directory != NULL || settings.peers.count > 0;

	if (settings.directory == NULL && (write_files || settings.metis))
		settings.directory = make_scratch_directory();
	if (write_files)
		peer_write_files(&script, settings.directory);

	report_header();
	for (size_t query = 0; query < settings.queries.count; query++)
		for (size_t i = 0; i < settings.threads.count; i++)
		{
			Trial trial = {.memory = memory_create_child(memory),
						   .settings = &settings,
						   .script = &script,
						   .query = &settings.queries.items[query],
						   .threads = settings.threads.items[i]};

			run_trial(&trial, settings.igraph && i == 0);
			wrong |= trial.wrong;
			memory_destroy(trial.memory);
		}
	progress_clear();
	memory_destroy(memory);
	return wrong;
}
