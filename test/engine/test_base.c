/*
 * Regions, marks, maps and parallel regions, and what becomes of them when the host refuses or
 * cancels.
 */
#include <string.h>

#include "engine/base/intmap.h"
#include "engine/base/marks.h"
#include "engine/base/parallel.h"
#include "harness/harness.h"

#define HELD_BLOCKS 200
#define ITEMS 100003

typedef struct Held
{
	unsigned char *block;
	size_t bytes;
	unsigned char fill;
} Held;

/* A host, and what the tasks of a region share. */
typedef struct Bed
{
	TestHost host;
	Memory *memory;
	uint8_t visits[ITEMS];
	bool failing;
} Bed;

static Bed bed;

static void
bed_init(int threads)
{
	memset(&bed, 0, sizeof bed);
	test_host_init(&bed.host, threads);
	bed.memory = memory_create(&bed.host.host);
}

static void
bed_finish(void)
{
	EXPECT(!parallel_active());
	EXPECT(memory_bytes(bed.memory) == (size_t) bed.host.bytes);
	memory_destroy(bed.memory);
	test_host_finish(&bed.host);
}

static void
expect_filled(const Held *held, size_t bytes)
{
	for (size_t i = 0; i < bytes; i += 1 + i / 64)
		EXPECT(held->block[i] == held->fill);
	EXPECT(bytes == 0 || held->block[bytes - 1] == held->fill);
}

/* Blocks of all sizes come and go, and none is ever written through another. */
static void
test_blocks(bool shared)
{
	Random random = random_create(shared);
	Held blocks[HELD_BLOCKS] = {0};

	bed_init(2);
	for (int step = 0; step < 4000; step++)
	{
		Held *held = &blocks[random_below(&random, HELD_BLOCKS)];
		size_t bytes = random_below(&random, 1U << random_below(&random, step % 10 ? 18 : 24));

		expect_filled(held, held->bytes);
		if (shared)
		{
			memory_free_shared(bed.memory, held->block, held->bytes);
			held->block =
				(step % 2 ? memory_alloc_shared : memory_alloc_populated)(bed.memory, bytes);
		}
		else
		{
			held->block = memory_resize(bed.memory, held->block, bytes);
			expect_filled(held, bytes < held->bytes ? bytes : held->bytes);
		}
		EXPECT(held->block != NULL && (uintptr_t) held->block % 16 == 0);
		*held = (Held){memset(held->block, step, bytes), bytes, (unsigned char) step};
	}
	bed_finish();
}

static void
test_tree(void)
{
	bed_init(1);

	Memory *first = memory_create_child(bed.memory);
	Memory *second = memory_create_child(bed.memory);
	Memory *grandchild = memory_create_child(first);
	char *kept = memory_zeroed(grandchild, 5000);

	memory_alloc_shared(first, 100000);
	memory_alloc(memory_create_child(first), 1000);
	EXPECT(memory_bytes(first) >= 106000 && memory_bytes(second) == 0);
	memory_move(grandchild, second);
	memory_destroy(first);
	EXPECT(kept[4999] == 0 && memory_bytes(bed.memory) == memory_bytes(grandchild));
	EXPECT(bed.host.shared_bytes == 0);
	bed_finish();
}

static void
allocate_private(void *bytes)
{
	memory_alloc(bed.memory, *(size_t *) bytes);
}

static void
allocate_shared(void *bytes)
{
	memory_alloc_shared(bed.memory, *(size_t *) bytes);
}

static void
test_limit(void (*allocate)(void *), size_t bytes, Outcome expected)
{
	bed_init(1);
	bed.host.limit = 1 << 20;
	EXPECT(test_host_try(&bed.host, allocate, &bytes) == expected);
	EXPECT(expected == OUTCOME_RETURNED || bed.host.failure == FAILURE_OUT_OF_MEMORY);
	bed_finish();
}

static void
test_marks(void)
{
	Marks marks = {0};

	bed_init(1);
	marks_reserve(&marks, bed.memory, 0);
	for (uint32_t range = 1; range < 5000; range += 1 + range / 3)
	{
		marks_reserve(&marks, bed.memory, range);
		EXPECT(marks_add(&marks, range - 1) && !marks_add(&marks, range - 1));
		EXPECT(marks_has(&marks, 0) && marks.list.items[marks.list.count - 1] == range - 1);
	}
	marks.all = true;
	marks_clear(&marks);
	EXPECT(!marks.all && marks.list.count == 0);
	for (uint32_t member = 0; member < marks.range; member++)
		EXPECT(!marks_has(&marks, member));
	bed_finish();
}

