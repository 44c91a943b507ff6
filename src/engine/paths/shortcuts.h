/*
 * A path view's shortcuts: for each community, a table of the best paths from its entries over its
 * members. Every cell also holds the path's last hop, so that a parent is looked up and never
 * inferred from values.
 *
 * A community whose table is current is contracted: a layered run crosses it by shortcuts, and
 * assigns its members afterwards. Any other is expanded, and its members are settled edge by edge
 * like upper vertices. A community has no table if it holds a source, if the budget has no room for
 * it, or if one of its edges breaks the program's rules.
 */
#ifndef INCGRAPH_PATHS_SHORTCUTS_H
#define INCGRAPH_PATHS_SHORTCUTS_H

#include "engine/base/heap.h"
#include "engine/layers/tables.h"
#include "engine/paths/state.h"

/* The vertex before another on a path: a member's index, or the member count plus an entry's. */
typedef uint16_t Hop;

#define NO_HOP UINT16_MAX

/* Rows are folded so many cells at a time, and so read up to this far past their end. */
#define FOLD_BLOCK 16
#define NO_WINNER (-1.0)

/* From an entry to an exit. */
typedef struct Shortcut
{
	double value;
	Vertex exit;
	uint16_t exit_index;
	Hop hop;
} Shortcut;

/* What has happened to an entry's row in this run. */
enum
{
	ROW_INVALIDATED = 1, /* the entry was invalidated */
	ROW_ROOT = 2,        /* an exit descends from the entry through this community */
	ROW_IMPROVED = 4,    /* the entry has a new value */
	ROW_TAKEN = 8,       /* an exit took one of its shortcuts, so its parent needs a value */
};

typedef struct EntryRow
{
	Vertex only_head; /* the one member that the entry has edges to, or NO_VERTEX */
	uint16_t shortcut_count;
	uint8_t events;
} EntryRow;

typedef struct PathTable
{
	TableHead head; /* if it is filled, each row is right for some past state of the edges */

	/* What happened in the run numbered `run`. The rows' events are about that run too. */
	uint64_t run;
	bool expanded;          /* the batch touches the community, whatever the stamps say */
	bool entry_invalidated; /* so members may be invalidated too */
	bool offered_again;     /* the entries have made their offers again, for an invalidated exit */
	Level least_level;      /* 0, or the lowest level of an entry whose shortcut was taken */

	bool wide_cells; /* cells are doubles; else floats, which hold these values exactly */
	uint16_t members;
	uint16_t entries;
	uint16_t exits;

	/* These point into head.block. */
	Shortcut *shortcuts; /* entries x exits, each row packed to its start */
	EntryRow *rows;
	void *cells;     /* entries x members */
	Hop *hops;       /* entries x members */
	Hop *parents;    /* a compact copy of the members' parents in the view's tree */
	Hop *exit_roots; /* the entry that each exit descends from; see assign_find_exit_roots() */

	uint64_t parents_version; /* `parents` is current if this equals PathShortcuts.tree_version */
} PathTable;

/* One thread's scratch for building or repairing a table, a row at a time. */
typedef struct PathTableBuilder
{
	uint32_t community;
	uint32_t next_row;
	bool breaks_rules;  /* an edge improves a value, or gives NaN */
	bool needs_doubles; /* a value is not exact as a float */
	uint64_t activations;

	LocalGraph local;          /* with edge values in place of weights */
	LocalGraph reverse;        /* only for a repair */
	VECTOR(Hop) changed_tails; /* the members whose edges changed */

	/* The row in hand: the members, and then the exits. */
	VECTOR(double) values;
	VECTOR(Hop) hops;
	VECTOR(uint8_t) flags;
	VECTOR(Hop) invalidated;
	Heap heap;
	THREAD_PADDING;
} PathTableBuilder;

