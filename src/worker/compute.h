/*
 * The runs of views that no round waits for: first computations, and those of background views.
 *
 * A first computation starts on the graph itself. If a batch comes meanwhile, it is cancelled and
 * starts again on a twin, catches up there, and moves over to the graph. A background view stays on
 * its twin for good.
 */
#ifndef INCGRAPH_WORKER_COMPUTE_H
#define INCGRAPH_WORKER_COMPUTE_H

#include "worker/resident.h"

/* Within the job of a load: computes all but the background views. */
extern void compute_after_load(Resident *resident);

/* Whether some view has such a run to do. */
extern bool compute_is_due(const Resident *resident);

/*
 * Does the most urgent one of any graph as a job, if it may begin. Returns the graph if something
 * of it is now to be published.
 */
extern Resident *compute_next(void);

#endif
