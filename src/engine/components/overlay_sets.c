#include "engine/components/overlay_sets.h"

#include "engine/components/heirs.h"

typedef struct FormerSet
{
	int64_t label;
	Vertex member;
	uint32_t stayed; /* of its members, those that keep their number */
} FormerSet;

void
overlay_sets_begin(OverlaySets *sets, Overlay *overlay)
{
	static const uint32_t no_number = NO_COMPONENT;
	static const ComponentRecord unused = {.merged_into = NO_COMPONENT};
	static const LabelEntry no_entry;

	if (overlay->state == NULL)
	{
		overlay_declare(overlay, NUMBERS_SHEET, sizeof no_number, &no_number);
		overlay_declare(overlay, GROUPS_SHEET, sizeof unused, &unused);
		overlay_declare(overlay, LABELS_SHEET, sizeof no_entry, &no_entry);
		overlay->state = memory_alloc(overlay->memory, sizeof(uint32_t));
		*(uint32_t *) overlay->state = overlay->sheets[GROUPS_SHEET].published;
	}
	sets->overlay = overlay;
	sets->first_new = *(uint32_t *) overlay->state;
	intmap_reset(&sets->formers, overlay->scratch, sizeof(FormerSet), 0);
	intmap_reset(&sets->moved, overlay->scratch, sizeof(uint64_t), 0);
}

/* Follows merges to their end, or to the first number that is in `stops`. */
static uint32_t
follow_merges(Overlay *overlay, uint32_t number, const IntMap *stops)
{
	while (number != NO_COMPONENT && (stops == NULL || intmap_find(stops, number) == NULL))
	{
		const ComponentRecord *record = record_of_number(&overlay->answer, number);

		if (record->size > 0 || record->merged_into == NO_COMPONENT)
			break;
		number = record->merged_into;
	}
	return number;
}

/* NO_COMPONENT if it is no vertex. */
static uint32_t
component_of(Overlay *overlay, Vertex vertex)
{
	return follow_merges(overlay, number_of_vertex(&overlay->answer, vertex), NULL);
}

/* For a change to the record of a component that has not been merged into another. */
static ComponentRecord *
touch(OverlaySets *sets, uint32_t number)
{
	ComponentRecord *record = overlay_write(sets->overlay, GROUPS_SHEET, number);

	if (shows_stable_labels(&sets->overlay->options) && number < sets->first_new &&
		intmap_find(&sets->formers, number) == NULL)
		*(FormerSet *) intmap_add(&sets->formers, number) =
			(FormerSet){record->label, record->member, record->size};
	return record;
}

static void
leave(OverlaySets *sets, Vertex vertex, uint32_t number)
{
	Overlay *overlay = sets->overlay;
	ComponentRecord *record = touch(sets, follow_merges(overlay, number, NULL));

	if (shows_stable_labels(&overlay->options) && number < sets->first_new)
	{
		uint32_t former = follow_merges(overlay, number, &sets->formers);

		((FormerSet *) intmap_find(&sets->formers, former))->stayed--;
		*(uint64_t *) intmap_add(&sets->moved, vertex) = former;
	}
	if (--record->size == 0)
		*record = UNUSED_RECORD;
	else if (record->member == vertex)
		record->member = NO_VERTEX;
}

static void
renumber(OverlaySets *sets, Vertex vertex, uint32_t number)
{
	uint32_t *current = overlay_write(sets->overlay, NUMBERS_SHEET, vertex);

	if (*current != NO_COMPONENT)
		leave(sets, vertex, *current);
	*current = number;
	(void) overlay_spend(sets->overlay, 1);
}

/* Of two members, the one that stands for their component. */
static Vertex
better_member(const Overlay *overlay, Vertex a, Vertex b)
{
	return !shows_stable_labels(&overlay->options) && key_order_less(&overlay->patch->order, b, a)
			   ? b
			   : a;
}

void
overlay_sets_choose_member(OverlaySets *sets, const Vertex *members, size_t count)
{
	Vertex best = members[0];

	for (size_t i = 1; i < count; i++)
	{
		best = better_member(sets->overlay, best, members[i]);
		(void) overlay_spend(sets->overlay, 1);
	}
	touch(sets, component_of(sets->overlay, best))->member = best;
}

void
overlay_sets_open(OverlaySets *sets, const Vertex *members, size_t count)
{
	uint32_t number = (*(uint32_t *) sets->overlay->state)++;

	touch(sets, number)->size = count;
	for (size_t i = 0; i < count; i++)
		renumber(sets, members[i], number);
	overlay_sets_choose_member(sets, members, count);
}

