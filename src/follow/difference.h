/*
 * The rows by which one state of a view differs from another: what a stored table is written from,
 * and what a watch is told.
 */
#ifndef INCGRAPH_FOLLOW_DIFFERENCE_H
#define INCGRAPH_FOLLOW_DIFFERENCE_H

#include "utils/tuplestore.h"

#include "shared/result.h"

typedef struct Difference
{
	const Algorithm *algorithm;
	KeyType key;
	TupleDesc row_type;
	Tuplestorestate *put;     /* new and changed rows */
	Tuplestorestate *removed; /* only their key columns mean anything */
	bool only_new;            /* no row in `put` is there already */

	double tolerance; /* of an approximate algorithm, and otherwise 0 */

	MemoryContext context;
	MemoryContext row_context;
} Difference;

/*
 * A value is rewritten a little before it has moved by the whole tolerance. The rest is left for
 * rows that move by summary.scale alone, which are only looked at when it has drifted that far.
 */
#define DIFFERENCE_MOVE_SHARE 0.9
#define DIFFERENCE_DRIFT_SHARE 0.045

/* In the current context and resource owner. */
extern Difference *difference_create(const Algorithm *algorithm, const KeyType *key,
									 double tolerance);
extern void difference_end(Difference *difference);

/*
 * Adds what became of one slot. With a tolerance, `*reported` is the value that was last written or
 * reported. The row changes when it moves away from that, and `*reported` is then brought up to
 * date.
 */
extern void difference_add_slot(Difference *difference, ViewResult *before, ViewResult *after,
								uint32 slot, double *reported);

/*
 * Adds all that a table, which is locked, lacks of a result. With a tolerance, fills `reported` by
 * slot.
 */
extern void difference_add_table(Difference *difference, Oid table, Snapshot snapshot,
								 ViewResult *result, double *reported);

#endif
