#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"

#include "read/sync.h"
#include "read/waiting.h"
#include "shared/locks.h"
#include "shared/view_status.h"
#include "support/calls.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_sync);

typedef struct Laggard
{
	Oid view;
	Problem problem;
} Laggard;

/* The followed views that wait for a lock, or those that have failed. */
static List *
list_laggards(const GraphSlot *slot, bool blocked)
{
	Mapping *mapping = slot->views != NULL ? mapping_of(slot) : NULL;
	List *laggards = NIL;

	for (const ViewStatus *status = mapping_reach(mapping, slot->views); status != NULL;
		 status = mapping_reach(mapping, status->next))
	{
		const Problem *problem = view_status_problem(status);

		if (blocked ? !status->blocked : problem == NULL)
			continue;

		Laggard *laggard = palloc0(sizeof(Laggard));

		laggard->view = status->view;
		if (problem != NULL)
			laggard->problem = *problem;
		laggards = lappend(laggards, laggard);
	}
	return laggards;
}

/* Queueing for the lock ourselves lets the deadlock detector see what we wait for. */
static Obstacle
await_stored_views(List *blocked)
{
	ListCell *cell;

	foreach (cell, blocked)
		if (relation_locked_by_me(((Laggard *) lfirst(cell))->view, RowShareLock))
			return OBSTACLE_LOCK;
	foreach (cell, blocked)
		relation_await_lock(((Laggard *) lfirst(cell))->view, RowExclusiveLock);
	list_free_deep(blocked);
	return OBSTACLE_NONE;
}

/* A live view that has failed says so when it is read, but a stored one would just look old. */
static void
warn_of_failures(List *failed)
{
	ListCell *cell;

	foreach (cell, failed)
	{
		const Laggard *laggard = lfirst(cell);

		ereport(
			WARNING, errcode(laggard->problem.sqlstate),
			errmsg("view \"%s\" has failed and is not up to date", relation_name(laggard->view)),
			errhint("See the column \"error\" of incgraph.views."));
	}
}

Obstacle
sync_graph(Oid graph, uint64 *version)
{
	Waiting waiting = {.graph = graph, .view = ALL_VIEWS};
	Obstacle obstacle = waiting_obstacle();

	*version = 0;
	while (obstacle == OBSTACLE_NONE)
	{
		GraphSlot *slot = slot_lock(graph, LW_SHARED);
		bool served = slot != NULL && waiting_is_served(&waiting, slot);

		if (slot != NULL)
			pg_atomic_write_u64(&slot->last_read, GetCurrentStatementStartTimestamp());
		if (served && slot->settled >= waiting.ticket)
		{
			List *failed = list_laggards(slot, false);

			*version = slot->version;
			slot_unlock(slot);
			warn_of_failures(failed);
			break;
		}

		List *blocked = served ? list_laggards(slot, true) : NIL;

		obstacle = waiting_step(&waiting, slot);
		if (obstacle == OBSTACLE_NONE)
			obstacle = await_stored_views(blocked);
	}
	waiting_end();
	return obstacle;
}

Datum
incgraph_sync(PG_FUNCTION_ARGS)
{
	Oid graph = required_relation(fcinfo, 0, "graph");
	const GraphDefinition *definition = graph_definition_get(graph);
	uint64 version;

	require_select(graph, GetUserId());
	graph_definition_check(definition);

	Obstacle obstacle = sync_graph(graph, &version);

	/* A graph that is not committed yet has nothing to wait for. */
	if (obstacle != OBSTACLE_NONE && obstacle != OBSTACLE_DEFINITION)
		obstacle_raise_cannot_sync(obstacle, graph);
	PG_RETURN_INT64(version);
}
