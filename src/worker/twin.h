/*
 * A twin: a private copy of a graph, on which one view can take its time while the graph itself
 * takes batches. The twin notes them, and follows them later as one. It has no edge ids, since no
 * view needs them.
 */
#ifndef INCGRAPH_WORKER_TWIN_H
#define INCGRAPH_WORKER_TWIN_H

#include "worker/resident.h"

struct Twin
{
	Memory *memory; /* holds this struct */
	Graph *graph;   /* NULL until it is copied */
	Patch *copying; /* meanwhile: the graph as it was when the copy began */
	RowChanges missed;

	/* What the copy shows: the graph at this position, which was so when that ticket was served. */
	uint64 position;
	uint64 ticket;
	Version *as_of; /* as in PublishedView, but private */

	/* The same for the rows that were last published. Until then, the position that it began at. */
	uint64 published_position;
	uint64 published_ticket;
};

/* From now on, no id that the graph has is given to another key. The twin lies under `parent`. */
extern Twin *twin_create(const Resident *resident, Memory *parent);

/*
 * These two are steps of a job. The second leaves its batch in twin->graph, and returns its size.
 */
extern void twin_copy_graph(Twin *twin, const Resident *resident);
extern uint64 twin_catch_up(Twin *twin, const Resident *resident);

/* For each batch of the graph: its rows, and then that it has been applied. */
extern void twins_note_rows(const Resident *resident, const EdgeRow *rows, const int *signs,
							int count);
extern void twins_note_applied(const Resident *resident);

/* The position from which on the ids that changes name have to keep their keys. */
extern uint64 twins_kept_position(const Resident *resident);

#endif
