#include "engine/patch/patch.h"

#include <stdlib.h>

/*
 * A touched vertex's arcs on one side. They are copied from the base only when someone asks for
 * them, so that a change at a hub does not cost the hub's degree.
 */
typedef struct OwnList
{
	ArcList arcs;
	bool copied;
	ArcChanges
		pending; /* not yet in `arcs`, or to be applied to the base's if those are not copied */
} OwnList;

void
patch_init(Patch *patch, Memory *memory, bool directed, uint32_t id_limit)
{
	static uint64_t last_serial;

	*patch = (Patch){
		.memory = memory, .serial = ++last_serial, .directed = directed, .id_limit = id_limit};
	intmap_reset(&patch->lists, memory, sizeof(OwnList), 0);
	intmap_reset(&patch->mentions, memory, sizeof(int64_t), 0);
}

static uint64_t
list_key(const Patch *patch, Flow side, Vertex vertex)
{
	return (uint64_t) vertex * 2 + (patch->directed ? side : FLOW_OUT);
}

Vertex
patch_touched_vertex(const Patch *patch, size_t slot)
{
	uint64_t key = intmap_key_at(&patch->lists, slot);

	return key != UINT64_MAX ? (Vertex) (key / 2) : NO_VERTEX;
}

static void
add_pending(Patch *patch, Flow side, ArcChange change, bool hides)
{
	OwnList *list = intmap_add(&patch->lists, list_key(patch, side, change.from));

	/* A list that has been copied no longer depends on the base. */
	if (!hides || !list->copied)
		VECTOR_PUSH(patch->memory, list->pending, change);
}

static void
add_mentions(IntMap *mentions, const EdgeRow *row, int sign)
{
	if (row->source != NO_VERTEX)
		*(int64_t *) intmap_add(mentions, row->source) += sign;
	if (row->target != NO_VERTEX)
		*(int64_t *) intmap_add(mentions, row->target) += sign;
}

static void
add_row(Patch *patch, const EdgeRow *row, int sign, bool hides)
{
	Edge edges[2];

	for (int i = edges_of_row(row, edges) - 1; i >= 0; i--)
	{
		Edge edge = edges[i];

		add_pending(patch, FLOW_OUT, (ArcChange){edge.from, edge.to, edge.weight, sign}, hides);
		if (patch->directed || edge.from != edge.to)
			add_pending(patch, FLOW_IN, (ArcChange){edge.to, edge.from, edge.weight, sign}, hides);
	}
	add_mentions(&patch->mentions, row, sign);
}

void
patch_change(Patch *patch, const EdgeRow *row, int sign)
{
	add_row(patch, row, sign, false);
	VECTOR_PUSH(patch->memory, patch->log, (RowChange){*row, sign});
}

void
patch_hide(Patch *patch, const EdgeRow *row, int sign)
{
	add_row(patch, row, -sign, true);
}

static int64_t
count_mentions(const Patch *patch, Vertex vertex)
{
	const int64_t *more = intmap_find(&patch->mentions, vertex);

	return (vertex < patch->base.id_limit ? (int64_t) patch->base.mentions[vertex] : 0) +
		   (more != NULL ? *more : 0);
}

bool
patch_has_vertex(const Patch *patch, Vertex vertex)
{
	return count_mentions(patch, vertex) > 0;
}

static int
compare_arcs(const void *first, const void *second)
{
	const ArcChange *a = first;
	const ArcChange *b = second;

	if (a->from != b->from)
		return a->from < b->from ? -1 : 1;
	if (a->to != b->to)
		return a->to < b->to ? -1 : 1;
	return (a->weight > b->weight) - (a->weight < b->weight);
}

/* Sorts the changes, and leaves one for each arc whose count they change. */
static void
net_changes(ArcChanges *changes)
{
	ArcChange *items = changes->items;
	size_t kept = 0;

	if (changes->count > 1)
		qsort(items, changes->count, sizeof(ArcChange), compare_arcs);
	for (size_t i = 0; i < changes->count; i++)
	{
		if (kept > 0 && compare_arcs(&items[kept - 1], &items[i]) == 0)
			items[kept - 1].count += items[i].count;
		else
			items[kept++] = items[i];
		kept -= items[kept - 1].count == 0;
	}
	changes->count = kept;
}

/*
 * Makes `list` the arcs with one vertex's netted changes applied, and uses the changes up. The arcs
 * may be the list's own.
 */
static void
apply_changes(Patch *patch, Arcs arcs, ArcChanges *changes, ArcList *list, Memory *memory)
{
	size_t degree = 0;

	VECTOR_RESERVE(memory, list->ends, arcs.degree);
	VECTOR_RESERVE(memory, list->weights, arcs.degree);
	for (uint32_t i = 0; i < arcs.degree; i++)
	{
		ArcChange arc = {changes->count > 0 ? changes->items[0].from : 0, arcs.ends[i],
						 arcs.weights[i], 0};
		ArcChange *change = changes->count > 0 ? bsearch(&arc, changes->items, changes->count,
														 sizeof(ArcChange), compare_arcs)
											   : NULL;

		if (change != NULL && change->count < 0)
		{
			change->count++;
			continue;
		}
		list->ends.items[degree] = arc.to;
		list->weights.items[degree++] = arc.weight;
	}
	list->ends.count = list->weights.count = degree;

	for (size_t i = 0; i < changes->count; i++)
	{
		ArcChange change = changes->items[i];

		patch->mismatched |= change.count < 0;
		for (; change.count > 0; change.count--)
		{
			VECTOR_PUSH(memory, list->ends, change.to);
			VECTOR_PUSH(memory, list->weights, change.weight);
		}
	}
	VECTOR_FREE(memory, *changes);
}

