/*
 * A set of small integers that is listed and cleared at the cost of its members, not of its range.
 * One thread at a time.
 */
#ifndef INCGRAPH_MARKS_H
#define INCGRAPH_MARKS_H

#include "engine/base/memory.h"

typedef struct Marks
{
	Memory *memory;
	uint64_t *bits;
	uint32_t range;
	VECTOR(uint32_t) list; /* the members, in the order in which they came */
	bool all;              /* set it to say "everything" without listing it */
} Marks;

/* Makes room for members below `range`. The first call is on zeroed Marks. */
extern void marks_reserve(Marks *marks, Memory *memory, uint32_t range);
extern void marks_clear(Marks *marks);

/* Whether it was listed; `all` is not consulted. */
static inline bool
marks_has(const Marks *marks, uint32_t member)
{
	return (marks->bits[member / 64] >> (member % 64)) & 1;
}

/* True if it is new. */
static inline bool
marks_add(Marks *marks, uint32_t member)
{
	if (marks_has(marks, member))
		return false;
	VECTOR_PUSH(marks->memory, marks->list, member);
	marks->bits[member / 64] |= (uint64_t) 1 << (member % 64);
	return true;
}

static inline void
marks_add_all(Marks *marks, const uint32_t *members, size_t count)
{
	for (size_t i = 0; i < count; i++)
		marks_add(marks, members[i]);
}

#endif
