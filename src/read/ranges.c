#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "engine/base/heap.h"
#include "read/ranges.h"

/* Of two candidates with the same priority, the one on the lower level is taken first. */
typedef enum Level
{
	LEVEL_RECORD,
	LEVEL_CHUNK, /* of an overlay */
	LEVEL_PAGE,
	LEVEL_DIRECTORY,
	LEVEL_COUNT,
} Level;

struct RangeScan
{
	ViewResult *result;
	int column;
	RowOrder order;
	Memory *memory;
	bool by_group;
	bool is_scaled; /* the bounds are those of the records, so a new scale outdates none */
	uint64 reads;

	/* Without `paged`, there are no bounds. */
	const PagedSheet *paged;
	SheetReader pages;
	int sheet;
	int place; /* among the sheet's bounded columns */
	uint32 page_records;
	VertexVector chunks; /* the first records of those that an overlay has replaced */

	/* One pass. */
	Bounds range;
	Heap candidates[LEVEL_COUNT]; /* by the best value that each may hold */
	uint32 next;
	uint32 end;
	bool skips_chunks;
};

RangeScan *
range_scan_create(ViewResult *result, int column, RowOrder order, Memory *memory)
{
	const Algorithm *algorithm = result->algorithm;
	RangeScan *scan = memory_alloc(memory, sizeof(RangeScan));

	*scan = (RangeScan){.result = result,
						.column = column,
						.order = order,
						.memory = memory,
						.by_group = algorithm->access[column] == ACCESS_GROUP_BOUNDS,
						.is_scaled = algorithm->access[column] == ACCESS_SCALED_BOUNDS,
						.sheet = bounded_sheet(algorithm->access[column])};
	if (scan->sheet < 0)
		return scan;
	scan->pages = *result_pages(result);
	scan->paged = &scan->pages.sheets[scan->sheet];
	scan->page_records = pages_records_each(scan->paged);
	for (int i = 0; i < column; i++)
		scan->place += bounded_sheet(algorithm->access[i]) == scan->sheet;
	if (result->overlay != NULL)
		scan->chunks = overlay_list_chunks(result->overlay, scan->sheet, memory);
	return scan;
}

uint64
range_scan_reads(const RangeScan *scan)
{
	return scan->reads;
}

/* False if the record stands for no row. */
static inline bool
read_record(const RangeScan *scan, Answer *answer, uint32 index, Cell *cells, double *value)
{
	const Algorithm *algorithm = scan->result->algorithm;
	uint32 slot = scan->by_group ? algorithm->groups->member_of(answer, index) : index;

	if (slot >= answer->summary.slots || !algorithm->read(answer, slot, cells))
		return false;

	double number = cell_number(&algorithm->columns[scan->column], cells[scan->column]);

	*value = number < INFINITY ? number : INFINITY;
	return true;
}

static uint32
page_count(const RangeScan *scan)
{
	return (uint32) (((uint64) scan->paged->count + scan->page_records - 1) / scan->page_records);
}

static uint32
end_of_page(const RangeScan *scan, uint32 page)
{
	return (uint32) Min((uint64) (page + 1) * scan->page_records, scan->paged->count);
}

static uint32
pages_in(const RangeScan *scan, uint32 directory)
{
	return Min(page_count(scan) - directory * DIRECTORY_PAGES, DIRECTORY_PAGES);
}

static BoundsList
bounds_in(const RangeScan *scan, uint32 directory)
{
	return pages_bounds(scan->paged, scan->pages.mapping, directory, scan->place);
}

/* The comparisons pass over NaN, which stands for no row. */
static Bounds
measure_doubles(const double *records, uint32 count)
{
	Bounds bounds = NO_VALUES;

	for (uint32 i = 0; i < count; i++)
		bounds = bounds_union((Bounds){records[i], records[i]}, bounds);
	return bounds;
}

static Bounds
measure_page(RangeScan *scan, uint32 page)
{
	Bounds bounds = NO_VALUES;
	uint32 first = page * scan->page_records;
	uint32 end = end_of_page(scan, page);
	Cell cells[MAX_COLUMNS];
	double value;

	CHECK_FOR_INTERRUPTS();
	scan->reads += end - first;
	if (scan->is_scaled)
		return measure_doubles(answer_record(&scan->pages.answer, scan->sheet, first), end - first);
	for (uint32 index = first; index < end; index++)
		if (read_record(scan, &scan->pages.answer, index, cells, &value))
			bounds = bounds_union(bounds, (Bounds){value, value});
	return bounds;
}

static inline Bounds
page_bounds(RangeScan *scan, BoundsList list, uint32 page)
{
	Bounds bounds;

	if (!bounds_load(list, page % DIRECTORY_PAGES, &bounds))
		bounds_store(list, page % DIRECTORY_PAGES, bounds = measure_page(scan, page));
	return bounds;
}

static Bounds
directory_bounds(RangeScan *scan, BoundsList root, uint32 directory)
{
	Bounds bounds;

	if (bounds_load(root, directory, &bounds))
		return bounds;

	BoundsList list = bounds_in(scan, directory);

	bounds = NO_VALUES;
	for (uint32 i = 0; i < pages_in(scan, directory); i++)
		bounds = bounds_union(bounds, page_bounds(scan, list, directory * DIRECTORY_PAGES + i));
	bounds_store(root, directory, bounds);
	return bounds;
}

