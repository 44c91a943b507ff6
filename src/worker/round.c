#include "postgres.h"

#include "access/xlog.h"
#include "pgstat.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "worker/backlog.h"
#include "worker/compute.h"
#include "worker/feed.h"
#include "worker/indexing.h"
#include "worker/job.h"
#include "worker/load.h"
#include "worker/publish.h"
#include "worker/retention.h"
#include "worker/round.h"
#include "worker/twin.h"
#include "worker/views.h"

typedef struct Round
{
	Resident *resident;
	uint64 ticket;
	Outcome outcome;
	Committed committed;
	bool loads;
	bool has_batch;
	bool expects_unsound_views;
	bool is_reading_views;
	Problem problem;
} Round;

static uint64 catalog_generation = 1;

static void
on_relation_change(Datum argument, Oid relation)
{
	catalog_generation++;
}

static void
on_catalog_change(Datum argument, int cache, uint32 hash)
{
	catalog_generation++;
}

void
round_note_promotion(void)
{
	catalog_generation++;
}

void
round_register_callbacks(void)
{
	CacheRegisterRelcacheCallback(on_relation_change, (Datum) 0);
	/* A view is a constraint, and its owner's right to it may come from a membership. */
	CacheRegisterSyscacheCallback(CONSTROID, on_catalog_change, (Datum) 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_catalog_change, (Datum) 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_catalog_change, (Datum) 0);
	CacheRegisterSyscacheCallback(ENUMOID, on_catalog_change, (Datum) 0);
	CacheRegisterSyscacheCallback(PROCOID, on_catalog_change, (Datum) 0);
}

bool
round_is_awaited(const Resident *resident)
{
	return pg_atomic_read_u64(&resident->slot->tickets) > resident->served;
}

bool
round_is_due(const Resident *resident)
{
	if (resident->is_held || (resident->keyed == NULL && !job_may_begin(false)))
		return false;
	if (round_is_awaited(resident) || resident->catalog_generation != catalog_generation)
		return true;
	if (resident->keyed == NULL)
		return retry_is_due(&resident->retry);
	return slot_needs_load(resident->slot) || resident->changed || resident->backlog_bytes > 0 ||
		   feed_has_news(resident) || views_are_due(resident);
}

static bool
reload_is_requested(const Resident *resident)
{
	LWLockAcquire(&resident->slot->lock, LW_SHARED);

	bool requested = slot_needs_load(resident->slot);

	slot_unlock(resident->slot);
	return requested;
}

/*
 * The snapshot comes first. A transaction that it sees had handed over its changes, or asked for a
 * reload, before it became visible, so we find either when we look afterwards.
 */
static void
survey(void *argument)
{
	Round *round = argument;
	Resident *resident = round->resident;
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());

	backlog_drain_queue();
	AcceptInvalidationMessages();
	remember_snapshot(resident, snapshot);
	backlog_resolve(resident, snapshot, &round->committed);
	round->committed.unknown |= !feed_survey(resident, snapshot);
	UnregisterSnapshot(snapshot);

	committed_await_definitions(&round->committed);

	uint64 generation = catalog_generation;
	const GraphDefinition *definition = graph_definition_find(resident->oid);

	if (definition == NULL)
	{
		round->outcome = OUTCOME_UNKNOWN;
		return;
	}
	resident->acyclic = definition->acyclic;
	round->loads = resident->keyed == NULL || round->committed.unknown ||
				   !backlog_explains(resident, definition->fingerprint) ||
				   reload_is_requested(resident);
	if (!definition->captured || (!definition->is_replayed && RecoveryInProgress()))
		round->outcome = OUTCOME_UNCAPTURED;
	else if (resident->outcome == OUTCOME_FAILED && round->ticket == resident->served &&
			 !retry_is_due(&resident->retry))
		round->outcome = OUTCOME_FAILED;

	/* Before a load too, since the last reading may be what failed. */
	if (resident->catalog_generation == generation &&
		!(round->loads && round->outcome == OUTCOME_CURRENT))
		return;
	resident->catalog_generation = generation;

	/* Reading a key may check a domain, and users' code needs a snapshot. */
	PushActiveSnapshot(GetTransactionSnapshot());
	round->is_reading_views = true;
	views_read_catalog(resident, round->expects_unsound_views);
	round->is_reading_views = false;
	PopActiveSnapshot();

	/* Stored views and watches must stop when the owner loses the right to the table. */
	if (round->outcome == OUTCOME_CURRENT)
		graph_definition_check(definition);
}

