/*
 * Regions. A private block carries a header that links it to its region. Small shared blocks are
 * cut from slabs and reused by size class; large ones are mapped one by one.
 */
#include "engine/base/memory.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "engine/base/parallel.h"

#define HUGE_PAGE_BYTES ((size_t) 2 << 20)
#define LARGEST_REQUEST_BYTES (SIZE_MAX / 4)
#define LARGEST_CLASS_BYTES ((size_t) 32 << 10)
#define LARGEST_SLAB_BYTES ((size_t) 1 << 20)
#define SIZE_CLASSES 44

typedef struct Block
{
	_Alignas(16) struct Block *previous;
	struct Block *next;
	size_t bytes; /* with this header */
} Block;

typedef struct SharedBlock
{
	void *block;
	size_t bytes;
} SharedBlock;

struct Memory
{
	Host *host;
	Memory *parent;
	Memory *first_child;
	Memory *next_sibling;
	atomic_size_t bytes;

	pthread_mutex_t mutex; /* guards the ring of private blocks */
	Block ring;

	VECTOR(SharedBlock) mappings;
	void *free_blocks[SIZE_CLASSES];
	char *slab;
	size_t slab_left;
	size_t slab_total;
};

static _Noreturn void
fail_out_of_memory(Host *host, size_t bytes)
{
	host_fail(host, FAILURE_OUT_OF_MEMORY,
			  "Lower incgraph.max_memory to what the machine can give, or add memory.",
			  "out of memory on a request for %zu bytes", bytes);
}

/* The bytes stay counted if making room fails, and go back when the region is destroyed. */
static void
charge(Memory *memory, int64_t bytes)
{
	atomic_fetch_add_explicit(&memory->bytes, (size_t) bytes, memory_order_relaxed);
	if (memory->host->charge(memory->host, bytes) || bytes <= 0)
		return;
	if (parallel_active())
		parallel_note_overdraft();
	else
		memory->host->make_room(memory->host);
}

Memory *
memory_create(Host *host)
{
	Memory *memory = calloc(1, sizeof(Memory));

	if (memory == NULL)
		fail_out_of_memory(host, sizeof(Memory));
	memory->host = host;
	memory->ring.previous = memory->ring.next = &memory->ring;
	pthread_mutex_init(&memory->mutex, NULL);
	return memory;
}

static void
leave_parent(Memory *memory)
{
	if (memory->parent == NULL)
		return;

	Memory **link = &memory->parent->first_child;

	while (*link != memory)
		link = &(*link)->next_sibling;
	*link = memory->next_sibling;
}

void
memory_move(Memory *memory, Memory *parent)
{
	leave_parent(memory);
	memory->parent = parent;
	memory->next_sibling = parent->first_child;
	parent->first_child = memory;
}

Memory *
memory_create_child(Memory *parent)
{
	Memory *memory = memory_create(parent->host);

	memory_move(memory, parent);
	return memory;
}

static void
destroy_subtree(Memory *memory)
{
	for (Memory *child = memory->first_child, *next; child != NULL; child = next)
	{
		next = child->next_sibling;
		destroy_subtree(child);
	}
	for (size_t i = 0; i < memory->mappings.count; i++)
		memory->host->unmap_shared(memory->host, memory->mappings.items[i].block,
								   memory->mappings.items[i].bytes);
	for (Block *block = memory->ring.next, *next; block != &memory->ring; block = next)
	{
		next = block->next;
		free(block);
	}
	memory->host->charge(memory->host, -(int64_t) atomic_load(&memory->bytes));
	pthread_mutex_destroy(&memory->mutex);
	free(memory);
}

void
memory_destroy(Memory *memory)
{
	if (memory == NULL)
		return;
	leave_parent(memory);
	destroy_subtree(memory);
}

Host *
memory_host(const Memory *memory)
{
	return memory->host;
}

