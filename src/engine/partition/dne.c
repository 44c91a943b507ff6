/*
 * DNE, distributed neighbor expansion (Hanai et al., after Zhang et al.), as in section 5 of Fan et
 * al. A growing part picks the boundary vertex with the fewest unplaced pairs and takes them all.
 * It then takes the pairs between vertices that it already holds, since those add no copies.
 *
 * In a GrowthVertex, `waiting` counts the unplaced pairs, and `note` is where their list starts.
 */
#include "engine/partition/edge_rows.h"
#include "engine/partition/growth.h"

/* One end of an unplaced pair. A vertex's list of them ends with NO_SLOT. */
typedef struct PairEnd
{
	uint32_t slot;
	Vertex other;
} PairEnd;

static Part
choose(Growth *growth, Vertex vertex)
{
	const Placement *placement = growth->placement;

	return copies_lightest(placement, vertex, vertex, placement->limit, NO_PART);
}

static const PairEnd *
ends_at(const Growth *growth, Vertex vertex)
{
	return (const PairEnd *) growth->context + RELAXED_LOAD(growth->states[vertex].note);
}

/* Notes that a pair at the vertex was placed. In a repair, RowKind.put has added its copy. */
static inline void
end_placed(Grower *grower, Vertex vertex)
{
	Growth *growth = grower->growth;
	Copies *copies = growth->placement->copies;
	uint32_t *waiting = &growth->states[vertex].waiting;
	uint32_t before = RELAXED_LOAD(*waiting);

	RELAXED_STORE(*waiting, before - (before > 0));
	if (!growth->shared)
		copies_mark(copies, vertex, grower->part);
	else if (!copies_has(copies, vertex, grower->part))
		__atomic_fetch_or(&copies_of(copies, vertex)->bits[grower->part / 64],
						  (uint64_t) 1 << (grower->part % 64), __ATOMIC_RELAXED);
}

static inline bool
claim(Grower *grower, Vertex vertex, PairEnd end)
{
	if (!growth_claim(grower, end.slot))
		return false;
	end_placed(grower, vertex);
	if (end.other != vertex)
		end_placed(grower, end.other);
	return true;
}

static void
push_if_waiting(Grower *grower, Vertex vertex)
{
	uint32_t waiting = RELAXED_LOAD(grower->growth->states[vertex].waiting);

	if (waiting > 0)
		bucket_queue_push(&grower->frontier, vertex, (int32_t) waiting);
}

/* Takes the pairs that lead from a vertex, which is new to the part, back into the part. */
static void
absorb(Grower *grower, Vertex vertex)
{
	const Growth *growth = grower->growth;
	const Copies *copies = growth->placement->copies;
	const PairEnd *first = ends_at(growth, vertex);
	const PairEnd *next = first;
	uint32_t waiting = RELAXED_LOAD(growth->states[vertex].waiting);

	/*
	 * A hub that fits in no part would be scanned by every part. Skip it: its pairs are found from
	 * their other ends.
	 */
	if (waiting == 0 || waiting > growth->placement->limit)
		return;
	for (; next->slot != NO_SLOT && grower->size < grower->cap; next++)
		if (copies_has(copies, next->other, grower->part) && claim(grower, vertex, *next))
			push_if_waiting(grower, next->other);
	grower->work += (uint64_t) (next - first);
}

static void
expand(Grower *grower, Vertex vertex)
{
	Growth *growth = grower->growth;
	const PairEnd *first = ends_at(growth, vertex);
	const PairEnd *next = first;

	for (; next->slot != NO_SLOT && grower->size < grower->cap; next++)
	{
		bool held = copies_has(growth->placement->copies, next->other, grower->part);

		if (!claim(grower, vertex, *next))
			continue;
		if (!held)
			absorb(grower, next->other);
		push_if_waiting(grower, next->other);
	}
	grower->work += (uint64_t) (next - first);
	if (next->slot == NO_SLOT)
	{
		RELAXED_STORE(growth->states[vertex].waiting, 0);
		return;
	}

	/* The part is full. The next one goes on from here. */
	RELAXED_STORE(growth->states[vertex].note,
				  (uint32_t) (next - (const PairEnd *) growth->context));
	push_if_waiting(grower, vertex);
}