static void
apply_batch(void *argument)
{
	Round *round = argument;
	Resident *resident = round->resident;

	resident->batch = (BatchFigures){.changes = round->committed.changes};
	if (resident->batch.changes > 0)
		views_reclaim_graph(resident);

	bool computes = views_choose(resident);

	if (!computes && resident->batch.changes == 0)
		return;
	resident_exclude_searches(resident);

	/* The other views learn by a batch, if need be an empty one, that the graph has more ids. */
	round->has_batch = (computes && views_hold_sources(resident)) || resident->batch.changes > 0;
	if (!round->has_batch)
		return;

	double start = clock_ms();

	retention_make_room(resident, resident->batch.changes);
	keyed_graph_begin_batch(resident->keyed, resident->batch.changes,
							Min(resident->history.first, twins_kept_position(resident)));
	committed_stage(resident, &round->committed);
	round->loads = !keyed_graph_apply(resident->keyed);
	twins_note_applied(resident);
	resident->batch.apply_ms = clock_ms() - start;
	if (round->loads)
		ereport(LOG, errmsg("incgraph graph with OID %u does not match its changes", resident->oid),
				errdetail("It is loaded again. An expression in it may not be immutable."));
}

static bool
is_recovery_conflict(const Problem *problem)
{
	return RecoveryInProgress() && (problem->sqlstate == ERRCODE_T_R_SERIALIZATION_FAILURE ||
									problem->sqlstate == ERRCODE_T_R_DEADLOCK_DETECTED);
}

/*
 * Replay waits for the whole transaction of a snapshot that is in its way, or cancels it. So the
 * survey has one of its own, and is done again if canceled, adding to what it had found. In a
 * subtransaction the conflict would end the worker, so a standby uses none until a view needs it.
 */
static bool
follow_changes(Round *round)
{
	round->expects_unsound_views = !RecoveryInProgress();
	while (!attempt(survey, round, &round->problem))
	{
		if (!is_recovery_conflict(&round->problem))
		{
			if (round->expects_unsound_views || !round->is_reading_views)
				return false;
			round->expects_unsound_views = true;
		}
		round->is_reading_views = false;
		round->resident->catalog_generation = 0;
	}
	return round->outcome != OUTCOME_CURRENT || round->loads ||
		   attempt(apply_batch, round, &round->problem);
}

/* The views that this round has chosen will count as computed in its version. */
static void
note_version(Resident *resident)
{
	ListCell *cell;

	resident->batch.version = resident->version;
	foreach (cell, resident->views)
		if (((ResidentView *) lfirst(cell))->to_compute &&
			!((ResidentView *) lfirst(cell))->is_running)
			((ResidentView *) lfirst(cell))->last_batch = resident->batch;
}

static void
choose_views(void *resident)
{
	views_choose(resident);
	views_hold_sources(resident);
}

/*
 * The views are computed before the graph is published, since readers under `eventual` go on with
 * the edition before until then.
 */
static void
load(Round *round)
{
	Resident *resident = round->resident;
	Job job = {.subject = resident};
	double start = clock_ms();

	pgstat_report_activity(STATE_RUNNING, "loading a graph");
	resident->is_held = true;
	resident->read_before_load = pg_atomic_read_u64(&resident->slot->last_read);
	job_begin(&job);
	round->outcome = load_graph(resident, &round->problem);
	if (round->outcome == OUTCOME_CURRENT)
	{
		resident->batch = (BatchFigures){0, resident->keyed->loaded_rows, clock_ms() - start};
		if (!attempt(choose_views, resident, &round->problem))
			round->outcome = OUTCOME_FAILED;
	}
	if (round->outcome == OUTCOME_CURRENT)
	{
		resident->version++;
		resident->changed = true;
		indexing_follow(resident, false);
		note_version(resident);
		compute_after_load(resident);
	}
	job_end(&job);
	resident->is_held = false;
	pgstat_report_activity(STATE_IDLE, NULL);
}

