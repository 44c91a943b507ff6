/*
 * The incgraph.* settings.
 */
#ifndef INCGRAPH_SETTINGS_H
#define INCGRAPH_SETTINGS_H

typedef enum Consistency
{
	CONSISTENCY_FRESH,
	CONSISTENCY_EVENTUAL,
} Consistency;

typedef struct Settings
{
	int consistency;
	int max_private_edges;
	int max_memory_kb;
	int max_workers;
	int threads;
	int queue_size_kb;
	int history_size_kb;
	bool feed_standbys;
} Settings;

extern Settings settings;

extern void settings_define(void);

/* Whether this session restores a dump, each of which begins by turning two settings off. */
extern bool settings_show_restore(void);

/* A hint that shows how to change a setting which needs a reload. */
#define SETTINGS_HINT(name)                                                                        \
	"Raise " name ": LOAD 'incgraph', then ALTER SYSTEM SET " name ", then pg_reload_conf()."

static inline int64
settings_max_memory(void)
{
	return (int64) settings.max_memory_kb * 1024;
}

static inline size_t
settings_queue_size(void)
{
	return (size_t) settings.queue_size_kb * 1024;
}

#endif
