/*
 * The life of a community: how it is formed, made dirty by a batch, refreshed, and dissolved.
 */
#include "engine/layers/structure.h"

#include <stdlib.h>
#include <string.h>

/* A port of more communities than this says nothing about which of them belong together. */
#define MAX_LOCAL_PORTS 8

Structure *
structure_create(const Graph *graph, Memory *memory, uint64_t epoch, uint64_t clock)
{
	Structure *structure = memory_alloc(memory, sizeof(Structure));

	*structure = (Structure){
		.layers = {.graph = graph, .epoch = epoch, .clock = clock},
		.memory = memory,
		.free_community = NO_COMMUNITY,
		.first_dirty = NO_COMMUNITY,
		.free_boundary = NO_BOUNDARY,
		.first_unlisted = NO_BOUNDARY,
	};
	return structure;
}

static void *
move_array(Structure *structure, void *array, size_t used, size_t old_bytes, size_t bytes)
{
	void *moved = memory_alloc_shared(structure->memory, bytes);

	if (used > 0)
		memcpy(moved, array, used);
	memory_free_shared(structure->memory, array, old_bytes);
	return moved;
}

void *
structure_grow(Structure *structure, void *array, size_t width, uint32_t count, uint32_t *capacity,
			   uint32_t wanted)
{
	if (wanted <= *capacity)
		return array;

	uint32_t grown = wanted + wanted / 2 + 8;

	array = move_array(structure, array, count * width, *capacity * width, grown * width);
	*capacity = grown;
	return array;
}

void
structure_reserve(Structure *structure, uint32_t limit)
{
	Layers *layers = &structure->layers;
	uint32_t capacity = layers->graph->capacity;

	if (limit > structure->place_capacity)
	{
		layers->places =
			move_array(structure, layers->places, layers->place_count * sizeof(Place),
					   structure->place_capacity * sizeof(Place), capacity * sizeof(Place));
		structure->place_capacity = capacity;
	}
	for (; layers->place_count < limit; layers->place_count++)
		layers->places[layers->place_count] = UPPER;
}

static void
stamp(Layers *layers, uint32_t community)
{
	layers->communities[community].stamp = ++layers->clock;
	layers->log[layers->clock % LAYERS_LOG_SIZE] = community;
}

static void
mark_dirty(Structure *structure, uint32_t index)
{
	Community *community = &structure->layers.communities[index];

	if (community->dirty)
		return;
	stamp(&structure->layers, index);
	community->dirty = true;
	community->next = structure->first_dirty;
	structure->first_dirty = index;
	structure->layers.dirty_count++;
}

static void
touch_end(Structure *structure, Vertex vertex, Place place)
{
	if (place.community != NO_COMMUNITY)
		mark_dirty(structure, place.community);
	else if (place.index != NO_BOUNDARY)
		boundary_unlist(structure, vertex);
	else
		structure->loose_changes++;
}

static void
touch_edges(Structure *structure, const EdgeVector *edges)
{
	Layers *layers = &structure->layers;

	for (size_t i = 0; i < edges->count; i++)
	{
		Edge edge = edges->items[i];
		Place from = layers_place(layers, edge.from);
		Place to = layers_place(layers, edge.to);

		host_poll_at(layers->graph->host, i);
		if (from.community != to.community || from.community == NO_COMMUNITY)
		{
			touch_end(structure, edge.from, from);
			touch_end(structure, edge.to, to);
			continue;
		}

		/*
		 * An edge between members leaves the ports as they are. But after many such changes the
		 * community may no longer be worth keeping, which a refresh will find out.
		 */
		Community *community = &layers->communities[from.community];

		stamp(layers, from.community);
		if (++community->inner_changes > community->edges / 2)
			mark_dirty(structure, from.community);
	}
}

void
structure_apply(Structure *structure)
{
	const Batch *batch = &structure->layers.graph->batch;

	touch_edges(structure, &batch->inserted);
	touch_edges(structure, &batch->deleted);
	for (size_t i = 0; i < batch->removed.count; i++)
	{
		Place place = layers_place(&structure->layers, batch->removed.items[i]);

		if (place.community != NO_COMMUNITY)
			mark_dirty(structure, place.community);
	}
}

static bool
may_be_member(const Graph *graph, Vertex vertex)
{
	uint64_t degree = total_degree(graph, vertex);

	return degree > 0 && degree <= MAX_MEMBER_DEGREE;
}

bool
structure_is_free(const Structure *structure, Vertex vertex)
{
	const Layers *layers = &structure->layers;
	Place place = layers_place(layers, vertex);

	return place.community == NO_COMMUNITY &&
		   (place.index == NO_BOUNDARY ||
			boundary_port_count(&layers->boundary[place.index]) == 0) &&
		   may_be_member(layers->graph, vertex);
}

uint64_t
structure_upper_edges(const Structure *structure)
{
	const Layers *layers = &structure->layers;
	uint64_t edges = layers->graph->edges;

	return (edges > layers->lower_edges ? edges - layers->lower_edges : 0) + layers->shortcuts;
}

