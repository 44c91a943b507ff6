#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/s_lock.h"
#include "utils/timestamp.h"

#include "read/waiting.h"
#include "shared/launch.h"
#include "shared/locks.h"
#include "shared/view_status.h"

#define LOOK_AGAIN_MS 200

/* A small batch is done sooner than a sleeping process can be woken. */
#define SPIN_MS 0.1

/* A worker that has just exited keeps its slot for a moment. */
#define MOST_REFUSALS 4
#define MOST_REFUSALS_IN_HOPE 1000 /* while an idle one is expected to leave */
#define REFUSAL_PAUSE_MS 5
#define MOST_LAUNCHES 50

Obstacle
waiting_obstacle(void)
{
	if (launch_is_in_worker())
		return OBSTACLE_IN_WORKER;
	if (!launch_is_possible())
		return OBSTACLE_SINGLE_USER;
	return registry_attach(true) ? OBSTACLE_NONE : OBSTACLE_NO_SHARED_MEMORY;
}

static bool
round_has_ended(const Waiting *waiting, const GraphSlot *slot)
{
	return waiting->ticket != 0 && slot == waiting->slot && slot->served >= waiting->ticket;
}

bool
waiting_is_served(const Waiting *waiting, const GraphSlot *slot)
{
	return round_has_ended(waiting, slot) && slot->outcome == OUTCOME_CURRENT &&
		   slot->current != NULL;
}

void
waiting_end(void)
{
	ConditionVariableCancelSleep();
}

/* Queues for the locks as a plain SELECT would, unless we may be the reason for the queue. */
static Obstacle
await_tables(Oid graph)
{
	const GraphDefinition *definition = graph_definition_get(graph);

	waiting_end();
	for (int i = 0; i < definition->table_count; i++)
		if (relation_locked_by_me(definition->tables[i].oid, AccessShareLock))
			return OBSTACLE_LOCK;
	for (int i = 0; i < definition->table_count; i++)
		relation_await_lock(definition->tables[i].oid, AccessShareLock);
	return OBSTACLE_NONE;
}

static Obstacle
judge_round(Waiting *waiting, GraphSlot *slot)
{
	Outcome outcome = slot->outcome;
	Problem problem = slot->problem;

	slot_unlock(slot);
	waiting->ticket = 0;
	switch (outcome)
	{
		case OUTCOME_CURRENT: /* and unloaded since */
			return OBSTACLE_NONE;
		case OUTCOME_BLOCKED:
			return await_tables(waiting->graph);
		case OUTCOME_UNCAPTURED:
			return OBSTACLE_UNCAPTURED;
		case OUTCOME_UNKNOWN:
			return OBSTACLE_DEFINITION;
		case OUTCOME_FAILED:
			break;
	}

	/* The message may quote a row. */
	if (!graph_shows_all_rows_to(graph_definition_get(waiting->graph), GetUserId()))
		strlcpy(problem.message, "its owner can see why in incgraph.graphs",
				sizeof problem.message);
	problem_raise(&problem, "graph", waiting->graph);
}

static Obstacle
find_worker(Waiting *waiting)
{
	LaunchResult result = launch_assign(waiting->graph);

	if (result == LAUNCH_NO_GRAPH_SLOT)
		return OBSTACLE_NO_GRAPH_SLOT;
	if (result == LAUNCH_ASSIGNED)
		return ++waiting->launches > MOST_LAUNCHES ? OBSTACLE_NO_WORKER : OBSTACLE_NONE;
	if (waiting->refusals++ == 0)
		waiting->refused_at = GetCurrentTimestamp();
	if (max_worker_processes == 0 ||
		waiting->refusals >
			(launch_expects_free_slot(waiting->refused_at) ? MOST_REFUSALS_IN_HOPE : MOST_REFUSALS))
		return OBSTACLE_NO_WORKER;
	pg_usleep(REFUSAL_PAUSE_MS * 1000L);
	return OBSTACLE_NONE;
}

static void
draw_ticket(Waiting *waiting, GraphSlot *slot)
{
	Mapping *mapping = slot->views != NULL && OidIsValid(waiting->view) ? mapping_of(slot) : NULL;

	for (ViewStatus *status = OidIsValid(waiting->view) ? mapping_reach(mapping, slot->views)
														: NULL;
		 status != NULL; status = mapping_reach(mapping, status->next))
		if ((waiting->view == ALL_VIEWS || status->view == waiting->view) &&
			view_status_problem(status) != NULL)
			pg_atomic_write_u32(&status->retry, 1);

	Latch *latch = launch_latch(slot);

	waiting->slot = slot;
	waiting->ticket = pg_atomic_add_fetch_u64(&slot->tickets, 1);
	slot_unlock(slot);
	if (latch != NULL)
		SetLatch(latch);

	waiting->drawn_at = clock_ms();
	while (*(volatile uint64 *) &slot->served < waiting->ticket &&
		   clock_ms() < waiting->drawn_at + SPIN_MS)
		SPIN_DELAY();
}

Obstacle
waiting_step(Waiting *waiting, GraphSlot *slot)
{
	if (slot != NULL && !mapping_is_possible(slot))
	{
		slot_unlock(slot);
		return OBSTACLE_NO_SHARED_MEMORY;
	}
	if (slot != NULL && round_has_ended(waiting, slot) && !waiting_is_served(waiting, slot))
		return judge_round(waiting, slot);
	if (slot == NULL || slot->worker == NO_WORKER)
	{
		if (slot != NULL)
			slot_unlock(slot);
		CHECK_FOR_INTERRUPTS();
		return find_worker(waiting);
	}
	if (waiting->ticket == 0 || slot != waiting->slot)
	{
		draw_ticket(waiting, slot);
		CHECK_FOR_INTERRUPTS();
		return OBSTACLE_NONE;
	}

	pid_t worker = slot->scanner != 0 ? slot->scanner : registry->workers[slot->worker].pid;

	slot_unlock(slot);
	if (!ConditionVariableTimedSleep(&slot->changed, LOOK_AGAIN_MS, PG_WAIT_EXTENSION))
		return OBSTACLE_NONE;
	if (worker == 0)
		return launch_forget_stillborn() ? OBSTACLE_NO_WORKER : OBSTACLE_NONE;
	return process_may_wait_for_me(worker) ? OBSTACLE_LOCK : OBSTACLE_NONE;
}
