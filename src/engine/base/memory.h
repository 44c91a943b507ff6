/*
 * A tree of regions. Each counts what it holds against the host's limit, and destroying one frees
 * all of it, its children too. No call returns NULL: it fails through the host instead.
 *
 * Private blocks come from the process's heap, and any thread may allocate and free them. Shared
 * blocks come from the host, which lets other processes read them; they are for the main thread,
 * outside parallel regions, as are creating and destroying regions.
 */
#ifndef INCGRAPH_MEMORY_H
#define INCGRAPH_MEMORY_H

#include "engine/base/host.h"

#define SHARED_PAGE_BYTES 4096

typedef struct Memory Memory;

extern Memory *memory_create(Host *host);
extern Memory *memory_create_child(Memory *parent);
extern void memory_destroy(Memory *memory);
extern Host *memory_host(const Memory *memory);

/* Gives a region another parent, to keep what was built in a temporary one. Never fails. */
extern void memory_move(Memory *memory, Memory *parent);

/* What the region and its children hold. It costs one step for each region. */
extern size_t memory_bytes(const Memory *memory);

/* The same, without the children. */
extern size_t memory_own_bytes(const Memory *memory);

/* Private blocks, aligned to 16 bytes. memory_resize() and memory_free() take NULL. */
extern void *memory_alloc(Memory *memory, size_t bytes);
extern void *memory_zeroed(Memory *memory, size_t bytes);
extern void *memory_resize(Memory *memory, void *block, size_t bytes);
extern void memory_free(Memory *memory, void *block);

/* Frees any one private block, to take a large region apart in steps; false if it has none. */
extern bool memory_shed(Memory *memory);

/* Shared blocks, aligned to 16 bytes and not zeroed. Freeing one takes its size again. */
extern void *memory_alloc_shared(Memory *memory, size_t bytes);
extern void memory_free_shared(Memory *memory, void *block, size_t bytes);

/*
 * A shared block whose pages are mapped already, in bulk and in parallel, which is much cheaper
 * than a fault for each. It polls.
 */
extern void *memory_alloc_populated(Memory *memory, size_t bytes);

/* Resizes an array to `count` items, and sets every byte of the items from `old_count` on. */
extern void *memory_extend(Memory *memory, void *array, size_t width, size_t old_count,
						   size_t count, int fill);

#define MEMORY_EXTEND(memory, array, old_count, count, fill)                                       \
	((array) = memory_extend(memory, array, sizeof *(array), old_count, count, fill))

/* Extends an array, or NULL, to `count` items unless it has them. New bytes are set to `fill`. */
extern void *memory_cover(Memory *memory, void *array, size_t width, size_t count, int fill);

#define MEMORY_COVER(memory, array, count, fill)                                                   \
	((array) = memory_cover(memory, array, sizeof *(array), count, fill))

/* An array that grows at its end. All zeroes is an empty one. */
#define VECTOR(Item)                                                                               \
	struct                                                                                         \
	{                                                                                              \
		__typeof__(Item) *items;                                                                   \
		size_t count;                                                                              \
		size_t capacity;                                                                           \
	}

#define VECTOR_RESERVE(memory, vector, wanted)                                                     \
	((wanted) > (vector).capacity                                                                  \
		 ? (void) ((vector).items = memory_grow(memory, (vector).items, sizeof *(vector).items,    \
												&(vector).capacity, wanted))                       \
		 : (void) 0)

#define VECTOR_PUSH(memory, vector, ...)                                                           \
	(VECTOR_RESERVE(memory, vector, (vector).count + 1),                                           \
	 (vector).items[(vector).count] = (__VA_ARGS__), (void) (vector).count++)

#define VECTOR_FREE(memory, vector)                                                                \
	(memory_free(memory, (vector).items), (vector).items = NULL,                                   \
	 (void) ((vector).count = (vector).capacity = 0))

/* Empties it, and gives the room back if one large batch made it large. */
#define VECTOR_CLEAR(memory, vector)                                                               \
	((vector).capacity * sizeof *(vector).items > (1 << 20) ? VECTOR_FREE(memory, vector)          \
															: (void) ((vector).count = 0))

extern void *memory_grow(Memory *memory, void *items, size_t width, size_t *capacity,
						 size_t wanted);

#endif
