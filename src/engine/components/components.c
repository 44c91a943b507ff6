/*
 * components: each vertex's weakly connected component, labeled with its smallest key or with a
 * number that lasts.
 *
 * The view keeps a spanning forest (forest.h), in the manner of ACGraph's dependence trees.
 * Deleting an edge outside the forest changes nothing. Deleting a tree edge starts a search for a
 * replacement, and if there is none, the component splits. An inserted edge between two components
 * merges them. A split or a merge renumbers only the smaller side.
 *
 * Readers find a vertex's label and size through its component's number, so a new one is one write.
 * A component that loses its smallest key takes the next from a heap of its members.
 */
#include "engine/base/parallel.h"
#include "engine/components/membership.h"
#include "engine/components/sets.h"
#include "engine/view/builtin.h"

#define NUMBERING_GRAIN 8192
#define IDLE_IDS 4096
#define LARGE_COMPONENT 1024 /* gets its heap in idle time, before it needs one */

/* The size and the smallest key of a run of vertices that are all in one component. */
typedef struct PartialCount
{
	uint32_t number;
	uint32_t size;
	Vertex least;
} PartialCount;

static Components *
prepare(View *view)
{
	Components *state = view->state;
	uint32_t capacity = view->graph->capacity;

	if (state == NULL)
	{
		state = view->state = memory_zeroed(view->memory, sizeof(Components));
		state->view = state->forest.view = view;
		state->heaps = (KeyHeaps){.graph = view->graph, .memory = view->memory};
		if (shows_stable_labels(&view->options))
			stable_labels_init(&state->labels, view);
	}
	if (capacity > state->forest.capacity)
	{
		MEMORY_EXTEND(view->memory, state->heaps.places, state->forest.capacity, capacity, 0);
		marks_reserve(&state->moved, view->memory, capacity);
		marks_reserve(&state->touched, view->memory, capacity);
		forest_reserve(&state->forest);
	}
	return state;
}

static void
show_sheets(Components *state)
{
	const Graph *graph = state->view->graph;
	Output *output = &state->view->output;

	view_show_vertex_rows(state->view, state->forest.components, sizeof(uint32_t), graph->vertices);
	output->sheets[NUMBERS_SHEET].changed = &state->moved;
	output->sheets[GROUPS_SHEET] = (Sheet){state->records.items, sizeof(ComponentRecord),
										   state->records.count, &state->touched};
	if (shows_stable_labels(&state->view->options))
		stable_labels_show(&state->labels, &state->records,
						   state->components.count - state->free_numbers.count);
	VECTOR_CLEAR(state->view->memory, state->former_numbers);
	VECTOR_CLEAR(state->view->memory, state->scratch);
}

/*
 * New vertices join a neighbor's component before any split is looked for, since one of them may be
 * what keeps two sides connected.
 */
static void
place_added_vertices(Components *state)
{
	const Batch *batch = &state->view->graph->batch;
	const uint32_t *numbers = state->forest.components;

	for (size_t i = 0; batch->added.count > 0 && i < batch->inserted.count; i++)
	{
		const Edge *edge = &batch->inserted.items[i];
		Vertex vertex = numbers[edge->to] == NO_COMPONENT ? edge->to : edge->from;
		Vertex neighbor = vertex == edge->to ? edge->from : edge->to;

		if (numbers[vertex] == NO_COMPONENT && numbers[neighbor] != NO_COMPONENT)
		{
			forest_set_parent(&state->forest, vertex, neighbor);
			membership_move(state, vertex, numbers[neighbor]);
		}
		host_poll_at(state->view->host, i);
	}
	for (size_t i = 0; i < batch->added.count; i++)
	{
		Vertex vertex = batch->added.items[i];

		if (numbers[vertex] == NO_COMPONENT)
		{
			forest_set_parent(&state->forest, vertex, NO_VERTEX);
			membership_move(state, vertex, membership_new_component(state, vertex));
		}
		host_poll_at(state->view->host, i);
	}
	state->added_since_idle += batch->added.count;
}

