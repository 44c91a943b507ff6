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

/* Reports what is due, each view in a transaction of its own, and tells sync() when all is quiet.
 */
extern void followers_report(Resident *resident);

/* Whether some follower has changes that it has not reported. */
extern bool followers_are_behind(const Resident *resident);

#endif
