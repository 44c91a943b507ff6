#include "postgres.h"

#include "follow/watch.h"
#include "read/health.h"
#include "read/obstacle.h"
#include "shared/launch.h"
#include "shared/view_status.h"

static const char *
slot_error(const GraphSlot *slot)
{
	if (slot->state == GRAPH_FAILED)
		return pstrdup(slot->problem.message);
	if (slot->neglect == NEGLECT_LOCKED)
		return "The load waits for a lock on the graph's table.";
	if (slot->neglect == NEGLECT_NO_WORKER)
		return obstacle_reason(OBSTACLE_NO_WORKER);
	if (slot->neglect == NEGLECT_RESTORE)
		return "A restore has written the graph's table. The next read, write or sync catches up.";
	return mapping_is_possible(slot) ? NULL : obstacle_reason(OBSTACLE_NO_SHARED_MEMORY);
}

static void
check_graph(void *graph)
{
	graph_definition_check(graph);
}

Health
graph_health(const GraphDefinition *graph)
{
	GraphSlot *slot = slot_lock_if_known(graph->graph);
	Health health = {GRAPH_UNLOADED, registry_trouble()};
	Problem problem;

	if (slot != NULL)
	{
		health = (Health){slot->state, slot_error(slot)};
		slot_unlock(slot);
	}
	else if (registry != NULL && launch_is_out_of_slots())
		health.error = obstacle_reason(OBSTACLE_NO_GRAPH_SLOT);

	if (graph->unfit != NULL)
		health.error = psprintf("The table cannot carry a graph. %s", graph->unfit);
	else if (!graph->captured)
		health.error = obstacle_reason(OBSTACLE_UNCAPTURED);
	else if (!attempt(check_graph, unconstify(GraphDefinition *, graph), &problem))
		health.error = pstrdup(problem.message);
	return health;
}

static void
check_view(void *view)
{
	view_definition_get(*(Oid *) view);
}

static void
check_watches(void *view)
{
	watches_check(view_definition_get(*(Oid *) view));
}

/* What the worker says, given that the graph is ready. */
static Health
health_in_worker(const ViewDeclaration *view)
{
	GraphSlot *slot = slot_lock_if_known(view->graph);
	const ViewStatus *status = slot != NULL ? view_status_find(slot, view->view) : NULL;
	Health health = {status != NULL ? status->state : GRAPH_LOADING};

	if (status != NULL && view_status_problem(status) != NULL)
		health = (Health){GRAPH_FAILED, pstrdup(view_status_problem(status)->message)};
	else if (status != NULL && status->blocked)
		health.error =
			"The worker waits for a lock on the view, or on a row that writing it needs.";
	if (slot != NULL)
		slot_unlock(slot);
	return health;
}

/* The worker leaves out a view or a watch that is unsound, so their errors are found here. */
Health
view_health(const ViewDeclaration *view)
{
	Oid oid = view->view;
	Problem problem;

	if (!attempt(check_view, &oid, &problem))
		return (Health){GRAPH_FAILED, pstrdup(problem.message)};

	Health health = graph_health(graph_definition_get(view->graph));

	if (health.state == GRAPH_READY && health.error == NULL)
		health = health_in_worker(view);
	if (health.error == NULL && view->watches != NIL && !attempt(check_watches, &oid, &problem))
		health.error = psprintf("A watch is left out: %s", problem.message);
	return health;
}