/* Leaves each component with one root: an orphan gets a new parent, or its side splits off. */
static bool
reconnect_orphans(Components *state, const VertexVector *orphans)
{
	Forest *forest = &state->forest;

	for (size_t i = 0; i < orphans->count; i++)
	{
		Vertex orphan = orphans->items[i];
		uint32_t number = forest->components[orphan];

		host_poll_at(state->view->host, i);
		if (number == NO_COMPONENT || forest->parents[orphan] != NO_VERTEX)
			continue;

		Component *component = &state->components.items[number];

		if (component->root == NO_VERTEX)
		{
			component->root = orphan;
			continue;
		}

		Reconnection result = forest_reconnect(forest, orphan, component->root);

		if (result.root == NO_VERTEX)
			return false;
		component->root = result.root;
		if (result.piece != NULL)
			membership_move_all(state, result.piece,
								membership_new_component(state, result.piece->items[0]));
	}
	return true;
}

static bool
merge_components(Components *state)
{
	const EdgeVector *inserted = &state->view->graph->batch.inserted;
	const uint32_t *numbers = state->forest.components;
	Component *components = state->components.items;

	for (size_t i = 0; i < inserted->count; i++)
	{
		Vertex from = inserted->items[i].from;
		Vertex to = inserted->items[i].to;

		host_poll_at(state->view->host, i);
		if (numbers[from] == numbers[to])
			continue;

		Vertex small = components[numbers[from]].size < components[numbers[to]].size ? from : to;
		Vertex large = small == from ? to : from;
		const VertexVector *members = forest_attach_component(&state->forest, small, large);

		if (members == NULL)
			return false;
		membership_drop_heap(state, &components[numbers[small]]);
		membership_move_all(state, members, numbers[large]);
	}
	return true;
}

static bool
components_repair(View *view)
{
	Components *state = prepare(view);
	const Batch *batch = &view->graph->batch;

	if (state->forest.levels_exhausted ||
		!view_spend(view, batch->inserted.count + batch->deleted.count))
		return false;
	forest_cut(&state->forest, &state->scratch);
	membership_move_all(state, &batch->removed, NO_COMPONENT);
	place_added_vertices(state);
	if (!reconnect_orphans(state, &state->scratch) || !merge_components(state))
		return false;

	/* A recompute would have to do the rest too, so giving way to one would gain nothing. */
	view->run.budget = UINT64_MAX;
	membership_publish(state);
	show_sheets(state);
	return true;
}

static void
add_partial_count(Components *state, const PartialCount *partial)
{
	const int64_t *keys = state->view->graph->order.integers;

	if (partial->size == 0)
		return;

	Component *component = &state->components.items[partial->number];
	Vertex least = __atomic_load_n(&component->least, __ATOMIC_RELAXED);

	__atomic_fetch_add(&component->size, partial->size, __ATOMIC_RELAXED);
	while (keys != NULL && keys[partial->least] < keys[least] &&
		   !__atomic_compare_exchange_n(&component->least, &least, partial->least, true,
										__ATOMIC_RELAXED, __ATOMIC_RELAXED))
		continue;
}

/*
 * Gives each vertex its root's number, and finds the components' sizes. If keys are integers, it
 * finds the smallest too; other keys cannot be compared in a parallel region.
 */
static void
number_vertices(void *context, size_t first, size_t end, int thread)
{
	Components *state = context;
	const Graph *graph = state->view->graph;
	const int64_t *keys = graph->order.integers;
	uint32_t *numbers = state->forest.components;
	PartialCount partial = {0};

	(void) thread;
	for (Vertex vertex = first; vertex < end; vertex++)
	{
		if (graph->mentions[vertex] == 0)
		{
			numbers[vertex] = NO_COMPONENT;
			continue;
		}

		Vertex root = sets_find(state->heaps.places, vertex);
		uint32_t number = numbers[root];

		if (vertex != root)
			numbers[vertex] = number;
		if (partial.number != number || partial.size == 0)
		{
			add_partial_count(state, &partial);
			partial = (PartialCount){number, 0, vertex};
		}
		partial.size++;
		if (keys != NULL && keys[vertex] < keys[partial.least])
			partial.least = vertex;
	}
	add_partial_count(state, &partial);
}

static void
compare_through_host(Components *state)
{
	const Graph *graph = state->view->graph;

	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		uint32_t number = state->forest.components[vertex];

		if (number != NO_COMPONENT &&
			graph_key_less(graph, vertex, state->components.items[number].least))
			state->components.items[number].least = vertex;
		host_poll_at(state->view->host, vertex);
	}
}

