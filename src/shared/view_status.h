/*
 * What a worker says about one view, apart from its rows. The statuses hang in a list from the
 * graph's slot, lie in the worker's shared memory, and are guarded by the slot's lock.
 */
#ifndef INCGRAPH_VIEW_STATUS_H
#define INCGRAPH_VIEW_STATUS_H

#include "shared/mapping.h"

#define BATCH_HISTORY 256
#define PHASE_NAMES 12
#define PHASE_NAME_BYTES 16

typedef struct BatchRecord
{
	uint64 version;
	uint64 changes;
	uint64 activations;
	uint64 changed_rows;
	float apply_ms;
	float predicted_ms;
	float elapsed_ms;
	uint8 strategy;
	uint8 phase_count;
	uint8 phase_names[MAX_PHASES]; /* indexes into ViewStatus.phase_names */
	float phase_ms[MAX_PHASES];
} BatchRecord;

typedef struct ViewStatus
{
	struct ViewStatus *next;
	Oid view;
	uint64 fingerprint;
	GraphState state;
	uint64 rows;
	uint32 groups; /* at most so many, if the algorithm has a GroupReader */
	uint64 memory_bytes;
	Problem problem;        /* why it has no rows */
	pg_atomic_uint32 retry; /* a reader wants that tried again */
	bool computing;         /* for the first time, or again after a failure */

	/* For a stored view or a watch. */
	Problem follow_problem;  /* why the last write or notification failed */
	bool blocked;            /* it waits for a lock on its table */
	struct Version *written; /* what the table shows; NULL while that is unknown */
	uint64 commits;          /* odd from before a write becomes visible until `written` shows it */

	uint64 batch_count;
	char phase_names[PHASE_NAMES][PHASE_NAME_BYTES];
	BatchRecord batches[BATCH_HISTORY];
} ViewStatus;

/* Why the view or its stored table is not up to date; NULL if nothing has failed. */
static inline const Problem *
view_status_problem(const ViewStatus *status)
{
	if (status->state == GRAPH_FAILED)
		return &status->problem;
	return status->follow_problem.sqlstate != 0 ? &status->follow_problem : NULL;
}

/*
 * The caller holds the slot's lock. NULL if the worker does not know the view, or is out of reach.
 */
static inline ViewStatus *
view_status_find(const GraphSlot *slot, Oid view)
{
	if (slot->views == NULL || !mapping_is_possible(slot))
		return NULL;

	Mapping *mapping = mapping_of(slot);
	ViewStatus *status = mapping_reach(mapping, slot->views);

	while (status != NULL && status->view != view)
		status = mapping_reach(mapping, status->next);
	return status;
}

#endif
