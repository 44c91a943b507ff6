#include "engine/partition/placement.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "engine/partition/copies.h"

/* The rows of each part that are sampled to match a draft's parts with the present ones. */
#define LABEL_SAMPLES 512

/* An estimate of the rows that a part of a draft shares with a part of the present placement. */
typedef struct Overlap
{
	uint32_t rows;
	Part drafted;
	Part present;
} Overlap;

typedef VECTOR(Overlap) OverlapVector;

Placement *
placement_create(Memory *parent, uint32_t parts, double imbalance)
{
	Memory *memory = memory_create_child(parent);
	Placement *placement = memory_alloc(memory, sizeof(Placement));

	*placement = (Placement){
		.memory = memory,
		.parts = parts,
		.imbalance = imbalance,
		.sizes = memory_zeroed(memory, parts * sizeof(uint32_t)),
		.members = memory_zeroed(memory, parts * sizeof(SlotVector)),
	};
	return placement;
}

Placement *
placement_create_draft(Memory *parent, const Placement *model)
{
	Placement *draft = placement_create(parent, model->parts, model->imbalance);
	size_t count = 0;

	draft->draft = true;
	draft->rows = model->rows;
	draft->slots = model->slots;
	placement_set_limits(draft);
	draft->capacity = model->capacity;
	draft->part_of = memory_alloc(draft->memory, draft->capacity * sizeof(Part));
	VECTOR_RESERVE(draft->memory, draft->unplaced, (size_t) model->rows + 1);
	for (uint32_t slot = 0; slot < model->slots; slot++)
	{
		bool used = model->part_of[slot] != VACANT;

		draft->part_of[slot] = used ? NO_PART : VACANT;
		draft->unplaced.items[count] = slot;
		count += used;
	}
	draft->unplaced.count = count;
	for (uint32_t part = 0; part < draft->parts; part++)
		VECTOR_RESERVE(draft->memory, draft->members[part], draft->rows / draft->parts * 9 / 8);
	return draft;
}

void
placement_reserve(Placement *placement, uint32_t slots)
{
	if (slots > placement->capacity || placement->part_of == NULL)
	{
		uint64_t capacity = (uint64_t) slots + slots / 4 + 16;

		placement->capacity = capacity < UINT32_MAX ? (uint32_t) capacity : UINT32_MAX;
		placement->part_of = memory_resize(placement->memory, placement->part_of,
										   placement->capacity * sizeof(Part));
	}
	while (placement->slots < slots)
		placement->part_of[placement->slots++] = VACANT;
}

static uint32_t
even_size(const Placement *placement)
{
	return (uint32_t) (((uint64_t) placement->rows + placement->parts - 1) / placement->parts);
}

void
placement_set_limits(Placement *placement)
{
	/*
	 * In floating point 1.1 * 50 / 11 is a little over 5. Shaving off more than any such error
	 * keeps the promise whether it is checked in floats or in decimals.
	 */
	double share = (1 + placement->imbalance) * placement->rows / placement->parts;
	double limit = ceil(share * (1 - 1e-14));
	uint32_t even = even_size(placement);

	placement->limit = limit < placement->rows ? (uint32_t) limit : placement->rows;
	placement->soft_limit = placement->limit - (placement->limit - even) / 4;
}

uint32_t
placement_draft_limit(const Placement *placement)
{
	uint32_t even = even_size(placement);
	uint32_t half_slack = (placement->limit - even) / 2;
	uint32_t spare = even / (4 * placement->parts);

	return even + (half_slack < spare ? half_slack : spare);
}

static void
rank_part(Placement *placement, uint32_t part)
{
	heap_push(placement->memory, &placement->by_size,
			  (HeapEntry){.priority = placement->sizes[part], .item = part});
}

Part
placement_lightest(Placement *placement)
{
	Heap *heap = &placement->by_size;

	if (heap->count == 0)
		for (uint32_t part = 0; part < placement->parts; part++)
			rank_part(placement, part);
	while (heap->items[0].priority != placement->sizes[heap->items[0].item])
		rank_part(placement, heap_pop(heap).item);
	return (Part) heap->items[0].item;
}

uint32_t
placement_largest_size(const Placement *placement)
{
	uint32_t largest = 0;

	for (uint32_t part = 0; part < placement->parts; part++)
		largest = placement->sizes[part] > largest ? placement->sizes[part] : largest;
	return largest;
}

