/*
 * A vertex's records are a run of consecutive entries in one pool. A run's length is a power of
 * two, and the free runs of each length are chained through their first record's `others`.
 */
#include "engine/partition/copies.h"

#include <string.h>

#define NO_FREE_RUN UINT32_MAX

Copies *
copies_create(Placement *placement, uint32_t capacity)
{
	Copies *copies = memory_alloc(placement->memory, sizeof(Copies));

	*copies = (Copies){.memory = placement->memory, .words = (placement->parts + 63) / 64};
	for (int i = 0; i < COPY_CLASSES; i++)
		copies->free_runs[i] = NO_FREE_RUN;
	copies_reserve(copies, capacity > 0 ? capacity : 1);
	placement->copies = copies;
	return copies;
}

void
copies_reserve(Copies *copies, uint32_t capacity)
{
	if (capacity <= copies->capacity)
		return;
	copies->sets =
		memory_extend(copies->memory, copies->sets, (copies->words + 1) * sizeof(uint64_t),
					  copies->capacity, capacity, 0);
	copies->capacity = capacity;
}

void
copies_relabel(Copies *copies, const Part *labels)
{
	uint64_t before[MAX_PARTS / 64];

	for (Vertex vertex = 0; vertex < copies->capacity; vertex++)
	{
		CopySet *set = copies_of(copies, vertex);

		host_poll_at(memory_host(copies->memory), vertex);
		for (uint32_t word = 0; word < copies->words; word++)
		{
			before[word] = set->bits[word];
			set->bits[word] = 0;
		}
		for (uint32_t word = 0; word < copies->words; word++)
			for (uint64_t bits = before[word]; bits != 0; bits &= bits - 1)
				copies_mark(copies, vertex, labels[word * 64 + __builtin_ctzll(bits)]);
	}
}

static int
class_of(uint32_t count)
{
	return count > 1 ? 32 - __builtin_clz(count - 1) : 0;
}

/* Raises the pool's count but does not allocate. The caller reserves the room before using it. */
static uint32_t
append_run(Copies *copies, uint32_t count)
{
	size_t start = copies->pool.count;

	copies->pool.count += (size_t) 1 << class_of(count);
	if (copies->pool.count >= NO_FREE_RUN)
		host_fail(memory_host(copies->memory), FAILURE_TOO_LARGE, "Use fewer parts.",
				  "edge_partition cannot keep so many copies of vertices");
	return (uint32_t) start;
}

uint64_t
copies_make_records(Copies *copies)
{
	uint64_t total = 0;

	for (Vertex vertex = 0; vertex < copies->capacity; vertex++)
	{
		CopySet *set = copies_of(copies, vertex);

		host_poll_at(memory_host(copies->memory), vertex);
		for (uint32_t word = 0; word < copies->words; word++)
			set->count += count_bits(set->bits[word]);
		if (set->count == 0)
			continue;
		set->start = append_run(copies, set->count);
		total += set->count;
		copies->vertices++;
	}
	VECTOR_RESERVE(copies->memory, copies->pool, copies->pool.count + copies->pool.count / 8 + 1);
	memset(copies->pool.items, 0, copies->pool.count * sizeof(Copy));
	return total;
}

static uint32_t
take_run(Copies *copies, uint32_t count)
{
	uint32_t *free_run = &copies->free_runs[class_of(count)];
	uint32_t start = *free_run;

	if (start != NO_FREE_RUN)
	{
		*free_run = copies->pool.items[start].others;
		return start;
	}
	start = append_run(copies, count);
	VECTOR_RESERVE(copies->memory, copies->pool, copies->pool.count);
	return start;
}

/* Resizes a set by one record, and moves it to another run if its length class changes. */
static void
resize_set(Copies *copies, CopySet *set, uint32_t count)
{
	uint32_t common = count < set->count ? count : set->count;

	if (common == 0 || class_of(count) != class_of(set->count))
	{
		uint32_t start = count > 0 ? take_run(copies, count) : 0;

		memmove(copies->pool.items + start, copies->pool.items + set->start, common * sizeof(Copy));
		if (set->count > 0)
		{
			copies->pool.items[set->start].others = copies->free_runs[class_of(set->count)];
			copies->free_runs[class_of(set->count)] = set->start;
		}
		set->start = start;
	}
	copies->vertices += (uint32_t) (count > 0) - (set->count > 0);
	set->count = count;
}

uint32_t
copies_add(Copies *copies, Vertex vertex, Part part, Vertex other)
{
	if (!copies_mark(copies, vertex, part))
		return copies_count_pair(copies, vertex, part, other);

	CopySet *set = copies_of(copies, vertex);
	uint32_t rank = copies_rank(set, part);

	resize_set(copies, set, set->count + 1);

	Copy *copy = &copies->pool.items[set->start + rank];

	memmove(copy + 1, copy, (set->count - 1 - rank) * sizeof(Copy));
	*copy = (Copy){1, other};
	return 1;
}

uint32_t
copies_remove(Copies *copies, Vertex vertex, Part part, Vertex other)
{
	CopySet *set = copies_of(copies, vertex);
	Copy *copy = copies_record(copies, vertex, part);

	copy->others -= other;
	if (--copy->pairs > 0)
		return copy->pairs;

	const Copy *end = copies->pool.items + set->start + set->count;

	memmove(copy, copy + 1, (size_t) (end - copy - 1) * sizeof(Copy));
	set->bits[part / 64] &= ~((uint64_t) 1 << (part % 64));
	resize_set(copies, set, set->count - 1);
	return 0;
}
