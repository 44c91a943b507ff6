#include "postgres.h"

#include "read/obstacle.h"
#include "shared/registry.h"
#include "support/calls.h"
#include "support/settings.h"

static const struct
{
	const char *reason;
	const char *remedy;
} texts[] = {
	[OBSTACLE_OWN_CHANGES] = {"This transaction has changed the graph's table.", "Commit first"},
	[OBSTACLE_UNLISTED_CHANGES] =
		{"This transaction has changed the graph's table by TRUNCATE or DDL, in too many rows, or "
		 "in a statement that is still running.",
		 "Commit first"},
	[OBSTACLE_OLD_SNAPSHOT] = {"The graph may have changed since this transaction's snapshot.",
							   "Retry the transaction"},
	[OBSTACLE_NO_HISTORY] = {"The graph has been loaded since this statement's snapshot, or has "
							 "changed by more than incgraph.history_size.",
							 "Retry the transaction"},
	[OBSTACLE_LATE_VIEW] = {"The view was computed after this statement had read the graph.",
							"Retry the statement"},
	[OBSTACLE_DEFINITION] = {"This transaction sees a definition that the worker does not.",
							 "Commit first"},
	[OBSTACLE_LOCK] = {"The worker needs a lock that this transaction may hold, or hold up.",
					   "End the transaction first"},
	[OBSTACLE_IN_WORKER] = {"This statement runs in an incgraph worker.",
							"Read a stored view instead"},
	[OBSTACLE_STANDBY] = {"A standby keeps no graph over an unlogged table or one that is not a "
						  "heap, and no stored view that resumes from "
						  "its rows.",
						  "Use the primary, or select from a stored view"},
	[OBSTACLE_SINGLE_USER] = {"No worker runs in single-user mode or during an upgrade.",
							  "Start the server as usual"},
	[OBSTACLE_UNCAPTURED] = {"The triggers on the graph's table are disabled or missing.",
							 "Call incgraph.reload(), which makes them again"},
	[OBSTACLE_NO_WORKER] = {"No background worker could be started.", "Raise max_worker_processes"},
	[OBSTACLE_NO_GRAPH_SLOT] = {"The cluster has its limit of " CppAsString2(
									MAX_GRAPH_SLOTS) " graphs loaded.",
								"Drop graphs that are not needed"},
	[OBSTACLE_NO_SHARED_MEMORY] =
		{"This session cannot map incgraph's shared memory.",
		 "Give /dev/shm room for incgraph.max_memory, or restart the server"},
};

const char *
obstacle_reason(Obstacle obstacle)
{
	return obstacle == OBSTACLE_NO_SHARED_MEMORY && registry_trouble() != NULL
			   ? registry_trouble()
			   : texts[obstacle].reason;
}

void
obstacle_warn(Obstacle obstacle, Oid graph)
{
	if (obstacle >= OBSTACLE_NO_WORKER)
		ereport(
			WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("graph \"%s\" has no worker, so this session computes it", relation_name(graph)),
			errdetail("%s", obstacle_reason(obstacle)), errhint("%s.", texts[obstacle].remedy));
}

void
obstacle_raise_too_large(Obstacle obstacle, Oid graph)
{
	bool can_retry = obstacle == OBSTACLE_OLD_SNAPSHOT || obstacle == OBSTACLE_NO_HISTORY;

	ereport(ERROR,
			errcode(can_retry ? ERRCODE_T_R_SERIALIZATION_FAILURE
							  : ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("graph \"%s\" would have to be computed privately, which "
				   "incgraph.max_private_edges (%d) does not allow",
				   relation_name(graph), settings.max_private_edges),
			errdetail("%s", obstacle_reason(obstacle)),
			errhint("%s, or raise incgraph.max_private_edges.", texts[obstacle].remedy));
}

void
obstacle_raise_cannot_sync(Obstacle obstacle, Oid graph)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot wait for graph \"%s\"", relation_name(graph)),
			errdetail("%s", obstacle_reason(obstacle)), errhint("%s.", texts[obstacle].remedy));
}
