/*
 * An edition: the versions of one load of a graph, and the pages that only old ones still show.
 *
 * A page that the worker replaces is handed to the newest pinned version. When that is let go, the
 * page passes to the next older pinned version if that shows it too, and is freed otherwise. So a
 * cursor that stays open costs at most one copy of the results, however many batches go by.
 */
#ifndef INCGRAPH_EDITION_H
#define INCGRAPH_EDITION_H

#include "lib/stringinfo.h"
#include "nodes/pg_list.h"

#include "engine/view/view.h"
#include "keys/dictionary.h"
#include "shared/version.h"

typedef struct Edition
{
	PageWriter writer;
	Memory *memory;
	MemoryContext context; /* holds this struct */
	PagedSheet keys[DICTIONARY_SHEETS];
	const char *loaded_in; /* as in Version */
	FullTransactionId load_horizon;
	Version *current;
	List *pinned;    /* older versions, oldest first, with their pages */
	List *withdrawn; /* copies of views that the next version will not have */
	bool retired;
} Edition;

/* One view's pages. */
typedef struct PublishedCopy
{
	Memory *memory; /* NULL if there are none */
	uint64 born;
	PagedSheet sheets[MAX_SHEETS];
	Summary summary;
	Vertex *sources;
	PageRef as_of; /* as in PublishedView */
} PublishedCopy;

extern Edition *edition_create(void);
extern void edition_note_load(Edition *edition, Snapshot snapshot);

/* No slot points at it any more. It is freed when its last pin goes. Takes NULL. */
extern void edition_retire(Edition *edition);

/*
 * Between begin and end, the slot has to say `publishing`. A view that no version has may come
 * earlier.
 */
extern void edition_begin(Edition *edition);
extern void edition_write_keys(Edition *edition, Dictionary *keys);
extern void edition_write_view(Edition *edition, PublishedCopy *copy, const View *view);
extern void edition_write_as_of(Edition *edition, PublishedCopy *copy, const Version *as_of);
extern Version *edition_make_version(Edition *edition, int view_count, StringInfo undecided,
									 StringInfo snapshot);

/* Once the slot points at the new version. */
extern void edition_end(Edition *edition, Version *version);

/* The copy's pages go when no version shows them any more. */
extern void edition_withdraw(Edition *edition, PublishedCopy *copy);

/* The worker's own pins. */
extern void edition_pin(Version *version);
extern void edition_unpin(Version *version);

/* Frees what is no longer pinned, in every edition. */
extern void editions_reap(void);

#endif
