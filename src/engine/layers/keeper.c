/*
 * All rebuilding waits for changes in proportion to its cost, so it adds O(1) to a change.
 */
#include "engine/layers/keeper.h"

#include "engine/layers/plan.h"

#define STEP_MS 2.0
#define SLICE_WORK 20000 /* between two looks at the clock, or at the host */

/* Under auto, a wave over the upper layer may take this share of the steps of one over the graph.
 */
#define GOOD_SHARE 0.6

/* The few pages that any layers take are not held against a small graph. */
#define LEAST_SHORTCUT_BYTES ((size_t) 64 << 10)

#define MAX_REFUSALS 16

typedef struct LayerKeeper
{
	Graph *graph;
	uint64_t epoch;
	uint64_t clock;
	bool working; /* found set, it means that the work jumped out */
	int refusals; /* builds in a row that were not worth keeping */

	/* The graph when the last build began, and since. */
	uint64_t built_edges;
	uint64_t changes;
	double built_share;

	Memory *memory; /* NULL while there are no layers, nor a build */
	Structure *structure;
	Planner *planner;
	VertexVector freed; /* for the next local plan */
	bool complete;      /* the first plan is through */
	bool judged;        /* they were whole at some time, and good enough to keep */
} LayerKeeper;

static void
drop(LayerKeeper *keeper)
{
	if (keeper->structure != NULL)
		keeper->clock = keeper->structure->layers.clock;
	memory_destroy(keeper->memory);
	keeper->graph->layers = NULL;
	keeper->memory = NULL;
	keeper->structure = NULL;
	keeper->freed = (VertexVector){0};
	keeper->complete = keeper->judged = keeper->working = false;
}

static LayerKeeper *
find_keeper(Graph *graph)
{
	LayerKeeper *keeper = graph->layer_keeper;

	if (keeper != NULL && keeper->working)
		drop(keeper);
	return keeper;
}

static LayerKeeper *
provide_keeper(Graph *graph)
{
	if (find_keeper(graph) == NULL)
	{
		graph->layer_keeper = memory_zeroed(graph->memory, sizeof(LayerKeeper));
		graph->layer_keeper->graph = graph;
	}
	return graph->layer_keeper;
}

void
layers_apply(Graph *graph)
{
	LayerKeeper *keeper = find_keeper(graph);

	if (keeper == NULL)
		return;
	keeper->changes += graph->batch.inserted.count + graph->batch.deleted.count;
	if (keeper->structure != NULL)
		structure_apply(keeper->structure);
}

static double
upper_share(const LayerKeeper *keeper)
{
	return (double) (structure_upper_edges(keeper->structure) + 1) /
		   (double) (keeper->graph->edges + 1);
}

static bool
has_been_resized(const LayerKeeper *keeper)
{
	uint64_t edges = keeper->graph->edges;

	return edges > 2 * keeper->built_edges || edges < keeper->built_edges / 2;
}

/* Local upkeep keeps most of what it finds, so it suits neither another scale nor another graph. */
static bool
is_outdated(const LayerKeeper *keeper)
{
	return keeper->complete &&
		   (has_been_resized(keeper) || (keeper->changes > keeper->graph->edges / 2 &&
										 upper_share(keeper) > 1.25 * keeper->built_share + 0.05));
}

/* Each refusal in a row doubles the changes that it takes. */
bool
layers_are_untried(const Graph *graph)
{
	const LayerKeeper *keeper = graph->layer_keeper;

	return keeper == NULL || has_been_resized(keeper) ||
		   keeper->changes >> keeper->refusals > graph->edges;
}

static bool
is_worth_trying(const LayerKeeper *keeper)
{
	return keeper->graph->edges > 0 && (keeper->refusals == 0 || layers_are_untried(keeper->graph));
}

/* Gathering the free vertices reads every id, and planning reads all their edges. */
static bool
loose_vertices_are_due(const LayerKeeper *keeper)
{
	const Structure *structure = keeper->structure;
	uint64_t loose_edges = structure_upper_edges(structure) - structure->layers.shortcuts;

	return structure->loose_changes > loose_edges / 2 + keeper->graph->id_limit / 64 + 16;
}

static bool
has_work(const LayerKeeper *keeper)
{
	const Structure *structure = keeper->structure;

	return structure == NULL || structure->first_dirty != NO_COMMUNITY ||
		   structure->first_unlisted != NO_BOUNDARY || planner_busy(keeper->planner) ||
		   keeper->freed.count > 0 || loose_vertices_are_due(keeper);
}

