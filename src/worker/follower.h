/*
 * Following a view row by row, to write its stored table and to notify its watches.
 *
 * A follower pins the version that it last reported and gathers the slots that have changed since.
 * So it can fall behind by any number of batches, without holding up the graph, and then report
 * just the difference.
 */
#ifndef INCGRAPH_FOLLOWER_H
#define INCGRAPH_FOLLOWER_H

#include "catalog/view_definition.h"
#include "worker/report.h"
#include "worker/resident.h"

/*
 * Gives the view a follower, changes its watches or takes it away, as the definition says. False if
 * a watch had to be left out.
 */
extern bool follower_configure(Resident *resident, ResidentView *view,
							   const ViewDefinition *definition);
extern void follower_remove(Resident *resident, ResidentView *view);

/* The view's state is about to go, and with it what the follower knows. */
extern void follower_reset(Resident *resident, ResidentView *view);

/* Before each run of the view: tells it which changed rows to list. */
extern void follower_state_needs(const ResidentView *view, View *engine_view);

/* After each run of the view. */
extern void follower_note_run(ResidentView *view);

/*
 * Notifies the watches of the views that have no table. Outside a transaction, as are the next two.
 */
extern void followers_notify(void);

/* The report of the stored view whose turn it is, or NULL. */
extern Report *follower_begin_report(void);

/* Takes in its outcome, unless that is not `known`, and frees it. */
extern void follower_end_report(Report *report, bool known);

/* The last ticket for which nothing of the view is left to report, or it has failed. */
extern uint64 follower_reported_to(const ResidentView *view);

/* Whether some follower has changes that it has not reported. */
extern bool followers_are_behind(const Resident *resident);

/* Whether a stored view or a watch waits for another try after a failure. */
extern bool followers_have_failed(const Resident *resident);

#endif
