/*
 * Which part each row is in, and how full the parts are. It does not know what a row is: a slot is
 * a vertex or a pair of vertices. A view has one placement, and for a moment a second, its draft.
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

	/* The batch form is filling it from nothing, and need not keep what only repairs look at. */
	bool draft;

	uint32_t rows;
	uint32_t slots;
	uint32_t capacity;
	Part *part_of; /* by slot */
	SlotVector unplaced;

	uint32_t *sizes;
	uint32_t limit;   /* no part is larger between batches */
	uint32_t comfort; /* moves that are not forced stop here, so that the limit can fall a little */

	/* By part, its rows from the oldest on. Rows that left linger, and a row may stand twice. */
	SlotVector *members;
	Heap by_size; /* built on demand; its sizes may be too low */

	uint64_t price;        /* cut edges, or copies of vertices */
	struct Copies *copies; /* if the rows are pairs */
} Placement;

/* Without rows, in a child of `parent`. Destroy placement->memory to end it. */
extern Placement *placement_create(Memory *parent, uint32_t parts, double imbalance);

/* A draft with the rows of `model`, all unplaced. */
extern Placement *placement_create_draft(Memory *parent, const Placement *model);

/* Makes the slots below `slots` valid. New ones are vacant. */
extern void placement_reserve(Placement *placement, uint32_t slots);

/* Sets limit and comfort for the present number of rows. */
extern void placement_set_limits(Placement *placement);

/* How far a draft that fills one part after the other may go without starving the last one. */
extern uint32_t placement_draft_limit(const Placement *placement);

/* It has room whenever a row is unplaced. O(parts) once after a row has left, then O(log parts). */
extern Part placement_lightest(Placement *placement);

extern uint32_t placement_largest_size(const Placement *placement);

/* Weeds the members of the parts in which half of them are stale. */
extern void placement_tidy(Placement *placement);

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
