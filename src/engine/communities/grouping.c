#include "engine/communities/grouping.h"

#include <math.h>

Grouping *
grouping_provide(View *view)
{
	Memory *memory = view->memory;
	Grouping *grouping = view->state;
	uint32_t capacity = view->graph->capacity;

	if (grouping == NULL)
	{
		grouping = view->state = memory_alloc(memory, sizeof(Grouping));
		*grouping = (Grouping){.view = view, .graph = view->graph, .tally.memory = memory};
	}
	if (grouping->range < capacity)
	{
		MEMORY_EXTEND(memory, grouping->group_of, grouping->range, capacity, 0xff);
		MEMORY_EXTEND(memory, grouping->node_of, grouping->range, capacity, 0xff);
		MEMORY_EXTEND(memory, grouping->members, grouping->range, capacity, 0);
		MEMORY_EXTEND(memory, grouping->labels, grouping->range, capacity, 0xff);
		marks_reserve(&grouping->moved, memory, capacity);
		grouping->range = capacity;
	}
	return grouping;
}

uint32_t
grouping_add_group(Grouping *grouping)
{
	Memory *memory = grouping->view->memory;
	GroupVector *free_groups = &grouping->free_groups;
	uint32_t group =
		free_groups->count > 0 ? free_groups->items[--free_groups->count] : grouping->group_limit++;

	if (group == grouping->group_capacity)
	{
		grouping->group_capacity = group + group / 2 + 64;
		MEMORY_EXTEND(memory, grouping->groups, group, grouping->group_capacity, 0);
		MEMORY_EXTEND(memory, grouping->loads, group, grouping->group_capacity, 0);
		MEMORY_EXTEND(memory, grouping->tally.slots, group, grouping->group_capacity, 0);
	}

	grouping->groups[group] = (Group){grouping->next_label++, NO_VERTEX, NO_NODE, 0};
	grouping->loads[group] = (Load){0};
	return group;
}

static void
leave_group(Grouping *grouping, Vertex vertex, uint32_t group)
{
	const GroupMember *member = &grouping->members[vertex];

	if (member->previous != NO_VERTEX)
		grouping->members[member->previous].next = member->next;
	else
		grouping->groups[group].first = member->next;
	if (member->next != NO_VERTEX)
		grouping->members[member->next].previous = member->previous;
	grouping->loads[group].strength -= member->strength;
	if (--grouping->loads[group].size == 0)
		VECTOR_PUSH(grouping->view->memory, grouping->emptied, group);
}

void
grouping_assign(Grouping *grouping, Vertex vertex, uint32_t group)
{
	GroupMember *member = &grouping->members[vertex];

	if (grouping->group_of[vertex] == group)
		return;
	if (grouping->group_of[vertex] != NO_GROUP)
		leave_group(grouping, vertex, grouping->group_of[vertex]);
	grouping->group_of[vertex] = group;
	marks_add(&grouping->moved, vertex);
	if (group == NO_GROUP)
		return;

	member->previous = NO_VERTEX;
	member->next = grouping->groups[group].first;
	if (member->next != NO_VERTEX)
		grouping->members[member->next].previous = vertex;
	grouping->groups[group].first = vertex;
	grouping->loads[group].strength += member->strength;
	grouping->loads[group].size++;
}

void
grouping_lose_parent(Grouping *grouping, Vertex vertex)
{
	GroupMember *member = &grouping->members[vertex];

	member->parent = NO_VERTEX;
	heap_push(grouping->view->memory, &grouping->parentless, (HeapEntry){member->rank, vertex, 0});
}

void
grouping_orphan(Grouping *grouping, Vertex vertex)
{
	grouping->members[vertex].parent = NO_VERTEX;
	grouping->members[vertex].rank = INFINITY;
	VECTOR_PUSH(grouping->view->memory, grouping->orphans, vertex);
}

/* The first neighbor in the vertex's group that is of lower rank, or NO_VERTEX. */
static Vertex
find_parent(Grouping *grouping, Vertex vertex)
{
	uint32_t group = grouping->group_of[vertex];
	double rank = grouping->members[vertex].rank;

	for (int side = 0; side < 2; side++)
	{
		Arcs arcs = grouping_arcs(grouping, vertex, side);
		uint32_t i = 0;

		while (i < arcs.degree && (grouping->group_of[arcs.ends[i]] != group ||
								   grouping->members[arcs.ends[i]].rank >= rank))
			i++;
		view_spend(grouping->view, i + 1);
		if (i < arcs.degree)
			return arcs.ends[i];
	}
	return NO_VERTEX;
}

/*
 * Gives each vertex that lost its parent a new one of lower rank, or makes it an orphan, whereupon
 * its children lose theirs. Going by rising rank ensures that a new parent is not orphaned later.
 */
