#include "engine/patch/edge_ids.h"

#include <stdlib.h>

/* So many edges with this weight and id came between two vertices, or if negative went. */
typedef struct IdCount
{
	double weight;
	int64_t id;
	int64_t count;
} IdCount;

typedef VECTOR(IdCount) IdCounts;

/* Most pairs see one update at most, and a vector's usual first size would be mostly waste. */
#define FIRST_CAPACITY 2

static uint64_t
pair_key(const Patch *patch, Edge edge)
{
	return patch->directed || edge.from < edge.to ? (uint64_t) edge.from << 32 | edge.to
												  : (uint64_t) edge.to << 32 | edge.from;
}

void
patch_count_id(Patch *patch, const EdgeRow *row, EdgeId id, int sign)
{
	Edge edges[2];

	if (!id.is_set)
		return;
	if (patch->ids.count == 0)
		intmap_reset(&patch->ids, patch->memory, sizeof(IdCounts), 0);
	for (int i = edges_of_row(row, edges) - 1; i >= 0; i--)
	{
		IdCounts *counts = intmap_add(&patch->ids, pair_key(patch, edges[i]));

		if (counts->items == NULL)
			*counts = (IdCounts){memory_alloc(patch->memory, FIRST_CAPACITY * sizeof(IdCount)), 0,
								 FIRST_CAPACITY};
		VECTOR_PUSH(patch->memory, *counts, (IdCount){edges[i].weight, id.value, sign});
	}
}

static int
compare_counts(const void *first, const void *second)
{
	const IdCount *a = first;
	const IdCount *b = second;

	if (a->id != b->id)
		return a->id < b->id ? -1 : 1;
	return (a->weight > b->weight) - (a->weight < b->weight);
}

/* Sorts the counts by id, adds up those of equal edges, and drops the zeroes. */
static void
net_counts(IdCounts *counts)
{
	IdCount *items = counts->items;
	size_t kept = 0;

	if (counts->count > 1)
		qsort(items, counts->count, sizeof(IdCount), compare_counts);
	for (size_t i = 0; i < counts->count; i++)
	{
		if (kept > 0 && compare_counts(&items[kept - 1], &items[i]) == 0)
			items[kept - 1].count += items[i].count;
		else
			items[kept++] = items[i];
		kept -= items[kept - 1].count == 0;
	}
	counts->count = kept;
}

/* The base's edges that equal one edge and have an id, one at a time. */
typedef struct BaseIds
{
	Edge edge;
	Arcs arcs;
	const EdgeId *ids;
	uint32_t next;
} BaseIds;

static BaseIds
base_ids(const Patch *patch, Edge edge)
{
	const Adjacency *out = &patch->base.sides[FLOW_OUT];

	if (out->ids == NULL || edge.from >= patch->base.id_limit)
		return (BaseIds){0};
	return (BaseIds){edge, adjacency_arcs(out, edge.from), adjacency_ids(out, edge.from), 0};
}

static inline bool
next_base_id(BaseIds *base, int64_t *id)
{
	while (base->next < base->arcs.degree)
	{
		uint32_t i = base->next++;

		if (base->arcs.ends[i] == base->edge.to && base->arcs.weights[i] == base->edge.weight &&
			base->ids[i].is_set)
		{
			*id = base->ids[i].value;
			return true;
		}
	}
	return false;
}

static EdgeId
least_changed_id(Patch *patch, Edge edge, IdCounts *changes)
{
	BaseIds base = base_ids(patch, edge);
	IdCounts all = {0};
	EdgeId least = NO_EDGE_ID;

	/* In place, so that an edge that is updated over and over stays cheap to look up. */
	net_counts(changes);
	for (size_t i = 0; i < changes->count; i++)
		if (changes->items[i].weight == edge.weight)
			VECTOR_PUSH(patch->memory, all, changes->items[i]);
	for (int64_t id; next_base_id(&base, &id);)
		VECTOR_PUSH(patch->memory, all, (IdCount){edge.weight, id, 1});
	net_counts(&all);
	for (size_t i = 0; i < all.count; i++)
		patch->mismatched |= all.items[i].count < 0;
	if (all.count > 0)
		least = (EdgeId){all.items[0].id, true};
	VECTOR_FREE(patch->memory, all);
	return least;
}

EdgeId
patch_edge_id(Patch *patch, Edge edge)
{
	IdCounts *changes =
		patch->ids.count > 0 ? intmap_find(&patch->ids, pair_key(patch, edge)) : NULL;

	if (changes != NULL)
		return least_changed_id(patch, edge, changes);

	BaseIds base = base_ids(patch, edge);
	EdgeId least = NO_EDGE_ID;

	for (int64_t id; next_base_id(&base, &id);)
		if (!least.is_set || id < least.value)
			least = (EdgeId){id, true};
	return least;
}
