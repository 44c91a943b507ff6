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
 * freeing what the slot points at. The first call reaches the queue, the second everything.
 */
extern Home *mapping_home(const GraphSlot *slot);
extern Mapping *mapping_of(const GraphSlot *slot);

/* A mapping that is held stays attached after its worker has gone. */
extern void mapping_hold(Mapping *mapping);
extern void mapping_release(Mapping *mapping);

/* Turns the worker's pointer into ours. In the worker itself, the mapping is NULL. */
extern void *mapping_reach(Mapping *mapping, const void *pointer);

#endif
