/*
 * A view for each of the four partitioners, whose figures of quality are counted again from the
 * published rows after every batch.
 */
#ifndef INCGRAPH_TEST_PARTITION_RIG_H
#define INCGRAPH_TEST_PARTITION_RIG_H

#include <math.h>

#include "harness/harness.h"

#define METHODS 4

/* A view, and the rows that it had before the last batch. */
typedef struct Watched
{
	Subject *subject;
	uint32_t slots;
	Cell *cells;
	bool *held;
} Watched;

/* A world with a view for each method. */
typedef struct Rig
{
	World *world;
	Watched views[METHODS];
} Rig;

extern const char *const rig_methods[METHODS];

/* Loads the world's table, and adds the views. rig_finish() destroys the world. */
extern Rig rig_start(World *world, const char *options);
extern void rig_commit(Rig *rig);
extern void rig_finish(Rig *rig);

/* A view that no rig watches. `stored` is NULL, or rows to resume from. */
extern Subject *rig_add_view(World *world, int method, const char *options, const Rows *stored);
extern void rig_expect_quality(const Subject *subject);
extern double rig_fresh_cost(World *world, int method, const char *options);

static inline bool
places_vertices(int method)
{
	return method < 2;
}

static inline Quality
quality_of(const Subject *subject)
{
	return subject->view->output.summary.quality;
}

static inline double
rows_of(const Subject *subject)
{
	return (double) subject->view->output.summary.rows;
}

static inline double
cost_of(const Subject *subject)
{
	Quality quality = quality_of(subject);

	return isnan(quality.cut_edges) ? quality.replication_factor : quality.cut_edges;
}

#endif
