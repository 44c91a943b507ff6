/*
 * A sum's shortcuts. For each community, a table says how much of a step at each entry ends up in
 * each member's value and in each exit's residual, over all paths through the members.
 *
 * Shortcuts only propose steps. Every step is then sent along the real edges, so the residuals stay
 * exact and the error bound does not depend on any table. That is why cells can be rough floats.
 */
#ifndef INCGRAPH_SUMS_SHORTCUTS_H
#define INCGRAPH_SUMS_SHORTCUTS_H

#include "engine/layers/tables.h"
#include "engine/sums/state.h"

/*
 * An edge's value depends on its tail's total. The tails of the edges between members and ports are
 * the entries, or the exits if the program is backward, and a port's total can change without the
 * community being restamped. Such a port's cells are therefore stored relative to the value of one
 * of its edges, its reference edge, and a run multiplies them by that edge's present value.
 */
typedef struct SumTable
{
	TableHead head;
	uint32_t members;
	uint32_t entries;
	uint32_t exits;
	double *references; /* by tail port: the weight of its reference edge */
	double *scales;     /* by tail port: that edge's value, once a run has reached the community */
	float *cells;       /* a row for each entry: the members, then the exits */
} SumTable;

/* One thread's state while it builds a table. */
typedef struct SumBuilder
{
	uint32_t community;
	uint32_t first_entry; /* of the rows that are being solved */
	uint32_t sweeps;      /* over those rows so far */

	LocalGraph local;           /* row r lists the senders of member or exit r */
	VECTOR(float) coefficients; /* by edge of `local` */
	VECTOR(union Lanes) lanes;  /* for each member and then each entry, its cells in those rows */
} SumBuilder;

typedef struct SumShortcuts
{
	TableSet tables;
	Flow flow;
	uint64_t batch_start; /* greater stamps than this are the running batch's */
	SumBuilder builders[MAX_THREADS];
	struct LayeredScratch *scratch; /* NULL until the first layered run */
} SumShortcuts;

/* Brings Sum.shortcuts in step with these layers, or frees it for NULL. It builds no table. */
extern SumShortcuts *sum_follow_layers(Sum *sum, const Layers *layers);

static inline SumTable *
sum_table(const SumShortcuts *shortcuts, uint32_t community)
{
	return (SumTable *) shortcuts->tables.items + community;
}

/* Whether the community has a current table. */
static inline bool
sum_has_table(const SumShortcuts *shortcuts, uint32_t community)
{
	return community != NO_COMMUNITY && sum_table(shortcuts, community)->head.stamp ==
											shortcuts->tables.layers->communities[community].stamp;
}

static inline float *
sum_table_row(const SumTable *table, uint32_t entry)
{
	return table->cells + (size_t) entry * (table->members + table->exits);
}

#endif
