#include "postgres.h"

#include <limits.h>

#include "utils/guc.h"
#include "utils/rls.h"

#include "engine/base/host.h"
#include "support/settings.h"

Settings settings;

static const struct config_enum_entry consistency_words[] = {
	{"fresh", CONSISTENCY_FRESH, false},
	{"eventual", CONSISTENCY_EVENTUAL, false},
	{NULL, 0, false},
};

void
settings_define(void)
{
	DefineCustomEnumVariable("incgraph.consistency",
							 "Whether a read waits for the changes committed before it.", NULL,
							 &settings.consistency, CONSISTENCY_FRESH, consistency_words,
							 PGC_USERSET, 0, NULL, NULL, NULL);
	DefineCustomIntVariable("incgraph.max_private_edges",
							"The largest graph that a session computes by itself.",
							"Zero forbids private computing.", &settings.max_private_edges, 5000000,
							0, INT_MAX, PGC_USERSET, 0, NULL, NULL, NULL);
	DefineCustomIntVariable("incgraph.max_memory", "The memory of all graphs in the cluster.",
							"It also caps each private computation.", &settings.max_memory_kb,
							4 * 1024 * 1024, 64, INT_MAX, PGC_SIGHUP, GUC_UNIT_KB, NULL, NULL,
							NULL);
	DefineCustomIntVariable("incgraph.max_workers", "The most workers for one database.", NULL,
							&settings.max_workers, 2, 1, 64, PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomIntVariable("incgraph.threads", "The OpenMP threads of one worker.",
							"Zero means the number of cores, at most 8.", &settings.threads, 0, 0,
							MAX_THREADS, PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomIntVariable(
		"incgraph.queue_size", "The room for changes on their way to one worker.",
		"Changes that do not fit make the graph reload. A running worker keeps its queue.",
		&settings.queue_size_kb, 8 * 1024, 16, 512 * 1024, PGC_SIGHUP, GUC_UNIT_KB, NULL, NULL,
		NULL);
	DefineCustomIntVariable(
		"incgraph.history_size", "The most that one graph keeps of its recent changes.",
		"A snapshot that is further behind has to compute privately.", &settings.history_size_kb,
		16 * 1024, 0, INT_MAX, PGC_SIGHUP, GUC_UNIT_KB, NULL, NULL, NULL);
	DefineCustomBoolVariable("incgraph.feed_standbys",
							 "Whether writers log their changes for the graphs of standbys.",
							 "Without that, a standby loads a graph again after each write.",
							 &settings.feed_standbys, true, PGC_SIGHUP, 0, NULL, NULL, NULL);
	MarkGUCPrefixReserved("incgraph");
}

bool
settings_show_restore(void)
{
	return !check_function_bodies && !row_security;
}
