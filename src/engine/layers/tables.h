/*
 * The upkeep of one view's shortcut tables, one for each community: which are out of date, whether
 * the memory budget has room for them, and when they are built. What a table holds is up to the
 * solver, which supplies TableMethods.
 *
 * A table is current if it was built at the community's present stamp. A batch therefore needs no
 * call here: it restamps the communities that it changes, and the next call that builds finds
 * them. A solver treats the members of a community without a current table as upper vertices.
 *
 * The functions are for the main thread.
 */
#ifndef INCGRAPH_LAYERS_TABLES_H
#define INCGRAPH_LAYERS_TABLES_H

#include "engine/layers/layers.h"
#include "engine/view/view.h"

/* The first field of a solver's table. */
typedef struct TableHead
{
	uint64_t stamp; /* the community's, when the table was last finished; else 0 */
	uint64_t shape; /* the community's, when the block was allocated */
	void *block;    /* shared memory for the cells, or NULL */
	size_t bytes;
	bool filled; /* the block holds cells from an earlier stamp, which a build may start from */
	bool queued;
} TableHead;

typedef enum BuildStatus
{
	BUILD_UNFINISHED,
	BUILD_DONE,
	BUILD_FAILED, /* the community goes without a table until it next changes */
	BUILD_AGAIN,  /* the table is to be allocated and built once more */
} BuildStatus;

typedef struct TableMethods
{
	size_t set_bytes;   /* the size of the solver's struct that starts with a TableSet */
	size_t table_bytes; /* and of the one that starts with a TableHead */
	uint64_t step_work; /* about a millisecond's worth, as `begin` and `advance` count it */

	/* Whether the running batch has touched the community. Its table is then left for later. */
	bool (*is_touched)(const View *view, uint32_t community);

	/* Lays a table out in a block from tables_allocate(); false if it is not to have one. */
	bool (*allocate)(View *view, uint32_t community);

	/*
	 * Start a build, and take it one short step further. Any thread may call them, and each thread
	 * builds one table at a time. Both add to *work. A build may be abandoned between any two
	 * steps.
	 */
	void (*begin)(View *view, uint32_t community, int thread, uint64_t *work);
	BuildStatus (*advance)(View *view, int thread, uint64_t *work);

	/* Optional: told on the main thread how a build has ended. */
	void (*ended)(View *view, uint32_t community, BuildStatus status);
} TableMethods;

typedef struct TableSet
{
	const TableMethods *methods;
	View *view;
	Memory *memory; /* holds the set, its tables, and the solver's scratch for them */
	const Layers *layers;
	uint64_t epoch; /* of the layers that the tables belong to */

	void *items; /* the solver's tables, by community; each starts out zeroed */
	uint32_t count;
	uint32_t capacity;
	uint32_t allocated; /* tables that have a block */
	size_t bytes;       /* what those blocks take of Layers.shortcut_bytes */
	bool complete;      /* at some moment, no table was left to build */

	LayersCursor cursor;
	VECTOR(uint32_t) queue;  /* communities whose tables may be out of date */
	size_t postponed;        /* so many at the start of the queue were found touched in this call */
	uint32_t building;       /* what tables_build_some() is in the middle of, or NO_COMMUNITY */
	uint64_t building_stamp; /* that community's, when the build began */
} TableSet;

/* A set with no table built, at the start of a zeroed struct of methods->set_bytes. */
extern void *tables_create(View *view, const TableMethods *methods, const Layers *layers);

/*
 * Call it before each run or idle step that uses the set. Returns the set, with room for any new
 * communities. If `layers` is NULL or of another epoch, it frees the set and returns NULL, as it
 * does for a set that is NULL.
 */
extern void *tables_follow(void *set, const Layers *layers);

/* For TableMethods.allocate. NULL if the budget has no room. */
extern void *tables_allocate(TableSet *set, uint32_t community, size_t bytes);

/* Puts a table out of date for a reason that the community's stamp does not show. */
extern void tables_invalidate(TableSet *set, uint32_t community);

/* Builds, in parallel, every table that is out of date and not touched. Returns the work done. */
extern uint64_t tables_build_all(TableSet *set);

/* Does about a millisecond of the same on this thread; true if there is more. */
extern bool tables_build_some(TableSet *set);

/* An upper bound on the tables that wait to be built. The layers must be of the set's epoch. */
static inline double
tables_outdated(const TableSet *set, const Layers *layers)
{
	return (double) set->queue.count + (double) (layers->clock - set->cursor.seen);
}

#endif
