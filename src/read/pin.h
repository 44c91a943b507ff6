/*
 * Pinning a published version that is new enough.
 */
#ifndef INCGRAPH_PIN_H
#define INCGRAPH_PIN_H

#include "lib/ilist.h"

#include "catalog/view_definition.h"
#include "read/obstacle.h"
#include "shared/version.h"

/* It holds the version until its context is reset, or until pin_release(). */
typedef struct Pin
{
	Version *version; /* NULL if it holds none */
	Mapping *mapping;
	dlist_node node;
	MemoryContextCallback on_reset;
} Pin;

typedef enum Currency
{
	CURRENCY_ANY,      /* whatever was last published */
	CURRENCY_SNAPSHOT, /* all that the snapshot sees */
	CURRENCY_NOW,      /* all that is committed now */
	CURRENCY_NEW_ROUND /* the same, and the worker has looked since we asked */
} Currency;

extern Pin *pin_create(MemoryContext context);
extern void pin_release(Pin *pin);

/* The caller holds the slot's lock; the pointer is the worker's, and is pinned or current. */
extern void pin_take(Pin *pin, const GraphSlot *slot, Version *version);

/* Waits for a version with the view, if one is given. It raises the error of a failed view. */
extern Obstacle pin_await(Pin *pin, Oid graph, const ViewDefinition *view, Currency currency,
						  Snapshot snapshot);

/* Without waiting: the number of the current version if it equals the table at the snapshot, or 0.
 */
extern uint64 version_equal_to(const GraphDefinition *graph, Snapshot snapshot);

#endif