static void
replace_parents(Grouping *grouping)
{
	while (grouping->parentless.count > 0)
	{
		Vertex vertex = heap_pop(&grouping->parentless).item;
		GroupMember *member = &grouping->members[vertex];

		if (member->parent != NO_VERTEX || isinf(member->rank) ||
			grouping->group_of[vertex] == NO_GROUP)
			continue;
		member->parent = find_parent(grouping, vertex);
		if (member->parent != NO_VERTEX)
			continue;

		grouping_orphan(grouping, vertex);
		for (int side = 0; side < 2; side++)
		{
			Arcs arcs = grouping_arcs(grouping, vertex, side);

			for (uint32_t i = 0; i < arcs.degree; i++)
				if (grouping->members[arcs.ends[i]].parent == vertex)
					grouping_lose_parent(grouping, arcs.ends[i]);
		}
	}
}

/* Attaches an orphan to `parent`, and below it all orphans that it reaches, listed in `reached`. */
static void
adopt_orphans(Grouping *grouping, Vertex start, Vertex parent)
{
	Memory *memory = grouping->view->memory;
	GroupMember *members = grouping->members;
	uint32_t group = grouping->group_of[start];

	members[start].parent = parent;
	members[start].rank = parent == start ? 0 : members[parent].rank + 1;
	grouping->reached.count = 0;
	VECTOR_PUSH(memory, grouping->reached, start);
	for (size_t next = 0; next < grouping->reached.count; next++)
	{
		Vertex vertex = grouping->reached.items[next];

		for (int side = 0; side < 2; side++)
		{
			Arcs arcs = grouping_arcs(grouping, vertex, side);

			for (uint32_t i = 0; i < arcs.degree; i++)
			{
				Vertex end = arcs.ends[i];

				if (grouping->group_of[end] != group || !isinf(members[end].rank))
					continue;
				members[end].parent = vertex;
				members[end].rank = members[vertex].rank + 1;
				VECTOR_PUSH(memory, grouping->reached, end);
			}
			view_spend(grouping->view, arcs.degree + 1);
		}
	}
}

static void
split_off_reached(Grouping *grouping, uint32_t group)
{
	uint32_t piece = grouping_add_group(grouping);
	Group *groups = grouping->groups;

	for (size_t i = 0; i < grouping->reached.count; i++)
		grouping_assign(grouping, grouping->reached.items[i], piece);
	VECTOR_PUSH(grouping->view->memory, grouping->due, piece);
	if (grouping->loads[piece].size <= grouping->loads[group].size)
		return;

	int64_t label = groups[group].label;

	groups[group].label = groups[piece].label;
	groups[piece].label = label;
	for (Vertex rest = groups[group].first; rest != NO_VERTEX; rest = grouping->members[rest].next)
		marks_add(&grouping->moved, rest);
	VECTOR_PUSH(grouping->view->memory, grouping->due, group);
}

void
grouping_reconnect(Grouping *grouping)
{
	const VertexVector *orphans = &grouping->orphans;

	replace_parents(grouping);

	/* First attach the orphans that touch what is left of their group's tree. */
	for (size_t i = 0; i < orphans->count; i++)
	{
		Vertex vertex = orphans->items[i];
		Vertex parent =
			isinf(grouping->members[vertex].rank) ? find_parent(grouping, vertex) : NO_VERTEX;

		if (parent != NO_VERTEX)
			adopt_orphans(grouping, vertex, parent);
	}

	/* The others are cut off, and each connected piece of them gets a tree of its own. */
	for (size_t i = 0; i < orphans->count; i++)
	{
		Vertex vertex = orphans->items[i];
		uint32_t group = grouping->group_of[vertex];

		if (!isinf(grouping->members[vertex].rank))
			continue;
		adopt_orphans(grouping, vertex, vertex);
		if (grouping->reached.count < grouping->loads[group].size)
			split_off_reached(grouping, group);
	}
	VECTOR_CLEAR(grouping->view->memory, grouping->parentless);
	VECTOR_CLEAR(grouping->view->memory, grouping->orphans);
	VECTOR_CLEAR(grouping->view->memory, grouping->reached);
}

void
grouping_publish(Grouping *grouping)
{
	View *view = grouping->view;

	for (size_t i = 0; i < grouping->moved.list.count; i++)
	{
		Vertex vertex = grouping->moved.list.items[i];
		uint32_t group = grouping->group_of[vertex];
		int64_t label = group != NO_GROUP ? grouping->groups[group].label : NO_LABEL;

		if (label != grouping->labels[vertex])
			marks_add(&view->output.changed, vertex);
		grouping->labels[vertex] = label;
	}
	marks_clear(&grouping->moved);

	for (size_t i = 0; i < grouping->emptied.count; i++)
	{
		uint32_t group = grouping->emptied.items[i];

		if (grouping->loads[group].size > 0 || grouping->groups[group].label == NO_LABEL)
			continue;
		grouping->groups[group].label = NO_LABEL;
		VECTOR_PUSH(view->memory, grouping->free_groups, group);
	}
	VECTOR_CLEAR(view->memory, grouping->emptied);
	VECTOR_CLEAR(view->memory, grouping->due);
	view_show_vertex_rows(view, grouping->labels, sizeof(int64_t), view->graph->vertices);
}
