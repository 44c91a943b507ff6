/*
 * A selective view's shortcuts: for each community, a table of the best paths from its entries over
 * its members. Every cell holds the path's last real hop too, so that a parent is looked up and
 * never inferred from values.
 *
 * A community whose table is current is shut: a layered run crosses it by shortcuts, and assigns
 * its members afterwards. Any other is open, and its members are settled edge by edge like upper
 * vertices. A community has no table if it holds a source, if the budget has no room for it, or if
 * one of its edges breaks the program's rules.
 */
#ifndef INCGRAPH_PATHS_SHORTCUTS_H
#define INCGRAPH_PATHS_SHORTCUTS_H

#include "engine/base/heap.h"
#include "engine/layers/tables.h"
#include "engine/paths/state.h"

/* A hop is a local index: of a member, or the number of members plus that of an entry. */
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
	ROW_LOST = 1,     /* the entry lost its value */
	ROW_ROOT = 2,     /* an exit hangs below it */
	ROW_IMPROVED = 4, /* the entry has a new value */
	ROW_TAKEN = 8,    /* an exit took a shortcut of it, and so needs the members on the way */
};

typedef struct EntryRow
{
	Vertex only_head; /* the one member that the entry has edges to, or NO_VERTEX */
	uint16_t shortcut_count;
	uint8_t events;
} EntryRow;

typedef struct ShortcutTable
{
	TableHead head; /* if it is filled, each row is right for some past state of the edges */
	uint64_t run;   /* the last one that the three flags below, and the rows' events, are about */
	bool opened;    /* by the batch, whatever the stamps say */
	bool hit;       /* an entry is lost, so members may be */
	bool recalled;  /* an exit is lost, so all entries are to make their offers again */
	Level least_level; /* in that run: 0, or the lowest of an entry whose shortcut was taken */
	bool wide;         /* cells are doubles; else floats, which hold these values exactly */
	uint16_t members;
	uint16_t entries;
	uint16_t exits;

	/* One shared block, which starts with the shortcuts. */
	Shortcut *shortcuts; /* entries x exits, each row packed to its start */
	EntryRow *rows;
	void *cells;     /* entries x members */
	Hop *hops;       /* likewise */
	Hop *parents;    /* of the members in the view's tree, if `traced` is current */
	Hop *exit_roots; /* once hit: the entry that each exit hangs below through this community */

	uint64_t traced;
} ShortcutTable;

/* The making of one table's rows. Each thread has one. */
typedef struct Draft
{
	uint32_t community;
	uint32_t next_row;
	bool broken;     /* an edge improves a value, or gives NaN */
	bool too_narrow; /* a value is no float */
	uint64_t activations;

	LocalGraph local;   /* with edge values in place of weights */
	LocalGraph reverse; /* only for a repair */
	VECTOR(Hop) moved;  /* the members whose edges changed */

	/* By member, and then by exit. */
	VECTOR(double) values;
	VECTOR(Hop) hops;
	VECTOR(uint8_t) flags;
	VECTOR(Hop) lost;
	Heap heap;
	char apart[64];
} Draft;

/* Some rows of a table, to be folded into the best value for each member. */
typedef struct Fold
{
	const ShortcutTable *table;
	const Labelled *rows; /* the entries' labels, with their indexes for vertices */
	int row_count;
	double initial;
	double *best;
	double *winners; /* places in `rows`, as doubles so that one mask serves both arrays */
} Fold;

/* One thread's scratch for assigning. */
typedef struct Assignment
{
	VECTOR(double) best;
	VECTOR(double) winners;
	VECTOR(Hop) hops;
	VECTOR(uint8_t) fates;
	VECTOR(Labelled) rows;
	char apart[64];
} Assignment;

typedef struct Shortcuts
{
	TableSet tables;
	bool idled;      /* since the last layered run */
	bool wide;       /* new tables are */
	uint64_t *moved; /* a bit for each id: its edges changed since its community's table was made */
	size_t moved_words;
	uint64_t tracing;     /* what ShortcutTable.traced is while current */
	uint32_t next_traced; /* how far idle time has got since `tracing` last changed */

	Draft drafts[MAX_THREADS];
	Assignment assignments[MAX_THREADS];

	uint64_t run;
	VECTOR(uint32_t) visited; /* the communities whose ShortcutTable.run is this one */
} Shortcuts;

/* selective_shortcuts.c: which tables there are. */

/* At the start of every run, if there are shortcuts: drops them if their layers are gone. */
extern void shortcuts_begin(Selective *solver);

/* The batch changed the values of edges that leave this vertex. */
extern void shortcuts_note_tail(Selective *solver, Vertex tail);

/* After a run that was not layered, if there are shortcuts: the marked rows have new parents. */
extern void shortcuts_note_changes(Selective *solver);

/* Gives the solver shortcuts for these layers; true if they are new, and so have no table yet. */
extern bool shortcuts_attach(Selective *solver, const Layers *layers);

/* selective_table.c: what is in one. Any thread may call. */

/* TableMethods.begin and advance. A step makes or repairs one row. */
extern void draft_begin(View *view, uint32_t community, int thread, uint64_t *work);
extern BuildStatus draft_next_row(View *view, int thread, uint64_t *work);

/* selective_assign.c */

/* Copies the community's part of the published tree into the table's parents. */
extern void assign_trace_members(const Selective *solver, uint32_t index, ShortcutTable *table);

/* Fills the table's exit_roots, and flags the rows in them. */
extern void assign_trace_exits(const Selective *solver, uint32_t community);

/* Gives the members of the visited communities what their entries now offer. */
extern void assign_members(Selective *solver);

/* A community's table, current or not. */
static inline ShortcutTable *
shortcuts_slot(const Shortcuts *shortcuts, uint32_t community)
{
	return (ShortcutTable *) shortcuts->tables.items + community;
}

/* The table of a community that is shut, or NULL. */
static inline ShortcutTable *
shortcuts_table(const Shortcuts *shortcuts, uint32_t community)
{
	if (community >= shortcuts->tables.count)
		return NULL;

	ShortcutTable *table = shortcuts_slot(shortcuts, community);
	bool opened = table->opened && table->run == shortcuts->run;
	bool current = table->head.stamp == shortcuts->tables.layers->communities[community].stamp;

	return current && !opened ? table : NULL;
}

/* The vertex has a parent that its community's table did not give it. Any thread may call. */
static inline void
shortcuts_untrace(const Shortcuts *shortcuts, Vertex vertex)
{
	uint32_t community = layers_place(shortcuts->tables.layers, vertex).community;

	if (community < shortcuts->tables.count)
		__atomic_store_n(&shortcuts_slot(shortcuts, community)->traced, 0, __ATOMIC_RELAXED);
}

/* Whether all paths of an entry's row go back through its own parent, and so improve nothing. */
static inline bool
row_turns_back(const Selective *solver, const EntryRow *row, Vertex entry)
{
	return row->only_head != NO_VERTEX && row->only_head == solver->links[entry].parent;
}

#endif
