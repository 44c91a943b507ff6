/*
 * Finds an arc in a hub's list in constant time, however many of its arcs are equal.
 *
 * The index holds positions only, and reads the arcs from the list, which each call is given as it
 * stands before the change. Private to graph/.
 */
#ifndef INCGRAPH_ARC_INDEX_H
#define INCGRAPH_ARC_INDEX_H

#include "engine/graph/adjacency.h"

#define NO_POSITION UINT32_MAX

typedef struct ArcIndex ArcIndex;

/*
 * Indexes a list that may grow to `room` arcs where it is. An arc is known by its end, by its
 * weight if `by_weight`, and by its id unless `ids` is NULL. The calls below take `id` likewise.
 */
extern ArcIndex *arc_index_create(Memory *memory, Arcs arcs, const EdgeId *ids, uint32_t room,
								  bool by_weight);
extern void arc_index_free(ArcIndex *index);

extern uint32_t arc_index_find(const ArcIndex *index, Arcs arcs, Vertex end, double weight,
							   const EdgeId *id);

/* Starts to fetch what finding or appending such an arc reads first. */
extern void arc_index_prefetch(const ArcIndex *index, Vertex end, double weight, const EdgeId *id);
extern void arc_index_prefetch_at(const ArcIndex *index, Arcs arcs, uint32_t position);

/* Like arc_index_find(), but it compares only hashes and not the list, so it may be wrong. */
extern uint32_t arc_index_guess(const ArcIndex *index, Vertex end, double weight, const EdgeId *id);

/* Takes in the arc at `position`, which may have been written just past the list's end. */
extern void arc_index_add(ArcIndex *index, Arcs arcs, uint32_t position);

/* Forgets the arc at `position`, whose place the last arc is about to take. */
extern void arc_index_remove(ArcIndex *index, Arcs arcs, uint32_t position);

#endif
