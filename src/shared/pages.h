/*
 * A published sheet: pages under two levels of directories. A version that is pinned keeps its
 * pages, because the worker then copies the ones that it has to change; with no pin it writes in
 * place. Either way a batch costs what it changed.
 *
 * Beside the pointer to a page or directory lie the bounds of the values below it, for each column
 * that can be read by ranges. The worker only erases them as it writes. Readers fill them in, with
 * no lock: what they have pinned does not change, so all of them would store the same.
 */
#ifndef INCGRAPH_PAGES_H
#define INCGRAPH_PAGES_H

#include <math.h>

#include "engine/view/algorithm.h"
#include "shared/mapping.h"

#define DIRECTORY_PAGES 256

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
	uint32 bounded; /* so many columns have bounds */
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

/* The same for all of a view's sheets. */
extern void pages_write_view(PagedSheet *sheets, const View *view, Memory *memory,
							 PageWriter *writer);

/* For a session's own view: pages that serve only to keep its bounds. Call it after each run. */
extern void pages_write_private(PagedSheet *sheets, const View *view);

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

typedef struct Bounds
{
	double least;
	double greatest;
} Bounds;

#define ALL_VALUES ((Bounds){-INFINITY, INFINITY})
#define NO_VALUES ((Bounds){INFINITY, -INFINITY})

static inline Bounds
bounds_union(Bounds a, Bounds b)
{
	return (Bounds){Min(a.least, b.least), Max(a.greatest, b.greatest)};
}

static inline Bounds
bounds_intersection(Bounds a, Bounds b)
{
	return (Bounds){Max(a.least, b.least), Min(a.greatest, b.greatest)};
}

/* The sheet that keeps the bounds of such a column, or -1. */
static inline int
bounded_sheet(Access access)
{
	if (access == ACCESS_SLOT_BOUNDS || access == ACCESS_SCALED_BOUNDS)
		return 0;
	return access == ACCESS_GROUP_BOUNDS ? GROUPS_SHEET : -1;
}

static inline uint32
pages_records_each(const PagedSheet *paged)
{
	return SHARED_PAGE_BYTES / Max(paged->width, 1);
}

/*
 * One column's bounds for the entries of a directory. Each number is kept with its bits inverted,
 * so zeroes read as NaN, which means that it is missing.
 */
typedef struct BoundsList
{
	uint64 *words;
	size_t stride;
} BoundsList;

#define ROOT_DIRECTORY UINT32_MAX

/* For the column at that place among the sheet's bounded ones. The sheet must not be empty. */
extern BoundsList pages_bounds(const PagedSheet *paged, Mapping *mapping, uint32 directory,
							   int place);

static inline bool
bounds_load(BoundsList list, uint32 entry, Bounds *bounds)
{
	const uint64 *words = list.words + entry * list.stride;
	uint64 bits[] = {~__atomic_load_n(&words[0], __ATOMIC_RELAXED),
					 ~__atomic_load_n(&words[1], __ATOMIC_RELAXED)};

	memcpy(bounds, bits, sizeof bits);
	return !isunordered(bounds->least, bounds->greatest);
}

static inline void
bounds_store(BoundsList list, uint32 entry, Bounds bounds)
{
	uint64 bits[2];

	memcpy(bits, &bounds, sizeof bits);
	for (int i = 0; i < 2; i++)
		__atomic_store_n(&list.words[entry * list.stride + i], ~bits[i], __ATOMIC_RELAXED);
}

#endif
