/*
 * Which part each row is in, and how full the parts are. A row is known only by its slot, a small
 * integer. A view has one placement, and briefly a second while it makes a draft.
 */
#ifndef INCGRAPH_PLACEMENT_H
#define INCGRAPH_PLACEMENT_H

#include "engine/base/heap.h"

typedef uint16_t Part;

#define MAX_PARTS 4096
#define NO_PART MAX_PARTS      /* the row waits to be placed */
#define VACANT (MAX_PARTS + 1) /* the slot holds no row */
#define NO_SLOT UINT32_MAX

typedef VECTOR(uint32_t) SlotVector;

typedef struct Placement
{
	Memory *memory; /* its own */
	uint32_t parts;
	double imbalance;

	/* It is being filled from scratch, so what only repairs need is not kept up. */
	bool draft;

	uint32_t rows;
	uint32_t slots;
	uint32_t capacity;
	Part *part_of; /* by slot */
	SlotVector unplaced;

	uint32_t *sizes;
	uint32_t limit; /* no part is larger between batches */

	/*
	 * Moves that are not forced fill a part only up to here. The limit falls when rows are deleted,
	 * and would otherwise push the same rows out again.
	 */
	uint32_t soft_limit;

	/* By part, its rows, oldest first. Rows that left stay listed, and may be listed twice. */
	SlotVector *members;
	Heap by_size; /* the parts; built on demand, and an entry may understate a size */

	uint64_t cost;         /* cut edges, or copies of vertices */
	struct Copies *copies; /* if the rows are pairs */
} Placement;

/* An empty placement, in a child of `parent`. Destroy placement->memory to free it. */
extern Placement *placement_create(Memory *parent, uint32_t parts, double imbalance);

/* A draft with the rows of `model`, all unplaced. */
extern Placement *placement_create_draft(Memory *parent, const Placement *model);

/* Makes the slots below `slots` valid. New ones are vacant. */
extern void placement_reserve(Placement *placement, uint32_t slots);

/* Sets limit and soft_limit for the present number of rows. */
extern void placement_set_limits(Placement *placement);

/* The size limit in a draft. It is tight, so that enough rows are left for the last part. */
extern uint32_t placement_draft_limit(const Placement *placement);

/*
 * The smallest part, which has room whenever a row is unplaced. The first call after a row has left
 * a part costs O(parts), and others O(log parts).
 */
extern Part placement_lightest(Placement *placement);

extern uint32_t placement_largest_size(const Placement *placement);

/* Compacts each list of members in which over half of the entries are stale. */
extern void placement_compact(Placement *placement);

/* Renumbers a draft's parts so that many rows have the part that they have in `model`. */
extern void placement_relabel(Placement *draft, const Placement *model);

static inline bool
placement_has(const Placement *placement, uint32_t slot)
{
	return placement->part_of[slot] < MAX_PARTS;
}

static inline void
placement_put(Placement *placement, uint32_t slot, Part part)
{
	VECTOR_PUSH(placement->memory, placement->members[part], slot);
	placement->part_of[slot] = part;
	placement->sizes[part]++;
}

/* The caller lists the row as unplaced, puts it elsewhere or vacates its slot. */
static inline void
placement_take(Placement *placement, uint32_t slot)
{
	placement->sizes[placement->part_of[slot]]--;
	placement->part_of[slot] = NO_PART;
	placement->by_size.count = 0;
}

#endif
