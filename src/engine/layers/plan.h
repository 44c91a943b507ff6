/*
 * Forms communities out of free vertices, in steps between which the graph may change.
 *
 * A round copies the vertices' edges, and clusters them by Louvain under a cap on a group's size.
 * It lifts a separator, so that no edge joins two groups, and proposes each group to the structure.
 * Groups that are refused, mostly for having too many ports, go into another round under a lower
 * cap. So each part of the graph gets communities as large as its borders allow.
 */
#ifndef INCGRAPH_PLAN_H
#define INCGRAPH_PLAN_H

#include "engine/layers/structure.h"

typedef struct Planner Planner;

/* It lives in the structure's region, and has no plan yet. */
extern Planner *planner_create(Structure *structure);

/* Starts a plan for those of `vertices` that are free, and takes the vector; NULL for all ids. */
extern void planner_start(Planner *planner, VertexVector *vertices);

extern bool planner_busy(const Planner *planner);

/* Adds about `work` to structure->work, unless it finishes. No community may be dirty. */
extern void planner_step(Planner *planner, uint64_t work);

#endif
