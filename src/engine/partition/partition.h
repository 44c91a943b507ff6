/*
 * The incremental scheme of Fan, Liu, Tian, Xu and Zhou, "Incrementalization of Graph Partitioning
 * Algorithms" (PVLDB 13(8), 2020), written once. A RowKind says what is placed, vertices or pairs,
 * and a Method how. docs/engine/partitions.md has the whole picture.
 */
#ifndef INCGRAPH_PARTITION_H
#define INCGRAPH_PARTITION_H

#include "engine/partition/frontier.h"
#include "engine/partition/placement.h"
#include "engine/view/view.h"

typedef struct Partition Partition;

/* The most rows that RowKind.nearby lists. */
#define MAX_NEARBY 16

/* What RowKind.hold adds for a row that would start a new island of another part. */
#define ISLAND_HOLD 4

/* These work on partition->placement and keep its price. */
typedef struct RowKind
{
	size_t state_bytes; /* of a struct that starts with a Partition */

	/* Adds every row of the graph. */
	void (*load)(Partition *partition);

	/* Adds and removes rows as graph->batch says, names suspects, and counts the changes. */
	uint64_t (*follow)(Partition *partition);

	/* The number against which those changes are a share of the graph. */
	uint64_t (*extent)(const Partition *partition);

	/* The slot of the row that begins with these untrusted cells, or NO_SLOT. */
	uint32_t (*find)(const Partition *partition, const Cell *cells);

	/* Catches up with a placement that was filled wholesale. A draft has its price already. */
	void (*adopt)(Partition *partition);

	void (*put)(Partition *partition, uint32_t slot, Part part);
	void (*take)(Partition *partition, uint32_t slot);

	/* Roughly what it would add to the price to move a row out of its part. It scans no hub. */
	int32_t (*hold)(Partition *partition, uint32_t slot);

	/* Lists some rows that touch this one, and returns their number. */
	uint32_t (*nearby)(Partition *partition, uint32_t slot, uint32_t *slots);

	/* The price in a form that does not grow with the graph. */
	double (*unit_price)(const Partition *partition);

	/* Sets what is its own in the output: a figure of the quality, and any further sheet. */
	void (*show)(Partition *partition);
} RowKind;

typedef struct Method
{
	const RowKind *kind;

	/* The paper's filter: passes the badly placed rows at a suspect to partition_release(). */
	void (*filter)(Partition *partition, Vertex suspect);

	/*
	 * The iteration: finds room for every unplaced row, and keeps the price. On a draft this is
	 * the batch form, and on the view's placement it resumes.
	 */
	void (*place)(Partition *partition, Placement *placement);
} Method;

/* What has happened since the placement was last compared with a draft. */
typedef struct Drift
{
	uint64_t changes;
	uint64_t extent;   /* at that time */
	double unit_price; /* the lowest since */
} Drift;

struct Partition
{
	View *view;
	const Method *method;
	Placement *placement;

	Marks suspects;     /* vertices at which a row may have become badly placed */
	uint64_t allowance; /* rows that the filter may still release in this batch */

	/* The rows from before this batch that it took out of their parts, and those parts. */
	Marks lifted;
	VECTOR(Part) origins;

	Drift drift;
	struct Migration *migration; /* NULL, or a better placement to which rows are migrating */

	/* Scratch, which is empty between uses. */
	VertexVector accused;
	SlotVector rim;
	Frontier frontier;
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

/* Initialises an algorithm's options, given the names of its methods, the default first. */
#define PARTITION_OPTIONS(method_names)                                                            \
	{                                                                                              \
		[PARTITION_PARTS] = {"parts", INCGRAPH_INTEGER, .required = true, .least = 1,              \
							 .greatest = MAX_PARTS},                                               \
		[PARTITION_METHOD] = {"method", INCGRAPH_WORD, .words = (method_names)},                   \
		[PARTITION_IMBALANCE] = {"imbalance", INCGRAPH_REAL, .fallback = 0.1,                      \
								 .greatest = MAX_PARTS},                                           \
		[PARTITION_MIGRATION] = {"migration", INCGRAPH_REAL, .fallback = 8, .greatest = 1e6},      \
	}

extern const Method kgggp_method;
extern const Method fennel_method;
extern const Method dne_method;
extern const Method hdrf_method;

/* For Algorithm. `methods` is indexed by the option `method`. A repair never gives way. */
extern void partition_compute(View *view, const Method *const *methods);
extern void partition_resume(View *view, const Method *const *methods, const Rows *stored);
extern bool partition_repair(View *view);
extern double partition_estimate(View *view, Strategy strategy);

/* For RowKind: an unplaced row comes to a vacant slot, or a row goes. */
extern void partition_add_row(Partition *partition, uint32_t slot);
extern void partition_remove_row(Partition *partition, uint32_t slot);

/* Takes a row out of its part, noting where it was. The caller sees to it from there. */
extern void partition_lift(Partition *partition, uint32_t slot);

/* For filters: leaves a placed row to the iteration, unless a migration has a part for it. */
extern void partition_release(Partition *partition, uint32_t slot);

/* The batch form, on the side. The parts are numbered so that few rows would move. */
extern Placement *partition_draft(Partition *partition);

#endif