static int
compare_vertices(const void *a, const void *b)
{
	Vertex first = *(const Vertex *) a;
	Vertex second = *(const Vertex *) b;

	return (first > second) - (first < second);
}

static void
sort_vertices(Structure *structure, VertexVector *vertices)
{
	if (vertices->count > 1)
		qsort(vertices->items, vertices->count, sizeof(Vertex), compare_vertices);
	structure->work += 8 * vertices->count;
}

static uint32_t
distinct_ports(const Community *community)
{
	const uint32_t *counts = community->entry_count;
	uint32_t both = 0;

	for (uint32_t i = 0, j = 0; i < counts[FLOW_OUT] && j < counts[FLOW_IN];)
	{
		Vertex entry = community->entries[FLOW_OUT][i];
		Vertex exit = community->entries[FLOW_IN][j];

		both += entry == exit;
		i += entry <= exit;
		j += exit <= entry;
	}
	return counts[FLOW_OUT] + counts[FLOW_IN] - both;
}

/* Adds the community to the layers' totals (+1), or takes it from them (-1). */
static void
account(Structure *structure, const Community *community, int64_t sign)
{
	Layers *layers = &structure->layers;

	layers->community_count += sign;
	layers->members += sign * community->member_count;
	layers->lower_edges += sign * community->edges;
	layers->shortcuts += sign * shortcut_count(community);
	for (int flow = 0; flow < 2; flow++)
		layers->cells[flow] += sign * community->entry_count[flow] * community->member_count;
	structure->port_total += sign * distinct_ports(community);
	layers->proxies = structure->port_total - layers->boundary_count;
}

/* The members and the entries of each flow share one block. */
static size_t
list_bytes(const Graph *graph, const Community *community)
{
	return ((size_t) community->member_count + community->entry_count[FLOW_OUT] +
			(graph->directed ? community->entry_count[FLOW_IN] : 0)) *
		   sizeof(Vertex);
}

static void
drop_lists(Structure *structure, uint32_t index)
{
	const Graph *graph = structure->layers.graph;
	Community *community = &structure->layers.communities[index];

	for (int flow = 0; flow < flow_count(graph); flow++)
		for (uint32_t i = 0; i < community->entry_count[flow]; i++)
			boundary_remove_port(structure, community->entries[flow][i], flow, index);
	account(structure, community, -1);
	memory_free_shared(structure->memory, community->members, list_bytes(graph, community));
}

static Vertex *
copy_list(Vertex *place, const VertexVector *list)
{
	if (list->count > 0)
		memcpy(place, list->items, list->count * sizeof(Vertex));
	return place + list->count;
}

/* Puts a community in the slot, with the sorted lists that are in `structure`. */
static void
store(Structure *structure, uint32_t index, Community community)
{
	Layers *layers = &structure->layers;

	community.members =
		memory_alloc_shared(structure->memory, list_bytes(layers->graph, &community));

	Vertex *rest = copy_list(community.members, &structure->members);

	for (uint32_t i = 0; i < community.member_count; i++)
		layers->places[community.members[i]].index = i;
	community.entries[FLOW_IN] = rest;
	for (int flow = 0; flow < flow_count(layers->graph); flow++)
	{
		community.entries[flow] = rest;
		rest = copy_list(rest, &structure->entries[flow]);
		for (uint32_t i = 0; i < community.entry_count[flow]; i++)
			boundary_add_port(structure, community.entries[flow][i], flow, (Port){index, i});
	}
	layers->communities[index] = community;
	account(structure, &community, 1);
	stamp(layers, index);
	layers->communities[index].shape = layers->clock;
}

static void
sort_entries(Structure *structure)
{
	for (int flow = 0; flow < flow_count(structure->layers.graph); flow++)
		sort_vertices(structure, &structure->entries[flow]);
}

Admission
structure_form(Structure *structure, bool may_borrow)
{
	Layers *layers = &structure->layers;
	VertexVector *members = &structure->members;
	bool reuse = structure->free_community != NO_COMMUNITY;
	uint32_t index = reuse ? structure->free_community : layers->community_limit;
	size_t proposed = members->count;

	structure_reserve(structure, layers->graph->id_limit);
	members->count = 0;
	for (size_t i = 0; i < proposed && members->count < MAX_MEMBERS; i++)
	{
		Vertex vertex = members->items[i];

		if (!structure_is_free(structure, vertex))
			continue;
		boundary_abandon(structure, vertex);
		layers->places[vertex].community = index;
		members->items[members->count++] = vertex;
	}

	Community community = survey_ports(structure);
	Admission admission = survey_judge(structure, &community, may_borrow);

	if (admission != ADMITTED)
	{
		for (size_t i = 0; i < members->count; i++)
			layers->places[members->items[i]] = UPPER;
		return admission;
	}

	if (reuse)
		structure->free_community = layers->communities[index].next;
	else
	{
		layers->communities = structure_grow(structure, layers->communities, sizeof(Community),
											 index, &structure->community_capacity, index + 1);
		layers->community_limit++;
	}
	sort_vertices(structure, members);
	sort_entries(structure);
	community.first_ports = community.entry_count[FLOW_OUT] + community.entry_count[FLOW_IN];
	store(structure, index, community);
	return ADMITTED;
}

