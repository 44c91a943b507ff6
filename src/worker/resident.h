/*
 * What a worker keeps for each graph that it was given, and for each of the graph's views.
 * All of worker/ runs in that process alone.
 */
#ifndef INCGRAPH_RESIDENT_H
#define INCGRAPH_RESIDENT_H

#include "lib/ilist.h"
#include "lib/stringinfo.h"

#include "catalog/graph_definition.h"
#include "catalog/options.h"
#include "keys/keyed_graph.h"
#include "shared/view_status.h"
#include "worker/edition.h"

/* When to try something again that nobody is asking for. */
typedef struct Retry
{
	TimestampTz at; /* 0 if nothing is due */
	int delay_ms;
} Retry;

typedef struct Feed Feed;
typedef struct Follower Follower;
typedef struct Twin Twin;

/*
 * Where a view's first computation runs. Each is what is left when the one before has not worked.
 */
typedef enum Footing
{
	FOOTING_SHARED, /* on the graph, until a batch needs that */
	FOOTING_TWIN,
	FOOTING_ALONE, /* on the graph, whose batches wait meanwhile */
} Footing;

/* The batch that a run followed. */
typedef struct BatchFigures
{
	uint64 version;
	uint64 changes;
	double apply_ms;
} BatchFigures;

typedef struct ResidentView
{
	Oid oid;
	uint64 fingerprint;
	bool stored;
	const Algorithm *algorithm;
	ParsedOptions options;
	MemoryContext context; /* holds this struct */
	ViewStatus *status;

	bool to_compute; /* its first computation is due or running */
	Footing footing;
	bool is_running;        /* in a job */
	uint64 last_run;        /* orders the turns of background views */
	Memory *memory;         /* set while its sources are held */
	Twin *twin;             /* in that memory, while the view runs on one */
	View *view;             /* NULL until it is computed, and after a failure */
	bool ran;               /* its last run is not published yet */
	bool has_written_pages; /* for that run */
	BatchFigures last_batch;
	PublishedCopy copy;

	Problem problem;
	uint64 hopeless_in; /* the version in which computing it is sure to fail again, or 0 */
	bool blocked;       /* it cannot read the rows that it is to resume from */
	Retry retry;

	Follower *follower; /* NULL unless it is stored or watched */
} ResidentView;

typedef struct Resident
{
	Oid oid;
	GraphSlot *slot;
	MemoryContext context; /* holds this struct */
	KeyType key;
	uint64 fingerprint;
	uint64 former_fingerprints[FORMER_FINGERPRINTS];
	uint64 catalog_generation; /* in which the definitions were last read */
	List *views;
	bool followed; /* by the catalogs, it has a stored view or a watch */

	/* NULL while it is not loaded. */
	Memory *memory;
	KeyedGraph *keyed;
	Edition *edition;
	History history;
	uint64 history_needed_from; /* these three are retention.c's */
	uint64 history_end_at_tick;
	int history_empty_ticks;
	/* The edition that readers get: during a load, still the one before. */
	Edition *shown;

	uint64 version;
	uint64 served;
	Outcome outcome;
	Retry retry;
	bool is_held;           /* by a job that no round may disturb: a load, or a computation under
							   FOOTING_ALONE */
	ResidentView *borrower; /* whose first computation is running on the graph itself */
	bool holds_search_lock;
	bool changed; /* a new version has to be published */
	bool has_idle_work;
	bool idle_work_failed; /* so there is no more of it until the next load or change of settings */

	/* The chunks taken from the queue whose transactions have not been seen to end. */
	dlist_head backlog;
	size_t backlog_bytes;
	bool capturing;
	bool acyclic;              /* its versions show the backlog, for the check at commit */
	bool backlog_is_published; /* as it is now */
	uint32 epoch;
	uint64 chunks_taken;
	uint64 changes_resolved; /* since the last round ended */
	Feed *feed;              /* on a standby, while it is capturing */
	uint64 read_before_load; /* the slot's last_read, when the last load began */

	/* The current round. */
	StringInfoData snapshot; /* serialized */
	BatchFigures batch;
} Resident;

extern List *residents;

extern Resident *resident_adopt(GraphSlot *slot);
extern Resident *resident_find(Oid graph);

/* Takes and gives back the right to change the adjacency. */
extern void resident_exclude_searches(Resident *resident);
extern void resident_admit_searches(Resident *resident);

/* Frees the graph and its views' state. What was last published stays. */
extern void resident_drop_engine(Resident *resident);

/* Frees that too, and stops capturing. */
extern void resident_unload(Resident *resident);

/* Unloads the graph and gives its slot back. */
extern void resident_release(Resident *resident, bool evicted);

extern GraphFigures resident_figures(const Resident *resident);

/* Shows them in the status, for work outside a round. */
extern void resident_report_figures(const Resident *resident);

/* The computed views that are on the graph itself, in the current context. */
extern View **resident_engine_views(const Resident *resident, int *count);

/*
 * Schedules the next try: after `first_ms` at first, and twice as long each time up to `most_ms`.
 */
extern void retry_later(Retry *retry, int first_ms, int most_ms);
extern bool retry_is_due(const Retry *retry);

#endif
