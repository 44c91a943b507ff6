/*
 * Which component inherits which stable label after a batch.
 *
 * A label passes to the component that has most of its former members. A component to which several
 * pass keeps the one that it has most members of. So in a split and in a merge the larger side
 * keeps its label, whatever else the batch did and in whichever order it was applied. A tie goes
 * to the side that has the former record's `member`, and then to the older label.
 */
#ifndef INCGRAPH_COMPONENTS_HEIRS_H
#define INCGRAPH_COMPONENTS_HEIRS_H

#include "engine/base/intmap.h"
#include "engine/components/records.h"

typedef struct Heirs
{
	IntMap overlaps;   /* by former number and number */
	IntMap by_former;  /* each former component's largest overlap */
	IntMap by_current; /* of those, each component's largest */
} Heirs;

/* The first call is on zeroed Heirs. All calls cost what is counted, not what the view holds. */
extern void heirs_begin(Heirs *heirs, Memory *memory);

/* So many members of the component `former`, which had the label, are now in `number`. */
extern void heirs_count(Heirs *heirs, uint32_t former, int64_t label, uint32_t number,
						uint32_t members);

/* The former record's `member` is now in `number`. */
extern void heirs_break_tie(Heirs *heirs, uint32_t former, int64_t label, uint32_t number);

extern void heirs_settle(Heirs *heirs);

/* Once they are settled: what the component inherits, or NO_STABLE_LABEL. */
extern int64_t heirs_label(const Heirs *heirs, uint32_t number);

/* Gives back the room, if a large batch took much. */
extern void heirs_end(Heirs *heirs);

#endif