/* Whether the vertex has an edge to or from a member of another community. */
static bool
has_foreign_neighbor(Structure *structure, Vertex vertex, uint32_t index)
{
	const Layers *layers = &structure->layers;

	for (int flow = 0; flow < flow_count(layers->graph); flow++)
	{
		Arcs arcs = adjacency_arcs(flow_adjacency(layers->graph, flow), vertex);

		structure->work += arcs.degree;
		for (uint32_t i = 0; i < arcs.degree; i++)
		{
			uint32_t other = layers->places[arcs.ends[i]].community;

			if (other != index && other != NO_COMMUNITY)
				return true;
		}
	}
	return false;
}

static void
dissolve(Structure *structure, uint32_t index, VertexVector *freed)
{
	Layers *layers = &structure->layers;
	Community *community = &layers->communities[index];
	size_t listed = list_bytes(layers->graph, community) / sizeof(Vertex);

	for (uint32_t i = 0; i < community->member_count; i++)
		if (layers->places[community->members[i]].community == index)
			layers->places[community->members[i]] = UPPER;
	for (size_t i = 0; i < listed; i++)
		VECTOR_PUSH(structure->memory, *freed, community->members[i]);
	drop_lists(structure, index);

	*community = (Community){.next = structure->free_community};
	structure->free_community = index;
	stamp(layers, index);
	community->shape = layers->clock;
}

/*
 * Dissolves communities that share a port with the one last surveyed, up to `room` members in all.
 * Forming them again together is what lets a border move, and small communities merge.
 */
static void
dissolve_neighbors(Structure *structure, uint32_t room, VertexVector *freed)
{
	const Layers *layers = &structure->layers;

	for (size_t i = 0; i < structure->entries[FLOW_OUT].count; i++)
	{
		Vertex vertex = structure->entries[FLOW_OUT].items[i];
		UpperEdges edges = layers_upper_edges(layers, FLOW_IN, vertex);

		VECTOR_PUSH(structure->memory, *freed, vertex);
		if (edges.port_count == 0 || edges.port_count > MAX_LOCAL_PORTS)
			continue;

		uint32_t index = edges.ports[0].community;
		const Community *other = &layers->communities[index];

		if (!other->dirty && other->member_count <= room)
		{
			room -= other->member_count;
			dissolve(structure, index, freed);
		}
	}
}

static bool
same_lists(const Structure *structure, const Community *old, const Community *now)
{
	if (old->member_count != now->member_count)
		return false;
	for (int flow = 0; flow < flow_count(structure->layers.graph); flow++)
		if (old->entry_count[flow] != now->entry_count[flow] ||
			(now->entry_count[flow] > 0 &&
			 memcmp(old->entries[flow], structure->entries[flow].items,
					now->entry_count[flow] * sizeof(Vertex)) != 0))
			return false;
	return true;
}

/*
 * Whether it has gained a third more ports or lost a quarter of its members, and more than a few.
 */
static bool
has_degraded(const Community *community)
{
	uint32_t ports = community->entry_count[FLOW_OUT] + community->entry_count[FLOW_IN];

	return ports > community->first_ports + community->first_ports / 3 + 6 ||
		   community->lost_members > community->member_count / 3 + 2;
}

void
structure_refresh_next(Structure *structure, VertexVector *freed)
{
	Layers *layers = &structure->layers;
	uint32_t index = structure->first_dirty;
	Community *old = &layers->communities[index];

	structure_reserve(structure, layers->graph->id_limit);
	structure->first_dirty = old->next;
	layers->dirty_count--;

	structure->members.count = 0;
	for (uint32_t i = 0; i < old->member_count; i++)
	{
		Vertex vertex = old->members[i];

		if (may_be_member(layers->graph, vertex) && !has_foreign_neighbor(structure, vertex, index))
			VECTOR_PUSH(structure->memory, structure->members, vertex);
		else
			layers->places[vertex] = UPPER;
	}

	Community now = survey_ports(structure);

	now.first_ports = old->first_ports;
	now.lost_members = old->lost_members + old->member_count - now.member_count;
	if (has_degraded(&now) || !survey_passes_filter(layers->graph, &now))
	{
		dissolve(structure, index, freed);
		dissolve_neighbors(structure, 2 * now.member_count + 16, freed);
		return;
	}

	sort_entries(structure);
	if (!same_lists(structure, old, &now))
	{
		drop_lists(structure, index);
		store(structure, index, now);
		return;
	}
	account(structure, old, -1);
	old->edges = now.edges;
	old->inner_changes = 0;
	old->dirty = false;
	account(structure, old, 1);
	stamp(layers, index);
}
