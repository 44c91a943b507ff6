/*
 * The command line.
 */
#ifndef INCGRAPH_BENCH_SETTINGS_H
#define INCGRAPH_BENCH_SETTINGS_H

#include "engine/view/algorithm.h"

/* An algorithm with its options, all but the source's id and the strategy. */
typedef struct Query
{
	const char *text;
	const Algorithm *algorithm;
	Options options;
	bool has_source;
	bool is_grouping; /* a partition or communities, which --quality grades */
} Query;

typedef struct WorkloadSetting
{
	uint32_t changes; /* in a batch; 0 if the source moves instead */
	uint32_t batches; /* 0 leaves the number to settings_size_workloads() */
	bool percent;     /* `changes` was given in percent of the edges */
} WorkloadSetting;

typedef enum Checking
{
	CHECK_NONE,
	CHECK_ENDS,
	CHECK_ALL,
} Checking;

typedef struct Peer
{
	const char *name;
	const char *command;
} Peer;

typedef struct Settings
{
	const char *graph;
	const char *weight; /* NULL leaves the choice of a column to the reader */
	const char *source; /* NULL for the vertex with the most edges out */
	bool directed;
	uint64_t seed;

	VECTOR(Query) queries;
	VECTOR(Strategy) strategies;
	VECTOR(int) threads;
	VECTOR(WorkloadSetting) workloads;
	uint32_t repeats;
	double seconds;
	uint32_t idle_steps;
	Checking checking;

	bool quality;
	bool metis;
	bool routing;
	bool igraph;
	VECTOR(Peer) peers;
	const char *directory;
} Settings;

extern const char *const strategy_names[];

/* Ends the program after --help or a mistake. */
extern Settings settings_parse(Memory *memory, int argc, char **argv);

/* Works out the workloads' sizes, once the graph's is known. */
extern void settings_size_workloads(Settings *settings, size_t edges);

/* The place of an option in Options.values, or -1. */
extern int query_option(const Query *query, const char *name);

/* An option's value, or `fallback` if the algorithm has no such option. */
extern double query_value(const Query *query, const char *name, double fallback);

#endif
