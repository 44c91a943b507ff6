#include "engine/base/marks.h"

void
marks_reserve(Marks *marks, Memory *memory, uint32_t range)
{
	if (marks->bits != NULL && range <= marks->range)
		return;

	size_t old_words = marks->bits != NULL ? marks->range / 64 + 1 : 0;
	uint64_t grown = (uint64_t) range + range / 8;

	if (grown > UINT32_MAX)
		grown = UINT32_MAX;
	marks->memory = memory;
	MEMORY_EXTEND(memory, marks->bits, old_words, grown / 64 + 1, 0);
	marks->range = (uint32_t) grown;
}

void
marks_clear(Marks *marks)
{
	for (size_t i = 0; i < marks->list.count; i++)
		marks->bits[marks->list.items[i] / 64] = 0;
	VECTOR_CLEAR(marks->memory, marks->list);
	marks->all = false;
}
