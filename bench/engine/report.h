/*
 * The table on standard output: a line for each step of each contender.
 */
#ifndef INCGRAPH_BENCH_REPORT_H
#define INCGRAPH_BENCH_REPORT_H

#include "engine/engine.h"
#include "script.h"

/* One algorithm at one number of threads. Every contender gets the same trial. */
typedef struct Trial
{
	Memory *memory;
	const Settings *settings;
	const Script *script;
	const Query *query;
	int threads;

	double *references[2]; /* expected values before the first batch and after the last */
	bool wrong;            /* some check has failed */
} Trial;

typedef struct Verdict
{
	bool checked;
	bool wrong;
	bool has_error;
	double error;
} Verdict;

/* The figures of --quality, as --help describes them. One that does not apply is NAN. */
typedef struct Grade
{
	bool graded;
	double quality;
	double imbalance;
	double moved;
} Grade;

/* One line of the table. */
typedef struct Step
{
	const char *system;
	const char *name;
	VECTOR(double) samples; /* in ms, and in the trial's memory */
	Verdict verdict;
	Grade grade;

	/* For the engine only. The amounts are sums over the samples. */
	const char *strategy;
	const Graph *graph;
	double apply_ms;
	double idle_ms;
	Run runs;
	uint32_t chosen[STRATEGY_RECOMPUTE + 1];
} Step;

static inline bool
trial_is_graded(const Trial *trial)
{
	return trial->settings->quality && trial->query->is_grouping;
}

extern void report_header(void);

/* Adds a run of a view to the step's sums. */
extern void step_add_run(Step *step, const Run *run);

/* Prints the step unless it has no samples, and frees them. */
extern void report_step(Trial *trial, Step *step);

#endif
