/*
 * A graph's views in the worker. A view that fails takes nothing else with it.
 */
#ifndef INCGRAPH_VIEWS_H
#define INCGRAPH_VIEWS_H

#include "worker/resident.h"

/* Brings the list in line with the catalogs. In a transaction. */
extern void views_read_catalog(Resident *resident);

/* Picks the views to compute in this round: the new ones, and the failed that are worth a try. */
extern bool views_choose(Resident *resident);

/* Gives their sources ids; true if the graph grew by that. In a transaction. */
extern bool views_hold_sources(Resident *resident);

/* Computes those, and after a batch updates the rest. Outside a transaction. */
extern void views_run(Resident *resident, bool after_batch);

/* Frees the view's state, so that the next round computes it anew. */
extern void views_reset(Resident *resident, ResidentView *view);
extern void views_fail(Resident *resident, ResidentView *view, const Problem *problem);

extern void views_remove(Resident *resident, ResidentView *view);

/* Frees what the views that are gone had built over the graph. */
extern void views_trim(Resident *resident);

extern bool views_retry_is_due(const Resident *resident);

#endif
