/*
 * The worker's side of a graph's routing index (engine/routing/routing.h). It is built as a job, on
 * the graph itself, while batches and reads go on. An index is only a speed-up, so whatever fails
 * here costs the index and nothing else.
 */
#ifndef INCGRAPH_WORKER_INDEXING_H
#define INCGRAPH_WORKER_INDEXING_H

#include "worker/resident.h"

/* Gives up an index that nobody insists on, and says if there was one. The caller publishes next.
 */
extern bool indexing_give_way(Resident *resident);

/* In a round, before a batch: does that if memory is short. */
extern void indexing_make_room(Resident *resident, int64 room);

/* In a round that is about to publish: follows its batch, if any, and what the views now want. */
extern void indexing_follow(Resident *resident, bool has_batch);

/* Whether the view insists on an index that is yet to be built. Its first computation, and sync,
 * wait for that. */
extern bool indexing_delays(const Resident *resident, const ResidentView *view);

/* Builds one index, if one is due and its job may begin. */
extern void indexing_next(void);

#endif