/* Places the pairs whose ends share a part already. In a repair that is most of them. */
static void
place_between_copies(Partition *partition, Placement *placement)
{
	const PairRecord *pairs = edge_rows_pairs(partition);
	SlotVector *unplaced = &placement->unplaced;
	size_t left = 0;

	for (size_t i = 0; i < unplaced->count; i++)
	{
		edge_rows_look_ahead(partition, i);

		uint32_t slot = unplaced->items[i];
		Part part = copies_lightest(placement, pairs[slot].source, pairs[slot].target,
									placement->limit, NO_PART);

		if (part != NO_PART)
			edge_rows.put(partition, slot, part);
		else
			unplaced->items[left++] = slot;
	}
	unplaced->count = left;
}

/* Counts the unplaced pairs at each vertex, and lists the vertices that have some. */
static VertexVector
count_ends(Growth *growth, Memory *memory)
{
	const PairRecord *pairs = edge_rows_pairs(growth->partition);
	const SlotVector *unplaced = &growth->placement->unplaced;
	VertexVector vertices = {0};

	for (size_t i = 0; i < unplaced->count; i++)
	{
		PairRecord pair = pairs[unplaced->items[i]];

		if (growth->states[pair.source].waiting++ == 0)
			VECTOR_PUSH(memory, vertices, pair.source);
		if (pair.target != pair.source && growth->states[pair.target].waiting++ == 0)
			VECTOR_PUSH(memory, vertices, pair.target);
		view_spend(growth->partition->view, 1);
	}
	return vertices;
}

static PairEnd *
list_ends(Growth *growth, Memory *memory)
{
	const PairRecord *pairs = edge_rows_pairs(growth->partition);
	const SlotVector *unplaced = &growth->placement->unplaced;
	PairEnd *ends =
		memory_alloc(memory, (2 * unplaced->count + growth->vertex_count) * sizeof(PairEnd));
	GrowthVertex *states = growth->states;
	uint32_t end = 0;

	/* Each list fills from its end. */
	for (size_t i = 0; i < growth->vertex_count; i++)
	{
		GrowthVertex *state = &states[growth->vertices[i]];

		end += state->waiting;
		state->note = end;
		ends[end++] = (PairEnd){NO_SLOT, NO_VERTEX};
	}
	for (size_t i = unplaced->count; i > 0; i--)
	{
		uint32_t slot = unplaced->items[i - 1];
		PairRecord pair = pairs[slot];

		ends[--states[pair.source].note] = (PairEnd){slot, pair.target};
		if (pair.target != pair.source)
			ends[--states[pair.target].note] = (PairEnd){slot, pair.source};
		view_spend(growth->partition->view, 1);
	}
	return ends;
}

static void
place(Partition *partition, Placement *placement)
{
	static const GrowthRules rules = {choose, expand};
	View *view = partition->view;

	if (placement->draft)
		copies_create(placement, view->graph->capacity);
	else
		place_between_copies(partition, placement);
	if (placement->unplaced.count == 0)
		return;

	Growth *growth = growth_begin(partition, placement);
	VertexVector vertices = count_ends(growth, view->memory);

	growth->rules = &rules;
	growth->vertices = vertices.items;
	growth->vertex_count = vertices.count;

	PairEnd *ends = list_ends(growth, view->memory);

	for (size_t i = 0; i < vertices.count && !placement->draft; i++)
		if (copies_of(placement->copies, vertices.items[i])->count > 0)
			bucket_queue_push(&growth->first.frontier, vertices.items[i],
							  (int32_t) growth->states[vertices.items[i]].waiting);
	growth->context = ends;
	growth_run(growth, 2 * placement->unplaced.count);

	for (size_t i = 0; i < vertices.count && placement->draft; i++)
		for (uint32_t word = 0; word < placement->copies->words; word++)
			placement->cost +=
				count_bits(copies_of(placement->copies, vertices.items[i])->bits[word]);
	memory_free(view->memory, ends);
	VECTOR_FREE(view->memory, vertices);
}

const PartitionMethod dne_method = {"dne", &edge_rows, edge_rows_filter, place};
