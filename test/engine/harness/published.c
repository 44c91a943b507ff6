#include "harness/published.h"

#include <string.h>

#include "harness/grow.h"

/* Shows one record at a time, so that a reader that strays beyond it is found out. */
typedef struct NarrowAnswer
{
	Answer answer;
	const Sheet *sheets;
} NarrowAnswer;

static void
seek(Answer *answer, int number, uint32_t index)
{
	const Sheet *sheet = &((NarrowAnswer *) answer)->sheets[number];

	EXPECT_THAT(sheet->records != NULL && index < sheet->count,
				"read asks for record %u of sheet %d, which has %u", index, number, sheet->count);
	answer->windows[number] = (SheetWindow){
		(const char *) sheet->records + (size_t) index * sheet->width, index, 1, sheet->width};
}

static void
copy_sheet(Sheet *copy, const Sheet *sheet)
{
	uint32_t count = sheet->records != NULL ? sheet->count : 0;
	size_t width = sheet->width;
	const char *from = sheet->records;
	char *to = resized((void *) copy->records, count, width);
	uint32_t kept = copy->count < count ? copy->count : count;

	if (count > 0)
	{
		EXPECT(width > 0 && width <= 64 && (width & (width - 1)) == 0);
		EXPECT(kept == 0 || copy->width == width);
		if (sheet->changed != NULL && sheet->changed->all)
			kept = 0;
		for (size_t i = 0; sheet->changed != NULL && i < sheet->changed->list.count; i++)
		{
			uint32_t index = sheet->changed->list.items[i];

			if (index < kept)
				memcpy(to + index * width, from + index * width, width);
		}
		memcpy(to + kept * width, from + kept * width, (count - kept) * width);
	}
	*copy = (Sheet){.records = to, .width = sheet->width, .count = count};
}

static int
compare_ids(const void *a, const void *b)
{
	Vertex left = *(const Vertex *) a;
	Vertex right = *(const Vertex *) b;

	return (left > right) - (left < right);
}

static void
take_keys(Snapshot *snapshot, Answer *answer, Cell *cell)
{
	uint32_t first = (uint32_t) snapshot->keys.count;

	for (uint32_t i = 0; i < cell->keys.count; i++)
		APPEND(snapshot->keys,
			   *(const Vertex *) answer_record(answer, KEYS_SHEET, cell->keys.first + i));
	if (snapshot->keys.items != NULL)
		qsort(snapshot->keys.items + first, cell->keys.count, sizeof(Vertex), compare_ids);
	cell->keys.first = first;
}

static Cell *
cells_at(const Snapshot *snapshot, uint32_t slot)
{
	return snapshot->cells + (size_t) slot * (size_t) snapshot->width;
}

static Snapshot
take_snapshot(const View *view, const Sheet *sheets, double scale)
{
	const Algorithm *algorithm = view->algorithm;
	NarrowAnswer reader = {{.summary = view->output.summary, .seek = seek}, sheets};
	Summary *summary = &reader.answer.summary;
	Snapshot snapshot = {.slots = summary->slots, .width = algorithm->column_count};
	uint64_t rows = 0;

	summary->scale = scale;
	snapshot.held = zeroed(snapshot.slots, sizeof(bool));
	snapshot.cells = zeroed((size_t) snapshot.slots * (size_t) snapshot.width, sizeof(Cell));
	for (uint32_t slot = 0; slot < snapshot.slots; slot++)
	{
		Cell *cells = cells_at(&snapshot, slot);

		snapshot.held[slot] = algorithm->read(&reader.answer, slot, cells);
		if (!snapshot.held[slot])
			continue;
		rows++;
		EXPECT_THAT(summary->slots_per_vertex == 0 ||
						cells[0].vertex == slot / summary->slots_per_vertex,
					"%s: slot %u holds a row of vertex %u", algorithm->name, slot, cells[0].vertex);
		for (int column = 0; column < snapshot.width; column++)
			if (algorithm->columns[column].type == COLUMN_KEYS)
				take_keys(&snapshot, &reader.answer, &cells[column]);
	}
	EXPECT_THAT(rows == summary->rows, "%s: summary.rows is %llu, but the %s sheets hold %llu",
				algorithm->name, (unsigned long long) summary->rows,
				sheets == view->output.sheets ? "view's" : "published", (unsigned long long) rows);
	return snapshot;
}

static void
free_snapshot(Snapshot *snapshot)
{
	free(snapshot->held);
	free(snapshot->cells);
	free(snapshot->keys.items);
}

static bool
same_keys(const VertexVector *a, size_t in_a, const VertexVector *b, size_t in_b, size_t count)
{
	EXPECT(count == 0 || (a->items != NULL && b->items != NULL));
	for (size_t i = 0; i < count; i++)
		if (a->items[in_a + i] != b->items[in_b + i])
			return false;
	return true;
}

