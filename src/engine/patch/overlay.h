/*
 * An overlay: a view's rows on a patched graph, made by repairing its published rows in place of
 * computing them. It keeps copies of only the stretches of records that a repair writes.
 *
 * An algorithm takes part through Algorithm.repair_overlay. It has nothing of its solver's state,
 * only the published sheets, and whatever it keeps here from one repair to the next.
 */
#ifndef INCGRAPH_PATCH_OVERLAY_H
#define INCGRAPH_PATCH_OVERLAY_H

#include "engine/patch/patch.h"
#include "engine/view/algorithm.h"

/*
 * Records are copied so many at a time: few enough for a lone change, and a scan still reads runs.
 */
#define OVERLAY_CHUNK_RECORDS 16

typedef struct OverlaySheet
{
	uint32_t width;
	uint32_t published; /* so many records come from the published sheet; the rest start blank */
	const void *blank;
} OverlaySheet;

typedef struct Overlay
{
	Answer answer; /* the patched rows; it must not move */

	Memory *memory;
	Patch *patch;
	const Algorithm *algorithm;
	Options options; /* with the sources in ascending order */
	Answer *published;
	OverlaySheet sheets[MAX_SHEETS];
	IntMap chunks; /* by sheet and number: the address of our copy */

	size_t repaired; /* so much of the patch's log is in the rows */
	uint64_t budget; /* the patch's steps at which a repair gives way */
	Memory *scratch; /* lasts for one repair */
	void *state;     /* the algorithm's */
} Overlay;

/*
 * `published` shows the view on the patched graph as it was with an empty log, and its sheets have
 * `counts` records. The answer and the options' sources have to outlast the overlay.
 */
extern Overlay *overlay_create(Patch *patch, Memory *memory, const Algorithm *algorithm,
							   const Options *options, Answer *published, const uint32_t *counts);

/*
 * Brings the rows up to date with the patch, in about so many steps at most. After false, or a jump
 * out, the overlay is of no more use, and the view has to be computed on a copy of the graph.
 */
extern bool overlay_update(Overlay *overlay, uint64_t steps);

/*
 * For algorithms: says what a sheet holds, before its first use. It may be one that is not
 * published.
 */
static inline void
overlay_declare(Overlay *overlay, int sheet, uint32_t width, const void *blank)
{
	overlay->sheets[sheet].width = width;
	overlay->sheets[sheet].blank = blank;
}

/* A record to read. It goes out of date when the record is next written. */
static inline const void *
overlay_record(Overlay *overlay, int sheet, uint32_t index)
{
	return answer_record(&overlay->answer, sheet, index);
}

/* A record to read and write, for as long as the overlay lasts. */
extern void *overlay_write(Overlay *overlay, int sheet, uint32_t index);

/*
 * The first records of the chunks that are copies. Until the next repair, no other chunk has a row
 * that differs from the published one, other than by summary.scale.
 */
extern VertexVector overlay_list_chunks(Overlay *overlay, int sheet, Memory *memory);
extern bool overlay_has_chunk(const Overlay *overlay, int sheet, uint32_t index);

/* Whether the view names the vertex as a source, or names none where all are. */
extern bool overlay_is_source(const Overlay *overlay, Vertex vertex);

/* As patch_spend(); false once the repair is to give way. */
static inline bool
overlay_spend(Overlay *overlay, uint64_t steps)
{
	patch_spend(overlay->patch, steps);
	return overlay->patch->steps <= overlay->budget;
}

#endif
