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
	VECTOR_PUSH(memory, state->records, UNUSED_RECORD);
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
		component->least = NO_VERTEX;
	marks_add(&state->touched, number);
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
		component->least = vertex;
	marks_add(&state->touched, number);
}

void
membership_move(Components *state, Vertex vertex, uint32_t number)
{
	uint32_t former = state->forest.components[vertex];

	if (marks_add(&state->moved, vertex))
		VECTOR_PUSH(state->view->memory, state->former_numbers, former);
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

static ComponentRecord
record_of(const Component *component)
{
	return component->size > 0
			   ? (ComponentRecord){component->label, component->size, {component->least}}
			   : UNUSED_RECORD;
}

/* `former` is the vertex's number among `records`. */
static bool
row_has_changed(const Components *state, Vertex vertex, const ComponentRecords *records,
				uint32_t former)
{
	uint32_t number = state->forest.components[vertex];

	if (number == NO_COMPONENT || former == NO_COMPONENT)
		return number != former;
	return !records_read_alike(&state->view->options, records->items[former],
							   record_of(&state->components.items[number]));
}

static void
count_overlap(Components *state, const ComponentRecords *records, uint32_t former, uint32_t number,
			  uint32_t members)
{
	if (former != NO_COMPONENT)
		heirs_count(&state->labels.heirs, former, records->items[former].label, number, members);
}

static void
break_tie(Components *state, const ComponentRecords *records, uint32_t former)
{
	const ComponentRecord *record = &records->items[former];

	if (record->size > 0)
		heirs_break_tie(&state->labels.heirs, former, record->label,
						state->forest.components[record->member]);
}

static void
pass_on_labels(Components *state)
{
	Host *host = state->view->host;
	const uint32_t *touched = state->touched.list.items;

	heirs_begin(&state->labels.heirs, state->view->memory);
	for (size_t i = 0; i < state->moved.list.count; i++)
	{
		count_overlap(state, &state->records, state->former_numbers.items[i],
					  state->forest.components[state->moved.list.items[i]], 1);
		host_poll_at(host, i);
	}
	for (size_t i = 0; i < state->touched.list.count; i++)
	{
		const Component *component = &state->components.items[touched[i]];

		count_overlap(state, &state->records, touched[i], touched[i],
					  component->size - component->arrivals);
		break_tie(state, &state->records, touched[i]);
		host_poll_at(host, i);
	}
	heirs_settle(&state->labels.heirs);
	for (size_t i = 0; i < state->touched.list.count; i++)
	{
		Component *component = &state->components.items[touched[i]];

		if (component->size > 0)
			component->label = stable_labels_assign(&state->labels, touched[i]);
		host_poll_at(host, i);
	}
}

/*
 * Updates a component's record, and marks the rows of the members that stayed in it if the host
 * wants them listed. Returns the number of rows that changed and are not marked.
 */
static uint64_t
update_record(Components *state, uint32_t number)
{
	View *view = state->view;
	Component *component = &state->components.items[number];
	uint32_t stayed = component->size - component->arrivals;
	ComponentRecord former = state->records.items[number];

	component->arrivals = 0;
	state->records.items[number] = record_of(component);
	if (stayed == 0 || records_read_alike(&view->options, former, record_of(component)))
		return 0;
	if (!view->followed && stayed > view->worth_listing)
		return stayed;

	const VertexVector *members = list_members(state, number);

	for (size_t i = 0; i < members->count; i++)
	{
		if (!marks_has(&state->moved, members->items[i]))
			marks_add(&view->output.changed, members->items[i]);
		host_poll_at(view->host, i);
	}
	return 0;
}

/* Counts each touched component's arrivals, and finds its smallest key if that has left. */
static void
review_touched(Components *state)
{
	for (size_t i = 0; i < state->moved.list.count; i++)
	{
		uint32_t number = state->forest.components[state->moved.list.items[i]];

		if (number != NO_COMPONENT)
			state->components.items[number].arrivals++;
		host_poll_at(state->view->host, i);
	}
	for (size_t i = 0; i < state->touched.list.count; i++)
	{
		uint32_t number = state->touched.list.items[i];
		Component *component = &state->components.items[number];

		if (component->size > 0 && component->least == NO_VERTEX)
			component->least = find_least(state, number);
		host_poll_at(state->view->host, i);
	}
}

void
membership_publish(Components *state)
{
	View *view = state->view;
	const uint32_t *moved = state->moved.list.items;
	uint64_t unmarked = 0;

	review_touched(state);
	if (shows_stable_labels(&view->options))
		pass_on_labels(state);
	for (size_t i = 0; i < state->moved.list.count; i++)
	{
		if (row_has_changed(state, moved[i], &state->records, state->former_numbers.items[i]))
			marks_add(&view->output.changed, moved[i]);
		host_poll_at(view->host, i);
	}
	for (size_t i = 0; i < state->touched.list.count; i++)
	{
		unmarked += update_record(state, state->touched.list.items[i]);
		host_poll_at(view->host, i);
	}
	view->output.unlisted = unmarked > 0;
	view->run.changed_rows = view->output.changed.list.count + unmarked;
}

FormerComponents
membership_take_former(Components *state)
{
	size_t bytes = state->view->graph->id_limit * sizeof(uint32_t);
	FormerComponents former = {memory_alloc(state->view->memory, bytes + 1), state->records};

	memcpy(former.numbers, state->forest.components, bytes);
	for (size_t i = 0; i < state->moved.list.count; i++)
		former.numbers[state->moved.list.items[i]] = state->former_numbers.items[i];
	state->records = (ComponentRecords){0};
	return former;
}

/* Neighboring ids mostly share both numbers, so they are counted in runs. */
static void
pass_on_all_labels(Components *state, const FormerComponents *former)
{
	const uint32_t *numbers = state->forest.components;
	uint32_t ids = former->numbers != NULL ? state->view->graph->id_limit : 0;
	Host *host = state->view->host;

	heirs_begin(&state->labels.heirs, state->view->memory);
	for (Vertex first = 0, end = 1; end <= ids; end++)
	{
		host_poll_at(host, end);
		if (end < ids && numbers[end] == numbers[first] &&
			former->numbers[end] == former->numbers[first])
			continue;
		count_overlap(state, &former->records, former->numbers[first], numbers[first], end - first);
		first = end;
	}
	for (size_t i = 0; i < former->records.count; i++)
	{
		break_tie(state, &former->records, i);
		host_poll_at(host, i);
	}
	heirs_settle(&state->labels.heirs);
	for (size_t i = 0; i < state->components.count; i++)
	{
		state->components.items[i].label = stable_labels_assign(&state->labels, i);
		host_poll_at(host, i);
	}
}

void
membership_publish_all(Components *state, FormerComponents *former, bool compares)
{
	View *view = state->view;
	bool is_stable = shows_stable_labels(&view->options);

	if (is_stable)
		pass_on_all_labels(state, former);
	for (size_t i = 0; i < state->components.count; i++)
		state->records.items[i] = record_of(&state->components.items[i]);
	if (is_stable)
		stable_labels_compact(&state->labels, &state->records);
	for (Vertex vertex = 0; compares && vertex < view->graph->id_limit; vertex++)
	{
		if (row_has_changed(state, vertex, &former->records, former->numbers[vertex]))
			marks_add(&view->output.changed, vertex);
		host_poll_at(view->host, vertex);
	}
	memory_free(view->memory, former->numbers);
	VECTOR_FREE(view->memory, former->records);
	view->output.changed.all = !compares;
	state->moved.all = state->touched.all = true;
}