/* Keeps it for later if the range has room for its values. Unordered, low positions come first. */
static inline void
consider(RangeScan *scan, Level level, uint32 item, Bounds bounds)
{
	Bounds within = bounds_intersection(bounds, scan->range);
	double position = (double) item * (level == LEVEL_DIRECTORY ? DIRECTORY_PAGES : 1);
	double priority = scan->order == ORDER_ASCENDING    ? within.least
					  : scan->order == ORDER_DESCENDING ? -within.greatest
														: position;

	if (within.least <= within.greatest)
		heap_push(scan->memory, &scan->candidates[level], (HeapEntry){priority, item, 0});
}

/* Turns bounds of records into those of values, by reading them as if they were a sheet. */
static inline Bounds
scaled(const RangeScan *scan, Bounds bounds)
{
	if (!scan->is_scaled || bounds.least > bounds.greatest)
		return bounds;

	double records[] = {bounds.least, bounds.greatest};
	Answer answer = {.summary = {.slots = 2, .scale = result_summary(scan->result)->scale},
					 .windows = {{(const char *) records, 0, 2, sizeof(double)}}};
	Cell cells[MAX_COLUMNS];

	(void) read_record(scan, &answer, 0, cells, &bounds.least);
	(void) read_record(scan, &answer, 1, cells, &bounds.greatest);
	return bounds;
}

void
range_scan_begin(RangeScan *scan, Bounds range)
{
	scan->range = range;
	scan->next = scan->end = 0;
	scan->skips_chunks = false;
	for (Level level = 0; level < LEVEL_COUNT; level++)
		scan->candidates[level].count = 0;
	if (range.least > range.greatest)
		return;
	if (scan->paged == NULL)
	{
		scan->end = result_summary(scan->result)->slots;
		return;
	}
	for (size_t i = 0; i < scan->chunks.count; i++)
		consider(scan, LEVEL_CHUNK, scan->chunks.items[i], ALL_VALUES);
	if (scan->paged->count == 0)
		return;

	BoundsList root = bounds_in(scan, ROOT_DIRECTORY);

	for (uint32 directory = 0; directory * DIRECTORY_PAGES < page_count(scan); directory++)
		consider(scan, LEVEL_DIRECTORY, directory,
				 scaled(scan, directory_bounds(scan, root, directory)));
}

static void
open_directory(RangeScan *scan, uint32 directory)
{
	BoundsList list = bounds_in(scan, directory);
	uint32 first = directory * DIRECTORY_PAGES;
	uint32 end = first + pages_in(scan, directory);

	for (uint32 page = first; page < end; page++)
		consider(scan, LEVEL_PAGE, page, scaled(scan, page_bounds(scan, list, page)));
}

/* Goes on through the open page or chunk. Unordered, it stops at each row in the range. */
static bool
read_on(RangeScan *scan, Cell *cells)
{
	Answer *answer = &scan->result->sheets.answer;
	double value;

	while (scan->next < scan->end)
	{
		uint32 index = scan->next++;

		if (index % OVERLAY_CHUNK_RECORDS == 0)
		{
			CHECK_FOR_INTERRUPTS();
			if (scan->skips_chunks && overlay_has_chunk(scan->result->overlay, scan->sheet, index))
			{
				scan->next = index + OVERLAY_CHUNK_RECORDS;
				continue;
			}
		}
		scan->reads++;
		if (!read_record(scan, answer, index, cells, &value))
			continue;
		if (scan->order != ORDER_ANY)
			consider(scan, LEVEL_RECORD, index, (Bounds){value, value});
		else if (value >= scan->range.least && value <= scan->range.greatest)
			return true;
	}
	return false;
}

/* LEVEL_COUNT if no candidate is left. */
static Level
most_promising(const RangeScan *scan)
{
	const Heap *heaps = scan->candidates;
	Level best = LEVEL_COUNT;

	for (Level level = 0; level < LEVEL_COUNT; level++)
		if (heaps[level].count > 0 &&
			(best == LEVEL_COUNT || heaps[level].items[0].priority < heaps[best].items[0].priority))
			best = level;
	return best;
}

bool
range_scan_next(RangeScan *scan, Cell *cells)
{
	while (!read_on(scan, cells))
	{
		Level level = most_promising(scan);
		double value;

		if (level == LEVEL_COUNT)
			return false;

		uint32 item = heap_pop(&scan->candidates[level]).item;

		if (level == LEVEL_RECORD)
			return read_record(scan, &scan->result->sheets.answer, item, cells, &value);
		if (level == LEVEL_DIRECTORY)
		{
			open_directory(scan, item);
			continue;
		}
		scan->skips_chunks = level == LEVEL_PAGE && scan->chunks.count > 0;
		scan->next = level == LEVEL_PAGE ? item * scan->page_records : item;
		scan->end = level == LEVEL_PAGE ? end_of_page(scan, item) : item + OVERLAY_CHUNK_RECORDS;
	}
	return true;
}
