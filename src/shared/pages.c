#include "postgres.h"

#include "engine/view/view.h"
#include "shared/pages.h"

#define PAGE_BYTES ((size_t) SHARED_PAGE_BYTES)
#define PAGE_STEPS 256 /* filling a fresh page takes as long as so many short steps */

typedef struct SheetWriting
{
	PagedSheet *paged;
	const Sheet *sheet;
	Memory *memory;
	PageWriter *writer;
} SheetWriting;

/* An entry of a directory, or of the root, is a PageRef and then the bounds. */
static inline size_t
entry_bytes(const PagedSheet *paged)
{
	return sizeof(PageRef) + paged->bounded * sizeof(Bounds);
}

static inline PageRef *
entry_at(const PagedSheet *paged, void *directory, size_t index)
{
	return (PageRef *) ((char *) directory + index * entry_bytes(paged));
}

/* Readers may be storing bounds meanwhile, and no number may be copied by halves. */
static void
copy_words(uint64 *to, const uint64 *from, size_t bytes)
{
	for (size_t i = 0; i < bytes / sizeof(uint64); i++)
		to[i] = __atomic_load_n(&from[i], __ATOMIC_RELAXED);
}

static void
replace_block(SheetWriting *writing, PageRef *ref, size_t old_bytes, size_t bytes, bool has_bounds)
{
	char *block = memory_alloc_shared(writing->memory, bytes);

	if (ref->block == NULL)
		old_bytes = 0;
	else if (has_bounds)
		copy_words((uint64 *) block, ref->block, old_bytes);
	else
		memcpy(block, ref->block, old_bytes);
	memset(block + old_bytes, 0, bytes - old_bytes);

	if (ref->block != NULL && ref->born <= writing->writer->newest_pin)
		writing->writer->retire(writing->writer, writing->memory, *ref, old_bytes);
	else
		memory_free_shared(writing->memory, ref->block, old_bytes);
	*ref = (PageRef){block, writing->writer->stamp};
}

static inline void *
writable(SheetWriting *writing, PageRef *ref, size_t bytes, bool has_bounds)
{
	if (ref->block == NULL || ref->born <= writing->writer->newest_pin)
		replace_block(writing, ref, bytes, bytes, has_bounds);
	return ref->block;
}

/* Makes a directory of so many entries writable, and erases the bounds of one. */
static inline PageRef *
writable_entry(SheetWriting *writing, PageRef *directory, size_t entries, size_t index)
{
	const PagedSheet *paged = writing->paged;
	void *block = writable(writing, directory, entries * entry_bytes(paged), paged->bounded > 0);
	PageRef *entry = entry_at(paged, block, index);

	for (uint32 i = 0; i < paged->bounded; i++)
		((Bounds *) (entry + 1))[i] = (Bounds){0};
	return entry;
}

/* Where the byte at this offset of the sheet can be written. */
static inline char *
writable_place(SheetWriting *writing, size_t offset)
{
	PagedSheet *paged = writing->paged;
	size_t page = offset / PAGE_BYTES;
	PageRef *directory =
		writable_entry(writing, &paged->root, paged->directories, page / DIRECTORY_PAGES);
	PageRef *entry = writable_entry(writing, directory, DIRECTORY_PAGES, page % DIRECTORY_PAGES);

	return (char *) writable(writing, entry, PAGE_BYTES, false) + offset % PAGE_BYTES;
}

static void
write_range(SheetWriting *writing, uint32 first, uint32 end)
{
	const Sheet *sheet = writing->sheet;
	size_t limit = (size_t) end * sheet->width;

	for (size_t offset = (size_t) first * sheet->width; offset < limit;)
	{
		size_t bytes = Min(limit - offset, PAGE_BYTES - offset % PAGE_BYTES);

		memcpy(writable_place(writing, offset), (const char *) sheet->records + offset, bytes);
		offset += bytes;
		host_poll_at(memory_host(writing->memory), offset / PAGE_BYTES * PAGE_STEPS - 1);
	}
}

static void
write_marked(SheetWriting *writing, uint32 limit)
{
	const Sheet *sheet = writing->sheet;
	const Marks *changed = sheet->changed;

	for (size_t i = 0; i < changed->list.count; i++)
	{
		size_t offset = (size_t) changed->list.items[i] * sheet->width;

		if (changed->list.items[i] < limit)
			memcpy(writable_place(writing, offset), (const char *) sheet->records + offset,
				   sheet->width);
	}
}

