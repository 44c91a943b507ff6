/*
 * The remedy for drift. Local moves cannot mend a placement whose shape is wrong, as that of a
 * graph that grew from nothing is. So, after enough changes to pay for it, the placement is
 * compared with a draft. A draft that is much better becomes the target, and rows migrate to it
 * over the following batches, in proportion to their sizes.
 */
#ifndef INCGRAPH_MIGRATION_H
#define INCGRAPH_MIGRATION_H

#include "engine/partition/partition.h"

typedef struct Migration
{
	Memory *memory;
	uint32_t slots;
	Part *targets;       /* by slot; VACANT for a row that is younger than the draft */
	SlotVector *leavers; /* by part, the rows that are to leave it, the first to go last */
	uint64_t waiting;    /* all leavers */
	uint32_t turn;       /* the part that is next to send a row */
} Migration;

/* Whether so many changes pay for a draft, whose cost follows the ids and slots ever used. */
extern bool migration_can_afford_draft(const Partition *partition, uint64_t changes);

/* Takes the placement as it is now for the measure of later drift. */
extern void migration_reset_drift(Partition *partition);

/* Counts a batch's changes, and may set partition->migration. True if it made a draft. */
extern bool migration_review(Partition *partition, uint64_t changes);

/* Moves at most so many rows, which may leave parts over the limit. Drops a finished migration. */
extern void migration_advance(Partition *partition);

extern void migration_drop(Partition *partition);

/* The migration may be NULL. */
static inline bool
migration_covers(const Migration *migration, uint32_t slot)
{
	return migration != NULL && slot < migration->slots && migration->targets[slot] != VACANT;
}

static inline void
migration_forget(Migration *migration, uint32_t slot)
{
	if (migration_covers(migration, slot))
		migration->targets[slot] = VACANT;
}

#endif