static void
begin_build(LayerKeeper *keeper)
{
	Graph *graph = keeper->graph;

	keeper->built_edges = graph->edges;
	keeper->changes = 0;
	keeper->memory = memory_create_child(graph->memory);
	keeper->structure = structure_create(graph, keeper->memory, ++keeper->epoch, keeper->clock);
	keeper->planner = planner_create(keeper->structure);
	planner_start(keeper->planner, NULL);
}

/* Does the most pressing of the things that has_work() looks for. */
static void
work_a_little(LayerKeeper *keeper)
{
	Structure *structure = keeper->structure;
	bool planning = planner_busy(keeper->planner);

	if (structure->first_dirty != NO_COMMUNITY)
		structure_refresh_next(structure, &keeper->freed);
	else if (!planning && keeper->freed.count > 0)
		planner_start(keeper->planner, &keeper->freed);
	else if (structure->first_unlisted != NO_BOUNDARY && (!planning || keeper->complete))
		structure_list_next(structure);
	else if (planning)
		planner_step(keeper->planner, SLICE_WORK);
	else
	{
		structure->loose_changes = 0;
		planner_start(keeper->planner, NULL);
	}
}

static void
set_shortcut_bytes(LayerKeeper *keeper)
{
	size_t budget = structure_budget(keeper->graph);
	size_t taken = memory_bytes(keeper->memory);

	keeper->structure->layers.shortcut_bytes =
		budget > taken + LEAST_SHORTCUT_BYTES ? budget - taken : LEAST_SHORTCUT_BYTES;
}

/* Works until nothing is left, or for one step. */
static void
work(LayerKeeper *keeper, bool one_step)
{
	Graph *graph = keeper->graph;
	double deadline = clock_ms() + STEP_MS;

	graph->layers = NULL;
	keeper->working = true;
	if (keeper->structure == NULL)
		begin_build(keeper);

	Structure *structure = keeper->structure;

	for (uint64_t look = structure->work + SLICE_WORK; has_work(keeper);)
	{
		work_a_little(keeper);
		if (structure->work < look)
			continue;
		look = structure->work + SLICE_WORK;
		host_poll(graph->host);
		if (one_step && clock_ms() > deadline)
			break;
	}

	/* A plan's scratch is not held against the views, which would drop tables for it. */
	if (!planner_busy(keeper->planner))
	{
		set_shortcut_bytes(keeper);
		if (!keeper->complete)
			keeper->built_share = upper_share(keeper);
		keeper->complete = true;
	}
	keeper->working = false;
	graph->layers = keeper->complete ? &structure->layers : NULL;
}

const Layers *
layers_require(Graph *graph)
{
	LayerKeeper *keeper = provide_keeper(graph);

	if (is_outdated(keeper))
		drop(keeper);
	if (has_work(keeper))
		work(keeper, false);
	return graph->layers;
}

static void
dismiss(LayerKeeper *keeper)
{
	drop(keeper);
	keeper->built_edges = keeper->graph->edges;
	keeper->changes = 0;
}

bool
layers_idle(Graph *graph, LayerDemand demand)
{
	if (demand == DEMAND_NONE)
	{
		layers_drop(graph);
		return false;
	}
	if (graph->layers_given_up && graph->layers == NULL)
		return false;

	LayerKeeper *keeper = provide_keeper(graph);

	if (demand == DEMAND_DOUBTED)
	{
		if (keeper->structure != NULL)
			dismiss(keeper);
		return false;
	}
	if (is_outdated(keeper))
		drop(keeper);
	if (keeper->structure == NULL && demand != DEMAND_FORCED && !is_worth_trying(keeper))
		return false;
	if (demand == DEMAND_RESTING && keeper->judged)
		return false;

	bool worked = has_work(keeper);

	if (worked)
		work(keeper, true);
	if (demand != DEMAND_FORCED && !has_work(keeper) && upper_share(keeper) > GOOD_SHARE)
	{
		dismiss(keeper);
		keeper->refusals += keeper->refusals < MAX_REFUSALS;
	}
	else if (keeper->complete && keeper->changes > graph->edges)
		keeper->refusals = 0;
	keeper->judged |= !has_work(keeper);
	return worked;
}

void
layers_drop(Graph *graph)
{
	if (graph->layer_keeper != NULL)
		drop(graph->layer_keeper);
}

void
layers_give_up(Graph *graph)
{
	layers_drop(graph);
	graph->layers_given_up = true;
}

LayerCounts
layers_count(const Graph *graph)
{
	const Layers *layers = graph->layers;

	if (layers == NULL || layers->community_count == 0)
		return (LayerCounts){0};
	return (LayerCounts){
		.communities = layers->community_count,
		.upper_vertices = graph->vertices > layers->members ? graph->vertices - layers->members : 0,
		.upper_edges = structure_upper_edges(graph->layer_keeper->structure),
		.proxies = layers->proxies,
	};
}