void
pages_write(PagedSheet *paged, const Sheet *sheet, Memory *memory, PageWriter *writer)
{
	SheetWriting writing = {paged, sheet, memory, writer};
	const Marks *changed = sheet->changed;
	uint32 count = sheet->records != NULL ? sheet->count : 0;
	size_t bytes = (size_t) count * sheet->width;
	size_t directories =
		(bytes + PAGE_BYTES * DIRECTORY_PAGES - 1) / (PAGE_BYTES * DIRECTORY_PAGES);
	uint32 kept = paged->width == sheet->width ? Min(paged->count, count) : 0;

	if (directories > paged->directories)
	{
		replace_block(&writing, &paged->root, paged->directories * entry_bytes(paged),
					  2 * directories * entry_bytes(paged), true);
		paged->directories = 2 * directories;
	}

	/* A scattered record costs about as much as two cache lines in a row. */
	if (changed != NULL && (changed->all || changed->list.count * 128 > bytes))
		kept = 0;
	else if (changed != NULL)
		write_marked(&writing, kept);
	write_range(&writing, kept, count);

	/* Bounds of the shorter last page must not be shared with versions that have all of it. */
	if (count < paged->count && count > 0)
		write_range(&writing, count - 1, count);
	paged->count = count;
	paged->width = sheet->width;
}

static uint32
bounded_columns(const Algorithm *algorithm, int sheet)
{
	uint32 count = 0;

	for (int i = 0; i < algorithm->column_count; i++)
		count += bounded_sheet(algorithm->access[i]) == sheet;
	return count;
}

void
pages_write_view(PagedSheet *sheets, const View *view, Memory *memory, PageWriter *writer)
{
	for (int i = 0; i < MAX_SHEETS; i++)
	{
		sheets[i].bounded = bounded_columns(view->algorithm, i);
		if (view->output.sheets[i].records != NULL || sheets[i].count > 0)
			pages_write(&sheets[i], &view->output.sheets[i], memory, writer);
	}
}

static void
free_page(PageWriter *writer, Memory *memory, PageRef page, size_t bytes)
{
	memory_free_shared(memory, page.block, bytes);
}

void
pages_write_private(PagedSheet *sheets, const View *view)
{
	PageWriter writer = {.stamp = 1, .retire = free_page};

	for (int i = 0; i < MAX_SHEETS; i++)
		if ((sheets[i].bounded = bounded_columns(view->algorithm, i)) > 0)
			pages_write(&sheets[i], &view->output.sheets[i], view->memory, &writer);
}

static void *
reach_directory(const PagedSheet *paged, Mapping *mapping, uint32 directory)
{
	void *root = mapping_reach(mapping, paged->root.block);

	return directory == ROOT_DIRECTORY
			   ? root
			   : mapping_reach(mapping, entry_at(paged, root, directory)->block);
}

BoundsList
pages_bounds(const PagedSheet *paged, Mapping *mapping, uint32 directory, int place)
{
	PageRef *first = reach_directory(paged, mapping, directory);

	return (BoundsList){(uint64 *) ((Bounds *) (first + 1) + place),
						entry_bytes(paged) / sizeof(uint64)};
}

static void
seek_page(Answer *answer, int sheet, uint32 index)
{
	SheetReader *reader = (SheetReader *) answer;
	const PagedSheet *paged = &reader->sheets[sheet];

	if (index >= paged->count)
		elog(ERROR, "record %u lies outside a published sheet of %u", index, paged->count);

	uint32 per_page = pages_records_each(paged);
	uint32 page = index / per_page;
	void *directory = reach_directory(paged, reader->mapping, page / DIRECTORY_PAGES);

	answer->windows[sheet] = (SheetWindow){
		.records = mapping_reach(reader->mapping,
								 entry_at(paged, directory, page % DIRECTORY_PAGES)->block),
		.first = page * per_page,
		.count = per_page,
		.width = paged->width};
}

void
sheet_reader_init(SheetReader *reader, const PagedSheet *sheets, Mapping *mapping)
{
	*reader = (SheetReader){.answer.seek = seek_page, .sheets = sheets, .mapping = mapping};
}

static void
seek_inner(Answer *answer, int sheet, uint32 index)
{
	Answer *inner = ((SheetReader *) answer)->inner;

	(void) answer_record(inner, sheet, index);
	answer->windows[sheet] = inner->windows[sheet];
}

void
sheet_reader_init_over(SheetReader *reader, Answer *inner)
{
	*reader =
		(SheetReader){.answer = {.summary = inner->summary, .seek = seek_inner}, .inner = inner};
}
