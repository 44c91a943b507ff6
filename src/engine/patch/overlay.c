#include "engine/patch/overlay.h"

#include <stdlib.h>

static uint64_t
chunk_key(int sheet, uint32_t index)
{
	return (uint64_t) (index / OVERLAY_CHUNK_RECORDS) * MAX_SHEETS + sheet;
}

static void
show_chunk(Overlay *overlay, int sheet, uint32_t first, const char *records)
{
	overlay->answer.windows[sheet] =
		(SheetWindow){records, first, OVERLAY_CHUNK_RECORDS, overlay->sheets[sheet].width};
}

static char *
copy_chunk(Overlay *overlay, int sheet, uint32_t first)
{
	const OverlaySheet *layout = &overlay->sheets[sheet];
	char *chunk = memory_alloc(overlay->memory, (size_t) OVERLAY_CHUNK_RECORDS * layout->width);

	for (uint32_t i = 0; i < OVERLAY_CHUNK_RECORDS; i++)
		memcpy(chunk + (size_t) i * layout->width,
			   first + i < layout->published ? answer_record(overlay->published, sheet, first + i)
											 : layout->blank,
			   layout->width);
	return *(char **) intmap_add(&overlay->chunks, chunk_key(sheet, first)) = chunk;
}

void *
overlay_write(Overlay *overlay, int sheet, uint32_t index)
{
	uint32_t first = index - index % OVERLAY_CHUNK_RECORDS;
	char **known = intmap_find(&overlay->chunks, chunk_key(sheet, index));
	char *chunk = known != NULL ? *known : copy_chunk(overlay, sheet, first);

	show_chunk(overlay, sheet, first, chunk);
	return chunk + (size_t) (index - first) * overlay->sheets[sheet].width;
}

/* A page of a published sheet holds whole chunks, so a chunk's records lie side by side there. */
static void
seek_chunk(Answer *answer, int sheet, uint32_t index)
{
	Overlay *overlay = (Overlay *) answer;
	uint32_t first = index - index % OVERLAY_CHUNK_RECORDS;
	char **known = intmap_find(&overlay->chunks, chunk_key(sheet, index));

	if (known != NULL)
		show_chunk(overlay, sheet, first, *known);
	else if ((uint64_t) first + OVERLAY_CHUNK_RECORDS <= overlay->sheets[sheet].published)
		show_chunk(overlay, sheet, first, answer_record(overlay->published, sheet, first));
	else
		show_chunk(overlay, sheet, first, copy_chunk(overlay, sheet, first));
}

bool
overlay_has_chunk(const Overlay *overlay, int sheet, uint32_t index)
{
	return intmap_find(&overlay->chunks, chunk_key(sheet, index)) != NULL;
}

VertexVector
overlay_list_chunks(Overlay *overlay, int sheet, Memory *memory)
{
	VertexVector firsts = {0};

	/* Merely reading the last published records copies them, so that is done first. */
	(void) overlay_record(overlay, sheet, overlay->sheets[sheet].published);
	for (size_t slot = 0; slot < overlay->chunks.slots; slot++)
	{
		uint64_t key = intmap_key_at(&overlay->chunks, slot);

		if (key != UINT64_MAX && (int) (key % MAX_SHEETS) == sheet)
			VECTOR_PUSH(memory, firsts, key / MAX_SHEETS * OVERLAY_CHUNK_RECORDS);
	}
	return firsts;
}

Overlay *
overlay_create(Patch *patch, Memory *memory, const Algorithm *algorithm, const Options *options,
			   Answer *published, const uint32_t *counts)
{
	Overlay *overlay = memory_alloc(memory, sizeof(Overlay));

	*overlay = (Overlay){.answer = {.summary = published->summary, .seek = seek_chunk},
						 .memory = memory,
						 .patch = patch,
						 .algorithm = algorithm,
						 .options = *options,
						 .published = published};
	for (int i = 0; i < MAX_SHEETS; i++)
		overlay->sheets[i].published = counts[i];
	intmap_reset(&overlay->chunks, memory, sizeof(char *), 0);
	return overlay;
}

bool
overlay_update(Overlay *overlay, uint64_t steps)
{
	Patch *patch = overlay->patch;

	overlay->scratch = memory_create_child(overlay->memory);

	PatchBatch batch = patch_batch(patch, overlay->repaired, overlay->scratch);

	overlay->budget = patch->steps + steps;
	overlay->answer.summary.slots = patch->id_limit;
	overlay->repaired = patch->log.count;

	bool repaired = !patch->mismatched && overlay->algorithm->repair_overlay(overlay, &batch);

	memory_destroy(overlay->scratch);
	return repaired;
}

static int
compare_vertices(const void *a, const void *b)
{
	return (*(const Vertex *) a > *(const Vertex *) b) -
		   (*(const Vertex *) a < *(const Vertex *) b);
}

bool
overlay_is_source(const Overlay *overlay, Vertex vertex)
{
	const Options *options = &overlay->options;

	if (options->source_count == 0)
		return overlay->algorithm->sources == INCGRAPH_OPTIONAL_SOURCES;
	return bsearch(&vertex, options->sources, options->source_count, sizeof(Vertex),
				   compare_vertices) != NULL;
}
