/*
 * All that a test of the engine needs. The usual test is one call:
 *
 *     history_run(&sssp_algorithm, "source=1 strategy=flat",
 *                 (Plan){.shape = SHAPE_GRID, .directed = true, .threads = 2,
 *                        .vertices = 200, .rows = 600, .batches = 50, .changes = 8});
 *
 * and a scripted one drives a World:
 *
 *     World *world = world_create(true, 1);
 *     table_insert(world->table, 1, 2, 0.5);
 *     world_load(world);
 *     Subject *paths = world_add_view(world, &sssp_algorithm, "source=1");
 *     table_delete(world->table, 0);
 *     world_commit(world);
 *     EXPECT(subject_row(paths, 2) == NULL);
 *     world_destroy(world);
 *
 * Run by hand, a test wants OMP_WAIT_POLICY=passive.
 */
#ifndef INCGRAPH_TEST_HARNESS_H
#define INCGRAPH_TEST_HARNESS_H

#include "harness/expect.h"
#include "harness/history.h"
#include "harness/host.h"
#include "harness/random.h"
#include "harness/table.h"
#include "harness/world.h"

#endif