/* Keeps each row's latest entry. A row that was seen is briefly set to NO_PART, to skip repeats. */
static void
compact_members(Placement *placement, Part part)
{
	SlotVector *members = &placement->members[part];
	size_t kept = placement->sizes[part];
	size_t room = kept + kept / 8 + 1;
	SlotVector compacted = {memory_alloc(placement->memory, room * sizeof(uint32_t)), kept, room};

	for (size_t i = members->count; kept > 0; i--)
	{
		uint32_t slot = members->items[i - 1];

		if (placement->part_of[slot] == part)
		{
			placement->part_of[slot] = NO_PART;
			compacted.items[--kept] = slot;
		}
	}
	for (size_t i = 0; i < compacted.count; i++)
		placement->part_of[compacted.items[i]] = part;
	VECTOR_FREE(placement->memory, *members);
	*members = compacted;
}

void
placement_compact(Placement *placement)
{
	for (uint32_t part = 0; part < placement->parts; part++)
		if (placement->members[part].count > 2 * (size_t) placement->sizes[part] + 64)
		{
			compact_members(placement, (Part) part);
			host_poll(memory_host(placement->memory));
		}
}

static OverlapVector
sample_overlaps(const Placement *draft, const Placement *model, Memory *memory)
{
	uint32_t *seen = memory_zeroed(memory, (VACANT + 1) * sizeof(uint32_t));
	OverlapVector overlaps = {0};

	for (uint32_t part = 0; part < draft->parts; part++)
	{
		const SlotVector *members = &draft->members[part];
		size_t step = members->count / LABEL_SAMPLES + 1;
		size_t first = overlaps.count;

		for (size_t i = 0; i < members->count; i += step)
		{
			Part present = model->part_of[members->items[i]];

			if (present < MAX_PARTS && seen[present]++ == 0)
				VECTOR_PUSH(memory, overlaps, (Overlap){0, (Part) part, present});
		}
		for (Overlap *overlap = overlaps.items; first < overlaps.count; first++)
		{
			overlap[first].rows = seen[overlap[first].present] * (uint32_t) step;
			seen[overlap[first].present] = 0;
		}
		host_poll(memory_host(memory));
	}
	return overlaps;
}

static int
compare_overlaps(const void *left, const void *right)
{
	const Overlap *a = left;
	const Overlap *b = right;

	if (a->rows != b->rows)
		return a->rows > b->rows ? -1 : 1;
	return a->drafted != b->drafted ? a->drafted - b->drafted : a->present - b->present;
}

/* A greedy matching, largest overlaps first. Returns new numbers by old one, VACANT included. */
static Part *
choose_labels(const Placement *draft, const Placement *model, Memory *memory)
{
	OverlapVector overlaps = sample_overlaps(draft, model, memory);
	Part *labels = memory_alloc(memory, (VACANT + 1) * sizeof(Part));
	bool *given = memory_zeroed(memory, draft->parts * sizeof(bool));
	Part spare = 0;

	labels[VACANT] = VACANT;
	for (uint32_t part = 0; part < draft->parts; part++)
		labels[part] = NO_PART;
	if (overlaps.count > 0)
		qsort(overlaps.items, overlaps.count, sizeof(Overlap), compare_overlaps);
	for (size_t i = 0; i < overlaps.count; i++)
	{
		Overlap overlap = overlaps.items[i];

		if (labels[overlap.drafted] == NO_PART && !given[overlap.present])
		{
			labels[overlap.drafted] = overlap.present;
			given[overlap.present] = true;
		}
	}
	for (uint32_t part = 0; part < draft->parts; part++)
		if (labels[part] == NO_PART)
		{
			while (given[spare])
				spare++;
			labels[part] = spare++;
		}
	return labels;
}

void
placement_relabel(Placement *draft, const Placement *model)
{
	Memory *scratch = memory_create_child(draft->memory);
	const Part *labels = choose_labels(draft, model, scratch);
	size_t bytes = draft->parts * sizeof(SlotVector);
	const SlotVector *members = memcpy(memory_alloc(scratch, bytes), draft->members, bytes);

	for (uint32_t part = 0; part < draft->parts; part++)
	{
		draft->members[labels[part]] = members[part];
		draft->sizes[labels[part]] = (uint32_t) members[part].count;
	}
	for (uint32_t slot = 0; slot < draft->slots; slot++)
		draft->part_of[slot] = labels[draft->part_of[slot]];
	if (draft->copies != NULL)
		copies_relabel(draft->copies, labels);
	draft->by_size.count = 0;
	memory_destroy(scratch);
}
