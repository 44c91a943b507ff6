#include "postgres.h"

#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "worker/edition.h"
#include "worker/host.h"

/* A block of a region, or the whole region if the block is NULL. */
typedef struct Leftover
{
	Memory *memory;
	PageRef page;
	size_t bytes;
} Leftover;

typedef struct PinnedVersion
{
	Version *version;
	List *leftovers; /* in the order of their retirement, so a region follows its pages */
} PinnedVersion;

static List *editions;

static void
free_leftover(Leftover *leftover)
{
	if (leftover->page.block != NULL)
		memory_free_shared(leftover->memory, leftover->page.block, leftover->bytes);
	else
		memory_destroy(leftover->memory);
	pfree(leftover);
}

/* Hands it to the pinned version at that index, if there is one and it shows the page. */
static void
pass_on(Edition *edition, int index, Leftover *leftover)
{
	PinnedVersion *heir = index >= 0 ? list_nth(edition->pinned, index) : NULL;

	if (heir == NULL || heir->version->stamp < leftover->page.born)
	{
		free_leftover(leftover);
		return;
	}

	MemoryContext caller = MemoryContextSwitchTo(edition->context);

	heir->leftovers = lappend(heir->leftovers, leftover);
	MemoryContextSwitchTo(caller);
}

static Leftover *
make_leftover(Edition *edition, Memory *memory, PageRef page, size_t bytes)
{
	Leftover *leftover = MemoryContextAlloc(edition->context, sizeof(Leftover));

	*leftover = (Leftover){memory, page, bytes};
	return leftover;
}

static void
retire_page(PageWriter *writer, Memory *memory, PageRef page, size_t bytes)
{
	Edition *edition = (Edition *) writer;

	pass_on(edition, list_length(edition->pinned) - 1, make_leftover(edition, memory, page, bytes));
}

Edition *
edition_create(void)
{
	MemoryContext context =
		AllocSetContextCreate(TopMemoryContext, "incgraph edition", ALLOCSET_DEFAULT_SIZES);
	Edition *edition = MemoryContextAllocZero(context, sizeof(Edition));
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	edition->writer = (PageWriter){.stamp = 1, .retire = retire_page};
	edition->context = context;
	edition->memory = memory_create(worker_host());
	editions = lappend(editions, edition);
	MemoryContextSwitchTo(caller);
	return edition;
}

void
edition_note_load(Edition *edition, Snapshot snapshot)
{
	char *serialized = memory_alloc_shared(edition->memory, EstimateSnapshotSpace(snapshot));

	SerializeSnapshot(snapshot, serialized);
	edition->loaded_in = serialized;
	edition->load_horizon = xid_widen(snapshot->xmax);
}

static uint32
pins_of(Version *version)
{
	return version != NULL ? pg_atomic_read_u32(&version->pins) : 0;
}

static void
free_version(Edition *edition, Version *version)
{
	if (version != NULL)
		memory_free_shared(edition->memory, version, version->bytes);
}

/* Only the current version can gain a pin, so an older one that has none is free for good. */
static void
reap(Edition *edition)
{
	ListCell *cell;

	for (int i = list_length(edition->pinned) - 1; i >= 0; i--)
	{
		PinnedVersion *old = list_nth(edition->pinned, i);

		if (old->version == edition->current || pins_of(old->version) > 0)
			continue;
		pg_memory_barrier();
		foreach (cell, old->leftovers)
			pass_on(edition, i - 1, lfirst(cell));
		free_version(edition, old->version);
		edition->pinned = list_delete_nth_cell(edition->pinned, i);
		list_free(old->leftovers);
		pfree(old);
	}
}

static uint64
all_pins(const Edition *edition)
{
	uint64 pins = pins_of(edition->current);
	ListCell *cell;

	foreach (cell, edition->pinned)
		if (((PinnedVersion *) lfirst(cell))->version != edition->current)
			pins += pins_of(((PinnedVersion *) lfirst(cell))->version);
	return pins;
}

void
editions_reap(void)
{
	ListCell *cell;

	foreach (cell, editions)
	{
		Edition *edition = lfirst(cell);

		if (!edition->retired)
			reap(edition);
		else if (all_pins(edition) == 0)
		{
			editions = foreach_delete_current(editions, cell);
			memory_destroy(edition->memory);
			MemoryContextDelete(edition->context);
		}
	}
}

void
edition_retire(Edition *edition)
{
	if (edition == NULL)
		return;
	edition->retired = true;
	editions_reap();
}

