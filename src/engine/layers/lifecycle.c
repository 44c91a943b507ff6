/*
 * The life cycle of a graph's layers. Every kind of rebuilding waits for a number of changes in
 * proportion to its cost, so it adds O(1) amortized time to a change.
 */
#include "engine/layers/lifecycle.h"

#include "engine/layers/plan.h"

#define STEP_MS 2.0
#define SLICE_WORK 20000 /* between two looks at the clock, or at the host */

/*
 * Under auto, layers are kept only if the upper layer has at most this share of the graph's edges.
 */
#define GOOD_SHARE 0.6

/*
 * A view may always spend this much, or the layers' fixed overhead would leave a small graph none.
 */
#define LEAST_SHORTCUT_BYTES ((size_t) 64 << 10)

#define MAX_REJECTIONS 16

typedef struct LayerLifecycle
{
	Graph *graph;
	uint64_t epoch;
	uint64_t clock;
	bool working;   /* if it is found set, the last work was interrupted by an error */
	int rejections; /* builds in a row that were not worth keeping */

	/* The graph when the last build began, and since. */
	uint64_t built_edges;
	uint64_t changes;
	double built_share;

	Memory *memory; /* NULL while there are no layers, nor a build */
	Structure *structure;
	Planner *planner;
	VertexVector freed; /* for the next local plan */
	bool complete;      /* the first plan has been carried out */
	bool judged;        /* at some time no work was left, and the layers were good enough to keep */
} LayerLifecycle;

static void
drop(LayerLifecycle *life)
{
	if (life->structure != NULL)
		life->clock = life->structure->layers.clock;
	memory_destroy(life->memory);
	life->graph->layers = NULL;
	life->memory = NULL;
	life->structure = NULL;
	life->freed = (VertexVector){0};
	life->complete = life->judged = life->working = false;
}

static LayerLifecycle *
find_lifecycle(Graph *graph)
{
	LayerLifecycle *life = graph->layer_lifecycle;

	if (life != NULL && life->working)
		drop(life);
	return life;
}

static LayerLifecycle *
provide_lifecycle(Graph *graph)
{
	if (find_lifecycle(graph) == NULL)
	{
		graph->layer_lifecycle = memory_zeroed(graph->memory, sizeof(LayerLifecycle));
		graph->layer_lifecycle->graph = graph;
	}
	return graph->layer_lifecycle;
}

void
layers_apply(Graph *graph)
{
	LayerLifecycle *life = find_lifecycle(graph);

	if (life == NULL)
		return;
	life->changes += graph->batch.inserted.count + graph->batch.deleted.count;
	if (life->structure != NULL)
		structure_apply(life->structure);
}

static double
upper_share(const LayerLifecycle *life)
{
	return (double) (structure_upper_edges(life->structure) + 1) /
		   (double) (life->graph->edges + 1);
}

static bool
has_been_resized(const LayerLifecycle *life)
{
	uint64_t edges = life->graph->edges;

	return edges > 2 * life->built_edges || edges < life->built_edges / 2;
}

/*
 * Local upkeep keeps most communities as they are. So layers are built afresh once the graph has
 * doubled or halved, or once many changes have made the upper layer clearly larger.
 */
static bool
is_outdated(const LayerLifecycle *life)
{
	return life->complete &&
		   (has_been_resized(life) || (life->changes > life->graph->edges / 2 &&
									   upper_share(life) > 1.25 * life->built_share + 0.05));
}

/* Each rejected build in a row doubles the changes that it takes to try again. */
bool
layers_are_untried(const Graph *graph)
{
	const LayerLifecycle *life = graph->layer_lifecycle;

	return life == NULL || has_been_resized(life) ||
		   life->changes >> life->rejections > graph->edges;
}

/* Gathering the free vertices reads every id, and planning reads all their edges. */
static bool
loose_vertices_are_due(const LayerLifecycle *life)
{
	const Structure *structure = life->structure;
	uint64_t loose_edges = structure_upper_edges(structure) - structure->layers.shortcuts;

	return structure->loose_changes > loose_edges / 2 + life->graph->id_limit / 64 + 16;
}

