/*
 * A view's watches, and the notifications that they get.
 */
#ifndef INCGRAPH_WATCH_H
#define INCGRAPH_WATCH_H

#include "bridge/difference.h"
#include "catalog/view_definition.h"

typedef struct WatchSet WatchSet;

/* The definition's watches, under `parent`. `old` may be NULL, and is returned or freed. */
extern WatchSet *watch_set_update(WatchSet *old, const ViewDefinition *definition,
								  MemoryContext parent);
extern void watch_set_free(WatchSet *set);

/* Sends one notification, at the commit, for each watch that has a row in the difference. */
extern void watch_set_notify(WatchSet *set, uint64 version, Difference *difference);

/* Tells every watch that any of the view's rows may have changed. */
extern void watch_set_notify_unknown(WatchSet *set, uint64 version, uint64 rows);

#endif