static void
number_anew(Components *state)
{
	View *view = state->view;
	const Graph *graph = view->graph;
	VertexVector *roots = &state->scratch;

	for (size_t i = 0; i < state->components.count; i++)
		membership_drop_heap(state, &state->components.items[i]);
	state->components.count = state->records.count = state->free_numbers.count = roots->count = 0;
	state->idle_cursor = 0;

	/* No heap is left, so the array of places in heaps is free to hold the union-find. */
	forest_build(&state->forest, state->heaps.places, roots);
	VECTOR_RESERVE(view->memory, state->components, roots->count);
	VECTOR_RESERVE(view->memory, state->records, roots->count + 1);
	for (size_t i = 0; i < roots->count; i++)
	{
		state->forest.components[roots->items[i]] =
			membership_new_component(state, roots->items[i]);
		host_poll_at(state->view->host, i);
	}
	parallel_for(view->host, graph->id_limit, NUMBERING_GRAIN, number_vertices, state);
	if (graph->order.integers == NULL)
		compare_through_host(state);
}

static void
components_compute(View *view)
{
	bool has_run = view->state != NULL;
	bool compares = has_run && view->followed;
	Components *state = prepare(view);
	FormerComponents former = {0};

	if (compares || (has_run && shows_stable_labels(&view->options)))
		former = membership_take_former(state);
	number_anew(state);
	membership_publish_all(state, &former, compares);
	show_sheets(state);
}

/* To the labels, the way from the stored rows to the graph is one more batch. */
static void
components_resume(View *view, const Rows *rows)
{
	Components *state = prepare(view);
	FormerComponents former = stable_labels_adopt(&state->labels, rows);

	number_anew(state);
	membership_publish_all(state, &former, false);
	show_sheets(state);
}

/* Does ahead of time what a batch would otherwise do on first need: levels, and large heaps. */
static bool
components_idle(View *view)
{
	Components *state = view->state;
	uint32_t ids = view->output.summary.slots;

	if (state->idle_cursor == ids && state->added_since_idle > ids / 4)
	{
		state->idle_cursor = 0;
		state->added_since_idle = 0;
	}
	for (int i = 0; i < IDLE_IDS && state->idle_cursor < ids; i++)
	{
		Vertex vertex = state->idle_cursor++;
		uint32_t number = state->forest.components[vertex];

		if (number == NO_COMPONENT)
			continue;
		(void) forest_level(&state->forest, vertex);
		if (state->components.items[number].size >= LARGE_COMPONENT)
			membership_add_to_heap(state, &state->components.items[number], vertex);
	}
	return state->idle_cursor < ids;
}

static void
components_rebind(View *view)
{
	((Components *) view->state)->heaps.graph = view->graph;
}

static const char *const label_words[] = {"smallest", "stable", NULL};

static const IncgraphOption options[] = {
	[COMPONENTS_WITH_SIZE] = {.name = "with_size", .type = INCGRAPH_BOOLEAN, .greatest = 1},
	[COMPONENTS_LABEL] = {.name = "label", .type = INCGRAPH_WORD, .words = label_words},
};

#define COMPONENTS_ALGORITHM(label_type, count)                                                    \
	.name = "components",                                                                          \
	.description = "weakly connected components, each named by its smallest key",                  \
	.options = options, .option_count = 2,                                                         \
	.columns = {{"vertex", COLUMN_KEY}, {"component", label_type}, {"size", COLUMN_BIGINT}},       \
	.column_count = (count), .key_columns = 1,                                                     \
	.access = {[1] = ACCESS_MEMBERS, [2] = ACCESS_GROUP_BOUNDS}, .groups = &components_groups,     \
	.compute = components_compute, .repair = components_repair,                                    \
	.repair_overlay = components_repair_overlay, .rebind = components_rebind,                      \
	.idle = components_idle, .check = check_components

static const Algorithm stable_sized = {
	COMPONENTS_ALGORITHM(COLUMN_BIGINT, 3),
	.resume = components_resume,
	.read = components_read_stable_sized,
};

static const Algorithm stable = {
	COMPONENTS_ALGORITHM(COLUMN_BIGINT, 2),
	.variants = {{COMPONENTS_WITH_SIZE, 1, &stable_sized}},
	.resume = components_resume,
	.read = components_read_stable,
};

static const Algorithm sized = {
	COMPONENTS_ALGORITHM(COLUMN_KEY, 3),
	.read = components_read_sized,
};

const Algorithm components_algorithm = {
	COMPONENTS_ALGORITHM(COLUMN_KEY, 2),
	.variants = {{COMPONENTS_LABEL, 1, &stable}, {COMPONENTS_WITH_SIZE, 1, &sized}},
	.read = components_read,
};