/* The keys differ in either half, and the first is 0. */
static void
test_intmap(size_t expected)
{
	IntMap map = {0};

	bed_init(1);
	for (uint32_t count = ITEMS; count > 0; count /= 7)
	{
		uint32_t listed = 0;

		intmap_reset(&map, bed.memory, sizeof(uint32_t), expected);
		for (uint64_t i = 0; i < 2 * (uint64_t) count; i++)
			*(uint32_t *) intmap_add(&map, i % count << (i % count % 2 * 32)) += i % count;
		for (uint64_t i = 0; i < count; i++)
			EXPECT(*(uint32_t *) intmap_find(&map, i << (i % 2 * 32)) == 2 * i);
		for (size_t slot = 0; slot < map.slots; slot++)
			listed += intmap_key_at(&map, slot) != UINT64_MAX;
		EXPECT(map.count == count && listed == count && intmap_find(&map, 1) == NULL);
		intmap_release(&map);
	}
	bed_finish();
}

static void
visit_range(void *context, size_t first, size_t end, int thread)
{
	(void) context;
	EXPECT(first < end && end <= ITEMS && thread < bed.host.host.threads);
	memory_alloc(bed.memory, end - first);
	for (size_t i = first; i < end; i++)
		bed.visits[i]++;
	if (bed.failing && first >= ITEMS / 2)
		host_fail(&bed.host.host, FAILURE_DIVERGES, "A hint.", "from item %zu", first);
}

static void
visit_all(void *grain)
{
	parallel_for(&bed.host.host, ITEMS, *(size_t *) grain, visit_range, NULL);
}

static void
test_loops(int threads)
{
	static const size_t grains[] = {7, 1000, ITEMS, ITEMS + 1};
	size_t grain = 100;

	for (size_t i = 0; i < COUNT_OF(grains); i++)
	{
		bed_init(threads);
		test_host_limit_teams((int) i);
		parallel_for(&bed.host.host, 0, grains[i], visit_range, NULL);
		visit_all((void *) &grains[i]);
		for (size_t item = 0; item < ITEMS; item++)
			EXPECT(bed.visits[item] == 1);
		bed_finish();
	}

	bed_init(threads);
	bed.failing = true;
	EXPECT(test_host_try(&bed.host, visit_all, &grain) == OUTCOME_FAILED);
	EXPECT(bed.host.failure == FAILURE_DIVERGES && strstr(bed.host.message, "from item") != NULL);
	EXPECT(bed.visits[ITEMS - 1] == 0);
	bed_finish();

	bed_init(threads);
	bed.host.limit = ITEMS / 2;
	EXPECT(test_host_try(&bed.host, visit_all, &grain) == OUTCOME_FAILED);
	EXPECT(bed.host.failure == FAILURE_OUT_OF_MEMORY && bed.visits[ITEMS - 1] == 0);
	bed_finish();

	bed_init(threads);
	bed.host.cancelled_poll = 1;
	EXPECT(test_host_try(&bed.host, visit_all, &grain) == OUTCOME_CANCELLED);
	bed_finish();
}

/* Only a poll can end the tasks before the last. */
static void
spin(void *context, size_t first, size_t end, int thread)
{
	(void) context;
	if (end == (size_t) bed.host.host.threads)
		host_fail(&bed.host.host, FAILURE_TOO_LARGE, "A hint.", "item %zu, thread %d", first,
				  thread);
	for (;;)
		host_poll(&bed.host.host);
}

static void
spin_on_all_threads(void *context)
{
	parallel_for(&bed.host.host, (size_t) bed.host.host.threads, 1, spin, context);
}

static void
test_failure_ends_other_tasks(int threads)
{
	bed_init(threads);
	EXPECT(test_host_try(&bed.host, spin_on_all_threads, NULL) == OUTCOME_FAILED);
	EXPECT(bed.host.failure == FAILURE_TOO_LARGE);
	bed_finish();
}

int
main(void)
{
	test_blocks(false);
	test_blocks(true);
	test_tree();
	test_limit(allocate_private, 1000, OUTCOME_RETURNED);
	test_limit(allocate_private, 2 << 20, OUTCOME_FAILED);
	test_limit(allocate_private, SIZE_MAX - 8, OUTCOME_FAILED);
	test_limit(allocate_shared, 2 << 20, OUTCOME_FAILED);
	test_limit(allocate_shared, SIZE_MAX - 8, OUTCOME_FAILED);
	test_marks();
	test_intmap(0);
	test_intmap(ITEMS);
	for (int threads = 1; threads <= 4; threads++)
	{
		test_loops(threads);
		test_failure_ends_other_tasks(threads);
	}
	return 0;
}