size_t
memory_own_bytes(const Memory *memory)
{
	return atomic_load_explicit(&memory->bytes, memory_order_relaxed);
}

size_t
memory_bytes(const Memory *memory)
{
	size_t bytes = memory_own_bytes(memory);

	for (const Memory *child = memory->first_child; child != NULL; child = child->next_sibling)
		bytes += memory_bytes(child);
	return bytes;
}

static void
link_block(Memory *memory, Block *block)
{
	pthread_mutex_lock(&memory->mutex);
	block->previous = &memory->ring;
	block->next = memory->ring.next;
	block->next->previous = block;
	memory->ring.next = block;
	pthread_mutex_unlock(&memory->mutex);
}

static void
unlink_block(Memory *memory, Block *block)
{
	pthread_mutex_lock(&memory->mutex);
	block->previous->next = block->next;
	block->next->previous = block->previous;
	pthread_mutex_unlock(&memory->mutex);
}

/* Graph work is random access, so large arrays gain much from fewer misses in the TLB. */
static void
ask_for_huge_pages(void *block, size_t bytes)
{
#ifdef MADV_HUGEPAGE
	size_t lead = (uintptr_t) block % SHARED_PAGE_BYTES;

	if (bytes >= HUGE_PAGE_BYTES)
		(void) madvise((char *) block - lead, bytes + lead, MADV_HUGEPAGE);
#else
	(void) block;
	(void) bytes;
#endif
}

/*
 * realloc(), except that a newly large block starts on a huge page, without which it might not get
 * a single one. One that is large already is better remapped than copied.
 */
static Block *
reallocate(Block *old, size_t total)
{
	size_t kept = old != NULL ? old->bytes : 0;
	void *moved;

	if (total < HUGE_PAGE_BYTES || kept >= HUGE_PAGE_BYTES)
		return realloc(old, total);
	if (posix_memalign(&moved, HUGE_PAGE_BYTES, total) != 0)
		return NULL;
	ask_for_huge_pages(moved, total);
	if (old != NULL)
		memcpy(moved, old, kept);
	free(old);
	return moved;
}

void *
memory_resize(Memory *memory, void *block, size_t bytes)
{
	Block *old = block != NULL ? (Block *) block - 1 : NULL;
	size_t total = bytes + sizeof(Block);

	if (bytes > LARGEST_REQUEST_BYTES)
		fail_out_of_memory(memory->host, bytes);
	charge(memory, (int64_t) total - (int64_t) (old != NULL ? old->bytes : 0));
	if (old != NULL)
		unlink_block(memory, old);

	Block *moved = reallocate(old, total);

	if (moved == NULL)
	{
		if (old != NULL)
			link_block(memory, old);
		fail_out_of_memory(memory->host, bytes);
	}
	moved->bytes = total;
	ask_for_huge_pages(moved, total);
	link_block(memory, moved);
	return moved + 1;
}

void *
memory_alloc(Memory *memory, size_t bytes)
{
	return memory_resize(memory, NULL, bytes);
}

void *
memory_zeroed(Memory *memory, size_t bytes)
{
	return memset(memory_alloc(memory, bytes), 0, bytes);
}

void
memory_free(Memory *memory, void *block)
{
	if (block == NULL)
		return;

	Block *header = (Block *) block - 1;

	unlink_block(memory, header);
	charge(memory, -(int64_t) header->bytes);
	free(header);
}

bool
memory_shed(Memory *memory)
{
	if (memory->ring.next == &memory->ring)
		return false;
	memory_free(memory, memory->ring.next + 1);
	return true;
}

void *
memory_extend(Memory *memory, void *array, size_t width, size_t old_count, size_t count, int fill)
{
	char *items = memory_resize(memory, array, count * width);

	if (count > old_count)
		memset(items + old_count * width, fill, (count - old_count) * width);
	return items;
}

