#include "postgres.h"

#include "shared/pages.h"

#define PAGE_BYTES ((size_t) SHARED_PAGE_BYTES)
#define PAGE_STEPS 256 /* filling a fresh page takes as long as so many short steps */
#define DIRECTORY_PAGES (PAGE_BYTES / sizeof(PageRef))

typedef struct SheetWriting
{
	PagedSheet *paged;
	const Sheet *sheet;
	Memory *memory;
	PageWriter *writer;
} SheetWriting;

static void
replace_block(SheetWriting *writing, PageRef *ref, size_t old_bytes, size_t bytes)
{
	char *block = memory_alloc_shared(writing->memory, bytes);

	if (ref->block == NULL)
		old_bytes = 0;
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
writable(SheetWriting *writing, PageRef *ref, size_t bytes)
{
	if (ref->block == NULL || ref->born <= writing->writer->newest_pin)
		replace_block(writing, ref, bytes, bytes);
	return ref->block;
}

/* Where the byte at this offset of the sheet can be written. */
static inline char *
writable_place(SheetWriting *writing, size_t offset)
{
	PagedSheet *paged = writing->paged;
	size_t page = offset / PAGE_BYTES;
	PageRef *root = writable(writing, &paged->root, paged->directories * sizeof(PageRef));
	PageRef *directory = writable(writing, &root[page / DIRECTORY_PAGES], PAGE_BYTES);

	return (char *) writable(writing, &directory[page % DIRECTORY_PAGES], PAGE_BYTES) +
		   offset % PAGE_BYTES;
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
		replace_block(&writing, &paged->root, paged->directories * sizeof(PageRef),
					  2 * directories * sizeof(PageRef));
		paged->directories = 2 * directories;
	}

	/* A scattered record costs about as much as two cache lines in a row. */
	if (changed != NULL && (changed->all || changed->list.count * 128 > bytes))
		kept = 0;
	else if (changed != NULL)
		write_marked(&writing, kept);
	write_range(&writing, kept, count);
	paged->count = count;
	paged->width = sheet->width;
}

static void
seek_page(Answer *answer, int sheet, uint32 index)
{
	SheetReader *reader = (SheetReader *) answer;
	const PagedSheet *paged = &reader->sheets[sheet];

	if (index >= paged->count)
		elog(ERROR, "record %u lies outside a published sheet of %u", index, paged->count);

	uint32 per_page = PAGE_BYTES / paged->width;
	uint32 page = index / per_page;
	const PageRef *root = mapping_reach(reader->mapping, paged->root.block);
	const PageRef *directory = mapping_reach(reader->mapping, root[page / DIRECTORY_PAGES].block);

	answer->windows[sheet] = (SheetWindow){
		.records = mapping_reach(reader->mapping, directory[page % DIRECTORY_PAGES].block),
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
