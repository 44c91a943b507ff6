#include "engine/cycles/condensation.h"

void
condensation_reserve(Condensation *condensation, uint32_t capacity)
{
	Memory *memory = condensation->view->memory;

	MEMORY_COVER(memory, condensation->numbers, capacity, NO_NUMBER);
	MEMORY_COVER(memory, condensation->boundary_places[FLOW_OUT], capacity, 0);
	MEMORY_COVER(memory, condensation->boundary_places[FLOW_IN], capacity, 0);
	MEMORY_COVER(memory, condensation->heaps.places, capacity, 0);
	MEMORY_COVER(memory, condensation->order, capacity + 1, 0);
	marks_reserve(&condensation->touched, memory, capacity + 1);
	marks_reserve(&condensation->moved, memory, capacity);
}

static void
set_number(Condensation *condensation, Vertex vertex, uint32_t number)
{
	uint32_t former = condensation->numbers[vertex];

	if (!condensation->moved.all && marks_add(&condensation->moved, vertex))
		VECTOR_PUSH(condensation->view->memory, condensation->former_numbers, former);
	if (!condensation->touched.all)
	{
		marks_add(&condensation->touched, former);
		marks_add(&condensation->touched, number);
	}
	condensation->numbers[vertex] = number;
	(void) view_spend(condensation->view, 1);
}

void
condensation_clear(Condensation *condensation)
{
	View *view = condensation->view;
	Memory *former = condensation->heaps.memory;

	condensation->touched.all = true;
	for (Vertex vertex = 0; vertex < view->graph->id_limit; vertex++)
	{
		if (condensation->numbers[vertex] != NO_NUMBER)
			set_number(condensation, vertex, NO_NUMBER);
		host_poll_at(view->host, vertex);
	}
	condensation->heaps.graph = view->graph;
	condensation->heaps.memory = memory_create_child(view->memory);
	if (former != NULL)
		memory_destroy(former);
	condensation->components.count = condensation->free_numbers.count = 0;
	VECTOR_PUSH(view->memory, condensation->components, (StrongComponent){.root = NO_VERTEX});
	order_clear(condensation->order);
}

static Members *
members_of(const Condensation *condensation, Vertex vertex)
{
	return condensation->components.items[condensation->numbers[vertex]].members;
}

static bool
on_boundary(const Condensation *condensation, const Members *members, Flow flow, Vertex vertex)
{
	const VertexVector *boundary = &members->boundaries[flow];
	uint32_t place = condensation->boundary_places[flow][vertex];

	return place < boundary->count && boundary->items[place] == vertex;
}

void
condensation_add_boundary(Condensation *condensation, Flow flow, Vertex vertex)
{
	Members *members = members_of(condensation, vertex);

	if (members == NULL || on_boundary(condensation, members, flow, vertex))
		return;
	condensation->boundary_places[flow][vertex] = members->boundaries[flow].count;
	VECTOR_PUSH(condensation->heaps.memory, members->boundaries[flow], vertex);
}

void
condensation_drop_boundary(Condensation *condensation, Flow flow, Vertex vertex)
{
	Members *members = members_of(condensation, vertex);

	if (members == NULL || !on_boundary(condensation, members, flow, vertex))
		return;

	VertexVector *boundary = &members->boundaries[flow];
	uint32_t *places = condensation->boundary_places[flow];
	Vertex last = boundary->items[--boundary->count];

	boundary->items[places[vertex]] = last;
	places[last] = places[vertex];
}

/* Adds a vertex to a component that has its root already. */
static void
enter(Condensation *condensation, uint32_t number, Vertex vertex)
{
	StrongComponent *component = &condensation->components.items[number];

	if (component->members == NULL)
	{
		component->members = memory_zeroed(condensation->heaps.memory, sizeof(Members));
		key_heap_add(&condensation->heaps, &component->members->all, component->root);
		condensation_add_boundary(condensation, FLOW_OUT, component->root);
		condensation_add_boundary(condensation, FLOW_IN, component->root);
	}
	key_heap_add(&condensation->heaps, &component->members->all, vertex);
	set_number(condensation, vertex, number);
}

uint32_t
condensation_add(Condensation *condensation, const Vertex *vertices, size_t count)
{
	StrongComponent component = {.root = vertices[0]};
	uint32_t number = condensation->components.count;

	if (condensation->free_numbers.count > 0)
	{
		number = condensation->free_numbers.items[--condensation->free_numbers.count];
		condensation->components.items[number] = component;
	}
	else
		VECTOR_PUSH(condensation->view->memory, condensation->components, component);
	set_number(condensation, vertices[0], number);
	for (size_t i = 1; i < count; i++)
		enter(condensation, number, vertices[i]);
	return number;
}

static void
free_members(Condensation *condensation, StrongComponent *component)
{
	Memory *memory = condensation->heaps.memory;

	if (component->members == NULL)
		return;
	VECTOR_FREE(memory, component->members->all);
	VECTOR_FREE(memory, component->members->boundaries[FLOW_OUT]);
	VECTOR_FREE(memory, component->members->boundaries[FLOW_IN]);
	memory_free(memory, component->members);
	component->members = NULL;
}

static void
free_number(Condensation *condensation, uint32_t number)
{
	free_members(condensation, &condensation->components.items[number]);
	condensation->components.items[number].root = NO_VERTEX;
	VECTOR_PUSH(condensation->view->memory, condensation->free_numbers, number);
}

void
condensation_remove(Condensation *condensation, Vertex vertex)
{
	uint32_t number = condensation->numbers[vertex];
	StrongComponent *component = &condensation->components.items[number];

	if (component->members == NULL)
	{
		order_remove(condensation->order, number);
		free_number(condensation, number);
	}
	else
	{
		condensation_drop_boundary(condensation, FLOW_OUT, vertex);
		condensation_drop_boundary(condensation, FLOW_IN, vertex);
		key_heap_remove(&condensation->heaps, &component->members->all, vertex);
		if (component->members->all.count == 1)
			free_members(condensation, component);
	}
	set_number(condensation, vertex, NO_NUMBER);
}

void
condensation_absorb(Condensation *condensation, uint32_t number, uint32_t survivor,
					VertexVector *absorbed)
{
	VertexList members = condensation_members(condensation, number);

	for (uint32_t i = 0; i < members.count; i++)
	{
		enter(condensation, survivor, members.items[i]);
		VECTOR_PUSH(condensation->view->memory, *absorbed, members.items[i]);
	}
	free_number(condensation, number);
}
