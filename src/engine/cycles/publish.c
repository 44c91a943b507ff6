#include "engine/cycles/publish.h"

#define NUMBERS_SHEET 0

/* Differs from the row of any component. */
#define NO_ROW ((ComponentRow){UINT32_MAX, 0})
#define NO_ENTRY ((ComponentEntry){NO_ROW, NO_VERTEX, 0})

static bool
same_row(ComponentRow a, ComponentRow b)
{
	return a.value == b.value && a.size == b.size;
}

static bool
is_listed(const View *view, VertexList members)
{
	return view->followed || members.count == 1 || members.count <= view->worth_listing;
}

static ComponentEntry
make_entry(Condensation *condensation, uint32_t number, RowMaker make_row)
{
	VertexList members = condensation_members(condensation, number);

	return members.count > 0 ? (ComponentEntry){make_row(condensation->view, number),
												members.items[0], members.count}
							 : NO_ENTRY;
}

/*
 * Marks the moved vertices whose rows change. Returns how many of the moved are in components whose
 * rows change without being listed.
 */
static uint64_t
mark_moved(Condensation *condensation, const ComponentRows *rows, RowMaker make_row)
{
	View *view = condensation->view;
	uint64_t arrivals = 0;

	for (size_t i = 0; i < condensation->moved.list.count; i++)
	{
		Vertex vertex = condensation->moved.list.items[i];
		uint32_t number = condensation->numbers[vertex];
		ComponentRow row = number != NO_NUMBER ? make_row(view, number) : NO_ROW;

		if (!same_row(row, rows->items[condensation->former_numbers.items[i]].row))
			marks_add(&view->output.changed, vertex);
		arrivals += !same_row(row, rows->items[number].row) &&
					!is_listed(view, condensation_members(condensation, number));
		host_poll_at(view->host, i);
	}
	return arrivals;
}

/* Updates the touched rows, and marks the members that stayed. Returns how many it did not list. */
static uint64_t
update_touched(Condensation *condensation, ComponentRows *rows, RowMaker make_row)
{
	View *view = condensation->view;
	uint64_t unlisted = 0;
	uint64_t steps = 0;

	for (size_t i = 0; i < condensation->touched.list.count; i++)
	{
		uint32_t number = condensation->touched.list.items[i];
		VertexList members = condensation_members(condensation, number);
		ComponentRow former = rows->items[number].row;

		host_poll_at(view->host, steps++);
		rows->items[number] = make_entry(condensation, number, make_row);
		if (same_row(former, rows->items[number].row))
			continue;
		if (!is_listed(view, members))
		{
			unlisted += members.count;
			continue;
		}
		for (uint32_t member = 0; member < members.count; member++)
		{
			if (!marks_has(&condensation->moved, members.items[member]))
				marks_add(&view->output.changed, members.items[member]);
			host_poll_at(view->host, steps++);
		}
	}
	return unlisted;
}

/* After a recompute every vertex has moved, so none is left to mark. */
static void
update_all(Condensation *condensation, ComponentRows *rows, RowMaker make_row)
{
	rows->count = condensation->components.count;
	for (uint32_t number = NO_NUMBER + 1; number < rows->count; number++)
	{
		rows->items[number] = make_entry(condensation, number, make_row);
		host_poll_at(condensation->view->host, number);
	}
}

void
cycles_publish(Condensation *condensation, ComponentRows *rows, RowMaker make_row)
{
	View *view = condensation->view;
	Output *output = &view->output;

	VECTOR_RESERVE(view->memory, *rows, condensation->components.count);
	for (; rows->count < condensation->components.count; rows->count++)
	{
		rows->items[rows->count] = NO_ENTRY;
		host_poll_at(view->host, rows->count);
	}
	output->changed.all = condensation->moved.all;

	uint64_t arrivals = output->changed.all ? 0 : mark_moved(condensation, rows, make_row);

	if (condensation->touched.all)
	{
		update_all(condensation, rows, make_row);
		condensation->moved.all = true;
	}
	else
	{
		uint64_t unlisted = update_touched(condensation, rows, make_row) - arrivals;

		output->unlisted = unlisted > 0;
		view->run.changed_rows = output->changed.list.count + unlisted;
	}
	VECTOR_CLEAR(view->memory, condensation->former_numbers);
	view_show_vertex_rows(view, condensation->numbers, sizeof(uint32_t), view->graph->vertices);
	output->sheets[NUMBERS_SHEET].changed = &condensation->moved;
	output->sheets[GROUPS_SHEET] =
		(Sheet){rows->items, sizeof(ComponentEntry), rows->count, &condensation->touched};
}

static uint32_t
group_of(Answer *answer, Vertex vertex)
{
	uint32_t number = *(const uint32_t *) answer_record(answer, NUMBERS_SHEET, vertex);

	return number != NO_NUMBER ? number : NO_GROUP;
}

static const ComponentEntry *
entry_of(Answer *answer, uint32_t number)
{
	return answer_record(answer, GROUPS_SHEET, number);
}

const ComponentRow *
cycles_read(Answer *answer, Vertex vertex)
{
	uint32_t number = group_of(answer, vertex);

	return number != NO_GROUP ? &entry_of(answer, number)->row : NULL;
}

static Vertex
member_of(Answer *answer, uint32_t number)
{
	return entry_of(answer, number)->member;
}

static uint32_t
size_of(Answer *answer, uint32_t number)
{
	return entry_of(answer, number)->members;
}

const GroupReader cycles_groups = {group_of, member_of, size_of, NULL};