static bool
same_cell(ColumnType type, const Snapshot *a, Cell x, const Snapshot *b, Cell y)
{
	switch (type)
	{
		case COLUMN_KEY:
			return x.vertex == y.vertex;
		case COLUMN_REAL:
			return x.real == y.real;
		case COLUMN_KEYS:
			return x.keys.count == y.keys.count &&
				   same_keys(&a->keys, x.keys.first, &b->keys, y.keys.first, x.keys.count);
		default:
			return x.integer == y.integer;
	}
}

static bool
same_row(const Algorithm *algorithm, const Snapshot *a, const Snapshot *b, uint32_t slot)
{
	bool held = slot < a->slots && a->held[slot];

	if (held != (slot < b->slots && b->held[slot]))
		return false;
	for (int column = 0; held && column < a->width; column++)
		if (!same_cell(algorithm->columns[column].type, a, cells_at(a, slot)[column], b,
					   cells_at(b, slot)[column]))
			return false;
	return true;
}

static void
expect_changes_marked(const View *view, const Snapshot *before, const Snapshot *after)
{
	const Marks *changed = &view->output.changed;

	for (uint32_t slot = 0; !changed->all && (slot < before->slots || slot < after->slots); slot++)
		EXPECT_THAT(same_row(view->algorithm, before, after, slot) ||
						(slot < changed->range && marks_has(changed, slot)),
					"%s: the row in slot %u changed, and output.changed does not say so",
					view->algorithm->name, slot);
}

/* Readers list a group from its record, so that has to be as exact as the rows. */
static void
expect_right_groups(const View *view, const Sheet *sheets)
{
	const GroupReader *groups = view->algorithm->groups;
	NarrowAnswer reader = {{.summary = view->output.summary, .seek = seek}, sheets};
	Answer *answer = &reader.answer;
	uint32_t *sizes = zeroed(sheets[GROUPS_SHEET].count, sizeof(uint32_t));

	for (Vertex vertex = 0; vertex < answer->summary.slots; vertex++)
		if (groups->group_of(answer, vertex) != NO_GROUP)
			sizes[groups->group_of(answer, vertex)]++;
	for (uint32_t group = 0; group < sheets[GROUPS_SHEET].count; group++)
	{
		Vertex member = groups->member_of(answer, group);

		EXPECT_THAT(member == NO_VERTEX ? sizes[group] == 0
										: groups->group_of(answer, member) == group &&
											  groups->size_of(answer, group) == sizes[group],
					"%s: the record of group %u is stale", view->algorithm->name, group);
	}
	free(sizes);
}

void
published_update(Published *published, const View *view)
{
	for (int i = 0; i < MAX_SHEETS; i++)
		copy_sheet(&published->sheets[i], &view->output.sheets[i]);

	Snapshot live = take_snapshot(view, view->output.sheets, 1);
	Snapshot unscaled = take_snapshot(view, published->sheets, 1);

	for (uint32_t slot = 0; slot < live.slots; slot++)
		EXPECT_THAT(same_row(view->algorithm, &live, &unscaled, slot),
					"%s: the published row in slot %u is stale, or holds NaN",
					view->algorithm->name, slot);
	EXPECT_THAT(!view->followed || !view->output.unlisted, "%s: a followed view left rows unlisted",
				view->algorithm->name);
	if (view->algorithm->groups != NULL)
		expect_right_groups(view, published->sheets);
	EXPECT(published->sheets[0].count == view->output.summary.slots);
	if (!view->output.unlisted && published->filled)
		expect_changes_marked(view, &published->unscaled, &unscaled);

	free_snapshot(&live);
	free_snapshot(&published->unscaled);
	free_snapshot(&published->rows);
	published->unscaled = unscaled;
	published->rows = take_snapshot(view, published->sheets, view->output.summary.scale);
	published->filled = true;
}

void
published_free(Published *published)
{
	for (int i = 0; i < MAX_SHEETS; i++)
		free((void *) published->sheets[i].records);
	free_snapshot(&published->rows);
	free_snapshot(&published->unscaled);
}

Rows
published_rows(const Published *published, Memory *memory)
{
	const Snapshot *snapshot = &published->rows;
	size_t row_bytes = (size_t) snapshot->width * sizeof(Cell);
	Cell *cells = memory_alloc(memory, snapshot->slots * row_bytes);
	Vertex *keys = memory_alloc(memory, snapshot->keys.count * sizeof(Vertex));
	Rows rows = {.width = snapshot->width, .cells = cells, .keys = keys};

	for (size_t i = 0; i < snapshot->keys.count; i++)
		keys[i] = snapshot->keys.items[i];

	/* Backwards, as no order is promised. */
	for (uint32_t slot = snapshot->slots; slot-- > 0;)
		if (snapshot->held[slot])
			memcpy(cells + rows.count++ * (size_t) rows.width, cells_at(snapshot, slot), row_bytes);
	return rows;
}
