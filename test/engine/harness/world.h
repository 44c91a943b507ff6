/*
 * A table, its graph and some views, driven as the server drives them and checked at every step.
 */
#ifndef INCGRAPH_TEST_WORLD_H
#define INCGRAPH_TEST_WORLD_H

#include "harness/history.h"
#include "harness/host.h"
#include "harness/published.h"

#define MAX_SUBJECTS 64

/* A view under test. */
typedef struct Subject
{
	struct World *world;
	View *view;
	Memory *memory; /* the view's */
	Published published;
} Subject;

typedef struct World
{
	TestHost host;
	Memory *memory;
	Table *table;
	Graph *graph; /* NULL until world_load() */

	bool checking; /* true at first; without it nothing is published or checked */
	bool followed; /* true at first; what new views get as View.followed */

	Subject *subjects[MAX_SUBJECTS];
	int subject_count;
} World;

extern World *world_create(bool directed, int threads);

/* Expects that no memory is left. */
extern void world_destroy(World *world);

/* Builds the graph from the rows that the table has so far. */
extern void world_load(World *world);

/*
 * Computes and checks a view. Options are by name, as in "source=1,7 strategy=flat k=3", with keys
 * for sources; an option that the algorithm does not declare, or one out of range, ends the test.
 */
extern Subject *world_add_view(World *world, const Algorithm *algorithm, const char *options);

/* The same, from stored rows. */
extern Subject *world_resume_view(World *world, const Algorithm *algorithm, const char *options,
								  const Rows *stored);

extern void world_drop_view(World *world, Subject *subject);

/* Fills an array of MAX_SUBJECTS, and returns how many there are. */
extern int world_views(const World *world, View **views);

/* Puts the table's changes through the graph and every view as one batch, and checks the views. */
extern void world_commit(World *world);

/* Builds the routing index if that is due, and does so many idle steps; true if there are more. */
extern bool world_idle(World *world, int steps);

/* Checks every view's published rows, and any routing index, against a freshly built graph. */
extern void world_check(World *world);

/* The published cells of the first row of a key, or NULL. They hold until the next batch. */
extern const Cell *subject_row(const Subject *subject, int64_t key);

/* What the view's checker makes of these rows. Start from published_rows(), and spoil them. */
extern uint64_t subject_faults(const Subject *subject, Rows rows);

/* By Strategy, and then NULL. */
extern const char *const strategy_words[];

/* Options as world_add_view() reads them. The sources lie in `memory`. */
extern Options options_parse(const Algorithm *algorithm, const char *text, Table *table,
							 Memory *memory);

/* Takes one view through a random history, with idle time after some of the batches. */
extern void history_run(const Algorithm *algorithm, const char *options, Plan plan);

#endif
