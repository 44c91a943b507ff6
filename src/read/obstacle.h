/*
 * Why the published rows cannot serve a read as they are.
 */
#ifndef INCGRAPH_OBSTACLE_H
#define INCGRAPH_OBSTACLE_H

typedef enum Obstacle
{
	OBSTACLE_NONE,
	OBSTACLE_OWN_CHANGES,
	OBSTACLE_UNLISTED_CHANGES,
	OBSTACLE_OLD_SNAPSHOT,
	OBSTACLE_NO_HISTORY,
	OBSTACLE_LATE_VIEW,
	OBSTACLE_DEFINITION,
	OBSTACLE_LOCK,
	OBSTACLE_IN_WORKER,
	OBSTACLE_STANDBY,
	OBSTACLE_SINGLE_USER,
	OBSTACLE_UNCAPTURED,
	OBSTACLE_NO_WORKER,
	OBSTACLE_NO_GRAPH_SLOT,
	OBSTACLE_NO_SHARED_MEMORY,
} Obstacle;

/* Whether the next transaction is likely to meet it too. */
static inline bool
obstacle_lasts(Obstacle obstacle)
{
	return obstacle >= OBSTACLE_STANDBY;
}

/* A sentence. */
extern const char *obstacle_reason(Obstacle obstacle);

/* Raises a WARNING if it is a shortage that an administrator can mend. */
extern void obstacle_warn(Obstacle obstacle, Oid graph);

extern _Noreturn void obstacle_raise_too_large(Obstacle obstacle, Oid graph);
extern _Noreturn void obstacle_raise_cannot_sync(Obstacle obstacle, Oid graph);

#endif