static bool
has_work(const LayerLifecycle *life)
{
	const Structure *structure = life->structure;

	return structure == NULL || structure->first_dirty != NO_COMMUNITY ||
		   structure->first_unlisted != NO_BOUNDARY || planner_busy(life->planner) ||
		   life->freed.count > 0 || loose_vertices_are_due(life);
}

static void
begin_build(LayerLifecycle *life)
{
	Graph *graph = life->graph;

	life->built_edges = graph->edges;
	life->changes = 0;
	life->memory = memory_create_child(graph->memory);
	life->structure = structure_create(graph, life->memory, ++life->epoch, life->clock);
	life->planner = planner_create(life->structure);
	planner_start(life->planner, NULL);
}

/* Does the most pressing of the things that has_work() looks for. */
static void
work_a_little(LayerLifecycle *life)
{
	Structure *structure = life->structure;
	bool planning = planner_busy(life->planner);

	if (structure->first_dirty != NO_COMMUNITY)
		structure_refresh_next(structure, &life->freed);
	else if (!planning && life->freed.count > 0)
		planner_start(life->planner, &life->freed);
	else if (structure->first_unlisted != NO_BOUNDARY && (!planning || life->complete))
		structure_list_next(structure);
	else if (planning)
		planner_step(life->planner, SLICE_WORK);
	else
	{
		structure->loose_changes = 0;
		planner_start(life->planner, NULL);
	}
}

static void
set_shortcut_bytes(LayerLifecycle *life)
{
	size_t budget = structure_budget(life->graph);
	size_t taken = memory_bytes(life->memory);

	life->structure->layers.shortcut_bytes =
		budget > taken + LEAST_SHORTCUT_BYTES ? budget - taken : LEAST_SHORTCUT_BYTES;
}

/* Works until nothing is left, or for one step. */
static void
work(LayerLifecycle *life, bool one_step)
{
	Graph *graph = life->graph;
	double deadline = clock_ms() + STEP_MS;

	graph->layers = NULL;
	life->working = true;
	if (life->structure == NULL)
		begin_build(life);

	Structure *structure = life->structure;

	for (uint64_t look = structure->work + SLICE_WORK; has_work(life);)
	{
		work_a_little(life);
		if (structure->work < look)
			continue;
		look = structure->work + SLICE_WORK;
		host_poll(graph->host);
		if (one_step && clock_ms() > deadline)
			break;
	}

	/* Set the views' budget only between plans, or a plan's scratch would cost them tables. */
	if (!planner_busy(life->planner))
	{
		set_shortcut_bytes(life);
		if (!life->complete)
			life->built_share = upper_share(life);
		life->complete = true;
	}
	life->working = false;
	graph->layers = life->complete ? &structure->layers : NULL;
}

const Layers *
layers_require(Graph *graph)
{
	LayerLifecycle *life = provide_lifecycle(graph);

	if (is_outdated(life))
		drop(life);
	if (has_work(life))
		work(life, false);
	return graph->layers;
}

/* Drops layers that do not pay, and starts counting the changes until the next try. */
static void
dismiss(LayerLifecycle *life)
{
	drop(life);
	life->built_edges = life->graph->edges;
	life->changes = 0;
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

	LayerLifecycle *life = provide_lifecycle(graph);

	if (demand == DEMAND_UNPROFITABLE)
	{
		if (life->structure != NULL)
			dismiss(life);
		return false;
	}
	if (is_outdated(life))
		drop(life);
	if (life->structure == NULL && demand != DEMAND_FORCED &&
		(graph->edges == 0 || (life->rejections > 0 && !layers_are_untried(graph))))
		return false;
	if (demand == DEMAND_PAUSED && life->judged)
		return false;

	bool worked = has_work(life);

	if (worked)
		work(life, true);
	if (demand != DEMAND_FORCED && !has_work(life) && upper_share(life) > GOOD_SHARE)
	{
		dismiss(life);
		life->rejections += life->rejections < MAX_REJECTIONS;
	}
	else if (life->complete && life->changes > graph->edges)
		life->rejections = 0;
	life->judged |= !has_work(life);
	return worked;
}

void
layers_drop(Graph *graph)
{
	if (graph->layer_lifecycle != NULL)
		drop(graph->layer_lifecycle);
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
		.upper_edges = structure_upper_edges(graph->layer_lifecycle->structure),
		.proxies = layers->proxies,
	};
}
