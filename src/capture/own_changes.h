/*
 * Which of the transaction's own changes to a graph a snapshot sees.
 */
#ifndef INCGRAPH_CAPTURE_OWN_CHANGES_H
#define INCGRAPH_CAPTURE_OWN_CHANGES_H

#include "capture/buffer.h"
#include "shared/version.h"

typedef struct OwnChanges
{
	bool any;
	bool listed; /* they are just those in the buffer up to `end` */
	BufferPlace end;
	uint64 fingerprints[2]; /* under which those were written, or 0 */

	/* If they are not listed, these are equal for two snapshots only if those see the same. */
	uint64 rollbacks;
	uint64 rows_written;
	CommandId command;
} OwnChanges;

/*
 * `is_outermost` is asked only if rows are written whose triggers have not fired yet. It may say
 * that the snapshot sees none of them.
 */
extern OwnChanges own_changes_in(const GraphDefinition *graph, Snapshot snapshot,
								 bool (*is_outermost)(Snapshot snapshot));

/* Whether listed changes were written under the definition that the version was made under. */
static inline bool
own_changes_fit(OwnChanges own, const Version *version)
{
	return !own.any || (fingerprint_is_among(own.fingerprints[0], version->fingerprint,
											 version->former_fingerprints) &&
						fingerprint_is_among(own.fingerprints[1], version->fingerprint,
											 version->former_fingerprints));
}

/* Whether rows have been written whose triggers may not have fired yet. */
extern bool own_changes_may_be_pending(const GraphDefinition *graph);

/* After TRUNCATE or DDL: no trigger is to be expected for the rows that have been written so far.
 */
extern void own_changes_recount(const GraphDefinition *graph);

static inline bool
own_changes_equal(OwnChanges a, OwnChanges b)
{
	return a.any == b.any && a.listed == b.listed && a.end.serial == b.end.serial &&
		   a.rollbacks == b.rollbacks && a.rows_written == b.rows_written && a.command == b.command;
}

#endif
