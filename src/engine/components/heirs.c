#include "engine/components/heirs.h"

typedef struct Overlap
{
	int64_t label;
	uint32_t number;
	uint32_t members;
	bool wins_tie;
} Overlap;

void
heirs_begin(Heirs *heirs, Memory *memory)
{
	intmap_reset(&heirs->overlaps, memory, sizeof(Overlap), 0);
}

static Overlap *
overlap_of(Heirs *heirs, uint32_t former, int64_t label, uint32_t number)
{
	Overlap *overlap = intmap_add(&heirs->overlaps, (uint64_t) former << 32 | number);

	overlap->label = label;
	overlap->number = number;
	return overlap;
}

void
heirs_count(Heirs *heirs, uint32_t former, int64_t label, uint32_t number, uint32_t members)
{
	if (former != NO_COMPONENT && number != NO_COMPONENT && members > 0)
		overlap_of(heirs, former, label, number)->members += members;
}

void
heirs_break_tie(Heirs *heirs, uint32_t former, int64_t label, uint32_t number)
{
	if (number != NO_COMPONENT)
		overlap_of(heirs, former, label, number)->wins_tie = true;
}

static void
keep_larger(Overlap *best, const Overlap *other, bool wins_tie)
{
	if (other->members > best->members || (other->members == best->members && wins_tie))
		*best = *other;
}

void
heirs_settle(Heirs *heirs)
{
	Memory *memory = heirs->overlaps.memory;

	intmap_reset(&heirs->by_former, memory, sizeof(Overlap), heirs->overlaps.count);
	for (size_t slot = 0; slot < heirs->overlaps.slots; slot++)
	{
		uint64_t key = intmap_key_at(&heirs->overlaps, slot);
		const Overlap *overlap = intmap_value_at(&heirs->overlaps, slot);

		if (key != UINT64_MAX)
			keep_larger(intmap_add(&heirs->by_former, key >> 32), overlap, overlap->wins_tie);
		host_poll_at(memory_host(memory), slot);
	}
	intmap_reset(&heirs->by_current, memory, sizeof(Overlap), heirs->by_former.count);
	for (size_t slot = 0; slot < heirs->by_former.slots; slot++)
	{
		const Overlap *overlap = intmap_value_at(&heirs->by_former, slot);

		host_poll_at(memory_host(memory), slot);
		if (intmap_key_at(&heirs->by_former, slot) == UINT64_MAX)
			continue;

		Overlap *best = intmap_add(&heirs->by_current, overlap->number);

		keep_larger(best, overlap, llabs(overlap->label) < llabs(best->label));
	}
}

int64_t
heirs_label(const Heirs *heirs, uint32_t number)
{
	const Overlap *overlap = intmap_find(&heirs->by_current, number);

	return overlap != NULL ? overlap->label : NO_STABLE_LABEL;
}

void
heirs_end(Heirs *heirs)
{
	intmap_release(&heirs->overlaps);
	intmap_release(&heirs->by_former);
	intmap_release(&heirs->by_current);
}
