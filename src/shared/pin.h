/*
 * Holding a published version, from any process but its worker.
 */
#ifndef INCGRAPH_PIN_H
#define INCGRAPH_PIN_H

#include "lib/ilist.h"

#include "shared/version.h"

/* It holds the version until its context is reset, or until pin_release(). */
typedef struct Pin
{
	Version *version; /* NULL if it holds none */
	Mapping *mapping;
	dlist_node node;
	MemoryContextCallback on_reset;
} Pin;

extern Pin *pin_create(MemoryContext context);
extern void pin_release(Pin *pin);

/* The caller holds the slot's lock; the pointer is the worker's, and is pinned or current. */
extern void pin_take(Pin *pin, const GraphSlot *slot, Version *version);

extern void pin_copy(Pin *pin, const Pin *other);

/* Whether their versions come from one load, and so have one history. */
static inline bool
pins_share_load(const Pin *a, const Pin *b)
{
	return a->mapping == b->mapping && a->version->loaded_in == b->version->loaded_in;
}

#endif
