#include "engine/components/membership.h"

void
membership_drop_heap(Components *state, Component *component)
{
	if (component->heap == NULL)
		return;
	VECTOR_FREE(state->view->memory, *component->heap);
	memory_free(state->view->memory, component->heap);
	component->heap = NULL;
}

void
membership_add_to_heap(Components *state, Component *component, Vertex vertex)
{
	if (component->heap == NULL)
		component->heap = memory_zeroed(state->view->memory, sizeof(KeyHeap));
	key_heap_add(&state->heaps, component->heap, vertex);
}

uint32_t
membership_new_component(Components *state, Vertex root)
{
	Memory *memory = state->view->memory;
	Component component = {.root = root, .least = root};

	if (state->free_numbers.count > 0)
	{
		uint32_t number = state->free_numbers.items[--state->free_numbers.count];

		state->components.items[number] = component;
		return number;
	}
	VECTOR_PUSH(memory, state->components, component);
	VECTOR_PUSH(memory, state->labels, NO_VERTEX);
	return state->components.count - 1;
}

static void
leave_component(Components *state, uint32_t number, Vertex vertex)
{
	Component *component = &state->components.items[number];

	if (component->heap != NULL)
		key_heap_remove(&state->heaps, component->heap, vertex);
	if (component->root == vertex)
		component->root = NO_VERTEX;
	if (component->least == vertex)
	{
		component->least = NO_VERTEX;
		marks_add(&state->touched, number);
	}
	if (--component->size == 0)
	{
		membership_drop_heap(state, component);
		VECTOR_PUSH(state->view->memory, state->free_numbers, number);
	}
}

static void
enter_component(Components *state, uint32_t number, Vertex vertex)
{
	Component *component = &state->components.items[number];

	if (component->heap != NULL)
		key_heap_add(&state->heaps, component->heap, vertex);
	if (component->size++ == 0 || (component->least != NO_VERTEX &&
								   graph_key_less(state->view->graph, vertex, component->least)))
	{
		component->least = vertex;
		marks_add(&state->touched, number);
	}
}

void
membership_move(Components *state, Vertex vertex, uint32_t number)
{
	uint32_t former = state->forest.components[vertex];

	if (marks_add(&state->moved, vertex))
		VECTOR_PUSH(state->view->memory, state->former_labels, membership_label(state, vertex));
	if (former != NO_COMPONENT)
		leave_component(state, former, vertex);
	if (number != NO_COMPONENT)
		enter_component(state, number, vertex);
	state->forest.components[vertex] = number;
	(void) view_spend(state->view, 1);
}

void
membership_move_all(Components *state, const VertexVector *vertices, uint32_t number)
{
	for (size_t i = 0; i < vertices->count; i++)
	{
		membership_move(state, vertices->items[i], number);
		host_poll_at(state->view->host, i);
	}
}

/*
 * Lists a component from its heap if that is complete, by a search if it is small, and otherwise by
 * a scan of all ids, which then costs a constant for each member. The list holds until the next.
 */
static const VertexVector *
list_members(Components *state, uint32_t number)
{
	const Component *component = &state->components.items[number];
	uint32_t ids = state->view->graph->id_limit;

	if (component->heap != NULL && component->heap->count == component->size)
		return component->heap;
	if (component->size < ids / 32)
		return forest_list_component(&state->forest, component->root);

	state->scratch.count = 0;
	for (Vertex vertex = 0; vertex < ids; vertex++)
	{
		if (state->forest.components[vertex] == number)
			VECTOR_PUSH(state->view->memory, state->scratch, vertex);
		host_poll_at(state->view->host, vertex);
	}
	(void) view_spend(state->view, component->size);
	return &state->scratch;
}

/* Completes the component's heap, and returns the member with the smallest key. */
static Vertex
find_least(Components *state, uint32_t number)
{
	Component *component = &state->components.items[number];
	const VertexVector *members = list_members(state, number);

	for (size_t i = 0; members != component->heap && i < members->count; i++)
	{
		membership_add_to_heap(state, component, members->items[i]);
		host_poll_at(state->view->host, i);
	}
	return component->heap->items[0];
}

/*
 * Updates a component's label, and marks the rows of the members that stayed in it if the host
 * wants them listed. Returns the number of rows that changed and are not marked.
 */
static uint64_t
relabel(Components *state, uint32_t number)
{
	Component *component = &state->components.items[number];
	uint32_t stayed = component->size - component->arrivals;

	component->arrivals = 0;
	if (component->size == 0)
		return 0;
	if (component->least == NO_VERTEX)
		component->least = find_least(state, number);
	if (component->least == state->labels.items[number])
		return 0;
	state->labels.items[number] = component->least;
	if (stayed == 0 || !(state->view->followed || stayed <= state->view->worth_listing))
		return stayed;

	const VertexVector *members = list_members(state, number);

	for (size_t i = 0; i < members->count; i++)
	{
		if (!marks_has(&state->moved, members->items[i]))
			marks_add(&state->view->output.changed, members->items[i]);
		host_poll_at(state->view->host, i);
	}
	return 0;
}

void
membership_publish(Components *state)
{
	View *view = state->view;
	const uint32_t *moved = state->moved.list.items;
	uint64_t unmarked = 0;

	for (size_t i = 0; i < state->moved.list.count; i++)
	{
		uint32_t number = state->forest.components[moved[i]];

		if (number != NO_COMPONENT && marks_has(&state->touched, number))
			state->components.items[number].arrivals++;
		host_poll_at(state->view->host, i);
	}
	for (size_t i = 0; i < state->touched.list.count; i++)
	{
		unmarked += relabel(state, state->touched.list.items[i]);
		host_poll_at(state->view->host, i);
	}
	for (size_t i = 0; i < state->moved.list.count; i++)
	{
		if (membership_label(state, moved[i]) != state->former_labels.items[i])
			marks_add(&view->output.changed, moved[i]);
		host_poll_at(state->view->host, i);
	}
	view->output.unlisted = unmarked > 0;
	view->run.changed_rows = view->output.changed.list.count + unmarked;
}
