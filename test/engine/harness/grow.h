/*
 * Arrays on the plain heap, for what a test keeps outside the engine's accounts.
 */
#ifndef INCGRAPH_TEST_GROW_H
#define INCGRAPH_TEST_GROW_H

#include <stdlib.h>

#include "harness/expect.h"

#define RESIZE(array, count) ((array) = resized(array, count, sizeof *(array)))

/* For a VECTOR. Free its items with free(). */
#define APPEND(vector, ...)                                                                        \
	((vector).count == (vector).capacity                                                           \
		 ? (void) RESIZE((vector).items, (vector).capacity = 2 * (vector).count + 16)              \
		 : (void) 0,                                                                               \
	 (void) ((vector).items[(vector).count++] = (__VA_ARGS__)))

static inline void *
resized(void *array, size_t count, size_t width)
{
	void *moved = realloc(array, count > 0 ? count * width : 1);

	EXPECT(moved != NULL);
	return moved;
}

static inline void *
zeroed(size_t count, size_t width)
{
	void *array = calloc(count > 0 ? count : 1, width);

	EXPECT(array != NULL);
	return array;
}

#endif
