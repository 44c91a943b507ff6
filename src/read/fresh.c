/*
 * A writer queues its changes for the worker, as a chunk, before its commit becomes visible. The
 * worker applies a chunk once that has happened, and until then lists its transaction as undecided.
 * So a reader can tell from the graph's slot whether the current version lacks a commit that it
 * sees.
 *
 * If it may, the reader draws a ticket and sleeps. A ticket is served by a round of the worker's
 * that began after it was drawn, and so with a later snapshot than the reader's.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/inval.h"

#include "read/fresh.h"
#include "read/waiting.h"
#include "shared/view_status.h"

/*
 * Whether the current version lacks nothing that the snapshot sees, or with none, nothing at all.
 * A writer hands over its chunk before it becomes visible, so a chunk that is not counted here
 * belongs to a transaction that the snapshot cannot see.
 */
static bool
lacks_nothing(const GraphSlot *slot, Snapshot snapshot)
{
	if (!slot_is_drained(slot) || slot->undecided_count > (snapshot != NULL ? MAX_LISTED_XIDS : 0))
		return false;
	for (int i = 0; i < slot->undecided_count; i++)
		if (xid_ended_in(slot->undecided[i], snapshot))
			return false;
	return true;
}

static const Version *
current_version(const GraphSlot *slot)
{
	if (slot == NULL || slot->current == NULL || slot->publishing || !mapping_is_possible(slot))
		return NULL;
	return mapping_reach(mapping_of(slot), slot->current);
}

uint64
version_equal_to(const GraphDefinition *graph, Snapshot snapshot)
{
	GraphSlot *slot = registry != NULL ? slot_lock(graph->graph, LW_SHARED) : NULL;
	const Version *version = current_version(slot);
	uint64 number = 0;

	if (version != NULL && version->fingerprint == graph->fingerprint &&
		lacks_nothing(slot, snapshot) && version_within_snapshot(version, snapshot))
		number = version->number;
	if (slot != NULL)
		slot_unlock(slot);
	return number;
}

static bool
is_new_enough(const GraphSlot *slot, Currency currency, Snapshot snapshot)
{
	return currency != CURRENCY_NEW_ROUND &&
		   lacks_nothing(slot, currency == CURRENCY_SNAPSHOT ? snapshot : NULL);
}

/* The worker publishes rounds meanwhile, and one of them will bring the view or its failure. */
static bool
is_being_computed(const GraphSlot *slot, const ViewDefinition *view)
{
	ViewStatus *status = view != NULL ? view_status_find(slot, view->declared.view) : NULL;

	return status != NULL && status->fingerprint == view->fingerprint &&
		   status->state != GRAPH_READY && !status->blocked &&
		   (status->state == GRAPH_LOADING || status->computing ||
			pg_atomic_read_u32(&status->retry) != 0);
}

/* Unlocks the slot. */
static void
raise_if_failed(GraphSlot *slot, const ViewDefinition *view)
{
	const ViewStatus *status = view != NULL ? view_status_find(slot, view->declared.view) : NULL;
	Problem problem = {0};

	if (status != NULL && status->fingerprint == view->fingerprint && status->state == GRAPH_FAILED)
		problem = status->problem;
	slot_unlock(slot);
	if (problem.sqlstate != 0)
		problem_raise(&problem, "view", view->declared.view);
}

static uint64
latest_fingerprint(Oid graph)
{
	AcceptInvalidationMessages();
	return graph_definition_get(graph)->fingerprint;
}

Obstacle
fresh_await(Pin *pin, Oid graph, const ViewDefinition *view, Currency currency, Snapshot snapshot)
{
	Waiting waiting = {.graph = graph, .view = view != NULL ? view->declared.view : InvalidOid};
	uint64 fingerprint = graph_definition_get(graph)->fingerprint;
	Obstacle obstacle = waiting_obstacle();

	while (obstacle == OBSTACLE_NONE)
	{
		GraphSlot *slot = slot_lock(graph, LW_SHARED);
		const Version *version = current_version(slot);
		bool served = version != NULL && waiting_is_served(&waiting, slot);

		if (slot != NULL)
			pg_atomic_write_u64(&slot->last_read, GetCurrentStatementStartTimestamp());

		bool has_view =
			version != NULL &&
			(view == NULL || version_view(version, view->declared.view, view->fingerprint) != NULL);

		/*
		 * No wait is needed for a version under our own definition that is known to be new enough.
		 */
		if (has_view &&
			(currency == CURRENCY_ANY || (version->fingerprint == fingerprint &&
										  (served || is_new_enough(slot, currency, snapshot)))))
		{
			pin_take(pin, slot, slot->current);
			slot_unlock(slot);
			break;
		}
		if (!served || is_being_computed(slot, view))
		{
			obstacle = waiting_step(&waiting, slot);
			continue;
		}

		/* The worker is up to date and still differs: either we are behind, or ahead of it. */
		uint64 before = fingerprint;

		raise_if_failed(slot, view);
		fingerprint = latest_fingerprint(graph);
		waiting.ticket = 0;
		if (fingerprint == before)
			obstacle = OBSTACLE_DEFINITION;
	}
	waiting_end();
	return obstacle;
}