static Arcs
arcs_of_list(const ArcList *list)
{
	return (Arcs){list->ends.items, list->weights.items, (uint32_t) list->ends.count};
}

Arcs
patch_own_arcs(Patch *patch, Flow side, Vertex vertex)
{
	OwnList *list = intmap_find(&patch->lists, list_key(patch, side, vertex));

	if (list == NULL)
		return patch_base_arcs(patch, side, vertex);
	if (list->pending.count > 0)
	{
		net_changes(&list->pending);
		apply_changes(
			patch, list->copied ? arcs_of_list(&list->arcs) : patch_base_arcs(patch, side, vertex),
			&list->pending, &list->arcs, patch->memory);
		list->copied = true;
	}
	return arcs_of_list(&list->arcs);
}

uint64_t
patch_degree_bound(const Patch *patch, Flow side, Vertex vertex)
{
	const OwnList *list = intmap_find(&patch->lists, list_key(patch, side, vertex));

	return (list != NULL && list->copied ? list->arcs.ends.count
										 : patch_base_arcs(patch, side, vertex).degree) +
		   (list != NULL ? list->pending.count : 0);
}

static void
find_added_and_removed(Patch *patch, const IntMap *mentions, PatchBatch *batch, Memory *memory)
{
	for (size_t slot = 0; slot < mentions->slots; slot++)
	{
		if (intmap_key_at(mentions, slot) == UINT64_MAX)
			continue;

		Vertex vertex = (Vertex) intmap_key_at(mentions, slot);
		int64_t now = count_mentions(patch, vertex);
		int64_t before = now - *(const int64_t *) intmap_value_at(mentions, slot);

		patch->mismatched |= now < 0;
		if (now > 0 && before == 0)
			VECTOR_PUSH(memory, batch->added, vertex);
		if (now == 0 && before > 0)
			VECTOR_PUSH(memory, batch->removed, vertex);
		patch_spend(patch, 1);
	}
}

PatchBatch
patch_batch(Patch *patch, size_t first, Memory *memory)
{
	PatchBatch batch = {0};
	IntMap mentions = {0};
	Edge edges[2];

	intmap_reset(&mentions, memory, sizeof(int64_t), 0);
	for (size_t i = first; i < patch->log.count; i++)
	{
		RowChange change = patch->log.items[i];

		for (int j = edges_of_row(&change.row, edges) - 1; j >= 0; j--)
		{
			Edge edge = edges[j];

			VECTOR_PUSH(memory, batch.arcs,
						(ArcChange){edge.from, edge.to, edge.weight, change.sign});
			if (!patch->directed && edge.from != edge.to)
				VECTOR_PUSH(memory, batch.arcs,
							(ArcChange){edge.to, edge.from, edge.weight, change.sign});
		}
		add_mentions(&mentions, &change.row, change.sign);
		patch_spend(patch, 1);
	}

	/* A long sort cannot pause, but does not need the base. */
	bool releases = patch->release != NULL && batch.arcs.count > PAUSE_INTERVAL;

	if (releases)
		patch->release(patch);
	net_changes(&batch.arcs);
	if (releases)
		patch->pause(patch);
	find_added_and_removed(patch, &mentions, &batch, memory);
	return batch;
}

size_t
patch_batch_run(const PatchBatch *batch, size_t first)
{
	size_t end = first + 1;

	while (end < batch->arcs.count && batch->arcs.items[end].from == batch->arcs.items[first].from)
		end++;
	return end;
}

Arcs
patch_former_arcs(Patch *patch, const ArcChange *run, size_t count, ArcList *list, Memory *memory)
{
	ArcChanges inverse = {0};

	for (size_t i = 0; i < count; i++)
		VECTOR_PUSH(memory, inverse,
					(ArcChange){run[i].from, run[i].to, run[i].weight, -run[i].count});
	apply_changes(patch, patch_arcs(patch, FLOW_OUT, run->from), &inverse, list, memory);
	return arcs_of_list(list);
}

/*
 * Each edge is loaded as a row of its own, and the counts of the real rows are put in afterwards.
 */
Graph *
patch_copy(Patch *patch, Memory *parent)
{
	Graph *graph = graph_create(parent, patch->directed);
	uint32_t *mentions = memory_alloc(graph->memory, patch->id_limit * sizeof(uint32_t));

	graph->order = patch->order;
	graph_reserve(graph, patch->id_limit);
	for (Vertex vertex = 0; vertex < patch->id_limit; vertex++)
	{
		Arcs arcs = patch_arcs(patch, FLOW_OUT, vertex);

		for (uint32_t i = 0; i < arcs.degree; i++)
			if (patch->directed || vertex <= arcs.ends[i])
				graph_load_row(graph, &(EdgeRow){vertex, arcs.ends[i], arcs.weights[i], NO_EDGE});
		mentions[vertex] = patch_has_vertex(patch, vertex) ? count_mentions(patch, vertex) : 0;
		patch_spend(patch, 1 + arcs.degree);
	}
	if (patch->release != NULL)
		patch->release(patch);
	graph_load_finish(graph);

	graph->vertices = 0;
	for (Vertex vertex = 0; vertex < patch->id_limit; vertex++)
	{
		patch->mismatched |= mentions[vertex] == 0 && graph->mentions[vertex] > 0;
		graph->mentions[vertex] = mentions[vertex];
		graph->vertices += mentions[vertex] > 0;
		host_poll_at(graph->host, vertex);
	}
	memory_free(graph->memory, mentions);
	return graph;
}