void *
memory_cover(Memory *memory, void *array, size_t width, size_t count, int fill)
{
	size_t bytes = array != NULL ? ((Block *) array - 1)->bytes - sizeof(Block) : 0;

	if (array != NULL && bytes >= count * width)
		return array;
	return memory_extend(memory, array, width, bytes / width, count, fill);
}

void *
memory_grow(Memory *memory, void *items, size_t width, size_t *capacity, size_t wanted)
{
	size_t grown = *capacity + *capacity / 2 + 16;

	if (grown < wanted)
		grown = wanted;
	items = memory_resize(memory, items, grown * width);
	*capacity = grown;
	return items;
}

/* Rounds up to a class: steps of 16 bytes up to 64, then four classes to each doubling. */
static int
size_class(size_t *bytes)
{
	size_t last = *bytes > 0 ? *bytes - 1 : 0;
	int shift = last < 64 ? 4 : 61 - __builtin_clzll(last);
	size_t steps = last >> shift;

	*bytes = (steps + 1) << shift;
	return (shift - 4) * 4 + (int) steps;
}

static size_t
whole_pages(size_t bytes)
{
	return (bytes + SHARED_PAGE_BYTES - 1) / SHARED_PAGE_BYTES * SHARED_PAGE_BYTES;
}

static void *
map_block(Memory *memory, size_t bytes)
{
	VECTOR_RESERVE(memory, memory->mappings, memory->mappings.count + 1);
	charge(memory, (int64_t) bytes);

	void *block = memory->host->map_shared(memory->host, bytes);

	memory->mappings.items[memory->mappings.count++] = (SharedBlock){block, bytes};
	return block;
}

void *
memory_alloc_shared(Memory *memory, size_t bytes)
{
	if (bytes > LARGEST_REQUEST_BYTES)
		fail_out_of_memory(memory->host, bytes);
	if (bytes > LARGEST_CLASS_BYTES)
		return map_block(memory, whole_pages(bytes));

	void **free_list = &memory->free_blocks[size_class(&bytes)];
	void *block = *free_list;

	if (block != NULL)
	{
		*free_list = *(void **) block;
		return block;
	}
	if (memory->slab_left < bytes)
	{
		size_t share = memory->slab_total / 4;
		size_t slab_bytes =
			whole_pages(bytes + (share < LARGEST_SLAB_BYTES ? share : LARGEST_SLAB_BYTES));

		memory->slab = map_block(memory, slab_bytes);
		memory->slab_left = slab_bytes;
		memory->slab_total += slab_bytes;
	}
	block = memory->slab;
	memory->slab += bytes;
	memory->slab_left -= bytes;
	return block;
}

static void
populate_range(void *context, size_t first, size_t end, int thread)
{
	(void) thread;
#ifdef MADV_POPULATE_WRITE
	(void) madvise((char *) context + first, end - first, MADV_POPULATE_WRITE);
#else
	(void) context;
	(void) first;
	(void) end;
#endif
}

void *
memory_alloc_populated(Memory *memory, size_t bytes)
{
	void *block = memory_alloc_shared(memory, bytes);

	if (bytes > LARGEST_CLASS_BYTES)
		parallel_for(memory->host, bytes, HUGE_PAGE_BYTES / 2, populate_range, block);
	return block;
}

void
memory_free_shared(Memory *memory, void *block, size_t bytes)
{
	if (block == NULL)
		return;
	if (bytes <= LARGEST_CLASS_BYTES)
	{
		void **free_list = &memory->free_blocks[size_class(&bytes)];

		*(void **) block = *free_list;
		*free_list = block;
		return;
	}

	SharedBlock *mapping = memory->mappings.items + memory->mappings.count - 1;

	while (mapping->block != block)
		mapping--;
	memory->host->unmap_shared(memory->host, block, mapping->bytes);
	charge(memory, -(int64_t) mapping->bytes);
	*mapping = memory->mappings.items[--memory->mappings.count];
}
