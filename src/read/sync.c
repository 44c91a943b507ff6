#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"

#include "capture/buffer.h"
#include "catalog/view_definition.h"
#include "read/health.h"
#include "read/sync.h"
#include "read/waiting.h"
#include "shared/locks.h"
#include "shared/view_status.h"
#include "support/calls.h"

PGDLLEXPORT PG_FUNCTION_INFO_V1(incgraph_sync);

/* How long the worker may be stuck on a lock of which we cannot tell whose it is. */
#define PATIENCE_MS 10000

/* The followed views that wait for a lock, or those that have failed. */
static List *
list_laggards(const GraphSlot *slot, bool blocked)
{
	Mapping *mapping = slot->views != NULL ? mapping_of(slot) : NULL;
	List *views = NIL;

	for (const ViewStatus *status = mapping_reach(mapping, slot->views); status != NULL;
		 status = mapping_reach(mapping, status->next))
		if (blocked ? status->blocked : view_status_problem(status) != NULL)
			views = lappend_oid(views, status->view);
	return views;
}

/*
 * Queueing for a table's lock ourselves lets the deadlock detector see what we wait for. It cannot
 * see the worker time out on a row, or on another table that a trigger writes.
 */
static Obstacle
await_stored_views(List *blocked, double *stuck_since)
{
	double start = clock_ms();
	ListCell *cell;

	foreach (cell, blocked)
		if (relation_locked_by_me(lfirst_oid(cell), RowShareLock) ||
			relation_has_waiters_behind_me(lfirst_oid(cell)))
			return OBSTACLE_LOCK;
	foreach (cell, blocked)
		relation_await_lock(lfirst_oid(cell), RowExclusiveLock);

	*stuck_since = blocked == NIL ? clock_ms() : *stuck_since + clock_ms() - start;
	list_free(blocked);
	return clock_ms() - *stuck_since > PATIENCE_MS ? OBSTACLE_LOCK : OBSTACLE_NONE;
}

Obstacle
sync_graph(Oid graph, Synced *synced)
{
	Waiting waiting = {.graph = graph, .view = ALL_VIEWS};
	Obstacle obstacle = waiting_obstacle();
	double stuck_since = clock_ms();

	*synced = (Synced){0};
	while (obstacle == OBSTACLE_NONE)
	{
		GraphSlot *slot = slot_lock(graph, LW_SHARED);
		bool served = slot != NULL && waiting_is_served(&waiting, slot);

		if (slot != NULL)
			pg_atomic_write_u64(&slot->last_read, GetCurrentStatementStartTimestamp());
		if (served && slot->settled >= waiting.ticket)
		{
			*synced = (Synced){slot->version, slot->fingerprint,
							   slot->has_unsound || list_laggards(slot, false) != NIL};
			slot_unlock(slot);
			break;
		}

		List *blocked = served ? list_laggards(slot, true) : NIL;

		obstacle = waiting_step(&waiting, slot);
		if (obstacle == OBSTACLE_NONE)
			obstacle = await_stored_views(blocked, &stuck_since);
	}
	waiting_end();
	return obstacle;
}

/*
 * A live view says what is wrong when it is read, but a stored or watched one would just look old.
 */
static void
warn_of_views(Oid graph, bool has_trouble, bool has_own_changes)
{
	bool has_stored = false;
	ViewDeclaration view;
	ListCell *cell;

	foreach (cell, view_list(graph))
	{
		if (!view_declaration_read(lfirst_oid(cell), &view) || view.graph != graph ||
			!(view.stored || view.watches != NIL))
			continue;
		has_stored |= view.stored;
		if (has_trouble && view_health(&view).error != NULL)
			ereport(
				WARNING, errcode(ERRCODE_WARNING),
				errmsg("view \"%s\" has failed and is not up to date", relation_name(view.view)),
				errhint("See the column \"error\" of incgraph.views."));
	}
	if (has_own_changes && has_stored)
		ereport(WARNING, errcode(ERRCODE_WARNING),
				errmsg("the stored views of graph \"%s\" do not show this transaction's changes",
					   relation_name(graph)),
				errhint("Commit first, or read a live view."));
}

Datum
incgraph_sync(PG_FUNCTION_ARGS)
{
	Oid graph = required_relation(fcinfo, 0, "graph");
	const GraphDefinition *definition = graph_definition_get(graph);
	Synced synced;

	require_select(graph, GetUserId());
	graph_definition_check(definition);

	Obstacle obstacle = sync_graph(graph, &synced);

	/* A graph that is not committed yet has nothing to wait for. */
	if (obstacle != OBSTACLE_NONE && obstacle != OBSTACLE_DEFINITION)
		obstacle_raise_cannot_sync(obstacle, graph);

	bool has_own_changes =
		buffer_has_changes(graph) ||
		(obstacle == OBSTACLE_NONE && TransactionIdIsValid(GetTopTransactionIdIfAny()) &&
		 synced.fingerprint != graph_definition_get(graph)->fingerprint);

	if (synced.has_trouble || has_own_changes)
		warn_of_views(graph, synced.has_trouble, has_own_changes);
	PG_RETURN_INT64(synced.version);
}
