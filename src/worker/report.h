/*
 * A report: the writing of one view's difference between two versions to its stored table and its
 * watches. It is one block of memory that says all about the task, so a helper can be given it.
 */
#ifndef INCGRAPH_WORKER_REPORT_H
#define INCGRAPH_WORKER_REPORT_H

#include "follow/watch.h"
#include "support/attempt.h"

typedef struct Report
{
	Size bytes;
	int worker;
	uint64 incarnation;
	Oid graph;
	Oid view;
	uint64 fingerprint;
	uint64 table_stamp;
	double tolerance;

	/* The worker's pointers, which it keeps pinned. Without `before`, the table is compared. */
	Version *before;
	Version *after;

	bool all_slots; /* from 0 on; otherwise they are listed after `reported` */
	uint32 slot_count;

	/* The outcome. */
	bool blocked;
	Problem problem;

	/* With a tolerance, for each of those slots: as in difference_add_slot(). */
	double reported[];
} Report;

static inline uint32 *
report_slots(const Report *report)
{
	return (uint32 *) &report->reported[report->tolerance > 0 ? report->slot_count : 0];
}

static inline uint32
report_slot(const Report *report, uint32 index)
{
	return report->all_slots ? index : report_slots(report)[index];
}

/*
 * Each runs a transaction of its own, and sets the outcome. The first is for a view with no table.
 */
extern void report_notify(Report *report, ViewResult *before, ViewResult *after, WatchSet *watches);
extern void report_write(Report *report);

/* A helper with this main takes a Report, calls report_write(), and replies with it. */
#define REPORT_HELPER "incgraph_report_main"

#endif