/* Some rows of a table, to be folded into the best value for each member. */
typedef struct Fold
{
	const PathTable *table;
	const LabeledVertex *rows; /* the entries' labels; `vertex` is the entry's index */
	int row_count;
	double initial;
	double *best;
	double
		*winners; /* indexes into `rows`, as doubles so that one vector mask serves both arrays */
} Fold;

/* One thread's scratch for assigning. */
typedef struct Assignment
{
	VECTOR(double) best;
	VECTOR(double) winners;
	VECTOR(Hop) hops;
	VECTOR(uint8_t) fates;
	VECTOR(LabeledVertex) rows;
	THREAD_PADDING;
} Assignment;

typedef struct PathShortcuts
{
	TableSet tables;
	bool idled;      /* it has had idle time since the last layered run */
	bool wide_cells; /* new tables store doubles, since some value is not exact as a float */
	uint64_t *changed_tails; /* a bit for each id whose edges changed since its table was built */
	uint64_t tree_version;   /* raised to put the `parents` of all tables out of date at once */
	uint32_t next_copied;    /* the next table whose `parents` idle time is to renew */

	PathTableBuilder builders[MAX_THREADS];
	Assignment assignments[MAX_THREADS];

	uint64_t run;             /* counts runs and idle steps */
	VECTOR(uint32_t) visited; /* the communities whose PathTable.run is this one */
} PathShortcuts;

/* shortcuts.c */

/* At the start of every run, if there are shortcuts: drops them if their layers are gone. */
extern void shortcuts_begin(PathSolver *solver);

/* The batch changed the values of edges that leave this edge's tail. */
extern void shortcuts_note_tail(PathSolver *solver, Edge edge);

/* Publishes a run that did not go through the shortcuts, and tells them of the new parents. */
extern void paths_publish_flat(PathSolver *solver);

/* Gives the solver shortcuts for these layers; true if they are new, and so have no table yet. */
extern bool shortcuts_attach(PathSolver *solver, const Layers *layers);

/* table.c */

/* TableMethods.begin and advance. A step builds or repairs one row. Any thread may call. */
extern void path_table_begin(View *view, uint32_t community, int thread, uint64_t *work);
extern BuildStatus path_table_next_row(View *view, int thread, uint64_t *work);

/* assign.c */

/* Copies the community's part of the published tree into the table's parents. */
extern void assign_copy_parents(const PathSolver *solver, uint32_t index, PathTable *table);

/* Fills the table's exit_roots, and flags the rows in them. */
extern void assign_find_exit_roots(const PathSolver *solver, uint32_t community);

/* Gives the members of the visited communities what their entries now offer. */
extern void assign_members(PathSolver *solver);

/* A community's table, current or not. */
static inline PathTable *
shortcuts_slot(const PathShortcuts *shortcuts, uint32_t community)
{
	return (PathTable *) shortcuts->tables.items + community;
}

/* The table of a community that is contracted, or NULL. */
static inline PathTable *
shortcuts_table(const PathShortcuts *shortcuts, uint32_t community)
{
	if (community >= shortcuts->tables.count)
		return NULL;

	PathTable *table = shortcuts_slot(shortcuts, community);
	bool expanded = table->expanded && table->run == shortcuts->run;
	bool current = table->head.stamp == shortcuts->tables.layers->communities[community].stamp;

	return current && !expanded ? table : NULL;
}

/* The vertex has a new parent, so its table's `parents` is out of date. Any thread may call. */
static inline void
shortcuts_note_parent(const PathShortcuts *shortcuts, Vertex vertex)
{
	uint32_t community = layers_place(shortcuts->tables.layers, vertex).community;

	if (community < shortcuts->tables.count)
		__atomic_store_n(&shortcuts_slot(shortcuts, community)->parents_version, 0,
						 __ATOMIC_RELAXED);
}

/* Whether all paths of an entry's row go back through its own parent, and so improve nothing. */
static inline bool
row_turns_back(const PathSolver *solver, const EntryRow *row, Vertex entry)
{
	return row->only_head != NO_VERTEX && row->only_head == solver->links[entry].parent;
}

#endif
