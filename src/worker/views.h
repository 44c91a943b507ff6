/*
 * A graph's views in the worker. A view that fails takes nothing else with it.
 */
#ifndef INCGRAPH_VIEWS_H
#define INCGRAPH_VIEWS_H

#include "worker/resident.h"

/*
 * Brings the list in line with the catalogs. In a transaction. A view that is unsound raises an
 * error unless that is expected, which takes a subtransaction for each view.
 */
extern void views_read_catalog(Resident *resident, bool expects_unsound);

/* Picks more views to compute: the new ones, and the failed that are worth a try. True if any. */
extern bool views_choose(Resident *resident);

/* Gives their sources ids; true if the graph grew by that. In a transaction. */
extern bool views_hold_sources(Resident *resident);

/* Where memory is short, a first computation has to go without a twin. */
extern void views_give_up_twin(Resident *resident, ResidentView *view);

/*
 * Before a batch: sends a first computation on the graph off to a twin, if there is room for one.
 */
extern void views_reclaim_graph(Resident *resident);

/* After a batch, updates the views that a round waits for. Outside a transaction. */
extern void views_update(Resident *resident);

/* The last ticket for which the view's published rows are up to date. */
extern uint64 views_current_to(const Resident *resident, const ResidentView *view);

/* Frees the view's state, so that the next round computes it anew. */
extern void views_reset(Resident *resident, ResidentView *view);
extern void views_fail(Resident *resident, ResidentView *view, const Problem *problem);

extern void views_remove(Resident *resident, ResidentView *view);

/* Frees what the views that are gone had built over the graph. */
extern void views_trim(Resident *resident);

/* Whether views_choose() would find one. */
extern bool views_are_due(const Resident *resident);

#endif
