/*
 * Local moves cannot mend a placement whose overall shape is wrong, as happens when a graph grows
 * from nothing. So after enough changes to pay for it, the placement is reviewed: compared with a
 * draft. If the draft is much better, rows migrate to their parts in it over the following batches,
 * each of which moves rows in proportion to its own size.
 */
#ifndef INCGRAPH_MIGRATION_H
#define INCGRAPH_MIGRATION_H

#include "engine/partition/partition.h"

typedef struct Migration
{
	Memory *memory;
	uint32_t slots;
	Part *targets;       /* by slot; VACANT for a row that is younger than the draft */
	SlotVector *leavers; /* by part, the rows that are to leave it, taken from the end */
	uint64_t waiting;    /* the number of leavers in all */
	uint32_t turn;       /* the part that is next to send a row */
} Migration;

/* Whether so many changes pay for a draft, whose time grows with the ids and slots ever used. */
extern bool migration_can_afford_draft(const Partition *partition, uint64_t changes);

/* Measures drift from the placement as it is now. */
extern void migration_reset_drift(Partition *partition);

/* Counts a batch's changes, and may set partition->migration. True if it made a draft. */
extern bool migration_review(Partition *partition, uint64_t changes);

/* Moves rows while the allowance lasts, which may overfill parts. Drops a finished migration. */
extern void migration_advance(Partition *partition);

extern void migration_drop(Partition *partition);

/* The migration may be NULL. */
static inline bool
migration_covers(const Migration *migration, uint32_t slot)
{
	return migration != NULL && slot < migration->slots && migration->targets[slot] != VACANT;
}

#endif
