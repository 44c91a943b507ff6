#include "engine/components/records.h"

static inline uint32_t
group_of(Answer *answer, Vertex vertex)
{
	uint32_t number = number_of_vertex(answer, vertex);

	while (number != NO_COMPONENT && record_of_number(answer, number)->size == 0)
		number = record_of_number(answer, number)->merged_into;
	return number;
}

static inline bool
read_row(Answer *answer, uint32_t slot, Cell *cells, bool stable, bool with_size)
{
	uint32_t number = group_of(answer, slot);

	if (number == NO_COMPONENT)
		return false;

	const ComponentRecord *record = record_of_number(answer, number);

	cells[0].vertex = slot;
	if (stable)
		cells[1].integer = record->label;
	else
		cells[1].vertex = record->member;
	if (with_size)
		cells[2].integer = record->size;
	return true;
}

bool
components_read(Answer *answer, uint32_t slot, Cell *cells)
{
	return read_row(answer, slot, cells, false, false);
}

bool
components_read_sized(Answer *answer, uint32_t slot, Cell *cells)
{
	return read_row(answer, slot, cells, false, true);
}

bool
components_read_stable(Answer *answer, uint32_t slot, Cell *cells)
{
	return read_row(answer, slot, cells, true, false);
}

bool
components_read_stable_sized(Answer *answer, uint32_t slot, Cell *cells)
{
	return read_row(answer, slot, cells, true, true);
}

static const LabelEntry *
entry_at(Answer *answer, uint32_t index)
{
	return answer_record(answer, LABELS_SHEET, index);
}

uint32_t
label_entry_index(Answer *answer, int64_t label)
{
	uint32_t low = 1;
	uint32_t high = label != INT64_MIN ? (uint32_t) entry_at(answer, 0)->number : 0;

	while (low < high)
	{
		uint32_t middle = low + (high - low) / 2;
		int64_t found = entry_at(answer, middle)->label;

		if (found == label)
			return middle;
		if (llabs(found) < llabs(label))
			low = middle + 1;
		else
			high = middle;
	}
	return 0;
}

static Vertex
member_of(Answer *answer, uint32_t number)
{
	const ComponentRecord *record = record_of_number(answer, number);

	return record->size > 0 ? record->member : NO_VERTEX;
}

static uint32_t
size_of(Answer *answer, uint32_t number)
{
	return record_of_number(answer, number)->size;
}

static uint32_t
find_label(Answer *answer, int64_t label)
{
	uint32_t index = label_entry_index(answer, label);

	if (index == 0)
		return NO_COMPONENT;

	uint32_t number = (uint32_t) entry_at(answer, index)->number;

	return record_of_number(answer, number)->label == label ? number : NO_COMPONENT;
}

const GroupReader components_groups = {group_of, member_of, size_of, find_label};
