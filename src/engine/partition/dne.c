/*
 * Distributed neighbour expansion (Hanai and others, after Zhang and others), as in section 5 of
 * the paper. A part takes all the pairs at its boundary vertex with the fewest unplaced ones, and
 * then the pairs between vertices that it already holds, which make no copies.
 *
 * A bud's `waiting` counts its unplaced pairs, and its `note` is where their list starts.
 */
#include "engine/partition/edge_rows.h"
#include "engine/partition/growth.h"

/* One end of an unplaced pair. A vertex's list of them ends with NO_SLOT. */
typedef struct Stub
{
	uint32_t slot;
	Vertex other;
} Stub;

static Part
choose(Growth *growth, Vertex vertex)
{
	const Placement *placement = growth->placement;

	return copies_lightest(placement, vertex, vertex, placement->limit, NO_PART);
}

static const Stub *
stubs_of(const Growth *growth, Vertex vertex)
{
	return (const Stub *) growth->context + growth_load(&growth->buds[vertex].note);
}

/* In a repair the vertex has its copy by now. */
static inline void
end_placed(Grower *grower, Vertex vertex)
{
	Growth *growth = grower->growth;
	Copies *copies = growth->placement->copies;
	uint32_t *waiting = &growth->buds[vertex].waiting;
	uint32_t before = growth_load(waiting);

	growth_store(waiting, before - (before > 0));
	if (!growth->shared)
		copies_mark(copies, vertex, grower->part);
	else if (!copies_has(copies, vertex, grower->part))
		__atomic_fetch_or(&copies_of(copies, vertex)->bits[grower->part / 64],
						  (uint64_t) 1 << (grower->part % 64), __ATOMIC_RELAXED);
}

static inline bool
claim(Grower *grower, Vertex vertex, Stub stub)
{
	if (!growth_claim(grower, stub.slot))
		return false;
	end_placed(grower, vertex);
	if (stub.other != vertex)
		end_placed(grower, stub.other);
	return true;
}

static void
push_if_waiting(Grower *grower, Vertex vertex)
{
	uint32_t waiting = growth_load(&grower->growth->buds[vertex].waiting);

	if (waiting > 0)
		frontier_push(&grower->frontier, vertex, (int32_t) waiting);
}

/* Takes the pairs that lead from a vertex, which is new to the part, back into the part. */
static void
absorb(Grower *grower, Vertex vertex)
{
	const Growth *growth = grower->growth;
	const Copies *copies = growth->placement->copies;
	const Stub *first = stubs_of(growth, vertex);
	const Stub *stub = first;
	uint32_t waiting = growth_load(&growth->buds[vertex].waiting);

	/* All parts would scan a hub that none can hold. Its pairs are found from their other ends. */
	if (waiting == 0 || waiting > growth->placement->limit)
		return;
	for (; stub->slot != NO_SLOT && grower->size < grower->cap; stub++)
		if (copies_has(copies, stub->other, grower->part) && claim(grower, vertex, *stub))
			push_if_waiting(grower, stub->other);
	grower->work += (uint64_t) (stub - first);
}

static void
expand(Grower *grower, Vertex vertex)
{
	Growth *growth = grower->growth;
	const Stub *first = stubs_of(growth, vertex);
	const Stub *stub = first;

	for (; stub->slot != NO_SLOT && grower->size < grower->cap; stub++)
	{
		bool held = copies_has(growth->placement->copies, stub->other, grower->part);

		if (!claim(grower, vertex, *stub))
			continue;
		if (!held)
			absorb(grower, stub->other);
		push_if_waiting(grower, stub->other);
	}
	grower->work += (uint64_t) (stub - first);
	if (stub->slot == NO_SLOT)
	{
		growth_store(&growth->buds[vertex].waiting, 0);
		return;
	}

	/* The part is full. The next one goes on from here. */
	growth_store(&growth->buds[vertex].note, (uint32_t) (stub - (const Stub *) growth->context));
	push_if_waiting(grower, vertex);
}

/* Most pairs of a repair end here, and need no lists. */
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
count_stubs(Growth *growth, Memory *memory)
{
	const PairRecord *pairs = edge_rows_pairs(growth->partition);
	const SlotVector *unplaced = &growth->placement->unplaced;
	VertexVector vertices = {0};

	for (size_t i = 0; i < unplaced->count; i++)
	{
		PairRecord pair = pairs[unplaced->items[i]];

		if (growth->buds[pair.source].waiting++ == 0)
			VECTOR_PUSH(memory, vertices, pair.source);
		if (pair.target != pair.source && growth->buds[pair.target].waiting++ == 0)
			VECTOR_PUSH(memory, vertices, pair.target);
		view_spend(growth->partition->view, 1);
	}
	return vertices;
}

static Stub *
list_stubs(Growth *growth, Memory *memory)
{
	const PairRecord *pairs = edge_rows_pairs(growth->partition);
	const SlotVector *unplaced = &growth->placement->unplaced;
	Stub *stubs = memory_alloc(memory, (2 * unplaced->count + growth->vertex_count) * sizeof(Stub));
	Bud *buds = growth->buds;
	uint32_t end = 0;

	/* Each list fills from its end. */
	for (size_t i = 0; i < growth->vertex_count; i++)
	{
		Bud *bud = &buds[growth->vertices[i]];

		end += bud->waiting;
		bud->note = end;
		stubs[end++] = (Stub){NO_SLOT, NO_VERTEX};
	}
	for (size_t i = unplaced->count; i > 0; i--)
	{
		uint32_t slot = unplaced->items[i - 1];
		PairRecord pair = pairs[slot];

		stubs[--buds[pair.source].note] = (Stub){slot, pair.target};
		if (pair.target != pair.source)
			stubs[--buds[pair.target].note] = (Stub){slot, pair.source};
		view_spend(growth->partition->view, 1);
	}
	return stubs;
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
	VertexVector vertices = count_stubs(growth, view->memory);

	growth->rules = &rules;
	growth->vertices = vertices.items;
	growth->vertex_count = vertices.count;

	Stub *stubs = list_stubs(growth, view->memory);

	for (size_t i = 0; i < vertices.count && !placement->draft; i++)
		if (copies_of(placement->copies, vertices.items[i])->count > 0)
			frontier_push(&growth->first.frontier, vertices.items[i],
						  (int32_t) growth->buds[vertices.items[i]].waiting);
	growth->context = stubs;
	growth_run(growth, 2 * placement->unplaced.count);

	for (size_t i = 0; i < vertices.count && placement->draft; i++)
		for (uint32_t word = 0; word < placement->copies->words; word++)
			placement->price +=
				copies_count_bits(copies_of(placement->copies, vertices.items[i])->bits[word]);
	memory_free(view->memory, stubs);
	VECTOR_FREE(view->memory, vertices);
}

const Method dne_method = {&edge_rows, edge_rows_filter, place};
