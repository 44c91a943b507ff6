/*
 * A row is right if its members are a clique with its vertex, and a search finds no larger one. The
 * rows are taken by rising size, so a vertex whose row has proved right is in none of the larger
 * cliques that later searches look for, and is left out of them.
 */
#include <stdlib.h>
#include <string.h>

#include "engine/view/builtin.h"
#include "engine/view/check_rows.h"
#include "engine/view/check_sorted.h"

/* More candidates than this are first split by their member of least degree. */
#define MOST_CANDIDATES 512

enum
{
	CELL_VERTEX,
	CELL_SIZE,
	CELL_MEMBERS,
};

typedef struct KeyedItem
{
	uint64_t key;
	uint32_t item;
} KeyedItem;

typedef VECTOR(KeyedItem) KeyedItems;

typedef struct Proof
{
	const Check *check;
	const SortedList *lists;
	const Cell **rows;
	bool *valid;  /* by vertex: its row is a clique */
	bool *proven; /* and a largest one */
	Marks seen;

	KeyedItems around;
	KeyedItems candidates;
	VECTOR(bool) adjacent; /* the candidates' matrix */
	KeyedItems stack;      /* for each depth its candidates, keyed by color, and an empty entry */
	VertexVector uncolored;
} Proof;

static int
compare_entries(const void *a, const void *b)
{
	const KeyedItem *left = a;
	const KeyedItem *right = b;

	if (left->key != right->key)
		return left->key < right->key ? -1 : 1;
	return (left->item > right->item) - (left->item < right->item);
}

static void
sort_entries(KeyedItems *entries)
{
	if (entries->count > 1)
		qsort(entries->items, entries->count, sizeof(KeyedItem), compare_entries);
}

static const Vertex *
members_of(const Proof *proof, Vertex vertex)
{
	return proof->check->rows.keys + proof->rows[vertex][CELL_MEMBERS].keys.first;
}

static bool
row_is_clique(Proof *proof, Vertex vertex)
{
	const Graph *graph = proof->check->graph;
	uint32_t size = proof->rows[vertex][CELL_MEMBERS].keys.count;

	if (size == 0 || proof->rows[vertex][CELL_SIZE].integer != size)
		return false;

	const Vertex *members = members_of(proof, vertex);

	marks_clear(&proof->seen);
	for (uint32_t i = 0; i < size; i++)
		if (!graph_has_vertex(graph, members[i]) || !marks_add(&proof->seen, members[i]))
			return false;
	if (!marks_has(&proof->seen, vertex))
		return false;
	for (uint32_t i = 0; i < size; i++)
	{
		if (proof->valid[members[i]] && proof->rows[members[i]][CELL_SIZE].integer == size &&
			memcmp(members_of(proof, members[i]), members, size * sizeof(Vertex)) == 0)
			return true;
		for (uint32_t j = 0; j < i; j++)
			if (sorted_find(proof->lists[members[i]], members[j]) == NULL)
				return false;
		host_poll(graph->host);
	}
	return true;
}

/* Pushes the uncolored places, one independent set after another. */
static void
push_colored(Proof *proof)
{
	Memory *memory = proof->check->memory;
	VertexVector *uncolored = &proof->uncolored;
	KeyedItems *stack = &proof->stack;

	VECTOR_PUSH(memory, *stack, (KeyedItem){0, 0});
	for (uint64_t color = 1; uncolored->count > 0; color++)
	{
		size_t first = stack->count;
		size_t left = 0;

		for (size_t i = 0; i < uncolored->count; i++)
		{
			uint32_t place = uncolored->items[i];
			const bool *row = proof->adjacent.items + place * proof->candidates.count;
			size_t other = first;

			while (other < stack->count && !row[stack->items[other].item])
				other++;
			if (other < stack->count)
				uncolored->items[left++] = place;
			else
				VECTOR_PUSH(memory, *stack, (KeyedItem){color, place});
		}
		uncolored->count = left;
	}
	host_poll(proof->check->graph->host);
}

