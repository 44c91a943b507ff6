#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"

#include "engine/search/pairs.h"
#include "worker/indexing.h"
#include "worker/job.h"
#include "worker/process.h"

static IndexDemand
demand_of(const ResidentView *view)
{
	return pairs_index_demand(view->algorithm, view->options.engine.strategy);
}

static IndexDemand
greatest_demand(const Resident *resident)
{
	IndexDemand greatest = INDEX_UNWANTED;
	ListCell *cell;

	foreach (cell, resident->views)
		greatest = Max(greatest, demand_of(lfirst(cell)));
	return greatest;
}

/* The caller excludes searches, unless the index is to be kept. */
static void
give_up(Resident *resident, bool keeps_index, const char *why)
{
	job_cancel(resident->keyed);
	routing_give_up(resident->keyed->graph, keeps_index);
	ereport(LOG, errmsg("incgraph gives up a routing index of the graph with OID %u: %s",
						resident->oid, why));
}

bool
indexing_give_way(Resident *resident)
{
	IndexFigures figures = routing_figures(resident->keyed->graph);

	if (figures.demand != INDEX_IF_GOOD || figures.bytes == 0)
		return false;
	resident_exclude_searches(resident);
	give_up(resident, false, "the graph or a view needs the memory");
	return true;
}

/* A batch may have to move a side of the adjacency, which is less than half of the graph. */
void
indexing_make_room(Resident *resident, int64 room)
{
	if (room < (int64) memory_own_bytes(resident->keyed->graph->memory) / 2)
		indexing_give_way(resident);
}

static void
update(void *graph)
{
	routing_update(graph);
}

static void
state_demand(void *argument)
{
	const Resident *resident = argument;

	routing_demand(resident->keyed->graph, greatest_demand(resident));
}

void
indexing_follow(Resident *resident, bool has_batch)
{
	Graph *graph = resident->keyed->graph;
	IndexDemand before = routing_figures(graph).demand;
	IndexDemand demand = greatest_demand(resident);
	double start = clock_ms();
	Problem problem;

	if (demand != before && demand == INDEX_UNWANTED)
	{
		resident_exclude_searches(resident);
		job_cancel(resident->keyed);
	}
	if (demand != before && !attempt(state_demand, resident, NULL))
		return;
	if (!has_batch || demand == INDEX_UNWANTED)
		return;
	if (!attempt(update, graph, &problem))
		give_up(resident, false, problem.message);
	resident->batch.apply_ms += clock_ms() - start;
}

bool
indexing_delays(const Resident *resident, const ResidentView *view)
{
	return demand_of(view) == INDEX_FORCED &&
		   routing_figures(resident->keyed->graph).state == INDEX_BUILDING;
}

static void
build(void *graph)
{
	routing_build(graph);
}

static void
install(void *graph)
{
	routing_install(graph);
}

/* No version changes, so readers are only told where the index is now. */
static void
finish(Resident *resident)
{
	Graph *graph = resident->keyed->graph;
	Problem problem;

	resident_exclude_searches(resident);
	if (!attempt(install, graph, &problem))
		give_up(resident, true, problem.message);
	LWLockAcquire(&resident->slot->lock, LW_EXCLUSIVE);
	resident->slot->shared.index = routing_hierarchy_copy(graph);
	slot_unlock(resident->slot);
	resident_admit_searches(resident);
}

static void
run_job(Resident *resident, bool is_awaited)
{
	Job job = {.subject = resident->keyed, .is_background = !is_awaited};
	Problem problem;

	activity = (Activity){resident->oid, .optional = !is_awaited};
	job_begin(&job);

	bool built = job_attempt(build, resident->keyed->graph, &problem);

	job_end(&job);
	if (!job.is_cancelled)
	{
		if (built)
			finish(resident);
		else
			give_up(resident, true, problem.message);
		resident_report_figures(resident);
	}
	activity = (Activity){0};
	SetLatch(MyLatch); /* other jobs may have waited for this one */
}

void
indexing_next(void)
{
	ListCell *cell;

	foreach (cell, residents)
	{
		Resident *resident = lfirst(cell);

		if (resident->keyed == NULL || resident->is_held || !routing_is_due(resident->keyed->graph))
			continue;

		IndexFigures figures = routing_figures(resident->keyed->graph);
		bool is_awaited = figures.demand == INDEX_FORCED && figures.state == INDEX_BUILDING;

		if (!job_may_begin(!is_awaited))
			continue;
		run_job(resident, is_awaited);
		return;
	}
}