void
edition_begin(Edition *edition)
{
	reap(edition);
	if (pins_of(edition->current) > 0)
	{
		MemoryContext caller = MemoryContextSwitchTo(edition->context);
		PinnedVersion *old = palloc0(sizeof(PinnedVersion));

		old->version = edition->current;
		edition->pinned = lappend(edition->pinned, old);
		MemoryContextSwitchTo(caller);
	}
	/* What the last reader read comes before what we overwrite. */
	pg_memory_barrier();
	edition->writer.newest_pin =
		edition->pinned != NIL ? ((PinnedVersion *) llast(edition->pinned))->version->stamp : 0;
}

void
edition_write_keys(Edition *edition, Dictionary *keys)
{
	for (int i = 0; i < DICTIONARY_SHEETS; i++)
	{
		Sheet sheet = dictionary_sheet(keys, i);

		pages_write(&edition->keys[i], &sheet, edition->memory, &edition->writer);
	}
	for (size_t i = 0; i < keys->dropped.count; i++)
	{
		KeyBlob *blob = keys->dropped.items[i];

		retire_page(&edition->writer, edition->memory, (PageRef){blob, blob->born},
					sizeof(KeyBlob) + key_size(&keys->type, PointerGetDatum(blob->bytes)));
	}
	dictionary_published(keys);
	keys->stamp = edition->writer.stamp + 1;
}

void
edition_write_view(Edition *edition, PublishedCopy *copy, const View *view)
{
	const Output *output = &view->output;
	size_t source_bytes = view->options.source_count * sizeof(Vertex);

	if (copy->memory == NULL)
		*copy = (PublishedCopy){memory_create_child(edition->memory), edition->writer.stamp};
	if (copy->sources == NULL && source_bytes > 0)
		copy->sources = memcpy(memory_alloc_shared(copy->memory, source_bytes),
							   view->options.sources, source_bytes);
	pages_write_view(copy->sheets, view, copy->memory, &edition->writer);
	copy->summary = output->summary;
}

void
edition_write_as_of(Edition *edition, PublishedCopy *copy, const Version *as_of)
{
	PageRef old = copy->as_of;

	copy->as_of =
		(PageRef){memcpy(memory_alloc_shared(copy->memory, as_of->bytes), as_of, as_of->bytes),
				  edition->writer.stamp};
	if (old.block != NULL)
		retire_page(&edition->writer, copy->memory, old, ((Version *) old.block)->bytes);
}

Version *
edition_make_version(Edition *edition, int view_count, StringInfo undecided, StringInfo snapshot)
{
	size_t bytes =
		sizeof(Version) + view_count * sizeof(PublishedView) + undecided->len + snapshot->len;
	Version *version = memory_alloc_shared(edition->memory, bytes);

	pg_atomic_init_u32(&version->pins, 0);
	version->stamp = edition->writer.stamp;
	version->bytes = bytes;
	version->loaded_in = edition->loaded_in;
	version->horizon = version->load_horizon = edition->load_horizon;
	version->undecided_bytes = undecided->len;
	version->view_count = view_count;
	memcpy(version->keys, edition->keys, sizeof version->keys);
	if (undecided->len > 0)
		memcpy(version_undecided_space(version), undecided->data, undecided->len);
	memcpy(version_snapshot_space(version), snapshot->data, snapshot->len);
	return version;
}

void
edition_end(Edition *edition, Version *version)
{
	ListCell *cell;

	if (edition->current != NULL && edition->current->stamp != edition->writer.newest_pin)
		free_version(edition, edition->current);
	edition->current = version;
	edition->writer.stamp++;

	foreach (cell, edition->withdrawn)
		pass_on(edition, list_length(edition->pinned) - 1, lfirst(cell));
	list_free(edition->withdrawn);
	edition->withdrawn = NIL;
}

void
edition_withdraw(Edition *edition, PublishedCopy *copy)
{
	if (copy->memory == NULL)
		return;

	MemoryContext caller = MemoryContextSwitchTo(edition->context);

	edition->withdrawn = lappend(
		edition->withdrawn, make_leftover(edition, copy->memory, (PageRef){NULL, copy->born}, 0));
	MemoryContextSwitchTo(caller);
	*copy = (PublishedCopy){0};
}

void
edition_pin(Version *version)
{
	pg_atomic_fetch_add_u32(&version->pins, 1);
}

void
edition_unpin(Version *version)
{
	pg_atomic_fetch_sub_u32(&version->pins, 1);
}
