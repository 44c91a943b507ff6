/*
 * A round brings one graph up to a new snapshot: by a batch if it can, and by a load if it must.
 */
#ifndef INCGRAPH_ROUND_H
#define INCGRAPH_ROUND_H

#include "worker/resident.h"

/* Counts changes to the catalogs, so that a round reads definitions only when it has to. */
extern void round_register_callbacks(void);

/* The next rounds read the definitions again, since stored views and watches are ours now. */
extern void round_note_promotion(void);

/* Whether a reader waits for a round, and whether one is due for any reason. */
extern bool round_is_awaited(const Resident *resident);
extern bool round_is_due(const Resident *resident);

/* Outside a transaction. False if the graph is gone, and the resident is to be released. */
extern bool round_run(Resident *resident);

/* Publishes what a job has computed since the last round. */
extern void round_publish(Resident *resident);

/* One short step of the work that no reader waits for. */
extern void round_idle(Resident *resident);

#endif
