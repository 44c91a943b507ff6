/*
 * What the four partitioners share. partition.c describes the scheme and defines its terms.
 *
 * A RowKind says what is placed: vertices, or pairs of vertices. A PartitionMethod says how to
 * place it.
 */
#ifndef INCGRAPH_PARTITION_H
#define INCGRAPH_PARTITION_H

#include "engine/partition/bucket_queue.h"
#include "engine/partition/placement.h"
#include "engine/view/view.h"

typedef struct Partition Partition;

/* The most rows that RowKind.nearby lists. */
#define MAX_NEARBY 16

/* What RowKind.move_cost adds for a row that touches no other part, and would be isolated there. */
#define ISOLATION_COST 4

/* These functions work on partition->placement, and keep its cost exact. */
typedef struct RowKind
{
	size_t state_bytes; /* the size of the kind's state, a struct that starts with a Partition */

	/* Adds every row of the graph. */
	void (*load)(Partition *partition);

	/* Adds and removes rows for graph->batch and marks affected vertices. Counts the changes. */
	uint64_t (*follow)(Partition *partition);

	/* The size of the graph, in the unit in which `follow` counts changes. */
	uint64_t (*graph_size)(const Partition *partition);

	/* The slot of the row with these key cells, or NO_SLOT. The cells may hold anything. */
	uint32_t (*find)(const Partition *partition, const Cell *cells);

	/*
	 * Rebuilds the kind's state for a placement that was filled without `put`: a draft, which has
	 * its cost already, or stored rows.
	 */
	void (*adopt)(Partition *partition);

	void (*put)(Partition *partition, uint32_t slot, Part part);
	void (*take)(Partition *partition, uint32_t slot);

	/* Estimates what moving a row out of its part would add to the cost. It scans no hub. */
	int32_t (*move_cost)(Partition *partition, uint32_t slot);

	/* Lists some rows that touch this one, and returns their number. */
	uint32_t (*nearby)(Partition *partition, uint32_t slot, uint32_t *slots);

	/* The cost relative to the graph: the share of cut pairs, or the replication factor. */
	double (*relative_cost)(const Partition *partition);

	/* Sets the kind's part of the output: its figure of quality, and any further sheet. */
	void (*show)(Partition *partition);
} RowKind;

typedef struct PartitionMethod
{
	const char *name; /* as the option `method` has it */
	const RowKind *kind;

	/* Passes the badly placed rows at an affected vertex to partition_release(). */
	void (*filter)(Partition *partition, Vertex vertex);

	/*
	 * Gives every unplaced row a part, and keeps the cost exact. On a draft this is the method's
	 * ordinary run from scratch. On the view's placement it continues from the rows in place.
	 */
	void (*place)(Partition *partition, Placement *placement);
} PartitionMethod;

/* What has happened since the placement was last compared with a draft. */
typedef struct Drift
{
	uint64_t changes;
	uint64_t graph_size;  /* the graph's size at that time */
	double relative_cost; /* the lowest since */
} Drift;

struct Partition
{
	View *view;
	const PartitionMethod *method;
	Placement *placement;

	Marks affected;     /* vertices at which a row may have become badly placed */
	uint64_t allowance; /* rows that this batch may still move for the sake of quality */

	/* The old rows that this batch took out of their parts, and the parts that they were in. */
	Marks taken_out;
	VECTOR(Part) origins;

	Drift drift;
	struct Migration *migration; /* NULL, or a better placement to which rows are migrating */

	/* Scratch, which is empty between uses. */
	VertexVector to_filter;
	SlotVector spare_candidates;
	BucketQueue candidates; /* for rebalancing */
	struct Growth *growth;
};

/* The sheet of Part records, by slot. */
#define PARTS_SHEET 0

typedef enum PartitionOption
{
	PARTITION_PARTS,
	PARTITION_METHOD,
	PARTITION_IMBALANCE,
	PARTITION_MIGRATION,
	PARTITION_OPTION_COUNT,
} PartitionOption;

/* Initializes an algorithm's options, given the names of its methods, the default first. */
#define PARTITION_OPTIONS(method_names)                                                            \
	{                                                                                              \
		[PARTITION_PARTS] = {"parts", INCGRAPH_INTEGER, .required = true, .least = 1,              \
							 .greatest = MAX_PARTS},                                               \
		[PARTITION_METHOD] = {"method", INCGRAPH_WORD, .words = (method_names)},                   \
		[PARTITION_IMBALANCE] = {"imbalance", INCGRAPH_REAL, .fallback = 0.1,                      \
								 .greatest = MAX_PARTS},                                           \
		[PARTITION_MIGRATION] = {"migration", INCGRAPH_REAL, .fallback = 8, .greatest = 1e6},      \
	}

extern const PartitionMethod kgggp_method;
extern const PartitionMethod fennel_method;
extern const PartitionMethod dne_method;
extern const PartitionMethod hdrf_method;

/* For Algorithm. A repair always returns true. */
extern void partition_compute(View *view);
extern void partition_resume(View *view, const Rows *stored);
extern bool partition_repair(View *view);
extern double partition_estimate(View *view, Strategy strategy);

/* For RowKind: an unplaced row comes to a vacant slot, or a row goes. */
extern void partition_add_row(Partition *partition, uint32_t slot);
extern void partition_remove_row(Partition *partition, uint32_t slot);

/* Takes a row out of its part, noting where it was. The caller places it, or lists it unplaced. */
extern void partition_take_out(Partition *partition, uint32_t slot);

/* For filters: makes a row unplaced, unless a migration has a target part for it already. */
extern void partition_release(Partition *partition, uint32_t slot);

/* Partitions from scratch into a draft, and numbers its parts so that few rows would move. */
extern Placement *partition_draft(Partition *partition);

/* rebalance.c: leaves exactly the surplus unplaced, in O(parts) plus bounded work for each row. */
extern void rebalance_parts(Partition *partition);

#endif
