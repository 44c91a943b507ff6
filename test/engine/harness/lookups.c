#include "harness/lookups.h"

#include "engine/search/row_search.h"
#include "harness/expect.h"
#include "harness/grow.h"

/* By slot: the value in the column, or `none` if there is no row. */
static int64_t *
read_column(const Algorithm *algorithm, Answer *answer, int column, int64_t none)
{
	int64_t *values = zeroed(answer->summary.slots, sizeof(int64_t));
	bool is_key = algorithm->columns[column].type == COLUMN_KEY;
	Cell cells[MAX_COLUMNS];

	for (uint32_t slot = 0; slot < answer->summary.slots; slot++)
		values[slot] = !algorithm->read(answer, slot, cells) ? none
					   : is_key                              ? cells[column].vertex
															 : cells[column].integer;
	return values;
}

static void
expect_right_search(RowSearch *search, Patch *graph, const int64_t *values, int64_t value)
{
	bool is_key = search->algorithm->columns[search->column].type == COLUMN_KEY;
	size_t count = 0;

	for (uint32_t slot = 0; slot < search->answer->summary.slots; slot++)
		count += values[slot] == value;
	row_search_aim(search, is_key ? (Cell){.vertex = (Vertex) value} : (Cell){.integer = value});
	if (search->start != NO_VERTEX)
	{
		EXPECT(!row_search_run(search, graph, search->steps) || count == 1);
		EXPECT(row_search_run(search, graph, UINT64_MAX));
	}
	EXPECT_THAT(search->found.count == count, "%s: %zu rows of %zu are found for %lld",
				search->algorithm->name, search->found.count, count, (long long) value);
	for (size_t i = 0; i < count; i++)
		EXPECT(values[search->found.items[i]] == value &&
			   position_of(search->found.items, count, search->found.items[i]) == i);
}

void
expect_right_row_searches(const Algorithm *algorithm, const Options *options, Answer *answer,
						  Patch *graph)
{
	for (int column = 0; column < algorithm->column_count; column++)
	{
		if (algorithm->access[column] != ACCESS_CHILDREN &&
			algorithm->access[column] != ACCESS_MEMBERS)
			continue;

		Memory *memory = memory_create_child(graph->memory);
		RowSearch search = row_search_make(algorithm, options, answer, column, memory);
		int64_t *values = read_column(algorithm, answer, column, NO_VERTEX);
		int64_t limit = answer->summary.slots + 2;
		bool is_key = algorithm->columns[column].type == COLUMN_KEY;

		for (int64_t value = is_key ? 0 : -limit; value < limit; value++)
			expect_right_search(&search, graph, values, value);
		free(values);
		memory_destroy(memory);
	}
}

static uint32_t
count_overlap(const LabelTrail *trail, const int64_t *labels, int64_t former, int64_t label)
{
	uint32_t count = 0;

	for (uint32_t id = 0; id < trail->count; id++)
		count += trail->labels[id] == former && labels[id] == label;
	return count;
}

/* The most members that the former component has in any one, other than `except`. */
static uint32_t
largest_overlap(const LabelTrail *trail, const int64_t *labels, int64_t former, int64_t except)
{
	uint32_t largest = 0;

	for (uint32_t id = 0; id < trail->count; id++)
	{
		if (trail->labels[id] != former || labels[id] == 0 || labels[id] == except)
			continue;

		uint32_t count = count_overlap(trail, labels, former, labels[id]);

		largest = count > largest ? count : largest;
	}
	return largest;
}

static bool
is_first_of_its_kind(const LabelTrail *trail, const int64_t *labels, uint32_t id)
{
	for (uint32_t other = 0; other < id; other++)
		if (trail->labels[other] == trail->labels[id] && labels[other] == labels[id])
			return false;
	return true;
}

void
expect_labels_to_last(LabelTrail *trail, const Algorithm *algorithm, Answer *answer,
					  bool may_return)
{
	int64_t *labels = read_column(algorithm, answer, 1, 0);
	int64_t greatest = trail->greatest;

	for (uint32_t id = 0; id < answer->summary.slots; id++)
	{
		int64_t former = id < trail->count ? trail->labels[id] : 0;
		int64_t label = labels[id];

		greatest = llabs(label) > greatest ? llabs(label) : greatest;
		if (label == 0 || (id < trail->count && !is_first_of_its_kind(trail, labels, id)))
			continue;

		uint32_t kept = count_overlap(trail, labels, label, label);

		EXPECT(kept > 0 || may_return || llabs(label) > trail->greatest);
		EXPECT(kept == 0 || kept >= largest_overlap(trail, labels, label, label));
		if (former == 0)
			continue;

		/* The larger side of a split loses its label only to a larger side of a merge. */
		uint32_t brought = count_overlap(trail, labels, former, label);

		EXPECT(brought <= largest_overlap(trail, labels, former, label) || kept >= brought);
	}
	free(trail->labels);
	*trail = (LabelTrail){labels, answer->summary.slots, greatest};
}
