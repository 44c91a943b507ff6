#include "engine/search/labels.h"

#define FIRST_SLOTS 64
#define SMALL_SLOTS 256 /* a table up to this size is cleared faster than it is made again */
#define IDS_PER_SLOT                                                                               \
	32 /* a larger one of more slots than ids / this gives way to an array by id                   \
		*/

static void
fill(Patch *graph, Label *labels, size_t count)
{
	for (size_t first = 0; first < count; first += PAUSE_INTERVAL)
	{
		size_t last = count - first < PAUSE_INTERVAL ? count : first + PAUSE_INTERVAL;

		for (size_t slot = first; slot < last; slot++)
			labels[slot] = (Label){.distance = INFINITY};
		if (count > SMALL_SLOTS)
			patch_spend(graph, last - first);
	}
}

static Labels
create_with_slots(LabelSpace *space, int end, size_t slots)
{
	Labels labels = {.space = space, .end = end};

	if (slots <= SMALL_SLOTS || slots <= space->graph->id_limit / IDS_PER_SLOT)
	{
		labels.slots = memory_alloc(space->memory, slots * sizeof(Label));
		labels.mask = slots - 1;
	}
	else
	{
		slots = space->graph->id_limit;
		if (space->arrays == NULL)
			space->arrays = memory_alloc(space->memory, space->ends * slots * sizeof(Label));
		labels.slots = space->arrays + end * slots;
	}
	fill(space->graph, labels.slots, slots);
	return labels;
}

Labels
labels_create(LabelSpace *space, int end)
{
	return create_with_slots(space, end, FIRST_SLOTS);
}

void
labels_clear(Labels *labels)
{
	if (labels->mask != 0 && labels->mask < SMALL_SLOTS)
	{
		fill(labels->space->graph, labels->slots, labels->mask + 1);
		labels->used = 0;
		return;
	}
	if (labels->mask != 0)
		memory_free(labels->space->memory, labels->slots);
	*labels = labels_create(labels->space, labels->end);
}

void
labels_grow(Labels *labels, uint32_t more)
{
	size_t slots = ((size_t) labels->mask + 1) * 4;

	while (slots / 2 < labels->used + more)
		slots *= 2;

	Labels grown = create_with_slots(labels->space, labels->end, slots);

	for (uint32_t slot = 0; slot <= labels->mask; slot++)
	{
		if (labels->slots[slot].distance < INFINITY)
			*labels_claim(&grown, labels->slots[slot].vertex) = labels->slots[slot];
		patch_spend(labels->space->graph, 1);
	}
	memory_free(labels->space->memory, labels->slots);
	*labels = grown;
}