void
overlay_sets_join(OverlaySets *sets, Vertex a, Vertex b)
{
	Overlay *overlay = sets->overlay;
	uint32_t numbers[] = {component_of(overlay, a), component_of(overlay, b)};

	if (numbers[0] == numbers[1])
		return;

	ComponentRecord *records[] = {touch(sets, numbers[0]), touch(sets, numbers[1])};
	int larger = records[1]->size > records[0]->size;
	ComponentRecord *kept = records[larger];

	kept->size += records[!larger]->size;
	kept->member = better_member(overlay, kept->member, records[!larger]->member);
	*records[!larger] = (ComponentRecord){.merged_into = numbers[larger]};
}

bool
overlay_sets_remove(OverlaySets *sets, Vertex vertex)
{
	uint32_t number = component_of(sets->overlay, vertex);

	renumber(sets, vertex, NO_COMPONENT);
	return number == NO_COMPONENT || record_of_number(&sets->overlay->answer, number)->size == 0;
}

bool
overlay_sets_lacks_member(OverlaySets *sets, Vertex vertex)
{
	uint32_t number = component_of(sets->overlay, vertex);

	return number != NO_COMPONENT &&
		   record_of_number(&sets->overlay->answer, number)->member == NO_VERTEX;
}

/* Also lists the numbers of the touched components. */
static void
count_overlaps(OverlaySets *sets, Heirs *heirs, VertexVector *touched)
{
	Overlay *overlay = sets->overlay;

	for (size_t slot = 0; slot < sets->moved.slots; slot++)
	{
		uint64_t vertex = intmap_key_at(&sets->moved, slot);
		uint64_t former = *(const uint64_t *) intmap_value_at(&sets->moved, slot);

		if (vertex != UINT64_MAX)
			heirs_count(heirs, former, ((FormerSet *) intmap_find(&sets->formers, former))->label,
						component_of(overlay, vertex), 1);
		host_poll_at(memory_host(overlay->memory), slot);
	}
	for (size_t slot = 0; slot < sets->formers.slots; slot++)
	{
		uint64_t former = intmap_key_at(&sets->formers, slot);
		const FormerSet *set = intmap_value_at(&sets->formers, slot);

		if (former == UINT64_MAX)
			continue;
		heirs_count(heirs, former, set->label, follow_merges(overlay, former, NULL), set->stayed);
		heirs_break_tie(heirs, former, set->label, component_of(overlay, set->member));
		VECTOR_PUSH(overlay->scratch, *touched, former);
		(void) overlay_spend(overlay, 1);
	}
	for (uint32_t number = sets->first_new; number < *(uint32_t *) overlay->state; number++)
		VECTOR_PUSH(overlay->scratch, *touched, number);
}

static void
set_label(Overlay *overlay, uint32_t number, int64_t label)
{
	uint32_t index = label_entry_index(&overlay->answer, label);

	((ComponentRecord *) overlay_write(overlay, GROUPS_SHEET, number))->label = label;
	if (index != 0)
		((LabelEntry *) overlay_write(overlay, LABELS_SHEET, index))->number = number;
}

/*
 * A component that an earlier repair merged away comes back when that is undone, as by a rollback.
 * The worker will have seen neither change, so it takes its published label again.
 */
static int64_t
label_to_reclaim(Overlay *overlay, const ComponentRecord *record)
{
	uint32_t number = record->member < overlay->sheets[NUMBERS_SHEET].published
						  ? number_of_vertex(overlay->published, record->member)
						  : NO_COMPONENT;

	if (number == NO_COMPONENT)
		return NO_STABLE_LABEL;

	ComponentRecord published = *record_of_number(overlay->published, number);
	bool is_free = components_groups.find_label(&overlay->answer, published.label) == NO_COMPONENT;

	return is_free && record->size > published.size / 2 ? published.label : NO_STABLE_LABEL;
}

static int64_t
issue_label(Overlay *overlay)
{
	LabelEntry *header = overlay_write(overlay, LABELS_SHEET, 0);
	LabelEntry *entry = overlay_write(overlay, LABELS_SHEET, header->number++);

	return entry->label = -++header->label;
}

void
overlay_sets_pass_on_labels(OverlaySets *sets)
{
	Overlay *overlay = sets->overlay;
	VertexVector touched = {0};
	Heirs heirs = {0};

	heirs_begin(&heirs, overlay->scratch);
	count_overlaps(sets, &heirs, &touched);
	heirs_settle(&heirs);
	for (size_t i = 0; i < touched.count; i++)
	{
		if (record_of_number(&overlay->answer, touched.items[i])->size > 0)
			set_label(overlay, touched.items[i], heirs_label(&heirs, touched.items[i]));
		(void) overlay_spend(overlay, 1);
	}
	for (size_t i = 0; i < touched.count; i++)
	{
		ComponentRecord record = *record_of_number(&overlay->answer, touched.items[i]);

		if (record.size == 0 || record.label != NO_STABLE_LABEL)
			continue;

		int64_t label = label_to_reclaim(overlay, &record);

		set_label(overlay, touched.items[i],
				  label != NO_STABLE_LABEL ? label : issue_label(overlay));
		(void) overlay_spend(overlay, 1);
	}
}
