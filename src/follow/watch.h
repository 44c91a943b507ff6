/*
 * A view's watches, and the notifications that they get.
 */
#ifndef INCGRAPH_FOLLOW_WATCH_H
#define INCGRAPH_FOLLOW_WATCH_H

#include "catalog/view_definition.h"
#include "follow/difference.h"

typedef struct WatchSet WatchSet;

/*
 * The definition's watches, under `parent`. It returns `old`, which may be NULL, if that is still
 * right.
 */
extern WatchSet *watch_set_update(WatchSet *old, const ViewDefinition *definition,
								  MemoryContext parent);
extern void watch_set_free(WatchSet *set);

/* Raises the error for which a watch of the view is left out, if there is one. */
extern void watches_check(const ViewDefinition *definition);
extern bool watch_set_is_whole(const WatchSet *set);

/* How many vertices the watches name together; UINT32_MAX if one of them wants every row. */
extern uint32 watch_set_size(const WatchSet *set);

/*
 * Adds the slots in which a result has the rows of those vertices. Its rows have to be by vertex.
 */
extern void watch_set_mark_slots(const WatchSet *set, ViewResult *result, Marks *slots);

/* Sends one notification, at the commit, for each watch that has a row in the difference. */
extern void watch_set_notify(WatchSet *set, uint64 version, Difference *difference);

/* Tells every watch that any of the view's rows may have changed. */
extern void watch_set_notify_unknown(WatchSet *set, uint64 version, uint64 rows);

#endif