/* Without a feed each write calls for a load, so a standby loads unasked only what is read. */
static bool
is_worth_loading(const Round *round)
{
	const Resident *resident = round->resident;

	return !RecoveryInProgress() || round->ticket > resident->served ||
		   pg_atomic_read_u64(&resident->slot->last_read) != resident->read_before_load;
}

/* Unloads it until it is read. A reader who is still waiting draws another ticket. */
static bool
put_off(Round *round)
{
	Resident *resident = round->resident;

	resident_unload(resident);
	resident->retry = (Retry){0};
	resident->read_before_load = pg_atomic_read_u64(&resident->slot->last_read);
	round->outcome = OUTCOME_CURRENT;
	publish_outcome(resident, round->ticket, OUTCOME_CURRENT, NULL);
	return true;
}

/* False if the graph has failed. */
static bool
advance(Round *round)
{
	Resident *resident = round->resident;
	bool followed = follow_changes(round);

	committed_free(&round->committed);
	if (!followed)
		return is_recovery_conflict(&round->problem) && put_off(round);
	if (round->outcome != OUTCOME_CURRENT)
		return true;

	if (!round->loads)
	{
		resident->version += round->has_batch;
		resident->changed |= round->has_batch;
		indexing_follow(resident, round->has_batch);
		note_version(resident);
		if (round->has_batch)
			views_update(resident);
	}
	else if (!is_worth_loading(round))
		return put_off(round);
	else if (job_may_begin(false))
		load(round);
	else
	{
		/* The round is left unfinished, and is due again once a job may begin. */
		resident_drop_engine(resident);
		LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
		resident->slot->reload = true;
		slot_unlock(resident->slot);
		resident->retry.at = GetCurrentTimestamp();
		return true;
	}
	if (round->outcome == OUTCOME_FAILED && is_recovery_conflict(&round->problem))
		return put_off(round);
	if (round->outcome != OUTCOME_CURRENT)
		return round->outcome != OUTCOME_FAILED;

	resident->has_idle_work |= resident->changed;
	if (!publish_current(resident, round->ticket, &round->problem))
		return false;
	resident->retry = (Retry){0};
	return true;
}

/*
 * It is tried again when it is read, and by itself only if a stored view or a watch waits for it.
 */
static void
fail(Round *round)
{
	Resident *resident = round->resident;

	resident_unload(resident);
	resident->retry.at = 0;
	if (resident->followed)
		retry_later(&resident->retry, 2000, 300000);
	ereport(
		LOG, errcode(round->problem.sqlstate),
		errmsg("incgraph graph with OID %u has failed: %s", resident->oid, round->problem.message));
	publish_outcome(resident, round->ticket, OUTCOME_FAILED, &round->problem);
}

bool
round_run(Resident *resident)
{
	Round round = {.resident = resident,
				   .ticket = pg_atomic_read_u64(&resident->slot->tickets),
				   .committed.chunks = DLIST_STATIC_INIT(round.committed.chunks)};

	pg_memory_barrier();
	if (!advance(&round))
		fail(&round);
	else if (round.outcome != OUTCOME_CURRENT)
	{
		if (round.outcome == OUTCOME_BLOCKED)
			retry_later(&resident->retry, 5, 250);
		else if (round.outcome != OUTCOME_FAILED)
		{
			resident_unload(resident);
			resident->retry = (Retry){0};
		}
		publish_outcome(resident, round.ticket, round.outcome, NULL);
	}
	return round.outcome != OUTCOME_UNKNOWN;
}

void
round_publish(Resident *resident)
{
	Round round = {resident, resident->served};

	resident->has_idle_work = true;
	if (!publish_current(resident, round.ticket, &round.problem))
		fail(&round);
}

static void
idle_step(void *argument)
{
	Resident *resident = argument;
	int count;
	View **views = resident_engine_views(resident, &count);

	resident->has_idle_work = engine_idle(resident->keyed->graph, views, count);
}

void
round_idle(Resident *resident)
{
	ListCell *cell;

	if (!attempt(idle_step, resident, NULL))
	{
		View *spoilt = engine_idle_failed(resident->keyed->graph);

		resident->idle_work_failed = true;
		foreach (cell, resident->views)
			if (spoilt != NULL && ((ResidentView *) lfirst(cell))->view == spoilt)
				views_reset(resident, lfirst(cell));
	}
	resident_report_figures(resident);
}
