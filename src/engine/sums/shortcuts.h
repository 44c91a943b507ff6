/*
 * A sum's shortcuts: for each community, how much of a step at an entry ends up in each member's
 * value and each exit's residual, over all paths through the members.
 *
 * Shortcuts only propose steps. Every step is then sent along the real edges, so the residuals stay
 * exact and the error bound owes nothing to a table. That is why cells can be rough, and floats.
 */
#ifndef INCGRAPH_SUMS_SHORTCUTS_H
#define INCGRAPH_SUMS_SHORTCUTS_H

#include "engine/layers/layers.h"
#include "engine/sums/state.h"

/* So many entries' rows are solved at once, one in each lane of a vector. */
#define LANES 16

/*
 * The entries, or the exits of a backward program, are the tails of their edges to members, and
 * their totals change without the community being stamped. Their cells are therefore relative to
 * the worth of one of those edges, the probe, and a run multiplies by what it is worth now.
 */
typedef struct SumTable
{
	uint64_t stamp; /* the community's, when it was made; 0 if it is of no use */
	uint64_t shape;
	uint32_t members;
	uint32_t entries;
	uint32_t exits;

	size_t bytes;   /* of one shared block, which holds the rest */
	double *probes; /* by tail port: the probe's weight */
	double *scales; /* by tail port: its worth, in a run that has reached the community */
	float *cells;   /* a row for each entry: the members, then the exits */
} SumTable;

/* A table in the making. Row r of `local` lists the senders of member or exit r. */
typedef struct Workshop
{
	uint32_t community;
	uint64_t stamp; /* 0 while nothing is being made */
	bool warm;      /* the table holds the cells of an earlier stamp, to start from */
	uint32_t first_entry;
	uint32_t sweeps;
	uint64_t activations;

	LocalGraph local;
	VECTOR(float) worths; /* by edge of `local` */
	VECTOR(float) gains;  /* by member */
	VECTOR(float) lanes;  /* LANES for each member and then each entry */
} Workshop;

typedef struct Shortcuts
{
	Memory *memory; /* holds all of this */
	const Layers *layers;
	uint64_t epoch;
	Flow flow;

	VECTOR(SumTable) tables; /* by community */
	size_t bytes;

	LayersCursor cursor;
	Marks stale;           /* communities that have been stamped since their table was made */
	uint64_t old;          /* stamps up to this are from before the present batch */
	bool complete;         /* there has been a moment with no table left to make */
	Workshop *shops;       /* by thread; idle time uses the first */
	struct Ascent *ascent; /* the scratch of layered runs */
} Shortcuts;

static inline bool
shortcuts_hold(const Shortcuts *shortcuts, uint32_t community)
{
	return community != NO_COMMUNITY && shortcuts->tables.items[community].stamp ==
											shortcuts->layers->communities[community].stamp;
}

static inline const float *
shortcuts_row(const SumTable *table, uint32_t entry)
{
	return table->cells + (size_t) entry * (table->members + table->exits);
}

/* sum_shortcuts.c */

/* Brings Sum.shortcuts in step with these layers, or frees it for NULL. It makes no table. */
extern Shortcuts *shortcuts_follow(Sum *sum, const Layers *layers);

/* Makes, side by side, the stale tables that the present batch has not touched. */
extern void shortcuts_repair(Sum *sum);

/* Does about a millisecond of making stale tables; true if there is more. */
extern bool shortcuts_repair_some(Sum *sum);

/* sum_table.c; any thread may call */

/* Starts on a table that has its block. */
extern void workshop_begin(Workshop *shop, const Sum *sum, uint32_t community);

/* Goes on for about so many activations. True once the table is made, or has proved useless. */
extern bool workshop_continue(Workshop *shop, const Sum *sum, uint64_t activations);

/* sum_vectors.c: the widest instructions that the processor has */

/* to[i] += factor * row[i] */
extern void vectors_add_scaled(float *to, const float *row, float factor, uint32_t count);

/* One Gauss-Seidel sweep over the members' lanes. Returns the greatest change. */
extern float vectors_sweep(Workshop *shop);

#endif
