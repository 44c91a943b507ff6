/*
 * Where a fresh read decides whether to wait: it takes the current version at once if that lacks
 * nothing that its snapshot sees, and otherwise waits for the worker's next round.
 */
#ifndef INCGRAPH_READ_FRESH_H
#define INCGRAPH_READ_FRESH_H

#include "catalog/view_definition.h"
#include "read/obstacle.h"
#include "shared/pin.h"

typedef enum Currency
{
	CURRENCY_ANY,      /* whatever was last published */
	CURRENCY_SNAPSHOT, /* all that the snapshot sees */
	CURRENCY_NOW,      /* all that is committed now */
	CURRENCY_NEW_ROUND /* the same, and the worker has looked since we asked */
} Currency;

/* Waits for a version with the view, if one is given. It raises the error of a failed view. */
extern Obstacle fresh_await(Pin *pin, Oid graph, const ViewDefinition *view, Currency currency,
							Snapshot snapshot);

/*
 * Without waiting: the number of the current version if it equals the table at the snapshot, or 0.
 */
extern uint64 version_equal_to(const GraphDefinition *graph, Snapshot snapshot);

#endif
