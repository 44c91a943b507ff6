/*
 * The worker's scans of tables: an edge table's for a load, and a stored view's for a computation
 * that resumes from its rows. Each runs in a helper if it may be slow, and otherwise in the worker
 * itself.
 */
#ifndef INCGRAPH_WORKER_SCAN_H
#define INCGRAPH_WORKER_SCAN_H

#include "catalog/view_definition.h"
#include "follow/outside_rows.h"
#include "shared/locks.h"
#include "worker/resident.h"

/* What the rows are those of. The xids follow, and then the snapshot in serialized form. */
typedef struct ScanHeader
{
	Size bytes;
	Oid key_type;
	Oid collation;
	bool directed;
	bool has_ids;
	uint64 fingerprint;

	/* Transactions that were committing as capturing began. Their changes may never come. */
	int committer_count;
	Committer committers[];
} ScanHeader;

static inline char *
scan_header_snapshot(const ScanHeader *header)
{
	return (char *) &header->committers[header->committer_count];
}

typedef struct ScanOutput
{
	void (*begin)(const ScanHeader *header, void *context);
	bool (*add_row)(const GraphRow *row, void *context);
	void *context;
} ScanOutput;

/*
 * Steps of a job, outside a transaction. The outcome is OUTCOME_CURRENT, OUTCOME_FAILED with a
 * problem, or OUTCOME_BLOCKED if the scan is to be tried again soon, though some rows may have
 * come. For the first, the graph has to be capturing already.
 */
extern Outcome scan_graph(const Resident *resident, const ScanOutput *output, Problem *problem);
extern Outcome scan_stored_view(const Resident *resident, const ResidentView *view,
								OutsideRows *rows, Problem *problem);

#endif