/* Fills the matrix, and leaves all places uncolored, the best connected first. */
static void
load_candidates(Proof *proof)
{
	Memory *memory = proof->check->memory;
	KeyedItem *candidates = proof->candidates.items;
	size_t count = proof->candidates.count;

	VECTOR_RESERVE(memory, proof->adjacent, count * count);
	proof->stack.count = proof->uncolored.count = 0;
	for (size_t a = 0; a < count; a++)
	{
		uint64_t non_neighbors = 0;

		for (size_t b = 0; b < count; b++)
		{
			bool adjacent =
				sorted_find(proof->lists[candidates[a].item], candidates[b].item) != NULL;

			proof->adjacent.items[a * count + b] = adjacent;
			non_neighbors += !adjacent;
		}
		VECTOR_PUSH(memory, proof->stack, (KeyedItem){non_neighbors, (uint32_t) a});
		host_poll(proof->check->graph->host);
	}
	sort_entries(&proof->stack);
	for (size_t i = 0; i < count; i++)
		VECTOR_PUSH(memory, proof->uncolored, proof->stack.items[i].item);
	proof->stack.count = 0;
}

/*
 * Tomita and Seki's search. Candidates that can be colored with fewer than `wanted` colors hold no
 * clique of that size.
 */
static bool
candidates_hold_clique(Proof *proof, uint64_t wanted)
{
	KeyedItems *stack = &proof->stack;

	if (wanted == 0 || proof->candidates.count < wanted)
		return wanted == 0;
	load_candidates(proof);
	push_colored(proof);
	while (stack->count > 0)
	{
		KeyedItem top = stack->items[--stack->count];

		if (top.key == 0)
			wanted++;
		if (top.key < wanted)
			continue;
		if (--wanted == 0)
			return true;

		size_t first = stack->count;

		while (stack->items[first - 1].key != 0)
			first--;
		for (size_t i = first; i < stack->count; i++)
			if (proof->adjacent.items[top.item * proof->candidates.count + stack->items[i].item])
				VECTOR_PUSH(proof->check->memory, proof->uncolored, stack->items[i].item);
		push_colored(proof);
	}
	return false;
}

/* Lists a vertex's unproven neighbors with their degrees; only those in `within`, unless NULL. */
static void
list_neighbors(const Proof *proof, Vertex vertex, const Marks *within, KeyedItems *entries)
{
	SortedList list = proof->lists[vertex];

	entries->count = 0;
	for (uint32_t i = 0; i < list.degree; i++)
	{
		Vertex end = list.arcs[i].end;

		if (!proof->proven[end] && (within == NULL || marks_has(within, end)))
			VECTOR_PUSH(proof->check->memory, *entries, (KeyedItem){proof->lists[end].degree, end});
	}
	host_poll(proof->check->graph->host);
}

static bool
is_in_larger_clique(Proof *proof, Vertex vertex, uint64_t size)
{
	list_neighbors(proof, vertex, NULL, &proof->candidates);
	if (proof->candidates.count <= MOST_CANDIDATES)
		return candidates_hold_clique(proof, size);
	list_neighbors(proof, vertex, NULL, &proof->around);
	sort_entries(&proof->around);
	marks_clear(&proof->seen);
	for (size_t i = proof->around.count; i-- > 0;)
	{
		list_neighbors(proof, proof->around.items[i].item, &proof->seen, &proof->candidates);
		if (candidates_hold_clique(proof, size - 1))
			return true;
		marks_add(&proof->seen, proof->around.items[i].item);
	}
	return false;
}

uint64_t
check_cliques(const Check *check)
{
	const Graph *graph = check->graph;
	RowIndex index = rows_index(check);
	Proof proof = {.check = check,
				   .lists = sorted_lists(check, true, true),
				   .rows = index.by_vertex,
				   .valid = memory_zeroed(check->memory, graph->id_limit * sizeof(bool)),
				   .proven = memory_zeroed(check->memory, graph->id_limit * sizeof(bool))};
	KeyedItems order = {0};
	uint64_t faults = index.surplus + index.missing;

	marks_reserve(&proof.seen, check->memory, graph->id_limit);
	for (Vertex vertex = 0; vertex < graph->id_limit; vertex++)
	{
		if (proof.rows[vertex] == NULL)
			continue;
		proof.valid[vertex] = row_is_clique(&proof, vertex);
		faults += !proof.valid[vertex];
		if (proof.valid[vertex])
			VECTOR_PUSH(check->memory, order,
						(KeyedItem){(uint64_t) proof.rows[vertex][CELL_SIZE].integer << 32 |
										proof.lists[vertex].degree,
									vertex});
		host_poll_at(graph->host, vertex);
	}
	sort_entries(&order);
	for (size_t i = 0; i < order.count; i++)
	{
		Vertex vertex = order.items[i].item;

		proof.proven[vertex] = !is_in_larger_clique(&proof, vertex, order.items[i].key >> 32);
		faults += !proof.proven[vertex];
	}
	return faults;
}
