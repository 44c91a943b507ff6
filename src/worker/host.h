/*
 * The engine's host inside a worker: shared memory, the cluster's memory limit, and OpenMP.
 */
#ifndef INCGRAPH_WORKER_HOST_H
#define INCGRAPH_WORKER_HOST_H

#include "engine/base/host.h"

extern void worker_host_start(void);
extern Host *worker_host(void);

/* The same with one thread, which leaves the other cores to the server. */
extern Host *worker_background_host(void);

/* Takes up incgraph.threads. Not during a call into the engine. */
extern void worker_host_configure(void);

extern bool worker_host_over_limit(void);

/*
 * Whether the engine has given up since the last call for a reason that the same graph will give
 * again.
 */
extern bool worker_host_take_hopeless(void);

/* At exit: takes all that this worker holds off the cluster's count. */
extern void worker_host_stop(void);

#endif
