/*
 * A published sheet: pages under two levels of directories. A version that is pinned keeps its
 * pages, because the worker then copies the ones that it has to change; with no pin it writes in
 * place. Either way a batch costs what it changed.
 */
#ifndef INCGRAPH_PAGES_H
#define INCGRAPH_PAGES_H

#include "engine/view/output.h"
#include "shared/mapping.h"

typedef struct PageRef
{
	void *block;
	uint64 born; /* the stamp of the first version that had it */
} PageRef;

typedef struct PagedSheet
{
	PageRef root;
	uint32 directories; /* the root's capacity */
	uint32 count;
	uint32 width;
} PagedSheet;

typedef struct PageWriter PageWriter;
struct PageWriter
{
	uint64 stamp;      /* of the version being made */
	uint64 newest_pin; /* the stamp of the newest version that is pinned, or 0 */

	/* Takes over a block that pinned versions still show. It must not fail. */
	void (*retire)(PageWriter *writer, Memory *memory, PageRef page, size_t bytes);
};

/* Brings the pages up to date with the sheet. If it fails, only the region is left to destroy. */
extern void pages_write(PagedSheet *paged, const Sheet *sheet, Memory *memory, PageWriter *writer);

/* An Answer over published sheets. It points at them, and must not move once it is in use. */
typedef struct SheetReader
{
	Answer answer;
	const PagedSheet *sheets;
	Mapping *mapping;
	Answer *inner; /* in place of those two */
} SheetReader;

extern void sheet_reader_init(SheetReader *reader, const PagedSheet *sheets, Mapping *mapping);

/* Reads another answer, whose windows others may move meanwhile. */
extern void sheet_reader_init_over(SheetReader *reader, Answer *inner);

#endif
