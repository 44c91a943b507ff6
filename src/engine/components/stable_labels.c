#include "engine/components/stable_labels.h"

#include "engine/view/check_rows.h"

/* Stored labels above this are not trusted. It leaves room for new ones to be exact as doubles. */
#define GREATEST_ADOPTED (INT64_C(1) << 52)

/* So many outdated entries are never worth a compaction. */
#define SPARE_ENTRIES 64

void
stable_labels_init(StableLabels *labels, View *view)
{
	labels->view = view;
	VECTOR_PUSH(view->memory, labels->entries, (LabelEntry){0, 1});
	marks_reserve(&labels->changed, view->memory, 1);
}

static void
note_count(StableLabels *labels)
{
	labels->entries.items[0].number = labels->entries.count;
	marks_add(&labels->changed, 0);
}

static int
compare_entries(const void *first, const void *second)
{
	const LabelEntry *a = first;
	const LabelEntry *b = second;

	return (a->label > b->label) - (a->label < b->label);
}

FormerComponents
stable_labels_adopt(StableLabels *labels, const Rows *rows)
{
	View *view = labels->view;
	FormerComponents former = {0};
	IntMap known = {0}; /* by label: its former number */

	MEMORY_EXTEND(view->memory, former.numbers, 0, view->graph->id_limit + 1, 0xFF);
	intmap_reset(&known, view->memory, sizeof(uint64_t), 0);
	for (size_t row = 0; row < rows->count; row++)
	{
		const Cell *cells = rows_at(rows, row);
		int64_t label = cells[1].integer;

		host_poll_at(view->host, row);
		if (label < 1 || label > GREATEST_ADOPTED)
			continue;
		if (intmap_find(&known, label) == NULL)
		{
			*(uint64_t *) intmap_add(&known, label) = former.records.count;
			VECTOR_PUSH(view->memory, labels->entries, (LabelEntry){label, NO_COMPONENT});
			VECTOR_PUSH(view->memory, former.records,
						(ComponentRecord){.label = label, .member = NO_VERTEX});
		}
		if (cells[0].vertex != NO_VERTEX)
			former.numbers[cells[0].vertex] = (uint32_t) * (uint64_t *) intmap_find(&known, label);
	}
	VECTOR_FREE(view->memory, known.bytes);
	qsort(labels->entries.items + 1, former.records.count, sizeof(LabelEntry), compare_entries);
	labels->entries.items[0].label = labels->entries.items[former.records.count].label;
	note_count(labels);
	return former;
}

static Sheet
sheet_of(StableLabels *labels)
{
	return (Sheet){labels->entries.items, sizeof(LabelEntry), labels->entries.count,
				   &labels->changed};
}

int64_t
stable_labels_assign(StableLabels *labels, uint32_t number)
{
	View *view = labels->view;
	int64_t label = heirs_label(&labels->heirs, number);

	if (label == NO_STABLE_LABEL)
	{
		label = ++labels->entries.items[0].label * (view->is_provisional ? -1 : 1);
		VECTOR_PUSH(view->memory, labels->entries, (LabelEntry){label, number});
		note_count(labels);
		return label;
	}

	Answer answer = answer_of_output(&(Output){.sheets[LABELS_SHEET] = sheet_of(labels)});
	uint32_t index = label_entry_index(&answer, label);

	if (labels->entries.items[index].number != number)
	{
		labels->entries.items[index].number = number;
		marks_reserve(&labels->changed, view->memory, labels->entries.count);
		marks_add(&labels->changed, index);
	}
	return label;
}

void
stable_labels_compact(StableLabels *labels, const ComponentRecords *records)
{
	size_t kept = 1;

	for (size_t i = 1; i < labels->entries.count; i++)
	{
		LabelEntry entry = labels->entries.items[i];

		if (entry.number < records->count && records->items[entry.number].label == entry.label)
			labels->entries.items[kept++] = entry;
		host_poll_at(labels->view->host, i);
	}
	labels->entries.count = kept;
	labels->changed.all = true;
	note_count(labels);
}

void
stable_labels_show(StableLabels *labels, const ComponentRecords *records, size_t components)
{
	if (labels->entries.count > 2 * components + SPARE_ENTRIES)
		stable_labels_compact(labels, records);
	heirs_end(&labels->heirs);
	labels->view->output.sheets[LABELS_SHEET] = sheet_of(labels);
}
