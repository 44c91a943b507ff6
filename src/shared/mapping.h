/*
 * A backend's attachment to one worker's shared memory. It is kept from statement to statement.
 */
#ifndef INCGRAPH_MAPPING_H
#define INCGRAPH_MAPPING_H

#include "shared/home.h"
#include "shared/registry.h"

typedef struct Mapping Mapping;

/*
 * The caller holds the lock of a slot that has a home, which keeps the worker from leaving and from
 * freeing what the slot points at. The first call reaches the queue, and is NULL if that cannot be
 * mapped. The second reaches everything, or raises an error.
 */
extern Home *mapping_home(const GraphSlot *slot);
extern Mapping *mapping_of(const GraphSlot *slot);

/* Whether mapping_of() would succeed, or the slot points at nothing. */
extern bool mapping_is_possible(const GraphSlot *slot);

/* A mapping that is held stays readable after its worker has gone. Hold it under that lock too. */
extern void mapping_hold(Mapping *mapping);
extern void mapping_release(Mapping *mapping);

/* Unmaps what workers that have gone left behind. */
extern void mappings_drop_dead(void);

/* Turns the worker's pointer into ours. In the worker itself, the mapping is NULL. */
extern void *mapping_reach(Mapping *mapping, const void *pointer);

#endif
